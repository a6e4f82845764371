"""Run novomodelo 0.23.2 on a network that it can express: the bundled brazil, a nation, or grid_*.yaml here.

    peer/bin/python novomodelo_network.py grid_12.yaml --iterations 200

It prints what novomodelo_run.py does. Each lake must have one plant.
A store becomes a lake that gives 1 MW for each m3/s. Discounts are folded into the generators' costs.
"""

import argparse
import datetime as dt
import json
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from novomodelo_run import SINCE, UNUSED_PENALTIES, run_case, write_config, write_document, write_table

HOURS, HM3 = 720.0, 0.0036


def write_case(folder: Path, network: Any) -> float:
    """Returns what the peer's costs must be divided by."""
    document, table = partial(write_document, folder), partial(write_table, folder)
    count, blocks, stretch = len(network["stages"]), network.get("blocks", {"all": 1}), HOURS / network["hours"]
    bus = {b["name"]: i for i, b in enumerate(network["buses"])}

    def by_block(figure: Any) -> list[Any]:
        return [np.broadcast_to(figure[block] if isinstance(figure, dict) else figure, count) for block in blocks]

    demand = np.array([by_block(b.get("demand", 0)) for b in network["buses"]], float)
    mean = np.einsum("ibt,b->it", demand, list(blocks.values()))
    hydros = [
        s | {"volume": HM3 * stretch, "flow": s["max_output"], "power": s["max_output"]}
        for s in network.get("stores", [])
    ]
    for lake in network.get("lakes", []):
        (plant,) = [way for way in network["waterways"] if way["from"] == lake["name"]]
        hydros.append(plant | lake | {"volume": stretch, "flow": plant["max_flow"]})
    hydro = {h["name"]: i for i, h in enumerate(hydros)}
    units = [
        (bus[g["bus"]], g["cost"], g.get("min_output", 0), np.full(count, float(g["capacity"])))
        for g in network["generators"]
    ]
    for b in network["buses"]:
        tiers = b.get("unserved_cost", [])
        units += [
            (bus[b["name"]], cost, 0, share * demand[bus[b["name"]]].max(0))
            for share, cost in (tiers if isinstance(tiers, list) else [[1, tiers]])
        ]
    days = [str(dt.date(2025, 1, 1) + dt.timedelta(30 * t)) for t in range(count + 1)]
    document(
        "stages.json",
        policy_graph={"type": "finite_horizon", "annual_discount_rate": 0.0},
        stages=[
            {
                "id": t,
                "start_date": days[t],
                "end_date": days[t + 1],
                "num_openings": len(stage["outcomes"]),
                "blocks": [
                    {"id": k, "name": name, "hours": share * HOURS} for k, (name, share) in enumerate(blocks.items())
                ],
            }
            for t, stage in enumerate(network["stages"])
        ],
    )
    document(
        "initial_conditions.json",
        filling_storage=[],
        storage=[{"hydro_id": i, "value_hm3": h["initial"] * h["volume"]} for i, h in enumerate(hydros)],
    )
    document(
        "penalties.json",
        bus={"deficit_segments": [{"depth_mw": None, "cost": 2e4}], "excess_cost": 1e3},
        line={"exchange_cost": 1e-6},
        non_controllable_source={"curtailment_cost": 1e-6},
        hydro={
            "spillage_cost": hydros[0].get("spill_cost", 1e-6),
            "turbined_cost": 1e-9,
            "diversion_cost": 1e-6,
            **{f"{name}_cost": 1e5 for name in UNUSED_PENALTIES},
        },
    )
    document("system/buses.json", buses=[{"id": i, "name": name, **SINCE} for name, i in bus.items()])
    document(
        "system/lines.json",
        lines=[
            {
                "id": k,
                "name": line["name"],
                "source_bus_id": bus[line["from"]],
                "target_bus_id": bus[line["to"]],
                "exchange_cost": line.get("cost", 1e-6),
                "capacity": {"direct_mw": line["capacity"], "reverse_mw": line.get("back", line["capacity"])},
                **SINCE,
            }
            for k, line in enumerate(network["lines"])
        ],
    )
    document(
        "system/thermals.json",
        thermals=[
            {
                "id": k,
                "name": f"g{k}",
                "bus_id": i,
                "cost_per_mwh": cost,
                "generation": {"min_mw": least, "max_mw": most.max()},
                **SINCE,
            }
            for k, (i, cost, least, most) in enumerate(units)
        ],
    )
    unit, stage = np.indices((len(units), count), "int32")
    table(
        "constraints/thermal_bounds.parquet",
        thermal_id=unit,
        stage_id=stage,
        max_generation_mw=[u[3] for u in units],
        cost_per_mwh=np.array([u[1] for u in units], float)[:, None] * float(network.get("discount", 1)) ** stage,
    )
    limits = [
        {
            "min_turbined_m3s": 0.0,
            "max_turbined_m3s": h["flow"],
            "min_generation_mw": 0.0,
            "max_generation_mw": h["power"],
        }
        for h in hydros
    ]
    document(
        "system/hydros.json",
        hydros=[
            {
                "id": i,
                "name": h["name"],
                "downstream_id": hydro.get(h.get("to")),
                "outflow": {"min_outflow_m3s": 0.0},
                **SINCE,
                "reservoir": {"min_storage_hm3": 0.0, "max_storage_hm3": h["capacity"] * h["volume"]},
                "generation": {"model": "constant_productivity", **limits[i]},
                "unit_groups": [{"id": 0, "name": "g", "bus_id": bus[h["bus"]], **limits[i]}],
            }
            for i, h in enumerate(hydros)
        ],
    )
    document(
        "system/hydro_production_models.json",
        production_models=[
            {
                "hydro_id": i,
                "selection_mode": "stage_ranges",
                "stage_ranges": [
                    {
                        "start_stage_id": 0,
                        "end_stage_id": None,
                        "model": "constant_productivity",
                        "productivity_mw_per_m3s": h["power"] / h["flow"],
                    }
                ],
            }
            for i, h in enumerate(hydros)
        ],
    )
    at, stage = np.indices(mean.shape, "int32")
    table("scenarios/load_seasonal_stats.parquet", bus_id=at, stage_id=stage, mean_mw=mean, std_mw=0 * mean)
    if len(blocks) > 1:
        document(
            "scenarios/load_factors.json",
            load_factors=[
                {
                    "bus_id": i,
                    "stage_id": t,
                    "block_factors": [{"block_id": k, "factor": x / mean[i, t]} for k, x in enumerate(demand[i, :, t])],
                }
                for i, t in np.argwhere(mean).tolist()
            ],
        )
    flows = [
        np.array([[o["inflow"][name] for name in hydro] for o in stage["outcomes"]], float)
        for stage in network["stages"]
    ]
    means, spreads = np.array([f.mean(0) for f in flows]), np.array([np.maximum(f.std(0), 1.0) for f in flows])
    stage, at = np.indices(means.shape, "int32")
    table("scenarios/inflow_seasonal_stats.parquet", hydro_id=at, stage_id=stage, mean_m3s=means, std_m3s=spreads)
    stages, outcomes, sites, values = zip(
        *[(t, o, i, x) for t, f in enumerate(flows) for (o, i), x in np.ndenumerate((f - means[t]) / spreads[t])]
    )
    table(
        "scenarios/noise_openings.parquet",
        stage_id=np.array(stages, "int32"),
        opening_index=np.array(outcomes, "uint32"),
        entity_index=np.array(sites, "uint32"),
        value=values,
    )
    return float(stretch)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("network", type=Path)
    parser.add_argument("--iterations", type=int, default=200)
    parser.add_argument("--scenarios", type=int, default=0)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        stretch = write_case(Path(name), yaml.safe_load(args.network.read_text()))
        write_config(Path(name), args.iterations, "level1", args.scenarios)
        print(json.dumps(run_case(Path(name), 1, stretch=stretch)))


if __name__ == "__main__":
    main()
