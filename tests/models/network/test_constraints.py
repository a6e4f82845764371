"""The user's own constraints: their terms, prices and misses."""

import re
from pathlib import Path

import pytest
import yaml

import exact_rules
import headrace
from commands import ROOT
from headrace import InputError
from headrace.plans.presentation import findings_of
from networks import PLAIN, network, plain

RESERVE = {"name": "Reserve", "terms": {"Station.power": 1}, "at_most": 30, "penalty": 900}
BLOCKS = {"peak": 0.25, "night": 0.75}
FULL = [PLAIN["lakes"][0] | {"initial": 100}]  # a MWh of its water is worth 36


def _limited(settings=None, **changes):
    return network(plain(lakes=FULL, blocks=BLOCKS, constraints=[RESERVE | changes]), **settings or {})


def _decision(model):
    return headrace.solve(model).decide(2, volumes=50, inflows=0).set_index(["part", "block"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"terms": {"Staton.power": 1}},
            r"line \d+, constraint 'Reserve', terms: Staton.power: .*no such part.*Station",
        ),
        ({"terms": {"Town.price": 1}}, "Town has only demand, surplus, unserved"),
        ({"terms": {"Station": 1}}, "give a part and a quantity"),
        ({"terms": {"Station.power[noon]": 1}}, "'noon' is not a block"),
        ({"terms": {"Upper.volume[peak]": 1}}, "leave out the block"),
        ({"terms": {"Station.power": 1, "station.Power": 2}}, "Station.power is given twice"),
        ({"terms": {"Station.power": [1, 2, 3]}}, "has 3 entries; give 2"),
        ({"terms": {"Station.power": {"peak": 1}}}, "no figure for the block 'night'"),
        ({"terms": {}}, "give a factor for each column"),
        ({"terms": {"Upper.volume": 1}, "at_most": {"peak": 1, "night": 2}}, "it holds once; give no blocks"),
        ({"at_most": None}, "at_most: is missing; give it, or `at_least`"),
        ({"at_least": [0, 31]}, "is 31 in stage 2, above the `at_most` of 30"),
        ({"penalty": None}, "penalty: is missing"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        _limited(**changes)


@pytest.mark.parametrize("form", [{}, {"terms": {"Station.power": -1}, "at_most": None, "at_least": -30}])
def test_its_price_is_what_easing_it_saves_on_either_side(form):
    row = _decision(_limited(**form)).loc["Reserve", "peak"]
    assert [abs(row["total"]), row["missed"], row["price_per_unit"]] == pytest.approx([30, 0, 50 - 36])


def test_it_is_missed_where_that_costs_less_and_the_summary_says_so():
    plan = headrace.solve(_limited(at_most=[None, 15]))
    assert _decision(plan.model).loc["Reserve", "night"][["missed", "price_per_unit"]].tolist() == pytest.approx(
        [5, 900]
    )
    score = plan.simulate(20)
    summary = {key: column[0] for key, column in findings_of(plan, score).summaries["summary_constraints"].items()}
    assert [
        summary[key] for key in ("hours_binding_percent", "stages_missed_percent", "largest_miss")
    ] == pytest.approx([50, 50, 5])
    assert score.trajectories()["Reserve.missed[peak]"].max() == pytest.approx(5)
    plan.report("report.html", score)
    assert "How often each one binds" in Path("report.html").read_text(encoding="utf-8")


def test_terms_that_name_their_blocks_hold_once():
    decision = _decision(_limited(terms={"Station.power[peak]": 1, "station.power[Night]": 1}, at_most=70, penalty=1e5))
    assert decision["power_mw"]["Station"].to_dict() == pytest.approx({"peak": 20, "night": 50})
    assert decision["price_per_unit"]["Reserve", ""] == pytest.approx((50 - 36) * 75)


def test_a_release_may_follow_the_mean_volume():
    decision = _decision(_limited(terms={"Station.flow": 1, "Upper.mean_volume": -1}, at_most=0))
    assert decision["flow_m3s"]["Station", "peak"] == pytest.approx(50 / (1 + 0.36 / 2))


def test_the_command_line_changes_a_term_or_adds_a_constraint():
    added = {"terms": {"Gas": {"power": 1}}, "at_least": 1, "penalty": 5}
    model = _limited({"constraints": {"reserve": {"terms": {"Station": {"power": 2}}}, "Must run": added}})
    assert [rule.terms for rule in model.spec.constraints] == [{"Station.power": 2}, {"Gas.power": 1}]


def test_a_list_of_constraints_has_a_column_for_each_term():
    Path("rules.csv").write_text("name,terms.Station.power,terms.Gas.power,at_most,penalty\nReserve,1,,30,900\n")
    model = network(plain(lakes=FULL, blocks=BLOCKS, constraints={"file": str(Path("rules.csv").resolve())}))
    assert model.document()["network"] == _limited().document()["network"]


def test_dumping_power_never_pays_to_meet_one():
    model = _limited(terms={"Station.flow": 1}, at_most=None, at_least=100)
    assert _decision(model)["surplus_mw"].max() == 0


def test_the_manuals_constraints_are_valid_and_each_binds():
    page = (ROOT / "docs" / "rules.md").read_text(encoding="utf-8")
    content = yaml.safe_load(
        next(text for text in re.findall(r"```yaml\n(.*?)```", page, re.S) if "constraints:" in text)
    )
    plan = headrace.solve(network(content))
    content["buses"] = [bus | {"surplus_cost": 1e6} for bus in content["buses"]]
    assert plan.bound == pytest.approx(exact_rules.optimum(content))
    assert min(findings_of(plan, plan.simulate(50)).summaries["summary_constraints"]["hours_binding_percent"]) > 0
