"""A valley's near term: its dams on the saved plan's lattice, through the stages of a forecast."""

from collections.abc import Collection
from functools import cache, cached_property
from typing import Any

import numpy as np

from headrace.base.arrays import Arrays, Floats
from headrace.base.errors import InputError
from headrace.core.interfaces import Policy
from headrace.core.model import Note
from headrace.core.outlook import Outlook
from headrace.core.replanning import Figures
from headrace.plans import operation, ranges, tables, water_values
from headrace.plans.dating import When
from headrace.scenarios import draws, settling_stages, typical_paths
from headrace_plugins.hydro.files.by_stage import sliced
from headrace_plugins.hydro.files.schema import Problems, entry
from headrace_plugins.hydro.files.stages import StageChecker, UnitFigures
from headrace_plugins.hydro.forecast.dated import Reach
from headrace_plugins.hydro.forecast.ensemble import Ensemble
from headrace_plugins.hydro.forecast.forward import at_level
from headrace_plugins.hydro.forecast.members import SavedStage, as_written
from headrace_plugins.hydro.forecast.near_term import EndVolumes, NearTermBase, Outline
from headrace_plugins.hydro.forecast.periods import periods_from
from headrace_plugins.hydro.forecast.spec import POWER, EnsembleSpec, ForecastSpec
from headrace_plugins.hydro.gauges.flows import local_flows
from headrace_plugins.hydro.gauges.spec import OutcomeSpec, StageSpec
from headrace_plugins.lattice.physics.store import at_stage
from headrace_plugins.models.valley.machines import is_continuous
from headrace_plugins.models.valley.model import Valley
from headrace_plugins.models.valley.rounding import fit_to_lattice
from headrace_plugins.models.valley.spec import DamSpec, ValleySpec

TYPICAL_FROM = 40  # scenarios
_PER_STAGE = ("min_release", "gate", "withdrawal")  # volumes that a shorter stage has less of
_REPORTED = ("turbined", "turbined_m3s", "spilled", "spilled_m3s", "pumped", "pumped_m3s", "power_mw", "volume_end")


class ValleyNearTerm(NearTermBase[Valley, Policy]):
    """Flows are in m3/s, or without dates in volumes a stage. Dams are in the file's order."""

    def __init__(self, valley: Valley, policy: Policy) -> None:
        self.spec: ValleySpec = valley.spec
        super().__init__(valley, policy, self.spec.stages)
        self.sites, self._listing = [dam.name for dam in self.spec.dams], valley.listing()
        self.machines = [dam.name for dam in self.spec.dams if dam.machines]
        self.saved_stage = cache(self.saved_stage)  # type: ignore[method-assign]

    def saved_stage(self, t: int) -> SavedStage:
        stage, seconds = self.spec.stages[t], self.saved.labels.seconds
        flows = np.array([outcome.inflow for outcome in stage.outcomes]) * (1e6 / seconds[t] if seconds else 1.0)
        prices = np.array([self._prices(stage, outcome) for outcome in stage.outcomes])
        kinds = np.unique(prices, axis=0, return_inverse=True)[1].ravel()
        return SavedStage(self.weather.laws[t], flows, prices.mean(axis=1), kinds)

    def _prices(self, stage: Any, outcome: Any) -> Floats:
        return np.broadcast_to(
            np.array(stage.price if outcome.price is None else outcome.price, float), len(self.sites)
        )

    def service(self, name: str) -> Floats:
        shares = np.broadcast_to(self.spec.dams[self.sites.index(name)].machines[0].available, self.saved.horizon)
        return shares / (shares.max() or 1.0)

    def read_start(self, spec: ForecastSpec, when: When) -> None:
        valley, t = self.saved, when.t
        for key in [key for key in ("last_inflow", "last_flow") if getattr(spec, key) is not None]:
            raise InputError(f"{key}: is for a network; remove it.")
        if spec.volumes is None and any(unit.points > 1 for unit in valley.units):
            raise InputError("volumes: are missing. Give each lake's, as in `volumes: {NAME: 60%}`.")
        seen = valley.observation(t, {"volumes": spec.volumes, "inflows": [0.0] * len(self.sites)})
        given = {"past_flows": spec.past_flows, "flow_unit": spec.flow_unit}
        past = operation.from_gauges(valley, t, [] if spec.past_inflows is None else spec.past_inflows, given)
        state, said = operation.state_before(
            valley, self.policy, when, operation.past_totals(valley, t, past), spec.regime
        )
        self.start_from(seen["volumes"][0, self._listing], state)
        if said:
            self.notes.append(Note(said.strip().replace("regime= or past_inflows=", "`regime` or `past_flows`")))

    def start_from(self, volumes: Floats, state: int) -> None:
        self.volumes, self.state = volumes, state
        self.regime = int(self.policy.information.regimes_before(self.periods.stages[0])[state])

    def take_known(self, t: int, seen: list[Arrays], volumes: Floats, state: int) -> None:
        """In place of a file: the true figures from stage `t` on, as a backtest has them."""
        self.periods, self.count = periods_from(self.saved, When(t, None), None, as_saved=True), len(seen)
        self.start_from(volumes[self._listing], state)
        inflows, whole = np.concatenate([stage["inflow"] for stage in seen])[:, self._listing], np.ones(len(seen))
        self.ensemble = Ensemble((1e6 * inflows / np.array(self.periods.seconds)[: len(seen), None])[None], whole)
        self.prices = {(None, None): Reach(np.array([stage["market"].mean() for stage in seen]), whole)}

    def read_stages(self, document: Any, problems: Problems) -> list[Any]:
        for raw, t in zip(entry(document, "stages"), self.periods.stages):
            if isinstance(raw, dict) and entry(raw, "price") is None:
                saved = self.spec.stages[t]
                mean = self.weather.probabilities(t) @ [self._prices(saved, outcome) for outcome in saved.outcomes]
                raw["price"] = saved.price if all(o.price is None for o in saved.outcomes) else mean.tolist()
        figures = UnitFigures(problems, "dam", len(self.sites), "price")
        return StageChecker(problems, StageSpec, OutcomeSpec, self.weather.regimes, figures).check(document)

    def local_flows(self, flows: Floats, spec: EnsembleSpec) -> Floats:
        if spec.unit == POWER:
            raise InputError("inflows, unit: a valley's inflows are water. Give a unit such as m3/s.")
        usual, as_recorded = self.usual_flows(flows.shape[1]), self.saved.gauges().cumulative
        return local_flows(flows, usual, self.spec.dams, spec.cumulative, as_recorded, self.notes)

    @cached_property
    def _typical(self) -> Floats:
        """The saved plan's volumes at the start of each stage and after the last, as (stages + 1, scenarios, dams)."""
        uniform = draws(0, "typical stocks", 0, TYPICAL_FROM, settling_stages(self.saved))
        return np.asarray(
            self.saved.volumes(typical_paths(self.saved, self.policy, uniform).stocks)[..., self._listing]
        )

    def further(self) -> int:
        return self.count

    def weather_of(self, model: Valley) -> Outlook:
        return model.outlook

    def is_saved_stage(self, model: Valley, k: int, t: int) -> bool:
        return model.has_stage(k, self.saved, t)

    def spliced(self, timing: dict[str, Any], changes: Collection[str], count: int) -> Valley:
        saved, periods = self.saved, self.periods
        stages, shares, is_open = periods.stages[:count], np.array(periods.shares[:count]), self.is_open_ended(count)
        volumes = self.volumes if "volumes" in changes else np.median(self._typical[stages[0]], axis=0)
        dams = [self._dam(dam, volume, changes, count) for dam, volume in zip(self.spec.dams, volumes)]
        spec = self.spec.model_copy(update=timing | {"dams": dams, "calendar": None})
        unrounded = np.array([outcome.inflow for outcome in spec.stages[0].outcomes])
        moved = [
            note for note in fit_to_lattice(spec, Problems("The near term"), split=False) if note not in saved.notes
        ]
        near_term = {
            "dates": list(map(str, periods.starts[:count])),
            "seconds": periods.seconds[:count],
            "is_open_ended": is_open,
            "volumes": volumes.tolist(),
            "highest": [float(np.max(dam.capacity)) for dam in self.spec.dams],
            "withdrawals": np.rint(saved.lattice_withdrawals[stages] * shares[:, None]).tolist(),
            "machine_hours": [[list(map(m.hours_share, range(count))) for m in dam.machines] for dam in spec.dams],
            "gauges": saved.gauges()[1:3],
        }
        model = type(saved)(spec, [*self.notes, *moved], {"records": None, "near_term": near_term})
        model.unrounded_inflows = unrounded
        return model

    def _dam(self, saved: DamSpec, volume: float, changes: Collection[str], count: int) -> DamSpec:
        dam, stages, shares = saved.model_copy(deep=True), self.periods.stages[:count], self.periods.shares[:count]
        dam.capacity, dam.guide_volume = sliced(dam.capacity, stages), sliced(dam.guide_volume, stages)
        dam.initial = float(np.clip(volume, dam.min_volume, np.max(dam.capacity)))
        for key in _PER_STAGE:
            figure = getattr(dam, key)
            shorter = [at_stage(figure, t) * share for t, share in zip(stages, shares)]
            setattr(dam, key, shorter if np.any(figure) else sliced(figure, stages))
        outages = self.outages_in(changes)
        in_service, at_best, _ = np.transpose([outages.in_stage(dam.name, k) for k in range(count)])
        hours = []
        for machine in dam.machines:
            # Days out take hours from a machine with levels, and none of its levels.
            limit = in_service if is_continuous(machine) else at_best
            machine.max, machine.available = sliced(machine.max, stages), sliced(machine.available, stages)
            if (limit != 1).any():
                machine.available = np.multiply(machine.available, limit).tolist()
            hours.append((np.divide(in_service, limit, out=np.ones(count), where=limit > 0) * shares).tolist())
        dam.shorten_machines(hours)
        if self.is_open_ended(count):
            dam.target = dam.final_penalty = dam.final_value = 0.0
        return dam

    def stage(self, k: int, outline: Outline, names: list[str], changes: Collection[str]) -> StageSpec:
        saved = self.spec.stages[self.periods.stages[k]]
        is_explicit = "outcomes" in changes and k < len(self.explicit)
        stage, forward = self.explicit[k] if is_explicit else saved, self.forward_prices(changes, k).get((None, None))
        inflows = np.array([outcome.inflow for outcome in outline.sources], float)
        if outline.flows is not None:
            inflows = outline.flows * self.periods.seconds[k] / 1e6
        elif not is_explicit:
            inflows *= self.periods.shares[k]
        outcomes = []
        for number, (source, inflow) in enumerate(zip(outline.sources, inflows.tolist())):
            prices = self._prices(stage, source)
            prices = at_level(prices, np.ones(len(prices)), *forward) if forward else prices
            chances = as_written(outline.law, number, names, self.regime)
            price = prices.tolist() if np.ptp(prices) else float(prices[0])
            outcomes.append(OutcomeSpec.model_construct(inflow=inflow, price=price, **chances))
        return StageSpec.model_construct(outcomes=outcomes, profile=stage.profile or saved.profile)

    def first_stage(self, model: Valley, policy: Policy) -> Figures:
        """From the volumes and the inflows as they were given, off the lattice."""
        order, first = np.argsort(self._listing), model.outlook.first
        chances, following = (matrix[first] for matrix in model.outlook.laws[0])
        volumes, sums = np.array(model.near_term["volumes"])[order], dict[str, Floats]()
        prices = np.array([self._prices(None, outcome) for outcome in model.spec.stages[0].outcomes])
        for regime in np.unique(following[chances > 0]).tolist():
            cases = np.flatnonzero((chances > 0) & (following == regime))
            seen = {"inflow": model.unrounded_inflows[cases][:, order], "market": prices[cases][:, order]}
            trace, states = operation.measured_step(
                model, policy, 0, np.full(len(cases), first), np.tile(volumes, (len(cases), 1)), seen, regime
            )
            worths = [water_values.at_volumes(model, policy, 0, *case) for case in zip(states, trace["volume_end"])]
            trace |= {name: np.array([worth[name] for worth in worths]) for name in worths[0]}
            sums |= {name: sums.get(name, 0.0) + chances[cases] @ column for name, column in trace.items()}
        sums.pop("regime", None)
        means = tables.in_users_terms(model, np.zeros(len(order), np.int64), sums)
        reported = [name for name in (*_REPORTED, "water_value", "water_value_per_mwh") if name in means]
        found = {(site, name): float(means[name][i]) for site, i in zip(self.sites, self._listing) for name in reported}
        return {key: figure for key, figure in found.items() if figure == figure}

    def alternatives(self, model: Valley, policy: Policy) -> list[Figures] | None:
        if not isinstance(policy, ranges.Tiltable) or model.horizon == 1:
            return None if model.outlook.is_open_ended and isinstance(policy, ranges.Tiltable) else []
        paths = typical_paths(model, policy, np.full((model.horizon, 1), 0.5))
        others = ranges.lattice_alternatives(model, policy, paths.states[1, 0], paths.stocks[1, 0] * 1.0)
        return [self.first_stage(model, other) for other in others]

    def end_volumes(self, model: Valley, policy: Policy) -> EndVolumes:
        stocks = typical_paths(model, policy, draws(0, "typical stocks", 0, TYPICAL_FROM, model.horizon)).stocks[-1]
        sizes = np.array([np.max(dam.capacity) - dam.min_volume for dam in self.spec.dams])
        usual = self._typical[self.periods.stages[model.horizon - 1] + 1]
        return EndVolumes(self.sites, model.volumes(stocks)[:, self._listing], usual, sizes)
