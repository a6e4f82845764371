"""Processes that remember outcomes exactly: none of them, the last few, or all."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated

import numpy as np
from annotated_types import Ge

from headrace.base.errors import RefusalError
from headrace.core.information import MAX_STATES, InformationProcess, InformationTable, Observable


@dataclass
class Constant(InformationProcess):
    """One multiplier a stage, as in the paper's experiments."""

    def build(self, model: Observable) -> InformationTable:
        return InformationTable.constant(model)


@dataclass
class Window(InformationProcess):
    """The last `length` outcomes."""

    length: Annotated[int, Ge(0)] = 1
    max_states: Annotated[int, Ge(1)] = MAX_STATES

    def build(self, model: Observable) -> InformationTable:
        return _remember(model, self.length, self.max_states, f"A window of {self.length} outcomes")


@dataclass
class Perfect(InformationProcess):
    """The whole history: a multiplier for each node of the scenario tree."""

    max_states: Annotated[int, Ge(1)] = MAX_STATES

    def build(self, model: Observable) -> InformationTable:
        return _remember(model, model.horizon, self.max_states, "Perfect memory")


def _remember(model: Observable, length: int, most: int, name: str) -> InformationTable:
    possible = [model.probabilities(t) > 0 for t in range(model.horizon)]
    widths = [int(mask.sum()) for mask in possible]
    sizes = [math.prod(widths[max(0, t + 1 - length) : t + 1]) for t in range(model.horizon)]
    if (nodes := sum(sizes)) > most:
        count = f"{nodes:,}" if nodes < 1e18 else f"{Decimal(nodes):.2g}"
        raise RefusalError(
            f"{name} on {model.name} has {count} nodes; the limit is {most:,} (information.max_states). "
            "Use information=dynamic, or information=window with information.length=1 or 2."
        )
    # A state is the remembered outcomes, written as the digits of one number.
    tables = []
    for before, size, width, mask in zip([1, *sizes], sizes, widths, possible):
        tables.append((np.arange(before)[:, None] * width + np.maximum(0, mask.cumsum() - 1)) % size)
    return InformationTable.from_next(model, tables)
