"""The `s` that a problem's function is given, and the stage problem that comes of its calls."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.problems.expressions import Expression, Relation, Symbols
from headrace.problems.stage import CONSTANT, GAIN, LOWER, UPPER, Noise, StageProblem, Terms

SUM_TOLERANCE = 1.000001e-6
INFINITE_FROM = 1e20  # as solvers of linear programs take it
Key = tuple[str | None, str]  # a part, and a name within it


class State:
    """A figure that one stage leaves to the next: `before` is given to this stage, and `after` is decided in it."""

    def __init__(self, name: str, before: Expression, after: Expression, initial: float, source: str) -> None:
        self._name, self._before, self._after, self.initial, self.source = name, before, after, initial, source
        self.is_read = self.is_set = False

    @property
    def before(self) -> Expression:
        self.is_read = True
        return self._before

    @property
    def after(self) -> Expression:
        self.is_set = True
        return self._after

    @property
    def columns(self) -> list[int]:
        return [column for end in (self._before, self._after) for column, _ in end.terms]

    def __repr__(self) -> str:
        return f"the state {self._name}"

    def _as_expression(self, *_: Any) -> Any:
        return self._before.symbols.number(self)

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __neg__ = _as_expression
    __le__ = __ge__ = _as_expression


class _Column(NamedTuple):
    key: Key
    ending: str  # of a state's name
    low: float
    high: float
    is_integer: bool


class _Row(NamedTuple):
    key: Key | None
    source: str
    low: float
    high: float


class Draft:
    """All that has been said of one stage."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.states: dict[Key, State] = {}
        self.columns: list[_Column] = []
        self.rows: list[_Row] = []
        self.noises: list[Noise] = []
        self.terms: list[tuple[int, int, int, float]] = []
        self.keys: set[Key] = set()
        self.row_keys: set[Key] = set()

    def add_column(self, key: Key, ending: str, low: Any, high: Any, is_integer: bool = False) -> Expression:
        variable, column = self.symbols.variable(key[1] + ending), len(self.columns)
        bounds = self._bound(column, low, LOWER), self._bound(column, high, UPPER)
        if bounds[0] > bounds[1] and not (isinstance(low, Expression) or isinstance(high, Expression)):
            self.symbols.refuse(f"{key[1]} has a low of {bounds[0]:g}, above its high of {bounds[1]:g}. Swap them.")
        self.columns.append(_Column(key, ending, *bounds, bool(is_integer)))
        return variable

    def _bound(self, column: int, bound: Any, side: int) -> float:
        infinite = math.inf if side == UPPER else -math.inf
        if bound is None or (isinstance(bound, Real) and math.copysign(1, infinite) * float(bound) >= INFINITE_FROM):
            return infinite
        if not isinstance(bound, Expression):
            return self.symbols.number(bound)
        if variables := self.symbols.expression(bound).variables:
            self.symbols.refuse(f"a bound cannot hold the variable {variables[0]}. Say that with s.require.")
        self.terms += [(side, column, figure, factor) for (_, figure), factor in bound.terms.items()]
        return 0.0

    def is_fixed(self, state: State) -> bool:
        after = self.columns[state.columns[1]]
        return after.low == after.high

    def add_terms(self, row: int, expression: Any) -> None:
        self.terms += [
            (row, *key, factor) for key, factor in self.symbols.expression(expression).terms.items() if factor
        ]

    def add_row(self, relation: Relation, key: Key | None) -> None:
        self.add_terms(len(self.rows), relation.expression)
        self.rows.append(_Row(key, self.symbols.source(), relation.low, relation.high))

    def add_noise(self, noise: Noise) -> list[Expression]:
        first = sum(len(earlier.entries) for earlier in self.noises)
        self.noises.append(noise)
        figures = [self.symbols.figure(first + k) for k in range(len(noise.entries))]
        return [Expression(self.symbols, {(CONSTANT, figure): 1.0}) for figure in figures]

    def finished(self, state_keys: list[Key], full_names: Mapping[Key, str], sign: float) -> StageProblem:
        """With its states in this order. `full_names` has those that are not reported as they were given."""

        def named(key: Key) -> str:
            return full_names.get(key, key[1])

        of_states = [self.states[key].columns[end] for end in (0, 1) for key in state_keys]
        order = [*of_states, *sorted(set(range(len(self.columns))) - set(of_states))]
        columns, table = [self.columns[k] for k in order], np.array(self.terms, float).reshape(-1, 4)
        rows, numbers, figures = table[:, :3].T.astype(np.int64)
        renumbered = np.append(np.argsort(order), CONSTANT).astype(np.int64)
        noises = []
        for noise in self.noises:
            name = named((noise.part, noise.name))
            entries = [entry.replace(noise.name, name, 1) for entry in noise.entries]
            noises.append(noise._replace(name=name, entries=entries))
        stage = StageProblem(
            len(state_keys),
            [named(column.key) + column.ending for column in columns],
            [column.key[0] for column in columns],
            np.array([column.low for column in columns]),
            np.array([column.high for column in columns]),
            np.flatnonzero([column.is_integer for column in columns]),
            [row.key and named(row.key) for row in self.rows],
            [row.source for row in self.rows],
            np.array([row.low for row in self.rows]),
            np.array([row.high for row in self.rows]),
            Terms(rows, renumbered[numbers], figures, np.where(rows == GAIN, sign, 1.0) * table[:, 3]),
            noises,
            self.symbols.figures,
        )
        self._check_figures(stage)
        for name, _ in Counter(stage.entries).most_common(1):
            if stage.entries.count(name) > 1:
                self.symbols.refuse(f"two random figures are named '{name}'. Give each its own name.")
        return stage

    def _check_figures(self, stage: StageProblem) -> None:
        if not np.isfinite(stage.terms.factors).all():
            raise InputError(f"{self.symbols.place}: a product of figures is too large for a number. Use larger units.")
        if stage.is_listed and not all(isinstance(figure, int) for figure in stage.figures):
            for figure in np.flatnonzero(~np.isfinite(stage.figures_at(stage.outcomes[0])).all(axis=0))[:1].tolist():
                source = self.symbols.figure_sources[figure - 1]
                raise InputError(
                    f"{source} ({self.symbols.place}): this is NaN or infinite under some outcome. Check its values."
                )


def checked_chances(chances: Any, count: int, what: str, symbols: Symbols) -> Floats:
    if isinstance(chances, set | frozenset):
        symbols.refuse(f"{what} must be a list of numbers, in the order of the outcomes.")
    values = _numbers(chances, what, symbols)
    if values.shape != (count,) or (values < 0).any():
        symbols.refuse(f"{what} must be {count} numbers, each 0 or more.")
    if abs((total := math.fsum(values)) - 1) > SUM_TOLERANCE:
        symbols.refuse(f"{what} sum to {total:.8g}. Make them sum to 1.")
    return values / total


def _numbers(given: Any, what: str, symbols: Symbols) -> Floats:
    if isinstance(given, Mapping | str | bytes):
        symbols.refuse(f"{what} must be a list of numbers, in the order of the outcomes.")
    try:
        values = np.array(given if hasattr(given, "__array__") else list(given), float)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        symbols.refuse(f"{what} must be a list of numbers, or of rows of equal length.")
    if not np.isfinite(values).all():
        symbols.refuse(f"{what} hold {'NaN' if np.isnan(values).any() else 'an infinite one'}. Give finite numbers.")
    return values


class StageBuilder:
    """Describes one stage, or one part of it. `t` counts from 0, and `regime` is the one that the stage is in."""

    def __init__(self, draft: Draft, t: int, regime: Any, part: str | None = None) -> None:
        self._draft, self._symbols, self._part, self.t, self.regime = draft, draft.symbols, part, t, regime

    def _key(self, name: Any, taken: set[Key]) -> Key:
        if not isinstance(name, str) or not name.strip():
            self._symbols.refuse(f"{name!r:.60} is not a name. Give some text.")
        if (self._part, name) in taken:
            self._symbols.refuse(f"the name '{name}' is used twice. Give each its own.")
        taken.add((self._part, name))
        return self._part, name

    def state(self, name: str, low: Any = None, high: Any = None, initial: Any = None, integer: bool = False) -> State:
        """The bounds hold for `after`. `initial` is its `before` in the first stage."""
        draft, key = self._draft, self._key(name, self._draft.keys)
        if initial is None and not self.t:
            self._symbols.refuse(f"the state {name} has no initial value. Give initial=.")
        ends = draft.add_column(key, ".before", None, None), draft.add_column(key, ".after", low, high, integer)
        draft.states[key] = State(name, *ends, self._symbols.number(initial or 0), self._symbols.source())
        return draft.states[key]

    def control(self, name: str, low: Any = None, high: Any = None, integer: bool = False) -> Expression:
        """A decision of this stage. A bound that is left out is infinite."""
        return self._draft.add_column(self._key(name, self._draft.keys), "", low, high, integer)

    def random(self, name: str, values: Any, probabilities: Any = None) -> Any:
        """A figure that is seen before deciding. `values` lists the outcomes, or maps each one to its chance.

        An outcome may be a row of values, or a mapping of named ones, which are drawn together.
        """
        self._key(name, self._draft.keys)
        if isinstance(values, Mapping | set | frozenset) and probabilities is not None:
            self._symbols.refuse(f"the values of {name} must be a list, in the order of their probabilities.")
        if isinstance(values, Mapping):
            values, probabilities = list(values), list(values.values())
        if isinstance(values, Iterable) and not isinstance(values, str | bytes) and not hasattr(values, "__array__"):
            values = list(values)
        fields = list(values[0]) if isinstance(values, list) and values and isinstance(values[0], Mapping) else None
        if fields and all(isinstance(row, Mapping) and set(row) == set(fields) for row in values):
            values = [[row[field] for field in fields] for row in values]
        table = _numbers(values, f"the values of {name}", self._symbols)
        if not table.ndim or not table.size or (fields and table.ndim != 2):
            self._symbols.refuse(f"the values of {name} must be a list, with one entry for each outcome.")
        chances = np.full(len(table), 1 / len(table)) if probabilities is None else probabilities
        chances = checked_chances(chances, len(table), f"the probabilities of {name}", self._symbols)
        labels = fields or [",".join(map(str, index)) for index in np.ndindex(table.shape[1:])]
        entries = [f"{name}[{label}]" for label in labels] if table.ndim > 1 else [name]
        figures = self._draft.add_noise(Noise(name, entries, table.reshape(len(table), -1), chances, self._part))
        if fields:
            return dict(zip(fields, figures))
        return np.array(figures, object).reshape(table.shape[1:]) if table.ndim > 1 else figures[0]

    def require(self, relation: Any, name: str | None = None) -> None:
        """A named row's dual is reported: how the objective changes as its right side rises."""
        if isinstance(relation, bool | np.bool_):
            if not relation:
                self._symbols.refuse(
                    "this relation is false whatever is decided. For a state, write .before or .after."
                )
        elif isinstance(relation, Relation):
            self._draft.add_row(relation, None if name is None else self._key(name, self._draft.row_keys))
        else:
            self._symbols.refuse("s.require takes one relation: two expressions with ==, <= or >= between them.")

    def objective(self, expression: Any) -> None:
        """Adds to the stage's objective."""
        self._draft.add_terms(GAIN, expression)

    def part(self, name: str) -> "StageBuilder":
        """Has the same methods. A row that spans parts is a coupling."""
        return StageBuilder(self._draft, self.t, self.regime, ".".join(filter(None, [self._part, str(name)])))
