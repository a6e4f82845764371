"""SDDP's parts as plugins: each is used when it is asked for, on every engine, and none can make a bound false."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest

import headrace
from commands import IN_TURN, QUICK, refused, result, run
from headrace import conformance
from headrace.sddp import ENDED, Duality, ForwardPass, NewCuts, Sampling, Selection, Stopping
from problems import ANSWERS, case

CALLS = Counter()
TEXTBOOK = 25_000 / 3


@dataclass
class Independent(Sampling):
    def draw(self, graph, starts, steps, random):
        CALLS["sampling"] += 1
        return graph.walk(starts, random.random((steps, len(starts))))


@dataclass
class Stepwise(ForwardPass):
    def follow(self, passes, paths):
        CALLS["forward"] += 1
        for row, step, node, outcome in paths.steps():
            paths.states[row, step + 1], paths.gains[row, step] = passes.step(node, outcome, paths.states[row, step])


@dataclass
class Shifted(Duality):
    by: float = 0.0

    def back_up(self, passes, paths):
        def make(node, states, outcomes):
            rows = passes.relaxed_cuts(node, states, outcomes).rows
            rows[:, -1] += self.by
            return NewCuts(rows, "they were lowered" if self.by < 0 else None)

        CALLS["duality"] += 1
        passes.back_up_with(paths, make)


@dataclass
class Distinct(Selection):
    def keep(self, pool):
        CALLS["selection"] += 1
        return np.sort(np.unique(pool.cuts.round(9), axis=0, return_index=True)[1])


@dataclass
class After(Stopping):
    count: int = 30

    def reason(self, training):
        CALLS["stopping"] += 1
        return "stalled" if len(training.iterations) >= self.count else None


@dataclass
class Misled(ForwardPass):
    """It decides by a cut that is far too low, which no later solve may see."""

    def follow(self, passes, paths):
        for row, step, node, outcome in paths.steps():
            false = passes.cuts(node)[:1] - np.eye(paths.states.shape[2] + 1)[-1] * 1e6
            passes.step(node, outcome, paths.states[row, step], false)
        passes.forward(paths)


@dataclass
class Forgetful(ForwardPass):
    """It keeps its memory in itself, where no checkpoint sees it."""

    calls = 0

    def follow(self, passes, paths):
        passes.forward(paths)
        self.calls += 1
        paths.states[:, 1:] *= 1 - 1 / (1 + self.calls)


@dataclass
class Astray(Sampling):
    outcome: int = 0
    node: int = 0

    def draw(self, graph, starts, steps, random):
        nodes, outcomes = graph.walk(starts, random.random((steps, len(starts))))
        return nodes + self.node, np.where(outcomes == ENDED, ENDED, outcomes + self.outcome)


@dataclass
class Thrice(Duality):
    """More cuts than the kernel has room for at first."""

    def back_up(self, passes, paths):
        for share in (0.5, 0.9, 1.0):
            passes.back_up(paths._replace(states=share * paths.states))


@dataclass
class Faulty(Selection):
    fault: str = ""

    def keep(self, pool):
        if self.fault == "writes":
            pool.cuts[:, -1] -= 0.01
        if self.fault == "replaces":
            pool.cuts = pool.cuts - 0.01
        if self.fault == "remembers":
            pool.memory["ages"] = {0: 1}
        return {"cuts": pool.cuts, "twice": [0, 0], "nothing": []}.get(self.fault)


PARTS = {"sampling": Independent, "forward": Stepwise, "duality": Shifted, "selection": Distinct, "stopping": After}
OTHERS = [("forward", Misled), ("forward", Forgetful), ("sampling", Astray), ("duality", Thrice)]
for _kind, _part in [*PARTS.items(), *OTHERS, ("selection", Faulty)]:
    headrace.register(_kind, _part.__name__, _part)


def solved(model, solver="sddpc", **settings):
    return headrace.solve(headrace.load(model) if isinstance(model, str) else model, solver, n_jobs=1, **settings)


@pytest.mark.parametrize("backend", ["simplex", "highs"])
@pytest.mark.parametrize("kind", PARTS)
def test_a_part_that_is_asked_for_is_used_on_a_small_tree_too(kind, backend):
    CALLS.clear()
    plan = solved("textbook", backend=backend, iterations=8, **{kind: PARTS[kind].__name__})
    assert CALLS[kind] >= 3 and (plan.bound, plan.bound_kind) == (pytest.approx(TEXTBOOK), "lower")
    assert ("every branch" in plan.engine) == (kind == "selection")


@pytest.mark.parametrize("kind", PARTS)
def test_each_part_reaches_a_valley_s_relaxed_optimum(kind):
    plan = solved(case("mixed_6"), iterations=30, **{kind: PARTS[kind].__name__})
    assert (plan.bound, plan.bound_kind) == (pytest.approx(ANSWERS["mixed_6"]["relaxed"], rel=1e-5), "upper")


@pytest.mark.parametrize("kind", ["sampling", "forward", "selection", "stopping"])
def test_sddpd_takes_the_same_parts(kind):
    CALLS.clear()
    plan = solved("confluence", "sddpd", iterations=6, **{kind: PARTS[kind].__name__})
    assert CALLS[kind] and (plan.bound, plan.bound_kind) == (pytest.approx(1472.5, rel=0.01), "estimate")


@pytest.mark.parametrize("model", ["academic_4", "waitaki"])
def test_a_forward_pass_of_single_steps_is_the_built_in_one(model):
    ours, built_in = (solved(model, iterations=5, forward=name) for name in ("Stepwise", "plain"))
    assert [row.bound for row in ours.iterations] == [row.bound for row in built_in.iterations]


@pytest.mark.parametrize("backend", ["simplex", "highs"])
def test_the_cuts_given_to_one_step_reach_no_other(backend):
    assert solved("textbook", iterations=8, forward="Misled", backend=backend).bound == pytest.approx(TEXTBOOK)


def test_a_cut_that_is_doubted_ends_the_proof_and_says_why():
    plan = solved("textbook", iterations=5, duality="Shifted", duality_settings={"by": -100})
    assert plan.proof.outer == (pytest.approx(TEXTBOOK + 300), "estimate", "they were lowered")
    assert plan.simulate(50).gap is None


def test_every_cut_that_a_plugin_asks_for_is_kept():
    plan = solved("academic_4", iterations=1, duality="Thrice", selection="last")
    assert plan.cuts().query("stage == 3").cut.max() == 3 * 8


@pytest.mark.parametrize("backend", ["simplex", "highs"])
@pytest.mark.parametrize("wrong", [{"outcome": 50}, {"outcome": -9}, {"node": 70}])
def test_a_path_off_the_graph_is_refused(wrong, backend):
    with pytest.raises(headrace.HeadraceError, match=r"node|outcome"):
        solved("textbook", sampling="Astray", sampling_settings=wrong, backend=backend)


def test_a_wrong_name_or_setting_is_named():
    with pytest.raises(headrace.InputError, match="did you mean 'plain'"):
        solved("textbook", forward="plane")
    with pytest.raises(headrace.InputError, match=r"solver\.stopping_settings\.cont is not a setting"):
        solved("textbook", stopping="After", stopping_settings={"cont": 3})


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("writes", "read-only"),
        ("remembers", r"Faulty put a dict into memory\['ages'\]"),
        *((fault, "the numbers of one or more rows") for fault in ("cuts", "twice", "nothing")),
    ],
)
def test_a_faulty_selection_is_stopped(fault, message):
    with pytest.raises((ValueError, headrace.HeadraceError), match=message):
        solved("confluence", selection="Faulty", selection_settings={"fault": fault})


def test_a_selection_cannot_put_its_own_cuts_in_the_pool():
    plan = solved("confluence", iterations=10, selection="Faulty", selection_settings={"fault": "replaces"})
    assert plan.bound == solved("confluence", iterations=10, selection="Faulty").bound > 1472.5


def test_a_part_without_settings_and_a_part_without_a_name_are_told_the_cure():
    with pytest.raises(headrace.InputError, match=r"selection=last has no settings.*@dataclass"):
        solved("textbook", selection="last", selection_settings={"age": 3})
    with pytest.raises(headrace.InputError, match=r"headrace\.register"):
        solved("textbook", selection=Distinct())


def test_in_a_sweep_a_setting_need_suit_only_one_of_the_parts():
    sweep = ["-m", "solver=sddpc", "valley=confluence", "solver.stopping=stall,gap", IN_TURN, *QUICK]
    run(*sweep, "solver.stopping_settings.gap=0.5", "hydra.sweep.dir=sweep")
    assert [result(f"sweep/{k}")["status"] for k in range(2)] == ["stalled", "converged"]
    assert result("sweep/1")["provenance"]["plugins"]["stopping"].startswith("headrace ")
    assert "did you mean 'gap'" in refused(*sweep, "solver.stopping_settings.gapp=0.5")


def test_conformance_catches_a_part_that_keeps_its_memory_in_itself():
    with pytest.raises(AssertionError, match=r"one seed gave|keep anything in itself"):
        conformance.check_sddp_part("forward", "Forgetful")


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({}, "our simplex, in compiled passes"),
        ({"backend": "highs"}, "HiGHS, since solver.backend=highs"),
        ({"risk": {"weight": 0.5, "tail": 0.2}}, "from Python, since a measure of risk"),
    ],
)
def test_a_run_says_its_engine_and_why(settings, said):
    model = headrace.load("confluence", risk=settings.get("risk", {}))
    assert said in solved(model, iterations=1, backend=settings.get("backend", "simplex")).engine


def test_a_stage_that_is_left_to_highs_says_why():
    @headrace.problem(stages=2, sense="max")
    def farm(s):
        grain, sown = s.state("grain", 0, 9, initial=4), s.control("sown", 0, 3)
        s.require(grain.after == grain.before + (s.random("yield", [0.5, 3]) - 1) * sown)
        s.objective(grain.after)

    assert "HiGHS solved them, since a variable has a random coefficient" in solved(farm()).engine
