"""The rules of real plants, rivers and lines as code, on top of `exact_network`.

It checks nothing, and reads neither `head`, lags nor records. Every bus must give its `surplus_cost`.
"""

import numpy as np

import exact_network
from exact_network import HM3, INF, figure, steps

NEW_MEANINGS = {"lakes": ("guide",), "lines": ("loss",)}


def _without_rules(network, t, outcome):
    """The network and the outcome without what is added below. A negative inflow is returned apart, by node."""
    plain, owed, inflows = dict(network), {}, dict(outcome.get("inflow", {}))
    for kind, fields in NEW_MEANINGS.items():
        plain[kind] = [{k: v for k, v in part.items() if k not in fields} for part in network.get(kind, [])]
    plain["waterways"] = []
    for way in network.get("waterways", []):
        limits = {k: figure(way[k], t) for k in ("max_flow", "power") if k in way}
        plain["waterways"].append(way | limits | ({"power": 0.0} if "planes" in way else {}))
    for node in network.get("lakes", []) + network.get("junctions", []):
        inflow = figure(inflows.get(node["name"], node.get("inflow", 0)), t)
        if inflow < 0:
            owed[node["name"]], inflows[node["name"]] = -inflow, 0.0
    return plain, outcome | {"inflow": inflows}, owed


class _Rules:
    def __init__(self, network, t, outcome):
        plain, drawn, self.owed = _without_rules(network, t, outcome)
        self.network, self.t, self.outcome = network, t, outcome
        self.lp, total = exact_network.stage_program(plain, t, drawn), figure(network["hours"], t)
        self.hours = {block: figure(share, t) * total for block, share in network.get("blocks", {"all": 1}).items()}
        kinds = ("lakes", "waterways", "lines", "generators", "stores")
        self.parts = {part["name"]: part for kind in kinds for part in network.get(kind, [])}

    def given(self, part, field, block, default=0.0):
        return figure(self.outcome.get(field, {}).get(part["name"], part.get(field, default)), self.t, block)

    def at_least(self, name, terms, side, penalty=None):
        """Soft where there is a penalty, which may be steps of which the last goes on."""
        lp, row, tiers = self.lp, ("at least", name), [] if penalty is None else steps(penalty, INF)
        for key, coefficient in terms:
            lp.rows[row][key] += coefficient
        lp.rows[row][1] -= side
        lp.add(("over", name), 0, INF, 0.0, (row, -1))
        for k, (width, cost) in enumerate(tiers):
            lp.add(("under", name, k), 0, INF if k == len(tiers) - 1 else width, -cost, (row, 1))

    def charge(self, key, cost):
        low, high, gain = self.lp.variables[key]
        self.lp.variables[key] = (low, high, gain - cost)

    def terms_of(self, column, block):
        """A column of the trajectories, such as `Station.power`, as variables and coefficients."""
        name, quantity = column.rsplit(".", 1)
        part = self.parts.get(name, {})
        if quantity == "volume":
            return [(("stock", name), 1.0)]
        if quantity in ("flow", "spill"):
            return [(("flow", name if quantity == "flow" else ("spill", name), block), 1.0)]
        if quantity in ("sent", "sent_back"):
            return [(("line", name, part["from" if quantity == "sent" else "to"], block), 1.0)]
        return [(key, c) for key, c in self.lp.rows["power", part["bus"], block].items() if key != 1 and key[1] == name]

    def waterway(self, way, block):
        name, length = way["name"], self.hours[block]
        if "planes" in way:
            most = figure(way["power"], self.t) * self.given(way, "available", block, 1)
            power = self.lp.add(("power", name, block), 0, most, 0.0, (("power", way["bus"], block), 1))
            lake = "stock", way["from"]
            for k, plane in enumerate(way["planes"]):
                constant, by_flow, by_volume, *by_spill = (figure(factor, self.t) for factor in plane)
                volumes = [(lake, by_volume / 2), (("was", lake), by_volume / 2)] if by_volume else []
                spills = [(("flow", ("spill", way["from"]), block), by_spill[0])] if any(by_spill) else []
                terms = [(("flow", name, block), by_flow), *volumes, *spills, (power, -1)]
                self.at_least((name, block, k), terms, -constant, way["plane_penalty"] * length if spills else None)
        for key, coefficient in self.terms_of(f"{name}.power", block) if "cost" in way else ():
            self.charge(key, self.given(way, "cost", block) * abs(coefficient) * length)
        self.charge(("flow", name, block), self.given(way, "flow_cost", block) * length * HM3)

    def node(self, node, block):
        name, volume, t = node["name"], self.hours[block] * HM3, self.t
        spill = ("flow", ("spill", name), block)
        if "min_outflow" in node:
            ways = [way for way in self.network.get("waterways", []) if way["from"] == name]
            outlets = [("flow", way["name"], block) for way in ways if figure(way.get("power", 0), t) >= 0]
            terms, least = [(key, volume) for key in (spill, *outlets)], self.given(node, "min_outflow", block)
            self.at_least(("outflow", name, block), terms, volume * least, figure(node["outflow_penalty"], t))
        if "max_spill" in node:
            side, penalty = -volume * figure(node["max_spill"], t), figure(node["spill_penalty"], t)
            self.at_least(("spillway", name, block), [(spill, -volume)], side, penalty)
        if wanted := figure(node.get("withdrawal", 0), t) + self.owed.get(name, 0):
            row = ("water", name) if name in self.parts else ("water", name, block)
            self.lp.rows[row][1] -= wanted * volume
            penalty = figure(node["withdrawal_penalty"], t)
            self.lp.add(("undelivered", name, block), 0, wanted * volume, -penalty, (row, 1))

    def evaporation(self, lake):
        name, volume = lake["name"], sum(self.hours.values()) * HM3
        constant, by_volume = (figure(factor, self.t) for factor in lake["net_evaporation"])
        row = self.lp.rows["water", name]
        for key, factor in ((1, constant), (("stock", name), by_volume / 2), (("was", ("stock", name)), by_volume / 2)):
            row[key] -= factor * volume
        most = max(0, constant + by_volume * np.max(lake["capacity"]))
        self.lp.add(("dry", name), 0, most * volume, -lake["evaporation_penalty"], (("water", name), 1))

    def line(self, line, block):
        lp, name, a, b = self.lp, line["name"], line["from"], line["to"]
        losses = steps(line.get("loss", 0), INF)
        for start, end in ((a, b), (b, a)):
            lp.rows["loss", name, start, block]["line", name, start, block] = -1
            for k, (width, share) in enumerate(losses):
                terms = (("loss", name, start, block), 1), (("power", end, block), -share)
                lp.add(("lossy", name, start, block, k), 0, INF if k == len(losses) - 1 else width, 0.0, *terms)
        if "reactance" in line and self.given(line, "available", block, 1) > 0:
            for bus, sign in ((a, 1), (b, -1)):
                lp.variables["angle", bus, block] = (-INF, INF, 0.0)
                terms = {("angle", bus, block): -sign, ("line", name, bus, block): sign * line["reactance"]}
                lp.rows["angles", name, block].update(terms)

    def constraint(self, rule):
        is_by_block = not all(column.endswith(".volume") for column in rule["terms"])
        for block, length in self.hours.items() if is_by_block else [(None, 1.0)]:
            terms = [
                (key, c * figure(factor, self.t))
                for column, factor in rule["terms"].items()
                for key, c in self.terms_of(column, block)
            ]
            for side, sign in (("at_least", 1), ("at_most", -1)):
                if (limit := figure(rule.get(side), self.t, block)) is not None:
                    signed = [(key, sign * c) for key, c in terms]
                    self.at_least((rule["name"], side, block), signed, sign * limit, rule["penalty"] * length)


def stage_program(network, t, outcome):
    rules = _Rules(network, t, outcome)
    kinds = {"waterways": rules.waterway, "lakes": rules.node, "junctions": rules.node, "lines": rules.line}
    for block in rules.hours:
        for kind, declare in kinds.items():
            for part in network.get(kind, []):
                declare(part, block)
    for lake in (lake for lake in network.get("lakes", []) if "guide" in lake):
        terms = [(("stock", lake["name"]), 1)]
        rules.at_least(("guide", lake["name"]), terms, figure(lake["guide"], t), lake["guide_penalty"])
    for lake in (lake for lake in network.get("lakes", []) if "net_evaporation" in lake):
        rules.evaporation(lake)
    for rule in network.get("constraints", []):
        rules.constraint(rule)
    return rules.lp


def optimum(network):
    return exact_network.optimum(network, stage_program)
