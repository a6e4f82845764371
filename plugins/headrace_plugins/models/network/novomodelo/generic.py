"""A case's generic constraints, with the parameters and the variables that they name."""

import ast
from functools import cache
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace_plugins.models.network.novomodelo import schemas
from headrace_plugins.models.network.novomodelo.case import CONSTRAINTS
from headrace_plugins.models.network.novomodelo.expressions import Evaluator, UnknownTermError, parsed
from headrace_plugins.models.network.novomodelo.parts import Linear, Parts
from headrace_plugins.models.network.novomodelo.production import Productions
from headrace_plugins.models.network.routes import HM3

PARAMETERS, BOUNDS = "constraints/generic_parameters.json", "generic_constraint_bounds"
_TOO_DEEP = "its @names refer to each other, or it is nested too deep"
_FLOW_OF = {
    "hydro_outflow_volume": "hydro_outflow",
    "hydro_diversion_volume": "hydro_diversion",
    "pumping_volume": "pumping_flow",
}
_NOT_ALWAYS_THERE = (
    "anticipated_decision",
    "bus_load_value",
    "hydro_evaporation",
    "hydro_inflow",
    "hydro_withdrawal",
    "non_controllable_curtailment",
)


class GenericConstraints:
    def __init__(self, parts: Parts, productions: Productions) -> None:
        self.parts, self.case, self._productions = parts, parts.case, productions
        given = self.case.constraints
        self._rules: dict[int, schemas.Constraint] = self.case.by_id(CONSTRAINTS, given.constraints)
        self.case.files.ids["constraint"] = self._rules.keys()
        self._names: dict[str, Any] = {}
        parameters: list[Any] = self.case.files.listed(PARAMETERS, "scalar_parameters", schemas.Parameter)
        for one in parameters + given.expressions:
            if self._names.setdefault(one.name, one) is not one:
                raise self.case.files.fault(PARAMETERS, f"@{one.name} is defined twice; keep one.")
        self._evaluator = Evaluator(cache(self._named), self._variable)

    def add(self) -> None:
        for rule in self._rules.values():
            try:
                with np.errstate(all="ignore"):
                    linear, sign = self._evaluator.relation(parsed(rule.expression))
                    is_active = self._evaluator.condition(parsed(rule.active_when)) if rule.active_when else True
                self._add(rule, linear, sign, is_active)
            except UnknownTermError as error:
                self.case.omissions.add("constraints", f"{rule.name} ({error})")
            except (ValueError, OverflowError, RecursionError) as error:
                reason = _TOO_DEEP if isinstance(error, RecursionError) else error
                raise self.case.files.fault(CONSTRAINTS, f"constraint '{rule.name}': {reason}. Correct it.") from error

    def _named(self, name: str) -> Linear:
        if (given := self._names.get(name)) is None:
            raise ValueError(f"@{name} is not defined")
        if given.expression is not None:
            return self._evaluator.linear(parsed(given.expression))
        if (figures := self._parameter(given)) is None or np.isnan(figures).any():
            raise ValueError(f"@{name} has no value in some stage")
        return Linear({}, figures)

    def _parameter(self, given: schemas.Parameter) -> Any:
        case = self.case
        if given.computed_spec:
            return self._productions.computed(given.computed_spec.tag, given.computed_spec.hydro_id)
        if given.kind == "per_stage_block":
            return case.overridden(
                PARAMETERS, np.where(case.hours > 0, np.nan, 0.0), *np.reshape(given.block_values, (-1, 3)).T
            )
        if given.kind == "constant":
            return None if given.value is None else np.float64(given.value)
        values: dict[Any, float] = dict(given.values)
        keys = (stage.season_id if given.kind == "seasonal" else stage.id for stage in case.stages)
        return np.array([[values.get(key, np.nan)] for key in keys])

    def _variable(self, name: str, ids: list[int], keywords: dict[str, int]) -> Linear:
        case, variables = self.case, self.parts.variables
        if name in ("line_flow", "line_exchange") and keywords.keys() == {"source_bus", "target_bus"} and not ids:
            return self._between(keywords["source_bus"], keywords["target_bus"])
        if not (1 <= len(ids) <= 2 and keywords.keys() <= {"bus"}):
            raise ValueError(f"give {name}() an id, and perhaps a block and bus=")
        if (linear := variables.get((_FLOW_OF.get(name, name), ids[0], *keywords.values()))) is None:
            if name in _NOT_ALWAYS_THERE:
                raise UnknownTermError(f"{name}({ids[0]})")
            raise ValueError(
                f"the case has no {name}({ids[0]})" + "".join(f" at bus {bus}" for bus in keywords.values())
            )
        if name in _FLOW_OF:
            by_block = (linear.in_block(case, b) * (HM3 * case.hours[:, [b]]) for b in range(len(case.blocks)))
            return Linear.total(by_block)
        is_stored = name.startswith(("hydro_storage", "hydro_useful"))
        if len(ids) == 2:
            if not 0 <= ids[1] < len(case.blocks):
                raise ValueError(f"no stage has a block {ids[1]}")
            if is_stored and ids[1] != (0 if name.endswith("initial") else len(case.blocks) - 1):
                raise UnknownTermError(f"{name} within a stage")
            linear = linear.in_block(case, ids[1])
        # An array as wide as the blocks marks what the case repeats for each of them.
        return linear if is_stored or not linear.terms else linear * np.ones((1, len(case.blocks)))

    def _between(self, source: int, target: int) -> Linear:
        signs = {(source, target): 1.0, (target, source): -1.0}
        lines = [one for one in self.case.entities["line"].values() if (one.source_bus_id, one.target_bus_id) in signs]
        if len(lines) != 1:
            raise ValueError(f"{len(lines)} lines join the buses {source} and {target}, and not one")
        return (
            self.parts.variables["line_exchange", lines[0].id] * signs[lines[0].source_bus_id, lines[0].target_bus_id]
        )

    def _add(self, rule: schemas.Constraint, linear: Linear, sign: type[ast.cmpop] | None, is_active: Any) -> None:
        """It holds where the table of bounds has a row for it. Rows with a block and rows without both hold."""
        case, figures = self.case, (linear.constant, *linear.terms.values())
        if not linear.terms or not all(np.isfinite(figure).all() for figure in figures):
            raise ValueError("it has no variable, or it divides by 0")
        is_by_block = any(np.shape(figure)[1:] > (1,) for figure in (*figures, is_active))
        rows = case.files.rows(BOUNDS, rule.id)
        for names_blocks in (False, True):
            own = {key: column[np.isnan(rows["block_id"]) != names_blocks] for key, column in rows.items()}
            limits = []
            for column, signs in (("bound_lower", (ast.GtE, ast.Eq)), ("bound_upper", (ast.LtE, ast.Eq))):
                given = own[column]
                if sign in signs:  # the constant shifts only the limits that the operator aims at
                    given = np.nan_to_num(given)
                limit = case.overridden(BOUNDS, np.nan, own["stage_id"], own["block_id"], given)
                limits.append(np.where(is_active, limit - (linear.constant if sign in (*signs, None) else 0.0), np.nan))
            self._add_rows(rule, Linear(linear.terms), limits, is_by_block or names_blocks)

    def _add_rows(self, rule: schemas.Constraint, linear: Linear, limits: list[Floats], is_by_block: bool) -> None:
        case, slack, (least, most) = self.case, rule.slack, limits

        def penalty(hours: Any) -> Any:
            if not slack.enabled:
                return None
            return np.multiply(slack.penalty or 0.0, hours if slack.penalty_basis == "per_hour" else 1.0)

        if not linear.holds_once and (slack.penalty_basis != "per_unit" or not slack.enabled):
            self.parts.limit(rule.name, linear, least, most, penalty(1.0))
        elif not is_by_block or len(case.blocks) == 1:
            self.parts.limit(rule.name, linear.in_block(case, 0), least[:, :1], most[:, :1], penalty(case.stage_hours))
        else:  # one for each block, which holds once
            least, most = np.where(case.hours > 0, limits, np.nan)
            for b, block in enumerate(case.blocks):
                own = linear.in_block(case, b), least[:, [b]], most[:, [b]]
                self.parts.limit(f"{rule.name} {block}", *own, penalty(case.hours[:, [b]]))
