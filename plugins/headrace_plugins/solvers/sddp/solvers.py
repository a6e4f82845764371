"""Stochastic dual dynamic programming, on the relaxation (SDDPc) and on the discrete model (SDDPd)."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Annotated, Any, ClassVar

from annotated_types import Ge, Gt

from headrace.base.arrays import Arrays, Floats
from headrace.base.errors import InputError
from headrace.capabilities import EVERY_FEATURE, PROBLEM_FEATURES, Convex, CutSearchable, Separable, require
from headrace.core import registry
from headrace.core.context import Context
from headrace.core.interfaces import Solution, Solver
from headrace.core.model import Model, ModelBase
from headrace.core.stopping import Stall
from headrace.problems.model import Problem
from headrace.sddp import Duality, Stopping
from headrace_plugins.solvers.sddp.compiled.passes import CompiledPasses, layout
from headrace_plugins.solvers.sddp.graph import TrainedGraph
from headrace_plugins.solvers.sddp.lattice.dadp_fallback import better_policy
from headrace_plugins.solvers.sddp.lattice.discrete import DiscreteGraph, DiscretePasses
from headrace_plugins.solvers.sddp.lattice.graph import LatticeGraph
from headrace_plugins.solvers.sddp.parts import Relaxed
from headrace_plugins.solvers.sddp.passes import PythonPasses
from headrace_plugins.solvers.sddp.problem.graph import ProblemGraph
from headrace_plugins.solvers.sddp.problem.small_tree import NestedBenders, is_small
from headrace_plugins.solvers.sddp.stopping import Gap
from headrace_plugins.solvers.sddp.training import NewLanes, Setup, Trainer
from headrace_plugins.stages.node_solver import Backend
from headrace_plugins.stages.problem_solver import diagnosed

FALLBACK_FROM = 40  # iterations; sooner, the cuts are simply unfinished
DISCRETE_ITERATIONS = 25


@dataclass
class _Sddp(Solver[ModelBase]):
    """A part is named by its key, and has its own settings under the same key with `_settings`."""

    trajectories: Annotated[int, Ge(1)] = 8  # an iteration
    lanes: Annotated[int, Ge(1)] = 2  # groups of trajectories that can run at the same time
    backend: Backend = "simplex"
    selection: str = "level1"
    max_cuts: Annotated[int, Ge(1)] = 4000  # a stage
    tolerance: Annotated[float, Ge(0)] = 2e-5  # stalled: the bound moved by less than this share ...
    patience: Annotated[int, Ge(1)] = 40  # ... in this many iterations
    _: KW_ONLY
    sampling: str | None = None
    forward: str | None = None
    stopping: str | None = None
    sampling_settings: dict[str, Any] = field(default_factory=dict)
    forward_settings: dict[str, Any] = field(default_factory=dict)
    selection_settings: dict[str, Any] = field(default_factory=dict)
    stopping_settings: dict[str, Any] = field(default_factory=dict)

    def _rule(self, **more: Any) -> Stopping:
        """The built-in rules' settings are also keys of the solver."""
        name, keys = self.stopping or "stall", {"tolerance": self.tolerance, "patience": self.patience} | more
        own = {
            key: keys.get(key) for key in {"stall": ("tolerance", "patience", "settle"), "gap": ("gap",)}.get(name, ())
        }
        given = {key: value for key, value in own.items() if value is not None}
        return _part("stopping", name, given | self.stopping_settings)

    def _setup(self, duality: Duality, rules: list[Stopping], new_lanes: NewLanes) -> Setup:
        sampling = _part("sampling", self.sampling or "stratified", self.sampling_settings)
        forward = _part("forward", self.forward or "plain", self.forward_settings)
        selection = _part("selection", self.selection, self.selection_settings)
        sizes = self.iterations, self.time_limit, self.trajectories, self.lanes, self.max_cuts
        return Setup(*sizes, sampling, forward, duality, selection, rules, new_lanes)


def _part(kind: str, name: str, settings: dict[str, Any]) -> Any:
    part = registry.get(kind, name)
    if settings and not registry.defaults(part):
        raise InputError(
            f"solver.{kind}={name} has no settings, so leave out solver.{kind}_settings.{next(iter(settings))}. "
            "A part's settings are its annotated fields, if its class is marked @dataclass."
        )
    return registry.instantiate(part, settings, f"solver.{kind}_settings.")


@dataclass
class SddpContinuous(_Sddp):
    """Cuts from the concave relaxation: a good policy, and a proven bound unless the model has heads."""

    handles: ClassVar[frozenset[str]] = EVERY_FEATURE | PROBLEM_FEATURES
    gap: Annotated[float, Gt(0)] | None = None  # stop once the statistical gap is below this share
    node_limit: Annotated[int, Ge(0)] = 0  # for the policy's branch and bound; 0 is local search alone
    mend: bool = False  # try DADP's policy, if the relaxation is seen to mislead this one
    settle: Annotated[float, Gt(0)] | None = None  # on a problem: once stalled, narrow the first values to this share
    multi_cut: bool = True  # the released name of `shared_duals`
    outcomes: Annotated[int, Ge(1)] | None = None  # with shared duals: how many are solved for a cut
    _: KW_ONLY
    shared_duals: bool = True  # keep each solve's dual, as a cut for every outcome of its kind
    regularisation: Annotated[float, Ge(0)] | None = None  # holds states near their usual values, while cuts are few
    mean_cuts: bool | None = None  # start from the cuts of all the stages under their mean outcomes
    duality: str | None = None
    duality_settings: dict[str, Any] = field(default_factory=dict)

    def solve(self, model: ModelBase, context: Context) -> Solution:
        if self.outcomes and not (self.shared_duals and self.multi_cut):
            raise InputError("solver.outcomes needs solver.shared_duals (or multi_cut). Leave out one of the two.")
        unfit = sorted(model.outlook.features & {"heads", "repeat", "risk"})
        if unfit and (self.gap is not None or self.stopping == "gap"):
            raise InputError(f"solver.gap has no statistical meaning with {unfit[0]}. Give solver.time_limit instead.")
        if isinstance(model, Problem):
            return self.on_problem(model, context)
        return self.on_lattice(require(model, "solver=sddpc", Convex), context, context.restored or {})

    def on_problem(self, problem: Problem, context: Context, known: Mapping[int, Floats] = {}) -> Solution:
        """`known` has valid cuts by node. A small tree is solved whole, unless a part is named that needs paths."""
        if self.mend or self.node_limit:
            raise InputError("solver.mend and solver.node_limit are for models on a lattice. Leave them out.")
        with context.clock.paused():
            import highspy  # noqa: F401
            import scipy.sparse.csgraph  # noqa: F401
        graph = ProblemGraph(problem, self.backend, context.seed, known)
        with diagnosed(problem, graph.scaled):
            trainer = self._trainer(graph, context)
            if is_small(graph) and not (self.sampling or self.forward or self.duality or self.stopping):
                whole = NestedBenders(trainer, graph, Stall(self.tolerance, self.patience), self.gap).solve()
                if whole is not None:
                    return whole
            return trainer.solution(trainer.train(), _engine(graph))

    def on_lattice(self, model: Model, context: Context, restored: Arrays, ends: Sequence[Floats] = ()) -> Solution:
        if self.settle is not None:
            raise InputError("solver.settle is for networks and declared problems. Leave it out.")
        graph = LatticeGraph(model, self.backend, self.node_limit, restored, ends)
        trainer = self._trainer(graph, context)
        found = trainer.solution(trainer.train(), _engine(graph))
        has_time = found.status not in ("interrupted", "time_limit") and len(context.iterations) >= FALLBACK_FROM
        if self.mend and has_time and (better := better_policy(graph, trainer.pools, context, self.time_limit)):
            remark = "The policy is refined DADP's, which beat the cuts' on held-out scenarios."
            return replace(found, policy=better, policy_from="dadp", remarks=[remark])
        return found

    def _trainer(self, graph: TrainedGraph, context: Context) -> Trainer:
        def new_lanes(count: int) -> list[PythonPasses]:
            if graph.why_not_compiled():
                return [PythonPasses(graph) for _ in range(count)]
            shared = layout(graph, self.shared_duals and self.multi_cut, self.outcomes)
            return [CompiledPasses(graph, shared) for _ in range(count)]

        rules = [self._rule(settle=self.settle, gap=self.gap)]
        if self.gap is not None and self.stopping != "gap":
            rules.insert(0, Gap(self.gap))
        duality = _part("duality", self.duality or "relaxed", self.duality_settings)
        setup = self._setup(duality, rules, new_lanes)
        setup = setup._replace(regularisation=self._regularisation(graph), mean_cuts=self._has_mean_cuts(graph))
        return Trainer(graph, context, setup)

    def _regularisation(self, graph: TrainedGraph) -> float:
        why_not = "the problem has whole numbers" if graph.has_integers else graph.why_highs()
        if self.regularisation is None:
            return 1.0 if len(graph.start) >= graph.regularised_from and not why_not else 0.0
        if self.regularisation and why_not:
            raise InputError(f"solver.regularisation cannot be used, since {why_not}. Leave it out.")
        return self.regularisation

    def _has_mean_cuts(self, graph: TrainedGraph) -> bool:
        """They cost more than they save, unless a cycle's first bound must wear off, or the stages are large."""
        why_not = "the stages are a linearisation of the heads" if graph.last_refit else graph.why_highs()
        if self.mean_cuts is None:
            return not why_not and (graph.model.outlook.repeats or graph.is_large)
        if self.mean_cuts and why_not:
            raise InputError(f"solver.mean_cuts cannot be used, since {why_not}. Leave it out.")
        return self.mean_cuts


def _engine(graph: TrainedGraph) -> str:
    return f"Its stages were solved by {graph.why_not_compiled() or 'our simplex, in compiled passes'}."


@dataclass
class SddpDiscrete(_Sddp):
    """Discrete controls and finite-difference cuts. Its figure is an estimate, not a bound."""

    handles: ClassVar[frozenset[str]] = EVERY_FEATURE - {"repeat", "heads", "pumps", "withdrawals"}
    refusals: ClassVar[dict[str, str]] = dict.fromkeys(EVERY_FEATURE - handles, "Use solver=sddpc or solver=auto.")
    node_limit: Annotated[int, Ge(0)] = 20_000  # for each search
    stencil: Annotated[int, Ge(1)] | None = None  # lattice steps to either side; by default, by the levels' spacing

    def solve(self, model: ModelBase, context: Context) -> Solution:
        searchable = require(model, "solver=sddpd", Convex, CutSearchable, Separable)
        graph = DiscreteGraph(searchable, self.backend, self.node_limit, context.restored or {})
        setup = self._setup(
            Relaxed(), [self._rule()], lambda count: [DiscretePasses(graph, self.stencil) for _ in range(count)]
        )
        trainer = Trainer(graph, context, setup._replace(iterations=self.iterations or DISCRETE_ITERATIONS))
        found = trainer.solution(trainer.train(), "Its stages were solved by branch and bound, from their relaxations.")
        found.diagnostics |= {name: trainer.counts[name] for name in ("searches", "searches_ended_by_node_limit")}
        return found
