"""A network's near term: its parts, through the stages of a forecast."""

import json
from collections.abc import Collection
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.base.words import first_few
from headrace.core.model import Note
from headrace.core.outlook import Outlook
from headrace.core.replanning import FURTHER, Figures
from headrace.plans import ranges
from headrace.plans.dating import When
from headrace.plans.problem_tables import typical_states
from headrace.problems import ProblemPolicy, StageProblem
from headrace.problems.graph import ROOT
from headrace_plugins.hydro.files.by_stage import sliced
from headrace_plugins.hydro.files.measured import by_part
from headrace_plugins.hydro.files.schema import Problems, amount, entry
from headrace_plugins.hydro.forecast.ensemble import Ensemble
from headrace_plugins.hydro.forecast.forward import at_level
from headrace_plugins.hydro.forecast.members import SavedStage, as_written
from headrace_plugins.hydro.forecast.near_term import EndVolumes, NearTermBase, Outline
from headrace_plugins.hydro.forecast.spec import POWER, EnsembleSpec, ForecastSpec
from headrace_plugins.hydro.gauges.flows import local_flows
from headrace_plugins.hydro.gauges.indices import Wetness
from headrace_plugins.models.network import decision
from headrace_plugins.models.network.carried import Lasts, first_lasts, inflow_of, mean_carries, read_lasts
from headrace_plugins.models.network.checks import NetworkChecker
from headrace_plugins.models.network.figures import all_of, figure_at, scaled
from headrace_plugins.models.network.from_records import gauge_tree
from headrace_plugins.models.network.hours import RecordedHours
from headrace_plugins.models.network.inflows import lag_states
from headrace_plugins.models.network.model import Network
from headrace_plugins.models.network.readings import Readings, energy_downstream
from headrace_plugins.models.network.routes import HM3, under_way
from headrace_plugins.models.network.spec import LISTS, PAIRS, RANDOM_FIELDS, NetworkSpec, Outcome, Stage
from headrace_plugins.models.network.stage import Reading
from headrace_plugins.models.network.waterways import under_way_reading

ALL_THE_REST = 12  # saved stages: so few before a plan's end are all trained again
TYPICAL_FROM = 20  # scenarios
WHOLE = "all plants"


class NetworkNearTerm(NearTermBase[Network, ProblemPolicy]):
    def __init__(self, network: Network, policy: ProblemPolicy) -> None:
        self.spec = spec = network.spec
        super().__init__(network, policy, spec.stages)
        self._receivers = [*spec.nodes, *spec.stores]
        self.sites, self.markets = [part.name for part in self._receivers], [market.name for market in spec.markets]
        self._hours = RecordedHours(spec, network.extras.get("background", {}).get("hours", {}))
        limited = [way for way in spec.waterways if way.max_flow is not None or way.curve]
        self.machines = [part.name for part in (*limited, *spec.lines, *spec.generators, *spec.stores)]
        self.blocks, self.saved_stage = list(spec.blocks or ()), cache(self.saved_stage)  # type: ignore[method-assign]

    @cached_property
    def _mean_lasts(self) -> list[Lasts]:
        """By stage: the mean inflows of those before, for the parts that carry them on."""
        found = [first_lasts(self.spec)]
        for t, stage in enumerate(self.spec.stages[:-1]):
            lasts = {}
            for part in self.spec.carried:
                mean = self.weather.probabilities(t) @ [inflow_of(o, part, t, found[t]) for o in stage.outcomes]
                lasts[part.name] = np.append(mean, found[t][part.name][:-1])
            found.append(lasts)
        return found

    @cached_property
    def _mean_indices(self) -> dict[int, Floats]:
        """By saved stage: the indices that today's lead one to expect before it next comes."""
        found, index, wetness = dict[int, Floats](), np.array(list(self._indices.values())), self.saved.wetness
        if wetness is None:
            return found
        for t in self.periods.stages[: self.saved.horizon]:
            found[t], step = index, wetness.steps[t]
            usual = self.weather.probabilities(t) @ decision.usual_flows(wetness, self.spec.stages[t].outcomes)
            index = step.after(index, step.flows(usual, index))
        return found

    def saved_stage(self, t: int) -> SavedStage:
        spec, outcomes = self.spec, self.spec.stages[t].outcomes
        if t in self._mean_indices:
            outcomes = decision.at_indices(self.saved, t, self._mean_indices[t])
        flows = [[inflow_of(outcome, part, t, self._mean_lasts[t]) for part in self._receivers] for outcome in outcomes]
        prices = [np.mean([self._prices(o, market, t) for market in spec.markets] or [np.zeros(1)]) for o in outcomes]
        rests = [json.dumps([getattr(o, field) for field in RANDOM_FIELDS[2:]], sort_keys=True) for o in outcomes]
        kinds = np.unique(rests, return_inverse=True)[1]
        return SavedStage(self.weather.laws[t], np.array(flows, float), np.array(prices), kinds)

    def service(self, name: str) -> Floats:
        part, stages = next(part for part in self.spec.parts() if part.name == name), range(self.saved.horizon)
        shares = np.array(
            [np.mean([figure_at(part.available, t, block) for block in self.spec.shares]) for t in stages]
        )
        return np.where([self._hours.has_service(name, t) for t in stages], 1.0, shares / (shares.max() or 1.0))

    def _prices(self, outcome: Outcome, market: Any, t: int) -> Floats:
        return np.array([figure_at(outcome.figure_of(market, "price"), t, block) for block in self.spec.shares])

    @cached_property
    def _typical(self) -> list[Floats]:
        return typical_states(self.saved, self.policy, 0, TYPICAL_FROM, self.periods.stages[0] + self.count)

    def _usual_start(self) -> dict[str, float]:
        t, graph = self.periods.stages[0], self.saved.graph
        return dict(zip(graph.state_names, (np.median(self._typical[t - 1], axis=0) if t else graph.start).tolist()))

    def read_start(self, spec: ForecastSpec, when: When) -> None:
        network = self.spec
        if spec.flow_unit is not None:
            raise InputError("flow_unit: a network's past_flows are in m³/s, or in their file's `unit`. Remove it.")
        given = spec.past_inflows, spec.past_flows, spec.regime, self.folder, next(iter(self.periods.starts), None)
        self.regime, self._indices, said, notes = decision.weather_before(
            self.saved, when._replace(day=self.periods.began), *given
        )
        self.state = self.regime
        if said:
            self.notes += [Note(said.replace("regime=", "`regime` or `past_flows`")), *notes]
        volumes = by_part("volumes", spec.volumes, network.storages, decision.read_volume)
        if lacking := [part.name for part in network.storages if part.name not in volumes]:
            raise InputError(f"volumes: give those of {', '.join(lacking)}, as in `volumes: {{{lacking[0]}: 60%}}`.")
        self._delayed = {route.part.name: route for route, wait in self.saved.waits if wait}
        lasts = by_part("last_inflow", spec.last_inflow, network.carried, read_lasts)
        delayed = [route.part for route in self._delayed.values()]
        self._last_flows = by_part("last_flow", spec.last_flow, delayed, lambda _, flow: amount(flow))
        self._given = {str(Reading(name, "volume")): volume for name, volume in volumes.items()}
        self._given |= {state: flow for flows in lasts.values() for state, flow in flows.items()}
        assumed = [f"last_inflow of {part.name}" for part in network.carried if part.name not in lasts]
        assumed += [
            f"last_flow of {n}" for n, r in self._delayed.items() if n not in self._last_flows and not r.is_spill
        ]
        if assumed:
            listed = first_few(assumed, 6)
            self.notes.append(Note(f"These are at that stage's medians under the saved plan: {listed}."))

    def read_stages(self, document: Any, problems: Problems) -> list[Any]:
        """What a record gave the saved plan has no figure of its own, so where it is left out it takes its mean."""
        count = len(entry(document, "stages"))
        stages = NetworkChecker.of_outcomes(self.spec, count, problems).listed_stages(document)
        problems.refuse_if_any()
        recorded, left_out = self.saved.extras.get("background", {}).get("names", ()), dict[str, None]()
        for stage, t in zip(stages, self.periods.stages):
            chances, outcomes = self.weather.probabilities(t), self.spec.stages[t].outcomes
            means = dict(zip(self.sites, (chances @ self.saved_stage(t).flows).tolist()))
            for outcome in stage.outcomes:
                left_out |= dict.fromkeys(name for name in recorded if name not in (outcome.inflow or ()))
                outcome.inflow = {name: means[name] for name in recorded} | (outcome.inflow or {}) or None
                for market in self.spec.markets:
                    if outcome.figure_of(market, "price") is None:
                        mean = chances @ [self._prices(saved, market, t) for saved in outcomes]
                        outcome.price = (outcome.price or {}) | {
                            market.name: dict(zip(self.spec.shares, mean.tolist()))
                        }
                        left_out[market.name] = None
                for name in set(outcome.carry or ()) - {part.name for part in self.spec.carried}:
                    problems.add(document, "", "stages", f"{name} has no `carry` in the saved plan; remove it")
        if left_out:
            self.notes.append(Note(f"Outcomes that leave out {', '.join(left_out)} take the saved plan's mean.", True))
        spec = self.spec.model_copy(update={"stages": stages}, deep=False)
        problems.refuse_if_any()
        NetworkChecker.of_outcomes(spec, count, problems).check_with_outcomes()
        return stages

    def local_flows(self, flows: Floats, spec: EnsembleSpec) -> Floats:
        given, nodes = np.isfinite(flows[0, 0]), len(self.spec.nodes)
        if (wrong := np.flatnonzero(given & ((np.arange(len(given)) < nodes) == (spec.unit == POWER)))).size:
            kind = "water; give a unit such as m3/s" if spec.unit == POWER else "power; give `unit: MW`"
            raise InputError(f"inflows, unit: the inflow of {self.sites[wrong[0]]} is {kind}.")
        if spec.unit == POWER:
            return flows.clip(0)
        background = self.saved.extras.get("background", {})
        kept = [i for i in range(nodes) if given[i] or self.sites[i] in background.get("names", ())]
        tree, local = gauge_tree(self.spec, [self.sites[i] for i in kept]), flows.copy()
        local[..., kept] = local_flows(
            flows[..., kept],
            self.usual_flows(flows.shape[1])[:, kept],
            tree,
            spec.cumulative,
            background.get("cumulative", False),
            self.notes,
        )
        return local

    def take_ensemble(self, ensemble: Ensemble) -> None:
        """A site that it leaves out carries on its last inflow, where that is given."""
        super().take_ensemble(ensemble)
        stages = self.periods.stages[: len(ensemble.covers)]
        for part in self.spec.carried:
            i, states = self.sites.index(part.name), lag_states(part)
            if self.ensemble and states[0] in self._given and np.isnan(ensemble.flows[0, 0, i]):
                excess = [self._given[state] for state in states] - self._mean_lasts[stages[0]][part.name]
                for k, t in enumerate(stages):
                    excess = mean_carries(self.spec, part, t, self.weather.probabilities(t)) @ excess
                    self.ensemble.flows[:, k, i] = (self.ensemble.flows[:, k, i] + excess[0]).clip(0)

    def read(self, path: Path) -> None:
        super().read(path)
        recorded = self.saved.extras.get("background", {}).get("priced")
        self._priced = recorded or self.markets  # those that a price without a name is for
        if any(market is None for market, _ in self.prices) and not recorded and len(self.markets) != 1:
            cure = (
                f"Head each column with its market's name: {', '.join(self.markets)}" if self.markets else "Remove them"
            )
            raise InputError(
                f"{path}, prices: the network has {len(self.markets) or 'no'} markets to take them. {cure}."
            )

    def further(self) -> int:
        left = len(self.periods.stages) - self.count
        return self.count + (left if not self.weather.repeats and left <= ALL_THE_REST else min(left, FURTHER))

    def weather_of(self, model: Network) -> Outlook:
        return model.weather

    def is_saved_stage(self, model: Network, k: int, t: int) -> bool:
        return _is_same(model.graph.stages[k], self.saved.graph.stages[t])

    def spliced(self, timing: dict[str, Any], changes: Collection[str], count: int) -> Network:
        saved, periods, is_open = self.saved, self.periods, self.is_open_ended(count)
        parts = {key: [self._part(part, changes, count) for part in getattr(self.spec, key)] for key in LISTS}
        hours = [seconds / 3600 for seconds in periods.seconds]
        blocks = sliced(self.spec.blocks, periods.stages[:count])
        spec = self.spec.model_copy(update=timing | parts | {"hours": hours, "blocks": blocks})
        near_term = {"is_open_ended": is_open, "waits": [wait for _, wait in saved.waits]}
        near_term["start"] = self._start(spec, "volumes" in changes)
        extras = {
            "dates": list(map(str, periods.starts[:count])),
            "near_term": near_term,
            "background": saved.passed_on(),
        }
        if saved.wetness:
            extras["wetness"] = self._wetness(saved.wetness, changes, count).plain()
        return type(saved)(spec, list(self.notes), extras)

    def _wetness(self, saved: Wetness, changes: Collection[str], count: int) -> Wetness:
        """The forecast's own flows are the true ones, and move the indices as any others would."""
        steps = [saved.steps[t].shortened(share) for t, share in zip(self.periods.stages[:count], self.periods.shares)]
        forecast = len(self.ensemble.covers) if self.ensemble and "flows" in changes else 0
        listed = len(self.explicit) if "outcomes" in changes else 0
        return saved._replace(steps=steps).measured(range(forecast + listed))

    def _start(self, spec: NetworkSpec, is_given: bool) -> dict[str, float]:
        """Water under way is spread anew where its flow is given, or where the first stage is shorter."""
        is_whole = is_given and len(self._given) + len(self._indices) == len(self.saved.graph.start)
        start, flows = {} if is_whole else self._usual_start(), self._last_flows if is_given else {}
        for name, route in self._delayed.items():
            waiting = [key for key in start if key.startswith(str(under_way_reading(route, 0))[:-1])]
            # A usual spill beside a measured flow could count the same water twice.
            flow = flows.get(name, 0.0 if route.is_spill and flows else None)
            if flow is None and self.periods.shares[0] != 1:
                flow = sum(start[key] for key in waiting) / (route.delay * HM3)
            if flow is not None:
                arriving = under_way(spec, route._replace(last_flow=flow))
                start |= dict.fromkeys(waiting, 0.0) | {
                    str(under_way_reading(route, k)): v for k, v in enumerate(arriving)
                }
        return start | self._indices | (self._given if is_given else {})

    def _part(self, saved: Any, changes: Collection[str], count: int) -> Any:
        stages = self.periods.stages[:count]
        part = saved.model_copy(update={key: sliced(figure, stages) for key, figure in saved if key not in PAIRS})
        if hasattr(part, "available"):
            self._hours.take_service(part, self.outages_in(changes), count)
        if self.periods.shares[0] < 1:
            self._hours.take_the_rest(part, stages[0], self.periods.seconds[0])
        if getattr(part, "cycles", None) is not None:
            part.cycles = np.multiply(part.cycles, self.periods.shares[:count]).tolist()
        if hasattr(part, "final_value") and (self.is_open_ended(count) or self.weather.repeats):
            part.final_value = None
        if hasattr(part, "capacity") and part.kind in ("lake", "store") and isinstance(part.capacity, list):
            part.capacity.append(max(saved.capacity))  # which a share of it is taken from
        return part

    def stage(self, k: int, outline: Outline, names: list[str], changes: Collection[str]) -> Stage:
        t, outcomes, forward = self.periods.stages[k], [], self.forward_prices(changes, k)
        outages = self.outages_in(changes)
        at = k if "outcomes" in changes and k < len(self.explicit) else t
        for number, source in enumerate(outline.sources):
            figures = {field: sliced(getattr(source, field), at) for field in RANDOM_FIELDS}
            if outline.flows is not None:
                figures["inflow"] = dict(zip(self.sites, outline.flows[number].tolist()))
                figures["carry"] = {part.name: 0.0 for part in self.spec.carried} or None
            for name, share in (figures["available"] or {}).items():
                figures["available"][name] = scaled(share, {None: outages.in_stage(name, k)[0]}, self.blocks)
            outcome = Outcome.model_construct(**figures, **as_written(outline.law, number, names, self.regime))
            if forward:
                for market in self.spec.markets:
                    if (prices := self._forward(outcome, market, t, forward)) is not None:
                        outcome.price = (outcome.price or {}) | {
                            market.name: dict(zip(self.spec.shares, prices.tolist()))
                        }
            outcomes.append(outcome)
        return Stage(outcomes=outcomes)

    def _forward(self, outcome: Outcome, market: Any, t: int, forward: dict[Any, tuple[float, float]]) -> Floats | None:
        prices, shares = self._prices(outcome, market, t), self.spec.shares
        for name in (market.name, *([None] if market.name in self._priced else [])):
            if self.blocks and (name, self.blocks[0]) in forward and all((name, block) in forward for block in shares):
                levels, covers = np.transpose([forward[name, block] for block in shares])
                return np.asarray(covers * levels + (1 - covers) * prices)
            if (name, None) in forward:
                return at_level(
                    prices, np.array([figure_at(share, t) for share in shares.values()]), *forward[name, None]
                )
        return None

    def first_stage(self, model: Network, policy: ProblemPolicy) -> Figures:
        """Over its hours too."""
        readings, acting, physics = Readings(model), policy.for_one_batch(model), model.physics[0]
        means, found, energies = np.zeros(len(readings.keys)), dict[tuple[str, str], float](), energy_downstream(model)
        for arc in model.nodes[ROOT].arcs:
            chances = model.chances(arc)
            outcomes = np.flatnonzero(chances)
            actions = acting.act(model, arc.target, np.tile(model.graph.start, (len(outcomes), 1)), outcomes)
            means += chances[outcomes] @ np.nan_to_num(readings.of_actions(arc.target, outcomes, actions))
        for (name, quantity, block), mean in zip(readings.keys, np.ravel(means).tolist()):
            part, share = readings.parts[name], physics.hours[block] / physics.total if block else 1.0
            if (column := decision.column_of(part.kind, quantity)) and quantity not in (
                "inflow",
                "demand",
                "withdrawal",
            ):
                found[name, column] = found.get((name, column), 0.0) + share * mean
            if quantity == "water_value" and energies.get(name):
                found[name, "water_value_per_mwh"] = mean / energies[name]
            if quantity == "power" and part.kind == "waterway":
                found[WHOLE, "hydro_mw"] = found.pop((WHOLE, "hydro_mw"), 0.0) + share * mean
        return found

    def alternatives(self, model: Network, policy: ProblemPolicy) -> list[Figures] | None:
        arc = max(model.nodes[ROOT].arcs, key=lambda arc: arc.probability)
        left = ranges.usual_end(model, policy, arc)
        error = ranges.problem_error(model, policy, arc.target, left)
        return [self.first_stage(model, p) for p in ranges.problem_alternatives(model, policy, arc.target, left, error)]

    def end_volumes(self, model: Network, policy: ProblemPolicy) -> EndVolumes:
        stored = self.spec.storages
        ends = typical_states(model, policy, 0, TYPICAL_FROM)[-1]
        usual = self._typical[self.periods.stages[model.horizon - 1]]
        ours, theirs = (
            [m.graph.state_names.index(str(Reading(p.name, "volume"))) for p in stored] for m in (model, self.saved)
        )
        sizes = np.array([max(all_of(part.capacity)) - part.min_volume for part in stored])
        return EndVolumes([part.name for part in stored], ends[:, ours], usual[:, theirs], sizes)


def _is_same(ours: StageProblem, theirs: StageProblem) -> bool:
    """Whether two stages are the same program under each outcome."""
    if ours.names != theirs.names or ours.outcome_count != theirs.outcome_count:
        return False
    pairs = zip(*(stage.realised(stage.outcomes[0]) for stage in (ours, theirs)))
    is_alike = all(a.shape == b.shape and np.allclose(a, b, 1e-12, 0) for a, b in pairs)
    return is_alike and np.allclose(ours.certain_matrix.toarray(), theirs.certain_matrix.toarray(), 1e-12, 0)
