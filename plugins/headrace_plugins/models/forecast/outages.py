"""A list of outages, as the share of each part that is in service in each stage."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.model import Note
from headrace_plugins.models.files.limits import MAX_STAGES
from headrace_plugins.models.files.names import find_name
from headrace_plugins.models.files.schema import Problems, entry
from headrace_plugins.models.forecast.periods import Periods
from headrace_plugins.models.forecast.spec import OutageSpec
from headrace_plugins.models.records.dates import DAY, last_day, one_day


class Outages:
    """Time is in days from the start; or in stages, if the plan has no dates. Of two at once, the lower holds."""

    def __init__(self, document: Any, names: Sequence[str], periods: Periods, problems: Problems) -> None:
        self.periods, self._spans = periods, list[tuple[str, float, float, float]]()
        lengths = np.array(periods.seconds) / DAY if periods.starts else np.ones(len(periods.stages))
        self._edges = np.rint(np.cumsum([0.0, *lengths])).astype(np.int64)
        is_empty = entry(document, "outages") in (None, [])
        for position, raw in enumerate([] if is_empty else problems.listed(document, "", "outages", MAX_STAGES), 1):
            if (outage := problems.check(OutageSpec, raw, place := f"outage {position}")) is None:
                continue
            if (name := find_name(outage.name, names)) is None:
                problems.add(
                    raw,
                    place,
                    "name",
                    f"'{outage.name}' is nothing that can be out; {problems.suggest(outage.name, names)}",
                )
            try:
                first = 0.0 if outage.first is None else self._moment(outage.first, 0)
                last = np.inf if outage.to is None else self._moment(outage.to, max(0, int(first)), True)
                if last < first and outage.first:
                    raise ValueError(f"it ends on {outage.to}, before it starts on {outage.first}; swap them")
                self._spans.append((name or "", first, last + 1, outage.available))
            except ValueError as error:
                problems.add(raw, place, "", str(error))

    def _moment(self, word: str, since: int, is_last: bool = False) -> float:
        starts, stages = self.periods.starts, self.periods.stages
        if starts:
            day: date = last_day(word) if is_last else one_day(word)
            return (day - starts[0]).days
        if not word.isdecimal() or not 1 <= int(word) <= max(stages) + 1:
            raise ValueError(f"the plan has no dates, so give stages of the saved plan, up to {max(stages) + 1}")
        return stages.index(int(word) - 1, since) if int(word) - 1 in stages[since:] else int(word) - 1 - stages[0]

    @property
    def reach(self) -> int:
        """How many stages hold every outage that has an end."""
        ends = [stop for _, _, stop, _ in self._spans if stop < np.inf]
        return int(self._edges.searchsorted(min(max(ends, default=0), self._edges[-1])))

    def shares(self, count: int) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """In each stage: on average, and on its best day."""
        found: dict[str, Floats] = {}
        for name, first, stop, available in self._spans:
            moments = np.arange(self._edges[count])
            during = np.where((moments >= first) & (moments < stop), available, 1.0)
            found[name] = np.minimum(found.get(name, 1.0), during)
        edges = self._edges[: count + 1]
        means = {name: np.add.reduceat(shares, edges[:-1]) / np.diff(edges) for name, shares in found.items()}
        return means, {name: np.maximum.reduceat(shares, edges[:-1]) for name, shares in found.items()}

    def warnings(self, count: int) -> list[Note]:
        notes = []
        for name, _, stop, _ in self._spans:
            if stop <= 0:
                notes.append(Note(f"The outage of {name} is stale: it ended before the near term starts.", True))
            elif stop > self._edges[count] and (stop == np.inf or count < self.reach):
                cure = "Give it a `to`." if stop == np.inf else f"Give `stages: {self.reach}`."
                text = f"The outage of {name} goes on beyond the near term, and counts only within it. {cure}"
                notes.append(Note(text, True))
        return notes
