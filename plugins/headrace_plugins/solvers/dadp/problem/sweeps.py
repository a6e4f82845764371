"""One part's dynamic programming on a grid of its states, over all the stages in compiled code.

A pair is an information state with one of the part's own outcomes. Between the grid's points a value is taken in one of
two ways. Chords lie below it: they give a feasible plan of the part, and with it an exact gradient. Cuts lie above it,
and prove the bound of prices.
"""

from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, inner, kernel
from headrace_plugins.solvers.dadp.problem.limits import HUGE
from headrace_plugins.solvers.dadp.problem.tableau import Tableau, certify, clear, optimise, reprice, violation

NOTHING = -1e30  # the value of a point from which the part has no feasible plan
PIVOTS_PER_BASIS = 300
VIOLATION = 5e-8  # of a solution that counts as feasible


class Cases(NamedTuple):
    """A row for each stage problem and outcome of the part. Columns are the states before, after, and the rest."""

    matrices: Floats  # by variant
    shares: Floats  # by variant: what the part adds to each of its couplings
    variants: Ints
    gains: Floats
    constants: Floats
    lower: Floats  # of the columns, and then of the rows
    upper: Floats
    share_constants: Floats
    penalised: Floats  # by column: 1 for a slack that is not real


class Layout(NamedTuple):
    """Pairs and ways are listed stage by stage. The grid's last point is the initial state, which only the root has."""

    grids: Floats  # (stages, points + 1, states): before each stage
    pair_firsts: Ints
    pair_states: Ints
    pair_cases: Ints
    way_firsts: Ints
    way_sources: Ints
    way_pairs: Ints
    way_weights: Floats
    state_firsts: Ints
    repeats: bool


class Steps(NamedTuple):
    """By pair and point."""

    totals: Floats  # with cuts: the slopes, and then the intercept
    slopes: Floats  # in what the coordinator sets, and then the slack that is not real
    places: Ints  # the points that the next state is a mix of
    mixes: Floats


@inline
def _points(layout: Layout, t: int) -> range:
    """Where a stage is valued. The last point is the initial state, which only the first stage meets."""
    start = layout.grids.shape[1] - 1
    if t > 0:
        return range(start)
    return range(0 if layout.repeats else start, start + 1)


@inner
def _load_matrix(lp: Tableau, cases: Cases, variant: int) -> None:
    _, rows, columns = cases.matrices.shape
    for i in range(rows):
        for j in range(columns):
            lp.matrix[i, j] = cases.matrices[variant, i, j]


@inner
def _load_case(lp: Tableau, cases: Cases, case: int, given: Floats, is_priced: bool) -> float:
    """`given` are the couplings' prices, or else their allocations, which move the last rows. Returns the constant."""
    (_, rows, columns), constant, first = cases.matrices.shape, cases.constants[case], len(lp.others)
    for j in range(columns):
        low, high = lp.widest[0, j], lp.widest[1, j] = cases.lower[case, j], cases.upper[case, j]
        lp.lower[j], lp.upper[j] = low if low >= -HUGE else -np.inf, high if high <= HUGE else np.inf
        lp.gains[j] = cases.gains[case, j]
    for i in range(rows):
        moved = 0.0 if is_priced or i < rows - len(given) else given[i - rows + len(given)]
        lp.lower[first + i] = cases.lower[case, columns + i] + moved
        lp.upper[first + i] = cases.upper[case, columns + i] + moved
    if is_priced:
        for k in range(len(given)):
            constant += given[k] * cases.share_constants[case, k]
            for j in range(columns):
                lp.gains[j] += given[k] * cases.shares[cases.variants[case], k, j]
    return float(constant)


@inner
def _solve(lp: Tableau, point: Floats) -> bool:
    for k in range(len(point)):
        lp.lower[k] = lp.upper[k] = point[k]
    if (
        lp.pivots[0] < PIVOTS_PER_BASIS + 10 * len(lp.basic)
        and optimise(lp)
        and (lp.pivots[0] == 0 or violation(lp) < VIOLATION)
    ):
        return True
    clear(lp)
    reprice(lp)
    return optimise(lp) and violation(lp) < VIOLATION


@inner
def _weigh(layout: Layout, t: int, totals: Floats, values: Floats) -> None:
    """The values that the states before stage `t` leave, from its pairs'."""
    first, stop, root = layout.state_firsts[t - 1 if t else -2], layout.state_firsts[t if t else -1], len(values) - 1
    for state in range(first if t or layout.repeats else stop, stop + (t == 0)):
        for point in range(values.shape[1]):
            for k in range(values.shape[2]):
                values[state, point, k] = 0.0
    for way in range(layout.way_firsts[t], layout.way_firsts[t + 1]):
        source = layout.way_sources[way]
        pair = layout.way_pairs[way]
        weight = layout.way_weights[way]
        last = values.shape[1] - 1
        for point in range(last if source == root else 0, last + (source == root)):
            for k in range(values.shape[2]):
                total = totals[pair, point, k]
                values[source, point, k] += total if total <= NOTHING else weight * total


@inner
def _earned(lp: Tableau, is_priced: bool) -> float:
    """Allocations are a proof, and their search would exploit rounding. So what breaks a row pays the dearest gain."""
    total, dearest = 0.0, 0.0
    for j in range(len(lp.others)):
        lp.values[j] = min(max(lp.values[j], lp.lower[j]), lp.upper[j])
        total, dearest = total + lp.gains[j] * lp.values[j], max(dearest, abs(lp.gains[j]))
    return total if is_priced else total - dearest * violation(lp)


@inner
def _record_step(lp: Tableau, cases: Cases, case: int, is_priced: bool, steps: Steps, pair: int, point: int) -> None:
    slopes, places, mixes = steps.slopes[pair, point], steps.places[pair, point], steps.mixes[pair, point]
    (_, rows, columns), count, used = cases.matrices.shape, len(slopes) - 1, 0
    for k in range(count + 1):
        slopes[k] = cases.share_constants[case, k] if is_priced and k < count else 0.0
    if is_priced:
        for k in range(count):
            for j in range(columns):
                slopes[k] += cases.shares[cases.variants[case], k, j] * lp.values[j]
    else:
        for j in range(len(lp.others)):
            coupling = lp.others[j] - len(lp.others) - rows + count
            if 0 <= coupling < count:
                slopes[coupling] = lp.reduced[j]
            if j < columns:
                slopes[count] += cases.penalised[case, j] * lp.values[j]
    for k in range(len(mixes)):
        places[k], mixes[k] = 0, 0.0
    for j in range(columns, len(lp.others)):
        if lp.values[j] > 1e-12 and used < len(mixes):
            places[used], mixes[used], used = j - columns, lp.values[j], used + 1


@kernel
def chord_sweep(
    lp: Tableau, cases: Cases, layout: Layout, given: Floats, is_priced: bool, values: Floats, steps: Steps
) -> None:
    """Back through the stages. The tableau has a column for each point, and rows that make the next state their mix."""
    (horizon, count, states), (_, rows, columns) = layout.grids.shape, cases.matrices.shape
    first_row, loaded = len(lp.others) + rows, -1
    for t in range(horizon - 1, -1, -1):
        is_last, loaded = t == horizon - 1 and not layout.repeats, -1 if states else loaded
        following = (t + 1) % horizon
        for k in range(states + 1):
            lp.lower[first_row + k] = lp.upper[first_row + k] = k == states
            if k < states:
                lp.matrix[rows + k, states + k] = not is_last
            for point in range(count - 1):
                if k == states:
                    lp.matrix[rows + k, columns + point] = 1.0
                else:
                    lp.matrix[rows + k, columns + point] = 0.0 if is_last else -layout.grids[following, point, k]
        for pair in range(layout.pair_firsts[t], layout.pair_firsts[t + 1]):
            case, after, level = layout.pair_cases[pair], values[layout.pair_states[pair]], NOTHING
            if cases.variants[case] != loaded:
                loaded = cases.variants[case]
                _load_matrix(lp, cases, loaded)
                clear(lp)
            for point in range(count - 1):
                level = max(level, after[point, 0])
            for point in range(count - 1):
                is_allowed = after[point, 0] > NOTHING / 2
                lp.gains[columns + point] = after[point, 0] - level if is_allowed else 0.0
                lp.upper[columns + point] = 1.0 if is_allowed else 0.0
            level += _load_case(lp, cases, case, given[pair], is_priced)
            reprice(lp)
            for point in _points(layout, t):
                is_solved = _solve(lp, layout.grids[t, point])
                steps.totals[pair, point, 0] = level + _earned(lp, is_priced) if is_solved else NOTHING
                _record_step(lp, cases, case, is_priced, steps, pair, point)
        _weigh(layout, t, steps.totals, values)


@inner
def _load_cuts(lp: Tableau, cuts: Floats, rows: int, columns: int, grid: Floats) -> float:
    """Below the `rows`, on the column after the `columns`. Returns the level that they count from."""
    states, level, first = cuts.shape[1] - 1, cuts[0, -1], len(lp.others) + rows
    lowest, highest = 0.0, 0.0
    for cut in range(len(cuts) - 1):
        least = most = cuts[cut, states] - level
        lp.matrix[rows + cut, columns], lp.lower[first + cut], lp.upper[first + cut] = 1.0, -np.inf, most
        for k in range(states):
            lp.matrix[rows + cut, states + k] = -cuts[cut, k]
            ends = cuts[cut, k] * grid[0, k], cuts[cut, k] * grid[-2, k]
            least, most = least + min(ends), most + max(ends)
        lowest, highest = min(lowest, least), max(highest, most)
    lp.gains[columns], lp.lower[columns], lp.upper[columns] = 1.0, lowest - 1.0, highest + 1.0
    return float(level)


@kernel
def cut_sweep(lp: Tableau, cases: Cases, layout: Layout, prices: Floats, cuts: Floats, totals: Floats) -> bool:
    """Back through the stages, with a row for each cut. False if some program is unbounded at these prices."""
    (horizon, _, states), (_, rows, columns) = layout.grids.shape, cases.matrices.shape
    for t in range(horizon - 1, -1, -1):
        loaded, state, level, grid = -1, -1, 0.0, layout.grids[(t + 1) % horizon]
        for pair in range(layout.pair_firsts[t], layout.pair_firsts[t + 1]):
            case = layout.pair_cases[pair]
            if cases.variants[case] != loaded or layout.pair_states[pair] != state:
                loaded, state = cases.variants[case], layout.pair_states[pair]
                _load_matrix(lp, cases, loaded)
                level = _load_cuts(lp, cuts[state], rows, columns, grid)
                clear(lp)
            constant = level + _load_case(lp, cases, case, prices[pair], True)
            reprice(lp)
            for point in _points(layout, t):
                _solve(lp, layout.grids[t, point])  # even where it is infeasible, its duals give a true cut
                total = constant + certify(lp)
                if not total < np.inf:
                    return False
                for k in range(states):
                    totals[pair, point, k] = lp.slopes[k]
                    total -= lp.slopes[k] * layout.grids[t, point, k]
                totals[pair, point, states] = total
        _weigh(layout, t, totals, cuts)
    return True


@kernel
def highest_excess(lp: Tableau, new: Floats, old: Floats, grid: Floats) -> float:
    """The most by which one set of cuts lies above another, over the grid's box. The tableau has no other rows."""
    states, excess = grid.shape[1], -np.inf
    level = _load_cuts(lp, new, 0, 2 * states, grid)
    clear(lp)
    for cut in range(len(old) - 1):
        for k in range(states):
            lp.gains[states + k], lp.lower[states + k], lp.upper[states + k] = -old[cut, k], grid[0, k], grid[-2, k]
        reprice(lp)
        optimise(lp)
        excess = max(excess, level + certify(lp) - old[cut, states])
    return float(excess)


@kernel
def forward_sweep(layout: Layout, steps: Steps, masses: Floats, pair_masses: Floats, slopes: Floats) -> None:
    """From the discounted chances of the root's and the last states' points to all the others, and to the gradient."""
    for t in range(len(layout.grids)):
        for pair in range(layout.pair_firsts[t], layout.pair_firsts[t + 1]):
            for point in range(masses.shape[1]):
                pair_masses[pair, point] = 0.0
        for way in range(layout.way_firsts[t], layout.way_firsts[t + 1]):
            for point in range(masses.shape[1]):
                pair_masses[layout.way_pairs[way], point] += (
                    layout.way_weights[way] * masses[layout.way_sources[way], point]
                )
        for state in range(layout.state_firsts[t], layout.state_firsts[t + 1]):
            for point in range(masses.shape[1]):
                masses[state, point] = 0.0
        for pair in range(layout.pair_firsts[t], layout.pair_firsts[t + 1]):
            for k in range(slopes.shape[1]):
                slopes[pair, k] = 0.0
            for point in range(masses.shape[1]):
                mass = pair_masses[pair, point]
                if mass > 0.0:
                    for k in range(slopes.shape[1]):
                        slopes[pair, k] += mass * steps.slopes[pair, point, k]
                    for k in range(steps.mixes.shape[2]):
                        masses[layout.pair_states[pair], steps.places[pair, point, k]] += (
                            mass * steps.mixes[pair, point, k]
                        )
