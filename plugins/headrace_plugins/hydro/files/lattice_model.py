"""A lattice model as its user meets it: saved as its file's checked content, and given today's figures by name."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, ClassVar, Self

import numpy as np

from headrace.base.arrays import Arrays, Floats
from headrace.base.errors import InputError
from headrace.core.model import Note, file_format
from headrace_plugins.hydro.files.bundle import bundled_names
from headrace_plugins.hydro.files.levels import Storage
from headrace_plugins.hydro.files.limits import MAX_STEPS
from headrace_plugins.hydro.files.measured import by_name
from headrace_plugins.hydro.files.names import find_name
from headrace_plugins.hydro.files.schema import Problems
from headrace_plugins.hydro.files.text import snapped
from headrace_plugins.lattice.model import LatticeModel

SURCHARGE = 1.25  # a reading in a flood may pass the capacity; one far beyond it is a slip
ASSUMED_WEIGHT = 1e-9  # of a price that was not given, in the distance to an outcome: it only breaks ties


class LatticeFileModel(LatticeModel):
    """A subclass is built from its spec, its notes, and whatever else its document holds."""

    _file_kind: ClassVar[str]
    _checked: ClassVar[Any]  # the function that makes a spec of a file's content
    _fitted: ClassVar[Any]  # the one that moves that onto its lattice
    _spec: Any
    _extras: dict[str, Any]
    _market_name: ClassVar[str]

    @classmethod
    def bundled(cls) -> list[str]:
        return bundled_names(cls._file_kind)

    def document(self) -> dict[str, Any]:
        content = self._spec.plain() | {"format": file_format(self)}
        return {self._file_kind: content, "notes": [asdict(note) for note in self.notes], **self._extras}

    @classmethod
    def restore(cls, document: dict[str, Any]) -> Self:
        problems, extras = Problems(f"The saved {cls._file_kind}"), dict(document)
        spec = cls._checked(extras.pop(cls._file_kind), problems)
        cls._fitted(spec, problems)
        build: Callable[..., Self] = cls
        return build(spec, [Note(**note) for note in extras.pop("notes")], extras)

    @abstractmethod
    def _market(self, figure: Any, expected: Floats, problems: list[str]) -> Floats:
        """One row of the market from what the user gave, which may be None."""

    def _fed(self) -> list[int]:
        """The nodes that have an inflow, in the user's order."""
        return self.listing()

    def inflows_of(self, t: int, outcome: int) -> list[float]:
        return (self._outcomes[t].inflow[outcome, self._fed()] * self._step).tolist()

    def observation(self, t: int, figures: dict[str, Any]) -> Arrays:
        return self._observation(t, figures, self.probabilities(t))

    def observation_after(self, regime: int, t: int, figures: dict[str, Any]) -> Arrays:
        return self._observation(t, figures, self.outlook.laws[t].chances[regime])

    def named_volumes(self, given: Any) -> Floats:
        """NaN for a unit that is left out of a mapping."""
        names = [self._nodes[i].name for i in self._fed()]
        named = {find_name(str(word), names) for word, _ in given.items()} if hasattr(given, "items") else set(names)
        filled = (
            {name: "0%" for name in names if name not in named} | dict(given.items()) if set(names) - named else given
        )
        volumes = self.observation(0, {"volumes": filled, "inflows": [0.0] * len(names)})["volumes"][0]
        return np.where([node.name in named for node in self._nodes], volumes, np.nan)

    def _observation(self, t: int, figures: dict[str, Any], chances: Floats) -> Arrays:
        known = ("volumes", "inflows", self._market_name)
        problems = [f"{key} is not known to this model; give {', '.join(known)}" for key in figures if key not in known]
        fed = self._fed()
        names, nodes = [self._nodes[i].name for i in fed], [self._nodes[i] for i in fed]
        volumes, inflow = self.volumes(np.zeros(len(self._nodes))), np.zeros(len(self._nodes))
        fixed = [node.minimum if np.max(node.capacity) == node.minimum else None for node in nodes]
        storages = [Storage(node.minimum, float(np.max(node.capacity)), node.elevation) for node in nodes]
        volumes[fed] = by_name("volumes", figures.get("volumes"), names, fixed, problems, storages)
        inflow[fed] = by_name("inflows", figures.get("inflows"), names, [None] * len(fed), problems)
        for node, volume, flow in zip(nodes, volumes[fed], inflow[fed]):
            top = SURCHARGE * np.max(node.capacity)
            if snapped(volume, node.minimum, top) < node.minimum or volume > top:
                problems.append(f"volumes: {node.name} has {volume:g}; give a volume from {node.minimum:g} to {top:g}")
            if flow < 0 or flow > MAX_STEPS * self._step:
                problems.append(f"inflows: {node.name} has {flow:g}; give 0 to {MAX_STEPS * self._step:g}")
        given, possible = figures.get(self._market_name), self._outcomes[t].market[chances > 0]
        market = self._market(given, possible[0] + chances[chances > 0] @ (possible - possible[0]), problems)
        if problems:
            raise InputError("\n".join(problems))
        observed: Arrays = {"volumes": volumes[None], "inflow": inflow[None], "market": market[None]}
        return observed | {"market_weight": np.array([ASSUMED_WEIGHT if given is None else 1.0])}
