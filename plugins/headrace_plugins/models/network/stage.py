"""A network's stage while it is being declared: its figures, controls and balances, and what tables read of it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.problems.builder import Draft, StageBuilder, State
from headrace.problems.expressions import Expression, Symbols
from headrace.problems.stage import CONSTANT, Noise
from headrace_plugins.hydro.files.curves import Pairs
from headrace_plugins.models.network.figures import as_steps, figure_at
from headrace_plugins.models.network.routes import HM3
from headrace_plugins.models.network.spec import RANDOM_FIELDS, SEA, NetworkSpec, Outcome


class Reading(NamedTuple):
    """What a column of a network's tables tells."""

    part: str
    quantity: str
    block: str | None = None

    @classmethod
    def of(cls, column: str, blocks: Iterable[str]) -> "Reading":
        """The inverse of `str`."""
        block = next((block for block in blocks if column.endswith(f"[{block}]")), None)
        part, _, quantity = column.removesuffix(f"[{block}]").rpartition(".")
        return cls(part, quantity, block)

    def __str__(self) -> str:
        return f"{self.part}.{self.quantity}" + (f"[{self.block}]" if self.block is not None else "")


class Dual(NamedTuple):
    """A sum of some rows' duals."""

    factors: dict[str, float]  # by row


class Derived(NamedTuple):
    """A function of other readings, which is not linear."""

    function: Callable[..., Floats]
    of: list[Reading]


class Correction(NamedTuple):
    """Of a plant's planes in one block, for a decision at its true head."""

    factor: float
    most_flow: float


Corrections = Mapping[tuple[str, str], Correction]  # by plant and block


class NetworkStage:
    """`readings` are the expressions that tables report."""

    def __init__(self, spec: NetworkSpec, t: int, outcomes: Sequence[Outcome], corrections: Corrections) -> None:
        self.corrections = corrections
        self.spec, self.t, self.outcomes, self.total = spec, t, outcomes, figure_at(spec.hours, t)
        self.hours = {block: figure_at(share, t) * self.total for block, share in spec.shares.items()}
        self.draft = Draft(Symbols(f"stage {t + 1}", lambda: str(spec.name)))
        self.s = StageBuilder(self.draft, t, None)
        self.readings: dict[Reading, Any] = {}
        self.final_columns: list[str] = []  # whose gain is that of the water left at the end
        self.entries: dict[str, Floats] = {}  # the figures that differ between outcomes
        self.balances: dict[tuple[str, str | None], list[Any]] = defaultdict(list)  # what each node or bus gains
        self.volumes: dict[str, State] = {}  # by lake or store
        self.junctions = {junction.name for junction in spec.junctions}
        self._holders = {part.name for part in spec.storages}
        self._random = {
            (field, name) for field in RANDOM_FIELDS for outcome in outcomes for name in getattr(outcome, field) or ()
        }

    def with_chances(self, chances: Floats) -> Draft:
        entries = self.entries or {"outcome": np.arange(1.0, len(chances) + 1)}
        self.draft.noises.append(Noise("outcome", list(entries), np.column_stack(list(entries.values())), chances))
        return self.draft

    def given(self, part: Any, field: str, block: str | None = None) -> Any:
        """One number, or an array with one for each outcome."""
        if (field, part.name) not in self._random:
            return figure_at(getattr(part, field), self.t, block)
        return np.array([figure_at(outcome.figure_of(part, field), self.t, block) for outcome in self.outcomes])

    def figure(self, part: Any, what: str, block: str | None, values: Any) -> Any:
        """As it can stand in an expression."""
        if not isinstance(values, np.ndarray) or not np.ptp(values):
            return float(np.ravel(values)[0]) if isinstance(values, np.ndarray) else float(values)
        self.entries[f"{Reading(part.name, what, block)} drawn"] = values
        symbols = self.draft.symbols
        return Expression(symbols, {(CONSTANT, symbols.figure(len(self.entries) - 1)): 1.0})

    def control(
        self, part: Any, what: str, block: str | None, most: Any = None, gain: Any = 0.0, least: Any = 0.0
    ) -> Any:
        low = self.figure(part, f"least_{what}", block, least)
        high = None if most is None else self.figure(part, f"most_{what}", block, most)
        control = self.builder(part).control(str(Reading(part.name, what, block)), low, high)
        self.earn(part, what, block, gain, control)
        return control

    def earn(self, part: Any, what: str, block: str | None, gain: Any, control: Any) -> None:
        if isinstance(gain := self.figure(part, f"gain_of_{what}", block, gain), Expression) or gain:
            self.s.objective(gain * control)

    def in_steps(self, part: Any, what: str, block: str | None, steps: Pairs, factor: float) -> list[Any]:
        """A control for each step, which gains `factor` times that step's figure."""
        return [
            self.control(part, f"{what}_{k}", block, width, factor * figure)
            for k, (width, figure) in enumerate(steps, 1)
        ]

    def at_least(self, part: Any, missed: str, block: str | None, figure: Any, least: Any, penalty: Any) -> None:
        """A duty, whose misses are read as `missed`. `penalty` is for each unit missed, and may be steps."""
        if isinstance(penalty, list):
            miss = sum(self.in_steps(part, missed, block, as_steps(penalty), -1.0))
        else:
            miss = self.control(part, missed, block, gain=-penalty)
        self.s.require(figure + self.read(part, missed, block, miss) >= least)

    def builder(self, part: Any) -> StageBuilder:
        """For decomposition: a lake or a store is a part, with all that leaves it. The rest is the grid."""
        owner = part.source if part.kind == "waterway" else part.name
        return self.s.part(owner) if owner in self._holders else self.s

    def read(self, part: Any, quantity: str, block: str | None, expression: Any) -> Any:
        self.readings[Reading(part.name, quantity, block)] = expression
        return expression

    def reading(self, name: str, quantity: str, block: str | None = None) -> Any:
        return self.readings[Reading(name, quantity, block)]

    def mean_volume(self, name: str) -> Any:
        """A control, declared where it is first needed: traces hold no state before the stage, but can read this."""
        if (key := Reading(name, "mean_volume")) not in self.readings:
            s, volume = self.s.part(name), self.volumes[name]
            self.readings[key] = s.control(str(key))
            s.require(2 * self.readings[key] == volume.before + volume.after)
        return self.readings[key]

    def spans(self, node: Any) -> Mapping[Any, float]:
        """The hours of each of its balances, by block; a lake's one balance has None."""
        return self.hours if node.name in self.junctions else {None: self.total}

    def pour(self, node: str, block: str, flow: Any) -> None:
        """A junction balances in each block, and a lake over the stage."""
        if node != SEA:
            self.balances[node, block if node in self.junctions else None].append(self.hours[block] * HM3 * flow)

    def inject(self, part: Any, block: str, power: Any) -> None:
        self.balances[part.bus, block].append(self.read(part, "power", block, power))
