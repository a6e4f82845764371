"""A problem's parts as a dual function, by prices or by resources, and the information that those may depend on."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol, TypeVar, runtime_checkable

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.capabilities import Learning
from headrace.capabilities.dadp import Lesson, SelfTaught
from headrace.core import registry
from headrace.core.context import Context
from headrace.core.interfaces import Solution
from headrace.core.proof import Proof
from headrace.core.status import BoundKind, Status, limiting_kind
from headrace.plans.saving import read_policy
from headrace.problems import Problem, ProblemPolicy
from headrace_plugins.solvers.dadp.problem.assembly import Assembly
from headrace_plugins.solvers.dadp.problem.information import (
    InformationGraph,
    Observed,
    Teacher,
    Unobserved,
    information_graph,
)
from headrace_plugins.solvers.dadp.problem.refinement import refine
from headrace_plugins.solvers.dadp.problem.structure import Structure
from headrace_plugins.solvers.dadp.problem.subproblem import Solved, Subproblem
from headrace_plugins.solvers.dadp.problem.sweeps import NOTHING
from headrace_plugins.solvers.dadp.problem.values import slope_policy
from headrace_plugins.solvers.dadp.search import RICH_PATIENCE, Decomposing, DualFunction, Evaluation, Tuning

T = TypeVar("T")

TUNING = Tuning(3e10, 40, 3e6, 1e4, 1e-10, time_share=0.9, fills_time=True)
SECONDS_PER_OPERATION = 2e-9
SEARCH_SHARE, LEARNING_SHARE = 0.6, 0.2  # of the time limit; the first, if refinement follows
TASKS = 8  # fixed; the parts' values are summed in their own order anyway


def _each(calls: Sequence[Callable[[], Any]]) -> list[Any]:
    return [call() for call in calls]


class PartsDual(DualFunction):
    """All is in scaled units. `sign` makes the parts' total one to minimise."""

    sign: float

    def __init__(
        self, structure: Structure, graph: InformationGraph, assembly: Assembly, solver: Decomposing, context: Context
    ) -> None:
        self.structure = structure
        self.graph = graph
        self.assembly = assembly
        self.solver = solver
        self.context = context
        self.work, self.rows = sum(part.work for part in assembly.subproblems), len(graph.nodes)
        self.tuning = TUNING._replace(time_share=SEARCH_SHARE) if solver.refine else TUNING
        if graph.memories.any():
            self.tuning = self.tuning._replace(first_wait=RICH_PATIENCE)
        self._money = structure.problem.sign * self.sign * structure.scaled.money
        self._latest: Sequence[Solved | None] = [None] * len(assembly.subproblems)
        context.figure_kind = self.kind

    @property
    def kind(self) -> BoundKind:
        return limiting_kind("max" if self._money > 0 else "min")

    @abstractmethod
    def guess(self) -> Floats:
        """A row for each stage."""

    @abstractmethod
    def typical(self, start: Floats) -> Floats:
        """By column: the size of a figure."""

    @abstractmethod
    def prove(self, latest: Evaluation, is_due: bool, is_last: bool = False) -> None:
        """Improve `bound`. A proof that takes work is attempted only when it is due."""

    @abstractmethod
    def proof(self, bound: float) -> Proof:
        """Of that bound, which is in the problem's units."""

    @abstractmethod
    def remarks(self, status: Status) -> list[str]: ...

    def start(self, earlier: DualFunction | None) -> Floats:
        if isinstance(earlier, PartsDual):
            return earlier.best.figures[earlier.graph.nodes.searchsorted(self.graph.nodes)]
        return self.guess()[self.graph.stages()]

    def stretch(self, start: Floats) -> Floats:
        masses = self.graph.masses / self.graph.masses.max()
        return np.asarray(self.typical(start) / np.sqrt(masses.clip(1e-8))[:, None])

    def on_parts(self, method: Callable[..., T], figures: Floats, *more: Sequence[Any]) -> list[T]:
        parts, flat = self.assembly.subproblems, self.assembly.spread @ figures.ravel()
        sizes = [len(part.layout.pair_cases) * part.couplings for part in parts]
        given = np.split(flat, np.cumsum(sizes)[:-1])
        calls = [
            partial(method, part, own.reshape(len(part.layout.pair_cases), part.couplings), *rest)
            for part, own, *rest in zip(parts, given, *more)
        ]
        tasks = [partial(_each, calls[k::TASKS]) for k in range(min(TASKS, len(calls)))]
        done = self.context.workers.map(tasks, SECONDS_PER_OPERATION * self.work / TASKS)
        return [done[k % TASKS][k // TASKS] for k in range(len(calls))]

    def evaluate(self, figures: Floats) -> Evaluation:
        is_first, earlier = not any(self._latest), [last and last.values for last in self._latest]
        solved = self._latest = self.on_parts(Subproblem.solve, figures, earlier)
        failed = [k for k, part in enumerate(solved) if part.value < NOTHING / 2]
        if failed and is_first:
            raise InputError(
                f"{self.structure.problem.name}: {self.structure.shown(failed[0])} has no feasible plan on its grid. "
                "If the problem is feasible, give more solver.points; solver=sddpc names the row if it is not. "
                "Rows that never bind can also cause this, where their figures are huge; task=check shows those."
            )
        slopes = np.concatenate([part.slopes[:, :-1].ravel() for part in solved])
        gradient = self.sign * (self.assembly.spread.T @ slopes).reshape(figures.shape)
        value = np.inf if failed else self.sign * float(sum(part.value for part in solved))
        return Evaluation(figures, value, gradient, solved)

    def _shown_bound(self) -> float | None:
        return self._money * self.bound + 0.0 if self.bound < np.inf else None

    def record(self, latest: Evaluation, count: int, residual: float, expected: int | None) -> None:
        self.prove(latest, is_due=count.bit_count() == 1)
        self.context.record(self._shown_bound(), expected)
        self.context.log(parts_value=self._money * latest.value, residual=residual)

    def conclude(self) -> None:
        has_time = not self.context.interrupted()
        self.prove(self.best, is_due=has_time, is_last=has_time)
        self.context.iterations[-1] = self.context.iterations[-1]._replace(bound=self._shown_bound())

    def solution(self, status: Status) -> Solution:
        structure, context, solver, diagnostics = self.structure, self.context, self.solver, dict[str, float]()
        policy = slope_policy(structure, self.graph, self.assembly.subproblems, self.best.parts)

        def must_stop() -> bool:
            return context.interrupted() or context.is_past(solver.time_limit and 0.95 * solver.time_limit)

        if solver.refine and len(structure.problem.graph.start) and not must_stop():
            policy, diagnostics = refine(structure.problem, policy, context, solver.refine_rounds, must_stop)
        diagnostics |= {"parts": len(structure.parts), "couplings": structure.width, "information_states": self.rows}
        proof = Proof() if (bound := self._shown_bound()) is None else self.proof(bound)
        return Solution.of(policy, status, proof, diagnostics=diagnostics, remarks=self.remarks(status))


@runtime_checkable
class _NamesItsTeacher(Protocol):
    """A `Learning` process that says which policy it learns from: a saved one, or SDDPc's after some iterations."""

    policy: str | None
    iterations: int


def _teacher(process: Learning, problem: Problem, context: Context, seconds: float | None) -> ProblemPolicy:
    path, iterations = (process.policy, process.iterations) if isinstance(process, _NamesItsTeacher) else (None, 80)
    if path is None:
        solver = registry.create("solver", "sddpc", iterations=iterations, time_limit=seconds)
        policy: ProblemPolicy = solver.solve(problem, context.apart()).policy
        return policy
    plan = read_policy(path)
    is_alike = isinstance(plan.model, Problem) and plan.model.graph.state_names == problem.graph.state_names
    if not (is_alike and isinstance(plan.policy, ProblemPolicy)):
        raise InputError(f"information.policy={path} is not a policy of {problem.name}. Leave it out.")
    return plan.policy


def information_graphs(structure: Structure, context: Context, time_limit: float | None) -> list[InformationGraph]:
    """That of the process that remembers nothing, and then the run's own, if it is another."""
    problem, process = structure.problem, context.information
    simplest = information_graph(Observed(problem, is_blind=True), None)
    if process is None or registry.name_of("information", process) == "constant":
        return [simplest]
    lesson, seconds = None, time_limit and LEARNING_SHARE * time_limit
    if isinstance(process, SelfTaught):
        lesson = process.lesson(problem, context, seconds)
    elif isinstance(process, Learning):
        lesson = Lesson(_teacher(process, problem, context, seconds), process.learn)
    couplings = {k: found.couplings for k, found in structure.splits.items()}
    wanted: set[str] = set()
    while True:  # where a stage has too many outcomes to list, a part's noise is listed once the process asks for it
        observed = Observed(problem, is_blind=False, wanted=wanted)
        try:
            if lesson:
                teacher = Teacher(observed, lesson.policy.for_one_batch(problem), couplings)
                table = lesson.learn(observed, teacher, Context().workers)
            else:
                table = process.build(observed)
        except Unobserved as lacking:
            wanted.add(lacking.args[0])
        else:
            return [simplest, information_graph(observed, table)] if max(table.sizes) > 1 else [simplest]
