"""Today's flows as a record would give them, turned into the model's local inflows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from headrace.base.errors import InputError
from headrace_plugins.hydro.files.measured import by_name
from headrace_plugins.hydro.gauges.tree import upstream_first
from headrace_plugins.hydro.records.spec import flow_unit
from headrace_plugins.hydro.records.units import MEAN_MONTH, named
from headrace_plugins.models.valley.spec import DamSpec

WEEK = 7 * 86_400.0


class Gauges(NamedTuple):
    """By dam, in the file's order: the unit and the scale of its record, or None if it has no gauge."""

    dams: list[DamSpec]
    readings: Sequence[tuple[str, float] | None] | None  # None if the policy does not say
    cumulative: bool
    seconds: Sequence[float]
    start: str  # the first stage's first day

    def _factors(self, t: int, unit: str | None) -> list[float | None]:
        if not self.seconds:
            raise InputError("flows: this valley's stages have no length. Give inflows=, as volumes.")
        if unit is None and self.readings is None:
            raise InputError("This policy does not say what unit its record had. Give flow_unit=m3/s, or inflows=.")
        try:
            stated = unit and (flow_unit(unit), 1.0)
        except ValueError as error:
            raise InputError(f"flow_unit: {error}") from error
        readings: Any = (
            [reading and (stated or reading) for reading in self.readings]
            if self.readings
            else [stated] * len(self.dams)
        )
        seconds = self.seconds[t] if t >= 0 else self._earlier(t)
        month = MEAN_MONTH if seconds == WEEK else seconds
        return [reading and reading[1] * named(reading[0]).over(seconds, month) / 1e6 for reading in readings]

    def _earlier(self, t: int) -> float:
        """The length of a stage before the first."""
        if self.seconds[0] == WEEK:
            return WEEK
        edges = np.datetime64(self.start, "M") + np.array([t, t + 1], "timedelta64[M]")
        return float(np.diff(edges.astype("datetime64[s]"))[0].astype(float))

    def local(self, t: int, flows: Any, unit: str | None, cumulative: bool | None) -> dict[str, float]:
        """As in a record, a negative local flow counts as 0, and the next gauge down takes that water back."""
        names, factors, problems = [dam.name for dam in self.dams], self._factors(t, unit), list[str]()
        given = by_name("flows", flows, names, [None if factor else 0.0 for factor in factors], problems)
        problems += [f"flows: {name} has {flow:g}; give 0 or more" for name, flow in zip(names, given) if flow < 0]
        problems += [
            f"flows: {n} has no gauge; give 0, or use inflows=" for n, f, q in zip(names, factors, given) if q and not f
        ]
        if problems:
            raise InputError("\n".join(problems))
        local, above = {}, dict.fromkeys(names, 0.0)
        for i in upstream_first(self.dams):
            name, below = names[i], self.dams[i].downstream
            local[name] = max(0.0, given[i] * (factors[i] or 0.0) - above[name])
            if below is not None and (self.cumulative if cumulative is None else cumulative):
                above[below] += above[name] + local[name]
        return local

    def totals(self, t: int, flows: Sequence[float], unit: str | None) -> list[float]:
        """From the whole valley's flow in each of the stages just before `t`."""
        factors = [set(filter(None, self._factors(earlier, unit))) for earlier in range(t - len(flows), t)]
        if any(len(distinct) > 1 for distinct in factors):
            raise InputError(
                "past_flows: the record's columns differ in unit or scale. Give flow_unit= for their total."
            )
        return (np.array(flows, float) * [distinct.pop() for distinct in factors]).tolist()
