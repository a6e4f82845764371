"""A forecast's files: what is read from them, and what is refused or warned of."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import headrace
import networks
from advice import settings_in
from forecasts import write
from headrace_plugins.hydro.forecast.members import classes
from headrace_plugins.hydro.gauges.flows import local_flows
from headrace_plugins.models.valley.spec import DamSpec
from persistent import LAKE, monthly_flows, recorded_valley

WEEKS = pd.date_range("2027-04-02", periods=4, freq="7D")  # a stage starts on each
SITES = ("Upper", "Weir")
FLOWS = np.random.default_rng(0).uniform(10, 40, (3, 4, 2)).round(1)  # by member, week and site


@pytest.fixture(scope="module")
def saved():
    content = networks.plain(
        hours=None,
        horizon={"start": "2027-03-26", "stages": 8, "step": "week"},
        blocks={"peak": 0.25, "night": 0.75},
        junctions=[{"name": "Weir", "spill_to": "Upper"}],
        markets=[{"name": "Spot", "bus": "Town", "sell": 30, "price": {"peak": 100, "night": 20}}],
        stages=[{"outcomes": [{"inflow": {"Upper": q, "Weir": q}} for q in (10, 40)]}] * 8,
    )
    content["lakes"][0]["elevation"] = [[0, 400], [100, 410]]
    return headrace.solve(networks.network(content), "sddpc", iterations=5)


def near_term(saved, **keys):
    """The stages as they would be solved."""
    near = saved.model.near_term_of(saved.policy)
    near.read(Path(write(**{"date": "2027-04-02", "volumes": {"Upper": "406 m"}} | keys)))
    return near.splice(["volumes", *near.changes], near.count).model


def with_flows(saved, table, **settings):
    table.to_csv("flows.csv", index=False) if hasattr(table, "to_csv") else Path("flows.csv").write_text(table)
    keys = {key: settings.pop(key) for key in ("date", "stages") if key in settings}
    return near_term(saved, inflows={"file": "flows.csv", "unit": "m3/s"} | settings, **keys)


def inflows(model):
    stages = [[[o.inflow[site] for site in SITES] for o in stage.outcomes] for stage in model.spec.stages]
    return np.array(stages).transpose(1, 0, 2)


def warnings(model):
    return "\n".join(note.text for note in model.notes if note.warning)


def long_table():
    rows = [(week, m + 1, *FLOWS[m, k]) for m in range(3) for k, week in enumerate(WEEKS)]
    return pd.DataFrame(rows, columns=["date", "member", *SITES])


LAYOUTS = {
    "a column of members": long_table,
    "in any order": lambda: long_table().sort_values("date", ascending=False, kind="stable"),
    "a column each": lambda: pd.DataFrame(
        {"date": WEEKS} | {f"{site}_m{m:02}": FLOWS[m, :, i] for i, site in enumerate(SITES) for m in range(3)}
    ),
    "under a row of groups": lambda: "When,Values\n" + LAYOUTS["a column each"]().to_csv(index=False),
    "a column of sites too": lambda: long_table().melt(["date", "member"], var_name="site", value_name="flow (m3/s)"),
    "sites in rows, and members with their mean in columns": lambda: pd.concat(
        pd.DataFrame({"date": WEEKS, "lake": site, "mean": 1.0} | {f"ens{m}": FLOWS[m, :, i] for m in range(3)})
        for i, site in enumerate(SITES)
    ),
    "daily": lambda: pd.concat(
        long_table().assign(date=long_table().date + pd.Timedelta(days=day)) for day in range(7)
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_of_an_ensemble_gives_the_same_stages(saved, layout):
    model = with_flows(saved, LAYOUTS[layout]())
    assert inflows(model) == pytest.approx(FLOWS)
    assert (model.labels.stages[0], model.graph.start.tolist(), warnings(model)) == ("2027-04-02", [60], "")


def test_a_date_within_a_stage_shortens_it_and_a_part_of_the_last_takes_the_saved_mean(saved):
    table = long_table().query("member == 1").assign(date=WEEKS + pd.Timedelta(days=4)).drop(columns="member")
    model = with_flows(saved, table, date="2027-04-06")
    assert [seconds / 86_400 for seconds in model.labels.seconds] == [3, 7, 7, 7, 7]
    upper = FLOWS[0, :, 0]
    wanted = [upper[0], *((4 * upper + 3 * np.append(upper[1:], 25)) / 7)]
    assert inflows(model)[0, :, 0] == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(date=t.date - pd.Timedelta(days=28)), "Upper in member 1 is stale: it ends on 2027-04-01"),
        (lambda t: t.assign(date=t.date + pd.Timedelta(days=7)), "has a gap from 2027-04-02 to 2027-04-08"),
        (lambda t: t.drop(index=5), "Upper in member 2 has a gap from 2027-04-09 to 2027-04-15"),
        (lambda t: t.drop(index=7), "Upper in member 2 has a gap from 2027-04-23 on"),
        (lambda t: t.assign(Weir=t.Weir.mask(t.index == 1)), "Weir in member 1 has a gap from 2027-04-09"),
        (lambda t: t.rename(columns={"Weir": "Wier"}), "'Wier' names no site of the plan.*did you mean 'Weir'"),
        (lambda t: t[t.date == WEEKS[0]].assign(date="2025-01-06"), "is stale: it ends on 2025-01-06"),
        (lambda t: t.drop(columns="member"), "is given twice for 2027-04-02.*member_column"),
        (lambda t: t.rename(columns={"Upper": "Upper (cfs)"}), "gives Upper's figures in cfs"),
    ],
)
def test_a_faulty_ensemble_is_refused(saved, change, message):
    with pytest.raises(headrace.InputError, match=message):
        with_flows(saved, change(long_table()))


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (lambda t: t, {"date": "2027-04-09"}, "flows.csv may be stale: it starts on 2027-04-02"),
        (lambda t: t.drop(index=8), {"date": "2027-04-09"}, "may be stale: it starts on 2027-04-02"),
        (lambda t: t, {"stages": 6}, r"The inflows leave a gap: from stage 5 (from 2027-04-30) on"),
        (lambda t: t.assign(Lower=5), {}, "it was not read. If that is right, set `ignore: [Lower]`"),
        (lambda t: t.drop(columns="Weir"), {}, "The forecast has no flow for Weir"),
        (lambda t: t.assign(Upper=35 * t.Upper), {}, "The flow of Upper lies far outside the record"),
    ],
)
def test_a_doubtful_ensemble_is_warned_of(saved, change, keys, message):
    assert message in warnings(with_flows(saved, change(long_table()), **keys))


def prices(model):
    return np.array([list(stage.outcomes[0].price["Spot"].values()) for stage in model.spec.stages])


def test_a_forward_price_holds_until_the_next_row_and_keeps_the_blocks_shape(saved):
    Path("forward.csv").write_text("date,price\n2027-03-29,80\n2027-04-05,60\n2027-05-01,20\n")
    model = near_term(saved, prices={"file": "forward.csv"})
    means = np.array([(3 * 80 + 4 * 60) / 7, 60, 60, 60, (60 + 6 * 20) / 7, 20, 20])
    assert prices(model) == pytest.approx(np.outer(means, [2.5, 0.5]))
    for header in ("date;Night;Peak", "date;Spot night;Spot peak (EUR/MWh)"):
        Path("forward.csv").write_text(f"{header}\n02.04.2027;30,5;90\n16.04.2027;31;95\n")
        assert prices(near_term(saved, prices={"file": "forward.csv"})).tolist() == [[90, 30.5]] * 2 + [[95, 31]] * 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,price\n2027-01-01,80\n2027-02-01,60\n", "the price is stale: it ends on 2027-02-28"),
        ("date,price\n2027-04-02,80\n2027-04-09,\n2027-04-16,60\n", "has a gap from 2027-04-09 to 2027-04-15"),
        ("date,price\n2027-04-01,80\n2027-04-01,70\n2027-05-01,60\n", "line 2: 2027-04-01 has several prices"),
        ("date,price\n2025-01-06,71\n", "the price is stale: it ends on 2025-01-06"),
        ("start,end,price\n2027-04-01,2027-04-15,7\n2027-05-01,2027-05-31,5\n", "gap from 2027-04-16 to 2027-04-30"),
        ("date,peak\n2027-04-01,80\n2027-05-01,60\n", "has prices by block, but none for night"),
    ],
)
def test_a_faulty_forward_curve_is_refused(saved, text, message):
    Path("forward.csv").write_text(text)
    with pytest.raises(headrace.InputError, match=message):
        near_term(saved, prices={"file": "forward.csv"})


@pytest.mark.parametrize("ends", [("2027-04-08", "2027-04-29"), ("2027-04-09", "2027-04-30")])
def test_a_column_of_ends_says_how_long_the_last_price_holds(saved, ends):
    Path("forward.csv").write_text("start,end,price\n2027-04-02,{},80\n2027-04-09,{},60\n".format(*ends))
    assert prices(near_term(saved, prices={"file": "forward.csv"}))[:, 1] == pytest.approx([40, 30, 30, 30])


CONTRACTS = """Traded,Product,Settlement (EUR/MWh)
2027-03-30,BASE Wk14-27,90
2027-03-30,BASE Apr-27,60
2027-03-30,BASE May-27,
2027-03-30,BASE Q2 2027,50
2027-03-30,BASE Cal-28,70
2027-03-30,PEAK Apr-27,75
2027-03-30,PEAK Q2 2027,65
"""


def test_overlapping_contracts_make_one_curve_that_keeps_each_mean(saved):
    Path("forward.csv").write_text(CONTRACTS)
    with pytest.raises(headrace.InputError, match=r"`filter: \{2: VALUE\}`: BASE \*, PEAK \*"):
        near_term(saved, prices={"file": "forward.csv"})
    model = near_term(saved, prices={"file": "forward.csv", "filter": {"2": "BASE *"}})
    april, later = (30 * 60 - 7 * 90) / 23, (91 * 50 - 30 * 60) / 61
    weeks = [(3 * april + 4 * 90) / 7, (3 * 90 + 4 * april) / 7, april, april, (april + 6 * later) / 7, later, later]
    assert (prices(model) @ [0.25, 0.75], warnings(model)) == (pytest.approx(weeks), "")


@pytest.mark.parametrize(
    "text",
    [
        "Contract,price\nApr-27,60\nM05-27,50\nQ3-27,45\nJune 2027,40\n",
        "Month ending,price\n2027-03-31,90\n2027-04-30,60\n2027-05-31,50\n",
        "start,end,price\n46478,46507,60\n46508,46538,50\n",
        "# Exported: 2027-03-30\nstart,end,price\n2027-04-01,2027-04-30,60\n2027-05-01,2027-05-31,50\n",
        "from,to,price\n2027-04,2027-04,60\n2027-05,2027-06,50\n",
        "date,price\n2027-03-31,90\n2027-04-30,60\n2027-05-28,50\n",
        "month,note,price\n2027-04-01,Outlook Winter 27,60\n2027-05-01,Outlook Winter 27,50\n",
        "contract,price\nApr 27,60\nMai 27,50\nWinter 2027/28,80\nQ3 27,45\nJuni 27,40\n",
        "date,price\n2027-04-30,60\n2027-05-31,50\n",
        "Stamp,Begin,End,price\n2027-03-30,2027-04-01,2027-05-01,60\n2027-03-31,2027-05-01,2027-06-01,50\n",
    ],
)
def test_a_curve_is_dated_by_its_deliveries(saved, text):
    Path("forward.csv").write_text(text)
    found = prices(near_term(saved, prices={"file": "forward.csv"})) @ [0.25, 0.75]
    assert found == pytest.approx([60] * 4 + [360 / 7, 50, 50])


@pytest.mark.parametrize(
    ("rows", "doubt"),
    [
        ("Base,Q2-27,50\nPeak,Apr-27,90", "'product' names several products"),
        ("Base,Q2-27,50\nBase,Apr-27,0", "nil, as for a contract that is not traded"),
        ("Base,BL 06-Apr-27,90\nBase,Q2-27,50\nBase,Q3-27,50", "line 2: 1 rows are not dated as the readings are"),
        ("Base,Q2-27,50\nBase,Q3-27,50\nBase,Gas Year 27,80", "line 4: 1 rows are not dated"),
        ("Base,Q2-27,50\nBase,Q3-27,50\nBase,Oct-Dec 27,80", "line 4: 1 rows are not dated"),
    ],
)
def test_a_curve_of_several_products_or_of_labels_that_are_half_understood_is_shown(saved, rows, doubt):
    Path("forward.csv").write_text(f"product,period,price\n{rows}\n")
    assert doubt in warnings(near_term(saved, prices={"file": "forward.csv"}))


@pytest.mark.parametrize("rows", ["Week ahead,90\nQ2-27,50\nQ3-27,50", "Q2-27,50\nQ3-27,50\nWeek ahead,90"])
def test_a_contract_is_not_taken_for_a_second_header(saved, rows):
    Path("forward.csv").write_text(f"contract,price\n{rows}\n")
    assert "set `skip_rows: [Week ahead]`" in warnings(near_term(saved, prices={"file": "forward.csv"}))


@pytest.mark.parametrize(
    "price", ["1\u00a0080,5", "1\u202f080,5", "1'080,5", "€ 1080,5", "NOK 1.080,5", "1080,5 €/MWh"]
)
def test_a_decimal_comma_does_not_part_contracts_from_their_prices(saved, price):
    Path("forward.csv").write_text(f"contract;price\nQ2-27;{price}\nQ3-27;{price}\nQ4-27;{price}\n", encoding="utf-8")
    assert prices(near_term(saved, prices={"file": "forward.csv"}))[0] == pytest.approx([2701.25, 540.25])


def test_hourly_prices_of_several_areas_are_not_averaged(saved):
    hours = pd.DataFrame({"time": pd.date_range("2027-04-02", periods=168, freq="h")})
    pd.concat([hours.assign(area="N", price=20.5), hours.assign(area="S", price=90.5)]).to_csv("areas.csv", index=False)
    with pytest.raises(headrace.InputError, match=r"several prices.*`filter: \{2: VALUE\}`: N, S"):
        near_term(saved, prices={"file": "areas.csv"})


def test_rows_that_are_missing_after_the_first_are_warned_of(saved):
    Path("forward.csv").write_text("date,price\n2027-04-02,80\n2027-04-23,60\n2027-04-30,60\n")
    assert "its price of 2027-04-02 holds until 2027-04-22" in warnings(
        near_term(saved, prices={"file": "forward.csv"})
    )


def published(saved, text, sites=("Upper",), **settings):
    """The first week's members at these sites, and the warnings of the file."""
    model = with_flows(saved, text, **settings)
    flows = [[outcome.inflow[site] for site in sites] for outcome in model.spec.stages[0].outcomes]
    return np.array(flows), "\n".join(line for line in warnings(model).splitlines() if "flows.csv" in line)


def test_members_may_share_their_site_s_code_as_noaa_heads_them(saved):
    rows = "".join(f"{hour},1,2,3,4,5,6,7,8,9\n" for hour in pd.date_range("2027-04-02 12:00", periods=168, freq="h"))
    text = "GMT" + ",AAAA1" * 3 + ",BBBB1" * 3 + ",CCCC1" * 3 + "\n" + ",QINE" * 9 + "\n" + rows
    flows, doubt = published(saved, text, SITES, unit="kcfs", columns={"Upper": "BBBB1", "Weir": "AAAA1"})
    assert (flows, doubt) == (pytest.approx(28.316847 * np.array([[4, 1], [5, 2], [6, 3]])), "")


def test_members_may_be_joined_to_their_unit_and_differ_in_step_as_geoglows_has_them(saved):
    hours = np.array([*range(90), *range(90, 144, 3), *range(144, 360, 6)])
    table = pd.DataFrame({"datetime": pd.Timestamp("2027-04-02") + pd.to_timedelta(hours, "h")})
    for member in (9, 10, 100):
        table[f"Upper_{member:02}_m^3/s"] = np.where(hours % 3, np.nan, 10 + member / 10)
    table["Upper_52_m^3/s"] = np.where(hours <= 240, 15, np.nan)
    flows, doubt = published(saved, table, stages=1)
    assert (flows.ravel(), doubt) == (pytest.approx([10.9, 11, 20, 15]), "")
    flows, doubt = published(saved, table)
    assert flows.ravel() == pytest.approx([10.9, 11, 20]) and "the members 52 end sooner" in doubt
    assert published(saved, table, **settings_in(doubt)[0])[1] == ""


@pytest.mark.parametrize("sites", [("Lake 1", "Lake 10"), ("Lake", "Lake 1"), ("काली", "कोल"), ("Reservoir", "Run")])
def test_a_site_s_name_is_whole_words_and_no_key(saved, sites):
    columns = dict(zip(SITES, sites))
    wide = {f"{site}_{m + 1:02}": FLOWS[m, :, i] for i, site in enumerate(sites) for m in range(3)}
    for table in (pd.DataFrame({"date": WEEKS} | wide), long_table().rename(columns=columns)):
        assert inflows(with_flows(saved, table, columns=columns)) == pytest.approx(FLOWS)


@pytest.mark.parametrize("labels", [("10%", "50%", "90%"), ("90", "75", "50"), ("0.05", "0.5", "0.9")])
def test_percentiles_in_place_of_members_are_shown(saved, labels):
    wide = pd.DataFrame({"date": WEEKS} | {f"Upper {label}": 20 + k for k, label in enumerate(labels)})
    for table in (wide, long_table().assign(member=np.repeat(labels, 4))):
        assert "look like percentiles" in published(saved, table)[1]
        assert published(saved, table, equal_chances=True)[1] == ""


def test_a_spread_or_a_climate_s_mean_is_no_member(saved):
    for others in ({"Upper std": 3}, {"Upper normal 1991": 30}):
        flows, doubt = published(saved, pd.DataFrame({"date": WEEKS, "Upper mean": 14} | others))
        assert (flows.tolist(), doubt) == ([[14]], "")


def test_percentiles_are_no_members_whatever_their_digits(saved):
    table = pd.DataFrame({"date": WEEKS, "Upper_p5": 10, "Upper_p50": 20, "Upper_p95": 50, "Weir": 11})
    model = with_flows(saved, table)
    assert inflows(model)[:, 0, 0].tolist() == [10, 20, 50]
    assert "count as members of equal chance" in warnings(model)


def test_a_site_above_a_cumulative_gauge_takes_its_usual_share_of_it(saved):
    model = with_flows(saved, pd.DataFrame({"date": WEEKS, "Upper": 50, "Weir": 10}), cumulative=True)
    assert inflows(model)[0, 0].tolist() == [40, 10]
    dams = [DamSpec(name="top", capacity=1, initial=0, downstream="foot"), DamSpec(name="foot", capacity=1, initial=0)]
    for usual, expected in (([30.0, 10.0], [15, 5]), ([0.0, 10.0], [0, 20])):
        found = local_flows(np.array([[[np.nan, 20.0]]]), np.array([usual]), dams, True, True, [])
        assert found.ravel().tolist() == expected


def test_an_outage_until_a_month_lasts_to_its_end(saved):
    model = near_term(saved, outages=[{"name": "Station", "from": "2027-04", "to": "2027-04"}])
    assert model.spec.waterways[0].available == pytest.approx([0, 0, 0, 0, 6 / 7])


def test_an_outage_counts_pro_rata_with_both_its_days_and_happens_once(saved):
    outages = [
        {"name": "station", "from": "2027-04-12", "to": "2027-04-25", "available": 0.5},
        {"name": "Station", "from": "2027-04-16", "to": "2027-04-16"},
    ]
    model = near_term(saved, outages=outages)
    assert model.spec.waterways[0].available == pytest.approx([1, 5 / 7, 3 / 7, 5.5 / 7])
    assert "goes on beyond the near term, and counts only within it. Give `stages: 4`" in warnings(
        near_term(saved, outages=outages, stages=2)
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"date": None}, "give either the day that the near term starts on, or a `stage`"),
        ({"date": "2028-01-01"}, "week.yaml, date: 2028-01-01: the plan runs from 2027-03-26"),
        ({"volumes": None}, "week.yaml, volumes: give those of Upper"),
        ({"volumes": {"Upper": "415 m"}}, "415 m is off its `elevation`"),
        ({"stages": 9}, "stages: give 1 to 7, where the saved plan ends"),
        ({"outage": []}, "outage: is not a key here; did you mean 'outages'"),
        ({"outages": [{"name": "Staton"}]}, "'Staton' is nothing that can be out; did you mean 'Station'"),
        ({"outages": [{"name": "Gas", "from": "2027-05-01", "to": "2027-04-05"}]}, "before it starts"),
        ({"outages": [{"name": "Gas", "available": 50}]}, "50 is not a share"),
        ({"format": 5}, "Upgrade Headrace"),
    ],
)
def test_a_faulty_forecast_is_refused(saved, keys, message):
    with pytest.raises(headrace.InputError, match=message):
        near_term(saved, **keys)


def test_members_are_told_apart_only_by_what_has_happened():
    assert not classes(np.full(50, 7.0)).any()
    assert not classes(np.linspace(99, 101, 50)).any()
    assert np.bincount(classes(np.linspace(50, 150, 50))).tolist() == [10] * 5
    assert classes(np.repeat([1.0, 2.0], [13, 37])).tolist() == [0] * 13 + [1] * 37
    assert not classes(np.array([1.0, 9.0])).any()


def monthly_forecast(plan, flows, **keys):
    months = pd.date_range("2027-04-01", periods=flows.shape[1], freq="MS")
    pd.DataFrame(flows.T, months, [f"m{k}" for k in range(len(flows))]).to_csv("members.csv", index_label="month")
    return plan.replan(write(date="2027-04-01", volumes="60%", inflows={"file": "members.csv", "unit": "m3/s"}, **keys))


def test_an_ensemble_does_not_reveal_its_member_but_its_classes_persist_into_the_saved_regimes():
    plan = headrace.solve(recorded_valley(monthly_flows(30), {"repeat": True, "interest": 0.05}), "dp")
    dry, wet = np.array([[25, 4, 4, 4]]), np.array([[25, 90, 90, 90]])
    both = monthly_forecast(
        plan, np.vstack([dry, wet]).repeat(10, axis=0) + np.linspace(0, 0.2, 20)[:, None] * [1, 0, 0, 0]
    )
    steps = both.simulate(100).trajectories()
    assert steps.query("stage == 1")["turbined"].nunique() == 1
    later = steps.query("stage > 1").groupby("scenario")["inflow_m3s"]
    assert (later.max() - later.min()).max() < 4
    law, names = both.model.outlook.laws[-1], both.model.outlook.regimes
    assert {names[regime] for regime in law.following.ravel()} == {"very_dry", "very_wet"}


def test_the_changes_add_up_and_each_has_its_own_cause():
    saved = headrace.solve(recorded_valley(monthly_flows(12), {"repeat": True, "interest": 0.05}), "dp")
    outage = {"name": LAKE["name"], "from": "2027-04-01", "to": "2027-04-30", "available": 0.25}
    plan = monthly_forecast(saved, np.array([[25.0, 20], [30, 35]]), prices=[200, 30], outages=[outage])
    changes = plan.changes().set_index("quantity").drop(columns="dam")
    causes = changes.filter(like="from_")
    assert list(causes) == ["from_volumes", "from_flows", "from_prices", "from_outages"]
    assert causes.sum(axis=1).tolist() == pytest.approx((changes["new_plan"] - changes["saved_plan"]).tolist())
    turbined = changes.loc["turbined_m3s"]
    assert turbined["from_prices"] > 0 and turbined["from_outages"] == pytest.approx(-37, abs=1)
    assert turbined[["new_plan", "low", "high"]].tolist() == pytest.approx([32 / 2.592] * 3)


def test_ending_far_from_the_saved_plan_is_warned_of_under_cuts():
    saved = headrace.solve(
        recorded_valley(monthly_flows(12), {"repeat": True, "interest": 0.05}), "sddpc", iterations=40
    )
    plan = saved.replan(write(date="2027-04-01", volumes="20%", prices=[900, 900]))
    assert "leaves lake far from where the saved plan was trained" in warnings(plan.model)
