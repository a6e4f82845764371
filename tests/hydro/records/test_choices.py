"""A choice with a rival is shown, and each setting that it names gives that reading in silence."""

import numpy as np
import pandas as pd
import pytest

from advice import settings_in
from headrace import InputError
from recorded import FLOWS, MONTHS, RIGHT, demand, flows, grid, lines, load, means, prices, table, warnings, week


def test_a_column_that_alone_has_the_word_is_shown_beside_its_rivals():
    content = week(ND=30_000, SOUTH_WEST_DEMAND=2_600)
    figure, doubt = demand(content)
    assert (figure, settings_in(doubt)) == (2_600, [{"column": "SOUTH_WEST_DEMAND"}, {"column": "ND"}])
    assert demand(content, column="ND") == (30_000, "")
    assert demand(week(ND=30_000, Demand=2_600)) == (2_600, "")
    assert {"column": "Max demand"} in settings_in(demand(week(**{"Max demand": 9_000, "Wind": 2_600}))[1])


def test_a_heading_with_yaml_s_marks_is_advised_in_quotes():
    content = week(**{"a: it's [1]": 700, "b #2": 900})
    with pytest.raises(InputError) as refusal:
        demand(content)
    assert [demand(content, **keys)[0] for keys in settings_in(refusal.value)] == [700, 900]


def test_a_rank_is_no_flow():
    ranked = lines(lambda day, flow: f"{day:%F},{flow},{day.month + 20}", "Date,Mean,Flow rank\n")
    assert flows(ranked) == pytest.approx(RIGHT[:, 1], abs=0.02)


def test_a_skipped_row_with_figures_is_shown_unless_it_sums_up():
    (keys,) = settings_in(warnings(load(table() + "estimate,4,5\nMean,1,2\n")))
    assert keys == {"skip_rows": ["estimate"]}
    assert "left out" not in warnings(load(**keys))


def test_several_rows_for_one_time_are_kept_apart_or_joined_as_advised():
    zones = pd.concat([week(zone="North 1", load=500), week(zone="North 2", load=200), week(zone="South", load=800)])
    with pytest.raises(InputError, match="line 170: 2027-03-01 has several demands") as refusal:
        demand(zones)
    assert settings_in(refusal.value) == [{"filter": {"2": "VALUE"}}, {"repeats": "mean"}, {"repeats": "sum"}]
    assert demand(zones, repeats="mean") == (500, "")
    assert demand(zones, repeats="sum", filter={"zone": "north*"}) == (700, "")
    assert demand(zones, repeats="sum", filter={"zone": ["North 2", "South"]}) == (1000, "")


def test_only_one_hour_a_year_passes_for_a_change_of_clocks():
    whole = week(load=500)
    assert demand(pd.concat([whole, whole[2:3].assign(load=836)])) == (501, "")
    assert "repeats: mean" in demand(pd.concat([whole, whole[2:4].assign(load=836)]))[1]


def test_two_clocks_are_shown():
    content = week(local=week().time + pd.Timedelta(hours=10), load=500)
    assert settings_in(demand(content)[1]) == [{"date_column": "1"}, {"date_column": "2"}]
    assert demand(content, date_column=1) == (500, "")


def test_the_end_of_a_period_is_read_where_it_is_certain_and_shown_where_it_is_not():
    ended = list(zip(MONTHS + pd.DateOffset(months=1), FLOWS[:, 1]))
    at_midnight = lines(lambda day, flow: f"{day:%F %R},{flow}", "End of period,Aigle\n", ended)
    assert flows(at_midnight) == pytest.approx(RIGHT[:, 1], abs=0.02)
    assert {"dated": "end"} in settings_in(warnings(load(at_midnight.replace(" 00:00", ""), dams=["Aigle"])))
    assert flows(dated="end") == pytest.approx(RIGHT[:, 1], abs=0.02)
    hours = week(load=np.arange(168.0) + 400)
    late = hours.assign(time=hours.time + pd.Timedelta(hours=1))
    assert settings_in(demand(late)[1]) == [{"dated": "start"}, {"dated": "end"}]
    to_24 = hours.assign(time=[f"{hour:%F} {hour.hour + 1:02}:00" for hour in hours.time])
    assert demand(late, dated="end") == demand(to_24) == demand(hours) == (483.5, "")


@pytest.mark.parametrize(
    ("name", "heading", "in_mw"),
    [
        ("Grid", "需要実績(万kW)", 10),
        ("Grid", "Load (10⁴ kW)", 10),
        ("Grid", "Load in hundreds of MW", 100),
        ("Grid", "Load (GWh/day)", 1000 / 24),
        ("Grid", "Valeur (en kW)", 0.001),
        ("Grid", "GrossConsumptionKWh", 0.001),
        ("Zone 10", "Zone 10 MW", 1),
        ("k", "Load (kW)", 0.001),
    ],
)
def test_a_heading_that_is_understood_whole_is_converted(name, heading, in_mw):
    assert demand(week(**{heading: 2400 / in_mw}), name) == (2400, "")


@pytest.mark.parametrize(
    "above",
    [
        "time,Load (MU)",
        "time,Load MU",
        "time,Load (\x96\x9ckW)",
        "time,Load (MW x 25)",
        "time,Load myriad MW",
        "time,Zone 10 MW",
        "time,Load (MW) in thousands",
        "time,Load (kW per head)",
        'time,"Нагрузка, тыс. кВт"',
        "time,Load\n,MU",
        "Figures in thousands\ntime,Load",
        "Unit: MU\ntime,Load",
    ],
)
def test_what_is_left_over_in_a_unit_s_place_is_shown(above):
    content = f"{above}\n{week(load=500).to_csv(index=False, header=False)}"
    figure, doubt = demand(content)
    same, other = settings_in(doubt)[:2]
    assert "is not understood" in doubt and demand(content, **same) == (figure, "")
    assert demand(content, **other | {"unit": "10000 kW"}) == (5000, "")


def test_a_unit_that_is_given_does_not_settle_a_flow_s_multiplier():
    (same, _) = settings_in(warnings(load(table(header=("month", "Marèges", "Aigle (x 25)")))))
    assert same == {"columns": {"Aigle": {"unit": "m3/s", "ignore_units": "true"}}}
    assert "understood" not in warnings(load(**same))


def test_advice_on_one_dam_s_unit_leaves_the_others_alone():
    content = table(header=("month", "Marèges", "Aigle (L/s)"))
    with pytest.raises(InputError) as refusal:
        load(content)
    assert means(load(**settings_in(refusal.value)[0])) == pytest.approx(RIGHT * [1, 0.001], abs=0.02)


@pytest.mark.parametrize("figure", [5e6, 5])
def test_a_demand_is_set_beside_the_capacity(figure):
    assert "beside plants of 10,000 MW" in demand(week(load=figure))[1]
    assert demand(unit="MW") == (figure, "")


def test_prices_that_may_be_for_each_kilowatt_hour_are_shown():
    content = lines(lambda day, _: f"{day:%F},0.0{day.month + 40}", "date,price\n")
    assert prices(content, {"unit": "€/kWh"}) == pytest.approx(range(41, 53))
    assert "for each kWh" in warnings(load(table(), prices={"file": "prices.csv"}))


def _share(content=None, **settings):
    unit = {"name": "Ridge", "bus": "Grid", "capacity": 50, "available": {"file": "figures.csv"} | settings}
    model = grid(content, generators=[unit])
    return round(model.spec.generators[0].available[0], 6), warnings(model)


def test_an_availability_may_be_in_megawatts():
    assert _share(week(**{"Ridge (MW)": 30})) == _share(week(**{"Ridge (kWh)": 30_000})) == (0.6, "")
    with pytest.raises(InputError) as refusal:
        _share(week(Ridge=30))
    assert [_share(**keys) for keys in settings_in(refusal.value)[:2]] == [(0.3, ""), (0.6, "")]
    assert "shares of 1" in _share(week(**{"Ridge (%)": 0.6}))[1]


def test_a_column_of_outages_is_not_taken_for_what_is_left():
    doubt = _share(week(**{"Outage (MW)": 10}), column=2)[1]
    assert [_share(column=2, **keys) for keys in settings_in(doubt)] == [(0.2, ""), (0.8, "")]
    assert "may mean outages" in _share("% Station outages\n" + week(Ridge=10).to_csv(index=False), unit="MW")[1]


def test_a_heading_that_is_not_understood_may_mean_outages():
    assert "'Seisokki (MW)' may mean outages" in _share(week(**{"Seisokki (MW)": 10}))[1]
    assert _share(week(**{"Wind output (MW)": 10})) == (0.2, "")


def test_a_list_of_outages_is_no_availability():
    with pytest.raises(InputError, match="one row for every hour, day or week"):
        _share("Start,End,Ridge\n2027-02-02,2027-02-04,0\n2027-03-02,2027-03-04,0\n2027-04-02,2027-04-04,0\n")


def test_equal_rows_for_one_time_may_be_parts_of_a_demand():
    halves = pd.concat([week(minute=minute, **{"load (MWh)": 300}) for minute in (0, 30)])
    assert demand(halves, **settings_in(demand(halves)[1])[1]) == (600, "")


@pytest.mark.parametrize("figure", ["4908,5 MW", "4,908.5 MW", "4 908,5MW"])
def test_a_column_whose_figures_each_have_a_unit_is_found(figure):
    assert demand(week(load=figure, temperature=3).to_csv(sep=";", index=False)) == (4908.5, "")


def test_points_between_semicolons_may_part_thousands():
    text = week(load="4.908").to_csv(sep=";", index=False)
    mean, doubts = demand(text)
    points, commas = (settings for settings in settings_in(doubts) if "decimal" in settings)
    assert (mean, demand(text, **commas)) == (4.908, (4908, ""))
    assert demand(text, **points, keep_outliers=True) == (4.908, "")
