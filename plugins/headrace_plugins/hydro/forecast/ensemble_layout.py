"""Whose flow each cell of a forecast is: its site and its member, from key columns and from headings."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from headrace.base.errors import InputError, suggest
from headrace_plugins.hydro.files.names import find_name, fold
from headrace_plugins.hydro.forecast.spec import EnsembleSpec
from headrace_plugins.hydro.records import columns, headings, units
from headrace_plugins.hydro.records.choices import Option, undecided
from headrace_plugins.hydro.records.layout import Record

_MEMBER = r"(ens(emble)?)?(members?|membre|miembro|trace|scenario|reali[sz]ation|run|ens|ensemble)(id|no|number)?"
_SITE = r"(site|dam|lake|reservoir|station|gauge|node|location|plant|name)(id|name)?"
_PERCENTILE = r"(p|q|pc|pct|percentile|quantile|exceed\D*)\d[\d ]*(exceed\D*)?|\d+(th|pct?|percent|exceed)\D*"
_ASIDE = r"std|sd|spread|(observed|normal|mean|climate)\d[\d ]*"  # never a forecast of the flow
_STATISTIC = rf"(ens(emble)?)?(mean|average|avg|median|min|max|minimum|maximum|{_ASIDE}|{_PERCENTILE})"
_PERCENT = re.compile(r"(\d[\d.]*) ?%")
_SHORT_MEMBER = re.compile(r"(?i)(?<![^\W_])m(\d+)(?=$|[ _](?!s\b|per\b))")
_LABEL = re.compile(rf"\D{{0,12}}(0 )?\d+|control|ctrl|cf|det(erministic)?|hres|{_STATISTIC}|")
Aliases = dict[str, str]  # each site, by its name in the file
Named = dict[int, tuple[str | None, str]]  # by column: its site, if it names one, and its member


class Trace(NamedTuple):
    """Where one member's flow at one site is."""

    site: str
    member: str
    column: int
    rows: list[int]


def _key_column(record: Record, word: str | None, key: str, pattern: str, sites: Aliases) -> int | None:
    if word:
        return columns.named_column(record, word, key)
    headed = (k for k in record.value_columns() if any(re.fullmatch(pattern, fold(title)) for title in record.names[k]))
    return next((k for k in headed if not any(t.isdecimal() or find_name(t, sites) for t in record.names[k])), None)


def _sites_and_members(record: Record, figures: list[int], aliases: Aliases) -> Named:
    """From headings such as `Upper`, `Upper_07`, `m07 Upper`, or `Upper` above `7`. A name is whole words."""
    by_subject = {headings.subject(alias) or fold(alias): alias for alias in aliases}
    whole, named = set(record.titles()), Named()
    for k in figures:
        titles = [title for title in record.names[k][::-1] if title]
        words = _words(titles)
        splits = list(_splits(words))
        if len(titles) > 1:  # an upper row may name a group, or be a title
            splits += _splits(_words(titles[-1:]))
        readings = [(find_name(one, aliases), [headings.subject(t) for t in titles if t != one]) for one in titles]
        readings += [(by_subject.get(_joined(name)), rest) for name, rest in splits if _LABEL.fullmatch(_joined(rest))]
        found = [(alias, _joined(rest)) for alias, rest in readings if alias]
        # Exactly first: beside "Lake 1_1", "Lake_1" is a member of Lake.
        exact = [pair for pair in found if pair[0] in titles or (pair[0] in " ".join(titles) and pair[0] not in whole)]
        alias, label = max(exact or found, key=lambda pair: len(pair[0]), default=("", _joined(words)))
        named[k] = aliases.get(alias), label
    repeats, seen = Counter(named.values()), Counter[tuple[str | None, str]]()
    for k, pair in named.items():
        if repeats[pair] > 2:  # the site's code over each member
            seen[pair] += 1
            named[k] = pair[0], str(seen[pair])
    return named


def _words(titles: list[str]) -> list[str]:
    return re.findall(r"\d+|[^\d ]+", " ".join(word for title in titles for word in headings.subject_words(title)))


def _splits(words: list[str]) -> Iterator[tuple[list[str], list[str]]]:
    """Into a name and a member, in either order."""
    yield from ((words[:cut], words[cut:]) for cut in range(len(words), 0, -1))
    yield from ((words[cut:], words[:cut]) for cut in range(1, len(words)))


def _joined(words: Sequence[str]) -> str:
    return fold(" ".join(words))


def _spell_out_members(record: Record) -> None:
    """Beside `m1`, `m3` is a member and no unit. The 10 of `ensemble_10_m3/s` is no multiplier, nor is 95% a unit."""
    are_short = {found for title in record.titles() for found in _SHORT_MEMBER.findall(title)} - {"2", "3"}
    joined = [found for title in record.titles() if (found := re.fullmatch(r"(.*?\d)[ _]([^\d_ ].*)", title))]
    spelled = {found[0]: f"{found[1]} ({found[2]})" for found in joined if units.parse(found[2])}
    if len({re.findall(r"\d+", title.partition("(")[0])[-1] for title in spelled.values()}) < 2:
        spelled = {}
    for titles in record.names:
        titles[:] = (_PERCENT.sub(r"p\1", spelled.get(title, title)) for title in titles)
        titles[:] = (_SHORT_MEMBER.sub(r"member \1", title) if are_short else title for title in titles)


def _grouped(record: Record, rows: list[int], keys: Sequence[int | None]) -> dict[tuple[str, ...], list[int]]:
    groups: dict[tuple[str, ...], list[int]] = {}
    for row in rows:
        cells = record.cells.rows[row]
        if blank := [k for k in keys if k is not None and not cells[k]]:
            raise InputError(f"{record.place(row)}: column {record.heading(blank[0])} is empty. Fill it in every row.")
        groups.setdefault(tuple("" if k is None else cells[k] for k in keys), []).append(row)
    return groups


def find_traces(record: Record, spec: EnsembleSpec, rows: list[int], aliases: Aliases, usual: list[str]) -> list[Trace]:
    """The `usual` sites are those that the saved plan draws."""
    _spell_out_members(record)
    by_member = _key_column(record, spec.member_column, "member_column", _MEMBER, aliases)
    by_site = _key_column(record, spec.site_column, "site_column", _SITE, aliases)
    filtered = [columns.named_column(record, word, "filter") for word in spec.filter or ()]
    by_site = None if by_site in filtered and len(usual) == 1 else by_site
    figures = [columns.named_column(record, spec.column, "column")] if spec.column else columns.numeric_columns(record)
    named = _sites_and_members(record, [k for k in figures if k not in (by_member, by_site, *filtered)], aliases)
    for k, (site, _) in named.items():
        if site and columns.holds(record, k, "flow", site) is False and spec.unit != "MW" and not spec.column:
            named[k] = None, ""
    if not any(site for site, _ in named.values()) and (by_site is not None or len(usual) == 1):
        named |= _without_sites(record, named, "" if by_site is not None else usual[0], by_member is not None)
    unread = [next(filter(None, record.names[k][::-1]), record.cells.label(k)) for k in named if named[k][0] is None]
    traces, read = [], {k: (site, label) for k, (site, label) in named.items() if site is not None}
    for (word, member), group in _grouped(record, rows, (by_site, by_member)).items():
        if (alias := find_name(word, aliases)) or not word:
            of_rows, member = aliases.get(alias or "", ""), fold(_PERCENT.sub(r"p\1", member))
            traces += [Trace(site or of_rows, member + label, k, group) for k, (site, label) in read.items()]
        elif not spec.ignores(word):
            unread.append(word)
    _tell_of_unread(record, spec, list(dict.fromkeys(unread)), {trace.site for trace in traces}, usual)
    return _without_summaries(record, spec, traces)


def _without_sites(record: Record, named: Named, site: str, has_members: bool) -> Named:
    """The columns are members, or one of them is the flow. A heading that is neither may name an unknown site."""
    members = {k: label for k, (_, label) in named.items() if label and _LABEL.fullmatch(label.split()[0])}
    if len(members) > 1 and not has_members:  # a member that comes twice is of several unknown sites
        return {k: (site, label) for k, label in members.items() if len(set(members.values())) == len(members)}
    possible = [k for k in named if columns.holds(record, k, "flow") is not False]
    flows = [k for k in possible if not named[k][1] or headings.mentions(" ".join(record.names[k]), "value")]
    unnamed = re.compile(rf"forecast|{_STATISTIC}|{_MEMBER}\d*")
    flows = flows or [k for k in possible if not site or unnamed.fullmatch(named[k][1])]
    return {flows[0]: (site, "")} if len(flows) == 1 else {}


def _without_summaries(record: Record, spec: EnsembleSpec, traces: list[Trace]) -> list[Trace]:
    """Percentiles are known by their names, or as fractions or multiples of five."""
    labels = {trace.member for trace in traces} - {""}
    numbers = [float(found[0].replace(" ", ".")) for label in labels if (found := re.search(r"0 \d+|\d+", label))]
    are_round = len(numbers) > 1 and all(0 < number < 1 or (0 < number < 100 and not number % 5) for number in numbers)
    summaries = {label for label in labels if are_round or re.fullmatch(_STATISTIC, label)}
    if summaries == labels and (asides := set(filter(re.compile(_ASIDE).fullmatch, labels))):
        summaries = asides
    members, listed = [trace for trace in traces if trace.member not in summaries], ", ".join(sorted(summaries))
    if summaries and {trace.site for trace in members} == {trace.site for trace in traces}:
        record.cells.choose(f"{listed} sum up the members", Option("they were left out"))
        return _without_summaries(record, spec, members)
    if len(summaries) > 1 and not spec.equal_chances:
        chosen = Option("they count as members of equal chance, which distorts the spread", equal_chances=True)
        rival = Option("the true chances", "give the members, or percentiles at even steps, as from 10 to 90 by 20")
        record.cells.choose(f"{listed} look like percentiles", chosen, rival)
    return traces


def _tell_of_unread(record: Record, spec: EnsembleSpec, unread: list[str], read: set[str], usual: list[str]) -> None:
    """An unknown name beside a site that is left out is likely that site's, misspelt."""
    lacking = [site for site in usual if site not in read]
    if read and (not unread or (not lacking and set(usual) <= set(spec.columns or ()))):
        return
    listed = ", ".join(f"'{name}'" for name in unread[:8]) + (f" and {len(unread) - 8} more" if unread[8:] else "")
    evidence, ignored = f"{listed or 'it'} names no site of the plan", spec.ignoring(*unread)
    near = suggest("".join(unread[:1]), lacking or usual)
    rival = Option("a site's flows", f", or rename it; {near}", columns={(lacking or usual)[0]: "NAME"})
    if lacking or not read:
        others = [Option("other sites", ignore=ignored)] if read else []
        raise undecided(record.cells.place(), evidence, rival, *others)
    record.cells.choose(evidence, Option("it was not read", ignore=ignored), rival)
