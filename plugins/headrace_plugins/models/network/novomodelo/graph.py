"""A case's policy graph as a network's outcomes: a regime is the place of a node within its stage."""

from collections import Counter
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace_plugins.hydro.files.stages import SUM_TOLERANCE
from headrace_plugins.hydro.files.timing import YEAR
from headrace_plugins.models.network.novomodelo import schemas
from headrace_plugins.models.network.novomodelo.case import Case


class Branch(NamedTuple):
    """One node of a stage."""

    scenario: int | None  # of the external ones
    chances: Floats  # after each node of the stage before


def branches(case: Case) -> list[list[Branch]]:
    """By stage. Without nodes, each stage is one."""
    graph, ids = case.timing.policy_graph, case.stage_ids.tolist()
    nodes = case.by_id("stages.json", graph.nodes or [schemas.Node(id=number, stage_id=number) for number in ids])
    by_stage = [[node for node in nodes.values() if node.stage_id == number] for number in ids]
    chances = Counter[tuple[int, int]]()
    for arc in graph.transitions:
        chances[arc.source_id, arc.target_id] += arc.probability  # type: ignore[assignment]
    if not (graph.nodes or graph.transitions):
        chances.update(pairwise(ids))
    if len(by_stage[0]) != 1:
        raise case.files.fault("stages.json", "give the first stage exactly one node.")
    found = [[Branch(by_stage[0][0].scenario_id, np.ones(1))]]
    for before, own in pairwise(by_stage):
        matrix = np.array([[chances[parent.id, node.id] for node in own] for parent in before], float)
        if (is_wrong := np.abs(matrix.sum(axis=1) - 1) > SUM_TOLERANCE).any():
            fault = f"the transitions from {before[is_wrong.argmax()].id} into the next stage must sum to 1"
            raise case.files.fault("stages.json", f"{fault}; correct them.")
        found.append([Branch(node.scenario_id, column) for node, column in zip(own, matrix.T)])
    return found


def with_chances(by_stage: list[list[Branch]], outcomes: list[list[list[dict[str, Any]]]]) -> dict[str, Any]:
    """The document's `stages` and any `regimes`, from the outcomes of each stage's branches."""
    remembers = [any(np.ptp(branch.chances) for branch in later) for later in by_stage[1:]] + [False]
    count = max((len(own) for own, is_kept in zip(by_stage, remembers) if is_kept), default=0)
    regimes, stages = [f"node {k + 1}" for k in range(count)], []
    for own, of_branches, is_kept in zip(by_stage, outcomes, remembers):
        listed = []
        for k, (branch, of_branch) in enumerate(zip(own, of_branches)):
            chances = (branch.chances / len(of_branch)).tolist()
            law: dict[str, Any] = {"probability": chances[0]} if len(own) > 1 else {}
            if len(set(chances)) > 1:  # a regime that cannot occur follows the first
                law["probability"] = dict(zip(regimes, chances + chances[:1] * count))
            if regimes:
                law["next"] = regimes[k if is_kept else 0]
            listed += [outcome | law for outcome in of_branch]
        stages.append({"outcomes": listed})
    return {"stages": stages} | ({"regimes": regimes} if regimes else {})


def discounts(case: Case) -> list[float]:
    """By stage, over its dates."""
    graph, found = case.timing.policy_graph, []
    of_arcs = {arc.source_id: arc.annual_discount_rate_override for arc in graph.transitions if not graph.nodes}
    for stage in case.stages:
        rates = (stage.annual_discount_rate_override, of_arcs.get(stage.id), graph.annual_discount_rate)
        years = (stage.end_date - stage.start_date).total_seconds() / YEAR
        found.append((1 + next(rate for rate in rates if rate is not None)) ** -years)
    return found


def risk(case: Case, outcome_counts: list[int]) -> dict[str, Any] | None:
    """A stage's measure is over the next stage's outcomes, and the first stage's is over its own as well."""
    measures = Counter[tuple[float, float] | None]()
    for stage, count in zip([case.stages[0], *case.stages], outcome_counts):
        if count > 1:
            cvar = stage.risk_measure.cvar if isinstance(stage.risk_measure, schemas.Risk) else None
            measures[(cvar.weight, cvar.tail) if cvar and cvar.weight and cvar.tail < 1 else None] += 1
    if len(measures) > 1:
        case.omissions.add("risk_by_stage", "stages.json")
    usual = measures.most_common(1)[0][0] if measures else None
    return {"measure": "cvar", "weight": usual[0], "tail": usual[1]} if usual else None
