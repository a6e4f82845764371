"""A valley of dams that sell their energy at random prices."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.base.errors import InputError
from headrace.capabilities import Evidence, History
from headrace.core.model import Labels, Model, Note
from headrace.core.outlook import NEAR_TERM
from headrace_plugins.hydro.files.lattice_model import LatticeFileModel
from headrace_plugins.hydro.files.measured import by_name
from headrace_plugins.hydro.files.schema import Problems
from headrace_plugins.hydro.files.timing import YEAR, outlook_of
from headrace_plugins.hydro.gauges.tree import upstream_first
from headrace_plugins.lattice.physics.store import MachineSettings, Store, Terms
from headrace_plugins.lattice.physics.tabulation import Outcomes
from headrace_plugins.models.valley import machines
from headrace_plugins.models.valley.gauges import Gauges
from headrace_plugins.models.valley.loading import ValleySettings, load_valley
from headrace_plugins.models.valley.rounding import fit_to_lattice
from headrace_plugins.models.valley.spec import DamSpec, ValleySpec, check_valley

if TYPE_CHECKING:
    from headrace_plugins.hydro.gauges.stored_records import StoredRecords

MISSED_BY = 1e-6  # of a lattice step: less is rounding


class Valley(LatticeFileModel):
    """Built from a checked file with explicit stages, whose inflows are on the lattice."""

    unrounded_inflows: Floats  # of a near term: its first stage's, as they were given
    Settings = ValleySettings
    _file_kind, _market_name = "valley", "price"
    _checked, _fitted = staticmethod(check_valley), staticmethod(fit_to_lattice)

    def __init__(self, spec: ValleySpec, notes: list[Note], extras: dict[str, Any]) -> None:
        self._spec, self._extras, self._order = spec, extras, upstream_first(spec.dams)
        self._dams: list[DamSpec] = [spec.dams[i] for i in self._order]
        number, step = {dam.name: i for i, dam in enumerate(self._dams)}, float(spec.volume_step or 1)
        nodes = [_node(dam, -1 if dam.downstream is None else number[dam.downstream]) for dam in self._dams]
        self.near_term: dict[str, Any] = extras.get("near_term", {})
        for dam, shares in zip(spec.dams, self.near_term.get("machine_hours", ())):
            dam.shorten_machines(shares)
        if self.near_term:
            nodes = [
                _on_saved_lattice(node, self.near_term, i, len(spec.stages)) for node, i in zip(nodes, self._order)
            ]
        features = _features(spec, nodes) | ({NEAR_TERM} if self.near_term.get("is_open_ended") else set())
        outcomes = [_outcomes(stage, self._order, step) for stage in spec.stages]
        super().__init__(nodes, step, outcomes, outlook_of(spec, features))
        if self.near_term:
            self._withdrawals = np.array(self.near_term["withdrawals"])[:, self._order]
        self.name, self.notes, (days, seconds) = str(spec.name), notes, self._calendar()
        is_newer = any(dam.elevation or any(m.available != 1 for m in dam.machines) for dam in spec.dams)
        self.least_format = 3 if is_newer or self.near_term or "price_limits" in extras.get("background", ()) else 1
        stock = "hm³" if days else spec.volume_unit or "volume units"
        self.labels = Labels(
            "dam", stock, spec.currency, "Price of the water that arrives", tuple(days), tuple(seconds)
        )

    @classmethod
    def load(cls, settings: ValleySettings) -> Self:
        return cls(*load_valley(settings))

    @cached_property
    def _stored_records(self) -> "StoredRecords | None":
        if self._extras["records"] is None:
            return None
        from headrace_plugins.hydro.gauges.stored_records import StoredRecords

        return StoredRecords(self._extras["records"], self._extras.get("background", {}))

    def _calendar(self) -> tuple[list[str], list[float]]:
        if self.near_term:
            return self.near_term["dates"], self.near_term["seconds"]
        if self._stored_records:
            return self._stored_records.records["stages"], self._stored_records.seconds()
        if (dates := self._spec.dates()) is None:
            return [], []
        from headrace_plugins.hydro.records import stages

        return stages.stage_labels(dates), stages.stage_seconds(dates).tolist()

    @property
    def spec(self) -> ValleySpec:
        return self._spec

    @property
    def lattice_withdrawals(self) -> Floats:
        """In steps, as (stages, dams in the file's order)."""
        return self._withdrawals[:, self.listing()]

    def has_stage(self, t: int, other: "Valley", at: int) -> bool:
        """Whether stage `t` has the outcomes, the hours and the machines of the other's stage `at`."""
        pairs: list[Any] = [*zip(self._outcomes[t], other._outcomes[at])]
        pairs += [(self._discharges(t, i), other._discharges(at, i)) for i in range(len(self._dams))]
        pumps = [(machines.top_flow(a.pump, t), machines.top_flow(b.pump, at)) for a, b in zip(self._dams, other._dams)]
        is_alike = all(np.array_equal(ours, theirs) for ours, theirs in (*pairs, *pumps))
        return is_alike and self._spec.stages[t].profile == other._spec.stages[at].profile

    def listing(self) -> list[int]:
        return np.argsort(self._order).tolist()

    def _discharges(self, t: int, i: int) -> Ints:
        return machines.discharges(self._dams[i].turbine, t, self._step)

    def _settings(self, t: int, i: int, market: Floats) -> MachineSettings:
        return machines.settings(self._dams[i], t, self._step, market[:, i, None], self._spec.stages[t].profile)

    def _gain_at(self, t: int, i: int, market: Floats, turbined: Floats) -> tuple[Floats, Floats] | None:
        if not machines.is_continuous(self._dams[i].turbine):
            return None
        top, profile = self._discharges(t, i)[-1] * self._step, self._spec.stages[t].profile
        return machines.turbine_gain(self._dams[i], t, top, turbined, market[:, i, None], profile)

    def stretched(self, t: int, seconds: float) -> Model:
        factor, spec = seconds / self.labels.seconds[t], self._spec.model_copy(deep=True)
        for dam in spec.dams:  # whatever was given as a flow has a volume for each stage
            for volumes in (
                dam.min_release,
                dam.gate,
                dam.withdrawal,
                *(machine.max for machine in (dam.turbine, dam.pump) if machine),
            ):
                if isinstance(volumes, list):
                    volumes[t] *= factor
        for outcome in spec.stages[t].outcomes:
            outcome.inflow = [factor * volume for volume in outcome.inflow]
        model = type(self)(spec, list(self.notes), self._extras)
        model.labels = replace(self.labels, seconds=(*self.labels.seconds[:t], seconds, *self.labels.seconds[t + 1 :]))
        return model

    @cached_property
    def _yields(self) -> Floats:
        return np.array(list(map(machines.full_yield, self._dams)))

    def yields(self, volumes: Floats) -> Floats:
        return self._yields * [2 * node.half_head(volume) for node, volume in zip(self._nodes, volumes)]

    def missed_duties(self, t: int, step: Arrays) -> Arrays:
        terms, minima = Terms.of(self._nodes, t), self.volumes(0 * self.initial)
        outflow = np.maximum(0.0, step["turbined"] + step["spilled"] - step.get("pumped", 0.0))
        shortfalls = {
            "min_release": (terms.min_release * terms.shortfall_penalty, terms.min_release - outflow),
            "guide_volume": (terms.guide * terms.guide_penalty, terms.guide + minima - step["volume_end"]),
            "withdrawal": (
                terms.withdrawal * terms.withdrawal_penalty,
                self._step * self._withdrawals[t] - step.get("withdrawn", outflow),
            ),
        }
        if t == self.horizon - 1:
            targets, penalties = np.array([(node.target, node.final_penalty) for node in self._nodes]).T
            shortfalls["target"] = (targets - minima) * penalties, targets - step["volume_end"]
        return {
            duty: np.where(binds > 0, short > MISSED_BY * self._step, np.nan)
            for duty, (binds, short) in shortfalls.items()
        }

    def _marginal_revenue(self, t: int) -> Floats:
        return np.maximum(0.0, self.probabilities(t) @ self._outcomes[t].market * self._yields * self._step)

    def _market(self, figure: Any, expected: Floats, problems: list[str]) -> Floats:
        if figure is None:
            return expected
        listing = self.listing()
        figures = [figure] * len(listing) if np.isscalar(figure) else figure
        names = [self._dams[i].name for i in listing]
        return np.array(by_name("price", figures, names, expected[listing].tolist(), problems))[self._order]

    def _market_columns(self, market: Floats) -> Arrays:
        return {"price": market}

    def _output_columns(self, t: int, step: Arrays, factors: Floats, earned: Floats) -> Arrays:
        turbined, dams = step["turbined"], self._dams
        columns = {
            "energy": factors * np.column_stack([machines.energy(dam, flow, t) for dam, flow in zip(dams, turbined.T)]),
            "revenue": earned + np.column_stack([machines.wear(dam, flow, t) for dam, flow in zip(dams, turbined.T)]),
        }
        if "pumped" in step:
            columns["pump_energy"] = step["pumped"] * [dam.pump.energy if dam.pump else 0.0 for dam in dams]
        return columns

    def overview(self) -> Arrays:
        local = self._mean_inflows().sum(axis=0)
        total = local.copy()
        for i, node in enumerate(self._nodes):
            if node.downstream >= 0:
                total[node.downstream] += total[i]
        dams = range(len(self._dams))
        turbine = np.array([sum(self._discharges(t, i)[-1] for t in range(self.horizon)) for i in dams]) * self._step
        years, period = (1.0, "horizon")
        if self.labels.seconds and not self.near_term:
            years, period = sum(self.labels.seconds) / YEAR, "yearly"
        return {
            "storage": (self._points - 1) * self._step,
            "initial": self.volumes(self.initial),
            f"{period}_local_inflow": local / years,
            f"{period}_water": total / years,
            f"{period}_turbine_limit": turbine / years,
            f"{period}_energy": np.minimum(total, turbine) * self._yields / years,
        }

    def _stage_prices(self) -> Floats:
        return np.array([stage.price for stage in self._spec.stages], float)

    def history(self) -> History:
        if self._stored_records is None:
            return super().history()
        if not len(self._stored_records.years):
            return History([], [])
        inflows = self._stored_records.inflows[:, :, self._order]
        prices = self._stored_records.prices(self._stage_prices())
        markets = prices[:, :, None].repeat(len(self._dams), axis=2)
        observed: list[Arrays] = [{"inflow": inflows[:, t], "market": markets[:, t]} for t in range(self.horizon)]
        return History(self._stored_records.records["years"], observed)

    def regime_before(self, t: int, past: Sequence[float], day: date | None) -> Evidence | None:
        if self._stored_records is None or not self.outlook.regimes:
            return None
        return self._stored_records.regime_before(t, past, day)

    def regime_of_year(self, year: str) -> int:
        records = self._stored_records
        return records.regime_of_year(int(year)) if records and self.outlook.regimes else self.outlook.count // 2

    def without_years(self, years: Sequence[str]) -> Model:
        from headrace_plugins.hydro.gauges.fitted import fit_stages

        if self._stored_records is None:
            raise InputError(f"{self.name} has no flow records to be fitted to.")
        outcomes = max(len(stage.outcomes) for stage in self._spec.stages)
        past, sample, sizes = self._stored_records.without(np.array(years, np.int64), self._stage_prices(), outcomes)
        if len(sample.local) < 2:
            raise InputError(
                f"Without {years[0]} to {years[-1]}, too few whole years are left. Give more folds, or none."
            )
        fitted = fit_stages(sample, sizes)
        for stage, given in zip(fitted.stages, self._spec.stages):
            stage.profile = given.profile
        spec = self._spec.model_copy(update={"stages": fitted.stages})
        fit_to_lattice(spec, Problems(self.name), split=False)
        background = past.background and past.background | {"memory": fitted.memory}
        return type(self)(spec, fitted.notes, {"records": past.records, "background": background})

    def beside_record(self) -> dict[str, Arrays]:
        if self._stored_records is None:
            return {}
        from headrace_plugins.hydro.gauges.record_comparison import beside_record, prices_beside_record
        from headrace_plugins.models.valley.likeness import basin_spreads

        (supplies, prices), records = zip(*map(self.signals, range(self.horizon))), self._stored_records
        found, by_basin = beside_record(self.outlook, supplies, records), basin_spreads(self._spec, records)
        return found | (by_basin.table() if by_basin else {}) | prices_beside_record(self.outlook, prices, records)

    def gauges(self) -> Gauges:
        background: Any = (
            self._stored_records.background if self._stored_records else {"gauges": [("m3/s", 1.0)] * len(self._dams)}
        )
        readings, cumulative = self.near_term.get("gauges") or (
            background.get("gauges"),
            background.get("cumulative", False),
        )
        return Gauges(self._spec.dams, readings, cumulative, self.labels.seconds, "".join(self.labels.stages[:1]))


def _node(dam: DamSpec, downstream: int) -> Store:
    shared = {key: value for key, value in dam if key in Store.__dataclass_fields__}
    shared.update(downstream=downstream, minimum=dam.min_volume, guide=dam.guide_volume)
    return Store(
        **shared, heads=[(volume, head / dam.head.rated) for volume, head in dam.head.curve] if dam.head else ()
    )


def _on_saved_lattice(node: Store, near_term: dict[str, Any], i: int, horizon: int) -> Store:
    """The lattice reaches the highest capacity, so that of the saved plan is listed after the stages' own."""
    capacity = [*np.broadcast_to(node.capacity, horizon).tolist(), near_term["highest"][i]]
    return replace(node, capacity=capacity, initial=near_term["volumes"][i])


def _features(spec: ValleySpec, nodes: list[Store]) -> frozenset[str]:
    def head_varies(node: Store) -> bool:
        volumes = np.clip([volume for volume, _ in node.heads], node.minimum, np.max(node.capacity))
        return bool(node.heads and np.ptp(node.half_head(volumes)) > 0)

    used = {
        "heads": any(map(head_varies, nodes)),
        "hours": any(stage.profile for stage in spec.stages),
        "pumps": any(dam.pump for dam in spec.dams),
        "gates": any(np.any(dam.gate) for dam in spec.dams),
        "withdrawals": any(np.any(dam.withdrawal) for dam in spec.dams),
    }
    return frozenset(name for name, is_used in used.items() if is_used)


def _outcomes(stage: Any, order: list[int], step: float) -> Outcomes:
    inflow = np.rint(np.array([outcome.inflow for outcome in stage.outcomes]) / step).astype(np.int64)
    prices = np.empty(inflow.shape)
    for row, outcome in zip(prices, stage.outcomes):
        row[:] = stage.price if outcome.price is None else outcome.price
    return Outcomes(inflow[:, order], prices[:, order])
