"""StochOptFormat's earlier versions, rewritten as 1.0."""

from typing import Any

KNOWN = ((0, 1), (0, 2), (0, 3), (1, 0))


def as_latest(content: dict[str, Any], version: tuple[int, int]) -> dict[str, Any]:
    if version == (0, 1):
        content = _without_edges(content)
    if version <= (0, 2):
        start = {name: state["initial_value"] for name, state in content["root"]["state_variables"].items()}
        content = content | {"root": content["root"] | {"state_variables": start}}
    return content


def _without_edges(content: dict[str, Any]) -> dict[str, Any]:
    """In 0.1 each node holds its own subproblem, and the arcs are one list."""
    root, nodes, subproblems = content["root"] | {"successors": {}}, {}, {}
    if root["name"] in content["nodes"]:
        raise ValueError(f"the root and a node are both named '{root['name']}'")
    for name, node in content["nodes"].items():
        nodes[name] = {"subproblem": name, "realizations": node.get("realizations"), "successors": {}}
        subproblems[name] = {key: part for key, part in node.items() if key != "realizations"}
        if node["subproblem"]["version"]["major"] == 0:
            subproblems[name]["subproblem"] = _renamed(node["subproblem"]) | {"version": {"major": 1, "minor": 0}}
    for edge in content["edges"]:
        successors = (root if edge["from"] == root["name"] else nodes[edge["from"]])["successors"]
        if edge["to"] in successors:
            raise ValueError(f"the edge from '{edge['from']}' to '{edge['to']}' is given twice")
        successors[edge["to"]] = edge["probability"]
    lists = ("test_scenarios", "historical_scenarios")
    scenarios = [listed["scenario"] for key in lists for listed in content.get(key, ())]
    rest = {key: part for key, part in content.items() if key not in ("edges", *lists)}
    return rest | {"root": root, "nodes": nodes, "subproblems": subproblems, "validation_scenarios": scenarios}


def _renamed(part: Any) -> Any:
    """MathOptFormat before 1.0 has other words for a type and for a lone variable."""
    if isinstance(part, list):
        return list(map(_renamed, part))
    if not isinstance(part, dict):
        return part
    renamed = {"type" if key == "head" else key: _renamed(entry) for key, entry in part.items()}
    if renamed.get("type") == "SingleVariable":
        return {"type": "Variable", "name": renamed["variable"]}
    return renamed
