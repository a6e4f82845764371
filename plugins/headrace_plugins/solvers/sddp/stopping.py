"""How long SDDP runs."""

import math

from headrace.base.arrays import Floats
from headrace.core.context import Context, Limits
from headrace.core.outlook import Outlook
from headrace.core.status import Status
from headrace.core.stopping import IterationLimit, Stall, StoppingRule, first_reason
from headrace_plugins.solvers.sddp.training import cycles_in_a_pass

ONE_SIDED_95 = 1.645
GAP_WINDOW = 400  # the latest forward trajectories that the statistical gap is taken from
WORK_BUDGET = 7e8  # of a default run: stage problems, times the square of their size
FEWEST_ITERATIONS, MOST_ITERATIONS = 40, 600
FIRST_BOUND_LEFT = 1e-5  # an iteration shrinks the slack of a repeating model's first bound by its cycles' discount


def warm_up_iterations(outlook: Outlook) -> int:
    """Those that a repeating model's first bound takes to wear off. Until then a flat bound is no stall."""
    if not outlook.repeats:
        return 0
    return int(math.log(FIRST_BOUND_LEFT) / math.log(max(outlook.cycle, 1e-300)) / cycles_in_a_pass(outlook))


def usual_iterations(outlook: Outlook, solves: int, unknowns: int) -> int:
    """From the stage solves in one cycle of an iteration. No clock is read, so it is the same on any machine."""
    cycles = cycles_in_a_pass(outlook)
    affordable = min(WORK_BUDGET / (cycles * solves * (unknowns + 10) ** 2), MOST_ITERATIONS / cycles)
    return max(FEWEST_ITERATIONS, int(affordable)) + warm_up_iterations(outlook)


def stop_reason(context: Context, solver: Limits, limit: int, stall: Stall | None = None) -> Status | None:
    if not context.iterations:
        return None  # there is no policy before the first iteration
    rules: list[StoppingRule] = [stall, IterationLimit(limit)] if stall else [IterationLimit(limit)]
    return context.stop_reason(solver) or first_reason(rules, context)


def gap_closed(gap: float | None, bound: float | None, payoffs: Floats) -> Status | None:
    """Shapiro's rule: the bound against the low end of a one-sided interval on the relaxed policy's gain."""
    if gap is None or bound is None or len(payoffs) < GAP_WINDOW / 4:
        return None
    lowest = payoffs.mean() - ONE_SIDED_95 * payoffs.std(ddof=1) / math.sqrt(len(payoffs))
    return "converged" if bound - lowest <= gap * abs(bound) else None
