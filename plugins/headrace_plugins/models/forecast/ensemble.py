"""An ensemble of inflows from a file, as each member's mean flow in each stage."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError, suggest
from headrace.core.model import Note
from headrace_plugins.models.files.limits import MAX_MEMBERS
from headrace_plugins.models.files.names import find_name
from headrace_plugins.models.forecast.dated import Reach, lone_ends, over_stages
from headrace_plugins.models.forecast.ensemble_layout import find_traces
from headrace_plugins.models.forecast.spec import POWER, EnsembleSpec
from headrace_plugins.models.records.choices import Choice, Option, setting
from headrace_plugins.models.records.columns import Column
from headrace_plugins.models.records.dates import DAY, as_day
from headrace_plugins.models.records.reader import Reader
from headrace_plugins.models.records.rows import kept_rows
from headrace_plugins.models.records.series import periods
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
    def periods_of(moments: Floats) -> tuple[Floats, Floats]:
        return periods(moments) if np.ptp(moments) else (moments, lone_ends(moments, edges))

    record, found = reader.record(spec), dict[tuple[str, str], Reach]()
    path, rows = record.cells.path, kept_rows(record, spec)
    traces = find_traces(record, spec, rows, _aliases(spec, sites, "inflows"), usual, notes)
    if (count := len({trace.member for trace in traces})) > MAX_MEMBERS:
        raise InputError(f"{path} has {count:,} members, past the limit of {MAX_MEMBERS:,}. Give fewer.")
    for site, member, number, own in traces:
        what, moments = f"{path}: the flow of {site}{member and f' in member {member}'}", np.sort(record.moments[own])
        if ((twice := np.diff(moments) == 0).any() and not spec.repeats) or (site, member) in found:
            raise InputError(
                f"{what} is given twice for {as_day(moments[twice.argmax() if twice.any() else 0])}. If those are "
                "members, name their column with `member_column`; if they are issues of the forecast, keep one with "
                "`filter`."
            )
        kind = "demand" if spec.unit == POWER else "flow"
        starts, ends, flows = series = reader.series_in(
            Column(record, spec, site, kind, number, own, member), periods_of
        )
        if kind == "flow":
            series = series._replace(values=flows * flow_rates(named(spec.unit), starts, ends))
        found[site, member] = over_stages(series, edges, what)
    if starts[0] < edges[0] - STALE_AFTER and ends[0] <= edges[0]:
        text = f"{path.name} may be stale: it starts on {as_day(starts[0])}, and the near term on {as_day(edges[0])}."
        notes.append(Note(f"{text} Its earlier rows were not used.", True))
    longest = max((reach.covers for reach in found.values()), key=np.sum)
    short = [trace for trace in traces if found[trace[:2]].covers.sum() < longest.sum() - 1e-9]
    if 0 < 2 * len(gone := {trace.member for trace in short}) < count and len(short[0].rows) == len(rows):
        ignored = [*(spec.ignore or ()), *(record.name_of(trace.column) for trace in traces if trace.member in gone)]
        whole = min(int(found[trace[:2]].covers.sum() + 1e-9) for trace in short)
        chosen = Option("they were left out", setting(ignore=ignored))
        rival = Option("every member", f"give `stages: {max(1, whole)}` at the top of the forecast")
        notes.append(Choice(str(path), f"the members {', '.join(sorted(gone))} end sooner", chosen, [rival]).note())
        found = {key: reach for key, reach in found.items() if key[1] not in gone}
    flows = _stacked(found, longest, sites, edges, str(path))
    read = f"{len(flows)} member(s) at {len({site for site, _ in found})} site(s), for {len(longest)} stages"
    notes.append(Note(f"The inflows are read from {path.name}: {read}."))
    return Ensemble(flows, longest)


def _stacked(
    found: dict[tuple[str, str], Reach], covers: Floats, sites: Sequence[str], edges: Floats, path: str
) -> Floats:
    """A site with one unnamed trace has it in every member."""
    members = list(dict.fromkeys(member for _, member in found if member)) or [""]
    flows = np.full((len(members), len(covers), len(sites)), np.nan)
    for site, count in Counter(site for site, _ in found).items():
        if (is_alone := (site, "") in found) and count > 1:
            raise InputError(f"{path} has members for {site}, and a trace that is no member. Remove one or the other.")
        for k, member in enumerate(members):
            reach = found.get((site, "" if is_alone else member))
            if reach is None or reach.covers.sum() < covers.sum() - 1e-9:
                since = edges[0] if reach is None else edges[0] + reach.covers @ np.diff(edges)[: len(reach.covers)]
                raise InputError(
                    f"{path}: the flow of {site}{member and f' in member {member}'} has a gap from {as_day(since)} "
                    "on. Give every member at every site, for the same dates."
                )
            flows[k, :, sites.index(site)] = reach.means
    return flows
