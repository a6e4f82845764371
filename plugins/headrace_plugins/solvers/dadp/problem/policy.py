"""The policy of a decomposition: the whole stage, solved against a concave value for each state alone."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.base.errors import InputError
from headrace.problems.model import Problem
from headrace.problems.policy import Actions, ProblemPolicy
from headrace.problems.stage import CERTAIN, GAIN, StageProblem, Terms
from headrace.problems.tree import distinct_rows
from headrace_plugins.simplex.folded_stage import suits_sparse
from headrace_plugins.simplex.scaling import Scaled, Units, scaled_problem
from headrace_plugins.solvers.policies import checked
from headrace_plugins.stages.problem_solver import ProblemOpenings, ProblemSolver, diagnosed

MOST_FOLDED_ROWS = 150  # of a stage whose outcomes cannot be listed; beyond them, HiGHS is faster


def with_values(stage: StageProblem, knots: Floats, slopes: Floats) -> StageProblem:
    """Each state is the sum of its first knot and of a column for each segment. The two outer ones have no end."""
    (states, segments), width, height = slopes.shape, len(stage.names), len(stage.row_lower)
    columns, rows = width + np.arange(slopes.size), height + np.arange(states)
    lower, upper = np.zeros(slopes.shape), np.diff(knots, axis=1)
    lower[:, 0] = np.where(stage.lower[stage.after] < knots[:, 0], -np.inf, 0.0)
    upper[:, -1] = np.inf
    added = (
        np.r_[np.full(slopes.size, GAIN), rows.repeat(segments), rows],
        np.r_[columns, columns, states + np.arange(states)],
        np.full(2 * slopes.size + states, CERTAIN),
        np.r_[slopes.ravel(), -np.ones(slopes.size), np.ones(states)],
    )
    return replace(
        stage,
        names=[*stage.names, *[""] * slopes.size],
        lower=np.append(stage.lower, lower),
        upper=np.append(stage.upper, upper),
        row_lower=np.append(stage.row_lower, knots[:, 0]),
        row_upper=np.append(stage.row_upper, knots[:, 0]),
        terms=Terms._make(np.append(old, new) for old, new in zip(stage.terms, added)),
    )


@dataclass
class SlopePolicy(ProblemPolicy):
    """By node, in the problem's units: each state's knots, and the gain's slope between them, which never rises."""

    knots: dict[int, Floats]  # (states, segments + 1)
    slopes: dict[int, Floats]
    centres: dict[int, Floats]  # the usual states, and then the gain that is expected from them
    prepared: tuple[Problem, Scaled] | None = field(default=None, repr=False, compare=False)
    _openings: dict[int, ProblemOpenings] = field(default_factory=dict, repr=False, compare=False)

    def for_one_batch(self, problem: Problem) -> Self:
        self.scaled(problem)
        return self

    def scaled(self, problem: Problem) -> Scaled:
        if self.prepared is None or self.prepared[0] is not problem:
            self.prepared, self._openings = (problem, scaled_problem(problem)), {}
        return self.prepared[1]

    def revalue(self, node: int, slopes: Floats) -> None:
        self.slopes[node] = slopes
        self._openings.pop(node, None)

    def solver(self, problem: Problem, node: int, draws: Floats | None) -> ProblemSolver:
        """For the stage with its values, in scaled units; without `draws`, under its listed outcomes."""
        if node not in self.slopes:
            raise InputError(f"{problem.name} never reaches {problem.place(node)}, so the plan has not valued it.")
        scaled = self.scaled(problem)
        if draws is not None or node not in self._openings:
            units, stage = scaled.states[:, None], scaled.stages[problem.nodes[node].stage]
            valued = with_values(stage, self.knots[node] / units, self.slopes[node] * units / scaled.money)
            is_large = not stage.is_listed and len(valued.row_lower) > MOST_FOLDED_ROWS
            rows = np.append(scaled.rows[problem.nodes[node].stage], scaled.states)
            row_units = Units(rows, scaled.flat, suits_sparse(valued))
            openings = ProblemOpenings(
                valued, stage.outcomes[0] if draws is None else draws, "highs" if is_large else "simplex", row_units
            )
            if draws is not None:
                return ProblemSolver(node, openings)
            self._openings[node] = openings
        return ProblemSolver(node, self._openings[node])

    def act(self, problem: Problem, node: int, states: Floats, outcomes: Ints, draws: Floats | None = None) -> Actions:
        solver, scaled, number = self.solver(problem, node, draws), self.scaled(problem), problem.nodes[node].stage
        cases, which = distinct_rows(np.column_stack([outcomes, states / scaled.states]))
        outcomes, width, height = cases[:, 0].astype(np.int64), len(scaled.columns[number]), len(scaled.rows[number])
        with diagnosed(problem, scaled):
            columns, duals = solver.decided(np.zeros((1, len(scaled.start) + 1)), cases[:, 1:], outcomes)
        columns[:, width:] = 0.0
        gains = scaled.money * solver.openings.gains(columns, outcomes)
        columns = columns[:, :width] * scaled.columns[number]
        return Actions(columns[which], gains[which], (scaled.money * duals[:, :height] / scaled.rows[number])[which])

    def future(self, problem: Problem, node: int, states: Floats) -> tuple[Floats, Floats]:
        knots, slopes, centre = self.knots[node], self.slopes[node], self.centres[node]
        heights, points = np.cumsum(slopes * np.diff(knots, axis=1), axis=1), np.vstack([centre[:-1], states])
        lines = heights + slopes * (points[:, :, None] - knots[:, 1:])
        values = lines.min(axis=2).sum(axis=1)
        return centre[-1] + values[1:] - values[0], slopes[np.arange(len(slopes)), lines[1:].argmin(axis=2)]

    def tilted(self, problem: Problem, t: int, slopes: Floats) -> Self:
        moved = {node: rows + slopes[:, None] for node, rows in self.slopes.items() if problem.nodes[node].t == t}
        return replace(self, slopes=moved, _openings={})

    def solve_cost(self, problem: Problem) -> float:
        return 1.0 if problem.is_listed else 1.0 + len(problem.graph.stages[0].row_lower) / 4

    def arrays(self) -> Arrays:
        return {
            f"{name}_{node}": rows
            for name in ("knots", "slopes", "centres")
            for node, rows in getattr(self, name).items()
        }

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Arrays) -> Self:
        knots, slopes, centres, states = {}, {}, {}, len(problem.graph.start)
        for node in problem.reachable:
            segments = max(1, arrays[f"slopes_{node}"].shape[-1])
            slopes[node] = checked(arrays[f"slopes_{node}"], states, segments)
            knots[node] = checked(arrays[f"knots_{node}"], states, segments + 1)
            centres[node] = checked(arrays[f"centres_{node}"], states + 1)
        return cls(knots, slopes, centres)
