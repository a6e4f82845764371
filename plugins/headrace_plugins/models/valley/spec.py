"""The valley file, format 1: its fields, and the checks that span several of them."""

from typing import Any

import numpy as np

from headrace_plugins.models.files.limits import MAX_UNITS
from headrace_plugins.models.files.schema import (
    Amount,
    Amounts,
    FileSpec,
    InflowSpec,
    Number,
    OneOrMoreAmounts,
    OneOrMoreNumbers,
    Positive,
    Problems,
    Spec,
    Text,
    entry,
)
from headrace_plugins.models.files.text import find_name, snapped
from headrace_plugins.models.records.spec import check_records


class TurbineSpec(Spec):
    max: OneOrMoreAmounts | None = None
    step: Positive | None = None
    levels: Amounts | None = None
    curve: list[tuple[Amount, Number]] | None = None
    max_flow: Amount | None = None
    power: Amount | None = None


class DamSpec(Spec):
    name: Text
    capacity: OneOrMoreAmounts
    initial: Amount
    downstream: Text | None = None
    min_volume: Amount = 0.0
    turbine: Any = None
    energy: Number = 1.0
    quadratic_cost: Amount = 0.0
    spill_cost: Amount = 0.0
    min_release: OneOrMoreAmounts = 0.0
    min_flow: OneOrMoreAmounts | None = None
    shortfall_penalty: Amount = 0.0
    guide_volume: OneOrMoreAmounts = 0.0
    guide_penalty: Amount = 0.0
    target: Amount = 0.0
    final_penalty: Amount = 0.0
    final_value: Number = 0.0


class OutcomeSpec(InflowSpec):
    price: OneOrMoreNumbers | None = None


class StageSpec(Spec):
    price: OneOrMoreNumbers | None = None
    outcomes: Any = None


class ValleySpec(FileSpec):
    volume_unit: Text | None = None
    currency: Text = "money"
    dams: Any = None
    horizon: Any = None
    inflows: Any = None
    prices: Any = None


def check_valley(document: dict[str, Any], problems: Problems) -> ValleySpec:
    """The whole file, with its nested parts as specs. Raises InputError with all its errors."""
    problems.check_format(document)
    valley = problems.check(ValleySpec, document, "") or ValleySpec()
    raws = problems.listed(document, "", "dams", MAX_UNITS)
    names = problems.check_names(raws, "dam")
    from_records = any(part is not None for part in (valley.horizon, valley.inflows, valley.prices))
    if from_records and valley.stages is None:
        valley.horizon, valley.inflows, valley.prices = check_records(document, names, problems)
        horizon = valley.horizon.stages if valley.horizon else 0
    else:
        if from_records:
            problems.add(document, "", "stages", "give either `stages`, or `horizon`, `inflows` and `prices`")
        horizon = len(valley.stages) if isinstance(valley.stages, list) else 0
        valley.stages = problems.check_stages(document, StageSpec, OutcomeSpec, "dam", len(raws), "price")
    valley.dams = [_check_dam(raw, f"dam '{name}'", horizon, from_records, problems) for raw, name in zip(raws, names)]
    below = _check_river(raws, names, problems)
    problems.refuse_if_any()
    for dam in valley.dams:
        dam.downstream = below[dam.name]
    return valley


def _check_dam(raw: Any, place: str, horizon: int, from_records: bool, problems: Problems) -> DamSpec | None:
    dam = problems.check(DamSpec, raw, place)
    for key in ("capacity", "min_release", "min_flow", "guide_volume"):
        problems.check_length(raw, place, key, horizon, "stage")
    turbine = entry(raw, "turbine")
    if turbine is not None:
        turbine = _check_turbine(turbine, f"{place}, turbine", horizon, from_records, problems)
    if turbine and turbine.power is not None and entry(raw, "energy") is not None:
        problems.add(raw, place, "energy", "also follows from the turbine's power; give only one of them")
    if dam is None or dam.capacity == []:
        return None
    if dam.min_flow is not None and (not from_records or entry(raw, "min_release") is not None):
        problems.add(raw, place, "min_flow", "goes with a `horizon`, in place of min_release; give only one of them")
    dam.turbine = turbine
    low, high = np.min(dam.capacity), np.max(dam.capacity)
    dam.initial = snapped(dam.initial, dam.min_volume, high)
    if low < dam.min_volume:
        problems.add(raw, place, "capacity", f"{low:g} is below min_volume; give at least {dam.min_volume:g}")
    elif not dam.min_volume <= dam.initial <= high:
        problems.add(
            raw, place, "initial", f"{dam.initial:g} is outside its limits; give {dam.min_volume:g} to {high:g}"
        )
    return dam


def _check_turbine(raw: Any, place: str, horizon: int, from_records: bool, problems: Problems) -> TurbineSpec | None:
    turbine = problems.check(TurbineSpec, raw, place)
    if turbine is None:
        return None
    problems.check_length(raw, place, "max", horizon, "stage")
    if sum(entry(raw, key) is not None for key in ("max", "levels", "max_flow")) != 1:
        problems.add(raw, place, "", "give exactly one of max, levels and max_flow")
    if turbine.levels is not None and turbine.step is not None:
        problems.add(raw, place, "step", "has no meaning beside levels; remove it")
    if turbine.max_flow is not None and not from_records:
        problems.add(raw, place, "max_flow", "needs a `horizon` to give stages a length; give max, as a volume")
    if turbine.power is not None and (entry(raw, "max_flow") is None or turbine.curve):
        problems.add(raw, place, "power", "goes with max_flow and without a curve; otherwise give the dam's energy")
    if turbine.curve is not None:
        turbine.curve = sorted(turbine.curve)
        if len(turbine.curve) < 2 or len({flow for flow, _ in turbine.curve}) < len(turbine.curve):
            problems.add(raw, place, "curve", "give two or more [turbined, energy] points, at different volumes")
    return turbine


def _check_river(raws: list[Any], names: list[str], problems: Problems) -> dict[str, str | None]:
    """Each dam's downstream neighbour, by its proper name."""
    below: dict[str, str | None] = {}
    known = tuple(names)
    for raw, name in zip(raws, names):
        word = entry(raw, "downstream")
        word = str(word).strip() if isinstance(word, str | int | float) else ""
        below[name] = find_name(word, known) if word else None
        if word and below[name] is None:
            problems.add(raw, f"dam '{name}'", "downstream", f"'{word}' is not a dam; {problems.suggest(word, names)}")
    visited: set[str] = set()
    for start in names:
        path: list[str] = []
        at: str | None = start
        while at is not None and at not in visited:
            visited.add(at)
            path.append(at)
            at = below[at]
        if at is not None and at in path:
            cycle = " -> ".join([*path[path.index(at) :], at])
            problems.add(raws[names.index(at)], f"dam '{at}'", "downstream", f"{cycle} is a cycle; end it at an outlet")
    return below


def upstream_first(dams: list[DamSpec]) -> list[int]:
    """The file's order, except that a dam waits for all those above it."""
    number = {dam.name: i for i, dam in enumerate(dams)}
    waiting = [0] * len(dams)
    for dam in dams:
        if dam.downstream is not None:
            waiting[number[dam.downstream]] += 1
    order = []
    for start in range(len(dams)):
        i: int | None = start
        while i is not None and i <= start and not waiting[i]:
            order.append(i)
            name = dams[i].downstream
            i = None if name is None else number[name]
            if i is not None:
                waiting[i] -= 1
    return order
