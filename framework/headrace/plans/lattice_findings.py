"""The findings of a model on a lattice. A plugin's `Model` gets these."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from headrace.base.arrays import Arrays
from headrace.base.words import span
from headrace.capabilities import Illustrated, Recorded
from headrace.core.interfaces import Policy
from headrace.core.model import Model
from headrace.files.storage import Table
from headrace.plans import lakes, operating, operation, tables, water_values
from headrace.plans.findings import Findings
from headrace.plans.lattice_replay import LatticeReplay
from headrace.plans.operation import Decision

MOST_VOLUMES = 41
THINNED = f"The sheet water_values has at most {MOST_VOLUMES} volumes for each curve; water_values.csv has them all."


class LatticeFindings(Findings[Model, Policy]):
    sections = "headrace.report.lattice:sections"

    @classmethod
    def description(cls, model: Model) -> list[str]:
        counts = [len(model.probabilities(t)) for t in range(model.horizon)]
        labels = model.labels
        outlook = model.outlook
        lines = [
            f"{model.name} is valid: {len(model.units)} {labels.unit}s, and {model.horizon} stages of "
            f"{span(counts)} outcomes, on a lattice of {model.units[0].step:g} {labels.stock}.",
            tables.as_console(tables.overview(model)),
        ]
        if outlook.regimes:
            lines.append(
                f"The regimes are {', '.join(outlook.regimes)}; the first is {outlook.regimes[outlook.first]}."
            )
        if outlook.cycle < 1:
            lines.append(f"The stages' discounts multiply to {outlook.cycle:.4g}.")
        return lines if model.notes else [*lines, "Rounding changed nothing."]

    @classmethod
    def beside_record(cls, model: Model) -> dict[str, Arrays]:
        return model.beside_record() if isinstance(model, Recorded) else {}

    @classmethod
    def replay(cls, model: Model, folds: int | None, continuous: bool = False) -> LatticeReplay:
        return LatticeReplay(model, folds, continuous)

    @classmethod
    def trajectories(cls, model: Model, traces: Arrays) -> Table:
        return tables.trajectories(model, traces)

    def values_at(self, volumes: Any) -> Table:
        return water_values.table(self.model, self.policy, self.plan.seed, volumes)

    def cuts(self) -> Table:
        return water_values.cut_table(self.model, self.policy)

    def decide(self, stage: Any, past: Sequence[float] | float, figures: dict[str, Any]) -> Decision:
        return operation.decide(self.model, self.policy, stage, past, figures)

    def brief(self, decision: Table) -> Table:
        return operation.brief(decision)

    @property
    def release_now(self) -> Decision | None:
        return self.first_decision if isinstance(self.model, Illustrated) else None

    @cached_property
    def years(self) -> Arrays:
        return operating.settled_years(self.model, self.traces)

    @cached_property
    def by_unit(self) -> Table:
        return operating.by_unit(self.model, self.years) if "turbined" in self.years else {}

    @cached_property
    def soft_constraints(self) -> Table:
        return operating.soft_constraints(self.model, self.years) if "turbined" in self.years else {}

    def summarise(self) -> dict[str, Table]:
        supply = {"summary_supply": operating.supply(self.model, self.years)} if "unserved" in self.years else {}
        return lakes.on_lattice(self.model, self.years) | supply

    def workbook(self) -> tuple[dict[str, Table], list[str]]:
        model, now = self.model, self.release_now
        sheets = {
            "release_now": now.table if now else {},
            f"by_{model.labels.unit}": self.by_unit,
            "duties": self.soft_constraints,
            "volume_bands": operating.volume_bands(model, self.years) if "volume_end" in self.years else {},
            **self.sheets,
            "water_values": _thinned(self.water_values),
            "layout": tables.overview(model),
        }
        remarks = [THINNED, now.heading] if now else [THINNED]
        return {name: tables.with_units(model, table) for name, table in sheets.items()}, remarks


def _thinned(values: Table) -> Table:
    """At most `MOST_VOLUMES` for each unit, stage and regime, with the lowest and the highest among them."""
    starts = np.flatnonzero(np.diff(values["volume"], prepend=np.inf) <= 0)
    lasts, names = np.append(starts[1:], len(values["volume"])) - 1, np.asarray(next(iter(values.values())))
    changes = np.flatnonzero(names[1:] != names[:-1])
    starts, lasts = np.union1d(starts, changes + 1), np.union1d(lasts[: len(starts)], changes)
    kept = np.unique(np.linspace(starts, lasts, MOST_VOLUMES).round().astype(np.int64))
    return {name: np.asarray(column)[kept] for name, column in values.items()}
