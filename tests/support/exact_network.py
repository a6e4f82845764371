"""Networks as code: one stage's linear program, and the optimum of the whole scenario tree.

It checks nothing. Gain is maximised; water is in hm3 and m3/s, power in MW and MWh.
"""

import csv
from collections import defaultdict
from pathlib import Path

import numpy as np
import yaml
from scipy import optimize, sparse

HM3 = 0.0036  # in an hour, at 1 m3/s
INF = np.inf


class Stage:
    """Variables have bounds and a gain. A row sums to 0: ("was", state) is an incoming state, and 1 a constant."""

    def __init__(self):
        self.variables, self.rows, self.states = {}, defaultdict(lambda: defaultdict(float)), []

    def add(self, name, low=0.0, high=INF, gain=0.0, *terms, state=False):
        self.variables[name] = (low, high, gain)
        self.states += [name] * state
        for row, coefficient in terms:
            self.rows[row][name] += coefficient
        return name


def load(path):
    """Of records it reads only weekly flows with columns `year` and `week`, each year an outcome."""
    network = yaml.safe_load(Path(path).read_text())
    if "inflows" in network:
        rows, horizon = (
            list(csv.DictReader((Path(path).parent / network["inflows"]["file"]).open())),
            network["horizon"],
        )
        stages = [{"outcomes": []} for _ in range(52)]
        for row in rows:
            stages[int(row["week"]) - 1]["outcomes"].append(
                {"inflow": {k: float(x) for k, x in row.items() if k not in ("year", "week")}}
            )
        network |= {"stages": stages, "hours": 168, "repeat": horizon.get("repeat", False)}
    return network


def figure(value, t, block=None):
    """One number, a list with one a stage, or a mapping with either for each block."""
    value = value[block] if isinstance(value, dict) else value
    return value[t] if isinstance(value, list) else value


def steps(value, width):
    """Steps are `[[width, figure], ...]`; one number is a single step."""
    return value if isinstance(value, list) else [[width, value]]


def hours_of(network, t):
    count = len(network["stages"])
    return figure(network["hours"], t % count if network.get("repeat") else min(t, count - 1))


def discount_of(network, t):
    if "interest" not in network:
        return figure(network.get("discount", 1), t)
    return (1 + network["interest"]) ** (-hours_of(network, t) / 8766)


def arrivals(network, t, delay):
    """The shares of what leaves evenly during stage `t` that arrive in it, one stage later, and so on."""
    own, shares, start = hours_of(network, t), [], 0.0
    while start < own + delay - 1e-9:
        length = hours_of(network, t + len(shares))
        shares.append(max(0.0, min(start + length, own + delay) - max(start, delay)) / own)
        start += length
    return shares


def under_way(network, way):
    """The water that left before the first stage, by the stage in which it arrives."""
    left, volumes = way.get("delay", 0), []
    while left > 1e-9:
        length = min(left, hours_of(network, len(volumes)))
        left -= length
        volumes.append(way.get("last_flow", 0) * length * HM3)
    return volumes


def longest_wait(network, way):
    later = max(len(arrivals(network, t, way.get("delay", 0))) for t in range(len(network["stages"]))) - 1
    return max(later, len(under_way(network, way)))


def all_waterways(network):
    """The file's, and each node's spill."""
    ways = list(given := network.get("waterways", []))
    for node in network.get("lakes", []) + network.get("junctions", []):
        outlets = [way for way in given if way["from"] == node["name"] and figure(way.get("power", 0), 0) >= 0]
        ends = {way.get("to", "sea") for way in outlets}
        if "spill_to" not in node and len(ends) > 1:
            raise ValueError(f"{node['name']} needs spill_to")
        end = node.get("spill_to", next(iter(ends), "sea"))
        delay = node.get(
            "spill_delay", min((way.get("delay", 0) for way in outlets if way.get("to", "sea") == end), default=0)
        )
        ways.append(
            {
                "name": ("spill", node["name"]),
                "from": node["name"],
                "to": end,
                "delay": delay,
                "spill_cost": node.get("spill_cost", 0),
            }
        )
    return ways


def carried(network):
    """The parts whose last inflow is a state."""
    outcomes = [outcome for stage in network["stages"] for outcome in stage["outcomes"]]
    parts = [part for kind in ("lakes", "junctions", "stores") for part in network.get(kind, [])]
    return [part for part in parts if "carry" in part or any(part["name"] in o.get("carry", {}) for o in outcomes)]


def start(network):
    state = {
        ("stock", p["name"]): p.get("initial", 0)
        for kind in ("lakes", "stores")
        for p in network.get(kind, [])
        if p.get("capacity")
    }
    state |= {("inflow", p["name"]): p["last_inflow"] for p in carried(network)}
    for way in all_waterways(network):
        volumes = under_way(network, way)
        state |= {
            ("transit", way["name"], k): volumes[k] if k < len(volumes) else 0.0
            for k in range(longest_wait(network, way))
        }
    return state


def stage_program(network, t, outcome):
    lp, total = Stage(), figure(network["hours"], t)
    hours = {block: figure(share, t) * total for block, share in network.get("blocks", {"all": 1}).items()}
    junctions, last = (
        {j["name"] for j in network.get("junctions", [])},
        t == len(network["stages"]) - 1 and not network.get("repeat"),
    )
    parts, remembered = (lambda kind: network.get(kind, [])), {part["name"] for part in carried(network)}

    def own(part, field, default=0.0, block=None):
        return figure(outcome.get(field, {}).get(part["name"], part.get(field, default)), t, block)

    def water(name, block, share=1.0):
        """A flow's term in a node's balance: a junction's holds in each block, a lake's over the stage."""
        return (("water", name, block) if name in junctions else ("water", name)), share * hours[block] * HM3

    def take_inflow(part, terms):
        name, amount = part["name"], own(part, "inflow")
        if name in remembered:
            key = lp.add(("inflow", name), -INF, INF, 0.0, *terms, (("carry", name), -1), state=True)
            lp.rows["carry", name].update({("was", key): own(part, "carry"), 1: amount})
        for row, coefficient in terms if name not in remembered else ():
            lp.rows[row][1] += coefficient * amount

    def hold(part, row):
        if not part.get("capacity"):
            return
        name = part["name"]
        key = lp.add(("stock", name), own(part, "min_volume"), figure(part["capacity"], t), 0.0, (row, -1), state=True)
        lp.rows[row]["was", key] += 1
        if "guide" in part:
            lp.add(("below", name), 0, INF, -part["guide_penalty"], (("guide", name), 1))
            lp.add(("above", name), 0, INF, 0.0, (("guide", name), -1))
            lp.rows["guide", name].update({key: 1, 1: -own(part, "guide")})
        if last and "final_value" in part:
            for k, (width, value) in enumerate(worth := steps(part["final_value"], INF)):
                lp.add(
                    ("final", name, k),
                    0,
                    INF if k == len(worth) - 1 else width,
                    value * discount_of(network, t),
                    (("final", name), -1),
                )
            lp.rows["final", name][key] = 1

    for node in parts("lakes") + parts("junctions"):
        take_inflow(node, [water(node["name"], block) for block in hours])
        hold(node, ("water", node["name"]))

    for way in all_waterways(network):
        name, end, wait = way["name"], way.get("to", "sea"), longest_wait(network, way)
        shares = arrivals(network, t, way.get("delay", 0))
        for k in range(wait):
            key = lp.add(("transit", name, k), 0, INF, 0.0, (("transit", name, k), -1), state=True)
            if k:
                lp.rows["transit", name, k - 1]["was", key] += 1
            for row, volume in [water(end, block) for block in hours] if k == 0 else ():
                lp.rows[row]["was", key] += volume / (total * HM3)
        for block, length in hours.items():
            most = own(way, "max_flow", INF, block)
            terms = [water(way["from"], block, -1), water(end, block, shares[0])]
            terms += [(("transit", name, k), share * length * HM3) for k, share in enumerate(shares[1:])]
            key = lp.add(
                ("flow", name, block),
                0,
                most * own(way, "available", 1, block),
                -way.get("spill_cost", 0) * length * HM3,
                *terms,
            )
            if "power" in way:
                lp.rows["power", way["bus"], block][key] += way["power"] / way["max_flow"]
            if "curve" in way:
                points, online = np.array([[0, 0], *way["curve"]], float), own(way, "available", 1, block)
                lp.rows["curve", name, block][key] = 1
                for k, (width, rise) in enumerate(np.diff(points, axis=0)):
                    lp.add(
                        ("segment", name, block, k),
                        0,
                        width * online,
                        0.0,
                        (("curve", name, block), -1),
                        (("power", way["bus"], block), rise / width),
                    )
            if "min_flow" in way:
                lp.add(
                    ("short", name, block), 0, INF, -way["shortfall_penalty"] * length * HM3, (("duty", name, block), 1)
                )
                lp.add(("ample", name, block), 0, INF, 0.0, (("duty", name, block), -1))
                lp.rows["duty", name, block].update({key: 1, 1: -own(way, "min_flow", 0, block)})

    for store in parts("stores"):
        name, row = store["name"], ("energy", store["name"])
        take_inflow(store, [(row, total)])
        hold(store, row)
        lp.add(("spill", name), 0, INF, -store.get("spill_cost", 0), (row, -1))
        if "max_input" in store:
            lp.add(
                ("filled", name),
                0,
                store.get("cycles", max(1, total / 24)) * figure(store["capacity"], t),
                0.0,
                (("filled", name), -1),
            )
        for block, length in hours.items():
            bus, online = ("power", store["bus"], block), own(store, "available", 1, block)
            lp.add(
                ("output", name, block), 0, own(store, "max_output", 0, block) * online, 0.0, (row, -length), (bus, 1)
            )
            if "max_input" in store:
                kept = length * store.get("efficiency", 1)
                lp.add(
                    ("input", name, block),
                    0,
                    own(store, "max_input", 0, block) * online,
                    0.0,
                    (row, kept),
                    (("filled", name), kept),
                    (bus, -1),
                )

    for block, length in hours.items():
        for bus in parts("buses"):
            name, demand = bus["name"], own(bus, "demand", 0, block)
            row = "power", name, block
            lp.rows[row][1] -= demand
            lp.add(("surplus", name, block), 0, INF, -bus.get("surplus_cost", 0) * length, (row, -1))
            for k, (share, cost) in enumerate(steps(bus["unserved_cost"], 1) if "unserved_cost" in bus else ()):
                lp.add(("unserved", name, block, k), 0, share * max(demand, 0), -cost * length, (row, 1))
        for unit in parts("generators"):
            most = own(unit, "capacity", 0, block) * own(unit, "available", 1, block)
            least = min(most, own(unit, "min_output", 0, block))
            lp.add(
                ("output", unit["name"], block),
                least,
                most,
                -own(unit, "cost", 0, block) * length,
                (("power", unit["bus"], block), 1),
            )
        for line in parts("lines"):
            forth, online = own(line, "capacity", 0, block), own(line, "available", 1, block)
            for a, b, most in (
                (line["from"], line["to"], forth),
                (line["to"], line["from"], own(line, "back", forth, block)),
            ):
                terms = (("power", a, block), -1), (("power", b, block), 1 - line.get("loss", 0))
                lp.add(
                    ("line", line["name"], a, block), 0, most * online, -own(line, "cost", 0, block) * length, *terms
                )
        for market in parts("markets"):
            for side, sign in (("sell", 1), ("buy", -1)):
                limit = market.get(side, 0)
                for k, (most, factor) in enumerate(limit if isinstance(limit, list) else [[limit, 1]]):
                    price = own(market, "price", 0, block)
                    gain = sign * (price + (factor - 1) * abs(price)) * length
                    lp.add((side, market["name"], block, k), 0, most, gain, (("power", market["bus"], block), -sign))
    lp.rows.pop(("water", "sea"), None)
    return lp


def branches(network, t, regime):
    """Each outcome that can follow a regime, with its chance and the regime after it."""
    outcomes = network["stages"][t]["outcomes"]
    for outcome in outcomes:
        chance, after = outcome.get("probability", 1 / len(outcomes)), outcome.get("next", regime)
        chance = chance.get(regime, 0) if isinstance(chance, dict) else chance
        if chance > 0:
            yield outcome, chance, after.get(regime, regime) if isinstance(after, dict) else after


def optimum(network, program=stage_program):
    """The scenario tree as one linear program. The stages must not repeat."""
    bounds, equal, at_most = [], [], []
    weight, tail = (network["risk"]["weight"], network["risk"]["tail"]) if "risk" in network else (0.0, 1.0)

    def column(low=-INF, high=INF):
        bounds.append((low, high))
        return len(bounds) - 1

    def value(t, regime, before):
        """The column that holds the value from stage `t` on."""
        total, threshold = column(), column()
        mean = {total: -1.0, threshold: weight}
        for outcome, chance, after in branches(network, t, regime):
            lp, gain, excess = program(network, t, outcome), column(), column(0)
            at = {name: column(low, high) for name, (low, high, _) in lp.variables.items()}
            at |= {("was", name): before[name] for name in lp.states} | {1: one}
            equal.extend({at[name]: c for name, c in row.items()} for row in lp.rows.values())
            earned = {at[name]: g for name, (_, _, g) in lp.variables.items()} | {gain: -1.0}
            if t + 1 < len(network["stages"]):
                earned[value(t + 1, after, at)] = discount_of(network, t)
            equal.append(earned)
            at_most.append({threshold: 1.0, gain: -1.0, excess: -1.0})
            mean |= {gain: (1 - weight) * chance, excess: -weight * chance / tail}
        equal.append(mean)
        return total

    one, first = column(1, 1), network.get("initial_regime", network.get("regimes", [None])[0])
    root = value(0, first, {name: column(x, x) for name, x in start(network).items()})

    def matrix(rows):
        entries = [(r, c, x) for r, row in enumerate(rows) for c, x in row.items()]
        r, c, x = zip(*entries)
        return sparse.coo_array((x, (r, c)), (len(rows), len(bounds))), np.zeros(len(rows))

    found = optimize.linprog(-1.0 * (np.arange(len(bounds)) == root), *matrix(at_most), *matrix(equal), bounds)
    if not found.success:
        raise ValueError(found.message)
    return -found.fun
