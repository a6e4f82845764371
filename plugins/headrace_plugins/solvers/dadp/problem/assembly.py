"""From a problem's structure to each part's subproblem, and to the map from the coordinator's figures to theirs."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import RefusalError
from headrace.problems.stage import CONSTANT, GAIN, LOWER, UPPER
from headrace.problems.tree import distinct_rows
from headrace_plugins.solvers.dadp.problem.information import InformationGraph
from headrace_plugins.solvers.dadp.problem.limits import is_wide
from headrace_plugins.solvers.dadp.problem.structure import Structure
from headrace_plugins.solvers.dadp.problem.subproblem import Subproblem
from headrace_plugins.solvers.dadp.problem.sweeps import Cases, Layout

MOST_ENTRIES = 3e8  # in all the parts' tables
REACH = 10  # times the largest figure: where an infinite bound stands


class Slack(NamedTuple):
    """Of one stage's couplings, as (too much and too little, couplings): what a unit gains, and if that is real."""

    gains: Floats
    is_real: Floats


class Block(NamedTuple):
    """One part at one stage problem, under each of its own outcomes. Its last rows are its couplings."""

    matrices: Floats
    gains: Floats
    constants: Floats
    bounds: Floats  # (2, outcomes, columns)
    offsets: Floats
    sides: Floats  # (2, rows)
    couplings: Ints
    is_host: Any
    noises: list[int]
    case_of: Ints  # by combination of those noises
    picks: Ints


def _block(structure: Structure, k: int, part: int, terms: Ints, is_priced: bool) -> Block:
    figures, found = structure.figures[k], structure.splits[k]
    stage, (rows, columns, of_term, factors) = figures.stage, (field[terms] for field in figures.stage.terms)
    used, own = np.unique(of_term), np.flatnonzero(found.column_parts == part)
    noises = sorted(frozenset().union(*map(figures.noises_of, used.tolist())))
    picks = figures.combinations(noises, f"In {structure.problem.name}, {structure.shown(part)}")[0]
    values = np.empty((picks.shape[1], len(used)))
    for column, figure in zip(values.T, used.tolist()):
        column[:] = figures.values(figure, dict(zip(noises, picks)))
    values, case_of = distinct_rows(values)
    kept = np.union1d(rows[rows >= 0], np.flatnonzero(found.hosts == part))
    is_coupling = np.isin(kept, found.couplings)
    order = np.argsort(is_coupling, kind="stable")
    places = np.where(rows < 0, rows, np.append(np.argsort(order), 0)[kept.searchsorted(rows)])
    table, kept = np.zeros((len(values), len(kept) + 3, len(own) + 1)), kept[order]
    entries: Any = slice(None), places, np.where(columns == CONSTANT, CONSTANT, own.searchsorted(columns))
    np.add.at(table, entries, values[:, used.searchsorted(of_term)] * factors)
    bounds = np.array([stage.lower[own] + table[:, LOWER, :-1], stage.upper[own] + table[:, UPPER, :-1]])
    if is_priced:
        implied = structure.limits.columns[k][:, None, own]
        tighter = [np.maximum(bounds[0], implied[0]), np.minimum(bounds[1], implied[1])]
        bounds = np.where(is_wide(bounds), tighter, bounds)
    is_hosted, couplings = found.hosts[kept] == part, kept[len(kept) - is_coupling.sum() :]
    return Block(
        table[:, : len(kept), :-1],
        table[:, GAIN, :-1],
        table[:, GAIN, -1],
        bounds,
        table[:, : len(kept), -1],
        np.where(is_hosted, [stage.row_lower[kept], stage.row_upper[kept]], 0.0),
        found.couplings.searchsorted(couplings),
        found.hosts[couplings] == part,
        noises,
        case_of,
        picks,
    )


def _placed(shape: tuple[int, ...], *pieces: tuple[Any, Any]) -> Floats:
    whole = np.zeros(shape)
    for place, piece in pieces:
        whole[place] = piece
    return whole


def _priced(block: Block, others: Floats, shape: tuple[int, int, int]) -> Cases:
    """A host gets a column for what the `others` contribute to each coupling, within those limits."""
    (count, height, width), (rows, columns, shared) = block.matrices.shape, shape
    first, hosted = height - len(block.couplings), np.flatnonzero(block.is_host)
    kept, copies, guests = np.r_[:first, first + hosted], width + np.arange(len(hosted)), np.flatnonzero(~block.is_host)
    matrices = _placed((count, rows, columns), (np.s_[:, : len(kept), :width], block.matrices[:, kept]))
    shares = _placed((count, shared, columns), (np.s_[:, guests, :width], block.matrices[:, first + guests]))
    matrices[:, first + np.arange(len(hosted)), copies], shares[:, hosted, copies] = 1.0, -1.0
    bounds = _placed(
        (2, count, columns + rows),
        (np.s_[..., :width], block.bounds),
        (np.s_[..., copies], others[:, None, block.couplings[hosted]]),
        (np.s_[..., columns : columns + len(kept)], block.sides[:, None, kept] - block.offsets[:, kept]),
    )
    gains = _placed((count, columns), (np.s_[:, :width], block.gains))
    constants = _placed((count, shared), (np.s_[:, guests], block.offsets[:, first + guests]))
    return Cases._make(
        [matrices, shares, np.arange(count), gains, block.constants, *bounds, constants, np.zeros((count, 0))]
    )


def _allocated(block: Block, slack: Slack, shape: tuple[int, int, int]) -> Cases:
    """Each coupling is a row of its own, with a slack on either side."""
    (count, height, width), (rows, columns, shared), own = block.matrices.shape, shape, len(block.couplings)
    places, slacks = np.r_[: height - own, rows - shared : rows - shared + own], width + np.arange(2 * own)
    matrices = _placed((count, rows, columns), (np.s_[:, places, :width], block.matrices))
    matrices[:, np.tile(places[height - own :], 2), slacks] = np.repeat([-1.0, 1.0], own)
    bounds = _placed(
        (2, count, columns + rows),
        (np.s_[..., :width], block.bounds),
        (np.s_[1, :, width : width + 2 * own], np.inf),
        (np.s_[..., columns + places], block.sides[:, None] - block.offsets),
    )
    gains = _placed(
        (count, columns), (np.s_[:, :width], block.gains), (np.s_[:, slacks], slack.gains[:, block.couplings].ravel())
    )
    penalised = _placed((count, columns), (np.s_[:, slacks], 1 - slack.is_real[:, block.couplings].ravel()))
    nothing = np.zeros((count, 0, columns)), np.zeros((count, 0))
    return Cases._make([matrices, nothing[0], np.arange(count), gains, block.constants, *bounds, nothing[1], penalised])


def _joined(by_stage: list[Cases]) -> Cases:
    """Equal matrices become one variant, between whose outcomes the simplex stays warm."""
    known: dict[bytes, int] = {}
    pairs = [(matrix, shares) for cases in by_stage for matrix, shares in zip(cases.matrices, cases.shares)]
    variants = np.array([known.setdefault(matrix.tobytes() + shares.tobytes(), len(known)) for matrix, shares in pairs])
    matrices, shares = (
        np.array(field) for field in zip(*(pairs[k] for k in np.unique(variants, return_index=True)[1]))
    )
    return Cases(matrices, shares, variants, *(np.concatenate(field) for field in list(zip(*by_stage))[3:]))


def _ways(graph: InformationGraph, structure: Structure, blocks: dict[int, Block], firsts: dict[int, int]) -> list[Any]:
    """The fields of a `Layout` on pairs and ways. The part's noises that are not observed are drawn apart."""
    observed = graph.observed
    by_stage = list[Any]()
    cases = max(firsts[k] + len(block.gains) for k, block in blocks.items())
    for arrivals in graph.arrivals:
        ways = []
        for k, sources, targets, seen, weights in arrivals:
            block, noises = blocks[k], structure.figures[k].stage.noises
            combination, chances, stride = np.zeros((len(seen), 1), np.int64), np.ones(1), block.picks.shape[1]
            for noise in block.noises:
                stride //= len(noises[noise].values)
                if noise in observed.noises[k]:
                    combination = combination + stride * observed.picks[k][observed.noises[k].index(noise), seen, None]
                else:
                    possible = np.flatnonzero(noises[noise].probabilities)
                    combination = (combination[:, :, None] + stride * possible).reshape(len(seen), -1)
                    chances = np.outer(chances, noises[noise].probabilities[possible]).ravel()
            pairs = targets[:, None] * cases + firsts[k] + block.case_of[combination]
            ways.append((sources.repeat(len(chances)), pairs.ravel(), np.outer(weights, chances).ravel()))
        sources, keys, weights = map(np.concatenate, zip(*ways))
        pairs, which = np.unique(keys, return_inverse=True)
        merged, way = np.unique(sources * len(pairs) + which, return_inverse=True)
        before = sum(len(stage[0]) for stage in by_stage)
        by_stage.append(
            (*np.divmod(pairs, cases), merged // len(pairs), before + merged % len(pairs), np.bincount(way, weights))
        )
    states, numbers, sources, pairs, weights = map(np.concatenate, zip(*by_stage))
    pair_firsts, way_firsts = (np.cumsum([0, *(len(stage[field]) for stage in by_stage)]) for field in (0, 2))
    return [pair_firsts, states, numbers, way_firsts, sources, pairs, weights]


def _grids(structure: Structure, part: int) -> Floats:
    states, count, found = structure.states[part], structure.points[part], []
    for t in range(structure.problem.horizon):
        axes = np.meshgrid(*(structure.knots(t - 1, state, count) for state in states), indexing="ij")
        points = np.reshape(axes, (len(states), count ** len(states))).T
        found.append(np.vstack([points, structure.scaled.start[states]]))
    return np.array(found)


class Assembly(NamedTuple):
    subproblems: list[Subproblem]
    spread: Any  # a sparse matrix, from the coordinator's figures to those of each part's pairs in turn
    entries: list[Any]  # what each column of the coordinator's figures is: a coupling, or a coupling and a guest


def _guests(structure: Structure) -> dict[int, dict[int, list[int]]]:
    """By stage problem and coupling: its guests."""
    guests = {k: defaultdict[int, list[int]](list) for k in structure.splits}
    for k, found in structure.splits.items():
        for row, part in found.guests:
            guests[k][int(found.couplings.searchsorted(row))].append(part)
    return dict(guests)


def _cases(structure: Structure, blocks: dict[int, Block], slack: Callable[[int], Slack] | None) -> tuple[Cases, int]:
    """Padded to one shape; and the most couplings of any stage."""
    sizes = [(*block.matrices.shape[1:], len(block.couplings), block.is_host.sum()) for block in blocks.values()]
    heights, widths, shared, hosted = np.array(sizes).T
    if slack:
        shape = (heights - shared).max() + shared.max(), (widths + 2 * shared).max(), shared.max()
        return _joined([_allocated(block, slack(k), shape) for k, block in blocks.items()]), int(shared.max())
    shape = (heights - shared + hosted).max(), (widths + hosted).max(), shared.max()
    return _joined([_priced(block, structure.splits[k].others, shape) for k, block in blocks.items()]), int(
        shared.max()
    )


def _subproblem(
    structure: Structure,
    graph: InformationGraph,
    part: int,
    blocks: dict[int, Block],
    slack: Callable[[int], Slack] | None,
) -> Subproblem:
    firsts = dict(zip(blocks, np.cumsum([0, *(len(block.gains) for block in blocks.values())]).tolist()))
    (cases, couplings), ways = _cases(structure, blocks, slack), _ways(graph, structure, blocks, firsts)
    layout = Layout._make([_grids(structure, part), *ways, graph.firsts, structure.problem.is_cyclic])
    bounds, discounts = np.array([cases.lower, cases.upper]), structure.discounts
    is_column = np.arange(bounds.shape[2]) < cases.gains.shape[1]
    figures = np.abs(bounds[~(is_wide(bounds) & is_column)])
    return Subproblem(
        states=np.array(structure.states[part], np.int64),
        cases=cases,
        layout=layout,
        couplings=couplings,
        is_priced=not slack,
        cycle=discounts.prod(),
        last_weight=discounts[:-1].prod(),
        reach=REACH * figures[figures < np.inf].max(initial=structure.largest_limit),
        flat=structure.scaled.flat,
    )


def _spread(
    part: Subproblem, blocks: dict[int, Block], links: dict[int, list[tuple[int, int, float]]], width: int
) -> Any:
    """`links` are, by stage problem: a coupling's place in the part, a column of the coordinator's, and a sign."""
    from scipy import sparse

    layout, found = part.layout, []
    stage_of = np.repeat(list(blocks), [len(block.gains) for block in blocks.values()])[layout.pair_cases]
    for k in blocks:
        (positions, columns, signs), pairs = np.reshape(links[k], (-1, 3)).T, np.flatnonzero(stage_of == k)[:, None]
        ends = pairs * part.couplings + positions, layout.pair_states[pairs] * width + columns
        found.append([np.broadcast_to(field, ends[0].shape).ravel() for field in (signs, *ends)])
    signs, rows, columns = map(np.concatenate, zip(*found))
    shape = len(stage_of) * part.couplings, layout.state_firsts[-1] * width
    return sparse.coo_array((signs, (rows.astype(np.int64), columns.astype(np.int64))), shape)


def assemble(structure: Structure, graph: InformationGraph, slack: Callable[[int], Slack] | None = None) -> Assembly:
    """Without a `slack`, for prices. The coordinator's figures have a row for each information state."""
    from scipy import sparse

    guests, entries = _guests(structure), list[Any](range(structure.width))
    if slack:
        entries = sorted({(k, part) for of_stage in guests.values() for k, parts in of_stage.items() for part in parts})
    place, subproblems, maps, size = {entry: k for k, entry in enumerate(entries)}, list[Subproblem](), [], 0.0
    for part in range(len(structure.parts)):
        blocks = {
            k: _block(structure, k, part, np.flatnonzero(found.term_parts == part), not slack)
            for k, found in structure.splits.items()
        }
        subproblems.append(_subproblem(structure, graph, part, blocks, slack))
        if (size := size + subproblems[-1].entries) > MOST_ENTRIES:
            raise RefusalError(
                f"The parts of {structure.problem.name} need over {8 * MOST_ENTRIES / 1e9:.1f} GB under this "
                "information. Give a process with fewer states, or fewer solver.points."
            )
        # A host is allocated the opposite of what its guests are.
        links = {
            k: [
                (position, place[number, guest] if slack else number, -1.0 if slack and is_host else 1.0)
                for position, (number, is_host) in enumerate(zip(block.couplings.tolist(), block.is_host))
                for guest in (guests[k][number] if slack and is_host else [part])
            ]
            for k, block in blocks.items()
        }
        maps.append(_spread(subproblems[-1], blocks, links, len(entries)))
    return Assembly(subproblems, sparse.vstack(maps).tocsr(), entries)
