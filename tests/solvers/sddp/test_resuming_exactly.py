"""From any checkpoint, every engine goes on to the very figures of an unbroken run."""

import copy
from pathlib import Path

import numpy as np
import pytest
from benchmarks.synthetic_nation import synthetic_nation

import headrace
from headrace.core.context import Context
from headrace.plans.solved import run_solver
from networks import network
from ordering import random_ordering

TESTS = Path(__file__).parents[2]
CVAR = {"risk": {"measure": "cvar", "tail": 0.5, "weight": 0.1}}


@headrace.problem(stages=7, sense="min")
def lots(s, whole=True):
    stock, made = s.state("stock", 0, 12, initial=2), s.control("made", 0, 9)
    runs, short = s.control("runs", 0, 1, integer=whole), s.control("short", 0)
    s.require(made <= 9 * runs)
    s.require(stock.after == stock.before + made + short - s.random("need", [1, 3, 4, 7]))
    s.objective(10 * runs + stock.after + 8 * short)


def file(name):
    return lambda: headrace.load(TESTS / "cases" / f"{name}.yaml")


CASES = {
    "a valley, refitted": (file("rich_valleys/head"), "sddpc", {"iterations": 16}),
    "a valley under risk": (file("rich_valleys/repeat_risk"), "sddpc", {"iterations": 9}),
    "a valley by HiGHS": (file("plain_valleys/mixed_6"), "sddpc", {"iterations": 4, "backend": "highs"}),
    "discrete steps": (file("plain_valleys/mixed_6"), "sddpd", {"iterations": 5}),
    "a network": (lambda: headrace.load("waitaki"), "sddpc", {"iterations": 6}),
    "a network under risk": (file("networks/all"), "sddpc", {"iterations": 6, "forward": "plain"}),
    "a nation": (lambda: network(synthetic_nation(96, months=6)), "sddpc", {"iterations": 6, "trajectories": 2}),
    "many lakes under risk": (lambda: network(synthetic_nation(24, months=6) | CVAR), "sddpc", {"iterations": 6}),
    "a cycle that ends wide": (lambda: lots(whole=False, repeat=True, discount=0.9), "sddpc", {"iterations": 100}),
    "HiGHS": (lambda: lots(whole=False), "sddpc", {"iterations": 5, "backend": "highs"}),
    "whole numbers": (lots, "sddpc", {"iterations": 6}),
    "a small tree": (lambda: lots(whole=False, stages=5), "sddpc", {}),
    "a small tree of whole numbers": (lambda: lots(stages=3), "sddpc", {}),
    "a stall, and then settling": (lambda: random_ordering(3), "sddpc", {"patience": 8, "settle": 1e-9}),
}


def run(model, solver, settings, start=(None, ()), looks=np.inf):
    """Also its checkpoints. It is interrupted once it has asked that many times."""
    saved, asked = [], []
    context = Context(restored=copy.deepcopy(start[0]), iterations=list(start[1]), save_every=0)
    context.save = lambda *checkpoint: saved.append(copy.deepcopy(checkpoint))
    context.interrupted = lambda: asked.append(None) or len(asked) > looks
    plan = run_solver(model, headrace.create("solver", solver, **settings), context)
    arrays = {name: array.tolist() for name, array in plan.policy.to_archive().items()}
    return (plan.status, [row.bound for row in plan.iterations], arrays), saved


@pytest.mark.parametrize("name", CASES)
def test_from_a_checkpoint_and_after_an_interruption(name):
    load, solver, settings = CASES[name]
    whole, saved = run(model := load(), solver, settings)
    for start in (saved[0], saved[len(saved) * 3 // 4]):
        assert run(model, solver, settings, start)[0] == whole
    for looks in (2, 90) if name.endswith(("numbers", "tree")) else (len(whole[1]) - 2,):
        _, cut_short = run(model, solver, settings, looks=looks)
        assert run(model, solver, settings, *cut_short[-1:])[0] == whole


def test_a_run_that_ended_on_wide_iterations_can_be_given_more():
    model, settings = lots(whole=False, repeat=True, discount=0.9), {"tolerance": 0}
    _, saved = run(model, "sddpc", settings | {"iterations": 100})
    longer = settings | {"iterations": 110}
    assert run(model, "sddpc", longer, saved[-1])[0] == run(model, "sddpc", longer)[0]


def test_a_regularised_run_can_go_on_without_its_terms():
    model, settings = network(synthetic_nation(24, months=6)), {"iterations": 30, "trajectories": 2}
    (_, bounds, arrays), saved = run(model, "sddpc", settings)
    (_, later, plain), _ = run(model, "sddpc", settings | {"iterations": 34, "regularisation": 0}, saved[-1])
    assert "policy.terms_2" in arrays and "policy.terms_2" not in plain
    assert later[-1] < bounds[-1]
