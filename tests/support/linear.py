"""Random multistage linear problems, and their optimum by one SciPy program that shares no code with Headrace."""

import itertools
from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import far_apart
import headrace

PENALTY = 40.0


def random_linear(seed, integers=False):
    """Every row has a penalised slack, and every free or wide variable a cost of its size, so all is solvable."""
    random = np.random.default_rng(seed)
    states, controls, rows, regimes = (int(n) for n in random.integers([1, 1, 1, 1], [4, 5, 4, 3]))
    count, horizon = states + controls, int(random.integers(2, 3 if integers else 5))
    randomness = random.random(5) < [
        0.9,
        0.4,
        0.3,
        0.3,
        0.3,
    ]  # sides, costs, bounds, the states' and the controls' coefficients

    def with_zeros(*shape):
        return random.normal(size=shape).round(2) * (random.random(shape) < 0.7)

    def stage():
        outcomes, wide = int(random.integers(1, 4)), random.choice([5, 5, 1e9, np.inf], (2, count))

        def varied(figure, is_random):
            return figure + is_random * 0.5 * with_zeros(outcomes, *figure.shape)

        return SimpleNamespace(
            chances=random.dirichlet(np.ones(outcomes)),
            sides=varied(3 * with_zeros(rows), randomness[0]),
            costs=varied(2 * with_zeros(count), randomness[1]),
            lower=np.where(random.random(count) < 0.6, -wide[0], 0.0),
            upper=wide[1] + np.abs(varied(np.zeros(count), randomness[2])),
            before=varied(with_zeros(rows, states), randomness[3]),
            matrix=varied(with_zeros(rows, count), randomness[4]),
            relations=random.integers(0, 3, rows),
        )

    stages = [[stage() for _ in range(regimes)] for _ in range(horizon)]
    for data in itertools.chain(*stages):
        data.size_costs = 12.0 * ((data.lower < -5) | (data.upper[0] > 100))
    return SimpleNamespace(
        stages=stages,
        start=with_zeros(states),
        transitions=random.dirichlet(np.ones(regimes), regimes),
        discount=random.choice([1, 0.9]),
        sense=random.choice(["min", "max"]).item(),
        money=10.0 ** random.integers(-5, 7),
        units=np.where(integers, 1, 10.0 ** random.integers(-3, 4, count)),
        whole=integers & (random.random(count) < 0.6),
        parts=None,
    )


def linear_with_parts(seed, integers=False):
    """Each variable and each row's slacks belong to one of three parts, or to none. States have limits."""
    case, random = random_linear(seed, integers), np.random.default_rng([seed, 1])
    for data in itertools.chain(*case.stages):
        data.lower[: len(case.start)].clip(-5, out=data.lower[: len(case.start)])
        data.upper[:, : len(case.start)].clip(max=7, out=data.upper[:, : len(case.start)])
    case.parts = ["a", *random.choice(["a", "b", "c", ""], 12).tolist()]
    return case


def declared(case, additions=(), **options):
    """`additions` are those of `far_apart`, which change no optimum."""

    def describe(s):
        data, k, sign = case.stages[s.t][s.regime], len(case.start), case.money * (1 if case.sense == "min" else -1)
        blocks = [data.sides, data.costs, np.where(data.upper < np.inf, data.upper, 0), data.before, data.matrix]
        drawn = s.random("w", np.hstack([block.reshape(len(block), -1) for block in blocks]), data.chances)
        sides, costs, upper, before, matrix = (
            part.reshape(block.shape[1:]) if np.ptp(block, axis=0).any() else block[0]
            for block, part in zip(blocks, np.split(drawn, np.cumsum([block[0].size for block in blocks])[:-1]))
        )
        highs = [high * unit if limit < np.inf else None for high, limit, unit in zip(upper, data.upper[0], case.units)]
        bounds = list(zip(data.lower * case.units, highs))
        owners = [s.part(name) if name else s for name in case.parts or [""] * 13]
        states = [owners[i].state(f"x{i}", *bounds[i], case.start[i] * case.units[i], case.whole[i]) for i in range(k)]
        controls = [owners[i].control(f"u{i}", *bounds[i], case.whole[i]) for i in range(k, len(bounds))]
        columns = np.array([*(state.after for state in states), *controls]) / case.units
        activities = matrix @ columns + before @ (np.array([state.before for state in states]) / case.units[:k])
        slacks = [
            (owners[8 + row].control(f"over{row}", 0), owners[8 + row].control(f"under{row}", 0, 1e9))
            for row in range(len(sides))
        ]
        lefts = [activity - over + under for activity, (over, under) in zip(activities, slacks)]
        kept = (sides[-1] - lefts[-1]) * (1 if data.relations[-1] == 2 else -1)
        if additions:
            lefts[0] += far_apart.add(s, additions, columns, [kept], sign)
        for row, (left, side, relation, (over, under)) in enumerate(zip(lefts, sides, data.relations, slacks)):
            s.require([left == side, left <= side, left >= side][relation], f"row{row}")
            s.objective(sign * PENALTY * (over + under))
        for i in np.flatnonzero(data.size_costs):
            size = owners[i].control(f"size{i}")
            s.require(size >= columns[i])
            s.require(size >= -columns[i])
            s.objective(sign * data.size_costs[i] * size)
        s.objective(sign * (costs @ columns + 1))

    weather = {"regimes": len(case.transitions), "transitions": case.transitions}
    return headrace.problem(len(case.stages), case.sense, case.discount, **weather, **options)(describe)()


def tree_optimum(case):
    costs, lower, upper, whole, rows, constant, k = [], [], [], [], [], 0.0, len(case.start)

    def add(cost, low, high, is_whole=False):
        for entries, figure in zip((costs, lower, upper, whole), (cost, low, high, is_whole)):
            entries.append(figure)
        return len(costs) - 1

    frontier = [(1.0, 0, [add(0, value, value) for value in case.start])]
    for t, by_regime in enumerate(case.stages):
        frontier, parents = [], frontier
        for (chance, before_regime, before), (regime, data) in itertools.product(parents, enumerate(by_regime)):
            for w, probability in enumerate(data.chances):
                reached = chance * case.transitions[before_regime, regime] * probability
                weight = reached * case.discount**t
                low, high = (
                    np.where(data.lower < -1e8, -np.inf, data.lower),
                    np.where(data.upper[w] > 1e8, np.inf, data.upper[w]),
                )
                columns = list(map(add, weight * data.costs[w], low, high, case.whole))
                for row, (side, relation) in enumerate(zip(data.sides[w], data.relations)):
                    slacks = {add(weight * PENALTY, 0, np.inf): -1, add(weight * PENALTY, 0, np.inf): 1}
                    entries = dict(zip([*columns, *before], [*data.matrix[w, row], *data.before[w, row]])) | slacks
                    rows.append((entries, -np.inf if relation == 1 else side, np.inf if relation == 2 else side))
                for i in np.flatnonzero(data.size_costs):
                    size = add(weight * data.size_costs[i], 0, np.inf)
                    rows += [({size: 1, columns[i]: sign}, 0, np.inf) for sign in (1, -1)]
                constant += weight
                frontier.append((reached, regime, columns[:k]))
    matrix = sparse.dok_array((len(rows), len(costs)))
    for number, (entries, _, _) in enumerate(rows):
        for column, value in entries.items():
            matrix[number, column] = value
    constraints = LinearConstraint(matrix.tocsr(), [row[1] for row in rows], [row[2] for row in rows])
    bounds = Bounds(lower, np.where(whole, np.floor(upper), upper))
    # With integers, HiGHS now and then calls a worse point optimal, but seldom both with and without its presolve.
    searches = [
        milp(1e4 * np.array(costs), constraints=constraints, bounds=bounds, integrality=whole, options=options)
        for options in ({"mip_rel_gap": 1e-9, "presolve": presolve} for presolve in {True, not any(whole)})
    ]
    assert all(found.success for found in searches), searches
    return (min(found.fun for found in searches) / 1e4 + constant) * case.money * (1 if case.sense == "min" else -1)
