"""A rough measure of the work of solving a stage once, for budgets that must not depend on the clock."""

from headrace.problems.stage import StageProblem

HIGHS_COST = 30  # times the work of our simplex


def solve_work(stage: StageProblem, by_highs: bool = False) -> int:
    return (10 + len(stage.row_lower)) ** 2 * (HIGHS_COST if by_highs else 1)
