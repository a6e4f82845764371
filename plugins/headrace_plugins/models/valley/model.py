"""A valley of dams that sell their energy at random prices."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from annotated_types import Gt

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.capabilities import History
from headrace.core.interfaces import Labels, Note
from headrace_plugins.models.files.bundle import bundled_names, locate
from headrace_plugins.models.files.document import read_document
from headrace_plugins.models.files.measured import by_name
from headrace_plugins.models.files.schema import Problems, entry, normal_key, override, stage_probabilities
from headrace_plugins.models.network.layout import Node, Outcomes
from headrace_plugins.models.network.operation import OperableNetwork
from headrace_plugins.models.valley.doubts import doubts
from headrace_plugins.models.valley.generator import GeneratorSettings, generate
from headrace_plugins.models.valley.rounding import fit_to_lattice, turbine_levels, turbine_top
from headrace_plugins.models.valley.spec import DamSpec, ValleySpec, check_valley, upstream_first


@dataclass
class ValleySettings:
    valley: str = "dordogne"
    valley_file: str | Path | None = None
    volume_step: Annotated[float, Gt(0)] | None = None
    dams: dict[str, Any] = field(default_factory=dict)  # {name: {field: value}}, in place of the file's
    generator: GeneratorSettings = field(default_factory=GeneratorSettings)


class Valley(OperableNetwork):
    """Built from a checked file with explicit stages, whose inflows are on the lattice."""

    Settings = ValleySettings
    _market_name = "price"

    def __init__(self, spec: ValleySpec, notes: list[Note], past: dict[str, Any] | None) -> None:
        self._spec, self._past, self._order = spec, past, upstream_first(spec.dams)
        self._dams: list[DamSpec] = [spec.dams[i] for i in self._order]
        number, step = {dam.name: i for i, dam in enumerate(self._dams)}, float(spec.volume_step or 1)
        nodes = [_node(dam, -1 if dam.downstream is None else number[dam.downstream]) for dam in self._dams]
        super().__init__(nodes, step, [_outcomes(stage, self._order, step) for stage in spec.stages])
        self.name, self.notes = str(spec.name), notes
        self.labels = Labels(
            unit="dam",
            stock="hm³" if past else spec.volume_unit or "volume units",
            money=spec.currency,
            multiplier="Price of the water that arrives",
            stages=tuple(past["stages"]) if past else (),
        )

    @classmethod
    def bundled(cls) -> list[str]:
        return bundled_names("valley")

    @classmethod
    def load(cls, settings: ValleySettings) -> Self:
        path = locate("valley", settings.valley, settings.valley_file)
        document = read_document(path) if path else generate(settings.generator)
        source, listed = str(path or "The generated valley"), False
        for key in list(document):
            if normal_key(key) == "dams":
                if entry(document[key], "file") is not None and path:
                    from headrace_plugins.models.valley.dam_list import read_dam_list

                    document[key], dam_list = read_dam_list(document[key], path)
                    source, listed = f"{path} (its dams' lines are those of {dam_list})", True
                if settings.dams:
                    document[key] = override(document[key], settings.dams, "dams")
        problems = Problems(source)
        spec = check_valley(document, problems)
        spec.name = spec.name or (path.stem if path else "valley")
        spec.volume_step = settings.volume_step or spec.volume_step
        notes, past, warnings = list[Note](), None, list(doubts(spec.dams, listed))
        if spec.horizon is not None:
            from headrace_plugins.models.valley.from_records import build_stages

            notes, past = build_stages(spec, path.parent if path else Path())
        return cls(spec, warnings + fit_to_lattice(spec, problems, split=past is None) + notes, past)

    def document(self) -> dict[str, Any]:
        valley = self._spec.model_copy(update=dict.fromkeys(("horizon", "inflows", "prices"))).plain() | {"format": 1}
        return {"valley": valley, "notes": [asdict(note) for note in self.notes], "records": self._past}

    @classmethod
    def restore(cls, document: dict[str, Any]) -> Self:
        problems = Problems("The saved valley")
        spec = check_valley(document["valley"], problems)
        fit_to_lattice(spec, problems, split=True)
        return cls(spec, [Note(**note) for note in document["notes"]], document["records"])

    def listing(self) -> list[int]:
        return np.argsort(self._order).tolist()

    def _levels(self, t: int, i: int) -> Ints:
        return turbine_levels(self._dams[i], t, self._step)

    def _energy(self, i: int, flows: Floats) -> Floats:
        dam = self._dams[i]
        if dam.turbine is not None and dam.turbine.curve:
            return np.interp(flows, *np.transpose(dam.turbine.curve))
        return dam.energy * flows

    def _level_gains(self, t: int, i: int, levels: Ints, market: Floats) -> Floats:
        flows = self._step * levels.astype(float)
        return np.asarray(market[:, i, None] * self._energy(i, flows) - self._dams[i].quadratic_cost * flows**2)

    def _yields(self) -> Floats:
        """Energy for each unit turbined at full flow."""
        tops = [turbine_top(dam) for dam in self._dams]
        return np.array([self._energy(i, np.array(top)) / top if top else 0.0 for i, top in enumerate(tops)])

    def _own_worth(self, t: int) -> Floats:
        return np.maximum(0.0, self.probabilities(t) @ self._outcomes[t].market * self._yields() * self._step)

    def _market(self, t: int, figure: Any, problems: list[str]) -> Floats:
        expected = self.probabilities(t) @ self._outcomes[t].market
        if figure is None:
            return np.asarray(expected)
        listing = self.listing()
        figures = [figure] * len(listing) if np.isscalar(figure) else figure
        names = [self._dams[i].name for i in listing]
        return np.array(by_name("price", figures, names, expected[listing].tolist(), problems))[self._order]

    def _market_columns(self, market: Floats) -> Arrays:
        return {"price": market}

    def overview(self) -> Arrays:
        local = sum(o.probabilities @ o.inflow for o in self._outcomes) * self._step
        passing = [o.inflow * self._step for o in self._outcomes]
        for i, node in enumerate(self._nodes):
            for flow in passing if node.downstream >= 0 else ():
                flow[:, node.downstream] += flow[:, i]
        total = sum(o.probabilities @ flow for o, flow in zip(self._outcomes, passing))
        dams = range(len(self._dams))
        turbine = np.array([sum(self._levels(t, i)[-1] for t in range(self.horizon)) for i in dams]) * self._step
        years = self._past["horizon_years"] if self._past else 1.0
        period = "yearly" if self._past else "horizon"
        return {
            "storage": (self._points - 1) * self._step,
            "initial": self.volumes(self.initial),
            f"{period}_local_inflow": np.asarray(local) / years,
            f"{period}_water": np.asarray(total) / years,
            f"{period}_turbine_limit": turbine / years,
            f"{period}_energy": np.minimum(total, turbine) * self._yields() / years,
        }

    def history(self) -> History:
        if self._past is None:
            return super().history()
        inflows = np.array(self._past["inflows"], float).reshape(-1, self.horizon, len(self._dams))[:, :, self._order]
        prices = [outcomes.market[:1].repeat(len(inflows), axis=0) for outcomes in self._outcomes]
        observed: list[Arrays] = [{"inflow": inflows[:, t], "market": prices[t]} for t in range(self.horizon)]
        return History(self._past["years"], observed)


def _node(dam: DamSpec, downstream: int) -> Node:
    shared = {key: value for key, value in dam if key in Node.__dataclass_fields__}
    shared.update(downstream=downstream, minimum=dam.min_volume, guide=dam.guide_volume)
    return Node(**shared)


def _outcomes(stage: Any, order: list[int], step: float) -> Outcomes:
    inflow = np.rint(np.array([outcome.inflow for outcome in stage.outcomes]) / step).astype(np.int64)
    prices = np.empty(inflow.shape)
    for row, outcome in zip(prices, stage.outcomes):
        row[:] = stage.price if outcome.price is None else outcome.price
    return Outcomes(stage_probabilities(stage), inflow[:, order], prices[:, order])
