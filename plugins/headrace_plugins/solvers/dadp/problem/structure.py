"""What a decomposition finds out about a problem once: its parts, their couplings, and the limits of its variables."""

from functools import cached_property

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.base.errors import RefusalError
from headrace.lp.highs import LoadedProgram, in_highs_thread
from headrace.lp.program import Link, linked_program
from headrace.problems.model import Problem
from headrace_plugins.simplex.scaling import scaled_problem
from headrace_plugins.solvers.dadp.problem.figures import Figures
from headrace_plugins.solvers.dadp.problem.limits import intervals, problem_limits
from headrace_plugins.solvers.dadp.problem.parts import split

POINTS = (1, 25, 11, 6, 4)  # along each state, by the number of a part's states
MOST_POINTS = 20_000  # of a part's grid


def part_names(problem: Problem) -> list[str | None]:
    named = (part for stage in problem.graph.stages for part in (*stage.parts, *(noise.part for noise in stage.noises)))
    return list(dict.fromkeys([None, *named]))


class Structure:
    """Everything is in scaled units. Dictionaries are by stage problem."""

    def __init__(self, problem: Problem, solver: str, points: int | None) -> None:
        self.problem, self.parts = problem, part_names(problem)
        if len(self.parts) == 1 and len(problem.graph.start):
            raise RefusalError(
                f"solver={solver} needs a problem with parts, and {problem.name} has none. Declare its variables on "
                "s.part(NAME), or use solver=sddpc."
            )
        numbers, owners = {part: k for k, part in enumerate(self.parts)}, problem.graph.stages[0].parts
        self.states = [[k for k in range(len(problem.graph.start)) if owners[k] == part] for part in self.parts]
        self.points = [points or POINTS[min(len(states), len(POINTS) - 1)] for states in self.states]
        for part, states, count in zip(self.parts, self.states, self.points):
            if len(states) >= len(POINTS) or count ** len(states) > MOST_POINTS:
                cure = "give fewer solver.points" if len(states) < len(POINTS) else "split it into smaller parts"
                raise RefusalError(
                    f"solver={solver} cannot take {self.shown(numbers[part])} of {problem.name}: it has too many "
                    f"states ({len(states)}) for a grid. The limits are {len(POINTS) - 1} states and {MOST_POINTS:,} "
                    f"points; {cure}, or use solver=sddpc."
                )
        self.scaled = scaled_problem(problem)
        self.figures = {k: Figures(self.scaled.stages[k]) for k in {problem.nodes[n].stage for n in problem.reachable}}
        self.intervals = {k: intervals(figures) for k, figures in self.figures.items()}
        self.limits = problem_limits(problem, self.intervals, self.scaled.start)
        self.splits = {k: split(f, numbers, self.intervals[k], self.limits.columns[k]) for k, f in self.figures.items()}
        self.width = max(len(found.couplings) for found in self.splits.values())

    def shown(self, part: int) -> str:
        return f"the part '{self.parts[part]}'" if part else "what is in no part"

    def coupling_name(self, stage: int, number: int) -> str:
        row, described = self.splits[stage].couplings[number], self.problem.graph.stages[stage]
        return described.row_names[row] or f"coupling {number + 1}"

    def knots(self, t: int, state: int, count: int) -> Floats:
        """Of the grid after stage `t`."""
        low, high = np.nan_to_num(self.limits.states[t][:, state], posinf=0.0, neginf=0.0).tolist()
        return np.linspace(low, high, count)

    @cached_property
    def largest_limit(self) -> float:
        """Of any state."""
        sizes = np.abs(self.limits.states)
        return float(sizes[sizes < np.inf].max(initial=1.0))

    @cached_property
    def mean_plan(self) -> tuple[list[int], list[Floats], list[Floats]] | None:
        """With every noise at its mean: each stage's problem, columns and undiscounted duals. None if there is none."""
        problem, stages, programs, count = self.problem, list[int](), [], len(self.scaled.start)
        for t in range(problem.horizon):
            nodes = [problem.nodes[n] for n in problem.reachable if problem.nodes[n].t == t]
            stages.append(nodes[len(nodes) // 2].stage)
            stage = self.scaled.stages[stages[-1]]
            mean = np.hstack([np.zeros(0), *(noise.probabilities @ noise.values for noise in stage.noises)])
            start = None if t or problem.is_cyclic else self.scaled.start
            programs.append(stage.program(stage.realised(mean[None]), 0, start))
        weights = np.cumprod([1.0, *self.discounts[:-1]]).clip(1e-4)
        before: Ints = np.arange(count)
        links = [
            Link(t, before, (t - 1) % len(stages), before + count) for t in range(not problem.is_cyclic, len(stages))
        ]
        whole = linked_program(programs, weights.tolist(), links)
        loaded = LoadedProgram(whole, presolve="on")
        if not np.isfinite(whole.gains).all() or in_highs_thread(loaded.solve) != "optimal":
            return None
        found = loaded.solution()
        columns = np.split(found.columns, np.cumsum([len(program.gains) for program in programs]))
        duals = np.split(found.duals, np.cumsum([len(program.row_lower) for program in programs]))
        return stages, columns[:-1], [dual / weight for dual, weight in zip(duals, weights)]

    @cached_property
    def discounts(self) -> Floats:
        by_time = {node.t: node.discount for node in self.problem.nodes}
        return np.array([by_time[t] for t in range(self.problem.horizon)])
