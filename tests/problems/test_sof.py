"""StochOptFormat files that we did not write."""

import gzip
import hashlib
import json
from pathlib import Path

import pytest

import headrace
from headrace import HeadraceError


def _affine(constant=0, **terms):
    listed = [{"variable": name, "coefficient": factor} for name, factor in terms.items()]
    return {"type": "ScalarAffineFunction", "terms": listed, "constant": constant}


def _shop():
    """Stock costs 1 to buy ahead, and 3 at once. A detour, or a return to the shop, may lie between."""
    model = {
        "version": {"major": 1, "minor": 7},
        "variables": [{"name": name} for name in ("had", "left", "rush", "need")],
        "objective": {"sense": "min", "function": _affine(left=1, rush=3)},
        "constraints": [
            {"name": "meet", "function": _affine(had=1, rush=1, need=-1), "set": {"type": "GreaterThan", "lower": 0}},
            {
                "function": {"type": "VectorOfVariables", "variables": ["left", "rush"]},
                "set": {"type": "Nonnegatives", "dimension": 2},
            },
        ],
    }

    def node(needs, **successors):
        realizations = [{"probability": 1 / len(needs), "support": {"need": need}} for need in needs]
        return {"subproblem": "shop", "realizations": realizations, "successors": successors}

    return {
        "version": {"major": 1, "minor": 0},
        "root": {"state_variables": {"stock": 0}, "successors": {"open": 1}},
        "nodes": {"close": node([2, 6]), "open": node([0], detour=0.5, close=0.5), "detour": node([6], close=0.8)},
        "subproblems": {
            "shop": {
                "state_variables": {"stock": {"in": "had", "out": "left"}},
                "random_variables": ["need"],
                "subproblem": model,
            }
        },
        "validation_scenarios": [[{"node": "open"}, {"node": "close", "support": {"need": 7}}]],
    }


def _load(content):
    Path("shop.json").write_text(json.dumps(content))
    return headrace.load("shop.json")


def test_a_graph_that_is_no_chain_and_its_validation_result():
    plan = headrace.solve(_load(_shop()))
    assert (plan.bound_kind, plan.bound) == ("exact", pytest.approx(6 + 0.5 * 6))
    score, result = plan.simulate(1000), plan.validation()
    assert score.value == pytest.approx(9, abs=0.1) and set(score.trajectories().node) == {"open", "detour", "close"}
    assert result["problem_sha256_checksum"] == hashlib.sha256(Path("shop.json").read_bytes()).hexdigest()
    primal = pytest.approx({"had": 6, "left": 0, "rush": 1, "need": 7})
    assert result["scenarios"][0][1] == {
        "objective": pytest.approx(3),
        "primal": primal,
        "dual": pytest.approx({"meet": 3}),
    }
    assert plan.decide("detour", state={"stock": 1}).rush[0] == pytest.approx(5)


def test_a_graph_with_a_cycle_and_an_end():
    content = _shop()
    content["nodes"]["detour"]["successors"] = {"detour": 0.5, "close": 0.5}
    Path("shop.sof.json.gz").write_bytes(gzip.compress(json.dumps(content).encode()))
    plan = headrace.solve(headrace.load("shop.sof.json.gz"), "sddpc")
    score = plan.simulate()
    assert plan.bound == pytest.approx(6 + 0.5 * 6 * 2, rel=1e-4)
    assert score.value == pytest.approx(12, abs=2 * score.value_ci95)


_SQUARE = {
    "type": "ScalarQuadraticFunction",
    "constant": 0,
    "affine_terms": [],
    "quadratic_terms": [{"coefficient": 1, "variable_1": "rush", "variable_2": "rush"}],
}
_MODEL = "subproblems/shop/subproblem"


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (f"{_MODEL}/objective/function", _SQUARE, "the objective .* product of two variables, rush and rush"),
        (f"{_MODEL}/constraints/1/set", {"type": "SecondOrderCone"}, "constraint 2 .* the set SecondOrderCone"),
        (f"{_MODEL}/constraints/0/function", {"type": "ScalarNonlinearFunction"}, "ScalarNonlinearFunction"),
        (f"{_MODEL}/constraints/0/function", _affine(rsuh=1), "'rsuh' is not among the variables"),
        (f"{_MODEL}/constraints/0/set/lower", float("nan"), "NaN"),
        (f"{_MODEL}/constraints/0/set", {"type": "LessThan"}, "'upper' is missing"),
        (f"{_MODEL}/constraints/0/set/lower", 10**400, "too large"),
        ("version/major", 2, "StochOptFormat 2.0"),
        ("nodes/close/sucessors", {}, "did you mean 'successors'"),
        ("nodes/close/successors", {"close": 1}, "round for ever"),
        ("nodes/close/successors", {"open": 0.7, "detour": 0.7}, "sum to at most 1"),
        ("nodes/close/realizations/0/probability", 0.4, "node 'close'.* sum to 0.9"),
        ("nodes/close/realizations/0/support", {}, "exactly the random variables"),
        ("root/state_variables/cash", 1, "the state 'cash'"),
    ],
)
def test_what_cannot_be_taken_is_refused_by_name(place, value, message):
    content = target = _shop()
    *path, last = (int(key) if key.isdigit() else key for key in place.split("/"))
    for key in path:
        target = target[key]
    target[last] = value
    with pytest.raises(HeadraceError, match=rf"shop.json.*{message}"):
        _load(content)


def _limit(name, **domain):
    return {"function": {"type": "Variable", "name": name}, "set": domain}


def _early(version):
    content = _shop() | {"version": {"major": 0, "minor": version}}
    if version < 3:
        content["root"]["state_variables"] = {"stock": {"initial_value": 0}}
    if version == 1:
        shop, sources = content.pop("subproblems")["shop"], content["nodes"] | {"0": content["root"]}
        content["edges"] = [
            {"from": name, "to": target, "probability": chance}
            for name, source in sources.items()
            for target, chance in source.pop("successors").items()
        ]
        shop["subproblem"]["version"] = {"major": 0, "minor": 4}
        shop["subproblem"]["constraints"].append(_limit("rush", type="LessThan", upper=9))
        text = (
            json.dumps(shop).replace('"Variable", "name"', '"SingleVariable", "variable"').replace('"type"', '"head"')
        )
        content["nodes"] = {name: node | json.loads(text) for name, node in content["nodes"].items()}
        content["root"]["name"] = "0"
        content["test_scenarios"] = [{"probability": 1, "scenario": content.pop("validation_scenarios")[0]}]
    return content


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_earlier_version_is_the_same_problem(version):
    plan = headrace.solve(_load(_early(version)))
    assert plan.bound == pytest.approx(9)
    assert plan.validation()["scenarios"][0][1]["objective"] == pytest.approx(3)


def test_the_root_may_have_a_name_and_an_outgoing_state_may_be_random():
    content = _shop()
    content["root"]["name"] = "0"
    content["subproblems"]["shop"]["random_variables"].append("left")
    del content["validation_scenarios"]
    for node in content["nodes"].values():
        for realization in node["realizations"]:
            realization["support"]["left"] = 2
    close = 2 + 3 * (0 + 4) / 2
    assert headrace.solve(_load(content)).bound == pytest.approx(2 + 0.5 * close + 0.5 * (2 + 3 * 4 + 0.8 * close))


@pytest.mark.parametrize("kind", ["Parameter", "EqualTo"])
def test_a_fixed_variable_may_multiply_another(kind):
    content = _shop()
    model = content["subproblems"]["shop"]["subproblem"]
    model["variables"].append({"name": "price"})
    model["constraints"].append(_limit("price", type=kind, value=3))
    product = [{"coefficient": 1, "variable_1": "price", "variable_2": "rush"}]
    model["objective"]["function"] = _SQUARE | {"affine_terms": _affine(left=1)["terms"], "quadratic_terms": product}
    assert headrace.solve(_load(content)).bound == pytest.approx(9)


@pytest.mark.parametrize("domain", [{"type": "ZeroOne"}, {"type": "LessThan", "upper": 1}])
def test_a_limit_on_an_incoming_state_holds_for_the_node_before(domain):
    content = _shop()
    content["subproblems"]["shop"]["subproblem"]["constraints"].append(_limit("had", **domain))
    close = 3 * (1 + 5) / 2
    assert headrace.solve(_load(content)).bound == pytest.approx(1 + 0.5 * close + 0.5 * (1 + 3 * 5 + 0.8 * close))
    content["root"]["state_variables"]["stock"] = 2
    with pytest.raises(HeadraceError, match="does not allow 'stock' to be 2"):
        _load(content)


def test_an_export_gives_each_random_cost_one_variable_and_repeats_no_row():
    @headrace.problem(stages=1, sense="max")
    def sales(s):
        lake, (a, b, c) = s.state("lake", 0, 10, initial=9), (s.control(name, 0, 3) for name in "abc")
        price, other = s.random("price", [4.0]), s.random("other", [6.0])
        for _ in range(2):
            s.require(lake.after == lake.before - a - b - c)
        s.objective(price * (a + b) + (other - 1) * c)

    headrace.write_sof(sales(), "sales.sof.json.gz")
    content = json.loads(gzip.decompress(Path("sales.sof.json.gz").read_bytes()))
    model, support = (
        content["subproblems"]["subproblem 1"]["subproblem"],
        content["nodes"]["stage 1"]["realizations"][0]["support"],
    )
    costs = {term["variable_2"]: term for term in model["objective"]["function"]["quadratic_terms"]}
    assert {t["variable_1"]: t["coefficient"] * support[name] for name, t in costs.items()} == {"a": 4, "b": 4, "c": 5}
    assert not model["objective"]["function"]["affine_terms"]
    assert sum(row["function"]["type"] != "Variable" for row in model["constraints"]) == 1
    assert headrace.solve(headrace.load("sales.sof.json.gz")).bound == pytest.approx(39)
