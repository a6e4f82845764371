"""What a stage's lakes and stores hold."""

import math
from typing import Any

from headrace_plugins.models.network.figures import figure_at
from headrace_plugins.models.network.stage import NetworkStage, Reading


def hold(stage: NetworkStage, part: Any) -> None:
    if not part.capacity:
        return
    s, name, spec = stage.builder(part), str(Reading(part.name, "volume")), stage.spec
    volume = s.state(name, part.min_volume, stage.given(part, "capacity"), part.initial or 0.0)
    stage.balances[part.name, None].append(volume.before - stage.read(part, "volume", None, volume.after))
    if part.guide is not None:
        below = stage.control(part, "below_guide", None, gain=-part.guide_penalty)
        s.require(volume.after + stage.read(part, "below_guide", None, below) >= stage.given(part, "guide"))
    if part.final_value is not None and stage.t == len(spec.stages) - 1 and not spec.repeat:
        steps = part.final_value if isinstance(part.final_value, list) else [[math.inf, part.final_value]]
        discount = figure_at(spec.discount, stage.t)
        kept = [
            stage.control(part, f"final_{k}", None, width if k < len(steps) else None, value * discount)
            for k, (width, value) in enumerate(steps, 1)
        ]
        s.require(volume.after == sum(kept))
        stage.final_columns += [name for control in kept for name in control.variables]


def run_store(stage: NetworkStage, store: Any) -> None:
    balance, charged = stage.balances[store.name, None], []
    balance.append(-stage.read(store, "spill", None, stage.control(store, "spill", None, gain=-store.spill_cost)))
    for block, hours in stage.hours.items():
        online = stage.given(store, "available", block)
        power = stage.control(store, "output", block, stage.given(store, "max_output", block) * online)
        balance.append(-hours * power)
        if store.max_input is not None:
            taken = stage.control(store, "input", block, stage.given(store, "max_input", block) * online)
            charged.append(hours * store.efficiency * stage.read(store, "input", block, taken))
            power = power - taken
        stage.inject(store, block, power)
    if charged:
        cycles = max(1.0, stage.total / 24) if store.cycles is None else stage.given(store, "cycles")
        stage.s.require(sum(charged) <= cycles * stage.given(store, "capacity"))
        balance += charged
