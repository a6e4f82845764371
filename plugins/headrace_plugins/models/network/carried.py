"""Inflows that persist: the checks of `carry` and `last_inflow`, and what they lead one to expect."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.words import counted, first_few
from headrace.core.model import Note
from headrace_plugins.hydro.files.stages import SUM_TOLERANCE
from headrace_plugins.hydro.files.timing import outlook_of
from headrace_plugins.models.network.figures import all_of, figure_at, last_inflows
from headrace_plugins.models.network.inflows import lag_states
from headrace_plugins.models.network.routes import Complain
from headrace_plugins.models.network.spec import NetworkSpec, Outcome, Receiver, RiverNode

Lasts = Mapping[str, Floats]  # by part: its last inflows, the latest first


def inflow_fault(part: Receiver, field: str, figure: Any) -> str | None:
    """In the `inflow`, the `carry` or the `last_inflow` of a part, or of an outcome for it."""
    lags = len(all_of(part.last_inflow))
    if field == "carry" and isinstance(figure, tuple) and not (part.has_lags and len(figure) == lags):
        return f"has {counted(len(figure), 'lag')}; give `last_inflow` as a list of as many"
    if (least := min(all_of(figure), default=0.0)) >= 0:
        return None
    if field == "carry" and not part.has_lags:
        return f"{least:g} is negative; give 0 or more"
    if part.takes_negative_inflows:
        return None
    cure = f", or give {part.name} {'an `inflow_penalty`' if part.has_lags else 'a `withdrawal_penalty`'}"
    return f"{least:g} is negative; give 0 or more{cure if isinstance(part, RiverNode) else ''}"


def lend_penalties(spec: NetworkSpec) -> list[Any]:
    """Lags without an `inflow_penalty` take the `withdrawal_penalty`. Returns the nodes that did."""
    nodes = [node for node in spec.nodes if node.has_lags and node.inflow_penalty is None and node.withdrawal_penalty]
    for node in nodes:
        node.inflow_penalty = node.withdrawal_penalty
    return nodes


def settle_lent_penalties(spec: NetworkSpec, nodes: Sequence[Any]) -> Iterator[Note]:
    """That penalty buys water without limit, so a node keeps it only if its inflow may be negative."""
    outcomes = [outcome for stage in spec.stages for outcome in stage.outcomes]
    for node in nodes:
        figures = (outcome.figure_of(node, field) for outcome in outcomes for field in ("inflow", "carry"))
        if min(all_of((node.last_inflow, *figures))) >= 0:
            node.inflow_penalty = None
    if kept := [node.name for node in nodes if node.inflow_penalty is not None]:
        text = (
            f"The lags of {first_few(kept, 5)} may give a negative inflow, so water can be made up there without limit"
        )
        yield Note(f"{text}, at the `withdrawal_penalty`. For another cost, give `inflow_penalty`.")


def mean_carries(spec: NetworkSpec, part: Receiver, t: int, chances: Floats) -> Floats:
    """The matrix that takes its last inflows through a stage, but for that stage's own `inflow`."""
    first = chances @ [outcome.carries(part, t) for outcome in spec.stages[t].outcomes]
    return np.vstack([first, np.eye(len(first))[:-1]])


def check_carries(spec: NetworkSpec, complain: Complain) -> None:
    if not (spec.repeat and spec.carried):
        return
    chances = list(map(outlook_of(spec).probabilities, range(len(spec.stages))))
    for part in spec.carried:
        cycle = np.eye(len(all_of(part.last_inflow)))
        for t, of_outcomes in enumerate(chances):
            cycle = mean_carries(spec, part, t, of_outcomes) @ cycle
        growth = np.abs(np.linalg.eigvals(cycle)).max() if np.isfinite(cycle).all() else np.inf
        if growth > 1 + SUM_TOLERANCE:
            complain(part, "carry", f"makes the inflow grow {growth:.4g} times in each cycle, without end; lower it")


def first_lasts(spec: NetworkSpec) -> Lasts:
    return {part.name: np.array(all_of(part.last_inflow)) for part in spec.carried}


def inflow_of(outcome: Outcome, part: Any, t: int, lasts: Lasts) -> float:
    carried = float(outcome.carries(part, t) @ lasts[part.name]) if part.name in lasts else 0.0
    return figure_at(outcome.figure_of(part, "inflow"), t) + carried


def read_lasts(part: Receiver, given: Any) -> dict[str, float]:
    """A user's figures for one part, by the names of their states."""
    names = lag_states(part)
    figures = all_of(last_inflows(tuple(given) if np.ndim(given) else (given,)))
    if len(figures) != len(names):
        raise ValueError(f"give {counted(len(names), 'figure')}" + (", the latest first" if len(names) > 1 else ""))
    if min(figures) < 0 and not (part.has_lags and part.takes_negative_inflows):
        raise ValueError(f"{min(figures):g} is negative; give 0 or more")
    return dict(zip(names, figures))
