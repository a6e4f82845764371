"""The keys of a network's file. Water is in hm3 and m3/s, and power in MW and MWh."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal

import pydantic

from headrace_plugins.hydro.files.by_stage import sliced
from headrace_plugins.hydro.files.schema import (
    SHARE,
    Amount,
    Keyword,
    Number,
    OneOrMoreAmounts,
    OneOrMoreNumbers,
    Share,
    Spec,
    Text,
    one_or_each,
    positive,
    share,
)
from headrace_plugins.hydro.files.stages import NextRegime, Probability
from headrace_plugins.hydro.files.text import number
from headrace_plugins.hydro.files.timing import FileSpec
from headrace_plugins.models.network.figures import (
    BlockAmounts,
    BlockLimits,
    BlockNumbers,
    BlockShares,
    Buying,
    FinalValue,
    GuidePenalty,
    Loss,
    Planes,
    PowerCurve,
    Selling,
    Shortage,
    all_of,
    by_block,
    by_key,
    carry_factors,
    figure_at,
    lake_levels,
    last_inflows,
    line_in_volume,
    tailwater_levels,
    terms,
)

SEA = "sea"
Memory = Literal["regimes", "autoregressive", "indices"]
ONE_BLOCK = {"all": 1.0}
_STOCKS, _INFLOWS = ("capacity", "min_volume", "initial", "guide"), ("inflow", "last_inflow")
_OF_A_STOCK = ("guide_penalty", "final_value", "spill_cost")
NODE_PENALTIES = ("outflow_penalty", "spill_penalty", "withdrawal_penalty", "inflow_penalty", "evaporation_penalty")
_OF_WATER: dict[str, tuple[str, ...]] = {
    "hm3": _STOCKS,
    "m3/s": (*_INFLOWS, "max_flow", "min_flow", "last_flow", "min_outflow", "max_spill", "withdrawal"),
    "MW": ("power",),
    "€/hm3": (*_OF_A_STOCK, *NODE_PENALTIES, "shortfall_penalty", "flow_cost"),
    "€/MWh": ("cost", "plane_penalty", "output_bonus"),
    "mm": ("evaporation_mm",),
    "km2": ("area_km2",),
    "m": ("elevation", "head.tailwater", "head.loss"),
    SHARE: ("available", "head.efficiency"),
}
_OF_POWER: dict[str, tuple[str, ...]] = {
    "MW": ("capacity", "back", "demand", "min_output", "max_output", "max_input", "sell", "buy", *_INFLOWS),
    "€/MWh": ("cost", "price", "unserved_cost", "surplus_cost", *_OF_A_STOCK),
    SHARE: ("available", "loss", "efficiency"),
}


class Part(Spec):
    kind: ClassVar[str]
    field_units: ClassVar = _OF_POWER
    name: Text

    @property
    def limits(self) -> list[float]:
        """Of its power, in MW, if it is a plant or a line: one, or those of its stages and blocks."""
        return all_of(getattr(self, "max_output", None) or getattr(self, "capacity", None))


class Receiver(Part):
    """A part with an inflow."""

    inflow: OneOrMoreNumbers = 0.0
    carry: Annotated[Any, pydantic.PlainValidator(carry_factors)] = None
    last_inflow: Annotated[Any, pydantic.PlainValidator(last_inflows)] = None
    spill_cost: OneOrMoreAmounts = 0.0

    def model_post_init(self, _: Any) -> None:
        self.carry = self.as_carry(self.carry)

    @property
    def has_lags(self) -> bool:
        """Whether its `carry` and `last_inflow` are by lag."""
        return isinstance(self.last_inflow, tuple)

    @property
    def takes_negative_inflows(self) -> bool:
        return False

    def as_carry(self, figure: Any) -> Any:
        """Lags are tuples, since a list is by stage."""
        return tuple(figure) if self.has_lags and isinstance(figure, list) else figure


class Storage(Receiver):
    capacity: OneOrMoreAmounts
    min_volume: Amount = 0.0
    initial: Amount | None = None
    guide: OneOrMoreAmounts | None = None
    guide_penalty: GuidePenalty = None
    final_value: FinalValue = None


class RiverNode(Receiver):
    field_units: ClassVar = _OF_WATER
    spill_to: Text | None = None
    spill_delay: Amount | None = None
    min_outflow: BlockAmounts = None
    outflow_penalty: OneOrMoreAmounts | None = None
    max_spill: OneOrMoreAmounts | None = None
    spill_penalty: OneOrMoreAmounts | None = None
    withdrawal: OneOrMoreAmounts | None = None
    withdrawal_penalty: OneOrMoreAmounts | None = None
    inflow_penalty: OneOrMoreAmounts | None = None
    evaporation_mm: Any = None  # loading adds it to the withdrawal
    area_km2: Amount | None = None
    net_evaporation: Annotated[Any, pydantic.PlainValidator(line_in_volume)] = None
    evaporation_penalty: OneOrMoreAmounts | None = None

    @property
    def has_storage(self) -> bool:
        return bool(getattr(self, "capacity", None))

    @property
    def takes_negative_inflows(self) -> bool:
        return self.inflow_penalty is not None or (self.withdrawal_penalty is not None and not self.has_lags)


class Junction(RiverNode):
    kind = "junction"
    elevation: Number | None = None


class Lake(RiverNode, Storage):
    kind = "lake"
    elevation: Annotated[Any, pydantic.PlainValidator(lake_levels)] = None


class Head(Spec):
    efficiency: Share
    tailwater: Annotated[Any, pydantic.PlainValidator(tailwater_levels)]
    loss: Amount = 0.0


class Waterway(Part):
    kind = "waterway"
    field_units: ClassVar = _OF_WATER
    source: Text = pydantic.Field(alias="from")
    to: Text = SEA
    max_flow: OneOrMoreAmounts | None = None
    available: BlockShares = 1.0
    min_flow: BlockAmounts = None
    shortfall_penalty: OneOrMoreAmounts | None = None
    delay: Amount = 0.0
    last_flow: Amount = 0.0
    power: OneOrMoreNumbers | None = None
    curve: PowerCurve = None
    bus: Text | None = None
    cost: BlockNumbers = 0.0
    flow_cost: OneOrMoreAmounts = 0.0
    head: Head | None = None
    planes: Planes = None
    plane_penalty: OneOrMoreAmounts | None = None
    output_bonus: Amount | None = None

    @property
    def is_pump(self) -> bool:
        return min(all_of(self.power), default=0.0) < 0

    @property
    def limits(self) -> list[float]:
        return [abs(power) for power in all_of(self.curve[-1][1] if self.curve else self.power or 0.0)]

    def yield_at(self, t: int) -> float:
        """In MW for each m3/s; of a curve, the best."""
        flow, power = self.curve[0] if self.curve else (figure_at(x or 0.0, t) for x in (self.max_flow, self.power))
        return float(power / flow) if flow else 0.0


class Bus(Part):
    kind = "bus"
    demand: BlockNumbers = 0.0
    unserved_cost: Shortage = None
    surplus_cost: OneOrMoreAmounts | None = None


class Line(Part):
    kind = "line"
    source: Text = pydantic.Field(alias="from")
    to: Text
    capacity: BlockAmounts
    back: BlockAmounts = None
    loss: Loss = 0.0
    reactance: Number | None = None
    cost: BlockNumbers = 0.0
    available: BlockShares = 1.0


class Generator(Part):
    kind = "generator"
    bus: Text
    capacity: BlockAmounts
    min_output: BlockAmounts = 0.0
    cost: BlockNumbers = 0.0
    available: BlockShares = 1.0


class Store(Storage):
    kind = "store"
    field_units: ClassVar = _OF_POWER | {"MWh": _STOCKS}
    capacity: OneOrMoreAmounts = 0.0
    bus: Text
    max_output: BlockAmounts
    max_input: BlockAmounts = None
    efficiency: Share = 1.0
    cycles: OneOrMoreAmounts | None = None
    available: BlockShares = 1.0


class Market(Part):
    kind = "market"
    bus: Text
    price: BlockNumbers = None
    sell: Selling = None
    buy: Buying = None


class Constraint(Part):
    kind = "constraint"
    field_units: ClassVar = {}
    terms: Annotated[Any, pydantic.PlainValidator(terms)]
    at_least: BlockLimits = None
    at_most: BlockLimits = None
    penalty: OneOrMoreAmounts


class Index(Part):
    """Of wetness. It is fitted to a record, and stands in no list of a file."""

    kind = "index"


LISTS: dict[str, type[Part]] = {
    "lakes": Lake,
    "junctions": Junction,
    "waterways": Waterway,
    "buses": Bus,
    "lines": Line,
    "generators": Generator,
    "stores": Store,
    "markets": Market,
    "constraints": Constraint,
}
# The lists of these fields are not by stage.
PAIRS = ("final_value", "guide_penalty", "elevation", "curve", "unserved_cost", "loss", "sell", "buy", "evaporation_mm")
RANDOM_FIELDS = ("inflow", "carry", "demand", "price", "cost", "available")


class Outcome(Spec):
    inflow: Annotated[Any, pydantic.PlainValidator(by_key(one_or_each(number)))] = None
    carry: Annotated[Any, pydantic.PlainValidator(by_key(carry_factors))] = None
    demand: Annotated[Any, pydantic.PlainValidator(by_key(by_block(number)))] = None
    price: Annotated[Any, pydantic.PlainValidator(by_key(by_block(number)))] = None
    cost: Annotated[Any, pydantic.PlainValidator(by_key(by_block(number)))] = None
    available: Annotated[Any, pydantic.PlainValidator(by_key(by_block(share)))] = None
    probability: Probability | None = None
    next: NextRegime | None = None

    def figure_of(self, part: Part, field: str) -> Any:
        """Its own, or else the part's."""
        return (getattr(self, field) or {}).get(part.name, getattr(part, field))

    def carries(self, part: Receiver, t: int) -> list[float]:
        """By lag. One figure is that of the latest, and leaves the others at 0."""
        own = sliced(self.figure_of(part, "carry") or 0.0, t)
        return list(own) if isinstance(own, tuple) else [own] + [0.0] * (len(all_of(part.last_inflow)) - 1)


class Stage(Spec):
    outcomes: Any = None


class NetworkSpec(FileSpec):
    """Once checked and settled, it has explicit stages, hours and discounts, and no records."""

    model: Annotated[Literal["network"], Keyword] | None = None
    currency: Text = "money"
    hours: Annotated[Any, pydantic.PlainValidator(one_or_each(positive))] = None
    blocks: Annotated[Any, pydantic.PlainValidator(by_key(one_or_each(share)))] = None
    block_order: list[Text] | None = None  # from that of the highest hours
    peak_hour: Annotated[Literal["none"] | Annotated[float, pydantic.Field(ge=0, le=24)], Keyword] | None = None
    dates: Any = None  # of listed stages' first days
    fitted: Text | None = None  # the file in which an export keeps what was fitted to records
    horizon: Any = None
    inflows: Any = None
    prices: Any = None
    lakes: Any = ()
    junctions: Any = ()
    waterways: Any = ()
    buses: Any = ()
    lines: Any = ()
    generators: Any = ()
    stores: Any = ()
    markets: Any = ()
    constraints: Any = ()

    def plain(self) -> dict[str, Any]:
        """A network without constraints keeps the fingerprint that it has in format 3."""
        return {key: part for key, part in super().plain().items() if part or key != "constraints"}

    def parts(self) -> Iterator[Any]:
        return (part for key in LISTS for part in getattr(self, key))

    @property
    def nodes(self) -> list[Any]:
        return [*self.lakes, *self.junctions]

    @property
    def storages(self) -> list[Any]:
        """Those whose content is a state."""
        return [part for part in (*self.lakes, *self.stores) if part.capacity]

    @property
    def with_heads(self) -> list[Any]:
        return [way for way in self.waterways if way.head]

    @property
    def carried(self) -> list[Any]:
        """The parts whose last inflow is a state."""
        return [part for part in (*self.nodes, *self.stores) if part.carry is not None]

    @property
    def shares(self) -> dict[str, Any]:
        return dict(self.blocks or ONE_BLOCK)
