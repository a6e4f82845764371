"""The files of a case, with their keys and columns. Any other key is refused, since it could change the model."""

from datetime import date
from typing import Annotated, Any, Literal

import pydantic
from annotated_types import Ge, Gt, Le, Len

from headrace_plugins.hydro.files.limits import MAX_BLOCKS, MAX_LAGS, MAX_OUTCOMES, MAX_STAGES
from headrace_plugins.hydro.files.schema import Amount, Number, Positive, Share, Text


def _id_among(kind: str) -> pydantic.AfterValidator:
    def validate(number: int, info: pydantic.ValidationInfo) -> int:
        if number not in (info.context or {})[kind]:
            raise ValueError(f"no {kind} has the id {number}; correct it")
        return number

    return pydantic.AfterValidator(validate)


BusId = Annotated[int, _id_among("bus")]
HydroId = Annotated[int, _id_among("hydro")]
SourceId = Annotated[int, _id_among("ncs")]
Months = Annotated[list[Number], Len(12, 12)]
GridPoints = Annotated[int, Ge(1), Le(100)]
GenerationModel = Literal["constant_productivity", "fpha"]


class Entry(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", defer_build=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, raw: Any) -> Any:
        if twice := getattr(raw, "repeated", None):
            raise ValueError(f"'{twice[0]}' is given twice; keep one")
        return {k: v for k, v in raw.items() if v is not None and k != "$schema"} if isinstance(raw, dict) else raw


class Named(Entry):
    id: int
    name: Text


class Entity(Named):
    operational_start_date: date
    entry_stage_id: int | None = None
    exit_stage_id: int | None = None


# The power system


class DeficitSegment(Entry):
    cost: Amount
    depth_mw: Amount | None = None


class Bus(Entity):
    deficit_segments: list[DeficitSegment] | None = None


class LineCapacity(Entry):
    direct_mw: Amount
    reverse_mw: Amount


class Line(Entity):
    source_bus_id: BusId
    target_bus_id: BusId
    capacity: LineCapacity
    exchange_cost: Amount | None = None
    losses_percent: Amount = 0.0


class PowerRange(Entry):
    min_mw: Amount
    max_mw: Amount


class Thermal(Entity):
    bus_id: BusId
    cost_per_mwh: Number
    generation: PowerRange
    anticipated_config: Any = None


class Source(Entity):
    """One that cannot be controlled, such as wind."""

    bus_id: BusId
    max_generation_mw: Amount
    allow_curtailment: bool = True
    curtailment_cost: Amount | None = None


class Contract(Entity):
    bus_id: BusId
    type: Literal["import", "export"]
    price_per_mwh: Number
    limits: PowerRange


class BlockFactor(Entry):
    block_id: Annotated[int, Ge(0)]
    factor: Amount


class Factors(Entry):
    stage_id: int
    block_factors: list[BlockFactor]


class LoadFactors(Factors):
    owner: BusId = pydantic.Field(alias="bus_id")


class SourceFactors(Factors):
    owner: SourceId = pydantic.Field(alias="ncs_id")


# The rivers


class Reservoir(Entry):
    min_storage_hm3: Amount
    max_storage_hm3: Amount


class Outflow(Entry):
    min_outflow_m3s: Amount
    max_outflow_m3s: Amount | None = None


class Spillage(Entry):
    min_spillage_m3s: Amount = 0.0
    max_spillage_m3s: Amount | None = None


class Diversion(Entry):
    downstream_id: HydroId
    max_flow_m3s: Amount | None = None


class TurbineLimits(Entry):
    min_turbined_m3s: Amount
    max_turbined_m3s: Amount
    min_generation_mw: Amount
    max_generation_mw: Amount


class Generation(TurbineLimits):
    model: GenerationModel


class UnitGroup(TurbineLimits, Named):
    bus_id: BusId


class Evaporation(Entry):
    coefficients_mm: Months
    reference_volumes_hm3: Months | None = None


class Filling(Entry):
    start_stage_id: int
    filling_min_rate_m3s: Amount = 0.0


class Efficiency(Entry):
    type: Literal["constant"]
    value: Share


class LossFactor(Entry):
    type: Literal["factor"]
    value: Share


class ConstantLoss(Entry):
    type: Literal["constant"]
    value_m: Amount


class TailracePolynomial(Entry):
    type: Literal["polynomial"]
    coefficients: Annotated[list[Number], Len(1)]


class TailracePoint(Entry):
    outflow_m3s: Amount
    height_m: Number


class TailracePoints(Entry):
    type: Literal["piecewise"]
    points: Annotated[list[TailracePoint], Len(1)]


class TailraceFlow(Entry):
    own_outflow_factor: Amount = 1.0
    outflow_influences: list[Any] | None = None
    incremental_inflow_influences: list[Any] | None = None


class HydroPenalties(Entry):
    spillage_cost: Amount | None = None
    turbined_cost: Amount | None = None
    diversion_cost: Amount | None = None
    storage_violation_below_cost: Amount | None = None
    filling_target_violation_cost: Amount | None = None
    turbined_violation_below_cost: Amount | None = None
    outflow_violation_below_cost: Amount | None = None
    outflow_violation_above_cost: Amount | None = None
    generation_violation_below_cost: Amount | None = None
    fpha_violation_cost: Amount | None = None
    evaporation_violation_cost: Amount | None = None
    evaporation_violation_pos_cost: Amount | None = None
    evaporation_violation_neg_cost: Amount | None = None
    water_withdrawal_violation_cost: Amount | None = None
    water_withdrawal_violation_pos_cost: Amount | None = None
    water_withdrawal_violation_neg_cost: Amount | None = None
    inflow_nonnegativity_cost: Amount | None = None


class Hydro(Entity):
    reservoir: Reservoir
    outflow: Outflow
    generation: Generation
    unit_groups: Annotated[list[UnitGroup], Len(1)]
    downstream_id: HydroId | None = None
    travel_time_hours: Amount = 0.0
    spillage: Spillage = Spillage.model_construct()
    diversion: Diversion | None = None
    evaporation: Evaporation | None = None
    filling: Filling | None = None
    efficiency: Efficiency | None = None
    hydraulic_losses: LossFactor | ConstantLoss | None = pydantic.Field(None, discriminator="type")
    tailrace: TailracePolynomial | TailracePoints | None = pydantic.Field(None, discriminator="type")
    tailrace_flow: TailraceFlow = TailraceFlow.model_construct()
    specific_productivity_mw_per_m3s_per_m: Amount | None = None
    penalties: HydroPenalties = HydroPenalties.model_construct()


class FlowRange(Entry):
    min_m3s: Amount
    max_m3s: Amount


class Pump(Entity):
    bus_id: BusId
    source_hydro_id: HydroId
    destination_hydro_id: HydroId
    consumption_mw_per_m3s: Amount
    flow: FlowRange


class FittingWindow(Entry):
    volume_min_hm3: Amount | None = None
    volume_max_hm3: Amount | None = None
    volume_min_percentile: Share = 0.0
    volume_max_percentile: Share = 1.0


class PlaneSettings(Entry):
    source: Literal["computed", "precomputed"]
    volume_discretization_points: GridPoints = 5
    turbine_discretization_points: Annotated[GridPoints, Ge(2)] = 5
    turbined_fit_max_m3s: Positive | None = None
    spillage_fit_max_m3s: Amount | None = None
    fitting_window: FittingWindow = FittingWindow.model_construct()


class ReferenceVolume(Entry):
    volume_hm3: Amount | None = None
    percentile: Share = 0.65


class Production(Entry):
    model: GenerationModel
    productivity_mw_per_m3s: Amount | None = None
    fpha_config: PlaneSettings | None = None
    reference_volume: ReferenceVolume = ReferenceVolume.model_construct()


class ProductionInStages(Production):
    start_stage_id: int
    end_stage_id: int | None = None


class ProductionInSeason(Production):
    season_id: int


class ProductionModel(Entry):
    hydro_id: HydroId
    selection_mode: Literal["stage_ranges", "seasonal"]
    stage_ranges: list[ProductionInStages] = []
    seasons: list[ProductionInSeason] = []
    default_model: GenerationModel | None = None


class ProductionModels(Entry):
    production_models: list[ProductionModel] = []
    fpha_plane_reduction: Any = None


# Time, and the state at the start


class Period(Entry):
    start_date: date
    end_date: date


class Window(Period):
    value_m3s: Number


class HydroStart(Entry):
    hydro_id: HydroId
    storage_hm3: Amount | None = None
    past_defluences: list[Window] = []
    recent_inflows: list[Window] = []


class BoundaryConditions(Entry):
    hydros: list[HydroStart] = []
    thermals: Any = None  # of those that are anticipated


class HydroWindow(Window):
    hydro_id: HydroId


class HydroStorage(Entry):
    hydro_id: HydroId
    value_hm3: Amount


class InitialConditions(Entry):
    """The older form of the boundary conditions."""

    storage: list[HydroStorage]
    filling_storage: list[HydroStorage] = []
    past_defluences: list[HydroWindow] = []
    recent_observations: list[HydroWindow] = []
    past_anticipated_commitments: Any = None


class Block(Named):
    hours: Positive


class Cvar(Entry):
    tail: Annotated[Share, Gt(0)] = pydantic.Field(alias="alpha")
    weight: Share = pydantic.Field(alias="lambda")


class Risk(Entry):
    cvar: Cvar


class EarlierStage(Period):
    id: int
    season_id: int | None = None


class Stage(EarlierStage):
    blocks: Annotated[list[Block], Len(1, MAX_BLOCKS)]
    block_mode: Literal["parallel", "chronological"] = "parallel"
    num_openings: Annotated[int, Ge(1), Le(MAX_OUTCOMES)] = 1
    sampling_method: Literal["saa", "lhs", "qmc_sobol", "qmc_halton", "selective", "historical_residuals"] = "saa"
    risk_measure: Literal["expectation"] | Risk = "expectation"
    annual_discount_rate_override: Amount | None = None
    state_variables: Any = None  # which states the other program's cuts cover


class Node(Entry):
    id: int
    stage_id: int
    scenario_id: int | None = None
    label: Any = None


class Transition(Entry):
    source_id: int
    target_id: int
    probability: Share
    annual_discount_rate_override: Amount | None = None


class PolicyGraph(Entry):
    type: Literal["finite_horizon"]
    annual_discount_rate: Amount
    nodes: list[Node] = []
    transitions: list[Transition] = []


class Season(Entry):
    id: int
    label: Any = None
    month_start: Annotated[int, Ge(1), Le(12)]
    day_start: Annotated[int, Ge(1), Le(31)] = 1
    month_end: int | None = None
    day_end: int | None = None


class Seasons(Entry):
    cycle_type: Literal["monthly", "weekly", "custom"]
    seasons: Annotated[list[Season], Len(1)]


class Stages(Entry):
    policy_graph: PolicyGraph
    stages: Annotated[list[Stage], Len(1, MAX_STAGES)]
    pre_study_stages: list[EarlierStage] = []
    season_definitions: Seasons | None = None
    post_study_thermal_stages: Any = None  # these two matter only to anticipation and to boundary cuts
    post_study_water_stages: Any = None


# Uncertainty


class CorrelatedEntity(Entry):
    type: Literal["inflow", "load", "ncs"]
    id: int


class CorrelationGroup(Entry):
    name: Any = None
    entities: list[CorrelatedEntity]
    matrix: list[list[Number]]


class Profile(Entry):
    correlation_groups: list[CorrelationGroup]


class ScheduledProfile(Entry):
    stage_id: int
    profile_name: str


class Correlation(Entry):
    method: Any = None
    profiles: Annotated[dict[str, Profile], Len(1)]
    schedule: list[ScheduledProfile] = []


class Scheme(Entry):
    scheme: Literal["in_sample", "out_of_sample", "external", "historical"] = "in_sample"


class Openings(Entry):
    source: Literal["generated", "file"] = "generated"


class ScenarioSource(Entry):
    inflow: Scheme = Scheme.model_construct()
    load: Scheme = Scheme.model_construct()
    ncs: Scheme = Scheme.model_construct()
    openings: Openings = Openings.model_construct()
    seed: Any = None
    historical_years: Any = None


class Training(Entry, extra="ignore"):
    """Its other keys steer the other program's solver."""

    scenario_source: ScenarioSource = ScenarioSource.model_construct()
    tree_seed: int = 0


class NonNegativity(Entry):
    method: Literal["none", "truncation", "penalty", "truncation_with_penalty"] = "truncation_with_penalty"


class Residual(Entry):
    distribution: Literal["normal", "lognormal_3p"] = "normal"


class Modeling(Entry):
    inflow_non_negativity: NonNegativity = NonNegativity.model_construct()
    inflow_residual: Residual = Residual.model_construct()
    cost_scale_factor: Any = None


class Years(Entry):
    first: int = pydantic.Field(alias="from")
    last: int = pydantic.Field(alias="to")


class Estimation(Entry):
    max_order: Annotated[int, Ge(0), Le(MAX_LAGS)] = 6
    order_selection: Literal["pacf", "pacf_annual"] = "pacf"
    max_coefficient_magnitude: Amount | None = None
    history_years: Years | None = None
    min_observations_per_season: Any = None


class Policy(Entry, extra="ignore"):
    boundary: Any = None


class Config(Entry):
    training: Training = Training.model_construct()
    modeling: Modeling = Modeling.model_construct()
    estimation: Estimation = Estimation.model_construct()
    policy: Policy = Policy.model_construct()
    simulation: Any = None
    exports: Any = None
    upper_bound_evaluation: Any = None


# Costs and constraints


class BusPenalties(Entry):
    deficit_segments: list[DeficitSegment]
    excess_cost: Amount


class LinePenalties(Entry):
    exchange_cost: Amount


class SourcePenalties(Entry):
    curtailment_cost: Amount


class Penalties(Entry):
    bus: BusPenalties
    line: LinePenalties
    hydro: HydroPenalties
    non_controllable_source: SourcePenalties


class Slack(Entry):
    enabled: bool
    penalty: Amount | None = None
    penalty_basis: Literal["per_hour", "per_unit"] | None = None

    @pydantic.model_validator(mode="after")
    def _has_a_price(self) -> "Slack":
        if self.enabled and (self.penalty is None or self.penalty_basis is None):
            raise ValueError("give its `penalty` and its `penalty_basis`")
        return self


class NamedExpression(Entry):
    name: Text
    expression: str
    description: Any = None


class Constraint(NamedExpression):
    id: int
    slack: Slack
    active_when: str | None = None


class Constraints(Entry):
    constraints: list[Constraint] = []
    expressions: list[NamedExpression] = []


class Computed(Entry):
    tag: str
    hydro_id: HydroId


class Parameter(Named):
    kind: Literal["constant", "per_stage", "seasonal", "per_stage_block", "computed", "expression"]
    value: Number | None = None
    values: list[tuple[int, Number]] = []
    block_values: list[tuple[int, int, Number]] = []
    computed_spec: Computed | None = None
    expression: str | None = None


ENTITIES: dict[str, tuple[str, str, type[Entity]]] = {  # by kind: the file, its key, and the entries' form
    "bus": ("system/buses.json", "buses", Bus),
    "hydro": ("system/hydros.json", "hydros", Hydro),
    "thermal": ("system/thermals.json", "thermals", Thermal),
    "line": ("system/lines.json", "lines", Line),
    "ncs": ("system/non_controllable_sources.json", "non_controllable_sources", Source),
    "pumping_station": ("system/pumping_stations.json", "pumping_stations", Pump),
    "contract": ("system/energy_contracts.json", "contracts", Contract),
}
