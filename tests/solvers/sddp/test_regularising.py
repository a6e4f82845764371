"""The concave terms steer the paths and the policy, and leave bounds and gains true."""

from dataclasses import replace

import numpy as np
import pytest
from benchmarks.synthetic_nation import synthetic_nation
from hypothesis import given

import exact_network
import headrace
from headrace.base.errors import InputError
from headrace.conformance import exact_value
from headrace.lp.highs import LoadedProgram, in_highs_thread
from headrace.sddp import ForwardPass
from headrace_plugins.simplex.curvature import SEGMENTS, Curvature, with_curvature
from headrace_plugins.solvers.sddp.problem.scaled import ScaledProblem
from networks import network, random_network
from problems import seeds

RISK = {"measure": "cvar", "tail": 0.5, "weight": 0.1}


@pytest.fixture(scope="module")
def nation():
    return network(synthetic_nation(48, months=12))


@pytest.fixture(scope="module")
def plan(nation):
    return headrace.solve(nation, "sddpc", iterations=12, n_jobs=1)


def _random_term(program, random):
    lows, highs = program.stock_limits()
    is_bounded = np.isfinite(highs - lows) & (highs > lows)
    lows, highs = np.where(is_bounded, [lows, highs], 0.0) + random.normal(size=(2, len(lows))) * 1e-3
    highs = np.maximum(highs, lows + 0.01)
    return Curvature(
        lows, highs, random.uniform(lows, highs), random.random(len(lows)) * (random.random(len(lows)) < 0.8)
    )


@given(seeds)
def test_a_program_with_terms_gains_just_those_more(seed):
    random, graph = np.random.default_rng(seed), ScaledProblem(network(random_network(seed)), "simplex", 0)
    program = graph.stages[min(graph.stages)].program
    term = _random_term(program, random)
    curved, knots = with_curvature(program, term), np.linspace(term.lows, term.highs, SEGMENTS + 1)
    parabolas = -term.weights / 2 * ((knots - term.centres) / (term.highs - term.lows)) ** 2
    assert term.at(knots) == pytest.approx(parabolas.sum(axis=1))
    for realisation in range(len(program.starts)):
        states, added = np.zeros(program.stock_count), 0.0
        for row in range(program.row_count):
            old, new = (slice(*one.starts[realisation, row : row + 2]) for one in (program, curved))
            activity = np.clip(random.normal(), *program.kinks[old][[0, -1]])
            added += np.interp(activity, curved.kinks[new], curved.gains[new])
            added -= np.interp(activity, program.kinks[old], program.gains[old])
            states[row : row + 1] = activity
            rises = np.diff(curved.kinks[new]) * curved.right[new][:-1]
            assert np.diff(curved.gains[new]) == pytest.approx(rises, rel=1e-7, abs=1e-7)
            assert (np.diff(curved.right[new]) <= 1e-12).all()
        assert added == pytest.approx(term.at(states[None])[0], abs=1e-6)


@pytest.mark.slow
@given(seeds)
def test_they_fade_and_the_optimum_is_reached(seed):
    content = random_network(seed)
    optimum, model = exact_network.optimum(content), network(content)
    plan = headrace.solve(model, "sddpc", regularisation=1.0, forward="plain", n_jobs=1)
    assert optimum - 1e-8 * abs(optimum) <= plan.bound <= optimum + 2e-5 * abs(optimum)
    assert exact_value(model, plan.policy, nested=True) == pytest.approx(optimum, rel=3e-4)


def test_with_few_cuts_both_the_bound_and_the_policy_are_better(nation, plan):
    plain = headrace.solve(nation, "sddpc", iterations=12, n_jobs=1, regularisation=0)
    assert plan.policy.terms and not plain.policy.terms
    assert plan.bound < plain.bound
    assert plan.simulate(200, control=False).value > plain.simulate(200, control=False).value


def test_a_saved_policy_keeps_them(plan):
    plan.save("policy.npz")
    payoffs = plan.simulate(20).payoffs().payoff.to_numpy()
    assert headrace.load_policy("policy.npz").simulate(20).payoffs().payoff.to_numpy() == pytest.approx(payoffs)
    without = replace(plan, policy=replace(plan.policy, terms={}))
    assert without.simulate(20).payoffs().payoff.to_numpy() != pytest.approx(payoffs)
    again = headrace.solve(plan.model, "saved", policy_file="policy.npz").policy
    assert np.array_equal(again.terms[3], plan.policy.terms[3])


class Checked(ForwardPass):
    """A step's gain must be the most that the true stage can gain between the same states."""

    errors = []  # noqa: RUF012

    def follow(self, passes, paths):
        passes.forward(paths)
        for row, step, node, outcome in list(paths.steps())[:3]:
            stage = passes.graph.model.stage_at(node)
            program = stage.program(stage.realised(stage.outcomes[0]), outcome, paths.states[row, step])
            program.lower[stage.after] = paths.states[row, step + 1] - 1e-6
            program.upper[stage.after] = paths.states[row, step + 1] + 1e-6
            loaded = LoadedProgram(program)
            assert in_highs_thread(loaded.solve) == "optimal"
            self.errors.append(paths.gains[row, step] / loaded.optimum - 1)


headrace.register("forward", "checked", Checked)


@pytest.mark.parametrize("more", [{}, {"risk": RISK}], ids=["compiled", "from Python"])
def test_the_paths_gains_leave_them_out(more, monkeypatch):
    monkeypatch.setattr(Checked, "errors", [])
    model = network(synthetic_nation(24, months=6) | more)
    assert headrace.solve(model, "sddpc", iterations=3, trajectories=2, forward="checked", n_jobs=1).policy.terms
    assert len(Checked.errors) == 18 and np.abs(Checked.errors).max() < 1e-5


def test_it_is_refused_where_highs_decides(nation):
    with pytest.raises(InputError, match=r"regularisation cannot be used, since solver\.backend=highs"):
        headrace.solve(nation, "sddpc", regularisation=1, backend="highs")
