"""Information processes, and what one becomes on a model: the table `next[t][state, outcome]`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.base.errors import RefusalError, suggest
from headrace.core.model import Signals, Unit
from headrace.core.outlook import Outlook

MAX_STATES = 200_000
LONGEST_LABEL = 60  # characters
OTHER_STARTS = 0.1  # the weight of all regimes alike at the start: a plan may be asked about any of them
UNREACHED = 1e-4  # stands for the chance of a state that only a user can ask about


class Observable(Protocol):
    """What a process sees of a model. A `Model` is one, and a problem is shown as one."""

    name: str
    horizon: int

    @property
    def outlook(self) -> Outlook: ...

    @property
    def units(self) -> Sequence[Unit]: ...

    @property
    def initial(self) -> Ints | Floats: ...

    def probabilities(self, t: int) -> Floats: ...

    def signals(self, t: int) -> Signals: ...

    def unit_inflows(self, t: int) -> Mapping[str, Floats]:
        """NaN under an outcome that has no such figure."""

    def document(self) -> dict[str, Any]: ...


class _Figures(NamedTuple):
    number: int
    probability: float
    supply: float
    price: float


class Outcome(_Figures):
    """One outcome, as a rule sees it. It unpacks into its first four figures.

    >>> number, _, supply, _ = outcome = Outcome(0, 0.5, 7.0, 40.0, {"north": 5.0, "south": 2.0})
    >>> supply, outcome.inflows["north"]
    (7.0, 5.0)
    """

    inflows: Mapping[str, float] = MappingProxyType({})  # each unit's own inflow or noise, by name

    def __new__(
        cls, number: int, probability: float, supply: float, price: float, inflows: Mapping[str, float] | None = None
    ) -> Self:
        outcome = super().__new__(cls, number, probability, supply, price)
        if inflows is not None:
            outcome.inflows = inflows
        return outcome


class _Inflows(Mapping[str, float]):
    """One outcome's. They are looked up only when asked for, since a model may have to work to give one."""

    def __init__(self, columns: Mapping[str, Floats], outcome: int, read: set[str]) -> None:
        self._columns, self._outcome, self._read = columns, outcome, read

    def __getitem__(self, name: str) -> float:
        if name not in self._columns or np.isnan(figure := self._columns[name][self._outcome]):
            raise KeyError(f"outcome.inflows has no {name} in this stage; {suggest(str(name), self._columns)}")
        self._read.add(name)
        return float(figure)

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._columns if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)


@dataclass(frozen=True)
class InformationTable:
    """Stage 0 starts in state 0, or with regimes in the state that has the regime's number.

    A process need not know of regimes: a solver takes the product, `with_regimes`.
    """

    next: list[Ints]
    probabilities: list[Floats]  # of the states reached at each stage
    regimes: list[Ints] | None = None  # the regime of each of those states
    multipliers: Floats | None = None  # where DADP should start: a row for each of them
    labels: list[list[str]] | None = None  # what each of them stands for, in words

    @classmethod
    def from_next(
        cls, model: Observable, tables: Sequence[Ints], labels: Sequence[Sequence[str]] | None = None
    ) -> InformationTable:
        """Drop the states that have no chance, and number the others in their given order."""
        kept, mass = np.zeros(1, np.int64), np.ones(1)
        compact, probabilities, kept_labels = [], [], []
        for t, table in enumerate(tables):
            chances = model.probabilities(t)
            reached = np.asarray(table, np.int64)[kept]
            if reached.shape[1] != len(chances) or reached.min() < 0:
                raise ValueError(f"stage {t}'s table needs a state, from 0, for each of {len(chances)} outcomes")
            kept = np.unique(reached[:, chances > 0])
            # An impossible outcome may still be observed one day: send it to a neighbouring state.
            compact.append(np.minimum(np.searchsorted(kept, reached), len(kept) - 1))
            mass = np.bincount(compact[-1].ravel(), np.outer(mass, chances).ravel(), len(kept)).astype(float)
            probabilities.append(mass)
            if labels is not None:
                kept_labels.append([labels[t][state] for state in kept.tolist()])
        if len(compact) != model.horizon:
            raise ValueError(f"{len(compact)} tables were given for {model.horizon} stages")
        return cls(compact, probabilities, labels=kept_labels or None)

    @classmethod
    def constant(cls, model: Observable) -> InformationTable:
        """The process that remembers nothing."""
        return cls.from_next(model, [np.zeros((1, len(model.probabilities(t))), int) for t in range(model.horizon)])

    @classmethod
    def from_joint(cls, model: Observable, tables: Sequence[Ints], regimes: Sequence[Ints]) -> InformationTable:
        """From states that each stand for one regime, as `regimes` says. All are kept, and every regime needs one."""
        outlook, probabilities = model.outlook, []
        before, mass = np.arange(outlook.count), (1 - OTHER_STARTS) * outlook.mean_start + OTHER_STARTS / outlook.count
        for law, table, after in zip(outlook.laws, tables, regimes, strict=True):
            if (
                table.min() < 0
                or len(set(after)) < outlook.count
                or not np.array_equal(after[table], law.following[before])
            ):
                raise ValueError("the information states do not follow the model's regimes")
            mass = np.bincount(table.ravel(), (mass[:, None] * law.chances[before]).ravel(), len(after)).astype(float)
            probabilities.append(np.where(mass > 0, mass, UNREACHED))
            before = after
        return cls(list(tables), probabilities, list(regimes))

    @classmethod
    def of_regimes(cls, model: Observable) -> InformationTable:
        """The process whose state is the regime's number."""
        return cls.constant(model).with_regimes(model)

    def with_regimes(self, model: Observable) -> InformationTable:
        """The product of this process and the model's regimes."""
        count = model.outlook.count
        if count == 1 or self.regimes is not None:
            return self
        kept, tables, regimes, labels = np.arange(count), [], [], []
        for t, (law, table) in enumerate(zip(model.outlook.laws, self.next)):
            state, regime = np.divmod(kept, count)
            reached = table[state] * count + law.following[regime]
            kept = np.unique(reached[law.chances[regime] > 0])
            kept = np.union1d(kept, np.setdiff1d(np.arange(count), kept % count))
            # An impossible outcome may still be observed one day: send it to some state of the right regime.
            some = np.unique(kept % count, return_index=True)[1]
            tables.append(np.where(np.isin(reached, kept), np.searchsorted(kept, reached), some[reached % count]))
            regimes.append(kept % count)
            labels.append(np.array(self.labels_at(t))[kept // count].tolist())
        return replace(self.from_joint(model, tables, regimes), labels=labels)

    def labels_at(self, t: int) -> list[str]:
        return [""] * len(self.probabilities[t]) if self.labels is None else self.labels[t]

    def chances(self, model: Observable) -> list[Floats]:
        """Of the states reached at each stage, from the model's own start. `probabilities` allow for other starts."""
        mass, found = model.outlook.mean_start, []
        for t, (law, table, size) in enumerate(zip(model.outlook.laws, self.next, self.sizes)):
            joint = mass[:, None] * law.chances[self.regimes_before(t)]
            found.append(mass := np.bincount(table.ravel(), joint.ravel(), size).astype(float))
        return found

    def arrays(self) -> Arrays:
        """All that `from_arrays` needs. The first multipliers are left out."""
        tables: dict[str, Any] = {"next": self.next, "regimes": self.regimes or [], "labels": self.labels or []}
        return {f"{name}.{t}": np.asarray(row) for name, by_stage in tables.items() for t, row in enumerate(by_stage)}

    @classmethod
    def from_arrays(cls, model: Observable, arrays: Arrays) -> InformationTable:
        def by_stage(name: str) -> list[Any]:
            return [arrays[f"{name}.{t}"] for t in range(model.horizon)]

        labels = [row.tolist() for row in by_stage("labels")] if "labels.0" in arrays else None
        if "regimes.0" in arrays and model.outlook.count > 1:
            return replace(cls.from_joint(model, by_stage("next"), by_stage("regimes")), labels=labels)
        return cls.from_next(model, by_stage("next"), labels)

    def regimes_after(self, t: int) -> Ints:
        """Of the states reached at stage `t`."""
        return np.zeros(len(self.probabilities[t]), np.int64) if self.regimes is None else self.regimes[t]

    def regimes_before(self, t: int) -> Ints:
        """Of the states that stage `t` starts in."""
        return self.regimes_after(t - 1) if t else np.arange(len(self.next[0]))

    @property
    def sizes(self) -> list[int]:
        """How many states each stage reaches."""
        return [len(mass) for mass in self.probabilities]


class StateMultipliers(NamedTuple):
    """DADP's multipliers in the user's units. All but the couplings have an entry for each information state."""

    couplings: Any  # their names
    stages: Ints
    probabilities: Floats
    labels: Any
    values: Floats  # (states, couplings); NaN where a state's stage lacks the coupling

    @classmethod
    def of(cls, couplings: Sequence[str], stages: Ints, probabilities: Floats, labels: Any, values: Floats) -> Self:
        """`labels` has the parts of each label, of which some may be empty."""
        joined = [", ".join(filter(None, parts)) for parts in labels]
        return cls(np.array(couplings, str), stages, probabilities, np.array(joined, str), values)

    def table(self) -> dict[str, Any]:
        couplings, rows = np.nonzero(np.isfinite(self.values.T))
        within_stage = np.arange(len(self.stages)) - self.stages.searchsorted(self.stages)
        return {
            "coupling": self.couplings.astype(object)[couplings],
            "stage": self.stages[rows] + 1,
            "state": within_stage[rows] + 1,
            "probability": self.probabilities[rows],
            "multiplier": self.values[rows, couplings],
            "label": self.labels.astype(object)[rows],
        }


@dataclass
class InformationProcess(ABC):
    """What is remembered of past outcomes."""

    @abstractmethod
    def build(self, model: Observable) -> InformationTable:
        """The process on this model's outcomes."""

    def unused_settings(self, model: Any) -> set[str]:
        """Those of its fields that change nothing, given its others."""
        return set()


@dataclass
class Rule(InformationProcess):
    """The process `y = h(t, y, outcome)`, from `y = start`. A state is any hashable value."""

    h: Callable[[int, Any, Outcome], Hashable]
    start: Hashable = 0

    def build(self, model: Observable) -> InformationTable:
        return self.build_noting(model, set())

    def build_noting(self, model: Observable, read: set[str]) -> InformationTable:
        """`read` gets the names of the inflows that `h` reads."""
        states, tables, labels, total = [self.start], [], [], 0
        for t in range(model.horizon):
            figures, inflows = zip(model.probabilities(t), *model.signals(t)), model.unit_inflows(t)
            outcomes = [
                Outcome(number, float(chance), float(supply), float(price), _Inflows(inflows, number, read))
                for number, (chance, supply, price) in enumerate(figures)
            ]
            numbers: dict[Hashable, int] = {}
            table = np.zeros((len(states), len(outcomes)), np.int64)
            for row, state in enumerate(states):
                for outcome in outcomes:
                    if outcome.probability > 0:
                        table[row, outcome.number] = numbers.setdefault(self.h(t, state, outcome), len(numbers))
                if total + len(numbers) > MAX_STATES:
                    raise RefusalError(
                        f"The information rule passes {MAX_STATES:,} states at stage {t + 1}. "
                        "Make it return fewer distinct values, by rounding or by forgetting."
                    )
            states, total = list(numbers), total + len(numbers)
            tables.append(table)
            labels.append([f"y = {state}"[:LONGEST_LABEL] for state in states])
        return InformationTable.from_next(model, tables, labels)
