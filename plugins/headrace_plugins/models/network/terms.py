"""Checks that each term of a constraint is a column of the tables, and spells it as they do."""

import re
from collections.abc import Iterator
from typing import Any

from headrace.base.errors import suggest
from headrace_plugins.hydro.files.names import find_name
from headrace_plugins.hydro.files.schema import normal_key
from headrace_plugins.models.network.checks import NetworkChecker
from headrace_plugins.models.network.physics import declared_stage
from headrace_plugins.models.network.routes import all_routes
from headrace_plugins.models.network.spec import NetworkSpec
from headrace_plugins.models.network.stage import Derived, Dual, Reading
from headrace_plugins.models.network.surplus import SurplusCosts


class _Columns:
    """Those of a stage without constraints. Prices come of solving it, so they cannot be limited."""

    def __init__(self, spec: NetworkSpec) -> None:
        plain, routes = spec.model_copy(update={"constraints": []}), [(route, 0) for route in all_routes(spec)]
        stage = declared_stage(plain, 0, spec.stages[0].outcomes, routes, SurplusCosts(), None)
        for name in stage.volumes:
            stage.mean_volume(name)
        self.blocks, self.readings = list(stage.hours), stage.readings
        self._quantities: dict[str, set[str]] = {part.name: set() for part in plain.parts()}
        for key, read in stage.readings.items():
            if not isinstance(read, Dual | Derived):
                self._quantities[key.part].add(key.quantity)

    def find(self, written: str) -> Reading:
        if not (found := re.fullmatch(r"(.+)\.([^.\[]+)(?:\[(.+)\])?", written)):
            raise ValueError("give a part and a quantity, as in Station.power")
        if (name := find_name(found[1], self._quantities)) is None:
            raise ValueError(f"there is no such part; {suggest(found[1], self._quantities)}")
        if (quantity := normal_key(found[2])) not in self._quantities[name]:
            raise ValueError(f"{name} has only {', '.join(sorted(self._quantities[name]))}; give one of those")
        key = Reading(name, quantity, found[3] and find_name(found[3], self.blocks))
        if found[3] and not key.block:
            raise ValueError(f"'{found[3]}' is not a block; {suggest(found[3], self.blocks)}")
        if key.block and key not in self.readings:
            raise ValueError("it is a figure of the whole stage; leave out the block")
        return key

    def unnested(self, terms: dict[str, Any], start: str = "") -> Iterator[tuple[str, Any]]:
        """A mapping whose keys are blocks is a factor."""
        for word, factor in terms.items():
            if isinstance(factor, dict) and not (
                "." in start + word and all(find_name(k, self.blocks) for k in factor)
            ):
                yield from self.unnested(factor, f"{start}{word}.")
            else:
                yield start + word, factor


def settle_terms(checker: NetworkChecker) -> None:
    columns = _Columns(checker.spec)
    for rule in checker.spec.constraints:
        factors: dict[Reading, Any] = {}
        for written, factor in columns.unnested(rule.terms):
            try:
                key = columns.find(written)
            except ValueError as error:
                checker.add(rule, "terms", f"{written}: {error}")
                continue
            if key in factors and rule.terms.get(written) is factor:  # a nested one is a change from the command line
                checker.add(rule, "terms", f"{key} is given twice; keep one")
            if fault := checker.misshapen(factor):
                checker.add(rule, "terms", f"{written}: {fault}")
            factors[key] = factor
        rule.terms = {str(key): factor for key, factor in factors.items()}
        if factors and all(key in columns.readings for key in factors):
            figures = {"at_least": [rule.at_least], "at_most": [rule.at_most], "terms": factors.values()}
            for field in (field for field, given in figures.items() if any(isinstance(x, dict) for x in given)):
                checker.add(rule, field, "its terms are of the whole stage, so it holds once; give no blocks")
