"""An exact answer where one can be had. Otherwise SDDPc, DADP or both: the tighter bound, and the better policy."""

import contextlib
import copy
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple, cast

from headrace.base.errors import InputError, RefusalError
from headrace.capabilities import (
    EVERY_FEATURE,
    PROBLEM_FEATURES,
    Adaptable,
    Decomposable,
    Priced,
    Profiled,
    Tabular,
)
from headrace.core import registry
from headrace.core.context import Context
from headrace.core.interfaces import Policy, PolicyBase, Solution, Solver
from headrace.core.model import Model, ModelBase
from headrace.core.stopping import ENDLESS
from headrace.problems import Problem
from headrace_plugins.solvers.auto.jobs import Jobs, LearnedFrom
from headrace_plugins.solvers.auto.sizing import CORES, Job, Plan, plan_for
from headrace_plugins.solvers.auto.whole_tree import exact_solution
from headrace_plugins.solvers.dadp.lattice.refinement import effort, effort_within, refine
from headrace_plugins.solvers.dadp.solver import Dadp
from headrace_plugins.solvers.dp import Dp
from headrace_plugins.solvers.policies import SeparablePolicy
from headrace_plugins.solvers.policy_selection import best_policy
from headrace_plugins.solvers.sddp.solvers import SddpContinuous

USUAL_SECONDS = 60.0
DP_FITS, DP_ENDS = 0.4, 0.7  # shares of the time
# Shares of what DP leaves, by which each step ends. After refining, whichever bound is the lower goes on.
REFINING_ENDS, BOUNDS_END = 0.8, 0.95
REFINED_FROM = 20  # iterations of DADP; sooner, the time is better spent on the bound


@dataclass
class Auto(Solver[ModelBase]):
    """Takes a minute, unless it is given `time_limit` or `iterations`. With `iterations` alone it repeats exactly."""

    handles: ClassVar[frozenset[str]] = EVERY_FEATURE | PROBLEM_FEATURES

    def solve(self, model: ModelBase, context: Context) -> Solution:
        seconds, jobs = self.time_limit or (None if self.iterations else USUAL_SECONDS), Jobs(model, context)
        if exact := self._by_dp(jobs, seconds):
            return exact
        started = context.clock.seconds() if "DP" in jobs.solutions else 0.0
        schedule = _Schedule(context, started, seconds)
        plan = plan_for(model, max(0.0, seconds - started) if seconds else USUAL_SECONDS)
        self._find_bounds(jobs, plan, schedule)
        if isinstance(model, Problem) and "SDDPc" in jobs.solutions:  # noqa: SIM102
            if exact := exact_solution(model, jobs.solutions["SDDPc"], context, partial(schedule.is_past, 1.0)):
                return exact
        others = _refined(jobs, schedule) | _risk_neutral(jobs, schedule, self.iterations)
        leader = next(iter(jobs.bounds()), "SDDPc" if "SDDPc" in jobs.solutions else "DADP")
        job, was_cut_short = plan.dadp if leader == "DADP" else plan.sddp, jobs.solutions[leader].status == "time_limit"
        if was_cut_short and not self.iterations and job and job.ends < BOUNDS_END and not schedule.is_past(BOUNDS_END):
            jobs.go_on(leader, time_limit=schedule.by(BOUNDS_END))
        rivals = ["SDDPc", "DADP"] if plan.cuts_are_quick or "DADP" not in jobs.solutions else ["DADP"]
        policies = {name: jobs.solutions[name].policy for name in rivals if name in jobs.solutions} | others
        return _solution(jobs, leader, policies, seconds)

    def _by_dp(self, jobs: Jobs, seconds: float | None) -> Solution | None:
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

    def _find_bounds(self, jobs: Jobs, plan: Plan, schedule: "_Schedule") -> None:
        model, budget, teacher = jobs.model, self.iterations or ENDLESS, None
        if not (plan.sddp or plan.dadp):
            raise RefusalError(f"solver=auto needs a model that DP, SDDPc or DADP can take; {model.name} is none.")

        def run_sddp(job: Job, iterations: int, is_alone: bool) -> PolicyBase:
            jobs.shows_estimates = is_alone
            return jobs.run("SDDPc", SddpContinuous(iterations, schedule.by(job.ends), **job.settings)).policy

        if plan.sddp and not plan.sddp_waits and (count := budget // 2 if plan.dadp else budget):
            teacher = run_sddp(plan.sddp, count, is_alone=plan.dadp is None)
        if plan.dadp and not (teacher and jobs.context.interrupted()):
            process = None
            if isinstance(teacher, Priced) and isinstance(model, Adaptable):
                process = LearnedFrom(registry.create("information", "learned", states=plan.states), teacher)
            left = self.iterations if plan.sddp_waits else max(1, budget - jobs.done("SDDPc"))
            try:
                jobs.run("DADP", Dadp(left, schedule.by(plan.dadp.ends), **plan.dadp.settings), process)
            except (InputError, RefusalError):  # it has no parts, or they do not fit on grids
                if plan.sddp is None:
                    raise
        if plan.sddp and not teacher and not jobs.bounds() and not (jobs.solutions and jobs.context.interrupted()):
            jobs.solutions.pop("DADP", None)
            run_sddp(plan.sddp, budget, is_alone=True)


class _Schedule(NamedTuple):
    context: Context
    start: float
    end: float | None  # None, if no clock is to be read

    def by(self, share: float) -> float | None:
        return self.end and self.start + share * (self.end - self.start)

    def is_past(self, share: float) -> bool:
        return self.context.interrupted() or self.context.clock.seconds() >= (self.by(share) or math.inf)


def _refined(jobs: Jobs, schedule: _Schedule) -> dict[str, PolicyBase]:
    """DADP's policy after refinement, if there is time for that and it helps."""
    model, context, found = cast(Model, jobs.model), jobs.context, jobs.solutions.get("DADP")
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


def _risk_neutral(jobs: Jobs, schedule: _Schedule, iterations: int | None) -> dict[str, PolicyBase]:
    """DADP cannot weigh risk, but its policy keeps the true physics, and may win even under the model's measure."""
    model = jobs.model
    if model.outlook.risk is None or not isinstance(model, Decomposable) or schedule.is_past(REFINING_ENDS):
        return {}
    neutral = copy.copy(model)
    neutral.outlook = replace(model.outlook, risk=None)
    with contextlib.suppress(RefusalError):
        rival = Dadp(iterations, schedule.by(REFINING_ENDS))
        return {"risk-neutral DADP": rival.solve(neutral, jobs.context.apart()).policy}
    return {}


def _solution(jobs: Jobs, leader: str, policies: dict[str, PolicyBase], seconds: float | None) -> Solution:
    """The leader's figure, with the best of the policies."""
    model, found, bounds, chosen = jobs.model, jobs.solutions[leader], jobs.bounds(), next(iter(policies))
    comparison = f"the policy is {chosen}'s"
    if len(policies) > 1:
        chosen = best_policy(cast(Model, model), cast(dict[str, Policy], policies), jobs.context, seconds)
        others = " and ".join(f"{name}'s" for name in policies if name != chosen)
        terms = "under the model's measure of risk" if model.outlook.risk else "on held-out scenarios"
        comparison = f"the policy is {chosen}'s, which beat {others} {terms}"
    if bounds:
        remark = f"The bound is {leader}'s, and {comparison}."
    else:
        remark = f"No solver that proves a bound has run, and {comparison}."
    diagnostics = found.diagnostics | {f"{name.lower()}_bound": bound for name, bound in bounds.items()}
    diagnostics |= {f"{name.lower()}_iterations": jobs.done(name) for name in jobs.solutions}
    return replace(
        found,
        policy=policies[chosen],
        status="interrupted" if jobs.context.interrupted() else found.status,
        diagnostics=diagnostics,
        multipliers=jobs.solutions.get("DADP", found).multipliers,
        multipliers_by_state=jobs.solutions.get("DADP", found).multipliers_by_state,
        remarks=[remark, *found.remarks],
        policy_from=chosen.split()[-1].lower(),
        engine=jobs.solutions.get("SDDPc", found).engine,
    )
