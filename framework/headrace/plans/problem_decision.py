"""A problem's policy on given figures, which need be no listed outcome."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError, suggest
from headrace.plans.dating import find_stage
from headrace.plans.operation import Decision
from headrace.plans.problem_tables import node_keys
from headrace.problems.model import Problem
from headrace.problems.names import NamedColumns
from headrace.problems.policy import ProblemPolicy

_KEYS = ("state", "random", "regime")


def find_node(problem: Problem, stage: Any, regime: Any) -> int:
    """`stage` counts from 1, or is a node's name. `regime` chooses among a stage's nodes."""
    named = {node.name: k for k, node in enumerate(problem.nodes) if node.name}
    if isinstance(stage, str) and stage in named and regime is None:
        return named[stage]
    if named and isinstance(stage, str) and not stage.isdecimal():
        raise InputError(f"stage={stage}: there is no such node; {suggest(stage, named)}")
    t = find_stage(problem, stage).t
    choices = {node.regime or node.name: k for k, node in enumerate(problem.nodes) if node.t == t}
    if regime is None and len(reached := [k for k in choices.values() if k in problem.reachable]) == 1:
        return reached[0]
    if str(regime) not in choices:
        cure = suggest(str(regime), choices) if any(choices) else f"{problem.name} has none, so leave it out"
        raise InputError(
            f"Give the regime= that stage {t + 1} is in; {cure}" if regime is None else f"regime={regime}: {cure}"
        )
    return choices[str(regime)]


def _by_entry(name: str, value: Any, entries: list[str]) -> dict[str, Any]:
    """A noise of several figures may be given whole, as a row or a mapping."""
    within = [entry for entry in entries if entry.startswith(f"{name}[")]
    if isinstance(value, Mapping):
        return {f"{name}[{key}]": figure for key, figure in value.items()}
    if name in entries or not within:
        return {name: value}
    figures = value.strip("[]").split(",") if isinstance(value, str) else np.ravel(np.array(value, object)).tolist()
    if len(figures) != len(within):
        raise InputError(f"random: {name} has {len(figures)} figures; give {len(within)}.")
    return dict(zip(within, figures))


def _figures(key: str, given: Any, defaults: dict[str, float | None]) -> Floats:
    if given is not None and not hasattr(given, "items"):
        raise InputError(f'Give {key} by name, as in "{key}={{{next(iter(defaults), "NAME")}:10}}".')
    found, problems = dict[str, Any](defaults), []
    for word, value in () if given is None else given.items():
        found |= _by_entry(str(word), value, list(defaults))
    for name, value in found.items():
        try:
            found[name] = math.nan if value is None or isinstance(value, bool) else float(value)
        except (TypeError, ValueError):
            found[name] = math.nan
        if name not in defaults:
            problems.append(f"{key}: '{name}' is not a name here; {suggest(name, defaults)}")
        elif not math.isfinite(found[name]):
            problems.append(f"{key}: {name} is {'missing' if value is None else repr(value)}; give a finite number")
    if problems:
        raise InputError("\n".join(problems))
    return np.array([[found[name] for name in defaults]], float)


def decide(problem: Problem, policy: ProblemPolicy, stage: Any, past: Any, figures: dict[str, Any]) -> Decision:
    """One row, with the columns of the trajectories."""
    for key in [key for key in figures if key not in _KEYS] + (["past_inflows"] if np.size(past) else []):
        raise InputError(f"{key} is not known to this problem; give {', '.join(_KEYS)}.")
    node = find_node(problem, stage, figures.get("regime"))
    described, graph, t = problem.stage_at(node), problem.graph, problem.nodes[node].t
    initial = {name: None if t else float(value) for name, value in zip(graph.state_names, graph.start)}
    certain = {
        entry: None if np.ptp(values) else values[0]
        for noise in described.noises
        for entry, values in zip(noise.entries, noise.values.T)
    }
    state, draw = _figures("state", figures.get("state"), initial), _figures("random", figures.get("random"), certain)
    if not np.isfinite(described.figures_at(draw)).all():
        raise InputError("random: under these figures, a formula of the stage is NaN or infinite. Give others.")
    listed = described.outcome_with(draw)
    outcome = (np.zeros(1, np.int64), draw) if listed is None else (np.array([listed]), None)
    actions, columns = policy.act(problem, node, state, *outcome), NamedColumns(problem)
    values = {
        name: value for name, value in zip(columns.kinds, columns.values(node, draw, actions).T) if value == value
    }
    keys = {
        "stage": np.array([t + 1]),
        **node_keys(problem, np.array([node])),
        "objective": problem.sign * actions.gains + 0.0,
    }
    return Decision(keys | values, f"{problem.name}, {problem.place(node)}. A state's column holds its after.")
