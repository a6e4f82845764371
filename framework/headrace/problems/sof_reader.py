"""Reading StochOptFormat (Dowson and Garcia, https://odow.github.io/StochOptFormat)."""

import contextlib
import gzip
import hashlib
import io
import json
import math
import zlib
from collections import Counter
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

import numpy as np

from headrace.base import inputs
from headrace.base.errors import HeadraceError, InputError, RefusalError, suggest
from headrace.problems.builder import SUM_TOLERANCE, checked_chances
from headrace.problems.expressions import Symbols
from headrace.problems.graph import Arc, Graph, Node
from headrace.problems.mof import Domain, Subproblem
from headrace.problems.sof_versions import KNOWN, as_latest
from headrace.problems.stage import Noise, StageProblem

MOST_BYTES = 500_000_000
_KEYS = {
    "file": (
        "version",
        "name",
        "author",
        "date",
        "description",
        "root",
        "nodes",
        "subproblems",
        "validation_scenarios",
    ),
    "root": ("name", "state_variables", "successors"),
    "node": ("subproblem", "realizations", "successors"),
    "subproblem": ("state_variables", "random_variables", "subproblem"),
    "step": ("node", "support"),
}


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(mapping := dict(pairs)) < len(pairs):
        raise ValueError(f"the key '{Counter(key for key, _ in pairs).most_common(1)[0][0]}' is given twice")
    return mapping


def read_sof(path: Path) -> Graph:
    source = inputs.noted(path)
    try:
        with source.open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
        text = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(MOST_BYTES + 1) if raw.startswith(b"\x1f\x8b") else raw
        if len(text) > MOST_BYTES:
            raise ValueError(f"it passes the limit of {MOST_BYTES / 1e6:.0f} MB")
        content = json.loads(text, object_pairs_hook=_without_repeats)
    except (OSError, EOFError, ValueError, RecursionError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {reason}. Give a StochOptFormat file, in JSON.") from error
    except MemoryError:
        raise InputError(f"{path} cannot be read: it does not fit in memory. Give a smaller file.") from None
    reader = _Reader(path, content)
    try:
        return reader.graph(hashlib.sha256(text).hexdigest())  # of the JSON, as SDDP.jl has it
    except HeadraceError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError, OverflowError) as error:
        fault = f"{error} is missing" if isinstance(error, KeyError) else f"an entry has the wrong form ({error})"
        raise InputError(f"{path} ({reader.at.place}): {fault}. Check it against StochOptFormat's schema.") from error


def _leaving_within(stage: StageProblem, later: list[list[Domain]]) -> StageProblem:
    """What its successors ask of a state that comes in, a stage must keep to as it goes out."""
    lower, upper, integers = stage.lower.copy(), stage.upper.copy(), set(stage.integers.tolist())
    for domains in later:
        for column, (low, high, is_integer) in enumerate(domains, stage.states):
            lower[column], upper[column] = max(lower[column], low), min(upper[column], high)
            if is_integer:
                integers.add(column)
    return replace(stage, lower=lower, upper=upper, integers=np.array(sorted(integers), np.int64))


class _Reader:
    def __init__(self, path: Path, content: Any) -> None:
        self.path, self.content, self.at = path, content, Symbols("the top level", lambda: str(path))
        self._entering: dict[str, list[Domain]] = {}  # by subproblem: what it asks of each incoming state

    def _enter(self, place: str, mapping: dict[str, Any], kind: str) -> None:
        self.at.place = place
        for key in mapping.keys() - _KEYS[kind]:
            self.at.refuse(f"'{key}' is not a key here; {suggest(key, _KEYS[kind])}")

    def graph(self, checksum: str) -> Graph:
        if (version := (self.content["version"]["major"], self.content["version"]["minor"])) not in KNOWN:
            raise RefusalError(f"{self.path} is StochOptFormat {version[0]}.{version[1]}. Write it as version 1.0.")
        content = self.content = as_latest(self.content, version)
        self._enter("the top level", content, "file")
        root, nodes, subproblems = content["root"], content["nodes"], content["subproblems"]
        self._enter("the root", root, "root")
        start = {name: self.at.number(value) for name, value in root["state_variables"].items()}
        successors = {None: self._successors(root)}
        for name, node in nodes.items():
            self._enter(f"node '{name}'", node, "node")
            successors[name] = self._successors(node)
            if node["subproblem"] not in subproblems:
                self.at.refuse(
                    f"there is no subproblem '{node['subproblem']}'; {suggest(node['subproblem'], subproblems)}"
                )
        depths = self._depths(successors)
        names = sorted(depths, key=depths.__getitem__)
        sense, shapes = self._subproblems(list(dict.fromkeys(nodes[name]["subproblem"] for name in names)), list(start))
        stages = []
        for name in names:
            later = [self._entering[nodes[target]["subproblem"]] for target in successors[name]]
            stages.append(_leaving_within(self._stage(name, shapes[nodes[name]["subproblem"]]), later))
        self._check_start(start, [nodes[target]["subproblem"] for target in successors[None]])
        number, graph_nodes = {name: k for k, name in enumerate(names)}, []
        for name in [*names, None]:
            total = math.fsum(successors[name].values())
            arcs = [Arc(number[target], chance / total) for target, chance in successors[name].items()]
            discount = total if 0 < total < 1 - SUM_TOLERANCE else 1.0  # a chance of ending is as good as a discount
            graph_nodes.append(Node(name or "", depths.get(name, -1), None, number.get(name, -1), arcs, discount))
        self._check_it_ends(graph_nodes)
        background = {"checksum": checksum, "validation_scenarios": self._scenarios(number, stages)}
        title = (
            str(content.get("name") or self.path.name).removesuffix(".gz").removesuffix(".json").removesuffix(".sof")
        )
        return Graph(title, sense, list(start), np.array([*start.values()]), stages, graph_nodes, background=background)

    def _successors(self, node: dict[str, Any]) -> dict[Any, float]:
        chances = {name: self.at.number(chance) for name, chance in node.get("successors", {}).items()}
        for name in chances.keys() - self.content["nodes"].keys():
            self.at.refuse(f"its successor '{name}' is not a node; {suggest(name, self.content['nodes'])}")
        if min(chances.values(), default=0) < 0 or math.fsum(chances.values()) > 1 + SUM_TOLERANCE:
            self.at.refuse("the chances of its successors must be 0 or more, and sum to at most 1.")
        return {name: chance for name, chance in chances.items() if chance}

    def _depths(self, successors: dict[Any, dict[Any, float]]) -> dict[Any, int]:
        """Of the nodes that can be reached: by the longest path, or in a graph with cycles by the shortest."""
        depths, frontier = {None: -1}, [None]
        for name in frontier:
            frontier += (fresh := [target for target in successors[name] if target not in depths])
            depths |= dict.fromkeys(fresh, depths[name] + 1)
        if len(depths) == 1:
            self.at.place = "the root"
            self.at.refuse("it has no successor. Give it one.")
        with contextlib.suppress(CycleError):
            for name in reversed(list(TopologicalSorter({name: successors[name] for name in depths}).static_order())):
                depths |= {target: max(depths[target], depths[name] + 1) for target in successors[name]}
        return {name: depth for name, depth in depths.items() if name is not None}

    def _check_it_ends(self, nodes: list[Node]) -> None:
        ending, count = {k for k, node in enumerate(nodes[:-1]) if not node.arcs or node.discount < 1}, -1
        while len(ending) > count:
            count = len(ending)
            for k in reversed(range(len(nodes) - 1)):
                if any(arc.target in ending for arc in nodes[k].arcs):
                    ending.add(k)
        for k in sorted(set(range(len(nodes) - 1)) - ending)[-1:]:
            raise RefusalError(
                f"{self.path}: from node '{nodes[k].name}' the graph goes round for ever without a discount. Make the "
                "chances of some node's successors sum to less than 1."
            )

    def _subproblems(self, used: list[str], state_names: list[str]) -> tuple[str, dict[str, StageProblem]]:
        read = {}
        for name in used:
            self._enter(f"subproblem '{name}'", self.content["subproblems"][name], "subproblem")
            read[name] = Subproblem(self.content["subproblems"][name], str(self.path), name)
        senses = {subproblem.sense for subproblem in read.values()} & {"min", "max"}
        if len(senses) > 1:
            raise RefusalError(f"{self.path} minimises some subproblems and maximises others. Give them one sense.")
        sense, stages = next(iter(senses), "min"), {}
        for name, subproblem in read.items():
            self.at.place = f"subproblem '{name}'"
            stages[name] = subproblem.stage(state_names, sense)
            self._entering[name] = subproblem.entering(state_names)
        return sense, stages

    def _check_start(self, start: dict[str, float], first: list[str]) -> None:
        self.at.place = "the root"
        for subproblem in first:
            for (name, value), (low, high, is_integer) in zip(start.items(), self._entering[subproblem]):
                if not low <= value <= high or (is_integer and not value.is_integer()):
                    self.at.refuse(f"subproblem '{subproblem}' does not allow '{name}' to be {value:g}. Change one.")

    def _support(self, support: dict[str, Any], entries: list[str]) -> list[float]:
        if set(support) != set(entries):
            self.at.refuse(f"a support gives {sorted(support)}. Give exactly the random variables: {entries}.")
        return [self.at.number(support[entry]) for entry in entries]

    def _stage(self, name: str, stage: StageProblem) -> StageProblem:
        self.at.place, listed = f"node '{name}'", self.content["nodes"][name].get("realizations") or []
        if not listed and stage.entries:
            self.at.refuse(f"it has no realizations of {', '.join(stage.entries)}. Give some.")
        values = [self._support(realisation["support"], stage.entries) for realisation in listed]
        given = [realisation["probability"] for realisation in listed] or [1.0]
        chances = checked_chances(given, len(given), "the probabilities of its realizations", self.at)
        return replace(stage, noises=[Noise("", stage.entries, np.array(values), chances)]) if stage.entries else stage

    def _scenarios(self, number: dict[str, int], stages: list[StageProblem]) -> list[list[tuple[int, list[float]]]]:
        """Each step as its node and its draw."""
        scenarios: list[list[tuple[int, list[float]]]] = []
        for k, steps in enumerate(self.content.get("validation_scenarios", ()), 1):
            scenarios.append([])
            for step in steps:
                self._enter(f"validation scenario {k}", step, "step")
                if step["node"] not in number:
                    self.at.refuse(
                        f"node '{step['node']}' cannot be reached from the root; {suggest(step['node'], number)}"
                    )
                stage = stages[number[step["node"]]]
                is_implied = "support" not in step and stage.outcome_count == 1
                draw = (
                    stage.outcomes[0][0].tolist()
                    if is_implied
                    else self._support(step.get("support", {}), stage.entries)
                )
                scenarios[-1].append((number[step["node"]], draw))
        return scenarios
