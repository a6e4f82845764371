"""From what gauges read to local flows, without gaps."""

from collections.abc import Sequence

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.model import Note
from headrace_plugins.hydro.gauges.tree import Gauge, upstream_first

WARN_ABOVE = 0.05  # share of a gauge's water that was filled in or added


def without_gaps(recorded: Floats, gauges: Sequence[Gauge], notes: list[Note]) -> Floats:
    """A gap is as wet, against its dam's mean, as the other dams were. What no dam recorded is left out."""
    known, typical = np.isfinite(recorded), np.nanmean(recorded, axis=0)
    usual = (known * typical).sum(axis=2)
    wetness = np.divide(np.nansum(recorded, axis=2), usual, out=np.ones_like(usual), where=usual > 0)
    some = np.asarray(known.any(axis=2))
    filled = np.where(known | ~some[:, :, None], recorded, wetness[:, :, None] * typical)
    for i, gauge in enumerate(gauges):
        if (gaps := some & ~known[:, :, i]).any():
            volume = filled[gaps, i].sum()
            text = (
                f"{gauge.name}: {gaps.sum():,} of {some.sum():,} recorded stages are gaps. They were filled "
                f"in step with the other dams, with {volume:,.4g} hm3 in all; a backtest leaves their years out."
            )
            notes.append(Note(text, bool(volume > WARN_ABOVE * np.nansum(filled[:, :, i]))))
    inside = np.maximum.accumulate(some) & np.maximum.accumulate(some[::-1])[::-1]
    if (holes := inside & ~some).any():
        volume = (holes * typical.sum(axis=1)).sum()
        notes.append(Note(f"{holes.sum():,} stages that no dam recorded were left out (about {volume:,.4g} hm3)."))
    return filled


def as_local(volumes: Floats, gauges: Sequence[Gauge], cumulative: bool, notes: list[Note]) -> Floats:
    """Negative local flows become 0. In a cumulative record, the next gauge down takes that water back."""
    number = {gauge.name: i for i, gauge in enumerate(gauges)}
    local, above = np.empty_like(volumes), np.zeros_like(volumes)
    for i in upstream_first(gauges):
        gauge, increments = gauges[i], volumes[:, :, i] - above[:, :, i]
        local[:, :, i] = np.maximum(increments, 0.0)
        if cumulative and gauge.downstream is not None:
            above[:, :, number[gauge.downstream]] += above[:, :, i] + local[:, :, i]
        if (negative := increments < -1e-9).any() and np.nansum(np.abs(volumes[:, :, i])):
            added = -increments[negative].sum()
            text = f"{gauge.name}: {negative.sum():,} negative local flows were raised to 0 with {added:,.4g} hm3"
            taken_back = cumulative and gauge.downstream is not None
            serious = bool(added > WARN_ABOVE * np.nansum(np.abs(volumes[:, :, i])))
            advice = " Check `cumulative`, `missing` and the order of the dams." if serious else ""
            notes.append(
                Note(text + (", taken back from the dams below" if taken_back else "") + "." + advice, serious)
            )
    return local


def local_flows(
    flows: Floats, usual: Floats, gauges: Sequence[Gauge], cumulative: bool | None, as_recorded: bool, notes: list[Note]
) -> Floats:
    """Of a forecast, as (members, stages, dams); NaN for a dam that it leaves out. `usual` are the saved means."""
    given = np.isfinite(flows[0, 0])
    if cumulative is None and as_recorded:
        notes.append(
            Note("The forecast's flows count as cumulative, as the record's do. If not, give `cumulative: false`.")
        )
    cumulative = as_recorded if cumulative is None else cumulative
    local = as_local(np.nan_to_num(flows), gauges, cumulative, notes)
    number = {gauge.name: i for i, gauge in enumerate(gauges)}

    def gauge_of(i: int | None) -> int:
        """A cumulative gauge has counted the water of the dams above it that have none."""
        if i is None or not (given[i] or cumulative):
            return -1
        return i if given[i] else gauge_of(number.get(gauges[i].downstream or ""))

    counted_at = np.array([gauge_of(i) for i in range(len(gauges))])
    totals = usual @ (counted_at[:, None] == counted_at)
    shares = np.divide(usual, totals, out=np.broadcast_to(given, usual.shape) * 1.0, where=totals > 0)
    if shared := [
        gauge.name for i, gauge in enumerate(gauges) if not given[i] and counted_at[i] >= 0 and usual[:, i].any()
    ]:
        text = f"The forecast has no flow for {', '.join(shared)}. Each takes its usual share of the gauge below it."
        notes.append(Note(text, True))
    return np.where(counted_at >= 0, local[..., counted_at] * shares, np.nan)
