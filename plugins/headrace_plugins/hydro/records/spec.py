"""The settings that describe records in a valley file."""

from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any, Literal

import pydantic
from annotated_types import Len

from headrace.base.errors import suggest
from headrace_plugins.hydro.files.limits import MAX_FITTED_REGIMES, MAX_OUTCOMES, MAX_PRICE_REGIMES, MAX_STAGES
from headrace_plugins.hydro.files.names import find_name, fold
from headrace_plugins.hydro.files.schema import Keyword, Number, OneOrMoreNumbers, Problems, Spec, Text, entry
from headrace_plugins.hydro.records import dates, units

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def flow_unit(word: Any) -> str:
    """A flow, or a volume for each row's period."""
    unit = units.in_setting(str(word))
    if unit is None or unit.quantity not in ("volume", "volume/time"):
        raise ValueError(f"'{word}' is not a unit of flow; give one such as m3/s, L/s, cfs, ML/day, hm3/month or hm3")
    usual = (name for name in ("m3/s", "L/s", "cfs", "hm3") if unit.in_terms_of(units.named(name)) == 1)
    return next(usual, unit.written)


def _any_unit(word: Any) -> str:
    if (unit := units.in_setting(str(word))) is None or unit.quantity == "unknown":
        raise ValueError(f"'{word}' is not a known unit; give one such as kW, 10000 kW, GWh, c/kWh or '%'")
    return unit.written


def _separator(word: Any) -> str:
    if len(mark := _SEPARATORS.get(str(word).lower(), str(word))) != 1 or mark.isalnum():
        raise ValueError("give one mark in quotes, such as ';', or tab or space")
    return mark


Unit = Annotated[str, pydantic.PlainValidator(flow_unit)]
Day = Annotated[date, pydantic.BeforeValidator(lambda word: dates.one_day(str(word)))]
AnyUnit = Annotated[str, pydantic.PlainValidator(_any_unit)]
OneOrMoreTexts = Annotated[list[Text], pydantic.BeforeValidator(lambda v: v if isinstance(v, list) else [v])]


def _fitted_regimes(count: int) -> int:
    if not 1 <= count <= MAX_FITTED_REGIMES:
        raise ValueError(f"give 1 to {MAX_FITTED_REGIMES}, or leave it out for as many as the record supports")
    return count


class CalendarSpec(Spec):
    start: Annotated[Day, pydantic.Field(ge=date(1800, 1, 1), le=date(2500, 1, 1))]
    step: Annotated[Literal["month", "week"], Keyword] = "month"

    @property
    def seasons(self) -> int:
        """Stages in a year."""
        return 12 if self.step == "month" else 52

    def over(self, stages: int) -> "HorizonSpec":
        return HorizonSpec.model_construct(start=self.start, step=self.step, stages=stages)


class HorizonSpec(CalendarSpec):
    since_format_2 = ("repeat",)
    stages: Annotated[int, pydantic.Field(ge=1, le=MAX_STAGES)]
    repeat: bool | None = None


class TableSpec(Spec):
    """How to read a file into rows and columns."""

    file: Text | None = None
    sheet: Text | None = None
    encoding: Text | None = None
    decimal: Literal[".", ","] | None = None
    separator: Annotated[str, pydantic.PlainValidator(_separator)] | None = None
    header_row: Annotated[int, pydantic.Field(ge=0)] | None = None  # its line; 0 if there is no header
    ignore_units: bool = False  # for a file whose own units are wrong
    ignore: OneOrMoreTexts | None = None  # columns to leave out, by their headings
    skip_rows: OneOrMoreTexts | None = None  # each is a whole cell of the rows to leave out

    def ignores(self, *titles: str) -> bool:
        return any(fold(word) in map(fold, titles) for word in self.ignore or ())

    def ignoring(self, *titles: str) -> list[str]:
        """What `ignore` must be to leave those out too."""
        return [*(self.ignore or ()), *titles]


class MeasuresSpec(TableSpec):
    """A table whose columns are named fields."""

    units: dict[Text, AnyUnit] | None = None  # by field


class ListSpec(MeasuresSpec):
    defaults: dict[str, Any] | None = None
    headings: dict[Text, Text] | None = None  # by field: its title in the file
    keep_rows: OneOrMoreTexts | None = None  # by name: those that only look like totals


class SeriesSpec(TableSpec):
    """Where one series is."""

    column: Text | None = None
    unit: AnyUnit | None = None
    date_column: Annotated[OneOrMoreTexts, Len(1, 3)] | None = None  # one; or of the year, the month and the day
    hour_column: Text | None = None
    dated: Annotated[Literal["start", "end"], Keyword] | None = None  # which end of its period a reading's date is
    date_order: Annotated[Literal["dmy", "mdy", "ymd"], Keyword] | None = None
    filter: dict[Text, OneOrMoreTexts] | None = None
    repeats: Annotated[Literal["mean", "sum"], Keyword] | None = None  # of several rows for one time
    missing: OneOrMoreTexts | None = None
    keep_outliers: bool = False
    scale: Number = 1.0
    years: tuple[int, int] | None = None

    @property
    def is_curve(self) -> bool:
        """Whether its dates are periods of delivery, which may differ in length and overlap."""
        return False

    @property
    def gives_sizes(self) -> bool:
        """Whether the user has said how large the figures are."""
        return bool(self.unit or self.ignore_units or self.keep_outliers or self.scale != 1)


class AvailabilitySpec(SeriesSpec):
    out_of_service: bool | None = None  # whether its figures are what is out, and not what is left


class FlowSpec(SeriesSpec):
    unit: Unit | None = None


class InflowsSpec(FlowSpec):
    """Its own `FlowSpec` fields are the defaults for each dam's."""

    since_format_2 = ("regimes",)
    of_networks = ("memory", "indices")
    columns: Any = None
    regimes: Annotated[int, pydantic.AfterValidator(_fitted_regimes)] | None = None
    outcomes: Annotated[int, pydantic.Field(ge=1, le=MAX_OUTCOMES)] = 10
    cumulative: bool = False


class PricesSpec(SeriesSpec):
    since_format_2 = ("outcomes",)
    since_format_3 = ("regimes",)
    outcomes: Annotated[int, pydantic.Field(ge=1, le=100)] = 1
    regimes: Annotated[int, pydantic.Field(ge=1, le=MAX_PRICE_REGIMES)] = 1
    forward: bool | None = None  # whether each stage takes the price of its own dates

    @property
    def is_curve(self) -> bool:
        return bool(self.forward)


class _PriceList(Spec):
    prices: OneOrMoreNumbers


def check_records(document: Any, names: list[str], problems: Problems) -> tuple[Any, Any, Any]:
    """The horizon; the inflows, with `columns` as a `FlowSpec` or None for each dam; and the prices."""
    horizon = problems.check(HorizonSpec, entry(document, "horizon"), "horizon")
    raw = entry(document, "inflows")
    if inflows := problems.check(InflowsSpec, raw, "inflows"):
        inflows.columns = own_columns(raw, inflows, names, problems)
    return horizon, inflows, check_prices(document, horizon, problems)


def check_prices(document: Any, horizon: HorizonSpec | None, problems: Problems) -> Any:
    raw = entry(document, "prices")
    if isinstance(raw, dict):
        if (prices := problems.check(PricesSpec, raw, "prices")) and prices.file is None:
            problems.add(raw, "prices", "file", "is missing; add it")
        if prices and prices.regimes > 1:
            prices.outcomes = max(prices.outcomes, prices.regimes)
            if prices.forward:
                problems.add(raw, "prices", "regimes", "a forward curve is certain; remove either these or `forward`")
        return prices
    problems.check_length(document, "", "prices", horizon.stages if horizon else 0, "stage")
    listed = problems.check(_PriceList, {"prices": raw}, "")
    return listed.prices if listed else None


def own_columns(
    raw: Any, inflows: InflowsSpec, names: list[str], problems: Problems, kind: str = "dam"
) -> dict[str, FlowSpec | None]:
    """Each takes the settings of `inflows`, but for those under its name in `columns`."""
    shared = FlowSpec.model_construct(**{key: value for key, value in inflows if key in FlowSpec.model_fields})
    return check_columns(raw, inflows.columns, dict.fromkeys(names, shared), problems, kind, "inflows")


def check_columns(
    raw: Any, columns: Any, usual: Mapping[str, FlowSpec], problems: Problems, kind: str, place: str
) -> dict[str, FlowSpec | None]:
    sources, names, within = dict[str, FlowSpec | None](usual), list(usual), f"{place}, columns".lstrip(", ")
    if not isinstance(columns or {}, dict):
        problems.add(raw, place, "columns", f"give a mapping from each {kind} to its column")
        return sources
    for word, given in (columns or {}).items():
        if (name := find_name(str(word), names)) is None:
            problems.add(columns, within, word, f"is not a {kind}; {suggest(str(word), names)}")
        elif given is None:
            sources[name] = None
        else:
            own = given if isinstance(given, dict) else {"column": given}
            override = problems.check(FlowSpec, own, f"{within}, {word}") or FlowSpec()
            changes = {key: getattr(override, key) for key in override.model_fields_set}
            sources[name] = usual[name].model_copy(update=changes | {"scale": usual[name].scale * override.scale})
    for key in ("file", "unit"):
        lacking = [name for name, source in sources.items() if source and getattr(source, key) is None]
        if lacking and entry(raw, key) is None:
            problems.add(raw, place, key, f"is missing for {', '.join(lacking[:5])}; add it here or under columns")
    return sources
