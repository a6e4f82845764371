"""One stage's linear program, of which any figure may depend on the stage's random draws.

Columns are the states before the stage, the states after it, and then the controls. The objective is a gain.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.lp.program import LinearProgram

GAIN, LOWER, UPPER = -1, -2, -3  # in place of a term's row
CONSTANT = -1  # in place of its column
CERTAIN = 0  # the figure that is always 1
MOST_COMBINED = 1024  # outcomes of independent noises; more are sampled
FUNCTIONS = (
    "multiply", "divide", "power", "absolute", "maximum", "minimum", "exp", "log", "sqrt", "floor", "ceil", "sin", "cos"
)  # fmt: skip


class Noise(NamedTuple):
    """Figures that are drawn together, and independently of every other noise."""

    name: str
    entries: list[str]  # a name for each column of `values`
    values: Floats  # (outcomes, entries)
    probabilities: Floats
    part: str | None = None


class Formula(NamedTuple):
    """One of NumPy's `FUNCTIONS`. An operand is a sum of earlier figures, as pairs of a figure and its factor."""

    function: str
    operands: list[list[tuple[int, float]]]


class Terms(NamedTuple):
    """Each adds `factor` times a figure to one entry of the program."""

    rows: Ints
    columns: Ints
    figures: Ints
    factors: Floats


class Realised(NamedTuple):
    """The program's numbers under some draws. Each array has a row for each draw."""

    gains: Floats
    constants: Floats
    lower: Floats
    upper: Floats
    offsets: Floats  # added to each row's activity
    coefficients: Floats  # at `StageProblem.random_entries`

    def compact(self) -> "Realised":
        """Gains and bounds that no draw changes are kept once, and cannot be written."""
        tables = {"gains": self.gains, "lower": self.lower, "upper": self.upper}
        certain = {name: table for name, table in tables.items() if (table == table[:1]).all()}
        views = {name: np.broadcast_to(table[:1].copy(), table.shape) for name, table in certain.items()}
        return self._replace(**views)


class MatrixEntries(NamedTuple):
    rows: Ints
    columns: Ints
    values: Floats  # a row for each draw; or one for them all, if no entry is random


@dataclass(frozen=True, eq=False)
class StageProblem:
    """Its rows say `row_lower <= matrix @ columns + offsets <= row_upper`."""

    states: int
    names: list[str]  # of the columns
    parts: list[str | None]
    lower: Floats  # before any random term is added
    upper: Floats
    integers: Ints  # columns
    row_names: list[str | None]
    row_sources: list[str]  # where each row was written, for messages
    row_lower: Floats
    row_upper: Floats
    terms: Terms
    noises: list[Noise]
    figures: list[int | Formula]  # from figure 1 on: a column of the draws, or a formula

    @property
    def before(self) -> slice:
        return slice(self.states)

    @property
    def after(self) -> slice:
        return slice(self.states, 2 * self.states)

    @property
    def entries(self) -> list[str]:
        """The names of a draw's columns."""
        return [entry for noise in self.noises for entry in noise.entries]

    @cached_property
    def outcome_count(self) -> int:
        return math.prod(len(noise.values) for noise in self.noises)

    @property
    def is_listed(self) -> bool:
        """Whether its noises have few enough combinations to be listed."""
        return self.outcome_count <= max([MOST_COMBINED, *(len(noise.values) for noise in self.noises)])

    def draws_of(self, picks: Ints) -> Floats:
        """From the outcome of each noise, as (noises, cases)."""
        return np.hstack([np.zeros((picks.shape[1], 0)), *(noise.values[k] for noise, k in zip(self.noises, picks))])

    def spread_draws(self, count: int) -> Floats:
        """That many, from the first to the last possible outcome of each noise."""
        possible = [np.flatnonzero(noise.probabilities) for noise in self.noises]
        picks = [outcomes[np.arange(count) * len(outcomes) // count] for outcomes in possible]
        return self.draws_of(np.array(picks, np.int64).reshape(-1, count))

    def outcomes_of(self, picks: Ints) -> Ints:
        """The same, as rows of `outcomes`."""
        numbers = np.zeros(picks.shape[1], np.int64)
        for noise, pick in zip(self.noises, picks):
            numbers = numbers * len(noise.values) + pick
        return numbers

    @cached_property
    def outcomes(self) -> tuple[Floats, Floats]:
        """The draws of every combination of the noises, and their probabilities."""
        picks = np.indices([len(noise.values) for noise in self.noises]).reshape(len(self.noises), self.outcome_count)
        chances = [noise.probabilities[pick] for noise, pick in zip(self.noises, picks)]
        return self.draws_of(picks), np.prod([np.ones(self.outcome_count), *chances], axis=0)

    def outcome_with(self, draw: Floats) -> int | None:
        """The first listed outcome that has this draw."""
        found = np.flatnonzero((self.outcomes[0] == draw).all(axis=1)).tolist() if self.is_listed else []
        return found[0] if found else None

    def figures_at(self, draws: Floats) -> Floats:
        """(draws, figures)."""
        values = np.ones((len(draws), len(self.figures) + 1))
        for k, figure in enumerate(self.figures, 1):
            if isinstance(figure, Formula):
                operands = [sum((f * values[:, j] for j, f in pairs), 0 * values[:, 0]) for pairs in figure.operands]
                with np.errstate(all="ignore"):
                    values[:, k] = getattr(np, figure.function)(*operands)
            else:
                values[:, k] = draws[:, figure]
        return values

    @cached_property
    def _entry_keys(self) -> Ints:
        """For each term in the matrix, its entry's number in C order; -1 for the other terms."""
        rows, columns = self.terms.rows, self.terms.columns
        return np.where((rows >= 0) & (columns >= 0), rows * len(self.names) + columns, -1)

    @cached_property
    def _random_keys(self) -> Ints:
        return np.unique(self._entry_keys[(self._entry_keys >= 0) & (self.terms.figures != CERTAIN)])

    @property
    def random_entries(self) -> tuple[Ints, Ints]:
        """The rows and the columns of the coefficients that depend on the draw."""
        return np.divmod(self._random_keys, max(1, len(self.names)))

    @cached_property
    def certain_matrix(self) -> Any:
        """Without the `random_entries`."""
        from scipy import sparse

        kept = (self._entry_keys >= 0) & ~np.isin(self._entry_keys, self._random_keys)
        entries = self.terms.rows[kept], self.terms.columns[kept]
        return sparse.csr_array((self.terms.factors[kept], entries), (len(self.row_lower), len(self.names)))

    def realised(self, draws: Floats) -> Realised:
        figures, (rows, columns, of_term, factors) = self.figures_at(draws), self.terms

        def summed(chosen: Any, places: Ints, width: int) -> Floats:
            sums = np.zeros((len(draws), width))
            if not chosen.any():
                return sums
            keys, key_of = np.unique(of_term[chosen] * width + places[chosen], return_inverse=True)
            weights, (of_key, at) = np.bincount(key_of, factors[chosen], len(keys)), np.divmod(keys, width)
            is_random = (of_key != CERTAIN) & (weights != 0)
            sums[:, at[of_key == CERTAIN]] = weights[of_key == CERTAIN]
            # One term after another, so that equal draws give equal sums.
            np.add.at(sums.T, at[is_random], (weights[is_random] * figures[:, of_key[is_random]]).T)
            return sums

        count, is_constant = len(self.names), columns == CONSTANT
        keys, random_keys = self._entry_keys, self._random_keys
        return Realised(
            summed((rows == GAIN) & ~is_constant, columns, count),
            summed((rows == GAIN) & is_constant, 0 * columns, 1)[:, 0],
            self.lower + summed(rows == LOWER, columns, count),
            self.upper + summed(rows == UPPER, columns, count),
            summed((rows >= 0) & is_constant, rows, len(self.row_lower)),
            summed(np.isin(keys, random_keys), random_keys.searchsorted(keys), len(random_keys)),
        )

    def matrix_entries(self, numbers: Realised) -> MatrixEntries:
        """The certain ones, and then the random ones, which are listed even where they are 0."""
        certain = self.certain_matrix
        of_row = np.arange(certain.shape[0]).repeat(np.diff(certain.indptr))
        rows, columns = map(np.append, (of_row, certain.indices), self.random_entries)
        drawn = numbers.coefficients if numbers.coefficients.size else numbers.coefficients[:1]
        return MatrixEntries(rows, columns, np.hstack([np.tile(certain.data, (len(drawn), 1)), drawn]))

    def program(self, numbers: Realised, draw: int, state: Floats | None = None) -> LinearProgram:
        """Under one of the draws. Without a `state`, the columns of the states before are free."""
        from scipy import sparse

        lower, upper, matrix = numbers.lower[draw].copy(), numbers.upper[draw].copy(), self.certain_matrix
        if state is not None:
            lower[self.before] = upper[self.before] = state
        if len(self._random_keys):
            matrix = matrix + sparse.csr_array((numbers.coefficients[draw], self.random_entries), matrix.shape)
        sides = self.row_lower - numbers.offsets[draw], self.row_upper - numbers.offsets[draw]
        return LinearProgram(numbers.gains[draw], lower, upper, matrix, *sides, float(numbers.constants[draw]))

    def check(self) -> None:
        """Raises ValueError unless the parts of a stored stage fit together."""
        width, height, (rows, columns, figures, _) = len(self.names), len(self.row_lower), self.terms
        is_sound = [
            2 * self.states <= width == len(self.parts) == len(self.lower) == len(self.upper),
            height == len(self.row_upper) == len(self.row_names) == len(self.row_sources),
            len(set(map(len, self.terms))) == 1,
            np.all((rows >= UPPER) & (rows < height)),
            np.all((columns >= CONSTANT) & (columns < width)),
            np.all((figures >= CERTAIN) & (figures <= len(self.figures))),
            np.all((self.integers >= 0) & (self.integers < width)),
            all(noise.values.shape == (len(noise.probabilities), len(noise.entries)) for noise in self.noises),
        ]
        if not all(is_sound):
            raise ValueError("a stage's columns, rows and terms do not fit together")
        self.figures_at(np.ones((1, len(self.entries))))  # fails if a figure names one that is not there

    def document(self) -> dict[str, Any]:
        """In JSON's types, where a bound that is infinite is null."""
        bounds = {
            name: [None if math.isinf(bound) else bound for bound in getattr(self, name).tolist()] for name in _BOUNDS
        }
        noises = [[n.name, n.entries, n.values.tolist(), n.probabilities.tolist(), n.part] for n in self.noises]
        plain = {name: getattr(self, name) for name in ("states", "names", "parts", "row_names", "figures")}
        arrays = {"integers": self.integers.tolist(), "terms": [column.tolist() for column in self.terms]}
        return plain | bounds | arrays | {"noises": noises}

    @classmethod
    def restore(cls, document: dict[str, Any], row_sources: list[str]) -> "StageProblem":
        fields: dict[str, Any] = document | {
            "row_sources": row_sources,
            "integers": np.array(document["integers"], np.int64),
        }
        for name, infinite in _BOUNDS.items():
            fields[name] = np.array([infinite if bound is None else bound for bound in document[name]], float)
        *places, factors = document["terms"]
        fields["terms"] = Terms._make([*(np.array(place, np.int64) for place in places), np.array(factors, float)])
        fields["figures"] = [
            Formula(*figure) if isinstance(figure, list | tuple) else figure for figure in fields["figures"]
        ]
        fields["noises"] = [
            Noise(name, entries, np.array(values, float), np.array(probabilities, float), part)
            for name, entries, values, probabilities, part in document["noises"]
        ]
        if any(isinstance(figure, Formula) and figure.function not in FUNCTIONS for figure in fields["figures"]):
            raise ValueError("a formula names an unknown function")
        return cls(**fields)


_BOUNDS = {"lower": -math.inf, "upper": math.inf, "row_lower": -math.inf, "row_upper": math.inf}
