"""A stage's lines in one block: their limits, their losses, and Kirchhoff's voltage law around each loop."""

from functools import lru_cache
from typing import Any

import numpy as np

from headrace_plugins.models.network.figures import all_of, as_steps
from headrace_plugins.models.network.stage import NetworkStage

Loop = list[tuple[int, int]]  # its lines by their numbers, each with 1 if the loop runs its way and otherwise -1


def transmit(stage: NetworkStage, line: Any, block: str) -> None:
    online, gain = stage.given(line, "available", block), -stage.given(line, "cost", block) * stage.hours[block]
    for what, field, start, end in (
        ("sent", "capacity", line.source, line.to),
        ("sent_back", "capacity" if line.back is None else "back", line.to, line.source),
    ):
        most = stage.given(line, field, block) * online
        sent = stage.read(line, what, block, stage.control(line, what, block, most, gain))
        stage.read(line, f"{what}_limit", block, stage.figure(line, f"{what}_limit", block, most))
        stage.balances[start, block].append(-sent)
        if isinstance(line.loss, list):
            parts = stage.in_steps(line, what, block, as_steps(line.loss), 0.0)
            stage.s.require(sent == sum(parts))
            lost = sum(share * part for (_, share), part in zip(line.loss, parts))
            stage.balances[end, block].append(sent - stage.read(line, what.replace("sent", "lost"), block, lost))
        else:
            stage.balances[end, block].append((1 - line.loss) * sent)


def close_loops(stage: NetworkStage, block: str) -> None:
    """Around each loop, the lines' differences of angle sum to 0. That of a line that is out is free."""
    lines = [line for line in stage.spec.lines if line.reactance is not None]
    if not (loops := _loops(tuple((line.source, line.to) for line in lines)) if lines else []):
        return
    unit = max(abs(line.reactance) for line in lines) or 1.0
    angles: dict[int, Any] = {}
    for k in sorted({k for loop in loops for k, _ in loop}):
        line = lines[k]
        net = stage.reading(line.name, "sent", block) - stage.reading(line.name, "sent_back", block)
        angles[k] = line.reactance / unit * net
        if np.any(is_out := stage.given(line, "available", block) == 0):
            widest = sum(
                abs(other.reactance) / unit * max(all_of(other.capacity) + all_of(other.back)) for other in lines
            )
            angles[k] += stage.control(line, "angle", block, widest * is_out, least=-widest * is_out)
    for loop in loops:
        stage.s.require(sum(sign * angles[k] for k, sign in loop) == 0)


@lru_cache(maxsize=4)
def _loops(ends: tuple[tuple[str, str], ...]) -> list[Loop]:
    """A basis of them. A line is a node between its buses, so that two lines side by side make a loop too."""
    import networkx

    graph = networkx.Graph((bus, k) for k, buses in enumerate(ends) for bus in buses)
    return [
        [(k, 1 if cycle[place - 1] == ends[k][0] else -1) for place, k in enumerate(cycle) if isinstance(k, int)]
        for cycle in networkx.cycle_basis(graph)
    ]
