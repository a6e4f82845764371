"""Settings that are valid, but probably do not do what was meant."""

from collections.abc import Iterator

import numpy as np

from headrace.base.words import first_few
from headrace.core.model import Note
from headrace_plugins.hydro.files.unpaired_penalties import unpaired_penalties
from headrace_plugins.hydro.gauges.tree import upstream_first
from headrace_plugins.models.valley.machines import discharges, energy, top_flow
from headrace_plugins.models.valley.spec import DamSpec, ValleySpec

UNCOVERED = 0.005  # of a lake: what the rounding of a table's volumes may leave
FAR_BEYOND = 20  # times a figure: another unit is then likelier than a true difference
ODD_PROFILE = 1.9  # times more or less than 1
HIGHEST_HEAD = 2500  # m; no plant has as much
GRAVITY = 9.81


def setting_warnings(dams: list[DamSpec], listed: bool) -> Iterator[Note]:
    """`listed` dams come from a spreadsheet, whose defaults reach dams that have no use for them."""
    duties = {
        ("min_release", "shortfall_penalty"): [bool(np.any(dam.min_release) or np.any(dam.min_flow)) for dam in dams],
        ("guide_volume", "guide_penalty"): [bool(np.max(dam.guide_volume) > dam.min_volume) for dam in dams],
        ("target", "final_penalty"): [
            dam.target > dam.min_volume and not (listed and dam.target == dam.initial and not dam.final_penalty)
            for dam in dams
        ],
    }
    yield from unpaired_penalties(dams, duties, shared=listed)
    for dam in dams:
        turbine, has_energy = dam.turbine, "energy" in dam.model_fields_set
        if turbine and turbine.max_flow and not (turbine.power or turbine.curve or has_energy):
            earns = "gives no energy" if turbine.power == 0 else "is taken to give 1 MWh for each hm3"
            yield Note(f"{dam.name}: its turbine has no power, and {earns}. Give `power` in MW, or `energy`.", True)
        if (
            turbine
            and turbine.max_flow
            and (head := 1e3 * (turbine.power or 0) / turbine.max_flow / GRAVITY) > HIGHEST_HEAD
        ):
            yield Note(f"{dam.name}: its `power` and `max_flow` need a head of {head:,.0f} m. Check their units.", True)
        if listed and 0 < dam.initial <= 1 < np.max(dam.capacity) / FAR_BEYOND:
            yield Note(f"{dam.name}: `initial` is {dam.initial:g} hm3. For a share of the storage, give `fill`.", True)
        if turbine and turbine.curve and has_energy and dam.energy != 1:
            yield Note(f"{dam.name}: `energy` does nothing beside the turbine's curve. Remove one of them.", True)
        if has_energy and dam.energy != 1 and dam.turbine is None:
            yield Note(f"{dam.name}: `energy` does nothing without a `turbine`. Add one, or remove it.", True)


def plant_warnings(valley: ValleySpec, is_recorded: bool) -> Iterator[Note]:
    """About a valley whose stages are explicit, and whose figures are all volumes."""
    has_hours = any(stage.profile for stage in valley.stages)
    if not has_hours and (peaking := [dam.name for dam in valley.dams if dam.peaking]):
        names = first_few(peaking, 5)
        yield Note(
            f"{names}: `peaking` does nothing without the hours' prices. Give hourly prices, or a `profile`.", True
        )
    means = [float(np.mean(stage.profile)) for stage in valley.stages if stage.profile]
    if odd := [mean for mean in means if not 1 / ODD_PROFILE <= mean <= ODD_PROFILE]:
        text = f"A `profile` averages {odd[0]:.3g}, and so multiplies all revenue by that."
        yield Note(f"{text} Give multiples of the stage's price, such as [1.6, 1.0, 0.4].", True)
    for dam in valley.dams:
        yield from (Note(f"{dam.name}: {text}", True) for text in _dam_warnings(dam, float(valley.volume_step or 1)))
    if is_recorded:
        yield from _mismatched_turbines(valley)
    if any(np.any(dam.withdrawal) for dam in valley.dams):
        yield from _unmet_withdrawals(valley)


def _dam_warnings(dam: DamSpec, step: float) -> Iterator[str]:
    low, high, best_head = dam.min_volume, float(np.max(dam.capacity)), 1.0
    if dam.head:
        volumes, heads = np.transpose(dam.head.curve)
        best_head = np.interp(np.clip([*volumes, low, high], low, high), volumes, heads).max() / dam.head.rated
        if high > low and max(volumes[0] - low, high - volumes[-1]) > UNCOVERED * (high - low):
            yield (
                f"its head curve runs from {volumes[0]:g} to {volumes[-1]:g}, and does not cover the lake, {low:g} to "
                f"{high:g}. The head is held level beyond it; extend the curve, or check its volumes' unit."
            )
        if volumes[-1] > FAR_BEYOND * high > 0:
            yield f"its head curve runs to a volume of {volumes[-1]:g}, far beyond the lake's {high:g}. Check its unit."
        if (np.diff(heads) < 0).any():
            yield "its head falls as its volume rises. Check that the points are [volume, head]."
    if dam.pump and top_flow(dam.pump) and top_flow(dam.turbine):
        flows = np.append(step * discharges(dam.turbine, 0, step)[1:], top_flow(dam.turbine))
        if (best := best_head * (energy(dam, flows) / flows).max()) > dam.pump.energy * (1 + 1e-9):
            yield (
                f"its pump uses {dam.pump.energy:.4g} for each unit, and its turbine gives up to {best:.4g}, which "
                "makes energy from nothing. Raise the pump's `energy` or `power`."
            )
    if dam.withdrawal_penalty and not np.any(dam.withdrawal):
        yield "`withdrawal_penalty` does nothing without a `withdrawal` to miss. Give one."


def _mismatched_turbines(valley: ValleySpec) -> Iterator[Note]:
    number = {dam.name: i for i, dam in enumerate(valley.dams)}
    water = np.mean(
        [np.mean([outcome.inflow for outcome in stage.outcomes], axis=0) for stage in valley.stages], axis=0
    )
    for i in upstream_first(valley.dams):
        dam, top = valley.dams[i], top_flow(valley.dams[i].turbine)
        if top and water[i] and not dam.pump and not 1 / FAR_BEYOND**2 < water[i] / top < 5 * FAR_BEYOND:
            text = f"its usual inflow is {water[i] / top:.3g} times what its turbine can pass"
            yield Note(f"{dam.name}: {text}. Check the units of both.", True)
        if dam.downstream is not None:
            water[number[dam.downstream]] += water[i]


def _unmet_withdrawals(valley: ValleySpec) -> Iterator[Note]:
    """Even if every stage is at its wettest, and all that lies upstream is kept for it."""
    dams, number = valley.dams, {dam.name: i for i, dam in enumerate(valley.dams)}
    floods = np.array([np.max([outcome.inflow for outcome in stage.outcomes], axis=0) for stage in valley.stages])
    rooms = np.array([[np.max(dam.capacity), dam.initial] for dam in dams]) - [[dam.min_volume] for dam in dams]
    lifts = np.array([top_flow(dam.pump) for dam in dams])
    for i in upstream_first(dams):
        dam, (room, held) = dams[i], rooms[i]
        held, wanted = room if valley.repeat else held, np.broadcast_to(dam.withdrawal, len(floods))
        for t, (flood, withdrawal) in enumerate(zip(floods[:, i], wanted)):
            if withdrawal > (water := held + flood) * (1 + 1e-9):
                text = f"its withdrawal of {withdrawal:g} in stage {t + 1} can never be met: "
                text += f"at most {water:g} can be there"
                yield Note(f"{dam.name}: {text}. Check its size and its unit.", True)
                break
            held = min(room, water - withdrawal + lifts[i])
        if dam.downstream is not None:
            floods[:, number[dam.downstream]] += floods[:, i]
            rooms[number[dam.downstream]] += rooms[i]
