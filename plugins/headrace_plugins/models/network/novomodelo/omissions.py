"""What a case may have that a network cannot. It is refused by name, unless `drop` names it."""

from collections.abc import Sequence
from pathlib import Path

from headrace.base.errors import InputError, suggest
from headrace.base.words import first_few
from headrace.core.model import Note

OMISSIONS = {  # by name: what it is, and what dropping it does
    "chronological_blocks": ("Blocks that follow each other", "lakes balance over the whole stage"),
    "boundary_cuts": ("Another study's cuts", "water left at the end is worth nothing, unless given a final_value"),
    "anticipation": ("Thermal plants that are committed ahead", "they are run as any others, with no commitment"),
    "risk_by_stage": ("A measure of risk that differs between stages", "the most frequent one holds in all"),
    "truncation": ("Negative inflows that are cut off at 0", "water is made up at a penalty instead"),
    "lognormal": ("Lognormal residuals that follow the lags", "their shape is that at the seasonal mean"),
    "historical_residuals": ("Openings from the history's residuals", "normal ones are drawn"),
    "lags": ("Lags over stages that are not one season each, or of external inflows", "inflows have no memory"),
    "random_demand": ("Random loads or sources, beside weather that is fitted to the history", "their means are used"),
    "tailrace_influences": ("Tailraces that other flows raise", "only the plant's own outflow counts"),
    "plant_minima": ("A least output of a whole plant, beside those at its several buses", "only the latter hold"),
    "uneven_travel": (
        "Travel times from uneven past releases, or past a plant out of service",
        "the mean past release is on its way",
    ),
    "constraints": ("Generic constraints with terms that a network lacks", "those constraints are left out"),
    "unknown_files": ("Files that are not of novomodelo 0.23", "they are not read"),
}


class Omissions:
    def __init__(self, dropped: Sequence[str]) -> None:
        for name in dropped:
            if name not in (*OMISSIONS, "all"):
                raise InputError(f"drop: '{name}' is not a thing that can be dropped; {suggest(name, OMISSIONS)}")
        self._dropped = list(OMISSIONS) if "all" in dropped else dropped
        self._places: dict[str, dict[str, None]] = {}

    def add(self, name: str, place: str) -> None:
        self._places.setdefault(name, {})[place] = None

    def settled(self, folder: Path) -> list[Note]:
        """A warning for each, if all were dropped."""
        found = {name: f"{OMISSIONS[name][0]}: {first_few(list(places), 8)}" for name, places in self._places.items()}
        if refused := [name for name in found if name not in self._dropped]:
            lines = [f"{name}. {found[name]}. If dropped, {OMISSIONS[name][1]}." for name in refused]
            cure = f"To solve it without, give drop=[{','.join(found)}]; from Python, drop={list(found)}."
            raise InputError("\n  ".join([f"{folder} has what a network cannot take:", *lines]) + f"\n{cure}")
        return [Note(f"Dropped {name}, so {OMISSIONS[name][1]}. {text}.", True) for name, text in found.items()]
