"""Whose flow each cell of a forecast is: its site and its member, from key columns and from headings."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from headrace.base.errors import InputError, suggest
from headrace.core.model import Note
from headrace_plugins.models.files.names import find_name, fold
from headrace_plugins.models.forecast.spec import EnsembleSpec
from headrace_plugins.models.records import columns, headings
from headrace_plugins.models.records.figures import looks_numeric
from headrace_plugins.models.records.layout import Record

_MEMBER = r"(ens(emble)?)?(members?|membre|miembro|trace|scenario|reali[sz]ation|run|ens|ensemble)(id|no|number)?"
_SITE = r"(site|dam|lake|reservoir|station|gauge|node|location|plant|name)(id|name)?"
_PERCENTILE = r"(p|q|pc|pct|percentile|quantile)\d+|\d+th"
_STATISTIC = rf"(ens(emble)?)?(mean|average|avg|median|min|max|minimum|maximum|std|sd|spread|{_PERCENTILE})"
_SHORT_MEMBER = re.compile(r"(?i)(?<![^\W_])m(\d+)(?=$|[ _](?!s\b|per\b))")
_NUMBERED = r"\D{0,12}\d+|control|ctrl|cf|det(erministic)?|hres"


class Trace(NamedTuple):
    """Where one member's flow at one site is."""

    site: str
    member: str
    column: int
    rows: list[int]


def _key_column(record: Record, word: str | None, setting: str, pattern: str) -> int | None:
    if word:
        return columns.named_column(record, word, setting)
    headed = (k for k in record.value_columns() if any(re.fullmatch(pattern, fold(title)) for title in record.names[k]))
    return next((k for k in headed if not any(title.isdecimal() for title in record.names[k])), None)


def _site_and_member(titles: Sequence[str], aliases: Mapping[str, str]) -> tuple[str | None, str]:
    """From a heading such as `Upper`, `Upper_07`, `m07 Upper`, or `Upper` above `7`."""
    if alias := next(filter(None, (find_name(title, aliases) for title in titles)), None):
        return aliases[alias], "".join(headings.subject(title) for title in titles if not find_name(title, aliases))
    heading = "".join(map(headings.subject, titles[::-1]))
    for alias in sorted(aliases, key=len, reverse=True):
        bare = headings.subject(alias) or fold(alias)
        rest = heading.removeprefix(bare) if heading.startswith(bare) else heading.removesuffix(bare)
        if rest != heading and (not rest or re.fullmatch(f"{_NUMBERED}|{_STATISTIC}", rest)):
            return aliases[alias], rest
    return None, heading


def _spell_out_members(record: Record) -> None:
    """Beside `m1` or `m4`, the headings `m2` and `m3` are members and no units."""
    numbers = {found for titles in record.names for title in titles for found in _SHORT_MEMBER.findall(title)}
    if numbers - {"2", "3"}:
        record.names = [[_SHORT_MEMBER.sub(r"member \1", title) for title in titles] for titles in record.names]


def _grouped(record: Record, rows: list[int], keys: Sequence[int | None]) -> dict[tuple[str, ...], list[int]]:
    groups: dict[tuple[str, ...], list[int]] = {}
    for row in rows:
        cells = record.cells.rows[row]
        if blank := [k for k in keys if k is not None and not cells[k]]:
            raise InputError(f"{record.place(row)}: column {record.heading(blank[0])} is empty. Fill it in every row.")
        groups.setdefault(tuple("" if k is None else cells[k] for k in keys), []).append(row)
    return groups


def find_traces(
    record: Record, spec: EnsembleSpec, rows: list[int], aliases: Mapping[str, str], usual: Sequence[str]
) -> tuple[list[Trace], list[Note]]:
    """`aliases` has each site by its name in the file. The `usual` sites are those that the saved plan draws."""
    _spell_out_members(record)
    by_member = _key_column(record, spec.member_column, "member_column", _MEMBER)
    by_site = _key_column(record, spec.site_column, "site_column", _SITE)
    filtered = [columns.named_column(record, word, "filter") for word in spec.filter or ()]
    by_site = None if by_site in filtered and len(usual) == 1 else by_site
    sample = [record.cells.rows[row] for row in rows[:: 1 + len(rows) // columns.SAMPLE_ROWS]]
    numeric = [
        k
        for k in ([columns.named_column(record, spec.column, "column")] if spec.column else record.value_columns())
        if k not in (by_member, by_site, *filtered) and any(looks_numeric(cells[k]) for cells in sample)
    ]
    named = {k: _site_and_member(list(filter(None, record.names[k])), aliases) for k in numeric}
    for k, (site, _) in named.items():
        if site and columns.holds(record, k, "flow", site) is False and spec.unit != "MW" and not spec.column:
            named[k] = None, ""
    if not any(site for site, _ in named.values()) and (by_site is not None or len(usual) == 1):
        named = _without_sites(record, named, "" if by_site is not None else usual[0], by_member is not None)
    unread = [record.heading(k) for k in numeric if named.get(k, (None,))[0] is None]
    traces = []
    for (word, member), group in _grouped(record, rows, (by_site, by_member)).items():
        if word and not find_name(word, aliases):
            unread.append(f"'{word}'")
            continue
        of_rows = aliases.get(find_name(word, aliases) or "", "")
        traces += [
            Trace(site or of_rows, fold(member) + label, k, group)
            for k, (site, label) in named.items()
            if site is not None
        ]
    if summaries := {trace.member for trace in traces if re.fullmatch(_STATISTIC, trace.member)}:
        traces, said = _without_summaries(traces, summaries, record)
        return traces, [*said, *_unread(record, unread, traces, usual)]
    return traces, _unread(record, unread, traces, usual)


def _without_sites(
    record: Record, named: dict[int, tuple[str | None, str]], site: str, has_members: bool
) -> dict[int, tuple[str | None, str]]:
    """The columns are members, or one of them is the flow. A heading that is neither may name an unknown site."""
    members = {k: label for k, (_, label) in named.items() if re.fullmatch(f"{_NUMBERED}|{_STATISTIC}", label)}
    if len(members) > 1 and not has_members:
        return {k: (site, label) for k, label in members.items()}
    possible = [k for k in named if columns.holds(record, k, "flow") is not False]
    flows = [k for k in possible if not named[k][1] or headings.mentions(" ".join(record.names[k]), "value")]
    flows = flows or [
        k for k in possible if not site or re.fullmatch(rf"forecast|{_STATISTIC}|{_MEMBER}\d*", named[k][1])
    ]
    return {flows[0]: (site, "")} if len(flows) == 1 else {}


def _without_summaries(traces: list[Trace], summaries: set[str], record: Record) -> tuple[list[Trace], list[Note]]:
    whole = {trace.site for trace in traces if trace.member not in summaries}
    listed = ", ".join(sorted(summaries))
    if whole >= {trace.site for trace in traces}:
        members = [trace for trace in traces if trace.member not in summaries]
        return members, [Note(f"{record.cells.path.name}: {listed} sum up the members, and were left out.")]
    text = (
        f"{record.cells.path.name} gives {listed}, which count as members of equal chance. Give the members if you can."
    )
    return traces, [Note(text, True)] * (len(summaries) > 1)


def _unread(record: Record, unread: list[str], traces: list[Trace], usual: Sequence[str]) -> list[Note]:
    """An unknown name beside a site that is left out is likely that site's, misspelt."""
    lacking, unread = (
        [site for site in usual if all(trace.site != site for trace in traces)],
        list(dict.fromkeys(unread)),
    )
    listed = ", ".join(unread[:8]) + f" and {len(unread) - 8} more" * (len(unread) > 8)
    if not traces or (unread and lacking):
        fault = f"{listed} names no site" if unread else "no column names a site"
        cure = f"Rename it, or say whose it is, as in `columns: {{{(lacking or usual)[0]}: NAME}}`"
        near = suggest("".join(unread[:1]).strip("'"), lacking or usual)
        raise InputError(f"{record.cells.place()}: {fault} of the plan. {cure}; {near}")
    return [Note(f"{record.cells.path.name}: {listed} names no site of the plan, and was not read.", True)] * bool(
        unread
    )
