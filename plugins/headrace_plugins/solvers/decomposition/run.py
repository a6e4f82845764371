"""What decomposition by prices and by resources share: the information, the search, and the policy that comes of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.capabilities import Learning
from headrace.core import registry
from headrace.core.context import Context
from headrace.core.coordination import Search
from headrace.core.interfaces import Solution
from headrace.core.status import Status, limiting_kind
from headrace.plans.saving import read_policy
from headrace.problems.policy import ProblemPolicy
from headrace.scenarios import generator
from headrace_plugins.solvers.coordination import Stop, coordinate
from headrace_plugins.solvers.decomposition.assembly import Assembly
from headrace_plugins.solvers.decomposition.information import InformationGraph, Observed, Teacher, information_graph
from headrace_plugins.solvers.decomposition.refinement import refine
from headrace_plugins.solvers.decomposition.structure import Structure
from headrace_plugins.solvers.decomposition.subproblem import Solved
from headrace_plugins.solvers.decomposition.sweeps import NOTHING
from headrace_plugins.solvers.decomposition.values import slope_policy

WORK_BUDGET = 3e10  # operations that a default run may spend on one information process
FEWEST_ITERATIONS, MOST_ITERATIONS = 40, 3000
SECONDS_PER_OPERATION = 2e-9
SIMPLEST_SHARE, SEARCH_SHARE, LEARNING_SHARE = 0.3, 0.6, 0.2  # of the limits
SMALL_WORK, MOST_PATIENCE = 3e6, 6
FARTHEST = 1e4  # typical figures
STEEP, BALANCED = 10.0, 1e-10  # gradients: in times the first; and one that counts as 0
TASKS = 8  # fixed; the parts' values are summed in their own order anyway


def _each(calls: Sequence[Callable[[], Any]]) -> list[Any]:
    return [call() for call in calls]


class Evaluation(NamedTuple):
    figures: Floats  # the prices or the allocations
    value: float  # scaled
    gradient: Floats
    parts: list[Solved]

    @property
    def infeasible(self) -> list[int]:
        return [k for k, part in enumerate(self.parts) if part.value < NOTHING / 2]


class Coordination(ABC):
    """The search under one information process. `sign` makes the parts' total one to minimise."""

    sign: float

    def __init__(self, structure: Structure, graph: InformationGraph, assembly: Assembly, context: Context) -> None:
        self.structure, self.graph, self.assembly, self.context = structure, graph, assembly, context
        self.work = sum(part.work for part in assembly.subproblems)
        self.bound = np.inf  # the best that is proven, times the sign
        self.best: Evaluation | None = None
        self._latest: Sequence[Solved | None] = [None] * len(assembly.subproblems)

    @abstractmethod
    def guess(self) -> Floats:
        """A row for each stage."""

    @abstractmethod
    def typical(self, start: Floats) -> Floats:
        """By column: the size of a figure, in the coordinates of the search."""

    @abstractmethod
    def prove(self, latest: Evaluation, is_due: bool, is_last: bool = False) -> None:
        """Improve `bound`. A proof that takes work is attempted only when it is due."""

    def on_parts(self, method: str, figures: Floats, *more: Sequence[Any]) -> list[Any]:
        parts, flat = self.assembly.subproblems, self.assembly.spread @ figures.ravel()
        sizes = [len(part.layout.pair_cases) * part.couplings for part in parts]
        given = np.split(flat, np.cumsum(sizes)[:-1])
        calls = [
            partial(getattr(part, method), own.reshape(len(part.layout.pair_cases), part.couplings), *rest)
            for part, own, *rest in zip(parts, given, *more)
        ]
        tasks = [partial(_each, calls[k::TASKS]) for k in range(min(TASKS, len(calls)))]
        done = self.context.workers.map(tasks, SECONDS_PER_OPERATION * self.work / TASKS)
        return [done[k % TASKS][k // TASKS] for k in range(len(calls))]

    def evaluate(self, figures: Floats) -> Evaluation:
        solved = self._latest = self.on_parts("solve", figures, [last and last.values for last in self._latest])
        slopes = np.concatenate([part.slopes[:, :-1].ravel() for part in solved])
        gradient = (self.assembly.spread.T @ slopes).reshape(figures.shape)
        return Evaluation(figures, float(sum(part.value for part in solved)), gradient, solved)

    def shown_bound(self) -> float | None:
        problem = self.structure.problem
        return (
            problem.sign * self.sign * self.bound * self.structure.scaled.money + 0.0 if self.bound < np.inf else None
        )

    def run(self, solver: Any, start: Floats, share: float) -> Status:
        """Within a share of the solver's limits."""
        context, dual = self.context, _ScaledDual(self, solver, start, share)
        search = Search(
            dual, lambda: dual.best_point, generator(context.seed, "restarts"), solver.uzawa_step, context.log
        )
        status = coordinate(solver.coordinator, solver.coordinator_settings, search)
        assert self.best is not None
        self.prove(self.best, not context.interrupted(), is_last=not context.interrupted())
        context.iterations[-1] = context.iterations[-1]._replace(bound=self.shown_bound())
        return status

    def state(self) -> dict[str, Any]:
        assert self.best is not None
        return {"figures": self.best.figures, "bound": np.array(self.bound)}


class _ScaledDual:
    """The function that a coordinator minimises. It logs each iteration, and stops the search."""

    def __init__(self, search: Coordination, solver: Any, start: Floats, share: float) -> None:
        self.search, self.start, self.tolerance, done = search, start, solver.tolerance, len(search.context.iterations)
        affordable = int(np.clip(share * WORK_BUDGET / search.work, FEWEST_ITERATIONS, MOST_ITERATIONS))
        self.limit = (
            int(share * solver.iterations) if solver.iterations else None if solver.time_limit else done + affordable
        )
        self.seconds = solver.time_limit and share * solver.time_limit * (SEARCH_SHARE if solver.refine else 0.9)
        self.patience = int(solver.patience * np.clip(SMALL_WORK / search.work, 1, MOST_PATIENCE))
        masses = search.graph.masses / search.graph.masses.max()
        self.stretch, self.best_point = (
            search.typical(start) / np.sqrt(masses.clip(1e-8))[:, None],
            np.zeros(start.size),
        )
        self.bests: list[float] = []
        self.scale = 1.0  # the first gradient's length

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        search, context, point = self.search, self.search.context, np.nan_to_num(point).clip(-FARTHEST, FARTHEST)
        found = search.evaluate(self.start + point.reshape(self.start.shape) * self.stretch)
        value, slopes = search.sign * found.value, search.sign * (found.gradient * self.stretch).ravel()
        if found.infeasible:
            value, slopes = self._too_far(found, point - self.best_point)
        if not self.bests:
            self.scale = float(np.linalg.norm(slopes)) or 1.0
        if not self.bests or value < self.bests[-1]:
            search.best, self.best_point = found, point.copy()
        self.bests.append(min([value, *self.bests[-1:]]))
        search.prove(found, is_due=len(self.bests).bit_count() == 1)
        context.record(search.shown_bound(), self.limit)
        money = search.structure.problem.sign * search.sign * search.structure.scaled.money
        context.log(parts_value=money * value, residual=float(np.linalg.norm(slopes)) / self.scale)
        context.checkpoint(search.state)
        if status := self._stop_reason(slopes):
            raise Stop(status)
        return (value - self.bests[0]) / self.scale, slopes / self.scale

    def _too_far(self, found: Evaluation, move: Floats) -> tuple[float, Floats]:
        """Far out, a part's programs may fail. A steep slope sends the search back."""
        if not self.bests:
            structure = self.search.structure
            raise InputError(
                f"{structure.problem.name}: {structure.shown(found.infeasible[0])} has no feasible plan on its grid. "
                "If the problem is feasible, give more solver.points; solver=sddpc names the row if it is not. "
                "Rows that never bind can also cause this, where their figures are huge; task=check shows those."
            )
        length = float(np.linalg.norm(move)) or 1.0
        return self.bests[-1] + STEEP * self.scale * length / 2, STEEP * self.scale * move / length

    def _stop_reason(self, slopes: Floats) -> Status | None:
        context, recent = self.search.context, self.bests[-self.patience - 1 :]
        reasons: dict[Status, bool] = {
            "interrupted": context.interrupted(),
            "converged": np.abs(slopes / self.stretch.ravel()).max(initial=0.0) < BALANCED,
            "time_limit": context.is_past(self.seconds),
            "iteration_limit": self.limit is not None and len(context.iterations) >= self.limit,
            "stalled": len(recent) > self.patience and recent[0] - recent[-1] <= self.tolerance * abs(recent[-1]),
        }
        return next(filter(reasons.get, reasons), None)


def _teacher(process: Any, structure: Structure, context: Context, seconds: float | None) -> Teacher:
    problem = structure.problem
    if (path := getattr(process, "policy", None)) is None:
        solver = registry.create("solver", "sddpc", iterations=getattr(process, "iterations", 80), time_limit=seconds)
        policy = solver.solve(problem, context.apart()).policy
    else:
        plan: Any = read_policy(path)
        policy = plan.policy
        if not isinstance(policy, ProblemPolicy) or plan.model.graph.state_names != problem.graph.state_names:
            raise InputError(f"information.policy={path} is not a policy of {problem.name}. Leave it out.")
    policy = policy.for_one_batch(problem)
    return Teacher(policy, {k: found.couplings for k, found in structure.splits.items()})


def _graphs(structure: Structure, context: Context, solver: Any) -> list[InformationGraph]:
    """That of the process that remembers nothing, and then the run's own, if it is another."""
    problem, process = structure.problem, context.information
    simplest = information_graph(Observed(problem, is_blind=True), None)
    if process is None or registry.name_of("information", process) == "constant":
        return [simplest]
    observed = Observed(problem, is_blind=False)
    if isinstance(process, Learning):
        teacher = _teacher(process, structure, context, solver.time_limit and LEARNING_SHARE * solver.time_limit)
        table = process.learn(observed.as_model(), teacher, Context().workers)
    else:
        table = process.build(observed.as_model())
    return [simplest, information_graph(observed, table)] if max(table.sizes) > 1 else [simplest]


def decompose(
    structure: Structure, context: Context, solver: Any, new_search: Callable[[InformationGraph], Coordination]
) -> tuple[Solution, Coordination]:
    """A richer process starts from the figures of the simplest."""
    with context.clock.paused():
        import scipy.optimize  # noqa: F401
    graphs, problem, restored = _graphs(structure, context, solver), structure.problem, context.restored or {}
    is_short = solver.iterations is not None and SIMPLEST_SHARE * solver.iterations < 1
    resumed = [k for k, graph in enumerate(graphs) if len(graph.nodes) == len(restored.get("figures", ()))]
    search = None
    for graph in graphs[resumed[-1] if resumed else -1 if is_short else 0 :]:
        earlier, search = search, new_search(graph)
        kinds = limiting_kind(problem.sense), limiting_kind("min" if problem.sense == "max" else "max")
        context.figure_kind = kinds[search.sign < 0]
        search.bound = earlier.bound if earlier else float(restored["bound"]) if resumed else np.inf
        if earlier and earlier.best:
            start = earlier.best.figures[earlier.graph.nodes.searchsorted(graph.nodes)]
        else:
            start = restored["figures"] if resumed else search.guess()[graph.stages()]
        status = search.run(solver, start, 1.0 if graph is graphs[-1] else SIMPLEST_SHARE)
        if status == "interrupted":
            break
    assert search is not None and search.best is not None
    context.checkpoint(search.state, now=True)
    policy, diagnostics = (
        slope_policy(structure, search.graph, search.assembly.subproblems, search.best.parts),
        dict[str, float](),
    )

    def must_stop() -> bool:
        return context.interrupted() or context.is_past(solver.time_limit and 0.95 * solver.time_limit)

    if solver.refine and len(problem.graph.start) and not must_stop():
        policy, diagnostics = refine(problem, policy, context, solver.refine_rounds, must_stop)
    diagnostics |= {
        "parts": len(structure.parts),
        "couplings": structure.width,
        "information_states": len(search.graph.nodes),
    }
    bound, status = search.shown_bound(), "interrupted" if context.interrupted() else status
    return Solution(policy, status, bound, None if bound is None else context.figure_kind, diagnostics), search
