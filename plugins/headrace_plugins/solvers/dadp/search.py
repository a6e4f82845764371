"""The search that every decomposition makes: a coordinator minimises a dual function, and the best point is kept."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from annotated_types import Ge, Gt

from headrace.base.arrays import Arrays, Floats
from headrace.base.errors import HeadraceError
from headrace.core import registry
from headrace.core.context import Context
from headrace.core.coordination import Search
from headrace.core.interfaces import Solution, Solver
from headrace.core.model import ModelBase
from headrace.core.status import Status
from headrace.scenarios import generator

P = TypeVar("P")

MOST_ITERATIONS = 3000
MOST_PATIENCE = 6  # times `patience`: a small problem can afford to wait for a restart to get it off a kink
SIMPLEST_SHARE = 0.3  # of the limits, for the process that remembers nothing, which gives a richer one its start
RICH_PATIENCE = 4  # a richer process starts on the simplest one's kink, and takes a while to leave it
STEEP = 10.0  # times the first gradient
WEAK_DUALITY = "at any prices for their couplings, the parts alone do at least as well as they can together"


@dataclass
class Decomposing(Solver[ModelBase]):
    """The settings of the search. An iteration is one evaluation of the dual function."""

    uses_information: ClassVar[bool] = True
    coordinator: str = "bundle"
    uzawa_step: Annotated[float, Gt(0)] = 0.05  # the first step, as a share of a typical multiplier
    tolerance: Annotated[float, Ge(0)] = 2e-5  # stalled: the bound fell by less than this share ...
    patience: Annotated[int, Ge(1)] = 50  # ... in this many iterations
    refine: bool = True
    refine_rounds: Annotated[int, Ge(1)] | None = None  # by default, as the problem's size allows
    coordinator_settings: dict[str, Any] = field(default_factory=dict)
    points: Annotated[int, Ge(2)] | None = None  # on a problem: of the grid along each state

    def unused_settings(self, model: ModelBase) -> set[str]:
        unused = set() if self.refine else {"refine_rounds"}
        if self.coordinator in ("bundle", "lbfgs", "cg"):
            unused.add("uzawa_step")
        return unused


class Evaluation(NamedTuple):
    """The parts, each solved alone at some prices or allocations."""

    figures: Floats  # a row for each information state, and a column for each coupling
    value: float  # to be minimised; infinite if some part has no plan
    gradient: Floats
    parts: Any  # what the dual function makes its policy from


class Tuning(NamedTuple):
    """What was measured to suit one kind of dual function."""

    budget: float  # of work, that a run without limits may spend on one information process
    fewest_iterations: int
    small_work: float  # of one evaluation; with less, it waits longer before it calls a stall
    farthest: float  # typical figures; much further out, rounding could make a bound false
    balanced: float  # a gradient below this is 0
    time_share: float  # of the time limit, that the search may take
    fills_time: bool  # whether a time limit lifts the budget
    first_wait: int = 1  # times the patience, before its first stall
    first_step: float = 1.0  # times `uzawa_step`
    bundle: dict[str, Any] = {}  # noqa: RUF012  (that coordinator's settings)


class DualFunction(ABC):
    """Under one information process."""

    tuning: Tuning
    work: float  # a rough count of the operations in one evaluation
    rows: int  # of its figures
    best: Evaluation
    bound = np.inf  # the least value that is proven
    margins: Floats | None = None  # a move of the figures is one of the search's coordinates, times this matrix

    @abstractmethod
    def start(self, earlier: "DualFunction | None") -> Floats:
        """From the best figures under the simplest process, or else a guess."""

    @abstractmethod
    def stretch(self, start: Floats) -> Floats:
        """How far each figure moves with one unit of its coordinate."""

    @abstractmethod
    def evaluate(self, figures: Floats) -> Evaluation: ...

    @abstractmethod
    def record(self, latest: Evaluation, count: int, residual: float, expected: int | None) -> None:
        """Improve `bound` by the `count`th evaluation, and log the iteration."""

    def conclude(self) -> None:  # noqa: B027
        """The search is over."""

    @abstractmethod
    def solution(self, status: Status) -> Solution:
        """With the policy of the best figures, refined if that was asked for."""

    def state(self) -> Arrays:
        return {"figures": self.best.figures, "bound": np.array(self.bound)}


class Stop(Exception):
    """Raised through the coordinator, by the function that it minimises."""

    def __init__(self, status: Status) -> None:
        self.status = status


def coordinate(name: str, settings: dict[str, Any], search: Search) -> Status:
    coordinator, calls = registry.create("coordinator", name, **settings), list[None]()

    def counted(point: Floats) -> tuple[float, Floats]:
        calls.append(None)
        return search.dual(point)

    try:
        coordinator.minimise(search._replace(dual=counted))
    except Stop as stop:
        return stop.status
    if not calls:
        raise HeadraceError(f"The coordinator {name} never called search.dual. It must, at least once.")
    return "stalled"


class _ScaledDual:
    """The function that a coordinator sees. It keeps to a share of the solver's limits."""

    def __init__(self, dual: DualFunction, solver: Decomposing, context: Context, start: Floats, share: float) -> None:
        self.dual, self.solver, self.context, self.start, tuning = dual, solver, context, start, dual.tuning
        affordable = int(np.clip(share * tuning.budget / dual.work, tuning.fewest_iterations, MOST_ITERATIONS))
        self.limit: int | None = len(context.iterations) + affordable
        if solver.iterations:
            self.limit = int(share * solver.iterations)
        elif solver.time_limit and tuning.fills_time:
            self.limit = None
        self.seconds = solver.time_limit and share * tuning.time_share * solver.time_limit
        self.patience = int(solver.patience * np.clip(tuning.small_work / dual.work, 1, MOST_PATIENCE))
        self.stretch, self.best_point, self.bests = dual.stretch(start), np.zeros(start.size), list[float]()
        self.scale = 1.0  # the first gradient's length

    def minimise(self) -> Status:
        solver, tuning, random = self.solver, self.dual.tuning, generator(self.context.seed, "restarts")
        search = Search(self, lambda: self.best_point, random, solver.uzawa_step * tuning.first_step, self.context.log)
        usual = tuning.bundle if solver.coordinator == "bundle" else {}
        return coordinate(solver.coordinator, usual | solver.coordinator_settings, search)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        dual, margins = self.dual, self.dual.margins
        point = np.nan_to_num(point).clip(-dual.tuning.farthest, dual.tuning.farthest)
        move = point.reshape(self.start.shape) * self.stretch
        found = dual.evaluate(self.start + (move if margins is None else move @ margins))
        value = found.value
        slopes = ((found.gradient if margins is None else found.gradient @ margins.T) * self.stretch).ravel()
        if value == np.inf and self.bests:  # far out, a part's programs may fail: a steep slope sends the search back
            length = float(np.linalg.norm(away := point - self.best_point)) or 1.0
            value, slopes = self.bests[-1] + STEEP * self.scale * length / 2, STEEP * self.scale * away / length
        if not self.bests:
            self.scale = float(np.linalg.norm(slopes)) or 1.0
        if not self.bests or value < self.bests[-1]:
            dual.best, self.best_point = found, point.copy()
        self.bests.append(min([value, *self.bests[-1:]]))
        residual = float(np.linalg.norm(slopes)) / self.scale
        dual.record(found._replace(value=value), len(self.bests), residual, self.solver.iterations or self.limit)
        self.context.checkpoint(dual.state)
        if status := self._stop_reason(found):
            raise Stop(status)
        return (value - self.bests[0]) / self.scale, slopes / self.scale

    def _stop_reason(self, latest: Evaluation) -> Status | None:
        context, tuning, recent = self.context, self.dual.tuning, self.bests[-self.patience - 1 :]
        if context.interrupted():
            return "interrupted"
        if latest.value < np.inf and np.abs(latest.gradient).max(initial=0.0) < tuning.balanced:
            return "converged"
        if context.is_past(self.seconds):
            return "time_limit"
        if self.limit is not None and len(context.iterations) >= self.limit:
            return "iteration_limit"
        has_waited = len(self.bests) > tuning.first_wait * self.patience
        return "stalled" if has_waited and recent[0] - recent[-1] <= self.solver.tolerance * abs(recent[-1]) else None


def decompose(duals: Sequence[DualFunction], solver: Decomposing, context: Context) -> Solution:
    """The last dual function is the run's own. One before it, of the simplest process, gives it a start."""
    with context.clock.paused():
        import scipy.optimize  # noqa: F401
    restored, earlier = context.restored or {}, None
    saved = restored.get("figures", restored.get("multipliers"))  # the second is a released name
    resumed = [k for k, dual in enumerate(duals) if saved is not None and dual.rows == len(saved)]
    is_short = solver.iterations is not None and SIMPLEST_SHARE * solver.iterations < 1
    for dual in duals[resumed[-1] if resumed else -1 if is_short else 0 :]:
        if saved is not None and resumed and earlier is None:
            start, dual.bound = saved, float(restored.get("bound", np.inf))
        else:
            start, dual.bound = dual.start(earlier), earlier.bound if earlier else np.inf
        status = _ScaledDual(dual, solver, context, start, 1.0 if dual is duals[-1] else SIMPLEST_SHARE).minimise()
        dual.conclude()
        if status == "interrupted":
            break
        earlier = dual
    context.checkpoint(dual.state, now=True)
    found = dual.solution(status)
    found.status = "interrupted" if context.interrupted() else status
    return found


def refined(
    policy: P, rounds: int, improve: Callable[[P, int], P], held_out: Callable[[P], Floats], context: Context
) -> tuple[P, dict[str, float]]:
    """The policy that does best on held-out scenarios. `improve` gives back what it was given, once it must stop."""
    best, kept, gained, first = policy, 0, 0.0, held_out(policy)
    for number in range(rounds):
        if (better := improve(policy, number)) is policy:
            break
        gains = held_out(policy := better) - first
        # To replace the paper's policy, a win must be beyond a standard error.
        if gains.mean() > max(gained, gains.std() / np.sqrt(len(gains))) + 1e-12 * np.abs(first).mean():
            best, gained, kept = policy, float(gains.mean()), number + 1
        context.progress.advance("refine", number + 1, rounds)
    return best, {"refinement_rounds_kept": kept, "refinement_held_out_gain": gained}
