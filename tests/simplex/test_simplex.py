"""Our simplex against HiGHS, and SDDP's independence of units."""

import copy
from collections import Counter

import numpy as np
import pytest

import headrace
from headrace_plugins.simplex import programs, warm
from headrace_plugins.simplex.programs import money_scale, prepare
from headrace_plugins.simplex.tiles import tiled
from headrace_plugins.solvers.sddp import lanes
from headrace_plugins.solvers.sddp.pool import CutPool
from headrace_plugins.solvers.sddp.selection import Level1
from headrace_plugins.stages.piecewise_stage import PiecewiseOpenings
from problems import ANSWERS, build, case, case_content, random_system, random_valley, rich_valley


def _equal_dams(count):
    dams = [
        {
            "name": f"d{i}",
            "downstream": f"d{i + 1}" if i + 1 < count else None,
            "capacity": 8,
            "initial": 4,
            "turbine": {"max": 4},
        }
        for i in range(count)
    ]
    stage = {"price": 10, "outcomes": [{"inflow": [flow] * count} for flow in (0, 0, 2, 4)]}
    return build({"volume_step": 1, "dams": dams, "stages": [stage, stage]})


def _problems():
    yield from ((build(random_valley(seed, most_dams=7)), False) for seed in range(50))
    yield from ((build(rich_valley(seed, never=["repeat"])), False) for seed in range(25))
    yield from ((build(random_system(seed), "hydrothermal"), False) for seed in range(20))
    yield from ((_equal_dams(count), True) for count in (2, 3, 5, 8, 13, 21))
    yield from ((headrace.load(name), False) for name in ("dordogne", "academic_30"))


def _solver(program, backend):
    return PiecewiseOpenings(program, backend, np.zeros(len(program.offsets))).solver(0, Counter())


@pytest.mark.parametrize("sparse_from", [programs.SPARSE_FROM, 1], ids=["dense", "sparse"])
def test_the_simplex_agrees_with_highs_on_thousands_of_stages(sparse_from, monkeypatch):
    monkeypatch.setattr(programs, "SPARSE_FROM", sparse_from)
    random, compared = np.random.default_rng(0), 0
    for model, degenerate in _problems():
        raw = model.stage_program(0)
        program, tops = prepare(raw, money_scale([raw])), np.array([model.units[i].points - 1 for i in raw.stock_units])
        if degenerate:  # repeated cuts, with slopes that tie with the turbines'
            cuts = random.integers(0, 4, (20, len(tops) + 1)).repeat(4, axis=0) * program.right[program.right > 0].max()
        else:
            cuts = random.normal(1, 2, (90, len(tops) + 1))
        stocks = random.integers(0, tops + 1, (60, len(tops))) * random.choice([1.0, 1.0, 0.73], (60, 1))
        outcomes, ours = random.integers(0, len(program.offsets), 60), _solver(program, "simplex")
        points = np.column_stack([stocks, np.ones(60)])
        reference = _solver(program, "highs").relaxed(cuts, stocks, outcomes)
        best = (reference.cuts * points).sum(axis=1)
        for anchor in (None, tops / 2):
            found = ours.relaxed(cuts, stocks, outcomes, anchor)
            assert (found.cuts * points).sum(axis=1) == pytest.approx(best, rel=1e-7, abs=1e-6)
            # Each cut must also lie above the value at every other stock.
            assert (found.cuts @ points.T >= best - 1e-6 * (1 + np.abs(best)))[outcomes[:, None] == outcomes].all()
        assert ours.counts["highs_fallbacks"] == 0
        compared += len(stocks)
    assert compared > 4000


def test_highs_can_be_the_back_end():
    plan = headrace.solve(case("mixed_6"), "sddpc", backend="highs", iterations=12)
    assert plan.bound == pytest.approx(ANSWERS["mixed_6"]["relaxed"], rel=1e-4)
    assert plan.diagnostics["pivots"] == 0


def test_a_failed_check_falls_back_on_highs_and_is_counted(monkeypatch):
    solve_cases = warm.solve_cases

    def spoil_the_first(*arguments):
        solve_cases(*arguments)
        arguments[-1].cuts[0], arguments[-1].failed[0] = -1e9, 1
        return 1

    monkeypatch.setattr(warm, "solve_cases", spoil_the_first)
    monkeypatch.setattr(lanes, "MOST_FAILURES", -1)  # so the compiled passes give up too
    plan = headrace.solve(case("mixed_6"), "sddpc", iterations=12)
    assert plan.bound == pytest.approx(ANSWERS["mixed_6"]["relaxed"], rel=1e-4)
    assert plan.diagnostics["highs_fallbacks"] > 100


def test_level_one_selection_keeps_the_lowest_tangent_at_every_trial_point():
    random, pool = np.random.default_rng(1), CutPool(np.zeros((0, 4)), 1000)
    points = random.normal(size=(256, 3))
    cuts = np.column_stack([-2 * points, (points**2).sum(axis=1)])  # tangents to -|x|^2
    cuts[::2, -1] += 100  # loose ones, as early iterations make
    points[::2] = points[1::2]
    for first in range(0, 256, 8):
        pool.add([cuts[first : first + 8]], [points[first : first + 8]], Level1())
        assert np.array_equal(pool.tiles, tiled(pool.cuts))
    assert np.array_equal(pool.cuts, cuts[1::2])


def _rescaled(content, volume, money):
    content = copy.deepcopy(content)
    content["volume_step"] *= volume
    powers = dict.fromkeys(("min_volume", "capacity", "initial", "target", "min_release", "guide_volume"), (1, 0))
    powers |= dict.fromkeys(("spill_cost", "shortfall_penalty", "guide_penalty", "final_value"), (-1, 1))
    powers |= {"quadratic_cost": (-2, 1), "final_penalty": (-2, 1), "energy": (-1, 0), "price": (0, 1)}
    powers |= dict.fromkeys(("inflow", "max", "step", "levels"), (1, 0))
    outcomes = [outcome for stage in content["stages"] for outcome in stage["outcomes"]]
    for dam in content["dams"]:
        dam.setdefault("energy", 1)
    for part in [*content["dams"], *(dam["turbine"] for dam in content["dams"]), *content["stages"], *outcomes]:
        for key in set(part) & set(powers):
            part[key] = np.multiply(part[key], float(volume) ** powers[key][0] * money ** powers[key][1])
        if "curve" in part:
            part["curve"] = np.multiply(part["curve"], [volume, 1])
    return content


@pytest.mark.parametrize(("volume", "money"), [(1e6, 1), (1, 1e6), (1e-3, 1e-6)])
@pytest.mark.parametrize("name", ["mixed_1", "mixed_5", "academic_6"])
@pytest.mark.parametrize("solver", ["sddpc", "sddpd"])
def test_units_change_the_results_only_by_their_factor(solver, name, volume, money):
    content = case_content(name) if name in ANSWERS else headrace.load(name).document()["valley"]
    iterations = 30 if solver == "sddpc" else 2
    plain, scaled = (
        headrace.solve(build(version), solver, iterations=iterations)
        for version in (content, _rescaled(content, volume, money))
    )
    assert scaled.bound == pytest.approx(money * plain.bound, rel=1e-9)
    assert scaled.simulate(300).value == pytest.approx(money * plain.simulate(300).value, rel=1e-9)


def test_a_huge_penalty_leaves_the_bound_true_and_tight():
    content = case_content("confluence")
    content["dams"][0] |= {"min_release": 1, "shortfall_penalty": 1e9}
    valley = build(content)
    optimum = headrace.solve(valley, "dp").bound
    assert optimum - 1e-9 * abs(optimum) <= headrace.solve(valley, "sddpc").bound <= optimum + 0.01 * abs(optimum)


def test_equal_dams_at_a_confluence_do_not_keep_the_simplex_circling():
    dam = {
        "downstream": "low",
        "capacity": 40,
        "initial": 20,
        "target": 20,
        "final_penalty": 30,
        "turbine": {"max": 20},
    }
    low = {"name": "low", "capacity": 100, "initial": 50, "turbine": {"max": 500}, "energy": 3}
    outcomes = [{"inflow": [flow] * 40 + [0]} for flow in (2, 6, 10, 14, 20)]
    stages = [{"price": price, "outcomes": outcomes} for price in (50, 45, 35, 30, 40, 55)]
    valley = build({"volume_step": 1, "dams": [*(dam | {"name": f"d{i}"} for i in range(40)), low], "stages": stages})
    counts = headrace.solve(valley, "sddpc", iterations=25).diagnostics
    assert counts["highs_fallbacks"] < 0.005 * counts["stage_solves"]
