"""The figures that a valley is run by: a panel for each unit."""

import math
from typing import Any

import matplotlib
import numpy as np
from matplotlib.ticker import FuncFormatter

from headrace.base.arrays import Arrays, Floats
from headrace.core.model import Model, ModelBase
from headrace.files.storage import Table
from headrace.plans.lakes import stage_names
from headrace.plans.operating import BAND
from headrace.plans.rounding import NOISE
from headrace.report.page import BLUE, GREY, ORANGE, figures, name_panels, panels, picture

MOST_PANELS = 30
SEASONS = 4  # stages that are named on an axis, or drawn as curves
_SOURCES = {"hydro": BLUE, "thermal": GREY, "unserved": ORANGE}


def largest(model: Model, units: list[int]) -> list[int]:
    kept = set(sorted(units, key=lambda i: -model.units[i].points)[:MOST_PANELS])
    return [i for i in units if i in kept]


def _seasons(model: ModelBase) -> dict[int, str]:
    """A few evenly spread stages, and their names."""
    names, stages = stage_names(model), range(0, model.horizon, math.ceil(model.horizon / SEASONS))
    return {t: names[t].removeprefix("stage ") for t in stages}


def _name_units(model: Model, units: list[int], axes: list[Any]) -> None:
    name_panels(axes, [model.units[i].name for i in units])


def by_stage(model: ModelBase, count: int, y: str, offset: float = 0.0, **layout: Any) -> tuple[Any, list[Any]]:
    """Panels on which stage `t` runs from `t` to `t + 1`, and is named `offset` into it."""
    figure, axes = panels(count, "" if model.labels.stages else "stage", y, **layout)
    seasons = _seasons(model)
    for panel in axes:
        panel.set_xticks([t + offset for t in seasons], list(seasons.values()))
        panel.set_xlim(0, model.horizon)
    return figure, axes


def per(model: ModelBase, unit: str) -> str:
    return f"{model.labels.money.replace('money', 'value')} per {unit.removesuffix('s')}"


def _energy(model: ModelBase) -> str:
    return "MWh" if model.labels.seconds else "energy unit"


def _band(panel: Any, steps: Floats, volumes: Floats) -> None:
    bands = np.percentile(volumes, BAND, axis=0)
    for low, high in ((0, 4), (1, 3)):
        panel.fill_between(steps, bands[low], bands[high], color=BLUE, alpha=0.22, linewidth=0)
    panel.plot(steps, bands[2], color=BLUE, clip_on=False)


def _paths(traces: Arrays) -> Floats:
    return np.concatenate([traces["volume_start"][:, :1], traces["volume_end"]], axis=1)


def volume_bands(model: Model, stores: list[int], years: Arrays) -> str:
    volumes = _paths(years)
    (figure, axes) = by_stage(model, len(stores), f"volume ({model.labels.stock})", columns=_columns(stores))
    for i, panel in zip(stores, axes):
        unit = model.units[i]
        _band(panel, np.arange(model.horizon + 1.0), volumes[:, :, i])
        panel.set_ylim(unit.minimum, unit.minimum + unit.step * (unit.points - 1))
    _name_units(model, stores, axes)
    return picture(figure)


def _columns(units: list[int]) -> int:
    return 3 if len(units) in (6, 9) else 5


def settling(model: Model, traces: Arrays) -> str:
    stored, is_year = _paths(traces).sum(axis=2), abs(sum(model.labels.seconds) / 86_400 - 365) < 2
    x = f"{'years' if is_year else 'passes through the stages'} from the start"
    figure, (panel,) = panels(1, x, f"volume ({model.labels.stock})", height=2.6)
    _band(panel, np.arange(stored.shape[1]) / model.horizon, stored)
    panel.margins(x=0)
    return picture(figure)


def _grid(model: Model, table: Table, i: int, column: str) -> tuple[Floats, Floats]:
    """One store's volumes, and a column as (stages, volumes) in the middle regime."""
    rows, count = table[model.labels.unit] == model.units[i].name, model.outlook.count
    volumes, figures = (
        table[name][rows].reshape(model.horizon, count, -1)[:, count // 2] for name in ("volume", column)
    )
    return volumes[0], figures


def thresholds(model: Model, stores: list[int], table: Table) -> str:
    labels, seasons = model.labels, _seasons(model)
    figure, axes = panels(
        len(stores), f"volume ({labels.stock})", per(model, _energy(model)), 2.4, _columns(stores), 1.3
    )
    prices = [float(model.probabilities(t) @ model.signals(t).price) for t in range(model.horizon)]
    for i, panel in zip(stores, axes):
        volumes, grid = _grid(model, table, i, "run_above_price")
        for t, name in seasons.items():
            panel.plot(volumes, grid[t], linewidth=1.2, label=name if labels.stages else f"stage {name}")
        panel.axhspan(min(prices), max(prices), color=GREY, alpha=0.15, linewidth=0, label="mean prices")
        panel.set_ylim(min(0, *prices), 2 * max(map(abs, prices)) or 1)
        panel.xaxis.set_major_formatter(figures())
        panel.locator_params("x", nbins=3)
    _name_units(model, stores, axes)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="upper right")
    return picture(figure)


def _usual_range(model: Model, volumes: Floats, grid: Floats, held: Floats | None) -> Floats:
    """A final penalty, or an empty lake, would otherwise take all the colours."""
    usual = np.isfinite(grid)
    if held is not None:
        low, high = np.percentile(held, [10, 90], axis=0)[:, :, None]
        usual &= (volumes >= low - np.ptp(volumes) / 20) & (volumes <= high + np.ptp(volumes) / 20)
    if not model.outlook.repeats and model.horizon > 3:
        usual[-max(1, model.horizon // 6) :] = False
    ends = np.percentile(grid[usual], [5, 95]) if usual.any() else np.array([0.0, 1.0])
    return ends + NOISE * np.abs(ends).max() * np.array([-1, 1])  # so that rounding puts nothing off the scale


def heat_maps(model: Model, stores: list[int], table: Table, held: Floats | None) -> str:
    labels, columns = model.labels, 3 if len(stores) in (5, 6, 9) else 4
    by_energy = "water_value_per_mwh" in table and np.isfinite(table["water_value_per_mwh"]).all()
    figure, axes = by_stage(model, len(stores), f"volume ({labels.stock})", 0.5, columns=columns, right=0.4)
    colours = matplotlib.colormaps["viridis"].with_extremes(under="#c9ced3", over="#c0392b")
    _name_units(model, stores, axes)
    for number, (i, panel) in enumerate(zip(stores, axes)):
        volumes, grid = _grid(model, table, i, "water_value_per_mwh" if by_energy else "water_value")
        low, high = _usual_range(model, volumes, grid, None if held is None else held[:, :, i])
        extent = (0, model.horizon, volumes.min(), volumes.max())
        image = panel.imshow(
            grid.T,
            origin="lower",
            aspect="auto",
            extent=extent,
            vmin=low,
            vmax=high,
            interpolation="none",
            cmap=colours,
        )
        left, bottom, width, height = panel.get_position().bounds
        panel.set_position((left, bottom, width - 0.05, height))
        bar = figure.colorbar(
            image,
            figure.add_axes((left + width - 0.045, bottom, 0.008, height)),
            format=FuncFormatter(_rounded),
            extend="both",
        )
        bar.set_ticks(np.linspace(image.norm.vmin, image.norm.vmax, 3))
        if number % columns == columns - 1 or number == len(stores) - 1:
            bar.set_label(per(model, _energy(model) if by_energy else labels.stock))
    return picture(figure)


def _rounded(value: float, position: int) -> str:
    return str(figures()(float(f"{value:.3g}"), position))


def flows(model: Model, units: list[int], years: Arrays) -> str:
    seconds = np.array(model.labels.seconds)[:, None]
    turbined, spilled = (
        years[name].mean(axis=0) * (1e6 / seconds if seconds.size else 1) for name in ("turbined", "spilled")
    )
    edges = np.arange(model.horizon + 1)
    (figure, axes) = by_stage(model, len(units), "m³/s" if seconds.size else f"{model.labels.stock} a stage", 0.5)
    for i, panel in zip(units, axes):
        panel.stairs(turbined[:, i] + spilled[:, i], edges, fill=True, color=ORANGE, linewidth=0)
        panel.stairs(turbined[:, i], edges, fill=True, color=BLUE, linewidth=0)
    _name_units(model, units, axes)
    return picture(figure)


def supply(model: Model, table: Table) -> str:
    figure, (panel,) = by_stage(model, 1, f"{model.labels.stock} a stage", 0.5, height=2.8)
    tops = np.cumsum([table[name] for name in _SOURCES], axis=0)
    for (name, colour), top in reversed(list(zip(_SOURCES.items(), tops))):
        panel.stairs(top, np.arange(model.horizon + 1), fill=True, color=colour, linewidth=0, label=name)
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0)
    return picture(figure)
