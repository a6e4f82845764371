"""DP where it fits. Otherwise SDDPc, then DADP on the states that it reaches: the tighter bound, the better policy."""

import contextlib
import copy
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple

from headrace.base.errors import RefusalError
from headrace.capabilities import EVERY_FEATURE, PROBLEM_FEATURES, Adaptable, Priced, Profiled, Tabular, Tightenable
from headrace.core import registry
from headrace.core.context import Context
from headrace.core.interfaces import Policy, Solution, Solver
from headrace.core.model import Model
from headrace.core.status import Status
from headrace.core.stopping import ENDLESS
from headrace_plugins.solvers.auto.jobs import Jobs, LearnedFrom
from headrace_plugins.solvers.auto.sizing import CORES, SDDP_SHARE, Sizes, sizes
from headrace_plugins.solvers.dadp.lattice.refinement import effort, effort_within, refine
from headrace_plugins.solvers.dadp.solver import Dadp
from headrace_plugins.solvers.dp import Dp
from headrace_plugins.solvers.policies import SeparablePolicy
from headrace_plugins.solvers.policy_selection import best_policy
from headrace_plugins.solvers.sddp.solvers import SddpContinuous

USUAL_SECONDS = 60.0
DP_FITS, DP_ENDS = 0.4, 0.7  # shares of the time
# Shares of what DP leaves, by which each step ends. After refining, whichever bound is the lower goes on.
DADP_ENDS, REFINING_ENDS, BOUNDS_END = 0.65, 0.8, 0.95
REFINED_FROM = 20  # iterations of DADP; sooner, the time is better spent on the bound
PATIENCE = 100  # iterations


@dataclass
class Auto(Solver):
    """Takes a minute, unless it is given `time_limit` or `iterations`. With `iterations` alone it repeats exactly."""

    handles: ClassVar[frozenset[str]] = EVERY_FEATURE | PROBLEM_FEATURES

    def solve(self, model: Model, context: Context) -> Solution:
        seconds = self.time_limit or (None if self.iterations else USUAL_SECONDS)
        if model.outlook.is_continuous:
            from headrace_plugins.solvers.auto.problems import solve_problem

            return solve_problem(model, context, self.iterations, seconds)
        context.figure_kind, jobs = "upper", Jobs(model, context)
        if (exact := self._exactly(jobs, seconds)) is not None:
            return exact
        started = context.clock.seconds() if "DP" in jobs.solutions else 0.0
        schedule = _Schedule(context, started, seconds)
        plan = sizes(model, max(0.0, seconds - started) if seconds else USUAL_SECONDS)
        self._find_bounds(jobs, plan, schedule)
        refined, proofs = _refined(jobs, schedule) | _risk_neutral(jobs, schedule, self.iterations), jobs.proofs()
        leader = min(proofs, key=proofs.__getitem__, default="SDDPc")
        if not self.iterations and jobs.solutions[leader].status == "time_limit" and not schedule.is_past(BOUNDS_END):
            jobs.go_on(leader, time_limit=schedule.by(BOUNDS_END))
        rivals = ["SDDPc", "DADP"] if plan.cuts_are_quick or "DADP" not in jobs.solutions else ["DADP"]
        policies = {name: jobs.solutions[name].policy for name in rivals if name in jobs.solutions} | refined
        chosen = best_policy(model, policies, context, seconds)
        return _solution(
            jobs, policies, chosen, "interrupted" if context.interrupted() else jobs.solutions[leader].status
        )

    def _exactly(self, jobs: Jobs, seconds: float | None) -> Solution | None:
        """None if DP does not fit, or turns out not to."""
        if not isinstance(jobs.model, Tabular) or jobs.done("SDDPc") or jobs.done("DADP"):
            return None
        minutes = DP_FITS * CORES * (seconds or USUAL_SECONDS) / 60
        with contextlib.suppress(RefusalError):
            found = jobs.run("DP", Dp(self.iterations, seconds and DP_ENDS * seconds, max_minutes=minutes))
            if found.status != "time_limit":
                remark = "DP fits this model, and gave both the figure and the policy."
                return replace(found, remarks=[remark], policy_from="dp")
        return None

    def _find_bounds(self, jobs: Jobs, plan: Sizes, schedule: "_Schedule") -> None:
        model, budget, cut_policy = jobs.model, self.iterations or ENDLESS, None
        if not (plan.trajectories or plan.states):
            raise RefusalError(f"solver=auto needs a model that DP, SDDPc or DADP can take; {model.name} is none.")
        if plan.trajectories and (count := budget // 2 if plan.states else budget):
            limit = schedule.by(SDDP_SHARE if plan.states else DADP_ENDS if model.outlook.risk else 1.0)
            cut_policy = jobs.run("SDDPc", SddpContinuous(count, limit, plan.trajectories, patience=PATIENCE)).policy
        if not plan.states or (cut_policy and jobs.context.interrupted()):
            return
        process = None
        if isinstance(cut_policy, Priced) and isinstance(model, Adaptable):
            process = LearnedFrom(registry.create("information", "learned", states=plan.states), cut_policy)
        count, notches = max(1, budget - jobs.done("SDDPc")), isinstance(model, Tightenable)
        solver = Dadp(count, schedule.by(DADP_ENDS), patience=PATIENCE, notches=notches, refine=False)
        with contextlib.suppress(*[RefusalError] * (cut_policy is not None)):
            jobs.run("DADP", solver, process)


class _Schedule(NamedTuple):
    context: Context
    start: float
    end: float | None  # None, if no clock is to be read

    def by(self, share: float) -> float | None:
        return self.end and self.start + share * (self.end - self.start)

    def is_past(self, share: float) -> bool:
        return self.context.interrupted() or self.context.clock.seconds() >= (self.by(share) or math.inf)


def _refined(jobs: Jobs, schedule: _Schedule) -> dict[str, Policy]:
    """DADP's policy after refinement, if there is time for that and it helps."""
    model, context, found = jobs.model, jobs.context, jobs.solutions.get("DADP")
    if not (found and isinstance(found.policy, SeparablePolicy) and isinstance(model, Profiled) and found.multipliers):
        return {}
    if found.status == "time_limit" and jobs.done("DADP") < REFINED_FROM:
        return {}
    usual = effort(max(found.policy.information.sizes), found.diagnostics["work"], None)
    if schedule.is_past(REFINING_ENDS) or not (
        work := effort_within(model, found.policy, context, usual, schedule.by(REFINING_ENDS))
    ):
        return {}
    policy, _ = refine(model, found.policy, context, work, partial(schedule.is_past, BOUNDS_END))
    return {} if policy is found.policy else {"refined DADP": policy}


def _risk_neutral(jobs: Jobs, schedule: _Schedule, iterations: int | None) -> dict[str, Policy]:
    """DADP cannot weigh risk, but its policy keeps the true physics, and may win even under the model's measure."""
    model = jobs.model
    if model.outlook.risk is None or schedule.is_past(REFINING_ENDS):
        return {}
    neutral = copy.copy(model)
    neutral.outlook = replace(model.outlook, risk=None)
    with contextlib.suppress(RefusalError):
        rival = Dadp(iterations, schedule.by(REFINING_ENDS))
        return {"risk-neutral DADP": rival.solve(neutral, jobs.context.apart()).policy}
    return {}


def _solution(jobs: Jobs, policies: dict[str, Policy], chosen: str, status: Status) -> Solution:
    proofs, policy = jobs.proofs(), policies[chosen]
    others = " and ".join(f"{name}'s" for name in policies if name != chosen)
    terms = "under the model's measure of risk" if jobs.model.outlook.risk else "on held-out scenarios"
    comparison, source = (
        f"the policy is {chosen}'s" + f", which beat {others} {terms}" * bool(others),
        chosen.split()[-1].lower(),
    )
    diagnostics = {f"{name.lower()}_bound": bound for name, bound in proofs.items()}
    diagnostics |= {f"{name.lower()}_iterations": jobs.done(name) for name in jobs.solutions}
    if not proofs:
        remark = f"No solver that proves a bound has run, and {comparison}."
        return Solution(policy, status, jobs.solutions["SDDPc"].bound, "estimate", diagnostics, {}, [remark], source)
    prover = min(proofs, key=proofs.__getitem__)
    prices = jobs.solutions["DADP"].multipliers if "DADP" in jobs.solutions else {}
    return Solution(
        policy,
        status,
        proofs[prover],
        "upper",
        diagnostics,
        prices,
        [f"The bound is {prover}'s, and {comparison}."],
        source,
    )
