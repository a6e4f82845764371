"""One stage: the dynamics, and each way of deciding it, against enumeration."""

import itertools

import numpy as np
import pytest
from hypothesis import given

import exact
import headrace
from headrace.capabilities import Cuts
from headrace.conformance import exact_value
from headrace.workers import Workers
from problems import build, case, random_system, random_valley, seeds


def _situation(model, seed):
    random = np.random.default_rng(seed)
    t = int(random.integers(model.horizon))
    stocks = np.array([[random.integers(unit.points) for unit in model.units]])
    return random, t, stocks, random.integers(len(model.probabilities(t)), size=1)


def _every_step(model, t, stocks, outcome):
    steps = []
    for controls in itertools.product(*(model._discharges(t, i) for i in range(len(model.units)))):
        try:
            steps.append(model.step(t, stocks, outcome, np.array([controls])))
        except ValueError:
            continue
    return np.concatenate([after for after, _ in steps]), np.concatenate([gain for _, gain in steps])


def _models(seed):
    return build(random_valley(seed, most_dams=6)), build(random_system(seed), "hydrothermal")


@given(seeds)
def test_the_tree_pass_equals_enumeration(seed):
    for model in _models(seed):
        random, t, stocks, outcome = _situation(model, seed)
        starts, rows = model.stock_starts(), np.zeros(1, int)
        values = random.normal(0, 60, (1, starts[-1]))

        def total(after, gains, values=values, starts=starts):
            return (gains + values[0, starts[:-1] + after].sum(axis=1)).max()

        chosen = model.step(t, stocks, outcome, model.decide_separable(t, stocks, outcome, values, rows))
        assert total(*chosen) == pytest.approx(total(*_every_step(model, t, stocks, outcome)))

        profile = model.profile(t, stocks, outcome, values, rows)[0]
        for i, unit in enumerate(model.units):
            varied = stocks.repeat(unit.points, axis=0)
            varied[:, i], outcomes = range(unit.points), outcome.repeat(unit.points)
            after, gains = model.step(
                t, varied, outcomes, model.decide_separable(t, varied, outcomes, values, 0 * outcomes)
            )
            assert profile[starts[i] : starts[i + 1]] == pytest.approx(
                gains + values[0, starts[:-1] + after].sum(axis=1)
            )


@given(seeds)
def test_backing_up_a_table_equals_enumeration(seed):
    for model in _models(seed):
        random, t, stocks, _ = _situation(model, seed)
        table = random.normal(0, 60, [unit.points for unit in model.units])
        steps = [_every_step(model, t, stocks, [outcome]) for outcome in range(len(model.probabilities(t)))]
        expected = model.probabilities(t) @ [(gains + table[tuple(after.T)]).max() for after, gains in steps]
        alone = model.back_up(t, table.ravel(), Workers(1))
        assert alone.reshape(table.shape)[tuple(stocks[0])] == pytest.approx(expected)
        assert np.array_equal(model.back_up(t, table.ravel(), Workers(3)), alone)


@pytest.mark.parametrize("name", ["dordogne", "vicdessos"])
def test_a_large_table_is_backed_up_as_its_policy_decides(name):
    model, random, t = headrace.load(name), np.random.default_rng(0), 6
    points = [unit.points for unit in model.units]
    table, stocks = random.normal(0, 1e5, points), random.integers(points, size=(50, len(points)))
    expected = 0.0
    for outcome, chance in enumerate(model.probabilities(t)):
        outcomes = np.full(len(stocks), outcome)
        after, gains = model.step(t, stocks, outcomes, model.decide_table(t, stocks, outcomes, table.ravel()))
        expected += chance * (gains + table[tuple(after.T)])
    found = model.back_up(t, table.ravel(), Workers(1)).reshape(points)
    assert found[tuple(stocks.T)] == pytest.approx(expected, rel=1e-12)


@given(seeds)
def test_branch_and_bound_equals_enumeration(seed):
    for model in _models(seed):
        random, t, stocks, outcome = _situation(model, seed)
        cuts = Cuts(random.normal(0, 80, 50), random.normal(10, 40, (50, len(model.units))))
        useless_hints = np.zeros(stocks.shape), Cuts(cuts.intercepts[:1], cuts.slopes[:1])

        def total(after, gains, cuts=cuts):
            return (gains + (after @ cuts.slopes.T + cuts.intercepts).min(axis=1)).max()

        for node_limit in (0, 10**6):
            found = model.decide_cuts(t, stocks, outcome, cuts, *useless_hints, node_limit)
            assert total(*model.step(t, stocks, outcome, found.controls)) == pytest.approx(found.totals[0])
        assert found.unproven == 0
        assert found.totals[0] == pytest.approx(total(*_every_step(model, t, stocks, outcome)))


def test_searches_that_the_node_limit_ends_are_counted():
    plan = headrace.solve(headrace.load("academic_4"), "sddpd", iterations=2, node_limit=3)
    assert 0 < plan.diagnostics["searches_ended_by_node_limit"] <= plan.diagnostics["searches"]
    assert plan.bound_kind == "estimate"
    assert plan.simulate(100).gap is None


@given(seeds)
def test_every_simulated_step_obeys_the_balance_and_the_limits(seed):
    content = random_valley(seed, most_dams=5)
    dams, _ = exact.read(content)
    score = headrace.solve(build(content), n_jobs=1, iterations=10).simulate(20, n_jobs=1)
    table, earned = score.trajectories(), 0.0
    by_dam = {dam.name: table[table.dam == dam.name].reset_index() for dam in dams}
    for i, dam in enumerate(dams):
        rows, t = by_dam[dam.name], by_dam[dam.name].stage.to_numpy() - 1
        above = sum(by_dam[other.name].turbined + by_dam[other.name].spilled for other in dams if other.down == i)
        water = rows.volume_start + rows.inflow + rows.upstream
        assert np.allclose(rows.upstream, above)
        assert np.allclose(rows.spilled, np.maximum(0, water - rows.turbined - dam.capacity[t]))
        assert np.allclose(rows.volume_end, water - rows.turbined - rows.spilled)
        assert (rows.volume_end >= dam.floor).all()
        assert np.allclose(rows.volume_start, np.where(t == 0, dam.initial, rows.volume_end.shift()))
        level = dam.flows.searchsorted(rows.turbined)
        assert np.allclose(dam.flows[level], rows.turbined)
        assert np.allclose(rows.gain, exact.stage_gain(dam, t, rows.price, level, rows.spilled, rows.volume_end))
        earned += rows.groupby("scenario").gain.sum().to_numpy() + exact.final_gain(
            dam, rows.volume_end[t == t.max()].to_numpy()
        )
    assert np.allclose(score.payoffs().payoff, earned)


def test_a_release_that_is_not_allowed_is_refused():
    valley = case("one_dam")
    with pytest.raises(ValueError, match="not a discharge, or exceeds"):
        valley.step(0, np.zeros((1, 1), int), np.zeros(1, int), np.array([[10**6]]))


@pytest.mark.parametrize("scenarios", [150, 2500])
def test_the_interval_covers_the_exact_value(scenarios):
    plan = headrace.solve(case("confluence"), "dp")
    truth, scores = (
        exact_value(plan.model, plan.policy),
        [plan.simulate(scenarios, seed, n_jobs=1) for seed in range(100)],
    )
    assert sum(abs(score.value - truth) <= score.value_ci95 for score in scores) >= 89


def test_every_solver_meets_the_same_scenarios():
    inflows = [
        headrace.solve(case("confluence"), solver).simulate(100).trajectories().inflow for solver in ("dp", "dadp")
    ]
    assert inflows[0].equals(inflows[1])
