"""The policy of a problem: each stage solved as it is, integers included, against the cuts."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.base.errors import InputError
from headrace.lp.checked import TOLERATED
from headrace.problems.model import Problem
from headrace.problems.policy import Actions, ProblemPolicy
from headrace.problems.tree import distinct_rows
from headrace_plugins.simplex.curvature import Curvature
from headrace_plugins.simplex.scaling import Scaled, scaled_problem
from headrace_plugins.solvers.policies import checked
from headrace_plugins.solvers.sddp.problem.exact_cuts import exact_cuts
from headrace_plugins.solvers.sddp.problem.residuals import tie_break
from headrace_plugins.stages.node_solver import Backend
from headrace_plugins.stages.problem_solver import ProblemOpenings, ProblemSolver, diagnosed

STATES_AT_ONCE = 256  # valued against all the cuts
LEAN = 0.01  # of the usual tie-break: enough for the simplex to see, and too little to move a marginal value


@dataclass
class Prepared:
    problem: Problem
    scaled: Scaled
    openings: dict[int, ProblemOpenings] = field(default_factory=dict)  # by stage, under its listed outcomes
    cuts: dict[int, Floats] = field(default_factory=dict)  # scaled


@dataclass
class GraphCutPolicy(ProblemPolicy):
    """All figures are in the problem's units, and cuts are on the gain."""

    cuts: dict[int, Floats]  # by node; none for one that the problem never reaches
    backend: Backend = "simplex"
    # Where the simplex begins. With it, ties break alike whatever else is solved, which a small tree's proof needs.
    anchor: Floats | None = None
    # By node: decisions of the whole tree's optimum, as rows of a stage's columns and then its draw.
    fixed: dict[int, Floats] = field(default_factory=dict)
    end_error: float = 0.0  # of the values that an open-ended problem ends on
    # Without an anchor, a tie would break by what was solved before, and so otherwise in `decide` than in a simulation.
    leans: bool = True  # whether the cuts are tilted against that; not in a released policy
    terms: dict[int, Curvature] = field(default_factory=dict)  # by node: added to its cuts in decisions alone
    prepared: Prepared | None = field(default=None, repr=False, compare=False)
    _solvers: dict[int, ProblemSolver] | None = field(default=None, repr=False, compare=False)

    def for_one_batch(self, problem: Problem) -> Self:
        return replace(self, prepared=self._prepare(problem), _solvers={})

    def _prepare(self, problem: Problem) -> Prepared:
        if self.prepared is None or self.prepared.problem is not problem:
            self.prepared = Prepared(problem, scaled_problem(problem))
        return self.prepared

    def _cuts_of(self, problem: Problem, node: int) -> Floats:
        if node not in self.cuts:
            raise InputError(
                f"{problem.name} never reaches {problem.place(node)}, so the plan has not valued it. Solve it again "
                "from an initial_regime that leads there."
            )
        return self.cuts[node]

    def _solver(self, prepared: Prepared, node: int, draws: Floats | None) -> ProblemSolver:
        number = prepared.problem.nodes[node].stage
        stage, solvers = prepared.scaled.stages[number], {} if self._solvers is None else self._solvers
        if draws is not None:
            openings = ProblemOpenings(stage, draws, self.backend, prepared.scaled.units(number))
            return self._new_solver(prepared.scaled, node, openings)
        if number not in prepared.openings:
            prepared.openings[number] = ProblemOpenings(
                stage, stage.outcomes[0], self.backend, prepared.scaled.units(number)
            )
        if node not in solvers:
            solvers[node] = self._new_solver(prepared.scaled, node, prepared.openings[number])
        return solvers[node]

    def _new_solver(self, scaled: Scaled, node: int, openings: ProblemOpenings) -> ProblemSolver:
        solver = ProblemSolver(node, openings)
        if node in self.terms:
            solver.regularise(self.terms[node].in_units(1 / scaled.states, 1 / scaled.money))
        return solver

    def act(self, problem: Problem, node: int, states: Floats, outcomes: Ints, draws: Floats | None = None) -> Actions:
        prepared, number = self._prepare(problem), problem.nodes[node].stage
        scaled, solver = prepared.scaled, self._solver(prepared, node, draws)
        if node not in prepared.cuts:
            cuts = scaled.scaled_cuts(self._cuts_of(problem, node))
            if self.leans and self.anchor is None and problem.has_future(node):
                cuts = cuts + tie_break(cuts, scaled.stages[number], LEAN)
            prepared.cuts[node] = cuts
        cases, which = distinct_rows(np.column_stack([outcomes, states / scaled.states]))
        outcomes, anchor = cases[:, 0].astype(np.int64), None if self.anchor is None else self.anchor / scaled.states
        with diagnosed(problem, scaled):
            columns, duals = solver.decided(prepared.cuts[node], cases[:, 1:], outcomes, anchor)
        if node in self.fixed:
            known, width = self.fixed[node], columns.shape[1]
            met = solver.openings.draws[outcomes]
            followed = _followed(
                known[:, :width] / scaled.columns[number], known[:, width:], columns, met, len(scaled.states)
            )
            is_sound = solver.openings.errors(followed, outcomes) <= TOLERATED
            columns[is_sound] = followed[is_sound]
        gains = scaled.money * solver.openings.gains(columns, outcomes)
        return Actions(
            (columns * scaled.columns[number])[which], gains[which], (scaled.money * duals / scaled.rows[number])[which]
        )

    def future(self, problem: Problem, node: int, states: Floats) -> tuple[Floats, Floats]:
        cuts, parts = self._cuts_of(problem, node), np.array_split(states, 1 + len(states) // STATES_AT_ONCE)
        binding = cuts[np.concatenate([(part @ cuts[:, :-1].T + cuts[:, -1]).argmin(axis=1) for part in parts])]
        return (binding[:, :-1] * states).sum(axis=1) + binding[:, -1], binding[:, :-1]

    def tilted(self, problem: Problem, t: int, slopes: Floats) -> Self:
        cuts = {node: rows + np.append(slopes, 0.0) for node, rows in self.cuts.items() if problem.nodes[node].t == t}
        return replace(self, cuts=cuts, fixed={}, prepared=replace(self._prepare(problem), cuts={}), _solvers=None)

    def exact_at(self, problem: Problem, left: dict[int, Floats]) -> Self | None:
        if (
            self.anchor is None
            or problem.graph.is_open_ended
            or (cuts := exact_cuts(problem, self.cuts, self.backend, left, {})) is None
        ):
            return None
        return replace(self, cuts=cuts, prepared=replace(self._prepare(problem), cuts={}), _solvers=None)

    def cuts_by_node(self) -> dict[int, Floats]:
        return self.cuts

    def arrays(self) -> Arrays:
        arrays: Arrays = {
            f"{name}_{node}": np.asarray(rows)
            for name in ("cuts", "fixed", "terms")
            for node, rows in getattr(self, name).items()
        }
        return (
            arrays
            | {"highs": np.array(self.backend == "highs"), "end_error": np.array(self.end_error)}
            | ({"leans": np.array(True)} if self.leans else {})
            | ({} if self.anchor is None else {"anchor": self.anchor})
        )

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Arrays) -> Self:
        states, cuts, fixed, terms = len(problem.graph.start), {}, {}, {}
        for node in range(len(problem.nodes) - 1):
            if (key := f"cuts_{node}") in arrays or node in problem.reachable:
                cuts[node] = checked(arrays[key], max(1, len(arrays[key])), states + 1)
            if (key := f"fixed_{node}") in arrays:
                stage = problem.stage_at(node)
                fixed[node] = checked(arrays[key], len(arrays[key]), len(stage.names) + len(stage.entries))
            if (key := f"terms_{node}") in arrays:
                terms[node] = Curvature(*checked(arrays[key], len(Curvature._fields), states))
        anchor = checked(arrays["anchor"], states) if "anchor" in arrays else None
        backend: Backend = "highs" if arrays["highs"] else "simplex"
        return cls(cuts, backend, anchor, fixed, float(arrays.get("end_error", 0.0)), "leans" in arrays, terms)


def _followed(known: Floats, known_draws: Floats, columns: Floats, draws: Floats, states: int) -> Floats:
    """With each decision replaced whose situation is a known one; of several that are nearly it, by the nearest."""

    def keys(rows: Floats, under: Floats) -> list[bytes]:
        return [row.tobytes() for row in np.hstack([rows[:, :states].round(8), under]) + 0.0]

    decisions, followed = dict[bytes, list[Floats]](), columns.copy()
    for key, row in zip(keys(known, known_draws), known):
        decisions.setdefault(key, []).append(row)
    for row, key in zip(followed, keys(columns, draws)):
        if key in decisions:
            alike = np.array(decisions[key])
            row[states:] = alike[np.abs(alike - row)[:, :states].sum(axis=1).argmin(), states:]
    return followed
