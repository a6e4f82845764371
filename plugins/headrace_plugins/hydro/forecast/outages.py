"""A list of outages, as the share of each part that is in service in each stage."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.model import Note
from headrace_plugins.hydro.files.limits import MAX_STAGES
from headrace_plugins.hydro.files.names import find_name
from headrace_plugins.hydro.files.schema import Problems, entry
from headrace_plugins.hydro.forecast.periods import Periods
from headrace_plugins.hydro.forecast.spec import OutageSpec
from headrace_plugins.hydro.records.choices import Option, choice
from headrace_plugins.hydro.records.dates import DAY, last_day, one_day, split_time


class Outages:
    """Time is in days from the start; or in stages, if the plan has no dates. Of two at once, the lower holds."""

    def __init__(self, document: Any, names: Sequence[str], periods: Periods, problems: Problems) -> None:
        self.periods, self._spans = periods, list[tuple[str, float, float, float]]()
        self.in_plan: dict[str, bool | None] = {}  # for each part that is out
        self.planned: dict[str, Floats] = {}  # by saved stage: the share of its best that the plan has, at no set time
        lengths = np.array(periods.seconds) / DAY if periods.starts else np.ones(len(periods.stages))
        self._edges, self._source = np.rint(np.cumsum([0.0, *lengths])), problems.source
        is_empty = entry(document, "outages") in (None, [])
        for position, raw in enumerate([] if is_empty else problems.listed(document, "", "outages", MAX_STAGES), 1):
            if (outage := problems.check(OutageSpec, raw, place := f"outage {position}")) is None:
                continue
            if (name := find_name(outage.name, names)) is None:
                fault = f"'{outage.name}' is nothing that can be out; {problems.suggest(outage.name, names)}"
                problems.add(raw, place, "name", fault)
            try:
                first = 0.0 if outage.first is None else self._moment(outage.first, 0)
                stop = np.inf if outage.to is None else self._moment(outage.to, max(0, int(first)), True)
                if stop <= first and outage.first:
                    raise ValueError(f"it ends on {outage.to}, before it starts on {outage.first}; swap them")
                self._spans.append((name or "", first, stop, outage.available))
                self.in_plan[name or ""] = self.in_plan.get(name or "") or outage.in_plan
            except ValueError as error:
                problems.add(raw, place, "", str(error))

    def _moment(self, word: str, since: int, is_end: bool = False) -> float:
        """An end without a time of day is that of its day, month or stage."""
        starts, stages = self.periods.starts, self.periods.stages
        if starts:
            text, seconds = split_time(word)
            if re.search(r"\d[:hT]\d", word) or seconds:
                return (one_day(text) - starts[0]).days + round(seconds / 60) * 60 / DAY
            return ((last_day(word) if is_end else one_day(word)) - starts[0]).days + is_end
        if not word.isdecimal() or not 1 <= int(word) <= max(stages) + 1:
            raise ValueError(f"the plan has no dates, so give stages of the saved plan, up to {max(stages) + 1}")
        t = int(word) - 1
        return (stages.index(t, since) if t in stages[since:] else t - stages[0]) + is_end

    @property
    def reach(self) -> int:
        """How many stages hold every outage that has an end."""
        ends = [stop for _, _, stop, _ in self._spans if stop < np.inf]
        return int(self._edges.searchsorted(min(max(ends, default=0), self._edges[-1])))

    def is_timed(self, name: str) -> bool:
        """Whether it starts or ends within a day."""
        return any(whose == name and (first % 1 > 0 or stop % 1 > 0) for whose, first, stop, _ in self._spans)

    def pieces(self, name: str, k: int, longest: float = np.inf) -> tuple[Floats, Floats]:
        """Of stage `k`: their lengths, and the share in service during each."""
        (start, end), spans = self._edges[k : k + 2], [span[1:] for span in self._spans if span[0] == name]
        steps = np.linspace(start, end, max(1, round((end - start) / longest)) + 1)
        edges = np.union1d(steps.round(9), np.clip([span[:2] for span in spans], start, end).round(9))
        middles, shares = (edges[:-1] + edges[1:]) / 2, np.ones(len(edges) - 1)
        for first, stop, available in spans:
            shares = np.where((first < middles) & (middles < stop), np.minimum(shares, available), shares)
        return np.diff(edges), shares

    def in_stage(self, name: str, k: int) -> tuple[float, float, float]:
        """As factors of the saved plan's: the share in service on average and at best, and the time with any."""
        if name not in self.in_plan:
            return 1.0, 1.0, 1.0
        lengths, shares = self.pieces(name, k)
        mean, running = (float(np.average(values, weights=lengths)) for values in (shares, shares > 0))
        if self.in_plan[name]:
            mean = min(1.0, mean / max(1e-12, self.planned[name][self.periods.stages[k]]))
        return mean, max(mean, shares.max()), running

    def warnings(self, count: int) -> list[Note]:
        notes = []
        for name in (name for name, is_in_plan in self.in_plan.items() if is_in_plan is None):
            planned = self.planned[name][self.periods.stages[:count]]
            if both := [k for k in range(count) if 0 < planned[k] < 1 and 0 < self.in_stage(name, k)[0] < 1]:
                evidence = f"the saved plan has {name} at {planned[both[0]]:.0%} in {self.periods.name(both[0])}"
                chosen = Option("the outage multiplies that", " in the outage", in_plan=False)
                notes.append(choice(self._source, evidence, chosen, Option("one that both have", in_plan=True)))
        for name, _, stop, _ in self._spans:
            if stop <= 0:
                notes.append(Note(f"The outage of {name} is stale: it ended before the near term starts.", True))
            elif stop > self._edges[count] and (stop == np.inf or count < self.reach):
                cure = "Give it a `to`." if stop == np.inf else f"Give `stages: {self.reach}`."
                text = f"The outage of {name} goes on beyond the near term, and counts only within it. {cure}"
                notes.append(Note(text, True))
        return notes
