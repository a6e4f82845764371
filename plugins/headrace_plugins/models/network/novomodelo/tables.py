"""The Parquet tables of a case, and their columns."""

from typing import NamedTuple

from headrace_plugins.models.network.novomodelo.schemas import HydroPenalties, TurbineLimits


class Columns(NamedTuple):
    """Each is a list of names, parted by spaces."""

    folder: str
    keys: str  # they say whose rows these are
    required: str = "stage_id"
    optional: str = ""


_TURBINES = " ".join(TurbineLimits.model_fields)
_HYDRO_BOUNDS = (
    "min_storage_hm3 max_storage_hm3 min_outflow_m3s max_outflow_m3s min_diversion_m3s max_diversion_m3s "
    "min_spillage_m3s max_spillage_m3s filling_min_rate_m3s water_withdrawal_m3s"
)
_PRODUCTIVITIES = (
    "equivalent_productivity_mw_per_m3s integrated_equivalent_productivity_mw_per_m3s "
    "specific_productivity_mw_per_m3s_per_m reference_outflow_m3s"
)
_QUARTIC = " ".join(f"coefficient_{power}" for power in range(5))

TABLES = {
    "hydro_geometry": Columns("system", "hydro_id", "volume_hm3 height_m area_km2"),
    "hydro_energy_productivity": Columns("system", "hydro_id", "", f"stage_id {_PRODUCTIVITIES}"),
    "fpha_hyperplanes": Columns(
        "system",
        "hydro_id",
        "plane_id gamma_0 gamma_v gamma_q gamma_s",
        "stage_id kappa valid_v_min_hm3 valid_v_max_hm3 valid_q_max_m3s",
    ),
    "tailrace_curves": Columns(
        "system",
        "hydro_id",
        f"family_id segment_id outflow_min_m3s outflow_max_m3s {_QUARTIC}",
        "downstream_reference_level_m",
    ),
    "inflow_history": Columns("scenarios", "hydro_id", "start_date end_date value_m3s"),
    "inflow_seasonal_stats": Columns("scenarios", "hydro_id", "stage_id mean_m3s std_m3s"),
    "inflow_ar_coefficients": Columns("scenarios", "hydro_id", "stage_id lag coefficient", "residual_std_ratio"),
    "inflow_annual_component": Columns(
        "scenarios", "hydro_id", "stage_id annual_coefficient annual_mean_m3s annual_std_m3s"
    ),
    "load_seasonal_stats": Columns("scenarios", "bus_id", "stage_id mean_mw std_mw"),
    "non_controllable_stats": Columns("scenarios", "ncs_id", "stage_id mean std"),
    "external_inflow_scenarios": Columns("scenarios", "hydro_id", "stage_id scenario_id value_m3s"),
    "external_load_scenarios": Columns("scenarios", "bus_id", "stage_id scenario_id value_mw"),
    "external_ncs_scenarios": Columns("scenarios", "ncs_id", "stage_id scenario_id availability_factor"),
    "noise_openings": Columns("scenarios", "stage_id", "opening_index entity_index value"),
    "hydro_bounds": Columns("constraints", "hydro_id", optional=f"block_id {_TURBINES} {_HYDRO_BOUNDS}"),
    "hydro_unit_group_bounds": Columns("constraints", "hydro_id hydro_unit_group_id", optional=f"block_id {_TURBINES}"),
    "thermal_bounds": Columns(
        "constraints", "thermal_id", optional="block_id min_generation_mw max_generation_mw cost_per_mwh"
    ),
    "line_bounds": Columns("constraints", "line_id", optional="block_id direct_mw reverse_mw"),
    "pumping_bounds": Columns("constraints", "pumping_station_id", optional="block_id min_m3s max_m3s"),
    "contract_bounds": Columns("constraints", "contract_id", optional="block_id min_mw max_mw price_per_mwh"),
    "ncs_bounds": Columns("constraints", "ncs_id", "stage_id available_generation_mw"),
    "generic_constraint_bounds": Columns("constraints", "constraint_id", optional="block_id bound_lower bound_upper"),
    "penalty_overrides_bus": Columns("constraints", "bus_id", optional="excess_cost"),
    "penalty_overrides_bus_deficit": Columns("constraints", "bus_id segment_index", optional="block_id depth_mw"),
    "penalty_overrides_line": Columns("constraints", "line_id", optional="exchange_cost"),
    "penalty_overrides_hydro": Columns("constraints", "hydro_id", optional=" ".join(HydroPenalties.model_fields)),
    "penalty_overrides_ncs": Columns("constraints", "ncs_id", optional="curtailment_cost"),
}


def file_of(table: str) -> str:
    return f"{TABLES[table].folder}/{table}.parquet"
