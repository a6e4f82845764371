"""The rules of real rivers and plants: what is refused, and what the tables and decisions say of each."""

import calendar
from pathlib import Path

import pytest

import headrace
from headrace import InputError
from headrace.plans.presentation import findings_of
from networks import PLAIN, RULES, network, plain

UPPER, STATION, TOWN, GAS = (PLAIN[key][0] for key in ("lakes", "waterways", "buses", "generators"))
MISTAKES = [
    ({"waterways": [STATION | {"planes": [[1, 1, -0.1]]}]}, "plane 1 is -9 MW at no flow and 100 hm³; raise it"),
    ({"waterways": [STATION | {"planes": [[0, 1, 0], [[0, -1], 2, 0]]}]}, "plane 2 is -1 MW at no flow; raise it"),
    ({"waterways": [STATION | {"planes": [[0, 1, 0, 0.1]]}]}, "plane 1 rises with the spill"),
    ({"waterways": [STATION | {"planes": [[0, 1, 0, -0.1]]}]}, "plane_penalty: is missing"),
    ({"waterways": [STATION | {"planes": [0, 1, 0]}]}, "planes: give rows"),
    ({"waterways": [STATION | {"planes": [[0, [1, 1, 1], 0]]}]}, "has 3 entries; give 2"),
    ({"waterways": [STATION | {"planes": [[0, 1, 0]], "power": None}]}, "power: is missing; `planes` needs it"),
    ({"waterways": [STATION | {"planes": [[0, 1, 0]], "power": -5}]}, "only a turbine takes that"),
    (
        {"lakes": None, "junctions": [{"name": "Upper"}], "waterways": [STATION | {"planes": [[0, 1, 1]]}]},
        "Upper stores nothing",
    ),
    ({"lakes": [UPPER | {"min_outflow": 3}]}, r"line \d+, lake 'Upper', outflow_penalty: is missing"),
    ({"lakes": [UPPER | {"spill_penalty": 3}]}, "max_spill: is missing"),
    ({"lakes": [UPPER | {"withdrawal": 3}]}, "withdrawal_penalty: is missing"),
    ({"lakes": [UPPER | {"withdrawal": -3, "withdrawal_penalty": 1}]}, "-3 is negative"),
    ({"lakes": [UPPER | {"inflow": [2, -3]}]}, "-3 is negative; give 0 or more, or give Upper a `withdrawal_penalty`"),
    ({"lakes": [UPPER | {"guide": 5, "guide_penalty": [[1, 9], [1, 8]]}]}, "the steps must rise"),
    ({"lakes": [UPPER | {"guide": 5, "guide_penalty": [[1, -9], [1, 8]]}]}, "-9 is negative"),
    ({"waterways": [STATION | {"power": [9, -9]}]}, "a pump's in some stages and a turbine's in others"),
    ({"waterways": [STATION | {"max_flow": [9, 9, 9]}]}, "has 3 entries; give 2"),
    ({"waterways": [STATION, {"name": "River", "from": "Upper", "cost": 3}]}, "for each hm³, give `flow_cost`"),
    (
        {
            "waterways": [
                STATION,
                {"name": "Pump", "from": "sea", "to": "Upper", "max_flow": 10, "power": [-11, -9], "bus": "Town"},
            ]
        },
        "from nothing in stage 2; give -10.01 or less",
    ),
]


@pytest.mark.parametrize(("changes", "message"), MISTAKES)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        network(plain(**changes))


def _row(decision, part):
    return decision[decision["part"] == part].ffill().iloc[-1]


def test_a_decision_says_what_is_missed_of_each_duty():
    duties = {"min_outflow": 30, "outflow_penalty": 1e5, "withdrawal": 20, "withdrawal_penalty": 5e5}
    plan = headrace.solve(network(plain(lakes=[UPPER | duties])))
    dry = _row(plan.decide(2, volumes=9, inflows=0), "Upper")  # 25 m3/s for the stage
    assert dry[["withdrawal_m3s", "undelivered_m3s", "outflow_m3s", "outflow_shortfall_m3s"]].tolist() == pytest.approx(
        [20, 0, 5, 25]
    )
    assert _row(plan.decide(2, volumes=0, inflows=-4), "Upper")["undelivered_m3s"] == pytest.approx(24)


def test_a_flood_passes_the_spillway_at_its_penalty():
    plan = headrace.solve(network(plain(lakes=[UPPER | {"max_spill": 50, "spill_penalty": 100}])))
    flood = _row(plan.decide(2, volumes="100%", inflows=300), "Upper")
    assert flood[["spill_m3s", "excess_spill_m3s"]].tolist() == pytest.approx([220, 170])


@pytest.mark.parametrize(
    ("case", "duty"),
    [("outflow", "min_outflow"), ("spillway", "max_spill"), ("withdrawal", "withdrawal"), ("tiers", "guide")],
)
def test_the_summary_gives_the_chance_of_missing_each_duty(case, duty):
    plan = headrace.solve(headrace.load(RULES / f"{case}.yaml"))
    duties = findings_of(plan, plan.simulate(50)).summaries["summary_duties"]
    assert duties["duty"] == [duty] and 0 < duties["stages_missed_percent"][0] <= 100


def test_a_plants_cost_is_given_by_name_and_a_lone_figure_is_still_the_generators():
    plan = headrace.solve(network(plain()))
    figures = {"stage": 2, "volumes": 50, "inflows": 0}
    assert _row(plan.decide(**figures, cost=10), "Gas")["power_mw"] == pytest.approx(60)
    assert _row(plan.decide(**figures, cost={"Station": 20}), "Station")["power_mw"] == pytest.approx(20)
    assert _row(plan.decide(**figures), "Station")["power_mw"] == pytest.approx(80)


def test_planes_that_give_power_without_water_get_a_warning():
    (note,) = network(plain(waterways=[STATION | {"planes": [[0, 0.8, 0.1]]}])).notes
    assert note.warning and "up to 10 MW with no flow" in note.text


def test_a_varying_flow_under_one_power_gets_a_warning():
    (note,) = network(plain(waterways=[STATION | {"max_flow": [100, 50]}])).notes
    assert note.warning and "give `available`" in note.text
    assert not network(plain(waterways=[STATION | {"max_flow": [100, 0]}])).notes


@pytest.mark.parametrize("path", sorted(RULES.glob("*.yaml")), ids=lambda path: path.stem)
def test_a_plan_with_rules_is_saved_as_format_4_and_opens_whole(path):
    plan = headrace.solve(headrace.load(path), "sddpc")
    plan.save("policy.npz")
    opened = headrace.load_policy("policy.npz")
    assert opened.model.document() == plan.model.document() and opened.model.document()["format"] == 4
    assert opened.decide(1).equals(plan.decide(1))


def _triangle(**direct):
    """Cheap power at A serves C, by a line of 30 MW and by way of B."""
    lines = [
        {"name": "AC", "from": "A", "to": "C", "capacity": 30, "reactance": 0.1} | direct,
        {"name": "AB", "from": "A", "to": "B", "capacity": 100, "reactance": 0.1},
        {"name": "CB", "from": "C", "to": "B", "capacity": 100, "reactance": 0.1},
    ]
    units = [
        {"name": name, "bus": bus, "capacity": 200, "cost": cost}
        for name, bus, cost in (("Coal", "A", 10), ("Oil", "C", 70))
    ]
    buses = [{"name": "A"}, {"name": "B"}, {"name": "C", "demand": 90, "unserved_cost": 900}]
    return network({"hours": 1, "buses": buses, "lines": lines, "generators": units, "stages": [{"outcomes": [{}]}]})


def test_power_splits_around_a_loop_by_its_reactances_until_a_line_is_out():
    plan = headrace.solve(_triangle())
    assert plan.bound == pytest.approx(-45 * 10 - 45 * 70)
    decision = plan.decide(1).query("case == 'usual'").set_index("part")
    assert decision["sent_mw"][["AC", "AB"]].tolist() == pytest.approx([30, 15])
    assert decision["price_per_mwh"][["A", "B", "C"]].tolist() == pytest.approx([10, 40, 70])
    assert _row(plan.decide(1, available={"AC": 0}), "AB")["sent_mw"] == pytest.approx(90)


def test_losses_in_steps_are_reported():
    plan = headrace.solve(_triangle(reactance=None, capacity=100, loss=[[10, 0], [10, 0.5]], cost=-1))
    assert _row(plan.decide(1, available={"AB": 0}), "AC")[["sent_mw", "lost_mw"]].tolist() == pytest.approx([100, 45])
    assert findings_of(plan, plan.simulate(2)).summaries["summary_congestion"]["mean_lost_mw"][0] == pytest.approx(0)


@pytest.mark.parametrize(
    ("loss", "message"), [([[5, 0.2], [5, 0.1]], "must rise"), ([[5, 1], [5, 3]], "3 is not a share")]
)
def test_losses_must_be_rising_shares(loss, message):
    with pytest.raises(InputError, match=message):
        _triangle(loss=loss)


MONTHS = {"hours": None, "stages": None, "horizon": {"start": "2027-12-01", "stages": 3, "step": "month"}}
EVAPORATING = UPPER | {"withdrawal": 1, "withdrawal_penalty": 1e6, "area_km2": 86.4}
DEPTHS = [62, -5, *[0] * 9, 31]


@pytest.mark.parametrize("is_a_file", [False, True])
def test_evaporation_is_withdrawn_by_the_months_of_the_calendar(is_a_file):
    Path("mm.csv").write_text(f"name,{','.join(calendar.month_abbr[1:])}\nUpper,{str(DEPTHS)[1:-1]}\n")
    depths = {"file": str(Path("mm.csv").resolve())} if is_a_file else DEPTHS
    model = network(plain(lakes=[EVAPORATING | {"evaporation_mm": depths}], **MONTHS))
    table = headrace.solve(model).simulate(1).trajectories()
    assert table["Upper.withdrawal"].tolist() == pytest.approx([2, 3, 1])  # 1 mm a day over 86.4 km2 is 1 m3/s
    assert any("negative evaporation counts as 0" in note.text for note in model.notes if note.warning)


@pytest.mark.parametrize(
    ("changes", "timing", "message"),
    [
        ({"evaporation_mm": DEPTHS}, {}, "evaporation_mm: the stages need dates"),
        ({"evaporation_mm": DEPTHS[:3]}, MONTHS, "has 3 entries; give 12, one a month"),
        ({"evaporation_mm": -999}, MONTHS, "is no real month's"),
        ({"evaporation_mm": DEPTHS, "area_km2": None}, MONTHS, "area_km2: is missing"),
        ({"net_evaporation": 3, "evaporation_penalty": 1}, {}, "give \\[m³/s, m³/s for each hm³"),
    ],
)
def test_a_mistake_in_evaporation_is_named(changes, timing, message):
    with pytest.raises(InputError, match=message):
        network(plain(lakes=[EVAPORATING | changes], **timing))


def test_with_a_horizon_a_list_of_one_years_figures_repeats():
    def model(count):
        year = [*range(1, 13), *range(1, 13)][:count]
        blocks = {"peak": [k / 16 for k in year], "night": [1 - k / 16 for k in year]}
        town = TOWN | {"demand": {"peak": year, "night": 3}}
        station = STATION | {"planes": [[0, year, 0]]}
        timing = MONTHS | {"horizon": MONTHS["horizon"] | {"stages": 15}}
        return network(plain(blocks=blocks, buses=[town], waterways=[station], **timing))

    assert model(12).document() == model(15).document()
    with pytest.raises(InputError, match="has 13 entries; give 15"):
        model(13)
