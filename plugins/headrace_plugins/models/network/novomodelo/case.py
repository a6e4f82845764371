"""A case as it was read: its entities, its stages and blocks, and the figures that vary over them.

Such a figure is an array (stages, blocks). A stage with fewer blocks than the others has blocks of no hours.
"""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.core.model import Note
from headrace_plugins.hydro.files.names import fold
from headrace_plugins.models.network.novomodelo import schemas
from headrace_plugins.models.network.novomodelo.files import CaseFiles
from headrace_plugins.models.network.novomodelo.omissions import Omissions

CONSTRAINTS = "constraints/generic_constraints.json"
INFLOW_PENALTY = 1000.0  # where the case gives none


class Case:
    def __init__(self, folder: Path, omissions: Omissions) -> None:
        self.files, self.omissions, self.notes = CaseFiles(folder), omissions, list[Note]()
        self.timing = self.files.document("stages.json", schemas.Stages)
        self.config = self.files.document("config.json", schemas.Config)
        self.penalties = self.files.document("penalties.json", schemas.Penalties)
        self.constraints = self.files.optional(CONSTRAINTS, schemas.Constraints)
        self.entities = self._entities()
        self.hydros: dict[int, schemas.Hydro] = self.entities["hydro"]
        self.starts = self._starts()
        self.stages = list(self.by_id("stages.json", self.timing.stages).values())
        self.stage_ids = np.array([stage.id for stage in self.stages])
        self.hours, self.blocks = self._blocks()
        self._check_periods()

    def by_id(self, file: str, entries: Iterable[Any], key: str = "id") -> dict[int, Any]:
        """In rising order."""
        entries = sorted(entries, key=lambda entry: getattr(entry, key))
        if twice := [number for number, count in Counter(getattr(one, key) for one in entries).items() if count > 1]:
            raise self.files.fault(file, f"the {key} {twice[0]} is given twice; keep one.")
        return {getattr(entry, key): entry for entry in entries}

    def _entities(self) -> dict[str, dict[int, Any]]:
        """By kind and id. The hydros refer to each other, so ids are gathered before anything is checked."""
        files, found = self.files, dict[str, dict[int, Any]]()
        for kind, (name, key, form) in schemas.ENTITIES.items():
            is_required = kind in ("bus", "hydro", "thermal", "line")
            raw = files.raw(name) if is_required or files.has(name) else {key: []}
            files.ids[kind] = ids = set()
            for entry in raw[key] if isinstance(raw.get(key), list) else ():
                with suppress(KeyError, TypeError, ValueError):
                    ids.add(int(float(entry["id"])))
            found[kind] = self.by_id(name, files.entries(name, raw, key, form))
        return found

    def _starts(self) -> dict[int, schemas.HydroStart]:
        starts = {number: schemas.HydroStart.model_construct(hydro_id=number) for number in self.hydros}
        if not self.files.has("initial_conditions.json"):
            given = self.files.document("boundary_conditions.json", schemas.BoundaryConditions)
            return starts | self.by_id("boundary_conditions.json", given.hydros, "hydro_id")
        if self.files.has("boundary_conditions.json"):
            raise self.files.fault("initial_conditions.json", "boundary_conditions.json takes its place; keep one.")
        older = self.files.document("initial_conditions.json", schemas.InitialConditions)
        stored = self.by_id("initial_conditions.json", [*older.storage, *older.filling_storage], "hydro_id")
        for number, start in starts.items():
            start.storage_hm3 = stored[number].value_hm3 if number in stored else None
            start.past_defluences = [window for window in older.past_defluences if window.hydro_id == number]
            start.recent_inflows = [window for window in older.recent_observations if window.hydro_id == number]
        return starts

    def _check_periods(self) -> None:
        """Those of one list must each have a length, and may not overlap."""

        def check(file: str, what: str, periods: Any) -> None:
            edges = np.ravel(sorted(periods))
            if (edges[1::2] <= edges[::2]).any() or (edges[2::2] < edges[1:-1:2]).any():
                raise self.files.fault(file, f"the dates of {what} overlap, or run backwards; correct them.")

        check("stages.json", "the stages", [(stage.start_date, stage.end_date) for stage in self.stages])
        for number, start in self.starts.items():
            name, rows = self.hydros[number].name, self.files.rows("inflow_history", number)
            check("inflow_history", name, zip(rows["start_date"], rows["end_date"]))
            for key in ("past_defluences", "recent_inflows"):
                periods = [(window.start_date, window.end_date) for window in getattr(start, key)]
                check(self.starts_file, f"{name}'s {key}", periods)

    @property
    def starts_file(self) -> str:
        return "initial_conditions.json" if self.files.has("initial_conditions.json") else "boundary_conditions.json"

    def _blocks(self) -> tuple[Floats, list[str]]:
        """Their hours, and their names in the first stage that has them all."""
        by_stage = [self.by_id("stages.json", stage.blocks) for stage in self.stages]
        names = [block.name for block in max(by_stage, key=len).values()]
        hours = np.zeros((len(by_stage), len(names)))
        for t, blocks in enumerate(by_stage):
            if list(blocks) != list(range(len(blocks))):
                raise self.files.fault("stages.json", f"number the blocks of stage {self.stage_ids[t]} from 0 on.")
            hours[t, : len(blocks)] = [block.hours for block in blocks.values()]
        if len(set(map(fold, names))) < len(names):
            names = [f"{name} {number}" for number, name in enumerate(names)]
        return hours, names

    @property
    def stage_hours(self) -> Floats:
        """As a column."""
        return np.asarray(self.hours.sum(axis=1, keepdims=True))

    def everywhere(self, figure: Any) -> Floats:
        """In each stage and block."""
        return np.broadcast_to(figure, self.hours.shape).astype(float)

    def in_service(self, entity: schemas.Entity) -> Any:
        """As a column."""
        first = -np.inf if entity.entry_stage_id is None else entity.entry_stage_id
        end = np.inf if entity.exit_stage_id is None else entity.exit_stage_id
        return ((first <= self.stage_ids) & (self.stage_ids < end))[:, None]

    def figures(self, table: str, key: int | tuple[int, int], column: str, usual: Any) -> Floats:
        """A table's figures for one entity, and the usual ones where it has none."""
        rows = self.files.rows(table, *np.atleast_1d(key).tolist())
        given = ~np.isnan(rows[column])
        blocks = rows.get("block_id", np.full(len(given), np.nan))
        return self.overridden(table, usual, rows["stage_id"][given], blocks[given], rows[column][given])

    def overridden(self, file: str, usual: Any, stage_ids: Any, block_ids: Any, figures: Any) -> Floats:
        """An id of NaN stands for all. The figure that names more has the last word."""
        found = self.everywhere(usual)
        if not len(figures):
            return found
        stage_ids, block_ids, figures = (np.asarray(column, float) for column in (stage_ids, block_ids, figures))
        places = np.nan_to_num(np.column_stack([stage_ids, block_ids]), nan=np.inf)
        distinct, counts = np.unique(places, axis=0, return_counts=True)
        if counts.max() > 1:
            raise self.files.fault(
                file, f"an entity has two figures for stage {distinct[counts.argmax(), 0]:g}; keep one."
            )
        for figure in figures[np.isnan(stage_ids)]:
            found[:] = figure
        is_studied = np.isin(stage_ids, self.stage_ids)
        stages, blocks = np.searchsorted(self.stage_ids, stage_ids[is_studied]), block_ids[is_studied]
        if (is_stray := (blocks < 0) | (blocks >= (self.hours > 0).sum(axis=1)[stages])).any():
            stage, block = self.stage_ids[stages[is_stray][0]], blocks[is_stray][0]
            raise self.files.fault(file, f"stage {stage} has no block {block:g}; correct that id.")
        figures, is_whole = figures[is_studied], np.isnan(blocks)
        found[stages[is_whole]] = figures[is_whole, None]
        found[stages[~is_whole], blocks[~is_whole].astype(int)] = figures[~is_whole]
        return found

    def factors(self, file: str, entries: Iterable[Any]) -> Floats:
        """By block, of one bus or source."""
        rows = [(entry.stage_id, one.block_id, one.factor) for entry in entries for one in entry.block_factors]
        return self.overridden(file, 1.0, *np.reshape(rows, (-1, 3)).T)

    def hydro_bound(self, hydro: schemas.Hydro, column: str, usual: float | None) -> Floats:
        """Where it has none, a limit is infinite."""
        return self.figures("hydro_bounds", hydro.id, column, np.inf if usual is None else usual)

    def hydro_penalty(self, hydro: schemas.Hydro, name: str) -> Floats:
        """A stage's own, or else the plant's, or else the case's. In each, one for a shortfall comes first."""
        penalty: Any = INFLOW_PENALTY if name == "inflow_nonnegativity_cost" else np.nan
        names = list(dict.fromkeys([name.replace("_neg_", "_"), name]))
        for given in (self.penalties.hydro, hydro.penalties):
            for own in names:
                penalty = penalty if getattr(given, own) is None else getattr(given, own)
        for own in names:
            penalty = self.figures("penalty_overrides_hydro", hydro.id, own, penalty)
        if np.isnan(penalty).any():
            raise self.files.fault("penalties.json", f"hydro, {names[0]}: is missing; add it.")
        return np.asarray(penalty)

    def river_below(self, hydro: schemas.Hydro) -> list[schemas.Hydro]:
        """From itself to the sea."""
        river = [hydro]
        while (number := river[-1].downstream_id) is not None:
            river.append(self.hydros[number])
            if len(river) > len(self.hydros):
                raise self.files.fault(
                    "system/hydros.json", f"the river below {hydro.name} runs in a circle; correct it."
                )
        return river
