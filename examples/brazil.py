"""Brazil's four regions as a declared problem. `headrace problem=examples/brazil.py:brazil` gives 782,309.06."""

from importlib import resources

import yaml

import headrace

DATA = yaml.load(resources.files("headrace_conf").joinpath("networks/brazil.yaml").read_bytes(), yaml.CSafeLoader)


@headrace.problem(stages=3, sense="min", discount=0.9906)  # up to 120 stages
def brazil(s: headrace.StageBuilder) -> None:
    supply = {bus["name"]: -s.control(f"surplus {bus['name']}", 0) for bus in DATA["buses"]}
    s.objective(-1000 * sum(supply.values()))
    inflow = s.random("inflow", [outcome["inflow"] for outcome in DATA["stages"][s.t]["outcomes"]])
    for store in DATA["stores"]:
        energy = s.state(name := store["name"], 0, store["capacity"], initial=store["initial"])
        hydro, spill = s.control(f"hydro {name}", 0, store["max_output"]), s.control(f"spill {name}", 0)
        s.require(energy.after == energy.before + inflow[name] - hydro - spill)
        s.objective(store["spill_cost"] * spill)
        supply[store["bus"]] += hydro
    for plant in DATA["generators"]:
        output = s.control(plant["name"], plant["min_output"], plant["capacity"])
        s.objective(plant["cost"] * output)
        supply[plant["bus"]] += output
    for line in DATA["lines"]:
        for start, end, most in ((line["from"], line["to"], "capacity"), (line["to"], line["from"], "back")):
            sent = s.control(f"{start} to {end}", 0, line[most])
            s.objective(line["cost"] * sent)
            supply[start], supply[end] = supply[start] - sent, supply[end] + sent
    for bus in DATA["buses"]:
        name, demand = bus["name"], bus["demand"][s.t] if "demand" in bus else 0
        short = {c: s.control(f"short {name} at {c}", 0, share * demand) for share, c in bus.get("unserved_cost", ())}
        s.objective(sum(cost * amount for cost, amount in short.items()))
        s.require(supply[name] + sum(short.values()) == demand, f"price {name}")
