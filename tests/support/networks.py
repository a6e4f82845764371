"""Small networks for tests: random ones with every feature, and a plain one to vary."""

import copy
import tempfile
from pathlib import Path

import numpy as np
import yaml

import headrace

CASES = Path(__file__).parents[1] / "cases" / "networks"
RULES = CASES.with_name("rules")
PLAIN = {
    "hours": 100,
    "lakes": [{"name": "Upper", "capacity": 100, "initial": 18, "final_value": 10_000}],
    "waterways": [{"name": "Station", "from": "Upper", "max_flow": 100, "power": 100, "bus": "Town"}],
    "buses": [{"name": "Town", "demand": 80, "unserved_cost": 1000}],
    "generators": [{"name": "Gas", "bus": "Town", "capacity": 60, "cost": 50}],
    "stages": [{"outcomes": [{"inflow": {"Upper": 0}}, {"inflow": {"Upper": 40}}]}] * 2,
}


def plain(**changes):
    return copy.deepcopy({key: value for key, value in (PLAIN | changes).items() if value is not None})


def write(content, folder=Path()):
    path = Path(folder) / "network.yaml"
    text = yaml.dump(
        {"format": 3, "model": "network"} | content, Dumper=_Unaliased, sort_keys=False, default_flow_style=None
    )
    path.write_text(text, encoding="utf-8")
    return path


class _Unaliased(yaml.SafeDumper):
    def ignore_aliases(self, data):
        return True


def network(content, **settings):
    with tempfile.TemporaryDirectory() as folder:
        return headrace.load(write(content, folder), **settings)


def random_network(seed):
    random = np.random.default_rng(seed)
    count, blocks = int(random.integers(1, 4)), ["peak", "night", "rest"][: random.integers(1, 4)]

    def some(chance=0.4):
        return random.random() < chance

    def one(low, high):
        return round(float(random.uniform(low, high)), 2)

    def staged(low, high):
        return [one(low, high) for _ in range(count)] if some() else one(low, high)

    def blocked(low, high):
        return {block: staged(low, high) for block in blocks} if some() else staged(low, high)

    def maybe(**fields):
        return fields if some() else {}

    def held(size, worth):
        steps = [[one(0, size), one(worth, 2 * worth)], [one(0, size), one(-worth, worth)]]
        return (
            {"capacity": staged(size, 2 * size), "initial": one(0.2 * size, size)}
            | maybe(min_volume=one(0, 0.2 * size))
            | maybe(guide=staged(0, size), guide_penalty=one(0, 3 * worth))
            | maybe(final_value=steps if some() else one(0, worth))
        )

    buses, nodes = (
        [f"bus {k}" for k in range(random.integers(1, 4))],
        [f"node {k}" for k in range(random.integers(1, 5))],
    )
    found = {key: [] for key in ("lakes", "junctions", "waterways", "lines", "generators", "stores", "markets")}

    def bus():
        return str(random.choice(buses))

    for k, name in enumerate(nodes):
        below, is_lake = [*nodes[k + 1 :], "sea"], some(0.6)
        ends = [str(random.choice(below)) for _ in range(random.integers(0, 3))]
        node = (
            {"name": name}
            | (held(40, 9000) if is_lake else {})
            | maybe(inflow=staged(0, 40))
            | maybe(spill_cost=one(0, 900))
        )
        if len(set(ends)) > 1 or some(0.2):
            node |= {"spill_to": str(random.choice(below))} | maybe(spill_delay=one(0, 150))
        found["lakes" if is_lake else "junctions"].append(node)
        for end in ends:
            way = {"name": f"way {len(found['waterways'])}", "from": name, "to": end}
            way |= maybe(delay=one(0, 300), last_flow=one(0, 50)) | maybe(
                min_flow=blocked(0, 60), shortfall_penalty=one(0, 4e4)
            )
            if some(0.8):
                way |= {"max_flow": one(40, 120)} | maybe(available=blocked(0, 1))
                curve = [[one(30, 50), one(35, 40)], [one(90, 130), one(41, 60)]]
                way |= ({"curve": curve} if some() else {"power": one(10, 50)}) | {"bus": bus()} if some(0.8) else {}
            found["waterways"].append(way)
        if some(0.25):
            pump = {
                "from": str(random.choice(below)),
                "to": name,
                "max_flow": one(5, 10),
                "power": -one(55, 70),
                "bus": bus(),
            }
            found["waterways"].append({"name": f"pump {k}"} | pump | maybe(delay=one(0, 100)))
    for k, name in enumerate(buses):
        unit = {"name": f"unit {k}", "bus": name, "capacity": blocked(0, 150), "cost": blocked(-10, 150)}
        found["generators"].append(unit | maybe(min_output=blocked(0, 60)) | maybe(available=blocked(0, 1)))
        if k and some(0.8):
            line = {"name": f"line {k}", "from": name, "to": buses[k - 1], "capacity": blocked(0, 80)}
            found["lines"].append(
                line | maybe(back=blocked(0, 80)) | maybe(loss=one(0, 0.2)) | maybe(cost=blocked(0, 9))
            )
    if some():
        store = (
            {"name": "store", "bus": bus(), "max_output": blocked(0, 60)} | held(3000, 60) | maybe(inflow=staged(0, 20))
        )
        found["stores"].append(store | maybe(max_input=blocked(0, 60), efficiency=one(0.5, 1), cycles=one(0, 2)))
    if some():
        sides = {"sell": [[one(0, 50), 1], [one(0, 50), one(-0.5, 1)]] if some() else one(0, 80)}
        found["markets"].append(
            {"name": "spot", "bus": bus(), "price": blocked(-20, 150)} | sides | maybe(buy=[[30, 1.1], [30, 2]])
        )
    carried = [part for key in ("lakes", "junctions", "stores") for part in found[key] if some(0.2)]
    for part in carried:
        part |= {"carry": staged(0, 0.9), "last_inflow": one(0, 50)}
    has_regimes, stages = some(0.3), []
    for _ in range(count):
        outcomes = [
            {"inflow": {name: one(0, 90) for name in nodes if some(0.7)}}
            | maybe(carry={part["name"]: one(0, 1.2) for part in carried})
            | maybe(demand={bus(): blocked(-20, 200)})
            | maybe(cost={"unit 0": one(0, 200)}, available={"unit 0": one(0, 1)})
            | maybe(price={market["name"]: one(-20, 200) for market in found["markets"]})
            for _ in range(random.integers(1, 4))
        ]
        chances = random.dirichlet(np.ones(len(outcomes)), 2).T.tolist()
        for outcome, (dry, wet) in zip(outcomes, chances if has_regimes else ()):
            outcome |= {"probability": {"dry": dry, "wet": wet}} | maybe(next="wet") | maybe(next={"wet": "dry"})
        stages.append({"outcomes": outcomes})
    shares = random.dirichlet(3 * np.ones(len(blocks)), count).T.tolist()
    found["buses"] = [
        {
            "name": name,
            "demand": blocked(0, 200),
            "unserved_cost": [[0.1, 300], [0.9, 900]] if some() else one(200, 900),
        }
        | {"surplus_cost": 0}
        | maybe(surplus_cost=one(0, 50))
        for name in buses
    ]
    timing = {"hours": staged(60, 200), "blocks": dict(zip(blocks, shares)), "stages": stages}
    timing |= maybe(interest=one(0, 0.9)) or maybe(discount=staged(0.7, 1))
    timing |= {"regimes": ["dry", "wet"], "initial_regime": "wet"} if has_regimes else {}
    return found | timing | ({"risk": {"weight": one(0.1, 0.9), "tail": one(0.1, 0.6)}} if some(0.2) else {})


class Draws:
    """Figures in each of the forms that a network's fields take."""

    def __init__(self, seed, content):
        self.random = np.random.default_rng([seed, 4])
        self.count, self.blocks = len(content["stages"]), list(content["blocks"])

    def some(self, chance=0.4):
        return self.random.random() < chance

    def one(self, low, high):
        return round(float(self.random.uniform(low, high)), 2)

    def staged(self, low, high):
        return [self.one(low, high) for _ in range(self.count)] if self.some() else self.one(low, high)

    def blocked(self, low, high):
        return {block: self.staged(low, high) for block in self.blocks} if self.some() else self.staged(low, high)

    def maybe(self, **fields):
        return fields if self.some() else {}


def _add_river_rules(content, draws):
    outcomes = [outcome for stage in content["stages"] for outcome in stage["outcomes"]]
    for node in content["lakes"] + content["junctions"]:
        node |= draws.maybe(min_outflow=draws.blocked(0, 90), outflow_penalty=draws.staged(0, 5e4))
        node |= draws.maybe(max_spill=draws.staged(0, 20), spill_penalty=draws.staged(0, 3e4))
        if draws.some():
            node |= {"withdrawal_penalty": draws.staged(0, 9e4)} | draws.maybe(withdrawal=draws.staged(0, 50))
            for outcome in outcomes:
                outcome["inflow"] |= draws.maybe(**{node["name"]: draws.one(-60, 0)})
        if "capacity" in node:
            line = [draws.staged(-5, 20), draws.staged(0, 0.3)]
            node |= draws.maybe(net_evaporation=line, evaporation_penalty=draws.one(0, 9e4))
        if "guide" in node and draws.some(0.7):
            node["guide_penalty"] = [[draws.one(0, 9), draws.one(0, 9e3)], [draws.one(0, 9), draws.one(9e3, 6e4)]]


def _add_plant_rules(content, draws):
    for way in content["waterways"]:
        way |= draws.maybe(flow_cost=draws.staged(0, 2000))
        if "bus" in way and draws.some():
            way["cost"] = draws.blocked(-5, 60)
            content["stages"][0]["outcomes"][0].setdefault("cost", {}).update(draws.maybe(**{way["name"]: 33}))
        if way.get("power", 0) > 0:
            way |= draws.maybe(max_flow=draws.staged(40, 120)) | draws.maybe(power=draws.staged(10, 50))
            stores = any(lake["name"] == way["from"] for lake in content["lakes"])
            planes = [
                [0, draws.staged(0.2, 0.6), 0],
                [draws.one(0, 5), draws.one(0, 0.3), draws.staged(0, 0.2 * stores)],
            ]
            flooded = [*planes, [draws.one(0, 9), draws.one(0.1, 0.4), 0, draws.staged(-0.5, -0.1)]]
            way |= draws.maybe(planes=planes) | draws.maybe(planes=flooded, plane_penalty=draws.one(0, 2000))


def _add_line_rules(content, draws):
    buses = [bus["name"] for bus in content["buses"]]
    for k in range(draws.random.integers(0, 4) * (len(buses) > 1)):
        start, end = draws.random.choice(buses, 2, replace=False).tolist()
        content["lines"].append({"name": f"loop {k}", "from": start, "to": end, "capacity": draws.blocked(0, 40)})
    for line in content["lines"]:
        line |= {"reactance": draws.one(0.01, 0.5)} if draws.some(0.8) else {}
        line |= draws.maybe(loss=[[draws.one(0, 20), draws.one(0, 0.1)], [draws.one(0, 20), draws.one(0.1, 0.4)]])
        if draws.some(0.3):
            outcome = content["stages"][-1]["outcomes"][0]
            outcome["available"] = outcome.get("available", {}) | {line["name"]: 0}


def _add_constraints(content, draws):
    volumes = [f"{part['name']}.volume" for part in content["lakes"]]
    columns = [*volumes, *(f"{node['name']}.spill" for node in content["lakes"] + content["junctions"])]
    columns += [f"{way['name']}.flow" for way in content["waterways"]]
    columns += [f"{line['name']}.{what}" for line in content["lines"] for what in ("sent", "sent_back")]
    columns += [
        f"{p['name']}.power" for key in ("waterways", "generators", "stores") for p in content[key] if "bus" in p
    ]
    content["constraints"] = []
    for k in range(draws.random.integers(0, 4)):
        chosen = draws.random.choice(volumes if volumes and draws.some(0.3) else columns, 3).tolist()
        limit = draws.staged if set(chosen) <= set(volumes) else draws.blocked
        sides = draws.maybe(at_least=limit(-20, 40)) | draws.maybe(at_most=limit(40, 60))
        rule = {"name": f"rule {k}", "terms": {column: draws.staged(-1, 2) for column in chosen}}
        sides = sides or {"at_most": [draws.one(0, 30) if draws.some() else None for _ in range(draws.count)]}
        content["constraints"].append(rule | sides | {"penalty": draws.one(0, 400)})


def random_network_with_rules(seed):
    content = random_network(seed)
    draws = Draws(seed, content)
    _add_river_rules(content, draws)
    _add_plant_rules(content, draws)
    _add_line_rules(content, draws)
    _add_constraints(content, draws)
    return content
