"""What is random in a case: its inflows, its loads and its sources' availabilities, in each outcome of each stage."""

from collections import defaultdict
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.model import Note
from headrace_plugins.models.network.novomodelo import schemas
from headrace_plugins.models.network.novomodelo.autoregression import COEFFICIENTS, Autoregressions, Inflow
from headrace_plugins.models.network.novomodelo.graph import branches, with_chances
from headrace_plugins.models.network.novomodelo.openings import Noise, Openings
from headrace_plugins.models.network.novomodelo.parts import Parts

LOAD_FACTORS, SOURCE_FACTORS = "scenarios/load_factors.json", "scenarios/non_controllable_factors.json"
_EXTERNAL = {"inflow": "value_m3s", "load": "value_mw", "ncs": "availability_factor"}  # each one's column
_ENTITIES = {"inflow": "hydro", "load": "bus", "ncs": "ncs"}


class Weather:
    """With `is_recorded`, inflows will come from the history, and nothing else may be random."""

    def __init__(self, parts: Parts, is_recorded: bool) -> None:
        self.parts, self.case, self._is_recorded = parts, parts.case, is_recorded
        case, source = self.case, parts.case.config.training.scenario_source
        kinds = [kind for kind in _EXTERNAL if getattr(source, kind).scheme == "external"]
        self._externals = [
            (kind, number)
            for kind in kinds
            for (number,) in case.files.groups(f"external_{kind}_scenarios")
            if not (is_recorded and kind == "inflow")
        ]
        regressions = None if is_recorded or "inflow" in kinds else Autoregressions(case)
        if not (regressions or is_recorded) and case.files.groups(COEFFICIENTS):
            case.omissions.add("lags", COEFFICIENTS)
        self.inflows: dict[int, Inflow] = regressions.inflows() if regressions else {}
        self._factors, self._laws = self._block_factors(), self._means_and_deviations()
        self._openings = Openings(case, self._noises(), regressions.correlation if regressions else _independent)
        self._branches, self._sizes = branches(case), list[list[int]]()  # the latter: each branch's outcomes
        self.figures: dict[Noise, list[Floats]] = defaultdict(list)  # by stage and outcome; an inflow's lacks its lags
        for t in range(len(case.stages)):
            self._add_stage(t)
        if self._openings.are_drawn and not is_recorded and any(law[1].any() for law in self._laws.values()):
            case.notes.append(self._openings.note())
        if kinds and not case.timing.policy_graph.nodes and max(self.outcome_counts) > 1:
            text = "Each stage's external scenarios are its outcomes, equally likely after any past."
            case.notes.append(Note(text, True))

    def _block_factors(self) -> dict[Noise, Floats]:
        found: dict[Noise, Floats] = {}
        for kind, file, key, form in (
            ("load", LOAD_FACTORS, "load_factors", schemas.LoadFactors),
            ("ncs", SOURCE_FACTORS, "non_controllable_factors", schemas.SourceFactors),
        ):
            entries = defaultdict(list)
            for entry in self.case.files.listed(file, key, form):
                entries[entry.owner].append(entry)  # type: ignore[attr-defined]
            found |= {
                (kind, number): self.case.factors(file, entries[number])
                for number in self.case.entities[_ENTITIES[kind]]
            }
        return found

    def _means_and_deviations(self) -> dict[Noise, tuple[Floats, Floats]]:
        """By stage, of all that is not external."""
        case = self.case
        laws = {("inflow", number): (own.constants, own.deviations) for number, own in self.inflows.items()}
        for kind, table, columns in (
            ("load", "load_seasonal_stats", ("mean_mw", "std_mw")),
            ("ncs", "non_controllable_stats", ("mean", "std")),
        ):
            for (number,) in case.files.groups(table):
                means, deviations = (case.figures(table, number, column, 0.0)[:, 0] for column in columns)
                laws[kind, number] = means, deviations
        return {key: law for key, law in laws.items() if key not in self._externals}

    def _noises(self) -> list[Noise]:
        """In novomodelo's order."""
        hydros = sorted(self.case.hydros.values(), key=lambda hydro: (hydro.operational_start_date, hydro.id))
        known = sorted({*self._laws, *self._externals})
        loads = [key for key in known if key[0] == "load" and (key not in self._laws or self._laws[key][1].any())]
        return [*(("inflow", hydro.id) for hydro in hydros), *loads, *(key for key in known if key[0] == "ncs")]

    def _add_stage(self, t: int) -> None:
        stage, is_drawn = self.case.stages[t], any(law[1][t] for law in self._laws.values()) and not self._is_recorded
        given = {key: self._scenarios(key, stage.id) for key in self._externals}
        if given and not self.case.timing.policy_graph.nodes:
            scenarios = [sorted({number for own in given.values() for number in own}) or [0]]
        else:
            scenarios = [[branch.scenario] * (stage.num_openings if is_drawn else 1) for branch in self._branches[t]]
        self._sizes.append(list(map(len, scenarios)))
        count, noises = len(scenarios[0]), self._openings.noises
        draws = dict(zip(noises, self._openings.of(stage, count).T)) if is_drawn else {}
        for key in self._laws:
            figures = np.tile(self._drawn(key, t, draws.get(key, np.zeros(count))), len(scenarios))
            self.figures[key].append(self._within_limits(key, figures))
        for key, own in given.items():
            if lacking := [number for of_branch in scenarios for number in of_branch if number not in own]:
                fault = f"the id {key[1]} has no row for stage {stage.id} and scenario {lacking[0]}; add one."
                raise self.case.files.fault(f"external_{key[0]}_scenarios", fault)
            figures = np.array([own[number] for of_branch in scenarios for number in of_branch])
            self.figures[key].append(self._within_limits(key, figures))

    def _scenarios(self, key: Noise, stage_id: int) -> dict[Any, float]:
        rows = self.case.files.rows(table := f"external_{key[0]}_scenarios", key[1])
        numbers, figures = (rows[column][rows["stage_id"] == stage_id] for column in ("scenario_id", _EXTERNAL[key[0]]))
        if len(set(numbers)) < len(numbers):
            raise self.case.files.fault(
                table, f"the id {key[1]} has two rows for a scenario of stage {stage_id}; keep one."
            )
        return dict(zip(numbers.astype(int).tolist(), figures.tolist()))

    def _drawn(self, key: Noise, t: int, noise: Floats) -> Floats:
        (kind, number), (mean, deviation) = key, (figures[t] for figures in self._laws[key])
        if kind == "inflow":
            return np.asarray(mean + self._residuals(number, t, deviation, noise))
        if deviation and self._is_recorded:
            self.case.omissions.add("random_demand", self.parts.names[_ENTITIES[kind], number])
        return np.asarray(mean + deviation * noise)

    def _within_limits(self, key: Noise, figures: Floats) -> Floats:
        """A load that is certain may be negative. An inflow with lags cannot be cut off here."""
        kind, number = key
        if kind == "ncs":
            return figures.clip(0, 1)
        if kind == "load":
            is_cut = key not in self._laws or bool(self._laws[key][1].any())
        else:
            has_lags = number in self.inflows and len(self.inflows[number].lasts) > 0
            is_cut = self.case.config.modeling.inflow_non_negativity.method == "truncation" and not has_lags
        return figures.clip(0) if is_cut else figures

    def _residuals(self, number: int, t: int, deviation: float, noise: Floats) -> Floats:
        inflow = self.inflows[number]
        if self.case.config.modeling.inflow_residual.distribution == "normal" or not deviation:
            return deviation * noise
        if inflow.carries[t].any():
            self.case.omissions.add("lognormal", self.case.hydros[number].name)
        if (mean := inflow.means[t]) <= 0:
            return deviation * noise
        variance = np.log1p((deviation / mean) ** 2)
        return np.asarray(mean * np.expm1(np.sqrt(variance) * noise - variance / 2))

    @property
    def outcome_counts(self) -> list[int]:
        return list(map(sum, self._sizes))

    def is_random(self, key: Noise) -> bool:
        is_random = any(map(np.ptp, self.figures.get(key, ())))
        if is_random and self._is_recorded:
            self.case.omissions.add("random_demand", self.parts.names[_ENTITIES[key[0]], key[1]])
        return is_random and not self._is_recorded

    def certain(self, key: Noise, usual: float) -> Floats | None:
        """By stage, as a column, unless it is random."""
        if self.is_random(key):
            return None
        return np.array(
            [[own.mean() if np.ptp(own) else own[0]] for own in self.figures[key]] if key in self.figures else [[usual]]
        )

    def demand(self, bus: int) -> Floats | None:
        loads = self.certain(("load", bus), 0.0)
        return None if loads is None else loads * self._factors["load", bus]

    def highest_demand(self, bus: int) -> float:
        return float(max([0.0, *map(np.max, self.figures.get(("load", bus), ()))]) * self._factors["load", bus].max())

    def source(self, unit: schemas.Source) -> tuple[Floats, Floats | None]:
        """Its capacity, and the share of that which is available, unless that is random."""
        key, capacity = ("ncs", unit.id), self.case.everywhere(unit.max_generation_mw)
        if key not in self.figures:
            capacity = self.case.figures("ncs_bounds", unit.id, "available_generation_mw", capacity)
        return capacity * self._factors[key], self.certain(key, 1.0)

    def stages(self) -> dict[str, Any]:
        """For the document."""
        outcomes, keys = [], [key for key in self.figures if self.is_random(key)]
        for t, sizes in enumerate(self._sizes):
            listed: list[dict[str, Any]] = [defaultdict(dict) for _ in range(sum(sizes))]
            for kind, number in keys:
                name = self.parts.names[_ENTITIES[kind], number]
                for outcome, figure in zip(listed, self.figures[kind, number][t].tolist()):
                    if kind == "load":
                        outcome["demand"][name] = self.parts.written(figure * self._factors[kind, number][t])
                    else:
                        outcome["inflow" if kind == "inflow" else "available"][name] = figure
            outcomes.append(
                [[dict(one) for one in listed[end - size : end]] for size, end in zip(sizes, np.cumsum(sizes))]
            )
        return with_chances(self._branches, outcomes)


def _independent(numbers: list[int], _: int) -> Floats:
    return np.eye(len(numbers))
