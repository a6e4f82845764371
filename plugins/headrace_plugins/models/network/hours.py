"""Time within a stage: what is left of a dated figure after a replan's first day, and during its outages.

A plan keeps the hours of each dated figure, for the stages whose own dates its file had.
"""

from itertools import groupby
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace_plugins.hydro.forecast.outages import Outages
from headrace_plugins.hydro.records.dates import DAY, HOUR
from headrace_plugins.models.network.blocks import class_means
from headrace_plugins.models.network.figures import figure_at, scaled
from headrace_plugins.models.network.spec import NetworkSpec

FEW_LEVELS = 10  # of an availability that tells of outages; one that follows the weather has more


def packed(hours: Floats) -> list[list[float]]:
    """As runs of [hours, figure]. A gap takes the mean of the rest."""
    known = np.isfinite(hours)
    filled = np.where(known, hours, hours[known].mean() if known.any() else 0.0).round(6)
    return [[len(list(run)), figure] for figure, run in groupby(filled.tolist())]


def _unpacked(runs: list[list[float]]) -> Floats:
    counts, figures = np.transpose(runs)
    return figures.repeat(counts.astype(np.int64))


class RecordedHours:
    def __init__(self, spec: NetworkSpec, kept: dict[str, Any]) -> None:
        self._spec, self._order, self._keys = spec, kept.get("order", list(spec.shares)), kept.get("keys")
        self._records: dict[tuple[str, str], list[dict[str, Any]]] = {}
        for record in kept.get("records", ()):
            self._records.setdefault((record["part"], record["field"]), []).append(record)

    def has_service(self, name: str, t: int) -> bool:
        return any(str(t) in record["stages"] for record in self._records.get((name, "available"), ()))

    def _means(self, t: int, values: Floats, lengths: Floats, is_ranked: bool) -> Floats:
        """By block, from the last pieces of a stage, whose lengths are in hours and lie within an hour each."""
        if not (is_ranked and self._keys):
            return np.full(len(self._order), np.average(values, weights=lengths))
        shares = np.array([figure_at(self._spec.shares[block], t) for block in self._order])
        return class_means(values, _at(_unpacked(self._keys[t]), lengths), shares, lengths)

    def take_the_rest(self, part: Any, t: int, seconds: float) -> None:
        """A near term starts with the last seconds of stage `t`. Give its part the demand or price of those."""
        lengths = np.ones(round(seconds / HOUR))
        for field in ("demand", "price"):
            for record in self._records.get((part.name, field), ()):
                if runs := record["stages"].get(str(t)):
                    means = self._means(t, _at(_unpacked(runs), lengths), lengths, record["is_ranked"])
                    figure = getattr(part, field)
                    for block, mean in zip(self._order, means.tolist()):
                        if record["block"] in (None, block):
                            (figure[block] if isinstance(figure, dict) else figure)[0] = mean

    def take_service(self, part: Any, outages: Outages, count: int) -> None:
        """Cut a near term's part to what is in service, and its `min_output` to the time in which it runs at all."""
        shares, running = np.ones((2, count, len(self._order)))
        records = self._records.get((part.name, "available"), ())
        for k, t in enumerate(outages.periods.stages[:count]):
            hours = [record for record in records if str(t) in record["stages"]]
            if not (hours or outages.is_timed(part.name)):
                shares[k], _, running[k] = outages.in_stage(part.name, k)
            elif outages.periods.shares[k] < 1 or outages.in_stage(part.name, k)[0] < 1:
                for record in hours or [{"block": None, "is_ranked": False, "stages": {str(t): [[1, 1.0]]}}]:
                    blocks = [record["block"] in (None, block) for block in self._order]
                    shares[k, blocks], running[k, blocks] = self._changes(part.name, record, outages, k)[:, blocks]
        for field, factors in (("available", shares), ("min_output", running)):
            if hasattr(part, field) and (factors != 1).any():
                by_block = dict(zip(self._order if np.ptp(factors, axis=1).any() else [None], factors.T))
                setattr(part, field, scaled(getattr(part, field), by_block, self._order))

    def _changes(self, name: str, record: dict[str, Any], outages: Outages, k: int) -> Floats:
        """By block, over the saved stage's: the mean share in service, and the time with any."""
        t = outages.periods.stages[k]
        whole, (days, left) = _unpacked(record["stages"][str(t)]), outages.pieces(name, k, HOUR / DAY)
        planned = _at(whole, lengths := days * DAY / HOUR)
        levels = {level for runs in record["stages"].values() for _, level in runs}
        is_in_plan = outages.in_plan.get(name)
        if is_in_plan or (is_in_plan is None and len(levels) <= FEW_LEVELS):  # of two outages at once, the lower holds
            left = np.minimum(planned, max(levels) * left)
        else:
            left = planned * left
        is_ranked = record["is_ranked"] or outages.is_timed(name)
        new = np.array([self._means(t, values, lengths, is_ranked) for values in (left, np.sign(left))])
        old = np.array([self._means(t, v, np.ones(len(whole)), record["is_ranked"]) for v in (whole, np.sign(whole))])
        return np.divide(new, old, out=np.ones_like(new), where=old > 0)


def _at(hours: Floats, lengths: Floats) -> Floats:
    """A stage's hourly figures, in pieces of these lengths that end with it."""
    before_the_end = lengths[::-1].cumsum()[::-1] - lengths / 2
    return np.asarray(hours[(len(hours) - before_the_end).clip(0).astype(np.int64)])
