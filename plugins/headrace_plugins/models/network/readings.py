"""What a network's stages report, worked out from the columns of their linear programs."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from headrace.base.arrays import Arrays, Floats, Ints
from headrace.files.storage import Table
from headrace.plans import problem_tables, tables
from headrace.problems.expressions import Expression
from headrace.problems.names import NamedColumns
from headrace.problems.policy import Actions, ProblemPolicy
from headrace.problems.scenarios import Scenarios
from headrace.problems.stage import CONSTANT
from headrace_plugins.models.network.figures import all_of
from headrace_plugins.models.network.model import Network
from headrace_plugins.models.network.routes import HM3, yields
from headrace_plugins.models.network.spec import SEA, Index
from headrace_plugins.models.network.stage import Derived, Dual, Reading


class Readings:
    """`keys` are in the order of the file's parts."""

    def __init__(self, network: Network) -> None:
        self.network, self.columns = network, NamedColumns(network)
        indices = [Index(name=name) for name in network.wetness.names] if network.wetness else []
        self.parts = {part.name: part for part in (*indices, *network.spec.parts())}
        rank = {name: k for k, name in enumerate(self.parts)}
        self.keys = sorted(network.physics[0].readings, key=lambda key: (rank[key.part], key.quantity))
        self.number = {key: k for k, key in enumerate(self.keys)}
        self._places = {name: k for k, name in enumerate(self.columns.kinds)}

    def _terms(self, t: int) -> tuple[Ints, Any]:
        """Pairs among the named columns and a 1; and the matrix from the pairs' products."""
        from scipy import sparse

        physics, terms = self.network.physics[t], list[tuple[int, int, int, float]]()
        names, entries, one = physics.draft.symbols.names, list(physics.entries), len(self._places)
        for key, read in physics.readings.items():
            if isinstance(read, Dual):
                terms += [(self._places[row], one, self.number[key], factor) for row, factor in read.factors.items()]
            elif isinstance(read, Expression):
                for (column, figure), factor in read.terms.items():
                    variable = one if column == CONSTANT else self._places[names[column].removesuffix(".after")]
                    drawn = self._places[entries[figure - 1]] if figure else one
                    terms.append((variable, drawn, self.number[key], factor))
            elif not isinstance(read, Derived):
                terms.append((one, one, self.number[key], read))
        *pairs, columns, factors = zip(*terms)
        return np.array(pairs), sparse.csr_array((factors, (range(len(terms)), columns)), (len(terms), len(self.keys)))

    def of_values(self, stages: Ints, values: Floats) -> Floats:
        """From rows of `NamedColumns.values`."""
        found = np.empty((len(values), len(self.keys)))
        for t in np.unique(stages).tolist():
            rows, (pairs, matrix) = np.pad(values[stages == t], ((0, 0), (0, 1)), constant_values=1.0), self._terms(t)
            found[stages == t] = (rows[:, pairs[0]] * rows[:, pairs[1]]) @ matrix
        for key, read in self.network.physics[0].readings.items():
            if isinstance(read, Derived):
                found[:, self.number[key]] = read.function(*(found[:, self.number[other]] for other in read.of))
        return found + 0.0

    def by_block(self, found: Floats, name: str, quantity: str) -> Floats:
        """With a last axis of blocks in place of the readings; a figure of the whole stage stands in each block."""
        whole = Reading(name, quantity)
        keys = [whole if whole in self.number else whole._replace(block=block) for block in self.network.spec.shares]
        return found[..., [self.number[key] for key in keys]]

    def values_of(self, node: int, outcomes: Ints, actions: Actions) -> Floats:
        return self.columns.values(node, self.network.stage_at(node).outcomes[0][outcomes], actions)

    def of_actions(self, node: int, outcomes: Ints, actions: Actions) -> Floats:
        return self.of_values(
            np.full(len(outcomes), self.network.nodes[node].t), self.values_of(node, outcomes, actions)
        )


def sampled(
    readings: Readings, policy: ProblemPolicy, count: int, seed: int, cycles: int = 1
) -> Iterator[tuple[int, Floats]]:
    """Along that many scenarios: each stage, with their readings in it."""
    network = readings.network
    for steps in Scenarios(network, policy, count).sample(seed, cycles * network.horizon):
        t = network.nodes[steps[0].node].t
        values = np.vstack([readings.columns.values(node, draws, actions) for node, *_, draws, actions in steps])
        yield t, readings.of_values(np.full(len(values), t), values)


def steps_table(
    network: Network, keys: Table, nodes: Ints, gains: Floats, names: Sequence[Any], found: Floats
) -> Table:
    stages, regimes = np.divmod(nodes, network.weather.count)
    weather = {"next_regime": tables.regime_names(network, regimes)} if network.weather.regimes else {}
    dated = {"stage": stages + 1, **tables.stage_dates(network, stages), **weather}
    return {**keys, **dated, "gain": gains, **dict(zip(map(str, names), found.T))}


def trajectories(network: Network, traces: Arrays) -> Table:
    """A row for each kept scenario and stage."""
    readings = Readings(network)
    if not traces:
        return {name: [] for name in ("scenario", "stage", "gain", *map(str, readings.keys))}
    order = np.lexsort((traces["step"], traces["scenario"]))
    scenario, step, nodes, gains, values = (
        traces[key][order] for key in ("scenario", "step", "node", "objective", "values")
    )
    keys = {"scenario": scenario + 1, **({"year": step // network.horizon + 1} if network.is_cyclic else {})}
    return steps_table(network, keys, nodes, gains, readings.keys, readings.of_values(step % network.horizon, values))


def energy_downstream(network: Network) -> dict[str, float]:
    """By lake or junction: the MWh in one of its hm3, by the best route to the sea."""
    outlets: dict[str, list[Any]] = {}
    for route, _ in network.waits:
        outlets.setdefault(route.source, []).extend([] if route.is_pump else [route])

    @cache
    def best(node: str) -> float:
        routes = [] if node == SEA else outlets[node]
        return max((max(yields(network.spec, r)) / HM3 + best(r.to) for r in routes), default=0.0)

    return {node.name: best(node.name) for node in reversed(network.spec.nodes)}


def _marginal_values(
    network: Network, policy: ProblemPolicy, seed: int, at: dict[str, float], of: Mapping[str, Any]
) -> Table:
    """With indices: for dry, usual and wet ones, which `regime` then names."""
    import pandas

    typical, records, parts = problem_tables.typical_states(network, policy, seed), network.stored_records, []
    if not (records and records.indices):
        return problem_tables.marginal_values(network, policy, typical, at, of)
    for level, index in records.indices.levels.items():
        indices = dict(zip(network.index_states, index.tolist()))
        values = problem_tables.marginal_values(network, policy, typical, at | indices, of)
        frame = tables.as_frame(values).assign(**indices)
        parts.append(frame.assign(regime=f"{level}_" + frame["regime"] if "regime" in frame else level))
    joined, rank = pandas.concat(parts), {name: k for k, name in enumerate(network.graph.state_names)}
    joined = joined.iloc[np.lexsort((joined["stage"], joined["state"].map(rank)))]
    return {name: joined[name].to_numpy() for name in joined}


def water_values(network: Network, policy: ProblemPolicy, seed: int, at: Mapping[str, float] | None = None) -> Table:
    """Of one more hm3 in a lake, or MWh in a store, at the end of a stage; the others are `at`, or at medians."""
    stored = {str(Reading(part.name, "volume")): part for part in network.spec.storages}
    values, energies = _marginal_values(network, policy, seed, dict(at or {}), stored), energy_downstream(network)
    parts, stages = [stored[state] for state in values["state"]], np.array(values["stage"], np.int64)
    worth = np.array(values["marginal_value"], float)
    return {
        "part": np.array([part.name for part in parts], object),
        "stage": stages,
        **tables.stage_dates(network, stages - 1),
        **({"regime": values["regime"]} if "regime" in values else {}),
        "volume": values["amount"],
        "water_value": worth,
        "water_value_per_mwh": worth / [energies.get(part.name, 1.0) or np.nan for part in parts],
        "basis": values["basis"],
        **{name: values[name] for name in network.index_states if name in values},
    }


def overview(network: Network) -> Table:
    """A row for each part."""
    spec, rows = network.spec, []
    spills = {route.source: route.to for route, _ in network.waits if route.is_spill}
    for part in spec.parts():
        ends = f"{part.source} to {part.to}" if hasattr(part, "source") else ""
        power = [*all_of(getattr(part, "power", None)), *(mw for _, mw in getattr(part, "curve", None) or ())]
        power += all_of(getattr(part, "max_output", None))
        power += all_of(part.capacity) if part.kind in ("line", "generator") else []
        power += all_of(getattr(part, "demand", None) or None)
        is_storage = part.kind in ("lake", "store")
        rows.append(
            {
                "part": part.name,
                "kind": "pump" if getattr(part, "is_pump", False) else part.kind,
                "route": f"spills to {spills[part.name]}" if part.name in spills else ends,
                "bus": getattr(part, "bus", None) or "",
                "stores": f"{max(all_of(part.capacity)):,.6g} {'MWh' if part.kind == 'store' else 'hm³'}"
                if is_storage
                else "",
                "most m³/s": max(all_of(getattr(part, "max_flow", None)), default=None),
                "most MW": (min if getattr(part, "is_pump", False) else max)(power, default=None),
            }
        )
    return tables.from_rows(rows)
