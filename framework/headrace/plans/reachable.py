"""Every situation that a policy can reach, as a Markov chain, and the value of that chain.

A situation is a row of figures at a place: a stage of a lattice, or a node of a problem. Those that are equal are one,
so a chain can be small where the scenario tree is huge, and finite where the stages repeat for ever.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from headrace.base.arrays import Floats, Ints
from headrace.core.outlook import RiskMeasure

Rows = NDArray[Any]  # whole numbers on a lattice, and otherwise floats
SETTLED = 1e-14  # of the values: how closely a cycle's change must be a multiple of the one before
MOST_CYCLES = 1000  # that may each bring new situations
UNSORTED_WITHIN = 10  # codes for each row, up to which a table of them all is faster than sorting
KEPT_BITS = 38  # of a column's largest figure; states that differ by less differ by rounding


class TooManyStates(Exception):
    """They pass a limit, or have no end."""


class Branches(NamedTuple):
    """From some situations to one place. All but `after` are (situations, outcomes)."""

    target: int
    chances: Floats
    gains: Floats
    after: Rows  # situations there
    reached: Rows  # rows of `after`
    end_gains: Floats | None = None  # the part of `gains` that values what is left at the end


class Moves(ABC):
    """What one policy does on one kind of model. Places are numbered in the order in which a cycle meets them."""

    first: int
    start: Rows  # the one situation there

    @abstractmethod
    def branches(self, place: int, situations: Rows) -> list[Branches]:
        """None at an end."""

    @abstractmethod
    def discount(self, place: int) -> float:
        """On the values of the situations that its branches reach."""

    @abstractmethod
    def left(self, place: int, situations: Rows) -> Floats:
        """What they are worth, at an end."""


def numbered(rows: Rows) -> tuple[Ints, Ints]:
    """The first of each set of equal rows, in their order; and the set of each row.

    >>> [part.tolist() for part in numbered(np.array([[2.0, 1.0], [0.3, 1.0], [0.1 + 0.2, 1.0]]))]
    [[0, 1], [0, 1, 1]]
    """
    codes, count, places = np.zeros(len(rows), np.int64), 1, np.arange(len(rows))
    for column in rows.T:
        if column.dtype.kind == "f":
            whole = np.rint(np.ldexp(column, KEPT_BITS - math.frexp(np.abs(column).max())[1]))
            column = np.unique(whole, return_inverse=True)[1]
        span = int(np.ptp(column)) + 1
        if count * span >= 2**62:
            codes, count = _without_gaps(codes)
        codes, count = codes * span + (column - column.min()), count * span
    if count > UNSORTED_WITHIN * len(rows):
        codes, count = _without_gaps(codes)
    first_with = np.full(count, len(rows))
    np.minimum.at(first_with, codes, places)
    is_first = first_with[codes] == places
    return places[is_first], (is_first.cumsum() - 1)[first_with[codes]]


def _without_gaps(codes: Ints) -> tuple[Ints, int]:
    distinct, renumbered = np.unique(codes, return_inverse=True)
    return renumbered, len(distinct)


class _Block(NamedTuple):
    place: int
    situations: slice
    branches: list[Branches]  # each `reached` is now among all the situations of its target


class Chain:
    def __init__(self, moves: Moves) -> None:
        self.moves, self._known = moves, {moves.first: moves.start}
        self._blocks, self._is_cyclic = list[_Block](), False
        done: dict[int, int] = {}
        place = moves.first
        cycles = 0
        while waiting := [at for at, rows in self._known.items() if done.get(at, 0) < len(rows)]:
            later = [at for at in waiting if at >= place]
            place, cycles = min(later or waiting), cycles + (not later)
            if cycles > MOST_CYCLES:
                raise TooManyStates
            fresh = slice(done.get(place, 0), len(self._known[place]))
            branches = list(map(self._noted, moves.branches(place, self._known[place][fresh])))
            self._blocks.append(_Block(place, fresh, branches))
            self._is_cyclic |= any(branch.target <= place for branch in branches)
            done[place], place = fresh.stop, place + 1
        self._blocks.sort(key=lambda block: -block.place)

    def _noted(self, branches: Branches) -> Branches:
        known = self._known.get(branches.target, branches.after[:0])
        rows = np.concatenate([known, branches.after])
        firsts, sets = numbered(rows)
        is_new = firsts >= len(known)
        numbers = np.where(is_new, len(known) + is_new.cumsum() - 1, firsts)
        self._known[branches.target] = np.concatenate([known, rows[firsts[is_new]]])
        reached = numbers[sets[len(known) :]].astype(np.int32)[branches.reached]
        return branches._replace(after=known[:0], reached=reached)

    def value(self, risk: RiskMeasure | None = None) -> float:
        """The gain from the start: its mean, or else nested under a measure of risk."""
        values = {place: np.zeros(len(rows)) for place, rows in self._known.items()}
        for place, situations, branches in self._blocks:
            if not branches:
                values[place][situations] = self.moves.left(place, self._known[place][situations])
        return self._settled(self._blocks, values, risk)

    def end_value(self) -> float | None:
        """The part of the mean that is in `end_gains`, if any branch has those."""
        if all(branch.end_gains is None for block in self._blocks for branch in block.branches):
            return None

        def ends_alone(branch: Branches) -> Branches:
            return branch._replace(gains=0 * branch.gains if branch.end_gains is None else branch.end_gains)

        blocks = [block._replace(branches=list(map(ends_alone, block.branches))) for block in self._blocks]
        return self._settled(blocks, {place: np.zeros(len(rows)) for place, rows in self._known.items()}, None)

    def _settled(self, blocks: list[_Block], values: dict[int, Floats], risk: RiskMeasure | None) -> float:
        """In a cycle, the changes come to shrink by one ratio, and all the later ones are then summed at once."""
        earlier_change = None
        while True:
            before = np.concatenate(list(values.values()))
            for block in blocks:
                if block.branches:
                    values[block.place][block.situations] = self._backed_up(block, values, risk)
            now = np.concatenate(list(values.values()))  # the start comes first
            change = now - before
            if not (self._is_cyclic and change.any()):
                return float(now[0])
            if earlier_change is not None:
                ratio = float(change @ earlier_change / (earlier_change @ earlier_change))
                if ratio < 1 and np.abs(change - ratio * earlier_change).max() <= SETTLED * np.abs(now).max():
                    return float(now[0] + change[0] * ratio / (1 - ratio))
            earlier_change = change

    def _backed_up(self, block: _Block, values: dict[int, Floats], risk: RiskMeasure | None) -> Floats:
        discount = self.moves.discount(block.place)
        totals = np.hstack([way.gains + discount * values[way.target][way.reached] for way in block.branches])
        weights = np.hstack([way.chances for way in block.branches])
        if risk is not None:
            firsts, sets = numbered(weights)
            for number, chances in enumerate(weights[firsts]):
                weights[sets == number] = risk.weights(totals[sets == number], chances)
        return np.asarray((weights * totals).sum(axis=1))
