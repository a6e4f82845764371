"""Networks against the brute force, and their simulated balances against the file's own figures."""

import re
from collections import defaultdict

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import exact_network
import exact_rules
import headrace
from headrace.plans.exact import exact_value
from networks import CASES, RULES, network, plain, random_network, random_network_with_rules
from problems import build

EVERY_CASE = {
    f"{path.parent.name}/{path.stem}": path for path in sorted([*CASES.glob("*.yaml"), *RULES.glob("*.yaml")])
}


@pytest.mark.parametrize("path", EVERY_CASE.values(), ids=EVERY_CASE)
def test_each_case_reaches_its_optimum(path):
    optimum, model = float(re.search(r"is (\S+)\.$", path.read_text(), re.MULTILINE)[1]), headrace.load(path)
    plan = headrace.solve(model, "sddpc")
    assert (plan.bound, exact_value(model, plan.policy, nested=True)) == pytest.approx((optimum, optimum), rel=1e-8)
    assert headrace.solve(model, "sddpc", iterations=1).bound >= optimum - 1e-8 * abs(optimum)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_random_networks_reach_the_brute_force(seed):
    content = random_network(seed)
    optimum, model = exact_network.optimum(content), network(content)
    plan = headrace.solve(model, "sddpc")
    assert (plan.bound, exact_value(model, plan.policy, nested=True)) == pytest.approx((optimum, optimum), rel=1e-7)


@settings(max_examples=80)
@given(st.integers(0, 10**6))
def test_random_mixtures_with_rules_reach_the_brute_force(seed):
    content = random_network_with_rules(seed)
    optimum, model = exact_rules.optimum(content), network(content)
    plan = headrace.solve(model, "sddpc")
    assert (plan.bound, exact_value(model, plan.policy, nested=True)) == pytest.approx((optimum, optimum), rel=1e-7)


def test_brazil_over_three_months():
    assert headrace.solve(headrace.load(CASES.parents[1] / "fixtures" / "brazil_3.yaml")).bound == pytest.approx(
        -782_309.06
    )


def _water_residuals(content, rows):
    """By node and block, in hm3, for one scenario."""
    left, blocks = defaultdict(float), content.get("blocks", {"all": 1})
    junctions = {junction["name"] for junction in content.get("junctions", [])}

    def add(node, t, block, volume):
        if node != "sea" and t < len(rows):
            left[node, t, block if node in junctions else None] += volume

    def spread(node, t, volume):
        for block, share in blocks.items() if t < len(rows) else ():
            add(node, t, block, volume * exact_network.figure(share, t))

    for way in exact_network.all_waterways(content):
        column = f"{way['from']}.spill" if isinstance(way["name"], tuple) else f"{way['name']}.flow"
        for t, volume in enumerate(exact_network.under_way(content, way)):
            spread(way.get("to", "sea"), t, volume)
        for t, row in enumerate(rows):
            now, *later = exact_network.arrivals(content, t, way.get("delay", 0))
            for block, share in blocks.items():
                volume = (
                    row[f"{column}[{block}]"]
                    * exact_network.figure(share, t)
                    * exact_network.hours_of(content, t)
                    * 0.0036
                )
                add(way["from"], t, block, -volume)
                add(way.get("to", "sea"), t, block, now * volume)
                for k, part in enumerate(later, t + 1):
                    spread(way.get("to", "sea"), k, part * volume)
    for node in content.get("lakes", []) + content.get("junctions", []):
        name, before = node["name"], node.get("initial", 0)
        for t, row in enumerate(rows):
            spread(name, t, row[f"{name}.inflow"] * exact_network.hours_of(content, t) * 0.0036)
            for block, share in blocks.items():
                undelivered = row.get(f"{name}.undelivered[{block}]", row.get(f"{name}.undelivered", 0))
                hours = exact_network.figure(share, t) * exact_network.hours_of(content, t)
                add(name, t, block, (undelivered - row.get(f"{name}.withdrawal", 0)) * hours * 0.0036)
            add(name, t, next(iter(blocks)), before - (before := row.get(f"{name}.volume", 0)))
    return list(left.values())


def _power_residuals(content, row):
    for block in content.get("blocks", ["all"]):
        at = defaultdict(float, {key.removesuffix(f"[{block}]"): figure for key, figure in row.items()})
        left = {
            (name := bus["name"]): at[f"{name}.unserved"] - at[f"{name}.demand"] - at[f"{name}.surplus"]
            for bus in content["buses"]
        }
        for part in (part for key in ("waterways", "generators", "stores", "markets") for part in content.get(key, [])):
            if "bus" in part:
                left[part["bus"]] += at[f"{part['name']}.power"]
        for line in content.get("lines", []):
            for way, start, end in (("", line["from"], line["to"]), ("_back", line["to"], line["from"])):
                sent, loss = at[f"{line['name']}.sent{way}"], line.get("loss", 0)
                left[start] -= sent
                left[end] += sent - (at[f"{line['name']}.lost{way}"] if isinstance(loss, list) else loss * sent)
        yield from left.values()


@pytest.mark.parametrize("source", [*EVERY_CASE, *range(24)])
def test_simulated_water_and_power_balance_in_every_block(source):
    if isinstance(source, int):
        content = (random_network_with_rules if source % 2 else random_network)(source // 2)
    else:
        content = exact_network.load(EVERY_CASE[source])
    table = headrace.solve(network(content), "sddpc").simulate(20).trajectories()
    for _, scenario in table.groupby("scenario"):
        rows = scenario.to_dict("records")
        residuals = _water_residuals(content, rows) + [left for row in rows for left in _power_residuals(content, row)]
        assert np.abs(residuals).max() < 1e-7


def test_a_repeating_network_is_worth_its_geometric_sum():
    stages = [{"outcomes": [{"inflow": {"Upper": 30}}]}]
    ways = [{"name": "Canal", "from": "Upper", "to": "Intake", "delay": 150, "last_flow": 30}]
    ways.append({"name": "Station", "from": "Intake", "max_flow": 100, "power": 100, "bus": "Town"})
    lakes = [{"name": "Upper", "capacity": 50, "initial": 0}]
    model = network(
        plain(stages=stages, lakes=lakes, junctions=[{"name": "Intake"}], waterways=ways, repeat=True, discount=0.8)
    )
    assert headrace.solve(model, "sddpc").bound == pytest.approx(-50 * 50 * 100 / (1 - 0.8), rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_tree_valley_as_a_network_is_bounded_within_a_percent(seed):
    random, hours = np.random.default_rng(seed), 1 / 0.0036  # so that 1 m3/s is 1 hm3 in a stage
    yields, below = random.uniform(0.5, 2, 3).round(2).tolist(), ["c", "c", None]
    stages = [[(random.integers(0, 12, 3).tolist(), int(random.integers(10, 60))) for _ in range(3)] for _ in range(4)]
    shared = [{"name": name, "capacity": 12, "initial": 6, "final_value": 20} for name in "abc"]
    dams = [
        dam | {"downstream": end, "turbine": {"max": 9}, "gate": 60, "energy": energy}
        for dam, end, energy in zip(shared, below, yields)
    ]
    listed = [{"outcomes": [{"inflow": flows, "price": price} for flows, price in stage]} for stage in stages]
    exact = headrace.solve(build({"format": 2, "volume_step": 1, "dams": dams, "stages": listed}), "dp").bound
    content = {
        "hours": hours,
        "lakes": shared,
        "waterways": [
            {
                "name": f"plant {name}",
                "from": name,
                "to": end or "sea",
                "max_flow": 9,
                "power": 9 * energy / hours,
                "bus": "bus",
            }
            for name, end, energy in zip("abc", below, yields)
        ],
        "buses": [{"name": "bus"}],
        "markets": [{"name": "spot", "bus": "bus", "sell": 1}],
        "stages": [
            {"outcomes": [{"inflow": dict(zip("abc", flows)), "price": {"spot": price}} for flows, price in stage]}
            for stage in stages
        ],
    }
    assert exact * (1 - 1e-9) <= headrace.solve(network(content)).bound <= 1.01 * exact


def test_the_manuals_network_is_valid():
    page = (CASES.parents[2] / "docs" / "networks.md").read_text(encoding="utf-8")
    content = yaml.safe_load(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1])
    assert headrace.solve(network(content)).bound == pytest.approx(exact_network.optimum(content))
