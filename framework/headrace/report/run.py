"""The report of one run."""

from collections.abc import Iterator

import numpy as np
from matplotlib.ticker import FuncFormatter

from headrace.base.arrays import Arrays
from headrace.core.interfaces import Model
from headrace.files.storage import Table
from headrace.plans import tables
from headrace.plans.results import result_record, summary
from headrace.plans.solved import Scored, Solved
from headrace.report.diagram import MOST_ROWS, diagram
from headrace.report.page import BLUE, GREY, ORANGE, Section, figures, page, panels, picture, short, styled

MOST_PANELS = 30


def run_report(plan: Solved, score: Scored | None, water_values: Table, backtest: Table | None = None) -> str:
    with styled():
        sections = list(_sections(plan, score, water_values, backtest))
    return page(plan.model.name, summary(result_record(plan, score)), sections)


def _sections(plan: Solved, score: Scored | None, water_values: Table, backtest: Table | None) -> Iterator[Section]:
    model, labels = plan.model, plan.model.labels
    cropped = f" The diagram shows the last {MOST_ROWS}." * (len(model.units) > MOST_ROWS)
    text = f"Water runs down the page; a larger dot stores more. Volumes are in {labels.stock}.{cropped}"
    yield Section("Layout", text, [diagram(model)], tables.overview(model))
    stores = _largest(model, [i for i in model.listing() if model.units[i].points > 1])
    chosen = f" The {MOST_PANELS} largest are drawn; the CSV files have them all." * (len(model.units) > MOST_PANELS)
    if stores:
        text = (
            f"The value of one more unit left at the end of a stage, with the other {labels.unit}s at their median "
            f"volumes. Colours stop at the 5th and 95th percentiles of each panel.{chosen}"
        )
        yield Section("Water values", text, [_heat_maps(model, stores, water_values)])
    traces = score.simulation.traces if score else {}
    if stores and {"volume_start", "volume_end"} <= set(traces):
        text = f"The median, the middle half and the middle 90% of {len(traces['volume_end'])} scenarios.{chosen}"
        yield Section("Volumes", text, [_fans(model, stores, traces)])
    if {"turbined", "spilled"} <= set(traces):
        text = f"Means over the same scenarios: turbined in blue, and spilled in orange on top of it.{chosen}"
        yield Section("Turbined and spilled", text, [_flows(model, _largest(model, model.listing()), traces)])
    if score:
        yield Section("Payoffs", "The total gain of each simulated scenario.", [_payoffs(model, score)])
    if backtest:
        text = (
            "Each recorded year, from the initial volumes and with its true flows. No rule can beat perfect foresight."
        )
        yield Section("Backtest", text, [_years(model, backtest)], backtest)
    if sum(row.bound is not None for row in plan.iterations) > 1:
        yield Section("Convergence", "", [_convergence(plan, score)])
    if plan.multipliers:
        yield Section(
            labels.multiplier, "DADP's multipliers, as means over the information states.", [_multipliers(plan)]
        )
    if model.notes:
        yield Section(
            "What was done to the input", points=["Warning: " * note.warning + note.text for note in model.notes]
        )


def _largest(model: Model, units: list[int]) -> list[int]:
    kept = set(sorted(units, key=lambda i: -model.units[i].points)[:MOST_PANELS])
    return [i for i in units if i in kept]


def _stage_axis(model: Model) -> str:
    return "stage" + (f" (1 is {model.labels.stages[0]})" if model.labels.stages else "")


def _heat_maps(model: Model, stores: list[int], table: Table) -> str:
    labels = model.labels
    names, volumes, values = (np.array(table[key]) for key in (labels.unit, "volume", "water_value"))
    figure, axes = panels(len(stores), _stage_axis(model), f"volume ({labels.stock})", columns=4, right=0.4)
    for number, (i, panel) in enumerate(zip(stores, axes)):
        own = names == model.units[i].name
        low, high = np.percentile(values[own], [5, 95])
        extent = (0.5, model.horizon + 0.5, volumes[own].min(), volumes[own].max())
        grid = values[own].reshape(model.horizon, -1).T
        image = panel.imshow(
            grid, origin="lower", aspect="auto", extent=extent, vmin=low, vmax=high, interpolation="none"
        )
        panel.set_title(short(model.units[i].name))
        left, bottom, width, height = panel.get_position().bounds
        panel.set_position((left, bottom, width - 0.045, height))
        bar = figure.colorbar(
            image, figure.add_axes((left + width - 0.04, bottom, 0.008, height)), format=FuncFormatter(_rounded)
        )
        bar.set_ticks(np.linspace(image.norm.vmin, image.norm.vmax, 3))
        if number % 4 == 3 or number == len(stores) - 1:
            bar.set_label(f"{labels.money} per {labels.stock.removesuffix('s')}")
    return picture(figure)


def _fans(model: Model, stores: list[int], traces: Arrays) -> str:
    volumes = np.concatenate([traces["volume_start"][:, :1], traces["volume_end"]], axis=1)
    bands, stages = np.percentile(volumes, [5, 25, 50, 75, 95], axis=0), np.arange(model.horizon + 1)
    figure, axes = panels(len(stores), "end of stage", f"volume ({model.labels.stock})")
    for i, panel in zip(stores, axes):
        unit = model.units[i]
        for low, high in ((0, 4), (1, 3)):
            panel.fill_between(stages, bands[low, :, i], bands[high, :, i], color=BLUE, alpha=0.22, linewidth=0)
        panel.plot(stages, bands[2, :, i], color=BLUE, clip_on=False)
        panel.set(title=short(unit.name), ylim=(unit.minimum, unit.minimum + unit.step * (unit.points - 1)))
    return picture(figure)


def _flows(model: Model, units: list[int], traces: Arrays) -> str:
    turbined, spilled = traces["turbined"].mean(axis=0), traces["spilled"].mean(axis=0)
    edges = np.arange(model.horizon + 1) + 0.5
    figure, axes = panels(len(units), _stage_axis(model), f"{model.labels.stock} a stage")
    for i, panel in zip(units, axes):
        panel.stairs(turbined[:, i] + spilled[:, i], edges, fill=True, color=ORANGE, linewidth=0)
        panel.stairs(turbined[:, i], edges, fill=True, color=BLUE, linewidth=0)
        panel.set(title=short(model.units[i].name), xlim=edges[[0, -1]])
    return picture(figure)


def _payoffs(model: Model, score: Scored) -> str:
    figure, (panel,) = panels(1, f"payoff ({model.labels.money})", "scenarios", height=2.6)
    payoffs = score.simulation.payoffs
    margin = 1e-3 * abs(score.value) + 1e-9
    panel.stairs(*np.histogram(payoffs, 60, (payoffs.min() - margin, payoffs.max() + margin)), fill=True, color=BLUE)
    panel.axvline(score.value, color=ORANGE, label="mean")
    panel.xaxis.set_major_formatter(figures())
    panel.legend(loc="upper right")
    return picture(figure)


def _years(model: Model, backtest: Table) -> str:
    figure, (panel,) = panels(1, "year", f"payoff ({model.labels.money})", height=3)
    years = [int(str(year)[:4]) for year in backtest["year"]]
    for name, colour in (("perfect_foresight", GREY), ("policy", BLUE), ("run_of_river", ORANGE)):
        panel.plot(years, backtest[name], ".-", color=colour, linewidth=1, label=name.replace("_", " "))
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0)
    return picture(figure)


def _convergence(plan: Solved, score: Scored | None) -> str:
    figure, (panel,) = panels(1, "iteration", f"expected gain ({plan.model.labels.money})", height=2.6)
    numbers, bounds = zip(*((row.number, row.bound) for row in plan.iterations if row.bound is not None))
    panel.plot(
        numbers, bounds, color=BLUE, label="estimate, not a bound" if plan.bound_kind == "estimate" else "proven bound"
    )
    if score:
        panel.axhline(score.value, color=ORANGE, label="the final policy's simulated value")
        reach = max(abs(bounds[len(bounds) // 10] - score.value), abs(bounds[-1] - score.value))
        if 0 < 3 * reach < max(bounds) - score.value:  # the first iterations would flatten the rest
            panel.set_ylim(min(*bounds, score.value) - 0.3 * reach, score.value + 3 * reach)
    panel.legend(loc="upper right")
    return picture(figure)


def _multipliers(plan: Solved) -> str:
    labels, shown = plan.model.labels, list(plan.multipliers.items())[:MOST_PANELS]
    figure, axes = panels(len(shown), _stage_axis(plan.model), f"{labels.money} per {labels.stock.removesuffix('s')}")
    for (name, history), panel in zip(shown, axes):
        panel.plot(np.arange(1, history.shape[1] + 1), history[-1], ".-", color=BLUE)
        panel.set_title(short(name))
    return picture(figure)


def _rounded(value: float, position: int) -> str:
    return str(figures()(float(f"{value:.3g}"), position))
