"""The columns that a problem's names get in its tables."""

import numpy as np

from headrace.base.arrays import Floats, Ints
from headrace.problems.model import Problem
from headrace.problems.policy import Actions

KINDS = ("state", "control", "random", "dual")
_TAKEN = ("scenario", "cycle", "stage", "node", "regime", "objective")


class NamedColumns:
    """A name that is taken gets its kind as an ending, as `demand_dual` does beside a random `demand`."""

    def __init__(self, problem: Problem) -> None:
        self._problem, listed = problem, []
        for stage in problem.graph.stages:
            duals = [name for name in stage.row_names if name]
            by_kind = problem.graph.state_names, stage.names[2 * stage.states :], stage.entries, duals
            listed.append([(kind, name) for kind, names in zip(KINDS, by_kind) for name in names])
        keys = sorted(dict.fromkeys(key for keys in listed for key in keys), key=lambda key: KINDS.index(key[0]))
        self.kinds: dict[str, str] = {}  # by column
        for kind, name in keys:
            while name in self.kinds or name in _TAKEN:
                name += f"_{kind}"
            self.kinds[name] = kind
        number = {key: k for k, key in enumerate(keys)}
        self._places: list[Ints] = [np.array([number[key] for key in keys], np.int64) for keys in listed]

    def values(self, node: int, draws: Floats, actions: Actions) -> Floats:
        """(cases, columns), in the problem's sense; NaN where this stage has no such name."""
        problem, table = self._problem, np.full((len(draws), len(self.kinds)), np.nan)
        stage = problem.stage_at(node)
        duals = problem.sign * actions.duals[:, [name is not None for name in stage.row_names]]
        table[:, self._places[problem.nodes[node].stage]] = (
            np.hstack([actions.columns[:, stage.states :], draws, duals]) + 0.0
        )
        return table
