"""A run that has stalled has a policy as good as its bound, and one that is out of time stops."""

import numpy as np
import pytest
from hypothesis import given, settings

import headrace
from headrace.core.context import Context
from headrace.plans.exact import exact_value
from headrace_plugins.solvers.sddp.training import Trainer
from ordering import random_ordering
from problems import seeds


def shortfall(plan):
    return (exact_value(plan.model, plan.policy, nested=True) - plan.bound) / plan.bound


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["sddpc", "auto"])
@settings(max_examples=settings().max_examples // 4)
@given(seed=seeds)
def test_a_stalled_policy_is_within_a_thousandth_of_its_bound(solver, seed):
    plan = headrace.solve(random_ordering(seed), solver, n_jobs=1)
    assert plan.status == "stalled" and -1e-7 <= shortfall(plan) <= 1e-3


@headrace.problem(stages=11, sense="min")
def inventory(s, last=10):
    """With the figures of SDDP.jl's tutorial on inventory, but four outcomes."""
    held, owed, bought = (s.state(name, 0, initial=start) for name, start in (("held", 10), ("owed", 0), ("bought", 0)))
    sold = s.control("sold", 0, None if s.t else 0)
    s.require(held.after == held.before + bought.before - sold)
    s.require(owed.after == owed.before - sold + (s.random("need", np.linspace(0, 800, 4)) if s.t else 0))
    if s.t == last:
        s.require(bought.after == 0)
        s.objective(35 * (owed.after - held.after))
    else:
        s.objective(35 * bought.after + (s.t > 0) * (held.after + 15 * owed.after))


def test_the_compiled_passes_go_where_the_policy_does(monkeypatch):
    monkeypatch.setattr(Trainer, "policy_falls_short", lambda *_: False)
    plan = headrace.solve(inventory(), "sddpc", n_jobs=1)
    assert plan.diagnostics["pivots"] and shortfall(plan) <= 1e-3


def stopped_after(looks, problem, solver):
    """It is interrupted once it has asked that many times."""
    asked = []
    context = Context(interrupted=lambda: asked.append(None) or len(asked) > looks)
    return headrace.create("solver", solver).solve(problem, context), len(context.iterations)


@pytest.mark.parametrize("solver", ["sddpc", "auto"])
def test_a_branch_and_bound_that_would_take_hours_hears_an_interruption(solver):
    @headrace.problem(stages=2, sense="min")
    def split(s):
        on = np.array([s.control(f"on {k}", 0, 1, integer=True) for k in range(50)])
        for k, row in enumerate(np.random.default_rng(0).integers(0, 100, (6, 50))):
            over, under = s.control(f"over {k}", 0), s.control(f"under {k}", 0)
            s.require(row @ on - over + under == int(row.sum() // 2))
            s.objective(over + under)

    found, _ = stopped_after(60, split(), solver)
    assert (found.status, found.bound_kind, found.bound) == ("interrupted", "lower", 0)
    assert "policy_value" not in found.diagnostics


@pytest.mark.parametrize("looks", [0, 3, 12, 20])
def test_the_walk_of_a_small_tree_stops_in_its_midst_with_a_valid_bound(looks):
    problem = inventory(stages=7, last=6)
    (found, iterations), whole = stopped_after(looks, problem, "sddpc"), headrace.solve(problem, "sddpc")
    assert (found.status, whole.status) == ("interrupted", "converged")
    assert 0 < iterations < len(whole.iterations) and found.bound <= whole.bound * (1 + 1e-9)
