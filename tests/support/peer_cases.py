"""Small cases of novomodelo: a plain one, a change for each of its features, and mixtures of those.

Run with a Python that has novomodelo-python 0.23.2, NumPy and pyarrow, this solves them and rewrites `ANSWERS`.
"""

import json
import tempfile
from datetime import date
from itertools import product
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

ANSWERS = Path(__file__).parents[1] / "cases" / "novomodelo.json"
SINCE = {"operational_start_date": "2000-01-01"}
STAGES, MIXTURES = range(4), 20
UPPER, MIDDLE, LOWER = 3, 5, 4  # the hydros' ids
FEATURES = {}


def entity(number, name, **fields):
    return {"id": number, "name": name, **SINCE, **fields}


def turbines(flow, power, least_flow=0, least_power=0):
    flows = {"min_turbined_m3s": least_flow, "max_turbined_m3s": flow}
    return flows | {"min_generation_mw": least_power, "max_generation_mw": power}


def hydro(number, name, below, low, high, flow, power):
    return entity(
        number,
        name,
        downstream_id=below,
        reservoir={"min_storage_hm3": low, "max_storage_hm3": high},
        outflow={"min_outflow_m3s": 0},
        generation={"model": "constant_productivity", **turbines(flow, power)},
        unit_groups=[{"id": 0, "name": "All", "bus_id": 0, **turbines(flow, power)}],
    )


def thermal(number, name, bus, cost, most):
    return entity(number, name, bus_id=bus, cost_per_mwh=cost, generation={"min_mw": 0, "max_mw": most})


def month(t):
    return date(2024 + t // 12, t % 12 + 1, 1)


def window(t, flow):
    return {"start_date": str(month(t)), "end_date": str(month(t + 1)), "value_m3s": flow}


def stage(t):
    hours = 24 * (month(t + 1) - month(t)).days
    blocks = [{"id": 0, "name": "peak", "hours": 200}, {"id": 1, "name": "night", "hours": hours - 200}]
    dates = {"start_date": str(month(t)), "end_date": str(month(t + 1))}
    return {"id": t, **dates, "season_id": t % 12, "blocks": blocks, "num_openings": 2}


def factors(key, number, peak, night):
    by_block = [{"block_id": 0, "factor": peak}, {"block_id": 1, "factor": night}]
    return [{key: number, "stage_id": t, "block_factors": by_block} for t in STAGES]


class Case:
    """Upper, Middle and Lower lie on one river, and Middle stores nothing. They feed South, with a line to North."""

    def __init__(self, *features):
        self.hydros = {
            UPPER: hydro(UPPER, "Upper", MIDDLE, 50, 400, 90, 85),
            MIDDLE: hydro(MIDDLE, "Middle", LOWER, 20, 20, 80, 40),
            LOWER: hydro(LOWER, "Lower", None, 10, 120, 130, 70),
        }
        self.starts = {k: {"hydro_id": k, "storage_hm3": hm3} for k, hm3 in ((UPPER, 220), (MIDDLE, 20), (LOWER, 60))}
        self.production = {
            k: [{"model": "constant_productivity", "productivity_mw_per_m3s": rate}]
            for k, rate in ((UPPER, 1.0), (MIDDLE, 0.4), (LOWER, 0.6))
        }
        self.buses = [entity(0, "South"), entity(1, "North")]
        self.line = entity(0, "Link", source_bus_id=0, target_bus_id=1, capacity={"direct_mw": 70, "reverse_mw": 40})
        self.thermals = [thermal(0, "Coal", 0, 30, 30), thermal(1, "Gas", 1, 80, 40), thermal(2, "Oil", 1, 200, 35)]
        self.stages, self.graph = list(map(stage, STAGES)), {"type": "finite_horizon", "annual_discount_rate": 0}
        limits = [f"{what}_violation_below" for what in ("storage", "turbined", "outflow", "generation")]
        names = [*limits, "outflow_violation_above", "filling_target_violation"]
        costs = {f"{name}_cost": 400 + 50 * k for k, name in enumerate(names)}
        costs |= {f"{name}_violation_cost": 5000 for name in ("evaporation", "water_withdrawal", "fpha")}
        self.penalties = {
            "bus": {"deficit_segments": [{"depth_mw": None, "cost": 1000}], "excess_cost": 0.5},
            "line": {"exchange_cost": 0.1},
            "non_controllable_source": {"curtailment_cost": 0.01},
            "hydro": {"spillage_cost": 0.05, "turbined_cost": 0.02, "diversion_cost": 0.03, **costs},
        }
        self.source, self.modeling = {"seed": 1, "openings": {"source": "file"}}, {}
        self.files = {"scenarios/load_factors.json": {"load_factors": factors("bus_id", 1, 1.4, 0.85)}}
        self.tables, self.rules, self.parameters, self.expressions = {}, [], [], []
        for t in STAGES:
            for k, mean in ((UPPER, 44 - 8 * t), (MIDDLE, 9), (LOWER, 12 + 3 * t)):
                self.row("scenarios/inflow_seasonal_stats", hydro_id=k, stage_id=t, mean_m3s=mean, std_m3s=0.3 * mean)
            for bus, mean in ((0, 70 + 5 * t), (1, 95 - 4 * t)):
                self.row("scenarios/load_seasonal_stats", bus_id=bus, stage_id=t, mean_mw=mean, std_mw=0)
        for feature in features:
            FEATURES[feature](self)

    def row(self, table, **cells):
        self.tables.setdefault(table, []).append(cells)

    def bound(self, kind, number, stages=STAGES, **cells):
        key = {"pumping": "pumping_station_id", "generic_constraint": "constraint_id"}.get(kind, f"{kind}_id")
        for t in stages:
            self.row(f"constraints/{kind}_bounds", **{key: number}, stage_id=t, **cells)

    def rule(self, expression, penalty=None, basis="per_hour", bounds=({},), **fields):
        slack = {"enabled": True, "penalty": penalty, "penalty_basis": basis} if penalty else {"enabled": False}
        number = len(self.rules)
        self.rules.append({"id": number, "name": f"Rule {number}", "expression": expression, "slack": slack, **fields})
        for cells in bounds:
            self.bound("generic_constraint", number, **{"bound_lower": None, "bound_upper": None} | cells)

    def parameter(self, name, kind, **fields):
        self.parameters.append({"id": len(self.parameters), "name": name, "kind": kind, **fields})

    def geometry(self):
        """Levels, areas, tailraces and efficiencies."""
        if "system/hydro_geometry" in self.tables:
            return
        curves = {
            UPPER: [(0, 280, 2), (150, 305, 9), (300, 316, 13), (400, 320, 15)],
            MIDDLE: [(20, 200, 3)],
            LOWER: [(0, 135, 1), (60, 146, 5), (120, 150, 7)],
        }
        for k, points in curves.items():
            for volume, height, area in points:
                self.row("system/hydro_geometry", hydro_id=k, volume_hm3=volume, height_m=height, area_km2=area)
            self.hydros[k] |= {
                "efficiency": {"type": "constant", "value": 0.9},
                "specific_productivity_mw_per_m3s_per_m": 0.0088,
            }
            self.hydros[k]["hydraulic_losses"] = {"type": "constant", "value_m": 1.5}
        self.hydros[UPPER]["tailrace"] = {"type": "polynomial", "coefficients": [198, 0.04, -5e-5]}
        self.hydros[UPPER]["hydraulic_losses"] = {"type": "factor", "value": 0.02}
        for k, level in ((MIDDLE, 150), (LOWER, 78)):
            points = [{"outflow_m3s": flow, "height_m": level + rise} for flow, rise in ((0, 0), (60, 2), (400, 6))]
            self.hydros[k]["tailrace"] = {"type": "piecewise", "points": points}

    def planes(self, number, **settings):
        self.geometry()
        self.hydros[number]["generation"]["model"] = "fpha"
        self.production[number] = [{"model": "fpha", "fpha_config": settings}]

    def lags(self, *coefficients):
        self.tables["scenarios/inflow_ar_coefficients"] = [
            {"hydro_id": UPPER, "stage_id": t, "lag": lag, "coefficient": coefficient * (1 - 0.1 * t)}
            for t, (lag, coefficient) in product(STAGES, enumerate(coefficients, 1))
        ]
        for t in range(-9, 0):
            self.row("scenarios/inflow_seasonal_stats", hydro_id=UPPER, stage_id=t, mean_m3s=40 - t, std_m3s=12)
        for start in self.starts.values():
            start["recent_inflows"] = [window(t, 30 - 2.5 * t) for t in range(-12, 0)]
        for own in self.stages:
            own["state_variables"] = {"storage": True, "inflow_lags": True}

    def documents(self):
        training = {
            "selection": {"method": "enumerated"}
            if "nodes" in self.graph
            else {"method": "sampled", "forward_passes": 4},
            "stopping_rules": [{"type": "iteration_limit", "limit": 120}],
            "scenario_source": self.source,
        }
        seasons = [{"id": k, "label": f"Month {k + 1}", "month_start": k + 1} for k in range(12)]
        earlier = [{key: stage(t)[key] for key in ("id", "start_date", "end_date", "season_id")} for t in range(-12, 0)]
        later = [{key: stage(t)[key] for key in ("id", "start_date", "end_date")} for t in (4, 5, 6)]
        timing = {
            "pre_study_stages": earlier,
            "season_definitions": {"cycle_type": "monthly", "seasons": seasons},
        }
        if any("travel_time_hours" in own for own in self.hydros.values()):
            timing["post_study_water_stages"] = later
        models = [
            {
                "hydro_id": k,
                "selection_mode": "stage_ranges",
                "stage_ranges": [{"start_stage_id": 0} | one for one in ranges],
            }
            for k, ranges in self.production.items()
        ]
        found = {
            "config.json": {"training": training, "modeling": self.modeling},
            "penalties.json": self.penalties,
            "stages.json": {"policy_graph": self.graph, "stages": self.stages, **timing},
            "boundary_conditions.json": {"hydros": list(self.starts.values())},
            "system/buses.json": {"buses": self.buses},
            "system/lines.json": {"lines": [self.line]},
            "system/thermals.json": {"thermals": self.thermals},
            "system/hydros.json": {"hydros": list(self.hydros.values())},
            "system/hydro_production_models.json": {"production_models": models},
        }
        if self.rules:
            found["constraints/generic_constraints.json"] = {"constraints": self.rules, "expressions": self.expressions}
            found["constraints/generic_parameters.json"] = {"scalar_parameters": self.parameters}
        return {name: content for name, content in (found | self.files).items() if content is not None}

    def openings(self):
        loads = {row["bus_id"] for row in self.tables.get("scenarios/load_seasonal_stats", ()) if row["std_mw"]}
        sources = {row["ncs_id"] for row in self.tables.get("scenarios/non_controllable_stats", ())}
        noises, random = len(self.hydros) + len(loads) + len(sources), np.random.default_rng(1)
        return [
            {
                "stage_id": own["id"],
                "opening_index": k,
                "entity_index": noise,
                "value": (2 * k - 1) * random.uniform(0.3, 1.3),
            }
            for own in self.stages
            for k, noise in product(range(own["num_openings"]), range(noises))
        ]

    def write(self, folder="case"):
        folder = Path(folder)
        for name in ("system", "scenarios", "constraints"):
            (folder / name).mkdir(parents=True, exist_ok=True)
        for name, content in self.documents().items():
            (folder / name).write_text(json.dumps(content, indent=1), encoding="utf-8")
        openings = {"scenarios/noise_openings": self.openings()} if "openings" in self.source else {}
        for name, rows in (openings | self.tables).items():
            keys = dict.fromkeys(key for row in rows for key in row)
            columns = {key: pa.array([row.get(key) for row in rows], column_type(key)) for key in keys}
            pq.write_table(pa.table(columns), folder / f"{name}.parquet", compression="zstd")
        return folder


def column_type(key):
    if key in ("opening_index", "entity_index"):
        return pa.uint32()
    if key.endswith("_date"):
        return pa.date32()
    return pa.int32() if key.endswith(("_id", "_index")) or key == "lag" else pa.float64()


def feature(change):
    FEATURES[change.__name__] = change
    return change


@feature
def plain(case):
    pass


@feature
def heads(case):
    for number in case.hydros:
        case.planes(number, source="computed")


@feature
def heads_in_a_window(case):
    window = {"volume_min_percentile": 0.5, "volume_max_hm3": 380}
    grid = {"volume_discretization_points": 3, "turbine_discretization_points": 4}
    case.planes(
        UPPER, source="computed", fitting_window=window, turbined_fit_max_m3s=80, spillage_fit_max_m3s=50, **grid
    )
    case.hydros[UPPER]["tailrace_flow"] = {"own_outflow_factor": 0.8}


@feature
def backwater(case):
    case.planes(MIDDLE, source="computed")
    case.production[LOWER][0]["reference_volume"] = {"percentile": 0.4}
    for family, (level, base) in enumerate([(140, 149), (150, 153)], 1):
        for segment, (low, high, start, slope) in enumerate([(0, 50, base, 0.04), (50, 300, base + 1.5, 0.01)], 1):
            place = {"family_id": family, "downstream_reference_level_m": level, "segment_id": segment}
            quartic = {f"coefficient_{k}": figure for k, figure in enumerate([start, slope, 0, 0, 0])}
            case.row(
                "system/tailrace_curves", hydro_id=MIDDLE, **place, outflow_min_m3s=low, outflow_max_m3s=high, **quartic
            )


@feature
def given_planes(case):
    case.planes(LOWER, source="precomputed")
    rows = [(None, 0, 0, 0.66, 0), (None, 2, 0.1, 0.45, -0.01), (2, 0, 0, 0.6, 0), (2, -3, 0.2, 0.5, 0)]
    for k, (t, *gammas) in enumerate(rows):
        figures = dict(zip(("gamma_0", "gamma_v", "gamma_q", "gamma_s"), gammas))
        case.row("system/fpha_hyperplanes", hydro_id=LOWER, stage_id=t, plane_id=k, **figures, kappa=0.9)


@feature
def heads_for_a_time(case):
    case.planes(UPPER, source="computed")
    case.production[UPPER][0]["end_stage_id"] = 1
    case.production[UPPER].append(
        {"start_stage_id": 2, "model": "constant_productivity", "productivity_mw_per_m3s": 0.9}
    )


@feature
def cheap_planes(case):
    case.planes(UPPER, source="computed")
    case.penalties["hydro"]["fpha_violation_cost"] = 150


@feature
def evaporation(case):
    case.geometry()
    for k in case.hydros:
        case.hydros[k]["evaporation"] = {"coefficients_mm": [300, 220, -90, 0, *[100] * 8]}
    case.hydros[LOWER]["evaporation"]["reference_volumes_hm3"] = [56, 60, 100, *[70] * 9]


@feature
def withdrawals(case):
    case.bound("hydro", UPPER, [0, 2], water_withdrawal_m3s=6)
    case.bound("hydro", LOWER, [1], water_withdrawal_m3s=-4)
    case.bound("hydro", MIDDLE, [3], water_withdrawal_m3s=30)
    case.row("constraints/penalty_overrides_hydro", hydro_id=MIDDLE, stage_id=3, water_withdrawal_violation_cost=90)


@feature
def two_lags(case):
    case.lags(0.5, 0.2)


@feature
def annual_term(case):
    if "scenarios/inflow_ar_coefficients" not in case.tables:
        case.lags(0.4)
    for t in STAGES:
        case.row(
            "scenarios/inflow_annual_component",
            hydro_id=UPPER,
            stage_id=t,
            annual_coefficient=0.15,
            annual_mean_m3s=40,
            annual_std_m3s=7,
        )


@feature
def travel_time(case):
    case.hydros[UPPER]["travel_time_hours"], case.hydros[MIDDLE]["travel_time_hours"] = 240, 900
    days = [("2023-12-01", "2023-12-28", 30), ("2023-12-28", "2024-01-01", 70)]
    case.starts[UPPER]["past_defluences"] = [dict(zip(("start_date", "end_date", "value_m3s"), row)) for row in days]
    case.starts[MIDDLE]["past_defluences"] = [window(-2, 45), window(-1, 45)]


@feature
def pumps(case):
    ends = {"source_hydro_id": LOWER, "destination_hydro_id": UPPER}
    pump = entity(
        2, "Lift", bus_id=0, **ends, consumption_mw_per_m3s=1.7, flow={"min_m3s": 0, "max_m3s": 15}, exit_stage_id=3
    )
    case.files["system/pumping_stations.json"] = {"pumping_stations": [pump]}
    case.bound("pumping", 2, [1], block_id=1, min_m3s=4, max_m3s=9)
    case.bound("thermal", 0, [0], max_generation_mw=120, cost_per_mwh=5)


@feature
def contracts(case):
    bought = entity(0, "Bought", bus_id=1, type="import", price_per_mwh=120, limits={"min_mw": 3, "max_mw": 12})
    sold = entity(
        1, "Sold", bus_id=0, type="export", price_per_mwh=-60, limits={"min_mw": 2, "max_mw": 8}, entry_stage_id=1
    )
    case.files["system/energy_contracts.json"] = {"contracts": [bought, sold]}
    case.bound("contract", 1, [2], block_id=1, max_mw=5, price_per_mwh=-260)
    case.bound("contract", 0, [3], price_per_mwh=20)


@feature
def generic_constraints(case):
    case.rule(
        "hydro_generation(3) + 0.5 * thermal_generation(0) - line_exchange(source_bus=1, target_bus=0)",
        35,
        bounds=[{"bound_upper": 110}],
    )
    case.rule(
        "hydro_outflow(4) - 0.3 * hydro_storage(4)", 25, bounds=[{"block_id": 1, "bound_lower": 55, "bound_upper": 70}]
    )
    case.rule("thermal_generation(1, 0) - thermal_generation(1, 1) <= -2", 4000, "per_unit")


@feature
def hard_constraint(case):
    case.rule("line_direct(0) + hydro_turbined(5) / 2 <= 70")


@feature
def stored_energy(case):
    case.geometry()
    for name, tag, number in (
        ("upper", "integrated_accumulated_productivity_mwh_per_hm3", UPPER),
        ("lower", "accumulated_productivity", LOWER),
        ("full", "max_stored_energy_mwh", UPPER),
    ):
        case.parameter(name, "computed", computed_spec={"tag": tag, "hydro_id": number})
    case.parameter("share", "seasonal", values=[[k, 0.3 + 0.05 * k] for k in range(12)])
    case.parameter("floor", "expression", expression="@share * @full")
    case.expressions.append(
        {
            "name": "stored",
            "expression": "@upper * hydro_useful_volume_final(3) + 278 * @lower * hydro_useful_volume_final(4)",
        }
    )
    case.rule("@stored + 100 * hydro_storage(5) >= @floor", 20, "per_unit")


@feature
def volume_constraints(case):
    case.rule("hydro_outflow_volume(3) - 0.4 * hydro_storage_initial(3)", 30_000, "per_unit", [{"bound_upper": 40}])
    case.rule("hydro_storage_final(4) + 5", 10, bounds=[{"bound_lower": 70}])


@feature
def conditions(case):
    is_high = "bus_load_value(1) > 120 or bus_load_value(0) < 72"
    case.parameter(
        "cap", "per_stage_block", block_values=[[t, b, 28 + t - 9 * b] for t, b in product(STAGES, range(2))]
    )
    case.rule(
        f"thermal_generation(0) <= if({is_high}, @cap, 0.25 * hydro_availability(3))",
        15,
    )
    case.rule("hydro_outflow(5) >= 75", 12, active_when="bus_load_value(0) >= 75 and @cap < 25")


@feature
def total_inflow(case):
    case.rule("hydro_inflow(4) >= 75", 12)


@feature
def cvar(case):
    for own in case.stages:
        own["risk_measure"] = {"cvar": {"alpha": 0.4, "lambda": 0.6}}


@feature
def discount(case):
    case.graph["annual_discount_rate"] = 0.2
    case.stages[1]["annual_discount_rate_override"] = 0.6


@feature
def outflow_limits(case):
    case.hydros[UPPER]["outflow"] = {"min_outflow_m3s": 45, "max_outflow_m3s": 70}
    case.bound("hydro", LOWER, [1, 2], block_id=1, min_outflow_m3s=110)
    case.hydros[LOWER]["penalties"] = {"outflow_violation_below_cost": 40}


@feature
def turbine_limits(case):
    for limits in (case.hydros[MIDDLE]["generation"], case.hydros[MIDDLE]["unit_groups"][0]):
        limits |= {"min_turbined_m3s": 55, "min_generation_mw": 25}
    case.bound("hydro", LOWER, [0], max_generation_mw=30)
    case.bound("hydro", LOWER, [2], block_id=0, max_turbined_m3s=60, min_generation_mw=20)
    case.bound("hydro", MIDDLE, [3], min_turbined_m3s=0, min_generation_mw=0, max_turbined_m3s=0)


@feature
def spill_limits(case):
    case.hydros[LOWER]["spillage"] = {"max_spillage_m3s": 200}
    case.bound("hydro", MIDDLE, [1], block_id=0, min_spillage_m3s=12)


@feature
def storage_limits(case):
    case.bound("hydro", UPPER, [0], min_storage_hm3=215)
    case.bound("hydro", LOWER, max_storage_hm3=45)


@feature
def diversion(case):
    case.hydros[UPPER]["diversion"] = {"downstream_id": LOWER, "max_flow_m3s": 20}
    case.bound("hydro", UPPER, [1], min_diversion_m3s=5)


@feature
def two_buses(case):
    groups = [(0, 30, 40), (1, 35, 20), (1, 25, 25)]
    case.hydros[UPPER]["unit_groups"] = [
        {"id": k, "name": f"Group {k}", "bus_id": bus, **turbines(flow, power)}
        for k, (bus, flow, power) in enumerate(groups)
    ]
    case.row(
        "constraints/hydro_unit_group_bounds",
        hydro_id=UPPER,
        hydro_unit_group_id=1,
        stage_id=1,
        block_id=0,
        max_generation_mw=5,
    )
    case.bound("hydro", UPPER, [2], block_id=0, max_generation_mw=50)
    case.bound("hydro", UPPER, [3], block_id=1, min_turbined_m3s=65)


@feature
def productivity_table(case):
    if case.production[MIDDLE][0].pop("productivity_mw_per_m3s", None):
        for t, rate in ((None, 0.45), (2, 0.3)):
            case.row(
                "system/hydro_energy_productivity",
                hydro_id=MIDDLE,
                stage_id=t,
                equivalent_productivity_mw_per_m3s=rate,
                reference_outflow_m3s=None,
                specific_productivity_mw_per_m3s_per_m=None,
                integrated_equivalent_productivity_mw_per_m3s=None,
            )


@feature
def service(case):
    case.hydros[LOWER]["entry_stage_id"], case.hydros[MIDDLE]["exit_stage_id"] = 1, 3
    case.thermals[2]["entry_stage_id"], case.line["exit_stage_id"] = 1, 3


@feature
def filling(case):
    case.hydros[LOWER] |= {"entry_stage_id": 3, "filling": {"start_stage_id": 1, "filling_min_rate_m3s": 12}}
    case.hydros[LOWER]["reservoir"]["min_storage_hm3"], case.starts[LOWER]["storage_hm3"] = 55, 0


@feature
def thermal_limits(case):
    case.thermals[2]["generation"]["min_mw"] = 5
    case.bound("thermal", 1, [1], block_id=0, max_generation_mw=10, cost_per_mwh=95)
    case.bound("line", 0, [2], direct_mw=25)
    case.row("constraints/penalty_overrides_line", line_id=0, stage_id=1, exchange_cost=7)


@feature
def deficit_tiers(case):
    case.buses[1]["deficit_segments"] = [{"depth_mw": 6, "cost": 100}, {"depth_mw": None, "cost": 1000}]
    case.buses[0]["deficit_segments"] = [{"depth_mw": 7, "cost": 120}, {"depth_mw": None, "cost": 1000}]
    for t in STAGES:
        for segment, depth in enumerate([7 + t / 2, None]):
            case.row(
                "constraints/penalty_overrides_bus_deficit", bus_id=0, stage_id=t, segment_index=segment, depth_mw=depth
            )


@feature
def wind(case):
    sources = [
        entity(1, "Wind", bus_id=1, max_generation_mw=40),
        entity(0, "Sun", bus_id=0, max_generation_mw=150, allow_curtailment=False),
    ]
    case.files["system/non_controllable_sources.json"] = {"non_controllable_sources": sources}
    case.files["scenarios/non_controllable_factors.json"] = {
        "non_controllable_factors": factors("ncs_id", 0, 1.1, 0.05)
    }
    for t in STAGES:
        case.row("scenarios/non_controllable_stats", ncs_id=1, stage_id=t, mean=0.4, std=0.5)
        case.row("constraints/ncs_bounds", ncs_id=0, stage_id=t, available_generation_mw=150 - 45 * t)


@feature
def random_load(case):
    for row in case.tables["scenarios/load_seasonal_stats"]:
        row["std_mw"] = 9 * row["bus_id"]


@feature
def uneven_blocks(case):
    case.stages[3]["blocks"] = [
        {"id": k, "name": name, "hours": hours}
        for k, (name, hours) in enumerate([("peak", 100), ("night", 400), ("dawn", 230)])
    ]
    for name, key in (("load", "load_factors"), ("non_controllable", "non_controllable_factors")):
        for entry in case.files.get(f"scenarios/{name}_factors.json", {key: []})[key]:
            if entry["stage_id"] == 3:
                entry["block_factors"] = [*entry["block_factors"], {"block_id": 2, "factor": 0.6}]


def _erratic(case, method):
    case.modeling["inflow_non_negativity"] = {"method": method}
    case.penalties["hydro"]["inflow_nonnegativity_cost"] = 70
    for row in case.tables["scenarios/inflow_seasonal_stats"]:
        row["std_m3s"] *= 8 if row["hydro_id"] == LOWER else 1


@feature
def truncation(case):
    _erratic(case, "truncation")


@feature
def truncation_with_penalty(case):
    _erratic(case, "truncation_with_penalty")


@feature
def made_up_water(case):
    _erratic(case, "penalty")


@feature
def lognormal(case):
    case.modeling["inflow_residual"] = {"distribution": "lognormal_3p"}


@feature
def later_start(case):
    case.hydros[UPPER]["operational_start_date"] = "2010-01-01"


@feature
def older_conditions(case):
    storage = [{"hydro_id": k, "value_hm3": min(start["storage_hm3"], 150)} for k, start in case.starts.items()]
    case.files |= {
        "boundary_conditions.json": None,
        "initial_conditions.json": {"storage": storage, "filling_storage": []},
    }


@feature
def tree(case):
    """One path for two stages, and then a fan whose branches remember where they came from."""
    nodes = [(0, 0), (1, 0), (2, 0), (2, 1), (3, 0), (3, 1), (3, 2)]
    arcs = [(0, 1, 1), (1, 2, 0.3), (1, 3, 0.7), (2, 4, 0.5), (2, 5, 0.5), (3, 6, 1)]
    case.graph["nodes"] = [{"id": k, "stage_id": t, "scenario_id": scenario} for k, (t, scenario) in enumerate(nodes)]
    case.graph["transitions"] = [dict(zip(("source_id", "target_id", "probability"), arc)) for arc in arcs]
    case.source = {"seed": 1, **{kind: {"scheme": "external"} for kind in ("inflow", "load")}}
    del case.tables["scenarios/inflow_seasonal_stats"], case.tables["scenarios/load_seasonal_stats"]
    for own in case.stages:
        del own["num_openings"]
    for t, scenario in nodes:
        place = {"stage_id": t, "scenario_id": scenario}
        for k in case.hydros:
            case.row(
                "scenarios/external_inflow_scenarios", **place, hydro_id=k, value_m3s=40 - 5 * k + 9 * scenario - t
            )
        for bus in range(2):
            case.row(
                "scenarios/external_load_scenarios", **place, bus_id=bus, value_mw=75 + 10 * bus - 6 * bus * scenario
            )


@feature
def history(case):
    """In place of the inflows' statistics. Upper's flow remembers two months, and all three share their weather."""
    random, wetness = np.random.default_rng(1), [0.0, 0.0]
    del case.tables["scenarios/inflow_seasonal_stats"]
    for t in range(-12 * 40, 0):
        wetness.append(0.5 * wetness[-1] + 0.3 * wetness[-2] + (shock := random.normal(0, 0.6)))
        for k, mean, z in (
            (UPPER, 35, wetness[-1]),
            (MIDDLE, 9, shock + random.normal(0, 0.3)),
            (LOWER, 15, random.normal()),
        ):
            flow = (mean + 0.2 * mean * np.cos(t * np.pi / 6)) * (1 + 0.1 * z)
            case.row("scenarios/inflow_history", hydro_id=k, start_date=month(t), end_date=month(t + 1), value_m3s=flow)
    for own in case.stages:
        own["state_variables"] = {"storage": True, "inflow_lags": True}


_ALONE = {"plain", "history", "tree", "older_conditions", "lognormal"}
_CLASHES = [  # a mixture has at most one of each
    {"heads", "heads_in_a_window", "heads_for_a_time", "cheap_planes", "given_planes"},
    {"backwater", "given_planes"},
    {"pumps", "service", "filling"},
    {"total_inflow", "truncation_with_penalty"},
    {"truncation", "truncation_with_penalty", "made_up_water"},
    {"service", "filling", "travel_time", "storage_limits", "total_inflow"},
    {"conditions", "random_load", "uneven_blocks"},
]


def mixture(seed):
    """The names of its features."""
    chosen = []
    for name in np.random.default_rng(seed).permutation(sorted(FEATURES.keys() - _ALONE))[:8].tolist():
        if not any(name in group and group & set(chosen) for group in _CLASHES):
            chosen.append(name)
    return sorted(chosen, key=list(FEATURES).index)


def peers_optimum(case):
    import novomodelo

    with tempfile.TemporaryDirectory() as folder:
        return novomodelo.run.run(str(case.write(folder)), output_dir=f"{folder}/output")["lower_bound"]


if __name__ == "__main__":
    cases = [[name] for name in FEATURES] + list(map(mixture, range(MIXTURES)))
    answers = {" ".join(names): round(peers_optimum(Case(*names)), 4) for names in cases}
    ANSWERS.write_text(json.dumps(answers, indent=1) + "\n", encoding="utf-8")
