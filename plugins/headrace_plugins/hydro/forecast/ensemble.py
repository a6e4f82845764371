"""An ensemble of inflows from a file, as each member's mean flow in each stage."""

from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError, suggest
from headrace.core.model import Note
from headrace_plugins.hydro.files.limits import MAX_MEMBERS
from headrace_plugins.hydro.files.names import find_name
from headrace_plugins.hydro.forecast.dated import Reach, over_stages, read_ahead
from headrace_plugins.hydro.forecast.ensemble_layout import find_traces
from headrace_plugins.hydro.forecast.spec import POWER, EnsembleSpec
from headrace_plugins.hydro.records.choices import Option, undecided
from headrace_plugins.hydro.records.columns import Column
from headrace_plugins.hydro.records.dates import DAY, as_day
from headrace_plugins.hydro.records.reader import Reader
from headrace_plugins.hydro.records.rows import kept_rows
from headrace_plugins.hydro.records.series import Series, periods
from headrace_plugins.hydro.records.series_units import flow_rates
from headrace_plugins.hydro.records.units import named

STALE_AFTER = 3 * DAY


class Ensemble(NamedTuple):
    flows: Floats  # (members, stages, sites), in m3/s or MW; NaN for a site that the file leaves out
    covers: Floats


def _aliases(spec: EnsembleSpec, sites: Sequence[str]) -> dict[str, str]:
    aliases = {site: site for site in sites}
    for word, alias in (spec.columns or {}).items():
        if (site := find_name(word, sites)) is None:
            raise InputError(f"inflows, columns: '{word}' is not a site of the plan; {suggest(word, sites)}")
        aliases = {name: whose for name, whose in aliases.items() if whose != site} | {alias: site}
    return aliases


def read_ensemble(reader: Reader, spec: EnsembleSpec, sites: list[str], usual: list[str], edges: Floats) -> Ensemble:
    record, found = reader.record(spec), dict[tuple[str, str], Reach]()
    kind = "demand" if spec.unit == POWER else "flow"
    path, rows = record.cells.path, kept_rows(record, spec)
    earliest = np.inf  # of the readings that end before the near term
    traces = find_traces(record, spec, rows, _aliases(spec, sites), usual)
    if (count := len({trace.member for trace in traces})) > MAX_MEMBERS:
        raise InputError(f"{path} has {count:,} members, past the limit of {MAX_MEMBERS:,}. Give fewer.")
    for site, member, number, own in traces:
        moments = np.sort(record.moments[own])
        if (site, member) in found or (not spec.repeats and (moments := moments[1:][np.diff(moments) == 0]).size):
            members, issues = Option("members", member_column="COLUMN"), Option("issues", filter={"COLUMN": "VALUE"})
            evidence = f"{_flow(site, member)} is given twice for {as_day(moments[0])}"
            raise undecided(str(path), evidence, members, issues)
        starts, ends, flows = read_ahead(Column(record, spec, site, kind, number, own, member), edges, periods)
        rates = flow_rates(named(spec.unit), starts, ends) if kind == "flow" else 1.0
        found[site, member] = over_stages(Series(starts, ends, rates * flows), edges, f"{path}: {_flow(site, member)}")
        earliest = min(earliest, starts[ends <= edges[0]].min(initial=np.inf))
    if earliest < edges[0] - STALE_AFTER:
        text = f"{path.name} may be stale: it starts on {as_day(earliest)}, and the near term on {as_day(edges[0])}."
        reader.notes.append(Note(f"{text} Its earlier rows were not used.", True))
    covers = max((reach.covers for reach in found.values()), key=np.sum)
    short = {key: reach.covers.sum() for key, reach in found.items() if reach.covers.sum() < covers.sum() - 1e-9}
    if 0 < 2 * len(gone := {member for _, member in short}) < count and len(traces[0].rows) == len(rows):
        titles = [record.name_of(trace.column) for trace in traces if trace.member in gone]
        chosen = Option("they were left out", ignore=spec.ignoring(*titles))
        rival = Option("every member", " at the top of the forecast", stages=max(1, int(min(short.values()) + 1e-9)))
        record.cells.choose(f"the members {', '.join(sorted(gone))} end sooner", chosen, rival)
        found = {key: reach for key, reach in found.items() if key[1] not in gone}
    flows = _stacked(found, covers, sites, edges, str(path))
    read = f"{len(flows)} member(s) at {len({site for site, _ in found})} site(s), for {len(covers)} stages"
    reader.sources.append(Note(f"The inflows are read from {path.name}: {read}."))
    return Ensemble(flows, covers)


def _stacked(found: dict[tuple[str, str], Reach], covers: Floats, sites: list[str], edges: Floats, path: str) -> Floats:
    """A site with one unnamed trace has it in every member."""
    members = list(dict.fromkeys(member for _, member in found if member)) or [""]
    flows = np.full((len(members), len(covers), len(sites)), np.nan)
    for (site, count), (k, member) in product(Counter(site for site, _ in found).items(), enumerate(members)):
        if (site, "") in found and count > 1:
            raise InputError(f"{path} has members for {site}, and a trace that is no member. Remove one or the other.")
        reach = found.get((site, member)) or found.get((site, "")) or Reach(np.zeros(0), np.zeros(0))
        if reach.covers.sum() < covers.sum() - 1e-9:
            since = as_day(edges[0] + reach.covers @ np.diff(edges)[: len(reach.covers)])
            raise InputError(f"{path}: {_flow(site, member)} has a gap from {since} on. Give all for the same dates.")
        flows[k, :, sites.index(site)] = reach.means
    return flows


def _flow(site: str, member: str) -> str:
    return f"the flow of {site} in member {member}" if member else f"the flow of {site}"
