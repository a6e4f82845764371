"""A subproblem in MathOptFormat, as far as it is linear once its random variables are known."""

import math
from typing import Any, NamedTuple

import numpy as np

from headrace.base.errors import RefusalError
from headrace.problems.builder import INFINITE_FROM, Draft, State
from headrace.problems.expressions import Expression, Relation, Symbols
from headrace.problems.stage import GAIN, Noise, StageProblem

_CONES = {
    "Zeros": (0, 0),
    "Nonnegatives": (0, math.inf),
    "Nonpositives": (-math.inf, 0),
    "Reals": (-math.inf, math.inf),
}


class Domain(NamedTuple):
    """Of one variable."""

    low: float = -math.inf
    high: float = math.inf
    is_integer: bool = False

    def within(self, other: "Domain") -> "Domain":
        return Domain(max(self.low, other.low), min(self.high, other.high), self.is_integer or other.is_integer)


_WHOLE = {"Integer": Domain(is_integer=True), "ZeroOne": Domain(0.0, 1.0, True)}


class Subproblem:
    """One entry of a StochOptFormat file's `subproblems`."""

    def __init__(self, content: dict[str, Any], file: str, name: str) -> None:
        self.content, self.model, self._where = content, content["subproblem"], "the variables"
        self.symbols = Symbols(f"subproblem '{name}'", lambda: f"{file}, {self._where}")
        self.randoms: list[str] = list(content.get("random_variables", ()))
        self.sense = self.model["objective"]["sense"]
        self._draft, self._variables = Draft(self.symbols), dict[str, Expression]()
        self._known: dict[str, Any] = {}  # the value of each variable that is random, or fixed
        self._domains: dict[str, Domain] = {}

    def _refuse(self, what: str) -> RefusalError:
        cure = "Headrace takes linear and mixed-integer stages; restate it in those terms."
        return RefusalError(f"{self.symbols.source()} ({self.symbols.place}) has {what}. {cure}")

    def stage(self, state_names: list[str], sense: str) -> StageProblem:
        """Its one noise is yet without outcomes, which belong to the nodes."""
        draft, states = self._draft, self.content["state_variables"]
        if self.model["version"]["major"] != 1:
            raise self._refuse(f"MathOptFormat {self.model['version']['major']}, where only version 1 is read")
        for name in set(states) ^ set(state_names):
            self.symbols.refuse(f"the state '{name}' must stand both in the root and in every subproblem. Add it.")
        names = [variable["name"] for variable in self.model["variables"]]
        incoming, outgoing = ([states[name][end] for name in state_names] for end in ("in", "out"))
        if any(len(set(listed)) < len(listed) for listed in (names, incoming + outgoing, incoming + self.randoms)):
            self.symbols.refuse("each variable must be listed once, and one that is `in` cannot be `out` or random.")
        for name in {*incoming, *outgoing, *self.randoms} - set(names):
            self.symbols.refuse(f"'{name}' is not among the variables. Add it.")
        bounds, rows = self._split_constraints(set(incoming), set(names))
        self._known = {name: domain.low for name, domain in self._domains.items() if domain.low == domain.high}
        if self.randoms:
            unknown = Noise("", self.randoms, np.ones((1, len(self.randoms))), np.ones(1))
            self._known |= dict(zip(self.randoms, draft.add_noise(unknown)))
        for name in names:
            domain = bounds.get(name, Domain())
            if name in self.randoms and name not in outgoing and not domain.is_integer:
                self._variables[name] = self._known[name]
                continue
            self._variables[name] = draft.add_column((None, name), "", *domain)
            if name in self.randoms:
                draft.add_row(self._variables[name] == self._known[name], None)
        for name in state_names:
            ends = self._variables[states[name]["in"]], self._variables[states[name]["out"]]
            draft.states[None, name] = State(name, *ends, 0.0, "")
        for self._where, constraint in rows:
            self._add_rows(constraint)
        self._where = "the objective"
        if self.sense != "feasibility":
            objectives = self._functions(self.model["objective"]["function"])
            if len(objectives) != 1 or self.sense not in ("min", "max"):
                raise self._refuse(f"{len(objectives)} objectives with the sense '{self.sense}'")
            draft.add_terms(GAIN, objectives[0])
        return draft.finished([(None, name) for name in state_names], {}, 1.0 if sense == "max" else -1.0)

    def entering(self, state_names: list[str]) -> list[Domain]:
        """Of the incoming states, once `stage` has read the constraints."""
        return [self._domains.get(self.content["state_variables"][name]["in"], Domain()) for name in state_names]

    def _split_constraints(self, incoming: set[str], listed: set[str]) -> tuple[dict[str, Domain], list[Any]]:
        """The bounds by variable, and the constraints that are rows."""
        bounds, rows = dict[str, Domain](), []
        for number, constraint in enumerate(self.model["constraints"], 1):
            self._where = f"constraint {number}"
            function, kind = constraint["function"], constraint["set"]["type"]
            if function["type"] != "Variable":
                rows.append((self._where, constraint))
                continue
            if (name := function["name"]) not in listed:
                self.symbols.refuse(f"'{name}' is not among the variables. Add it.")
            if name in self.randoms and kind == "Parameter":
                continue
            domain = _WHOLE.get(kind) or Domain(*self._limits(constraint["set"], 1)[0])
            self._domains[name] = domain.within(self._domains.get(name, Domain()))
            if not domain.is_integer and (name in incoming or name in self.randoms or constraint.get("name")):
                rows.append((self._where, constraint))
            elif name not in incoming:
                bounds[name] = domain.within(bounds.get(name, Domain()))
        return bounds, rows

    def _limits(self, domain: dict[str, Any], count: int) -> list[tuple[float, float]]:
        kind = domain["type"]
        if kind in _CONES:
            return [_CONES[kind]] * count
        if kind not in ("LessThan", "GreaterThan", "EqualTo", "Interval", "Parameter", "HyperRectangle"):
            raise self._refuse(f"the set {kind}")
        needed = {"LessThan": ["upper"], "GreaterThan": ["lower"], "EqualTo": ["value"], "Parameter": ["value"]}
        given = {key: np.array(domain[key], float).reshape(count) for key in needed.get(kind, ["lower", "upper"])}
        if any(np.isnan(limit).any() for limit in given.values()):
            self.symbols.refuse("a limit is NaN. Give a number.")
        lows, highs = (
            given.get("value", given.get(key, np.full(count, sign * math.inf)))
            for key, sign in (("lower", -1), ("upper", 1))
        )
        return list(
            zip(np.where(lows <= -INFINITE_FROM, -math.inf, lows), np.where(highs >= INFINITE_FROM, math.inf, highs))
        )

    def _add_rows(self, constraint: dict[str, Any]) -> None:
        functions, name = self._functions(constraint["function"]), constraint.get("name")
        for k, (function, limits) in enumerate(zip(functions, self._limits(constraint["set"], len(functions))), 1):
            key = (None, name + (f"[{k}]" if len(functions) > 1 else "")) if name else None
            self._draft.add_row(Relation(function, *limits), key)

    def _variable(self, name: str) -> Expression:
        if name not in self._variables:
            self.symbols.refuse(f"'{name}' is not among the variables. Add it.")
        return self._variables[name]

    def _term(self, term: dict[str, Any]) -> Expression:
        if "variable" in term:
            return self._variable(term["variable"]) * term["coefficient"]
        first, second = term["variable_1"], term["variable_2"]
        if not term["coefficient"]:
            return self.symbols.expression(0)
        if first not in self._known and second not in self._known:
            raise self._refuse(f"a ScalarQuadraticFunction with the product of two variables, {first} and {second}")
        half = 0.5 if first == second else 1.0  # the format's convention
        left, right = (self.symbols.expression(self._known.get(name, self._variable(name))) for name in (first, second))
        return left * right * (half * term["coefficient"])

    def _sum(self, constant: float, terms: list[Any]) -> Expression:
        total = self.symbols.expression(constant)
        for term in terms:
            for key, factor in self._term(term).terms.items():
                total.terms[key] = total.terms.get(key, 0.0) + factor
        return total

    def _functions(self, function: dict[str, Any]) -> list[Expression]:
        kind = function["type"]
        if kind in ("Variable", "VectorOfVariables"):
            return list(map(self._variable, [function["name"]] if kind == "Variable" else function["variables"]))
        if kind.removeprefix("Scalar").removeprefix("Vector") not in ("AffineFunction", "QuadraticFunction"):
            raise self._refuse(f"the function {kind}")
        terms = function["terms"] if "Affine" in kind else [*function["affine_terms"], *function["quadratic_terms"]]
        if kind.startswith("Scalar"):
            return [self._sum(function["constant"], terms)]
        by_row: dict[int, list[Any]] = {k: [] for k in range(1, len(function["constants"]) + 1)}
        for term in terms:
            by_row[term["output_index"]].append(term["scalar_term"])
        return list(map(self._sum, function["constants"], by_row.values()))
