"""The network's parts while they are gathered, and what each of the case's variables is in their terms."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from headrace.base.words import first_few
from headrace.core.model import Note
from headrace_plugins.hydro.files.names import fold
from headrace_plugins.models.network.novomodelo.case import Case
from headrace_plugins.models.network.novomodelo.schemas import HydroPenalties
from headrace_plugins.models.network.routes import HM3
from headrace_plugins.models.network.spec import SEA
from headrace_plugins.models.network.stage import Reading

MARGIN = 10.0  # a hard limit's penalty, over the most that its terms should be worth
_VOLUMES = ("volume", "mean_volume")
_WHOLE_STAGE = (*_VOLUMES, "inflow")
_FLOWS = ("flow", "spill", "inflow")


@dataclass(frozen=True)
class Linear:
    """A sum of readings, and a constant. Each figure is a number, or an array that broadcasts to (stages, blocks)."""

    terms: dict[Reading, Any] = field(default_factory=dict)
    constant: Any = 0.0

    @classmethod
    def of(cls, part: str, quantity: str) -> "Linear":
        return cls({Reading(part, quantity): 1.0})

    @classmethod
    def total(cls, several: Iterable["Linear"]) -> "Linear":
        terms, constant = defaultdict[Reading, Any](float), 0.0
        for one in several:
            constant = constant + one.constant
            for key, factor in one.terms.items():
                terms[key] = terms[key] + factor
        return cls(dict(terms), constant)

    def __add__(self, other: "Linear") -> "Linear":
        return Linear.total([self, other])

    def __sub__(self, other: "Linear") -> "Linear":
        return self + other * -1.0

    def __mul__(self, factor: Any) -> "Linear":
        return Linear({key: own * factor for key, own in self.terms.items()}, self.constant * factor)

    @property
    def holds_once(self) -> bool:
        """Whether a network's constraint on it would."""
        return all(key.block or key.quantity in _WHOLE_STAGE for key in self.terms)

    def in_block(self, case: Case, b: int) -> "Linear":
        def pinned(key: Reading) -> Reading:
            return key if key.block or key.quantity in _WHOLE_STAGE else key._replace(block=case.blocks[b])

        terms = (Linear({pinned(key): case.everywhere(factor)[:, [b]]}) for key, factor in self.terms.items())
        return Linear.total([*terms, Linear({}, case.everywhere(self.constant)[:, [b]])])


class Parts:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.lists: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self.variables: dict[tuple[Any, ...], Linear] = {}  # by the case's name, an id, and perhaps a bus
        self._taken, self._hardened = {SEA}, list[str]()
        self.names = {
            (kind, number): self.new_name(entity.name, kind.replace("ncs", "source"))
            for kind, entities in case.entities.items()
            for number, entity in entities.items()
        }
        segments = [
            bus.deficit_segments or case.penalties.bus.deficit_segments for bus in case.entities["bus"].values()
        ]
        self.dearest_deficit = max((segment.cost for own in segments for segment in own), default=0.0)
        self._worth_of_power, self._worth_of_flow = self._worths()

    def new_name(self, wish: str, suffix: str = "") -> str:
        """A case's names may repeat, and a network's may not."""
        name, count = wish if fold(wish) not in self._taken else f"{wish} {suffix}".strip(), 1
        while fold(name) in self._taken:
            name = f"{wish} {(count := count + 1)}"
        self._taken.add(fold(name))
        return name

    def add(self, key: str, name: str, **fields: Any) -> dict[str, Any]:
        self.lists[key].append(part := {"name": name})
        self.set(part, **fields)
        return part

    def set(self, part: dict[str, Any], **fields: Any) -> None:
        for key, figure in fields.items():
            if figure is not None:
                part[key.replace("source", "from")] = self.written(figure) if isinstance(figure, np.ndarray) else figure

    def written(self, figures: Any) -> Any:
        """In the shortest form that a network's file has for them. What is not finite is None."""

        def by_stage(column: Any) -> Any:
            listed = [figure if np.isfinite(figure) else None for figure in column.tolist()]
            return listed if len(set(listed)) > 1 else listed[0]

        columns = list(map(by_stage, self.case.everywhere(figures).T))
        return columns[0] if all(column == columns[0] for column in columns) else dict(zip(self.case.blocks, columns))

    def limit(self, name: str, linear: Linear, least: Any = -np.inf, most: Any = np.inf, penalty: Any = None) -> None:
        """A constraint, if it ever has a limit. Without a penalty it is hard."""
        exists = self.case.hours[:, :1] > 0 if linear.holds_once else self.case.hours > 0
        least, most = (np.where(exists, side - linear.constant, np.nan) for side in (least, most))
        if not (np.isfinite(least).any() or np.isfinite(most).any()):
            return
        name = self.new_name(name, "constraint")
        terms = {str(key): self.written(factor) for key, factor in linear.terms.items()}
        penalty = self.prohibitive(name, linear) if penalty is None else penalty
        self.add("constraints", name, terms=terms, at_least=least, at_most=most, penalty=penalty)

    def prohibitive(self, name: str, linear: Linear) -> float:
        """For each unit by which a hard limit on it is missed; and for each hour, unless it holds once."""
        self._hardened.append(name)
        worths = []
        for key, factor in linear.terms.items():
            if key.quantity in _VOLUMES:
                worth = self._worth_of_flow / HM3 / (1.0 if linear.holds_once else self.case.stage_hours.min())
            else:
                worth = self._worth_of_flow if key.quantity in _FLOWS else self._worth_of_power
                worth *= self.case.stage_hours.max() if linear.holds_once else 1.0
            if size := np.abs(factor).max():
                worths.append(worth / size)
        return float(f"{MARGIN * max(worths, default=self._worth_of_power):.2g}")

    def prohibitive_for_water(self, name: str) -> float:
        """For each hm3."""
        return self.prohibitive(name, Linear.of(name, "volume"))

    def _worths(self) -> tuple[float, float]:
        """The most that an MW and an m3/s should be worth, for an hour."""
        case, hydros = self.case, self.case.hydros.values()
        powers, flows = [1.0, self.dearest_deficit], [1.0]
        powers += [abs(unit.cost_per_mwh) for unit in case.entities["thermal"].values()]
        powers += [abs(contract.price_per_mwh) for contract in case.entities["contract"].values()]
        for name in HydroPenalties.model_fields:
            given = [getattr(own, name) or 0.0 for own in (case.penalties.hydro, *(one.penalties for one in hydros))]
            given += [np.nan_to_num(rows[name]).max() for rows in case.files.groups("penalty_overrides_hydro").values()]
            if name.startswith(("generation", "fpha")):
                powers += given
            else:
                flows.append(max(given) * (HM3 if name.startswith(("storage", "filling")) else 1.0))
        yields = {
            one.id: one.generation.max_generation_mw / (one.generation.max_turbined_m3s or np.inf) for one in hydros
        }
        best = max((sum(yields[below.id] for below in case.river_below(hydro)) for hydro in hydros), default=0.0)
        slacks = (rule.slack for rule in case.constraints.constraints if rule.slack.enabled)
        spans = {"per_hour": 1.0, "per_unit": case.stage_hours.min()}
        of_rules = max(((one.penalty or 0.0) / spans[str(one.penalty_basis)] for one in slacks), default=0.0)
        return max(*powers, of_rules), max(*flows, best * max(powers), of_rules)

    def notes(self) -> list[Note]:
        if not self._hardened:
            return []
        names = first_few(list(dict.fromkeys(self._hardened)), 5)
        return [Note(f"These hard limits got prohibitive penalties, and the report says if any is missed: {names}.")]
