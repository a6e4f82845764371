"""Decomposition by prices and by resources on problems and networks, against the whole tree as one program."""

import numpy as np
import pytest
from hypothesis import assume, given, settings, strategies

import exact_network
import headrace
import networks
from forecasts import write
from headrace.plans.exact import exact_value
from linear import declared, linear_with_parts, tree_optimum
from problems import at_most, seeds

processes = strategies.sampled_from(["constant", "window", "dynamic", "learned", "perfect"])
few = settings(max_examples=settings().max_examples // 2)


def risk_neutral_network(seed):
    content = {key: part for key, part in networks.random_network(seed).items() if key != "risk"}
    return networks.network(content), exact_network.optimum(content)


def is_bracketed(problem, optimum, information):
    """Prices must give a bound, and no bound may be false. Returns whether the shares gave one too."""
    for solver, side in (("dadp", problem.sign), ("resource", -problem.sign)):
        plan = headrace.solve(problem, solver, information, n_jobs=1, iterations=40, refine_rounds=1)
        assert at_most(problem.sign * exact_value(problem, plan.policy, nested=True), problem.sign * optimum, 1e-6)
        if solver == "resource" and plan.bound is None:
            assert "No shares were found" in " ".join(plan.remarks)
            return False
        assert plan.bound_kind == ("upper" if side > 0 else "lower")
        for bound in [plan.bound, *plan.convergence()["bound"].dropna()]:
            assert at_most(side * optimum / abs(optimum), side * bound / abs(optimum), 1e-7)
    return True


@few
@given(seeds, processes)
def test_the_two_bounds_bracket_a_problem_s_optimum(seed, information):
    case = linear_with_parts(seed)
    assert is_bracketed(declared(case), tree_optimum(case), information)


def test_rounding_in_a_penalised_slack_earns_nothing():
    case = linear_with_parts(22)
    assert is_bracketed(declared(case), tree_optimum(case), "perfect")


@pytest.mark.slow
def test_the_two_bounds_bracket_a_network_s_optimum():
    """A network's couplings may have no slack, so that no shares can be kept; but on most they can."""
    found = []

    @few
    @given(seeds, processes)
    def check(seed, information):
        network, optimum = risk_neutral_network(seed)
        assume(optimum)
        found.append(is_bracketed(network, optimum, information))

    check()
    assert np.mean(found) >= 0.6


@pytest.mark.slow
def test_with_perfect_memory_the_price_bound_nears_the_optimum():
    gaps = []
    for network, optimum in map(risk_neutral_network, range(10)):
        plan = headrace.solve(network, "dadp", "perfect", n_jobs=1, refine=False, iterations=800)
        gaps.append((plan.bound - optimum) / abs(optimum))
    assert min(gaps) >= -1e-7 and sorted(gaps)[-2] <= 0.005 and max(gaps) <= 0.05  # the search is slow on a few


@pytest.mark.parametrize("seed", range(10))
def test_the_policy_loses_little_on_a_network(seed):
    network, optimum = risk_neutral_network(seed)
    plan = headrace.solve(network, "dadp", n_jobs=1, iterations=60)
    assert exact_value(network, plan.policy, nested=True) == pytest.approx(optimum, rel=0.02)


def test_with_whole_numbers_the_price_bound_holds_and_resources_refuse():
    case = linear_with_parts(3, integers=True)
    problem, optimum = declared(case), tree_optimum(case)
    plan = headrace.solve(problem, "dadp", iterations=30)
    assert at_most(problem.sign * optimum, problem.sign * plan.bound)
    assert at_most(problem.sign * exact_value(problem, plan.policy, nested=True), problem.sign * optimum, 1e-6)
    with pytest.raises(headrace.RefusalError, match="integer variables"):
        headrace.solve(problem, "resource")


def test_a_repeating_problem_is_bracketed():
    microgrid = headrace.load("microgrid", parameters={"houses": 2, "repeat": True, "discount": 0.9})
    cuts = headrace.solve(microgrid, "sddpc", iterations=60)
    score = cuts.simulate(400)
    prices, shares = (headrace.solve(microgrid, name, iterations=30, refine=False) for name in ("dadp", "resource"))
    assert 0.9 * cuts.bound < prices.bound < score.value + score.value_ci95
    assert cuts.bound < shares.bound < 1.2 * cuts.bound


@pytest.fixture(scope="module")
def forty_houses():
    return headrace.solve(headrace.load("microgrid", parameters={"houses": 40, "stages": 20}), iterations=5)


@pytest.mark.slow
def test_auto_decomposes_where_the_outcomes_cannot_be_listed(forty_houses):
    score = forty_houses.simulate(20)
    assert (forty_houses.policy_from, forty_houses.bound_kind) == ("dadp", "lower")
    assert -0.03 < score.gap < 0.06


@pytest.mark.slow
def test_the_policy_keeps_every_coupling_and_logs_further_curves(forty_houses):
    forty_houses.save("policy.npz")
    plan = headrace.load_policy("policy.npz")
    assert list(plan.convergence()) == ["iteration", "seconds", "bound", "parts_value", "residual"]
    draws = {"sun": 1.0} | {f"house {k}.demand": 1.5 for k in range(40)}
    state = {f"house {k}.battery": 0 for k in range(0, 40, 3)}
    row = plan.decide(20, state=state, random=draws).iloc[0]
    bought, unused, charged = (row.filter(regex=f"\\.{name}$").sum() for name in ("bought", "unused", "charge"))
    assert bought - unused - charged == pytest.approx(40 * 1.0 * 1.6 * 1.5)


def test_a_forecast_goes_in_front_of_a_decomposition_s_plan():
    content = networks.plain(hours=None, horizon={"start": "2027-01-04", "stages": 3, "step": "week"})
    content["stages"] = [{"outcomes": [{"inflow": {"Upper": flow}} for flow in (5, 60)]}] * 3
    plans = [headrace.solve(networks.network(content), name) for name in ("dadp", "sddpc")]
    same = plans[0].replan(write(stage=1, stages=1, volumes={"Upper": "40%"})).changes()
    assert "from_training" not in same
    outages = [{"name": "Station", "to": "2027-01-08"}]
    ours, cuts = (plan.replan(write(stage=1, stages=1, volumes={"Upper": "40%"}, outages=outages)) for plan in plans)
    assert ours.bound == pytest.approx(cuts.bound, rel=0.01)


@pytest.mark.parametrize("solver", ["dadp", "resource"])
@pytest.mark.parametrize(
    ("states", "high", "part", "message"),
    [
        (5, 1, "depot", "the part 'depot' of .* has too many states \\(5\\)"),
        (1, 1, None, "needs a problem with parts"),
        (1, None, "depot", "x0 of .* has no limit"),
    ],
)
def test_what_does_not_fit_on_a_grid_is_refused_by_name(solver, states, high, part, message):
    @headrace.problem(stages=2, sense="min")
    def depots(s):
        for k in range(states):
            s.objective((s.part(part) if part else s).state(f"x{k}", 0, high, initial=0).after)

    with pytest.raises(headrace.RefusalError, match=message):
        headrace.solve(depots(), solver)


@pytest.mark.parametrize(
    ("low", "high", "cost"),
    [
        (1e8, 2e8, 1.0),
        (1e8, 1e8, 1e-6),
        (-2e8, -1e8, -1e-6),
        (0, 1e9, -3e-8),
        (0, 1e8, -1e-6),
        (-1e12, 0, 1e-11),
        (0, 1e30, 0.0),
    ],
)
def test_a_huge_bound_is_kept_by_both_proofs(low, high, cost):
    @headrace.problem(stages=2, sense="min")
    def depot(s):
        store, town = s.part("store"), s.part("town")
        stock, bought, sent = store.state("stock", 0, 20, initial=0), store.control("in", 0, 6), store.control("out", 0)
        short = town.control("short", 0, 1e9)
        store.require(stock.after == stock.before + bought - sent)
        s.require(sent + short >= town.random("need", [4]))
        s.objective(2 * bought + 7 * short)
        store.objective(cost * store.control("aside", low, high))

    optimum = 2 * (2 * 4 + min(cost * low, cost * high))
    lower, upper = (headrace.solve(depot(), solver, n_jobs=1, iterations=60).bound for solver in ("dadp", "resource"))
    assert at_most(lower, optimum) and at_most(optimum, upper)
    assert lower == pytest.approx(optimum, rel=0.01)
