"""Independent reservoirs and a merit order of thermal plants meet a random demand: the paper's "flower".

The reservoirs send their output to one more node, the grid, which stores nothing. Its "release" is the hydro energy
that it uses, and its gain is minus the cost of meeting the rest of the demand. So the one coupling is hydro energy,
and its multiplier is the price of electricity.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from annotated_types import Gt

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.base.errors import InputError
from headrace.core.model import Labels, Note
from headrace_plugins.hydro.files.bundle import locate, unused_generator
from headrace_plugins.hydro.files.document import read_document
from headrace_plugins.hydro.files.lattice_model import LatticeFileModel
from headrace_plugins.hydro.files.measured import by_name
from headrace_plugins.hydro.files.overrides import override
from headrace_plugins.hydro.files.record_settings import RecordSettings, times
from headrace_plugins.hydro.files.schema import Problems, normal_key
from headrace_plugins.hydro.files.timing import TimeSettings, outlook_of, settle_ending, settle_timing
from headrace_plugins.hydro.files.unpaired_penalties import unpaired_penalties
from headrace_plugins.lattice.physics.steps import steps_within
from headrace_plugins.lattice.physics.store import MachineSettings, Store, at_stage
from headrace_plugins.lattice.physics.tabulation import Outcomes
from headrace_plugins.models.hydrothermal.generator import GeneratorSettings, generate
from headrace_plugins.models.hydrothermal.spec import GRID, SystemSpec, check_system, fit_to_lattice


@dataclass
class _Source:
    system: str = "textbook"
    system_file: str | Path | None = None
    volume_step: Annotated[float, Gt(0)] | None = None
    reservoirs: dict[str, Any] = field(default_factory=dict)  # {name: {field: value}}, in place of the file's
    generator: GeneratorSettings = field(default_factory=GeneratorSettings)


@dataclass
class SystemSettings(RecordSettings, TimeSettings, _Source):
    """Which system, and what to change in it."""


class Hydrothermal(LatticeFileModel):
    """Built from a checked file whose inflows are on the lattice."""

    Settings = SystemSettings
    _file_kind, _market_name = "system", "demand"
    _checked, _fitted = staticmethod(check_system), staticmethod(fit_to_lattice)
    labels = Labels(unit="unit", stock="energy units", multiplier="Price of electricity")
    serves_demand = True
    grid: int

    def __init__(self, spec: SystemSpec, notes: list[Note], extras: dict[str, Any]) -> None:
        self._extras = extras
        self._spec, count, step = spec, len(spec.reservoirs), float(spec.volume_step or 1)
        shared = [{key: value for key, value in reservoir if key != "max_output"} for reservoir in spec.reservoirs]
        nodes = [Store(**fields, downstream=count, passes_spill=False) for fields in shared]
        nodes.append(Store(GRID, -1, 0.0, 0.0, spill_cost=spec.surplus_cost))
        outlook = outlook_of(spec, frozenset(["surplus"] if spec.surplus_cost else []))
        super().__init__(nodes, step, [_outcomes(stage, step) for stage in spec.stages], outlook)
        tops = steps_within([reservoir.max_output for reservoir in spec.reservoirs], step)
        self._tops = np.append(tops, tops.sum())
        self.name, self.notes, self.grid = str(spec.name), notes, count

    @classmethod
    def load(cls, settings: SystemSettings) -> Self:
        path = locate("system", settings.system, settings.system_file)
        document = read_document(path) if path else generate(settings.generator)
        for key in list(document):
            if normal_key(key) == "reservoirs" and settings.reservoirs:
                document[key] = override(document[key], settings.reservoirs, "reservoirs")
        settings.apply(document)
        problems = Problems(str(path or "The generated system"))
        if settings.prices:
            raise InputError("prices: a hydrothermal system has none; its price follows from its plants. Leave it out.")
        notes = unused_generator("system", path, settings.generator)
        factor = settings.change_records(document, notes).get("inflows", 1.0)
        spec = check_system(document, problems)
        for outcome in (outcome for stage in spec.stages for outcome in stage.outcomes):
            outcome.inflow = times(outcome.inflow, factor)
        spec.name = spec.name or (path.stem if path else None)
        spec.volume_step = settings.volume_step or spec.volume_step
        notes += [*settle_timing(document, spec, None, problems), *settle_ending(spec, spec.reservoirs)]
        targets = {("target", "final_penalty"): [reservoir.target for reservoir in spec.reservoirs]}
        return cls(
            spec,
            [*unpaired_penalties(spec.reservoirs, targets, shared=False), *fit_to_lattice(spec, problems), *notes],
            {},
        )

    def _discharges(self, t: int, i: int) -> Ints:
        return np.arange(self._tops[i] + 1)

    def _merit_order(self, t: int) -> list[tuple[float, float]]:
        """The cost and the capacity of each plant that is cheaper than unserved demand."""
        plants = sorted((at_stage(plant.cost, t), at_stage(plant.capacity, t)) for plant in self._spec.thermal)
        return [plant for plant in plants if plant[0] < (self._spec.unserved_cost or 0.0)]

    def _thermal_cost(self, t: int, energy: Floats) -> Floats:
        """Of the plants in merit order, and then of unserved demand."""
        cost = np.zeros_like(energy)
        for price, capacity in self._merit_order(t):
            output = np.clip(energy, 0.0, capacity)
            cost, energy = cost + price * output, energy - output
        return np.asarray(cost + float(self._spec.unserved_cost or 0.0) * np.maximum(0.0, energy))

    def _output_columns(self, t: int, step: Arrays, factors: Floats, earned: Floats) -> Arrays:
        """The price is that of the dearest plant that runs, or of the first that would; or else of unserved demand."""
        costs, capacities = np.reshape([plant for plant in self._merit_order(t) if plant[1]], (-1, 2)).T
        lacking, reached = (step["demand"] - step["turbined"])[:, self.grid].clip(0), capacities.cumsum()
        thermal = np.minimum(lacking, capacities.sum())
        price = np.append(costs, self._spec.unserved_cost or 0.0)[reached.searchsorted(lacking * (1 - 1e-12))]
        columns = {"thermal": thermal, "unserved": lacking - thermal, "price": price}
        return {name: self._at_grid(column) for name, column in columns.items()}

    def _at_grid(self, column: Floats) -> Floats:
        return np.pad(column.reshape(-1, 1), ((0, 0), (self.grid, 0)), constant_values=np.nan)

    def _gain_at(self, t: int, i: int, market: Floats, turbined: Floats) -> tuple[Floats, Floats]:
        lacking = market - turbined
        if i < len(self._spec.reservoirs):
            return np.zeros(lacking.shape), np.zeros(lacking.shape)
        return np.zeros(lacking.shape), self._thermal_cost(t, lacking) + self._spec.surplus_cost * np.maximum(
            0.0, -lacking
        )

    def _settings(self, t: int, i: int, market: Floats) -> MachineSettings:
        levels = self._discharges(t, i)
        return MachineSettings(levels, 0 * levels, *self._gain_at(t, i, market, self._in_volumes(levels)))

    def _unmet_demand(self, observed: Arrays, controls: Ints | None) -> Floats:
        hydro = np.inf if controls is None else controls[:, :-1].sum(axis=1) * self._step
        return np.maximum(0.0, observed["market"][:, 0] - hydro)

    def _marginal_revenue(self, t: int) -> Floats:
        """The cost that one more step of hydro energy saves, if the inflows are used as they come."""
        chances, (inflow, demand) = self.probabilities(t), self._outcomes[t]
        rest = np.maximum(self._step, demand[:, 0] - inflow.sum(axis=1) * self._step)
        saved = chances @ (self._thermal_cost(t, rest) - self._thermal_cost(t, rest - self._step))
        return np.append(np.zeros(len(self._spec.reservoirs)), saved)

    def _fed(self) -> list[int]:
        return list(range(len(self._spec.reservoirs)))

    def _market(self, figure: Any, expected: Floats, problems: list[str]) -> Floats:
        demand = np.array(by_name("demand", figure, [GRID], expected.tolist(), problems))
        if demand[0] < 0:
            problems.append(f"demand: {demand[0]:g} is negative; give 0 or more")
        return demand

    def _market_columns(self, market: Floats) -> Arrays:
        return {"demand": self._at_grid(market)}

    def overview(self) -> Arrays:
        return {
            "storage": (self._points - 1) * self._step,
            "initial": self.volumes(self.initial),
            "max_output": self._tops * self._step,
            "horizon_inflow": self._mean_inflows().sum(axis=0),
        }


def _outcomes(stage: Any, step: float) -> Outcomes:
    inflow = np.rint(np.array([[*outcome.inflow, 0.0] for outcome in stage.outcomes]) / step).astype(np.int64)
    demand = np.array([[stage.demand if outcome.demand is None else outcome.demand] for outcome in stage.outcomes])
    return Outcomes(inflow, demand)
