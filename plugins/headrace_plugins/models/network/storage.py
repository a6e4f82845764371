"""What a stage's lakes and stores hold."""

from typing import Any

from headrace_plugins.models.network.figures import as_steps, figure_at
from headrace_plugins.models.network.stage import NetworkStage, Reading


def hold(stage: NetworkStage, part: Any) -> None:
    if not part.capacity:
        return
    s, name, spec = stage.builder(part), str(Reading(part.name, "volume")), stage.spec
    volume = stage.volumes[part.name] = s.state(
        name, part.min_volume, stage.given(part, "capacity"), part.initial or 0.0
    )
    stage.balances[part.name, None].append(volume.before - stage.read(part, "volume", None, volume.after))
    if part.guide is not None:
        stage.at_least(part, "below_guide", None, volume.after, stage.given(part, "guide"), part.guide_penalty)
    if part.final_value is not None and stage.t == len(spec.stages) - 1 and not spec.repeat:
        kept = stage.in_steps(part, "final", None, as_steps(part.final_value), figure_at(spec.discount, stage.t))
        s.require(volume.after == sum(kept))
        stage.final_columns += [name for control in kept for name in control.variables]


def run_store(stage: NetworkStage, store: Any) -> None:
    balance, charged = stage.balances[store.name, None], []
    spill = stage.control(store, "spill", None, gain=-stage.given(store, "spill_cost"))
    balance.append(-stage.read(store, "spill", None, spill))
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
