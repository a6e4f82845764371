"""Plants with a true head: their fitted planes, what a run says of them, and decisions at the true head."""

import json
from pathlib import Path

import numpy as np
import pytest

import exact_rules
import headrace
from headrace import InputError
from headrace.plans.presentation import findings_of
from networks import PLAIN, network, plain

HEAD = {"efficiency": 0.9, "tailwater": [[0, 270], [400, 282]], "loss": 1.5}
UPPER = PLAIN["lakes"][0] | {"initial": 50, "elevation": [[0, 360], [40, 385], [100, 400]]}
STATION = PLAIN["waterways"][0] | {"head": HEAD, "power": 110}
INTAKE = {"name": "Intake", "elevation": 268}
WEIR = STATION | {
    "name": "Weir",
    "from": "Intake",
    "power": 15,
    "head": {"efficiency": 0.85, "tailwater": [[0, 250], [400, 258]]},
}
TOWN = PLAIN["buses"][0] | {"demand": {"peak": 130, "night": 70}, "surplus_cost": 1000}
RIVER = plain(
    lakes=[UPPER],
    junctions=[INTAKE],
    waterways=[STATION | {"to": "Intake"}, WEIR],
    buses=[TOWN],
    blocks={"peak": 0.4, "night": 0.6},
    stages=[{"outcomes": [{"inflow": {"Upper": flow}} for flow in (20, 60, 200)]}] * 3,
)


def _true_power(flow, volume, outflow):
    level = np.interp(volume, *np.transpose(UPPER["elevation"]))
    return np.minimum(0.00981 * 0.9 * flow * (level - np.interp(outflow, [0, 400], [270, 282]) - 1.5), 110)


@pytest.fixture(scope="module")
def plan():
    return headrace.solve(network(RIVER))


def test_the_tables_give_the_true_power_and_each_stages_plan_is_near_it(plan):
    score = plan.simulate(300, trajectories=300)
    table = score.trajectories()
    before = table.groupby("scenario")["Upper.volume"].shift(fill_value=50)
    flow, spill = table["Station.flow[peak]"], table["Upper.spill[peak]"]
    true = _true_power(flow, (before + table["Upper.volume"]) / 2, flow + spill)
    assert table["Station.true_power[peak]"].tolist() == pytest.approx(true.tolist())
    summaries = findings_of(plan, score).summaries
    assert np.abs(summaries["summary_heads"]["planned_above_true_percent"]).max() < 0.5
    assert summaries["summary_heads_by_plant"]["part"] == ["Station", "Weir"]
    assert any("the figures above hold for those planes" in remark for remark in plan.remarks)
    plan.report("report.html", score)
    assert "Planned and true output" in Path("report.html").read_text(encoding="utf-8")


def test_the_bound_is_the_optimum_of_the_fitted_planes(plan):
    content = json.loads(json.dumps(plan.model.spec.plain()))
    content["waterways"] = [way | {"output_bonus": 0} for way in content["waterways"]]
    assert plan.bound_kind in ("upper", "exact")
    assert headrace.solve(network(content)).bound == pytest.approx(exact_rules.optimum(content), rel=1e-8)
    assert plan.bound == pytest.approx(exact_rules.optimum(content), abs=0.05 * 125 * 300)  # the bonus on every MWh


def test_the_planes_reward_a_fuller_lake_and_are_the_same_at_each_loading(plan):
    assert np.max([np.max(plane[2]) for plane in plan.model.spec.waterways[0].planes]) > 0
    assert network(RIVER).document() == plan.model.document()


@pytest.mark.parametrize(("volume", "inflow"), [(5, 30), (50, 60), (100, 350), (0, 0)])
def test_a_decision_is_at_the_true_head_and_balances(plan, volume, inflow):
    decision = plan.decide(2, volumes=volume, inflows=inflow).set_index(["part", "block"])
    end = decision["volume_end_hm3"]["Upper", ""]
    station, outflow = decision.loc["Station"], decision["outflow_m3s"]["Upper"].drop("")
    true = _true_power(station["flow_m3s"], (volume + end) / 2, outflow)
    assert station["power_mw"].tolist() == pytest.approx(true.tolist(), abs=2e-3)
    assert decision["power_mw"]["Weir"].tolist() == pytest.approx(decision["true_power_mw"]["Weir"].tolist(), abs=2e-3)
    served = decision["power_mw"].groupby("block").sum().drop("") + decision["unserved_mw"]["Town"]
    assert served.to_dict() == pytest.approx(TOWN["demand"])
    assert end == pytest.approx(volume + 0.36 * (inflow - outflow @ [0.4, 0.6]))


def test_a_fixed_head_is_planned_exactly():
    lake, way = UPPER | {"elevation": 380}, STATION | {"head": {"efficiency": 1, "tailwater": 280}}
    fixed = plain(lakes=[lake], waterways=[PLAIN["waterways"][0] | {"power": 98.1}])
    assert headrace.solve(network(plain(lakes=[lake], waterways=[way]))).bound == pytest.approx(
        headrace.solve(network(fixed)).bound
    )


def test_a_list_gives_a_head_in_columns():
    rows = "name,from,max_flow,power,bus,head.efficiency (%),head.tailwater (m),head.loss (m)\n"
    rows += 'Station,Upper,100,110,Town,90,"[[0, 270], [400, 282]]",1.5\n'
    Path("plants.csv").write_text(rows)
    listed = network(plain(lakes=[UPPER], waterways={"file": str(Path("plants.csv").resolve())}))
    assert listed.document()["network"] == network(plain(lakes=[UPPER], waterways=[STATION])).document()["network"]


@pytest.mark.parametrize(
    ("lake", "way", "message"),
    [
        ({"elevation": None}, {}, r"line \d+, lake 'Upper', elevation: is missing; the `head` of Station needs it"),
        ({}, {"head": HEAD | {"efficiency": 90}}, "head, efficiency: 90 is not a share"),
        ({}, {"head": HEAD | {"tailrace": 3}}, "tailrace: is not a key here.*tailwater"),
        ({}, {"head": 120}, "head: give a mapping"),
        ({}, {"head": HEAD | {"tailwater": 500}}, "gives no output at `max_flow`"),
        ({}, {"power": -110}, "only a turbine takes that"),
    ],
)
def test_a_mistake_is_named(lake, way, message):
    with pytest.raises(InputError, match=message):
        network(plain(lakes=[UPPER | lake], waterways=[STATION | way]))


def test_a_head_far_from_the_power_or_a_short_curve_gets_a_warning():
    model = network(plain(lakes=[UPPER | {"elevation": [[10, 360], [100, 400]]}], waterways=[STATION | {"power": 11}]))
    first, second = (note.text for note in model.notes if note.warning)
    assert "but its `power` is 11" in first and "does not cover 0 to 100" in second
