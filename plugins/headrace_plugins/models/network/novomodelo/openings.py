"""A stage's standard noises: from the case's file, or drawn with its correlations."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from headrace.base.arrays import Floats
from headrace.core.model import Note
from headrace_plugins.models.network.novomodelo import schemas
from headrace_plugins.models.network.novomodelo.case import Case

CORRELATION, TABLE = "scenarios/correlation.json", "noise_openings"
Noise = tuple[str, int]  # "inflow", "load" or "ncs", and an id


class Openings:
    """`noises` are in the order of the file's `entity_index`. `fitted` gives hydros' correlations in a stage."""

    def __init__(self, case: Case, noises: list[Noise], fitted: Callable[[list[int], int], Floats]) -> None:
        self.case, self.noises, self._fitted = case, noises, fitted
        self._given = case.files.document(CORRELATION, schemas.Correlation) if case.files.has(CORRELATION) else None
        self._generator = np.random.default_rng(abs(case.config.training.tree_seed))
        self.are_drawn = case.config.training.scenario_source.openings.source == "generated"

    def of(self, stage: schemas.Stage, count: int) -> Floats:
        """As (openings, noises)."""
        return self._drawn(stage, count) if self.are_drawn else self._read(stage, count)

    def note(self) -> Note:
        text = (
            "The openings were drawn here, so they are not novomodelo's. For those, run it with exports.stochastic, "
            "copy its noise_openings.parquet into scenarios/, and set "
            "training.scenario_source.openings.source to file."
        )
        return Note(text)

    def _read(self, stage: schemas.Stage, count: int) -> Floats:
        rows = self.case.files.rows(TABLE, stage.id)
        places = np.column_stack([rows["opening_index"], rows["entity_index"]])
        order = np.lexsort(places.T[::-1])
        if not np.array_equal(places[order], np.argwhere(np.ones((count, len(self.noises))))):
            fault = f"stage {stage.id} needs one row for each of its {count} openings and {len(self.noises)} noises"
            raise self.case.files.fault(TABLE, f"{fault}, both numbered from 0. Correct that.")
        return np.asarray(rows["value"][order].reshape(count, len(self.noises)))

    def _drawn(self, stage: schemas.Stage, count: int) -> Floats:
        """A Latin hypercube. Each noise has a mean of 0 and, with two openings or more, a variance of 1."""
        if stage.sampling_method == "historical_residuals":
            self.case.omissions.add("historical_residuals", f"stage {stage.id}")
        quantiles = np.tile(ndtri((np.arange(count) + 0.5) / count), (len(self.noises), 1))
        sizes, axes = np.linalg.eigh(self._correlation(stage))
        draws = ((axes * np.sqrt(sizes.clip(0))) @ axes.T @ self._generator.permuted(quantiles, axis=1)).T
        spreads = draws.std(axis=0)
        return np.asarray(draws / np.where(spreads > 1e-6, spreads, 1.0))

    def _correlation(self, stage: schemas.Stage) -> Floats:
        matrix, places = np.eye(len(self.noises)), {noise: k for k, noise in enumerate(self.noises)}
        if self._given is None:
            hydros = [number for kind, number in self.noises if kind == "inflow"]
            matrix[: len(hydros), : len(hydros)] = self._fitted(hydros, stage.id)
            return matrix
        profiles = self._given.profiles
        usual = next(iter(profiles)) if len(profiles) == 1 else "default"
        name = next((one.profile_name for one in self._given.schedule if one.stage_id == stage.id), usual)
        if name not in profiles:
            raise self.case.files.fault(CORRELATION, f"stage {stage.id} needs the profile '{name}'; add it.")
        for group in profiles[name].correlation_groups:
            if [len(row) for row in group.matrix] != [len(group.entities)] * len(group.entities):
                raise self.case.files.fault(CORRELATION, f"give '{group.name}' a row and a column for each entity.")
            own = {k: places[one.type, one.id] for k, one in enumerate(group.entities) if (one.type, one.id) in places}
            rows = list(own.values())
            matrix[np.ix_(rows, rows)] = np.reshape(group.matrix, (len(group.entities),) * 2)[
                np.ix_(list(own), list(own))
            ]
        return matrix
