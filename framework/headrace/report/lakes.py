"""The sections that valleys, systems and networks share: water values as numbers, spill, and how low lakes fall."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from headrace.core.model import ModelBase
from headrace.files.storage import Table
from headrace.plans import tables
from headrace.plans.findings import Findings
from headrace.plans.lakes import stage_phrases
from headrace.plans.problem_tables import UNVISITED
from headrace.report.page import Section

FULLNESS = range(0, 101, 10)  # percent
MOST_ROWS = 8000  # in all the lakes' tables
MOST_OPEN = 8  # of those tables; more are folded


def _by_fullness(model: ModelBase, rows: Table, column: str, limits: tuple[float, float]) -> Table:
    """A row for each stage and regime. A fullness that the stage's capacity forbids is left empty."""
    volumes, stages, names = np.asarray(rows["volume"], float), np.asarray(rows["stage"]), stage_phrases(model)
    regimes, wanted = rows.get("regime", stages), np.interp(FULLNESS, (0, 100), limits)
    starts = np.flatnonzero(np.append(True, (stages[1:] != stages[:-1]) | (regimes[1:] != regimes[:-1])))
    curves = zip(np.split(volumes, starts[1:]), np.split(np.asarray(rows[column], float), starts[1:]))
    room = 1e-6 * (limits[1] - limits[0])
    figures = np.array([np.where(wanted <= x[-1] + room, np.interp(wanted, x, y), np.nan) for x, y in curves])
    labels = [names[stages[k] - 1] + (f", {regimes[k]}" if "regime" in rows else "") for k in starts]
    key = "end of" + (", regime after" if "regime" in rows else "")
    return {key: labels} | {f"{share}%": values for share, values in zip(FULLNESS, figures.T)}


def value_tables(
    model: ModelBase, values: Table, lakes: Mapping[str, tuple[float, float]], stock: str
) -> Iterator[Section]:
    """`lakes` have their volumes when empty and when full."""
    owners = np.asarray(next(iter(values.values())))
    money = model.labels.money.replace("money", "value")
    left = MOST_ROWS
    for name, (floor, top) in lakes.items():
        rows = {key: np.asarray(column)[owners == name] for key, column in values.items()}
        if not len(rows["stage"]):
            continue
        by_energy = "water_value_per_mwh" in rows and np.isfinite(rows["water_value_per_mwh"].astype(float)).all()
        table = _by_fullness(model, rows, "water_value_per_mwh" if by_energy else "water_value", (floor, top))
        if (left := left - len(table["0%"])) < 0:
            yield Section("The other lakes", "water_values.csv has them all.", is_part=True)
            return
        unit = ("MWh" if model.labels.seconds else "energy unit") if by_energy else stock.removesuffix("s")
        text = f"In {money} per {unit}, by fullness: 0% is empty, at a volume of {floor:,.6g}, and 100% is {top:,.6g}."
        if UNVISITED in rows.get("basis", ()):
            text += " They are rough at volumes that the plan does not visit; water_values.csv marks those."
        yield Section(f"Water values of {name}", text, table=table, is_part=True, is_folded=len(lakes) > MOST_OPEN)


def risk_sections(findings: Findings[Any, Any], sample: str) -> Iterator[Section]:
    model, found = findings.plan.model, findings.summaries
    if lows := found.get("summary_lows"):
        text = (
            f"Each lake's lowest volume, in the usual one and in one in twenty of {sample}. A lake is empty at its "
            "floor: the water below that cannot be used."
        )
        yield Section("How low each lake may fall", text, table=tables.with_units(model, lows))
    if spill := found.get("summary_spill"):
        (key, places), periods = next(iter(spill.items())), list(dict.fromkeys(spill["period"]))
        chances = np.reshape(spill["spill_chance_percent"], (-1, len(periods)))
        spills = chances.any(axis=1)
        table = {key: places[:: len(periods)][spills]} | dict(zip(periods, np.ceil(chances[spills].T.round(9))))
        never = ", ".join(places[:: len(periods)][~spills][:40])
        text = f"In percent, rounded up, over {sample}." + (f" No spill was seen at: {never}." if never else "")
        yield Section("Chance of spill", text, table=table if spills.any() else None)
