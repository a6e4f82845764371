"""The first cuts from the mean outcomes: valid on any graph, and as tight as Jensen's bound."""

import copy
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

import exact_network
import headrace
from headrace.base.errors import InputError
from headrace.sddp import ROOT
from headrace_plugins.solvers.sddp.graph import relaxed_cuts
from headrace_plugins.solvers.sddp.lattice.graph import LatticeGraph
from headrace_plugins.solvers.sddp.mean_cuts import mean_cuts
from headrace_plugins.solvers.sddp.pool import heights
from headrace_plugins.solvers.sddp.problem.scaled import ScaledProblem
from linear import declared, random_linear, tree_optimum
from networks import network, random_network
from problems import build, rich_valley, seeds

CASES = Path(__file__).parents[2] / "cases"


@headrace.problem(stages=3, sense="min")
def lake(s, inflows=(0, 50, 100), is_persistent=False):
    volume = s.state("volume", 0, 200, initial=120)
    hydro, spill, thermal = (s.control(name, 0) for name in ("hydro", "spill", "thermal"))
    inflow = s.random("inflow", list(inflows))
    if is_persistent:
        index = s.state("index", initial=1)
        s.require(index.after == 0.5 * index.before + inflow / 100)
        inflow = inflow * index.before
    s.require(volume.after == volume.before + inflow - hydro - spill)
    s.require(hydro + thermal == 150)
    s.objective([50, 100, 150][s.t] * thermal)


def _checked_bound(graph):
    """That of the mean cuts alone. No back-up of them may lie above them, which is tried at the start."""
    cuts = {node: np.zeros((1, len(graph.start) + 1)) for node in graph.stages} | (found := mean_cuts(graph, bool))
    solve = relaxed_cuts({node: stage.solver(node, Counter()) for node, stage in graph.stages.items()}, cuts)
    start = graph.start[None]
    for node, cut in found.items():
        backed_up = heights(graph.back_up(solve, node, start)[node], start)
        assert backed_up <= heights(cut, start) + 1e-7 * (1 + np.abs(backed_up))
    if not found:
        return None
    return graph.money * heights(graph.back_up(solve, ROOT, start)[ROOT], start)[0]


def _problem_bound(problem):
    bound = _checked_bound(ScaledProblem(problem, "simplex", 0))
    return bound and problem.sign * bound


def test_with_certain_inflows_they_give_the_optimum_and_with_random_ones_jensens_bound():
    # 270 of water meet 450 of demand. The last stage gets 150, the second 120, and the first none.
    optimum = 150 * 50 + 30 * 100
    assert _problem_bound(lake(inflows=[50])) == pytest.approx(optimum)
    assert optimum - 1e-6 <= _problem_bound(lake()) <= headrace.solve(lake(), "sddpc").bound


def test_an_index_that_multiplies_the_inflows_keeps_them_valid():
    assert 0 < _problem_bound(lake(is_persistent=True)) <= headrace.solve(lake(is_persistent=True), "sddpc").bound


def test_under_risk_they_take_the_measures_own_chances():
    risky = lake(risk={"measure": "cvar", "tail": 0.3, "weight": 0.8})
    assert 1.2 * _problem_bound(lake()) < _problem_bound(risky) <= headrace.solve(risky, "sddpc").bound + 1e-6


def test_a_certain_cycle_starts_near_its_optimum_rather_than_at_nothing():
    model = lake(inflows=[50], repeat=True, discount=0.99)
    optimum = headrace.solve(model, "sddpc", mean_cuts=False).bound
    first, without = (headrace.solve(model, "sddpc", iterations=1, mean_cuts=given).bound for given in (None, False))
    assert without < 0.6 * optimum
    assert 0.995 * optimum <= first <= 1.0001 * optimum


@given(seeds)
def test_they_are_valid_on_random_networks(seed):
    content = random_network(seed)
    optimum, bound = exact_network.optimum(copy.deepcopy(content)), _problem_bound(network(content))
    assert bound is None or bound >= optimum - 1e-7 * abs(optimum)


@pytest.mark.slow
@given(seeds)
def test_they_are_valid_where_gains_and_bounds_are_random_too(seed):
    case = random_linear(seed)
    bound, optimum = _problem_bound(model := declared(case)), tree_optimum(case)
    assert bound is None or (bound - optimum) * model.sign >= -1e-7 * max(abs(optimum), case.money)


@pytest.mark.parametrize("seed", range(12))
def test_they_are_valid_on_valleys_that_repeat(seed):
    valley = build(rich_valley(seed, always=["repeat"], never=["head"]))
    optimum = headrace.solve(valley, "dp").bound
    assert _checked_bound(LatticeGraph(valley, "simplex", 0, {})) >= optimum - 1e-6 * abs(optimum)


def test_they_are_refused_where_they_cannot_be_had():
    with pytest.raises(InputError, match="mean_cuts cannot be used, since the stages are a linearisation"):
        headrace.solve(headrace.load(CASES / "rich_valleys" / "head.yaml"), "sddpc", mean_cuts=True)
    with pytest.raises(InputError, match=r"mean_cuts cannot be used, since solver\.backend=highs"):
        headrace.solve(lake(), "sddpc", mean_cuts=True, backend="highs")
