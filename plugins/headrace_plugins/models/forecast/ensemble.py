"""An ensemble of inflows from a file, as each member's mean flow in each stage."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError, suggest
from headrace.core.model import Note
from headrace_plugins.models.files.limits import MAX_MEMBERS
from headrace_plugins.models.files.names import find_name
from headrace_plugins.models.forecast.dated import Reach, lone_ends, over_stages
from headrace_plugins.models.forecast.ensemble_layout import Trace, find_traces
from headrace_plugins.models.forecast.spec import POWER, EnsembleSpec
from headrace_plugins.models.records.columns import Column
from headrace_plugins.models.records.dates import DAY, as_day
from headrace_plugins.models.records.reader import Reader
from headrace_plugins.models.records.rows import kept_rows
from headrace_plugins.models.records.series import Series, periods
from headrace_plugins.models.records.series_units import flow_rates
from headrace_plugins.models.records.units import named

STALE_AFTER = 3 * DAY


class Ensemble(NamedTuple):
    flows: Floats  # (members, stages, sites), in m3/s or MW; NaN for a site that the file leaves out
    covers: Floats


def _aliases(spec: EnsembleSpec, sites: Sequence[str], place: str) -> dict[str, str]:
    aliases = {site: site for site in sites}
    for word, alias in (spec.columns or {}).items():
        if (site := find_name(word, sites)) is None:
            raise InputError(f"{place}, columns: '{word}' is not a site of the plan; {suggest(word, sites)}")
        aliases = {name: whose for name, whose in aliases.items() if whose != site} | {alias: site}
    return aliases


def read_ensemble(
    reader: Reader, spec: EnsembleSpec, sites: Sequence[str], usual: Sequence[str], edges: Floats, notes: list[Note]
) -> Ensemble:
    record, path = reader.record(spec), reader.folder / str(spec.file)
    rows = kept_rows(record, spec)
    traces, said = find_traces(record, spec, rows, _aliases(spec, sites, "inflows"), usual)
    notes += said
    members, moments = list(dict.fromkeys(trace.member for trace in traces)), record.moments[rows]
    if len(members) > MAX_MEMBERS:
        raise InputError(f"{path} has {len(members):,} members, past the limit of {MAX_MEMBERS:,}. Give fewer.")
    starts, ends = periods(moments) if np.ptp(moments) else (moments, lone_ends(moments, edges))
    if starts.min() < edges[0] - STALE_AFTER and ends.min() <= edges[0] < ends.max():
        text = (
            f"{path.name} may be stale: it starts on {as_day(starts.min())}, and the near term on {as_day(edges[0])}."
        )
        notes.append(Note(f"{text} Its earlier rows were not used.", True))
    unit = None if spec.unit == POWER else spec.unit
    rates, place = flow_rates(named(unit), starts, ends) if unit else 1.0, {row: k for k, row in enumerate(rows)}
    by_column, found, of_flows = (
        dict[int, Floats](),
        dict[tuple[str, str], Reach](),
        spec,
    )
    for trace in traces:
        if trace.column not in by_column:
            column = Column(record, of_flows, trace.site, "flow" if unit else "demand", trace.column, rows)
            by_column[trace.column] = rates * reader.readings(column, starts, ends)
        order = np.array([place[row] for row in trace.rows])
        order = order[np.argsort(starts[order], kind="stable")]
        what = f"{path}: the flow of {trace.site}" + f" in member {trace.member}" * bool(trace.member)
        series = Series(starts[order], ends[order], by_column[trace.column][order])
        if (twice := np.diff(series.starts) == 0).any() or (trace.site, trace.member) in found:
            day = as_day(series.starts[twice.argmax()] if twice.any() else starts.min())
            raise InputError(
                f"{what} is given twice for {day}. If those are members, name their column with `member_column`; if "
                "they are issues of the forecast, keep one with `filter`."
            )
        found[trace.site, trace.member] = over_stages(series, edges, what)
    ensemble = _stacked(found, traces, sites, edges, str(path))
    count, given = len(ensemble.flows), len({trace.site for trace in traces})
    notes.append(
        Note(
            f"The inflows are read from {path.name}: {count} member{'s' * (count > 1)} at {given} "
            f"site{'s' * (given > 1)}, for {len(ensemble.covers)} stages."
        )
    )
    return ensemble


def _stacked(
    found: dict[tuple[str, str], Reach], traces: list[Trace], sites: Sequence[str], edges: Floats, path: str
) -> Ensemble:
    """A site with one unnamed trace has it in every member."""
    members = list(dict.fromkeys(trace.member for trace in traces if trace.member)) or [""]
    longest = max((reach.covers for reach in found.values()), key=np.sum)
    flows = np.full((len(members), len(longest), len(sites)), np.nan)
    for site in dict.fromkeys(trace.site for trace in traces):
        is_alone = [trace.member for trace in traces if trace.site == site] == [""]
        if not is_alone and (site, "") in found:
            raise InputError(f"{path} has members for {site}, and a trace that is no member. Remove one or the other.")
        for k, member in enumerate(members):
            reach = found.get((site, "" if is_alone else member))
            if reach is None or reach.covers.sum() < longest.sum() - 1e-9:
                since = edges[0] if reach is None else edges[0] + reach.covers @ np.diff(edges)[: len(reach.covers)]
                raise InputError(
                    f"{path}: the flow of {site}{f' in member {member}' * bool(member)} has a gap from {as_day(since)} "
                    "on. Give every member at every site, for the same dates."
                )
            flows[k, :, sites.index(site)] = reach.means
    return Ensemble(flows, longest)
