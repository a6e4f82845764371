"""The sparse factor against HiGHS, on stages that are too large for the dense one and on small, awkward ones."""

from collections import Counter

import numpy as np
import pytest
from benchmarks.synthetic_nation import synthetic_nation
from hypothesis import given

import headrace
from headrace.conformance import exact_value
from headrace_plugins.simplex import folded_stage, sparse
from headrace_plugins.simplex.matrices import nested_matrix
from headrace_plugins.solvers.sddp.problem.scaled import ScaledProblem
from linear import declared, random_linear, tree_optimum
from networks import network
from problems import seeds


@headrace.problem(stages=2, sense="min")
def mesh(s, side=12):
    """Power flows by the angles of a square of buses. Its loops leave much that is not triangular."""
    random, places = np.random.default_rng(0), [(i, j) for i in range(side) for j in range(side)]
    angles = {place: s.control(f"angle {place}", -9, 9) for place in places}
    net = dict(zip(places, -s.random("demand", random.uniform(0, 3, (6, len(places))))))
    for place in places:
        made, short = s.control(f"made {place}", 0, 2), s.control(f"short {place}", 0)
        net[place] += made + short
        s.objective(random.uniform(1, 9) * made + 100 * short)
        for other in {(place[0] + 1, place[1]), (place[0], place[1] + 1)} & set(places):
            flow = s.control(f"flow {place} {other}", -1, 1)
            s.require(flow == random.uniform(1, 3) * (angles[place] - angles[other]))
            net[place], net[other] = net[place] - flow, net[other] + flow
    for place in places[::7]:
        store = s.state(f"store {place}", 0, 5, initial=2)
        net[place] += store.before - store.after
    for place in places:
        s.require(net[place] >= 0)


@headrace.problem(stages=2, sense="max")
def corridors(s, stores=40, limits=400):
    """Each limit is on the sum of a few stores, and few of them ever bind."""
    random, kept = np.random.default_rng(0), []
    for k, inflow in enumerate(s.random("inflow", random.uniform(0, 2, (6, stores)))):
        store, release = s.state(f"store {k}", 0, 5, initial=2), s.control(f"release {k}", 0, 3)
        s.require(store.after <= store.before + inflow - release)
        s.objective(random.uniform(1, 9) * release)
        kept.append(store.after)
    for _ in range(limits):
        s.require(sum(kept[k] for k in random.choice(stores, 4, replace=False)) <= random.uniform(10, 22))


def _compare_with_highs(model, cases=24):
    """Against curved cuts, so that many bind. Returns our solver."""
    ours, highs = (ScaledProblem(model, backend, 0) for backend in ("simplex", "highs"))
    openings, random = ours.stages[0], np.random.default_rng(0)
    assert openings.program.is_sparse
    solver = openings.solver(0, Counter())
    (lows, tops), figures = openings.program.stock_limits(), np.abs(openings.program.right)
    usual, shares = 3 * np.median(figures[(figures > 0) & (figures < 1e9)]), random.uniform(0.3, 0.7, (400, len(lows)))
    slopes, intercepts = usual * (1 - shares), usual * shares**2 @ (tops - lows) / 2
    cuts, states = np.column_stack([slopes, intercepts]), random.uniform(lows, tops, (cases, len(lows)))
    outcomes, points = random.integers(0, len(openings.draws), cases), np.column_stack([states, np.ones(cases)])
    found = solver.relaxed(cuts, states, outcomes, whole=True)
    best = (highs.stages[0].solver(0, Counter()).relaxed(cuts, states, outcomes).cuts * points).sum(axis=1)
    earned = openings.gains(found.columns, outcomes) + (found.after @ slopes.T + intercepts).min(axis=1)
    assert (found.cuts * points).sum(axis=1) == pytest.approx(best, rel=1e-8)
    assert (openings.errors(found.columns, outcomes) <= 1).all()
    assert earned == pytest.approx(best, rel=1e-8)
    assert (found.cuts @ points.T >= best - 1e-8 * np.abs(best))[outcomes[:, None] == outcomes].all()
    return solver


@pytest.mark.parametrize("load", [mesh, lambda: network(synthetic_nation(200, 2))], ids=["mesh", "nation"])
def test_large_stages_agree_with_highs(load):
    assert _compare_with_highs(load()).counts["highs_fallbacks"] == 0


def test_rows_that_seldom_bind_are_left_out_and_still_hold():
    solver = _compare_with_highs(corridors())
    assert solver.counts["highs_fallbacks"] == 0
    assert 40 < solver.simplex.basis.factor.taken.is_taken.sum() < 200


@pytest.mark.slow
def test_a_stage_of_thousands_of_rows_stays_in_the_compiled_passes():
    model = network(synthetic_nation(2000, months=2, outcomes=2))
    plan = headrace.solve(model, "sddpc", iterations=2, trajectories=2, forward="plain")
    assert len(model.stage_at(0).row_lower) > 2000
    assert plan.engine == "Its stages were solved by our simplex, in compiled passes."
    assert (plan.bound_kind, plan.diagnostics["highs_fallbacks"]) == ("upper", 0)


def test_a_stage_that_is_large_and_full_is_left_to_highs_by_name(monkeypatch):
    @headrace.problem(stages=1, sense="max")
    def full(s):
        amounts = np.array([s.control(f"amount {k}", 0, 1) for k in range(9)])
        for row in np.random.default_rng(0).random((8, 9)):
            s.require(row @ amounts <= 1)
        s.objective(amounts.sum())

    monkeypatch.setattr(folded_stage, "SPARSE_IF_FULL_FROM", 10)
    monkeypatch.setattr(folded_stage, "MOST_BORDERED", sparse.MOST_BORDERED // 100)
    assert "8 rows, and they are far from sparse" in headrace.solve(full(), "sddpc").engine


@pytest.mark.slow
@given(seed=seeds)
def test_random_problems_reach_their_optimum_with_it(seed):
    case = random_linear(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(folded_stage, "SPARSE_FROM", 0)
        patch.setattr(folded_stage, "SPARSE_IF_FULL_FROM", 0)
        plan = headrace.solve(declared(case), "sddpc", n_jobs=1)
        value, optimum = exact_value(plan.model, plan.policy), tree_optimum(case)
    assert -1e-7 <= (plan.bound - optimum) * plan.model.sign / max(abs(optimum), 0.1 * case.money) <= 2e-5
    assert value == pytest.approx(optimum, rel=2e-5, abs=1e-6 * case.money)


@given(seeds)
def test_rows_as_sums_of_earlier_ones_are_the_same_rows(seed):
    random = np.random.default_rng(seed)
    rows = list(np.eye(unknowns := random.integers(1, 7)))
    for _ in range(random.integers(0, 7)):
        rows.append(random.choice([0, 0, 0, 1, 1, -2], len(rows)) @ np.array(rows))
    matrix = nested_matrix(np.array(rows))
    assert np.array_equal(matrix.whole(), rows)
    assert not (matrix.equations() @ np.array(rows) @ np.arange(unknowns)).any()


def test_a_long_river_takes_three_terms_a_dam():
    assert nested_matrix(np.vstack([np.eye(50), -np.tri(50)])).equations().nnz == 3 * 50 - 1
