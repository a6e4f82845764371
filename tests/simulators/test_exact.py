"""`simulator=exact` against brute force: every scenario of the tree, one by one."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given, settings

import headrace
import rivers
from commands import IN_TURN, QUICK, refused, result, rows, run
from headrace import RefusalError
from headrace.problems import ROOT
from headrace_plugins.solvers.policies import SeparablePolicy
from linear import declared, linear_with_parts
from networks import network, plain
from problems import ANSWERS, build, random_system, rich_valley, seeds

FEW = settings(max_examples=settings.default.max_examples // 3)


def exact(plan, **more):
    score = plan.simulate(2, n_jobs=1, simulator="exact", **more)
    assert score.value_ci95 == 0 and not score.refuted
    return score.value


def one_cycle(model, policy, regime, stocks):
    """Each scenario's chance, discounted gain, last regime and last stocks."""
    outlook = model.outlook
    for outcomes in itertools.product(*(range(law.chances.shape[1]) for law in outlook.laws)):
        chance, gain, now, state, held = 1.0, 0.0, regime, regime, np.array([stocks])
        for t, (law, k) in enumerate(zip(outlook.laws, outcomes)):
            chance, now, state = (
                chance * law.chances[now, k],
                law.following[now, k],
                policy.information.next[t][state, k],
            )
            if not chance:
                break
            held, gains = model.step(
                t, held, np.array([k]), policy.decide(model, t, np.array([state]), held, np.array([k]))
            )
            gain += outlook.weights[t] * gains[0]
        else:
            yield chance, gain, int(now), tuple(held[0].tolist())


def by_scenarios(model, policy):
    outlook, starts = model.outlook, [(model.outlook.first, tuple(model.initial.tolist()))]
    if not outlook.repeats:
        ends = one_cycle(model, policy, *starts[0])
        return sum(p * (gain + outlook.cycle * model.final_gain(np.array([held]))[0]) for p, gain, _, held in ends)
    moves = []
    for number, start in enumerate(starts):  # which grows
        for chance, gain, *end in one_cycle(model, policy, *start):
            if tuple(end) not in starts:
                starts.append(tuple(end))
            moves.append((number, starts.index(tuple(end)), chance, gain))
    matrix, gains = np.eye(len(starts)), np.zeros(len(starts))
    for source, target, chance, gain in moves:
        matrix[source, target] -= outlook.cycle * chance
        gains[source] += chance * gain
    return np.linalg.solve(matrix, gains)[0]


def by_branches(problem, policy, node=ROOT, state=None):
    total, state = 0.0, problem.graph.start if state is None else state
    for arc in problem.nodes[node].arcs:
        for outcome, chance in enumerate(problem.chances(arc)):
            columns, gains, _ = policy.act(problem, arc.target, state[None], np.array([outcome]))
            after = columns[0, problem.stage_at(arc.target).after]
            total += chance * (gains[0] + by_branches(problem, policy, arc.target, after))
    return problem.nodes[node].discount * total


def plans_of(model, methods):
    for solver, information, limits in methods:
        try:
            yield headrace.solve(model, solver, information, n_jobs=1, **limits)
        except RefusalError:
            continue


@given(seeds)
def test_each_solvers_policy_on_a_random_valley_or_system(seed):
    model = build(rich_valley(seed)) if seed % 4 else build(random_system(seed), "hydrothermal")
    quick = {"iterations": 3}
    methods = [("dadp", information, quick | {"refine": False}) for information in ("constant", "dynamic", "window")]
    methods += [("dp", "constant", {}), ("sddpc", "constant", quick), ("sddpd", "constant", quick)]
    for plan in plans_of(model, methods):
        assert exact(plan) == pytest.approx(by_scenarios(model, plan.policy), rel=1e-10, abs=1e-9), plan.solver


@FEW
@given(seeds)
@example(2_201_398_000)  # its ties break otherwise in a batch
def test_each_solvers_policy_on_a_random_problem(seed):
    case = linear_with_parts(seed, integers=seed % 3 == 0)
    case.stages = case.stages[:3]
    problem, quick = declared(case), {"iterations": 3, "refine": False, "points": 3}
    methods = [("auto", "constant", {"iterations": 20}), ("sddpc", "constant", {"iterations": 2, "forward": "plain"})]
    for plan in plans_of(problem, [*methods, ("dadp", "constant", quick), ("resource", "constant", quick)]):
        expected = problem.sign * by_branches(problem, plan.policy)
        assert exact(plan) == pytest.approx(expected, rel=1e-7, abs=1e-7 * case.money), plan.solver


def test_a_policy_that_looks_at_the_outcome_itself_is_not_pooled_by_its_water():
    class Moody(SeparablePolicy):
        def decide(self, model, t, states, stocks, outcomes):
            return super().decide(model, t, states, stocks, outcomes) * (outcomes > 0)[:, None]

    plan = headrace.solve(headrace.load("confluence"), iterations=5, refine=False)
    plan.policy = Moody(plan.policy.information, plan.policy.values)
    assert exact(plan) == pytest.approx(by_scenarios(plan.model, plan.policy), rel=1e-12)


def shop(s):
    """Buying one unit ahead, at 1, beats a half chance of buying it at 4. So a stage costs 1 if the last one sold."""
    stock, need = s.state("stock", 0, 1, initial=0), s.random("need", [0, 1])
    bought, rush = s.control("bought", 0), s.control("rush", 0)
    s.require(stock.before + rush >= need)
    s.require(stock.after <= stock.before + bought + rush - need)
    s.objective(bought + 4 * rush)


def test_a_huge_tree_and_an_endless_one_have_few_states():
    long = headrace.solve(headrace.problem(stages=60, sense="min")(shop)(), "sddpc")
    assert exact(long, max_states=240) == pytest.approx(2 + 1 + 58 * 0.5)
    endless = headrace.problem(stages=1, sense="min", discount=0.99, repeat=True)(shop)()
    assert exact(headrace.solve(endless, "sddpc", iterations=50)) == pytest.approx(2 + 1 + 0.5 * 0.99 / 0.01, rel=1e-10)


def test_a_networks_water_left_at_the_end_is_exact_too():
    plan = headrace.solve(network(plain(lakes=[{"name": "Upper", "capacity": 100, "initial": 18, "final_value": 1e6}])))
    score = plan.simulate(3, simulator="exact")
    assert (score.value, score.end_value) == pytest.approx((plan.bound, 1e6 * (18 + 2 * 20 * 0.36)))


def test_too_many_states_are_refused_and_the_policy_is_kept():
    said = refused("valley=confluence", "simulator=exact", "simulator.max_states=100", "hydra.run.dir=r", *QUICK)
    assert "more than 100 states" in said and result("r")["value"] is None
    run(*said.rpartition("headrace ")[2].split(), "hydra.run.dir=scored", *QUICK)
    assert result("scored")["value"] > 0


def test_exact_dp_has_no_gap_and_is_the_best_of_a_sweep():
    words = ["valley=confluence", "solver=dadp,dp", "simulator=exact", "hydra.sweep.dir=s", *QUICK]
    run("-m", IN_TURN, *words)
    assert result("s/1")["value"] == pytest.approx(ANSWERS["confluence"]["optimum"], abs=1e-6)
    assert result("s/1")["gap"] == 0
    assert [row["winner"] for row in rows("s/summary.csv")] == ["", "best"]
    (paired,) = rows("s/paired.csv")
    assert float(paired["difference"]) == pytest.approx(result("s/0")["value"] - result("s/1")["value"])


@pytest.mark.parametrize("iterations", [1, 30])
def test_ties_between_lakes_break_in_a_simulation_as_they_do_in_a_decision(iterations):
    model = rivers.network(rivers.flows(20), stages=5, repeat=False, outcomes=4)
    plan = headrace.solve(model, "sddpc", iterations=iterations, trajectories=2, forward="plain")
    sampled = plan.simulate(4000, control=False)
    assert plan.simulate(2, simulator="exact").value == pytest.approx(sampled.value, abs=2 * sampled.value_ci95)
