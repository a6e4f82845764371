"""Writing StochOptFormat 1.0. A discount becomes a chance of ending, and a random bound becomes a row."""

import json
import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import RefusalError
from headrace.problems.graph import ROOT, Arc
from headrace.problems.model import Problem
from headrace.problems.stage import CERTAIN, CONSTANT, GAIN, LOWER, UPPER, Formula, StageProblem, Terms

MOST_REALIZATIONS = 100_000  # of a node


def as_sof(problem: Problem) -> dict[str, Any]:
    graph = problem.graph
    if graph.risk:
        raise RefusalError(f"StochOptFormat cannot hold the measure of risk of {problem.name}. Export it without one.")
    if graph.is_open_ended:
        raise RefusalError(f"StochOptFormat cannot hold the values that {problem.name} ends on. Export the saved plan.")
    nodes: dict[str, Any] = {}
    subproblems: dict[str, Any] = {}
    waiting: list[tuple[str, Arc]] = []
    stages = list(map(_with_one_price_a_column, graph.stages))

    def successors(source: int) -> dict[str, float]:
        found = {}
        for arc in problem.nodes[source].arcs:
            # A node has one set of chances, so it is written once for each arc that brings its own.
            name = _node_name(problem, arc.target) + (
                f" after {_node_name(problem, source)}" if arc.chances is not None else ""
            )
            found[name] = min(1.0, problem.nodes[source].discount * arc.probability)
            if name not in nodes:
                nodes[name] = {}
                waiting.append((name, arc))
        return found

    root = {"state_variables": dict(zip(graph.state_names, graph.start.tolist())), "successors": successors(ROOT)}
    for name, arc in waiting:
        stage, key = stages[problem.nodes[arc.target].stage], f"subproblem {problem.nodes[arc.target].stage + 1}"
        if stage.outcome_count > MOST_REALIZATIONS:
            raise RefusalError(
                f"StochOptFormat lists every combination of a stage's noises, and {problem.place(arc.target)} has over "
                f"{MOST_REALIZATIONS:,}. Give a sample of them as the rows of one s.random."
            )
        if key not in subproblems:
            subproblems[key] = _subproblem(problem, stage)
        nodes[name] |= {"subproblem": key, "successors": successors(arc.target)}
        if stage.figures:
            draws, chances = stage.outcomes[0], np.minimum(1.0, problem.chances(arc._replace(probability=1.0))).tolist()
            listed = zip(chances, _supports(stage, draws))
            nodes[name]["realizations"] = [{"probability": p, "support": support} for p, support in listed if p]
    content = {"version": {"major": 1, "minor": 0}, "name": problem.name, "root": root, "nodes": nodes}
    scenarios = [
        [
            {
                "node": _node_name(problem, node),
                "support": _supports(stages[problem.nodes[node].stage], np.array([draw]))[0],
            }
            for node, draw in steps
        ]
        for steps in graph.background.get("validation_scenarios", ())
    ]
    return content | {"subproblems": subproblems} | ({"validation_scenarios": scenarios} if scenarios else {})


def _with_one_price_a_column(stage: StageProblem) -> StageProblem:
    """A random cost becomes a figure of its own, with no certain part beside it.

    SDDP.jl keeps one product for each random variable, and overwrites the column's certain cost with it.
    """
    terms, figures, added = stage.terms, list(stage.figures), []
    is_cost = (terms.rows == GAIN) & (terms.columns != CONSTANT)
    priced = np.unique(terms.columns[is_cost & (terms.figures != CERTAIN)])
    for column in priced.tolist():
        own = is_cost & (terms.columns == column)
        price = list(zip(terms.figures[own].tolist(), terms.factors[own].tolist()))
        figures.append(Formula("multiply", [price, [(CERTAIN, 1.0)]]))
        added.append((GAIN, column, len(figures), 1.0))
    if not added:
        return stage
    kept = ~(is_cost & np.isin(terms.columns, priced))
    return replace(
        stage, figures=figures, terms=Terms._make(np.append(old[kept], new) for old, new in zip(terms, zip(*added)))
    )


def _node_name(problem: Problem, node: int) -> str:
    return "the root" if node == ROOT else problem.nodes[node].name or problem.place(node)


def _figure_names(stage: StageProblem) -> list[str]:
    """From figure 1 on. A formula is written as one more random variable."""
    names, taken = [], set(stage.names)
    for k, figure in enumerate(stage.figures, 1):
        name = stage.entries[figure] if isinstance(figure, int) else f"{figure.function} {k}"
        while name in taken:
            name += "'"
        names.append(name)
        taken.add(name)
    return names


def _supports(stage: StageProblem, draws: Floats) -> list[dict[str, float]]:
    names = _figure_names(stage)
    return [dict(zip(names, row)) for row in stage.figures_at(draws)[:, 1:].tolist()]


def _function(terms: list[tuple[int, int, float]], names: list[str], figures: list[str]) -> dict[str, Any]:
    constant, affine, quadratic = 0.0, list[Any](), list[Any]()
    summed: dict[tuple[int, int], float] = defaultdict(float)
    for column, figure, factor in terms:
        summed[column, figure] += factor
    for (column, figure), factor in summed.items():
        variables = [names[column]] if names and column != CONSTANT else []
        if figure != CERTAIN:
            variables.append(figures[figure - 1])
        if not variables:
            constant += factor
        elif len(variables) == 1:
            affine.append({"variable": variables[0], "coefficient": factor})
        else:
            quadratic.append({"variable_1": variables[0], "variable_2": variables[1], "coefficient": factor})
    if not quadratic:
        return {"type": "ScalarAffineFunction", "terms": affine, "constant": constant}
    return {
        "type": "ScalarQuadraticFunction",
        "affine_terms": affine,
        "quadratic_terms": quadratic,
        "constant": constant,
    }


def _set(low: float, high: float) -> dict[str, Any]:
    if low == high:
        return {"type": "EqualTo", "value": low}
    if math.isinf(low) or math.isinf(high):
        return {"type": "GreaterThan", "lower": low} if math.isinf(high) else {"type": "LessThan", "upper": high}
    return {"type": "Interval", "lower": low, "upper": high}


def _subproblem(problem: Problem, stage: StageProblem) -> dict[str, Any]:
    names, figures, by_row, constraints = stage.names, _figure_names(stage), defaultdict(list), list[Any]()
    for row, column, figure, factor in zip(*(entries.tolist() for entries in stage.terms)):
        if row in (LOWER, UPPER):
            by_row[row, column].append((CONSTANT, figure, -factor))
        else:
            by_row[row, 0].append((column, figure, factor * problem.sign if row == GAIN else factor))
    for row, (name, low, high) in enumerate(zip(stage.row_names, stage.row_lower.tolist(), stage.row_upper.tolist())):
        if (low, high) != (-math.inf, math.inf):
            function = _function(by_row[row, 0], names, figures)
            shift, function["constant"] = function["constant"], 0.0  # JuMP takes no constant in a row's function
            constraints.append(
                {"function": function, "set": _set(low - shift, high - shift)} | ({"name": name} if name else {})
            )
    for column, name in enumerate(names):
        variable: dict[str, Any] = {"type": "Variable", "name": name}
        for side, limits in ((LOWER, (stage.lower[column], math.inf)), (UPPER, (-math.inf, stage.upper[column]))):
            if limits != (-math.inf, math.inf):
                random = by_row.get((side, column))
                function = _function([(column, CERTAIN, 1.0), *random], names, figures) if random else variable
                shift = function.pop("constant", 0.0)
                function |= {"constant": 0.0} if random else {}
                constraints.append({"function": function, "set": _set(*(float(limit) - shift for limit in limits))})
        constraints += [{"function": variable, "set": {"type": "Integer"}}] * int(column in stage.integers)
    ends = zip(problem.graph.state_names, names[stage.before], names[stage.after])
    return {
        "state_variables": {state: {"in": before, "out": after} for state, before, after in ends},
        "random_variables": figures,
        "subproblem": {
            "version": {"major": 1, "minor": 2},
            "variables": [{"name": name} for name in [*names, *figures]],
            "objective": {"sense": problem.sense, "function": _function(by_row[GAIN, 0], names, figures)},
            "constraints": list({json.dumps(row): row for row in constraints}.values()),  # the schema allows no repeat
        },
    }
