"""From a planner's terms to the model's: flows, powers, tables and millimetres become volumes and curves."""

from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.base.errors import InputError
from headrace.core.model import Note
from headrace_plugins.hydro.records.evaporation import COUNTS_AS_0, evaporated
from headrace_plugins.hydro.records.spec import MeasuresSpec
from headrace_plugins.models.valley.spec import AS_FLOWS, DamSpec, HeadSpec, MachineSpec, TurbineSpec


class Conversion:
    """`listed` dams come from a spreadsheet."""

    def __init__(self, folder: Path, start: date | None, seconds: Floats, listed: bool, dams: list[str]) -> None:
        self.folder, self.start, self.seconds, self.listed, self.dams = folder, start, seconds, listed, dams
        self.notes: list[Note] = []

    def convert(self, dam: DamSpec) -> None:
        if dam.turbine is not None and (yielded := self._rate(dam.turbine)) is not None:
            dam.energy = yielded
        if dam.pump is not None and (used := self._rate(dam.pump)) is not None:
            dam.pump.energy = used
        dam.limit_machines(dam.available)
        dam.available = 1.0
        for flow, volume in AS_FLOWS.items():
            if getattr(dam, flow) is not None:
                setattr(dam, volume, (np.array(getattr(dam, flow)) * self.seconds / 1e6).tolist())
                setattr(dam, flow, None)
        area = self._head(dam) if dam.head else None
        if dam.evaporation_mm is not None:
            self._evaporate(dam, area if dam.area_km2 is None else dam.area_km2)
        dam.evaporation_mm = dam.area_km2 = None

    def _rate(self, machine: MachineSpec) -> float | None:
        """Returns the energy for each hm3, if its power gives that."""
        flow, power = machine.max_flow, machine.power
        if flow is not None:
            machine.max, machine.max_flow, machine.power = (flow * self.seconds / 1e6).tolist(), None, None
        for key in ("max", "step", "levels", *(["curve"] if isinstance(machine, TurbineSpec) else [])):
            if machine.scale != 1 and getattr(machine, key) is not None:
                setattr(machine, key, (machine.scale * np.array(getattr(machine, key))).tolist() or None)
        machine.scale = 1.0
        return None if flow is None or power is None else power / (flow * 3600 / 1e6) if flow else 0.0

    @cached_property
    def _tables(self) -> Any:
        from headrace_plugins.hydro.records.lake_tables import LakeTables

        return LakeTables(self.folder, self.dams, self.listed, self.notes)

    def _head(self, dam: DamSpec) -> float | None:
        """Returns the lake's mean area, if the table gives it."""
        head, area = dam.head, None
        if head.file is not None:
            if (rows := self._tables.heads(head, dam)) is None:
                dam.head = None
                return None
            head.curve, known = list(map(tuple, rows[:, :2].tolist())), np.isfinite(rows[:, 2])
            volumes = np.linspace(dam.min_volume, np.max(dam.capacity), 101)
            area = float(np.interp(volumes, rows[known, 0], rows[known, 2]).mean()) if known.any() else None
        dam.head = HeadSpec.model_construct(
            rated=head.rated or max(height for _, height in head.curve), curve=head.curve
        )
        return area

    def _evaporate(self, dam: DamSpec, area: float | None) -> None:
        monthly = dam.evaporation_mm
        if isinstance(monthly, MeasuresSpec) and (monthly := self._tables.evaporation(monthly, dam)) is None:
            return
        if area is None:
            raise InputError(
                f"dam '{dam.name}', evaporation_mm: the lake's area is not known. Give the dam's `area_km2`, or a "
                "`head` file with a column area_km2."
            )
        volumes = evaporated(monthly, area, self.start or date.min, self.seconds, f"dam '{dam.name}'")
        if (volumes < 0).any():
            self.notes.append(Note(f"{dam.name}: {COUNTS_AS_0}", True))
        volumes = volumes.clip(0)
        dam.withdrawal = (np.array(dam.withdrawal) + volumes).tolist()
        self.notes.append(
            Note(f"{dam.name}: evaporation over a mean {area:.4g} km2 withdraws {volumes.sum():.4g} hm3.")
        )
