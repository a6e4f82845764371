"""The paper's tables and figures, from our runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from headrace.base.arrays import Floats
from headrace.files.storage import Table
from headrace.plans import tables
from headrace.plans.comparison import Run, common_scenarios, reasons
from headrace.plans.results import is_proven
from headrace.report.comparison import distributions, growth
from headrace.report.page import Section, page, panels, picture, styled

LEAD = (
    "The experiments of Carpentier, Chancelier, Leclère and Pacaud (EJOR, 2018), rerun on Headrace's valleys.",
    "Their inflows are unpublished, so compare gaps and growth, not values.",
    "Their times, on a 3.4 GHz Xeon E3 with 4 cores, are context and not a ratio.",
    "A value is a simulated mean, with half its 95% interval beside it, so chance can lift it above DP's exact bound.",
    "DADP is the paper's. Refined DADP adds dynamic information and refinement. SDDPd has the paper's settings, but "
    "ends each search at a node limit, and proves no bound.",
    "The paper percent is the paper's own DADP against its SDDPc.",
)


def paper_table(runs: Sequence[Run], valleys: Sequence[str], paper: dict[str, Any]) -> Table:
    """A row for each valley and method."""
    found = {(run.record["varied"]["valley"], run.record["varied"]["solver"]): run.record for run in runs}
    rows = []
    for valley in valleys:
        reference = found[valley, paper["reference"]].get("value")
        for name, method in paper["methods"].items():
            record = found[valley, name]
            value, proven = record.get("value"), is_proven(record)
            against = round(100 * (value / reference - 1), 2) if value and reference else None
            rows.append({
                "valley": valley,
                "method": name,
                "status": record["status"],
                "seconds": record.get("seconds", {}).get("solve"),
                "paper_minutes": method.get("minutes", {}).get(valley),
                "value": value,
                "value_ci95": record.get("value_ci95"),
                "bound": record.get("bound") if proven else None,
                "gap_percent": None if record.get("gap") is None else round(100 * record["gap"], 2),
                f"percent_against_{paper['reference']}": against,
                "paper_percent": method.get("percent", {}).get(valley),
            })  # fmt: skip
    return tables.from_rows(rows)


def paper_report(
    runs: Sequence[Run], results: dict[str, Table], multipliers: dict[str, Floats], paper: dict[str, Any]
) -> str:
    valley = paper["figures"]["valley"]
    sections = [Section(title, table=table) for title, table in results.items()]
    with styled():
        if multipliers:
            text = f"On {valley}: a line for each stage's multiplier, at the best point so far."
            sections.append(Section("Multipliers", text, [_by_iteration(multipliers)]))
        if groups := common_scenarios([run for run in runs if run.record["valley"] == valley]):
            sections.append(Section("Payoff distributions", figures=[distributions(groups)]))
        academic = [run for run in runs if run.record["valley"] not in paper["tables"][-1]["valleys"]]
        sections.append(Section("Time against dams", "On the academic valleys.", [growth(academic)]))
    return page("The paper, rerun", LEAD, [*sections, Section("Cells left empty", points=reasons(runs))])


def _by_iteration(multipliers: dict[str, Floats]) -> str:
    figure, axes = panels(len(multipliers), "iteration", "money per volume unit", height=3, columns=3)
    for (name, history), panel in zip(multipliers.items(), axes):
        panel.plot(np.arange(1, len(history) + 1), history, linewidth=0.9)
        panel.set_title(f"water arriving at {name}")
    return picture(figure)
