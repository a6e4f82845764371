"""What valleys and networks share in turning a forecast into stages. Each adds its own parts and outcomes."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, Generic, NamedTuple

import numpy as np

from headrace.base import inputs
from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.core.interfaces import M, P
from headrace.core.model import Note
from headrace.core.outlook import Law, Outlook
from headrace.core.replanning import Splice
from headrace.plans.dating import When, find_stage
from headrace_plugins.hydro.files.document import read_document
from headrace_plugins.hydro.files.limits import MAX_OUTCOMES
from headrace_plugins.hydro.files.schema import Problems, entry, one_or_each
from headrace_plugins.hydro.files.stages import stage_law
from headrace_plugins.hydro.files.text import number
from headrace_plugins.hydro.forecast import members
from headrace_plugins.hydro.forecast.dated import Reach
from headrace_plugins.hydro.forecast.ensemble import Ensemble, read_ensemble
from headrace_plugins.hydro.forecast.forward import read_forward
from headrace_plugins.hydro.forecast.members import SavedStage
from headrace_plugins.hydro.forecast.outages import Outages
from headrace_plugins.hydro.forecast.periods import MOST_STAGES, periods_from
from headrace_plugins.hydro.forecast.spec import EnsembleSpec, ForecastSpec, ForwardSpec
from headrace_plugins.hydro.records.columns import Key
from headrace_plugins.hydro.records.dates import one_day
from headrace_plugins.hydro.records.price_regimes import price_regime_count
from headrace_plugins.hydro.records.reader import Reader

FAR_ABOVE, FAR_BELOW = 2.0, 0.3  # times the most and the least of the saved plan's outcomes
FAR_VOLUME, FAR_SHARE = 0.1, 0.25  # of a lake, beyond where the saved plan goes; and of the scenarios


class Outline(NamedTuple):
    """One stage's outcomes, before they are put in a model's terms."""

    sources: list[Any]  # for each: a saved or an explicit outcome, which gives all that the forecast does not
    flows: Floats | None  # (outcomes, sites), if they come from the ensemble
    law: Law


class EndVolumes(NamedTuple):
    """What some scenarios leave at the near term's end, as (scenarios, lakes)."""

    names: Sequence[str]
    new: Floats
    saved: Floats
    sizes: Floats  # of the lakes


class NearTermBase(ABC, Generic[M, P]):
    """The constructor takes the figures of a forecast; `read` finds them in its file."""

    sites: list[str]  # those that may have an inflow
    markets: Sequence[str] = ()
    blocks: Sequence[str] = ()
    machines: list[str]  # those that may be out
    folder: Path  # of the forecast's file
    regime: int  # before the first stage
    state: int  # the saved policy's information state there

    def __init__(self, saved: M, policy: P, stages: Sequence[Any]) -> None:
        self.saved, self.policy, self.weather, self._stages = saved, policy, self.weather_of(saved), stages
        self.notes: list[Note] = []
        self.ensemble: Ensemble | None = None
        self.prices: dict[Key, Reach] = {}
        self.outages: Outages | None = None
        self.explicit: list[Any] = []
        self.count = 1

    @abstractmethod
    def weather_of(self, model: M) -> Outlook: ...

    @abstractmethod
    def stage(self, k: int, outline: Outline, names: list[str], changes: Collection[str]) -> Any:
        """The spec of the near term's stage `k`, whose regimes have those names."""

    @abstractmethod
    def spliced(self, timing: dict[str, Any], changes: Collection[str], count: int) -> M:
        """The model of that many stages. `timing` has the keys of its spec that every kind of model has."""

    @abstractmethod
    def is_saved_stage(self, model: M, k: int, t: int) -> bool:
        """Whether its stage `k` has the figures of the saved stage `t`."""

    @abstractmethod
    def end_volumes(self, model: M, policy: P) -> EndVolumes: ...

    @abstractmethod
    def saved_stage(self, t: int) -> SavedStage: ...

    @abstractmethod
    def read_start(self, spec: ForecastSpec, when: When) -> None:
        """The volumes, the regime, and whatever else the first stage starts from."""

    @abstractmethod
    def read_stages(self, document: Any, problems: Problems) -> list[Any]:
        """The explicit ones, checked."""

    @abstractmethod
    def local_flows(self, flows: Floats, spec: EnsembleSpec) -> Floats:
        """From those of the file, which may be cumulative."""

    @abstractmethod
    def service(self, name: str) -> Floats:
        """By saved stage: a machine's share in service, over its best stage's; 1 where the plan knows the hours."""

    def outages_in(self, changes: Collection[str]) -> Outages:
        return self.outages if self.outages and "outages" in changes else Outages({}, [], self.periods, Problems(""))

    @property
    def changes(self) -> list[str]:
        given = {"flows": self.ensemble, "outcomes": self.explicit, "prices": self.prices, "outages": self.outages}
        return [name for name, figures in given.items() if figures]

    def read(self, path: Path) -> None:
        document, problems = read_document(path), Problems(str(path))
        problems.check_format(document)
        self.folder = path.parent
        problems.version = 3
        spec = problems.check(ForecastSpec, document, "") or ForecastSpec()
        if (spec.date is None) == (spec.stage is None):
            problems.add(document, "", "date", "give either the day that the near term starts on, or a `stage`")
        problems.refuse_if_any()
        try:
            self.read_start(spec, self._read_calendar(spec))
        except ValueError as error:
            raise InputError("\n".join(f"{path}, {line}" for line in str(error).splitlines())) from error
        outages, asked = Outages(document, self.machines, self.periods, problems), self._asked(document, spec, problems)
        if isinstance(spec.stages, list):
            self.explicit = self.read_stages(document, problems)
        self._read_files(document, spec, Reader(self.folder), asked, problems)
        reaches = {name: len(reach.covers) for name, reach in self._reaches()}
        self.count = asked or min(MOST_STAGES, max(reaches.values(), default=0) or outages.reach or 1)
        outages.planned = {name: self.service(name) for name in outages.in_plan}
        self.outages = outages if outages.in_plan else None
        self.notes += [*outages.warnings(self.count), *self._coverage(bool(asked)), *self._far_figures()]

    def _read_calendar(self, spec: ForecastSpec) -> When:
        try:
            today = None if spec.date is None else inputs.today() if spec.date == "today" else one_day(spec.date)
            when = find_stage(self.saved, today or spec.stage)
        except ValueError as error:
            key = "stage" if spec.date is None else "date"
            raise InputError(f"{key}: {str(error).removeprefix('stage=')}") from error
        self.periods = periods_from(self.saved, when, today)
        if today and (inputs.today() - today).days * 86_400 > self.periods.seconds[0]:
            self.notes.append(Note(f"The forecast's date, {today}, is past. If it is stale, give this week's."))
        return when if self.periods.stages[0] == when.t else When(self.periods.stages[0], today)

    def _asked(self, document: Any, spec: ForecastSpec, problems: Problems) -> int | None:
        if spec.stages is None:
            return None
        most, asked = min(MOST_STAGES, len(self.periods.stages)), spec.stages
        asked = len(asked) if isinstance(asked, list) else int(asked) if str(asked).isdecimal() else 0
        if not 1 <= asked <= most:
            why = "" if self.weather.repeats else ", where the saved plan ends"
            problems.add(document, "", "stages", f"give 1 to {most}{why}; as a number, or as a list with outcomes")
        problems.refuse_if_any()
        return int(asked)

    def _read_files(
        self, document: Any, spec: ForecastSpec, reader: Reader, asked: int | None, problems: Problems
    ) -> None:
        inflows = None if spec.inflows is None else problems.check(EnsembleSpec, spec.inflows, "inflows")
        prices = problems.check(ForwardSpec, spec.prices, "prices") if isinstance(spec.prices, dict) else None
        for key, source in (("inflows", inflows), ("prices", prices)):
            if source and not source.file:
                problems.add(entry(document, key), key, "file", "is missing; add it")
            if source and not self.periods.starts:
                problems.add(
                    document, "", key, "the saved plan has no dates to read a file by; give a list of `stages`"
                )
        if inflows and self.explicit:
            problems.add(document, "", "inflows", "the outcomes of `stages` give them too; keep one of the two")
        if spec.prices is not None and not isinstance(spec.prices, dict):
            self._list_prices(document, spec.prices, asked, problems)
        problems.refuse_if_any()
        edges = self.periods.edges()[: (asked or MOST_STAGES) + 1] if inflows or prices else np.zeros(0)
        if inflows:
            drawn = np.any(
                [self.saved_stage(t).flows.any(axis=0) for t in self.periods.stages[: self.saved.horizon]], 0
            )
            usual = [site for site, has_flow in zip(self.sites, drawn) if has_flow] or self.sites
            found = read_ensemble(reader, inflows, self.sites, usual, edges)
            self.take_ensemble(found._replace(flows=self.local_flows(found.flows, inflows)))
        if prices:
            self.prices = read_forward(reader, prices, self.markets, self.blocks, edges)
        self.notes = list(dict.fromkeys([*self.notes, *reader.notes, *reader.sources]))

    def _list_prices(self, document: Any, given: Any, asked: int | None, problems: Problems) -> None:
        try:
            figures = one_or_each(number)(given)
        except ValueError as error:
            return problems.add(document, "", "prices", str(error))
        figures = figures if isinstance(figures, list) else [figures] * (asked or 0)
        if not 1 <= len(figures) <= (most := asked or min(MOST_STAGES, len(self.periods.stages))):
            problems.add(document, "", "prices", f"give a file, a list of 1 to {most}, or one price and `stages`")
        self.prices = {(None, None): Reach(np.array(figures), np.ones(len(figures)))}

    def usual_flows(self, count: int) -> Floats:
        """The saved plan's means, as (stages, sites)."""
        return np.array(
            [self.weather.probabilities(t) @ self.saved_stage(t).flows for t in self.periods.stages[:count]]
        )

    def _forward_level(self, changes: Collection[str], k: int) -> float | None:
        forward = self.forward_prices(changes, k).values()
        return float(np.mean([price for price, _ in forward])) if forward else None

    def _saved_law(self, changes: Collection[str], k: int) -> Law:
        t, level = self.periods.stages[k], self._forward_level(changes, k)
        if level is None or (count := price_regime_count(self.weather.regimes)) == 1:
            return self.weather.laws[t]
        return members.at_price(self.saved_stage(t), level, count)

    def take_ensemble(self, ensemble: Ensemble) -> None:
        """A site that it leaves out has the flow of the saved outcome that is nearest at the other sites."""
        flows, given, lacking = ensemble.flows.copy(), np.isfinite(ensemble.flows[0, 0]), set[int]()
        mix = np.eye(self.weather.count)[self.regime]
        for k, cover in enumerate(ensemble.covers):
            stage = self.saved_stage(self.periods.stages[k])
            apart = np.abs(flows[:, k, given].sum(axis=1)[:, None] - stage.flows[:, given].sum(axis=1))
            flows[:, k, ~given] = stage.flows[apart.argmin(axis=1)][:, ~given]
            if cover < 1:
                flows[:, k] = cover * flows[:, k] + (1 - cover) * (mix @ stage.law.chances @ stage.flows)
            lacking |= set(np.flatnonzero(~given & (np.ptp(stage.flows, axis=0) > 0)).tolist())
            mix = mix @ stage.law.moves()
        if lacking:
            listed = ", ".join(self.sites[i] for i in sorted(lacking))
            text = f"The forecast has no flow for {listed}. Each takes the saved plan's, as wet as the other sites are."
            self.notes.append(Note(text, True))
        self.ensemble = ensemble._replace(flows=flows)

    def _reaches(self) -> Iterator[tuple[str, Reach | Ensemble]]:
        yield from [("inflows", self.ensemble)] if self.ensemble else []
        yield from (("prices", reach) for reach in self.prices.values())

    def _coverage(self, is_asked: bool) -> list[Note]:
        notes = {}
        for name, reach in self._reaches():
            last = len(reach.covers) - 1
            if reach.covers[last] < 1:
                share = f"{reach.covers[last]:.0%} of {self.periods.name(last)}"
                text = f"The {name} cover {share}; the rest is at the saved mean."
                notes[text] = reach.covers[last] < 0.5
            if last + 1 < self.count:
                text = f"The {name} leave a gap: from {self.periods.name(last + 1)} on, they are the saved plan's."
                notes[text] = is_asked
        return [Note(text, bool(is_warning)) for text, is_warning in notes.items()]

    def _far_figures(self) -> Iterator[Note]:
        """A wrong unit is the usual cause, so a figure is judged over all its stages."""
        saved = [self.saved_stage(t) for t in self.periods.stages[: self.count]]
        judged = []
        if self.ensemble:
            medians = np.median(self.ensemble.flows, axis=0)
            for i, site in enumerate(self.sites):
                judged.append((f"flow of {site}", medians[:, i], [stage.flows[:, i] for stage in saved]))
        judged += [("price", reach.means, [stage.prices for stage in saved]) for reach in self.prices.values()]
        for name, figures, listed in judged:
            lows, highs = (np.array([extreme(row) for row in listed[: len(figures)]]) for extreme in (np.min, np.max))
            above = FAR_ABOVE * (2 if name == "price" else 1)
            is_far = figures.mean() > above * highs.mean() or figures.mean() < FAR_BELOW * lows.mean()
            if highs.any() and (is_far or figures.max() > above**2 * highs.max()):
                span = f"the saved plan's stages hold {lows.min():,.4g} to {highs.max():,.4g}"
                found = f"it runs from {figures.min():,.4g} to {figures.max():,.4g}, where {span}"
                yield Note(f"The {name} lies far outside the record: {found}. Check its unit and its column.", True)

    def forward_prices(self, changes: Collection[str], k: int) -> dict[Key, tuple[float, float]]:
        """Each with the share of stage `k` that it covers."""
        given = self.prices.items() if "prices" in changes else ()
        return {key: (float(reach.means[k]), float(reach.covers[k])) for key, reach in given if k < len(reach.covers)}

    def _outlines(self, changes: Collection[str], count: int) -> tuple[list[Outline], list[str]]:
        """Also the names of the regimes."""
        stages, found = self.periods.stages[:count], list[Outline]()
        if self.ensemble and "flows" in changes:
            flows = self.ensemble.flows[:, :count]
            saved = [self.saved_stage(t) for t in stages[: flows.shape[1]]]
            levels = [self._forward_level(changes, k) for k in range(len(saved))]
            for k, draws in enumerate(members.chain(flows, self.periods.seconds, saved, levels, self.regime)):
                if len(draws.members) > MAX_OUTCOMES:
                    raise InputError(
                        f"The members and the saved plan's other outcomes make {len(draws.members):,} in "
                        f"{self.periods.name(k)}, past the limit of {MAX_OUTCOMES:,}. Give fewer members."
                    )
                outcomes = self._stages[stages[k]].outcomes
                found.append(Outline([outcomes[j] for j in draws.outcomes], flows[draws.members, k], draws.law))
        if "outcomes" in changes:
            for stage in self.explicit[:count]:
                found.append(Outline(stage.outcomes, None, stage_law(stage, self.weather.regimes)))
        found += [
            Outline(self._stages[stages[k]].outcomes, None, self._saved_law(changes, k))
            for k in range(len(found), count)
        ]
        return found, members.regime_names(self.weather.regimes, len(found[0].law.chances))

    def splice(self, changes: Collection[str], count: int) -> Splice[M]:
        (outlines, names), stages = self._outlines(changes, count), self.periods.stages[:count]
        timing = {
            "stages": [self.stage(k, outline, names, changes) for k, outline in enumerate(outlines)],
            "regimes": names or None,
            "initial_regime": names[self.regime] if names else None,
            "discount": (self.weather.discounts[stages] ** np.array(self.periods.shares[:count])).tolist(),
            "repeat": False,
        }
        weather = self.weather_of(model := self.spliced(timing, changes, count))
        is_restated = self._has_saved_laws(weather) and all(self.is_saved_stage(model, *at) for at in enumerate(stages))
        regimes = [k if k < self.weather.count else self.regime for k in range(max(1, len(names)))]
        return Splice(
            model, stages, regimes, self.state, is_restated, weather.discounts / self.weather.discounts[stages]
        )

    @property
    def most_stages(self) -> int:
        return len(self.periods.stages)

    def is_open_ended(self, count: int) -> bool:
        return self.weather.repeats or self.periods.stages[count - 1] < self.saved.horizon - 1

    def _has_saved_laws(self, weather: Outlook) -> bool:
        pairs = [(ours, self.weather.laws[t]) for ours, t in zip(weather.laws, self.periods.stages)]
        return set(self.periods.shares[: len(pairs)]) == {1.0} and all(
            ours.chances.shape == theirs.chances.shape
            and np.allclose(ours.chances, theirs.chances, 0, 1e-12)
            and np.array_equal(ours.following, theirs.following)
            for ours, theirs in pairs
        )

    def warnings(self, model: M, policy: P) -> list[Note]:
        if not model.outlook.is_open_ended:
            return []
        names, ends, usual, sizes = self.end_volumes(model, policy)
        margin = FAR_VOLUME * sizes
        is_far = ((ends < usual.min(axis=0) - margin) | (ends > usual.max(axis=0) + margin)).mean(axis=0) > FAR_SHARE
        text = (
            f"The near term leaves {', '.join(np.array(names)[is_far])} far from where the saved plan was trained, so "
            "the values that it ends on are rough. Give more `stages`, or solve the plan again from these volumes."
        )
        return [Note(text, True)] if is_far.any() else []
