"""What every model's file may say about time and risk, and the `Outlook` that follows from it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.base.words import first_few
from headrace.core import registry
from headrace.core.model import Note
from headrace.core.outlook import MOST_CYCLE_DISCOUNT, Outlook, RiskMeasure
from headrace_plugins.hydro.files.names import find_name
from headrace_plugins.hydro.files.overrides import merged, replace
from headrace_plugins.hydro.files.schema import (
    Amount,
    Number,
    OneOrMoreAmounts,
    Positive,
    Problems,
    Spec,
    Text,
    entry,
    normal_key,
)
from headrace_plugins.hydro.files.stages import stage_law

YEAR = 365.25 * 86_400
_FINAL_KEYS = ("target", "final_penalty", "final_value")


class FileSpec(Spec):
    """The keys that every model's file has."""

    since_format_2: ClassVar[tuple[str, ...]] = ("regimes", "initial_regime", "discount", "interest", "repeat", "risk")
    format: Number = 1
    name: Text | None = None
    volume_step: Positive | None = None
    stages: Any = None
    regimes: Any = None
    initial_regime: Text | None = None
    discount: OneOrMoreAmounts = 1.0
    interest: Amount | None = None
    repeat: bool = False
    risk: dict[str, Any] | None = None


@dataclass
class TimeSettings:
    """The same keys on the command line, in place of the file's."""

    discount: float | list[float] | None = None
    interest: float | None = None
    repeat: bool | None = None
    risk: dict[str, Any] = field(default_factory=dict)
    initial_regime: str | int | None = None

    def apply(self, document: dict[str, Any]) -> None:
        if self.discount is not None or self.interest is not None:
            replace(document, "discount", self.discount)
            replace(document, "interest", self.interest)
        if self.repeat is not None:
            replace(entry(document, "horizon"), "repeat", None)
            replace(document, "repeat", self.repeat)
        if self.risk:
            replace(document, "risk", merged(entry(document, "risk"), self.risk))
        if self.initial_regime is not None:
            replace(document, "initial_regime", self.initial_regime)


def risk_measure(spec: FileSpec) -> RiskMeasure | None:
    return registry.risk_measure({normal_key(key): value for key, value in (spec.risk or {}).items()})


def check_timing(document: Any, spec: FileSpec, horizon: int, problems: Problems) -> None:
    problems.check_length(document, "", "discount", horizon, "stage")
    discounts = np.atleast_1d(spec.discount)
    if ((discounts < 1e-6) | (discounts > 1)).any():
        problems.add(
            document, "", "discount", "give factors above 0 and at most 1, such as 0.996; a rate is `interest`"
        )
    if spec.interest is not None and entry(document, "discount") is not None:
        problems.add(document, "", "interest", "also sets the discount; give only one of them")
    if spec.interest is not None and spec.interest > 1:
        problems.add(document, "", "interest", f"is {spec.interest:.0%} a year; give a share, such as 0.05 for 5%")
    try:
        risk_measure(spec)
    except InputError as error:
        problems.add(document, "", "risk", "; ".join(str(error).splitlines()))


def check_first_regime(document: Any, spec: FileSpec, problems: Problems) -> None:
    if (word := spec.initial_regime) is not None:
        spec.initial_regime = find_name(word, spec.regimes or ())
        if spec.initial_regime is None:
            cure = problems.suggest(word, spec.regimes) if spec.regimes else "there are none, so leave it out"
            problems.add(document, "", "initial_regime", f"'{word}' is not a regime; {cure}")


def settle_timing(document: Any, spec: FileSpec, seconds: Floats | None, problems: Problems) -> list[Note]:
    """Turn interest into discounts, and drop a view of risk that changes nothing."""
    notes, horizon, key = [], len(spec.stages), "discount" if spec.interest is None else "interest"
    if spec.interest is not None:
        if seconds is None:
            notes.append(Note(f"The stages have no dates, so for `interest` the {horizon} of them make one year."))
        years = np.full(horizon, 1 / horizon) if seconds is None else seconds / YEAR
        spec.discount, spec.interest = ((1 + spec.interest) ** -years).tolist(), None
    cycle = math.prod(np.broadcast_to(spec.discount, horizon))
    if spec.repeat and cycle > MOST_CYCLE_DISCOUNT:
        cure = f"at most {MOST_CYCLE_DISCOUNT}. Give `interest: 0.05` (interest=0.05), or a lower `discount`"
        place = "repeat" if entry(document, key) is None and entry(document, "repeat") else key
        problems.add(document, "", place, f"to repeat, the discounts must multiply to less than 1: {cure}")
    problems.refuse_if_any()
    measure = risk_measure(spec)
    if measure is None and set(map(normal_key, spec.risk or ())) in ({"weight"}, {"tail"}):
        notes.append(Note("`risk` does nothing without both a `weight` and a `tail`, such as risk.tail=0.2.", True))
    spec.risk = {"measure": registry.name_of("risk", measure), **vars(measure)} if measure else None
    return notes


def settle_ending(spec: FileSpec, stores: Sequence[Any], is_guided: bool = False) -> Iterator[Note]:
    """A repeating plan has no end. `is_guided` says that something else keeps water in the last stage."""
    if spec.repeat:
        if ended := [store.name for store in stores if store.final_penalty or store.final_value]:
            names = first_few(ended, 5)
            yield Note(
                f"The stages repeat, so the final term (target, final_penalty, final_value) of {names} is ignored."
            )
        for store in stores:
            for key in _FINAL_KEYS:
                setattr(store, key, 0.0)
        return
    holding = [store for store in stores if np.max(store.capacity) > getattr(store, "min_volume", 0)]
    if holding and not is_guided and not any(store.final_penalty or store.final_value for store in holding):
        yield Note(
            "Water left at the end is worth nothing, so the plan empties every store. Let the year repeat "
            "(repeat=true interest=0.05), or give a `final_value`, or a `target` with a `final_penalty`.",
            True,
        )


def outlook_of(spec: FileSpec, physics: frozenset[str] = frozenset()) -> Outlook:
    regimes = tuple(spec.regimes or ())
    return Outlook(
        [stage_law(stage, regimes) for stage in spec.stages],
        np.broadcast_to(spec.discount, len(spec.stages)).astype(float),
        regimes,
        regimes.index(spec.initial_regime) if spec.initial_regime else 0,
        spec.repeat,
        risk_measure(spec),
        physics,
    )
