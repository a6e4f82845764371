"""What a policy takes one more unit of stock, left at the end of a stage, to be worth.

Where discharges are further apart than the lattice, values rise in stairs. The difference is then taken across one
step of the control, so that it gives the slope of the staircase rather than a tread or a riser.
"""

from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeGuard, runtime_checkable

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.base.errors import InputError
from headrace.capabilities import CutSearchable, Generating, HoldsCuts, Sliceable
from headrace.core.interfaces import Policy
from headrace.core.model import Model
from headrace.files.storage import Table
from headrace.plans import tables
from headrace.scenarios import draws, settling_stages, typical_paths

MOST_POINTS = 1001
MOST_STATES = 64
TYPICAL_FROM = 100  # scenarios


@runtime_checkable
class NamesVolumes(Protocol):
    def named_volumes(self, given: Any) -> Floats:
        """By unit, from volumes as a user gives them; NaN for one that is left out."""


def _spans(model: Model, unit: int, stocks: Ints, grain: Ints) -> tuple[Ints, Ints]:
    top = model.units[unit].points - 1
    width = int(np.clip(grain[unit], 1, max(1, top // 4)))
    low = np.clip(stocks - (width - 1) // 2, 0, top - width)
    return low, low + width


def _grain(model: Model) -> Ints:
    return model.stock_grain() if isinstance(model, CutSearchable) else np.ones(len(model.units), np.int64)


class _Valuation:
    """At one stage's end: the mean over some information states, with the units that are not varied at `stocks`."""

    def __init__(
        self, model: Model, policy: Policy, t: int, mix: tuple[Ints, Floats], stocks: Ints, grain: Ints
    ) -> None:
        def one_by_one(unit: int, varied: Ints) -> Floats:
            rows = np.tile(stocks, (len(varied), 1))
            rows[:, unit] = varied
            return mix[1] @ [policy.future_value(model, t, np.full(len(rows), state), rows) for state in mix[0]]

        self._model, self._grain = model, grain
        self._along: Callable[[int, Ints], Floats] = (
            policy.slices(model, t, *mix, stocks) if _slices_fit(policy) else one_by_one
        )
        self.at_stocks = np.array(
            [self.slopes(i, stocks[i : i + 1])[0] if unit.points > 1 else np.nan for i, unit in enumerate(model.units)]
        )
        self._yields = (
            model.yields(model.volumes(stocks))
            if isinstance(model, Generating) and not tables.is_plain(model)
            else None
        )
        # For each unit: what its outflow yields down to the sea and down to the next store, and is worth in that store.
        self._below = np.zeros((len(stocks), 3))
        for i, unit in reversed(list(enumerate(model.units))):
            if (j := unit.feeds) is not None and self._yields is not None:
                self._below[i] = self._below[j] + [self._yields[j], self._yields[j], 0.0]
                if model.units[j].points > 1:
                    self._below[i, 1:] = 0.0, self.at_stocks[j]

    def slopes(self, unit: int, stocks: Ints) -> Floats:
        low, high = _spans(self._model, unit, stocks, self._grain)
        needed, which = np.unique([low, high], return_inverse=True)
        below, above = self._along(unit, needed)[which.reshape(2, -1)]
        return np.asarray((above - below) / ((high - low) * self._model.units[unit].step))

    def by_energy(self, units: int | slice, values: Floats) -> Arrays:
        """Each value for the energy that its water can still give, and the price at which releasing it pays."""
        if self._yields is None:
            return {}
        at_unit, (to_sea, to_store, stored) = self._yields[units], self._below[units].T
        with np.errstate(divide="ignore", invalid="ignore"):
            figures = {
                "water_value_per_mwh": values / (at_unit + to_sea),
                "run_above_price": (values - stored) / (at_unit + to_store),
            }
        return {name: np.where(np.isfinite(column), column, np.nan) for name, column in figures.items()}


def _slices_fit(policy: Policy) -> TypeGuard[Sliceable]:
    """Not if a subclass has since replaced the values that they are slices of."""
    owner = next(base for base in type(policy).__mro__ if "future_value" in vars(base))
    return "slices" in vars(owner)


def _nearest_stocks(model: Model, volumes: Floats) -> Ints:
    pairs = zip(volumes, model.units)
    return np.array([np.clip(round((volume - unit.minimum) / unit.step), 0, unit.points - 1) for volume, unit in pairs])


def at_volumes(model: Model, policy: Policy, t: int, state: int, volumes: Floats) -> Arrays:
    """Columns with a row for each unit, with all of them at `volumes`; NaN for one that stores nothing."""
    stocks = _nearest_stocks(model, volumes)
    valuation = _Valuation(model, policy, t, (np.array([state]), np.ones(1)), stocks, _grain(model))
    return {"water_value": valuation.at_stocks, **valuation.by_energy(slice(None), valuation.at_stocks)}


def _mixes(policy: Policy, t: int, regimes: int) -> Iterator[tuple[Ints, Floats]]:
    """For each regime after the stage: its information states, or a fair sample of them, and their chances."""
    for regime in range(regimes):
        states = np.flatnonzero(policy.information.regimes_after(t) == regime)
        chances = policy.information.probabilities[t][states]
        chances = chances / chances.sum()
        if len(states) > MOST_STATES:
            states = states[chances.cumsum().searchsorted((np.arange(MOST_STATES) + 0.5) / MOST_STATES)]
            chances = np.full(MOST_STATES, 1 / MOST_STATES)
        yield states, chances


def table(model: Model, policy: Policy, seed: int, volumes: Any = None) -> Table:
    """By unit, stage, regime and volume: the mean over information states.

    The other units are at the `volumes` that the user gave, or else at their medians.
    """
    paths = typical_paths(model, policy, draws(seed, "typical stocks", 0, TYPICAL_FROM, settling_stages(model)))
    typical, grain, given = np.median(paths.stocks[1:], axis=1).astype(np.int64), _grain(model), None
    if volumes is not None:
        if not isinstance(model, NamesVolumes):
            raise InputError(f"{model.name} cannot read volumes by name. Leave them out.")
        given = model.named_volumes(volumes)
        typical = np.where(np.isnan(given), typical, _nearest_stocks(model, np.nan_to_num(given)))
    lattices = {
        i: np.unique(np.linspace(0, points - 1, min(points, MOST_POINTS)).round().astype(np.int64))
        for i in model.listing()
        if (points := model.units[i].points) > 1
    }
    if given is not None:
        lattices = {i: np.union1d(stocks, typical[:1, i]) for i, stocks in lattices.items()}
    blocks: dict[int, list[Arrays]] = {i: [] for i in lattices}
    for t in range(model.horizon):
        for regime, mix in enumerate(_mixes(policy, t, model.outlook.count)):
            valuation = _Valuation(model, policy, t, mix, typical[t], grain)
            for i, stocks in lattices.items():
                unit, values, alike = model.units[i], valuation.slopes(i, stocks), np.ones(len(stocks), np.int64)
                block = {
                    "stage": (t + 1) * alike,
                    "volume": unit.minimum + unit.step * stocks * 1.0,
                    "water_value": values,
                }
                blocks[i].append(
                    {"unit": i * alike, **block, "regime": regime * alike, **valuation.by_energy(i, values)}
                )
    flat = [block for of_unit in blocks.values() for block in of_unit]
    if not flat:
        return {name: [] for name in (model.labels.unit, "stage", "volume", "water_value")}
    columns = {name: np.concatenate([block[name] for block in flat]) for name in flat[0]}
    names, regimes = np.array([unit.name for unit in model.units], object)[columns.pop("unit")], columns.pop("regime")
    named = {"regime": tables.regime_names(model, regimes)} if model.outlook.regimes else {}
    return {model.labels.unit: names, **columns, **named, **tables.stage_dates(model, columns["stage"] - 1)}


def cut_table(model: Model, policy: Policy) -> Table:
    """A row for each cut and store. A stage's end is worth the least of `intercept + sum(slope * volume)`."""
    if not isinstance(policy, HoldsCuts):
        raise InputError("This policy has no cuts. Solve with solver=sddpc for them; its water values need none.")
    stores = [i for i in model.listing() if model.units[i].points > 1]
    minima, steps = np.array([(model.units[i].minimum, model.units[i].step) for i in stores], float).reshape(-1, 2).T
    names, blocks = np.array([model.units[i].name for i in stores], object), []
    for t, regime, (intercepts, slopes) in policy.cut_sets(model):
        slopes = slopes[:, stores] / steps
        cut, store = np.indices(slopes.shape).reshape(2, -1)
        stages = np.full(len(cut), t)
        block = {"stage": stages + 1, **tables.stage_dates(model, stages)}
        if model.outlook.regimes:
            block["regime"] = tables.regime_names(model, np.full(len(cut), regime))
        block |= {"cut": cut + 1, "intercept": (intercepts - slopes @ minima)[cut]}
        blocks.append(block | {model.labels.unit: names[store], "slope": slopes.ravel()})
    if not blocks:
        return {}
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
