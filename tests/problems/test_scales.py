"""Figures that change nothing, at any size, change no claim."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings

import far_apart
import headrace
from commands import run
from headrace.lp import checked
from headrace.problems.tree import walk_tree
from headrace_plugins.simplex import scaling
from headrace_plugins.solvers.sddp.problem import small_tree
from linear import declared, linear_with_parts, random_linear, tree_optimum
from problems import seeds

CONTINUOUS = [kind for kind in far_apart.KINDS if kind != "switch"]


def value_of(plan):
    """Over the whole tree, each decision being set against its rows and bounds in the problem's own units."""
    problem = plan.model

    def step(node, states, outcomes):
        columns, gains, _ = plan.policy.act(problem, node, states, outcomes)
        stage = problem.stage_at(node)
        numbers = stage.realised(stage.outcomes[0])
        for decided, outcome, state in zip(columns, outcomes, states):
            program = stage.program(numbers, outcome, state)
            activities, sizes = program.matrix @ decided, abs(program.matrix) @ np.abs(decided)
            misses = np.maximum(program.row_lower - activities, activities - program.row_upper)
            assert (misses <= 1e-7 * (1 + sizes)).all()
            assert ((program.lower <= decided) & (decided <= program.upper)).all()
        assert (columns[:, stage.integers] % 1 == 0).all()
        return columns[:, stage.after], gains

    return problem.sign * walk_tree(problem, step, None).value


def is_solved(plan, case):
    """No claim may be false. Returns whether the bound and the policy are both within 1e-5."""
    optimum = tree_optimum(case)
    size = plan.model.sign * max(abs(optimum), 0.1 * case.money)
    excess, loss = (plan.bound - optimum) / size, (optimum - value_of(plan)) / size
    assert loss >= -1e-6 and (plan.bound_kind == "estimate" or excess >= -1e-6)
    assert plan.bound_kind != "exact" or max(excess, loss) <= 1e-6
    return plan.bound_kind != "estimate" and max(excess, loss) <= 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("way", ["auto", "highs", "sampled"])
def test_no_claim_is_false_and_nine_in_ten_are_solved(way, monkeypatch):
    chosen, solved = {"highs": {"backend": "highs"}, "sampled": {"iterations": 40}}.get(way), []
    if way == "sampled":
        monkeypatch.setattr(small_tree, "SMALL_TREE", 0)

    @given(seeds)
    def check(seed):
        case, additions = random_linear(seed), far_apart.additions(seed, CONTINUOUS if chosen else far_apart.KINDS)
        plan = headrace.solve(declared(case, additions), "sddpc" if chosen else "auto", n_jobs=1, **chosen or {})
        solved.append(is_solved(plan, case))

    check()
    assert np.mean(solved) >= 0.9


@pytest.mark.slow
@settings(max_examples=settings().max_examples // 3)
@given(seeds)
def test_no_claim_is_false_with_whole_numbers(seed):
    case = random_linear(seed, integers=True)
    case.stages = [by_regime[:1] for by_regime in case.stages]
    case.transitions = np.ones((1, 1))
    is_solved(headrace.solve(declared(case, far_apart.additions(seed)), n_jobs=1, time_limit=4), case)


@settings(max_examples=settings().max_examples // 3)
@given(seeds)
def test_no_claim_is_false_even_in_poor_units(seed):
    case = random_linear(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scaling, "_is_near", lambda *_: True)
        is_solved(headrace.solve(declared(case, far_apart.additions(seed, CONTINUOUS)), n_jobs=1, iterations=15), case)


@settings(max_examples=settings().max_examples // 2)
@given(seeds)
def test_the_price_bound_holds_too(seed):
    case, kinds = linear_with_parts(seed), ["penalty", "dear slack", "tiny price", "copy", "wide bound"]
    plan = headrace.solve(
        declared(case, far_apart.additions(seed, kinds)), "dadp", n_jobs=1, iterations=20, refine=False
    )
    assert plan.bound_kind in ("upper", "lower")
    is_solved(plan, case)


NEEDS = ((1, 3), (2, 5), (1, 4))


@functools.cache
def lot_by_enumeration(t=0, stock=0):
    def best(need):
        orders = range(max(0, need - stock), 14)
        return min(10 * (y > 0) + 2 * y + stock - need + lot_by_enumeration(t + 1, stock + y - need) for y in orders)

    return np.mean([best(need) for need in NEEDS[t]]) if t < len(NEEDS) else 0.0


@pytest.mark.parametrize("high", [100, None])
@pytest.mark.parametrize("big", [1e2, 1e6, 1e9, 1e12])
def test_a_big_m_frees_no_order(big, high):
    @headrace.problem(stages=3, sense="min")
    def lot(s):
        stock, order = s.state("stock", 0, high, initial=0), s.control("order", 0, high)
        setup = s.control("setup", 0, 1, integer=True)
        s.require(stock.after == stock.before + order - s.random("need", NEEDS[s.t]))
        s.require(order <= big * setup)
        s.objective(10 * setup + order + stock.after)

    plan = headrace.solve(lot(), n_jobs=1)
    assert (plan.bound_kind, plan.bound, value_of(plan)) == ("exact", pytest.approx(30.5), pytest.approx(30.5))
    assert lot_by_enumeration() == 30.5


@headrace.problem(stages=4, sense="min")
def shop(s, unit=1.0, price=1.0, extra=None):
    """Its optimum is 442 / 9 of both units."""
    stock, bought, rush = (
        s.state("stock", 0, 20 * unit, initial=0),
        s.control("bought", 0, 6 * unit),
        s.control("rush", 0),
    )
    short = [s.control(f"short {k}", 0, 1) for k in range(4 if extra == "penalties" else 0)]
    s.require(stock.after == stock.before + bought + rush + sum(short) - unit * s.random("need", [1, 4, 9]), "balance")
    cost = price * (2 * bought + 7 * rush + 0.1 * stock.after)
    s.objective(cost + sum(penalty * amount for penalty, amount in zip((1e8, 2e8, 5e8, 1e9), short)))
    if extra == "cash":
        cash = s.state("cash", 0, initial=1e9)
        s.require(cash.after == cash.before - cost + 5e7)
    if extra == "sides":
        s.require(rush <= 1e7)
        s.require(rush + bought <= 5e7)


@pytest.mark.parametrize("extra", ["cash", "sides", "penalties"])
@pytest.mark.parametrize(("unit", "price"), [(1e-9, 1), (1e-3, 1), (1, 0.01), (1, 1e-9), (1e4, 1e-4)])
def test_what_never_binds_sets_no_scale(unit, price, extra):
    plan = headrace.solve(shop(unit=unit, price=price, extra=extra), n_jobs=1)
    assert (plan.bound_kind, plan.bound / unit / price) == ("exact", pytest.approx(442 / 9, rel=1e-7))
    step = plan.decide(1, random={"need": 4}).iloc[0]
    assert (step.bought + step.rush - step.stock) / unit == pytest.approx(4)


@pytest.mark.parametrize("is_later", [False, True])
@pytest.mark.parametrize("width", [1e6, 1e9, 1e12])
def test_a_tiny_price_counts_over_its_whole_width(width, is_later):
    @headrace.problem(stages=3, sense="max")
    def lake(s):
        level, free = s.state("level", 0, 10, initial=5), s.state("free", 0, initial=0)
        used, sold, spill = s.control("used", 0, 4), s.control("sold", 0, width), s.control("spill", 0)
        s.require(level.after == level.before + s.random("inflow", [1, 3]) - used - spill)
        s.require(sold <= (free.before if is_later else free.after))
        s.objective(1e5 * used + 1000 / width * sold + 0 * free.after)

    plan = headrace.solve(lake(), n_jobs=1)
    assert (plan.bound_kind, plan.bound) == ("exact", pytest.approx(1_075_000 + 1000 * (3 - is_later), rel=1e-8))


def test_a_bound_whose_duals_prove_nothing_is_an_estimate_that_names_the_figures(monkeypatch):
    monkeypatch.setattr(checked.Checked, "is_proven", False)
    plan = headrace.solve(shop(extra="penalties"), "sddpc", backend="highs")
    assert plan.bound_kind == "estimate"
    assert "its costs run from 0.1 (stock.after) to 1e+09 (short 3)" in " ".join(plan.remarks)


def test_the_check_shows_the_sizes_of_the_figures():
    rows = [line.split() for line in run("task=check", "problem=textbook").splitlines()]
    assert ["costs", "50", "thermal", "150", "thermal"] in rows


def test_a_row_with_a_huge_coefficient_is_not_left_out():
    @headrace.problem(stages=1, sense="min")
    def short(s):
        twh, joules = s.control("twh", 0, 1), s.control("joules", 0)
        s.require(joules == 3.6e15 * twh)
        s.require(twh >= 5, "need")

    with pytest.raises(headrace.InputError, match=r"cannot all hold:\s+need"):
        headrace.solve(short())


@pytest.mark.parametrize(("is_whole", "optimum"), [(False, 24.674074), (True, 31.918519)])
@pytest.mark.parametrize("units", [(1, 1, 1), (1, 1e6, 1), (1, 1e10, 1e-9)])
def test_a_control_may_count_in_other_units_in_each_stage(units, is_whole, optimum):
    @headrace.problem(stages=3, sense="min")
    def varied(s):
        stock, bought = s.state("stock", 0, 10, 2, is_whole), s.control("bought", 0, 6 * units[s.t]) / units[s.t]
        rush, short = s.control("rush", 0), s.control("short", 0)
        s.require(stock.after == stock.before + bought + rush + short - s.random("need", [1, 4, 8]))
        s.objective(2 * bought + 7 * rush + 0.1 * stock.after + 1e6 * short)
        if is_whole:
            s.require(bought <= 6 * (setup := s.control("setup", 0, 1, integer=True)))
            s.objective(3 * setup)

    plan = headrace.solve(varied(), n_jobs=1)
    assert (plan.bound_kind, plan.bound, value_of(plan)) == ("exact", pytest.approx(optimum), pytest.approx(optimum))
