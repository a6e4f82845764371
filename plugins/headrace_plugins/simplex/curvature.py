"""A concave term for each state that a stage leaves, added to the gains of that state's row."""

from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, kernel
from headrace_plugins.simplex.programs import UNBOUNDED, Program

SEGMENTS = 8


class Curvature(NamedTuple):
    """By state: `-weight / 2 * ((x - centre) / (high - low)) ** 2`, at even knots from `low` to `high`.

    It is linear between the knots, and beyond them. A state without a term has a weight of 0.
    """

    lows: Floats
    highs: Floats
    centres: Floats
    weights: Floats

    def in_units(self, states: Floats | float, money: float) -> "Curvature":
        """Where each figure is so many times as large."""
        return Curvature(self.lows * states, self.highs * states, self.centres * states, self.weights * money)

    def placed(self, placing: Floats) -> "Curvature":
        """For other states. `placing` takes a cut there: a 1 for each state that both have, and for the intercept."""
        return Curvature(*(np.array(self) @ placing[:-1, :-1]))

    def at(self, states: Floats) -> Floats:
        """The sum of the terms, for each row of states."""
        sums = np.empty(len(states))
        _sum_by_row(self, np.ascontiguousarray(states), sums)
        return sums


@inline
def _share(term: Curvature, state: int, amount: float) -> Any:
    return (amount - term.lows[state]) / (term.highs[state] - term.lows[state])


@inline
def _slope(term: Curvature, state: int, segment: float) -> Any:
    """For the whole width from the state's low to its high."""
    return term.weights[state] * (_share(term, state, term.centres[state]) - (segment + 0.5) / SEGMENTS)


@inline
def _height(term: Curvature, state: int, amount: float) -> Any:
    share = _share(term, state, amount)
    segment = min(max(np.floor(share * SEGMENTS), 0.0), SEGMENTS - 1.0)
    at_knot = -term.weights[state] / 2 * (segment / SEGMENTS - _share(term, state, term.centres[state])) ** 2
    return at_knot + _slope(term, state, segment) * (share - segment / SEGMENTS)


@inline
def sum_of_terms(term: Curvature, states: Floats) -> float:
    total = 0.0
    for state in range(len(term.weights)):
        if term.weights[state] > 0.0:
            total += _height(term, state, states[state])
    return total


@kernel
def _sum_by_row(term: Curvature, states: Floats, sums: Floats) -> None:
    for row in range(len(states)):
        sums[row] = sum_of_terms(term, states[row])


class _Points(NamedTuple):
    kinks: Floats
    gains: Floats
    right: Floats
    places: Ints  # by old point


@kernel
def _add_terms(starts: Ints, kinks: Floats, gains: Floats, right: Floats, term: Curvature, new: _Points) -> None:
    """Merge each state's knots into its row's points. A knot beyond the row's ends stands at the nearer one."""
    place = 0
    for realisation in range(len(starts)):
        for row in range(starts.shape[1] - 1):
            first, last = starts[realisation, row], starts[realisation, row + 1] - 1
            has_term, point, segment = row < len(term.weights) and term.weights[row] > 0.0, first, 0
            width = term.highs[row] - term.lows[row] if has_term else 0.0
            while point <= last:
                is_knot, kink = False, kinks[point]
                if has_term and point > first and segment < SEGMENTS - 1:
                    knot = max(term.lows[row] + width * (segment + 1) / SEGMENTS, kinks[first])
                    is_knot, kink = knot < kink or point == last, min(knot, kink)
                if is_knot:
                    segment += 1
                    gain = gains[point - 1] + right[point - 1] * (kink - kinks[point - 1])
                else:
                    new.places[point], gain, point = place, gains[point], point + 1
                new.kinks[place], new.gains[place], new.right[place] = kink, gain, right[point - 1]
                if has_term:
                    new.gains[place] += _height(term, row, kink)
                    new.right[place] += _slope(term, row, float(segment)) / width
                place += 1


def with_curvature(program: Program, term: Curvature) -> Program:
    size = len(program.kinks) + len(program.starts) * (SEGMENTS - 1) * int(np.count_nonzero(term.weights > 0))
    new = _Points._make([*np.empty((3, size)), np.full(len(program.kinks) + 1, size)])
    _add_terms(program.starts, program.kinks, program.gains, program.right, term, new)
    starts, left, folded = new.places[program.starts], np.roll(new.right, 1), program.folded
    left[starts[:, :-1]] = UNBOUNDED
    if folded is not None:
        folded = folded._replace(true_points=new.places[folded.true_points])
    return program._replace(starts=starts, kinks=new.kinks, gains=new.gains, left=left, right=new.right, folded=folded)
