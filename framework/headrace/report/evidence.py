"""The figures and sections that show how good a plan is, and how it was found."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from headrace.core.model import ModelBase
from headrace.core.status import sign_of
from headrace.files.storage import Table
from headrace.plans import tables
from headrace.plans.backtest import RULES, Backtest
from headrace.plans.findings import Findings
from headrace.plans.results import speaks_of_cost
from headrace.plans.solved import Scored, Solved
from headrace.report.curves import MOST_PANELS, by_stage
from headrace.report.page import BLUE, GREY, ORANGE, Section, in_money, name_panels, panels, picture

MOST_DOTS = 3000  # in one figure


def payoffs(model: ModelBase, score: Scored) -> str:
    figure, (panel,) = panels(1, "", "scenarios", height=2.6)
    sign = -1 if speaks_of_cost(model, score.value) else 1
    earned, margin = sign * score.spread, 1e-3 * abs(score.value) + 1e-9
    bins = int(np.clip(len(earned) // 20, 15, 60))
    panel.stairs(*np.histogram(earned, bins, (earned.min() - margin, earned.max() + margin)), fill=True, color=BLUE)
    panel.axvline(sign * score.value, color=ORANGE, label="mean")
    panel.axvline(sign * score.worst_5_percent, color=ORANGE, linestyle=":", label="mean of the worst 5%")
    in_money(panel.xaxis, "cost" if model.sense == "min" or sign < 0 else "payoff", model.labels.money, score.value)
    panel.legend(loc="upper right")
    return picture(figure)


def years(model: ModelBase, backtest: Table) -> str:
    figure, (panel,) = panels(1, "year", "", height=3)
    sign = -1 if speaks_of_cost(model, float(np.mean(backtest["policy"]))) else 1
    numbers = [int(str(year)[:4]) for year in backtest["year"]]
    for name, colour in (("perfect_foresight", GREY), ("policy", BLUE), ("run_of_river", ORANGE)):
        if name in backtest:
            panel.plot(
                numbers, sign * np.array(backtest[name]), ".-", color=colour, linewidth=1, label=name.replace("_", " ")
            )
    in_money(panel.yaxis, "cost" if sign < 0 else "payoff", model.labels.money, float(np.mean(backtest["policy"])))
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0)
    return picture(figure)


def convergence(plan: Solved, score: Scored | None) -> str:
    """Against the time, since the solvers that work for `auto` have iterations of very unlike lengths."""
    figure, (panel,) = panels(1, "seconds", "", height=2.6)
    turn = -1 if speaks_of_cost(plan.model, score.value if score else plan.bound) else 1
    sign, table = turn * sign_of(plan.model.sense), plan.iteration_table()
    claim = "refuted bound" if score and score.refuted else "proven bound"
    labels = {"bound": claim, "estimate": "estimate, not a bound", "sddpc_estimate": "SDDPc's estimate, not a bound"}
    curves = {labels[name]: turn * np.array(table[name], float) for name in labels if name in table}
    for (label, curve), colour in zip(curves.items(), (BLUE, GREY)):
        known = np.isfinite(curve)
        panel.plot(
            np.array(table["seconds"])[known],
            curve[known],
            ".-" if known.sum() < 30 else "-",
            color=colour,
            label=label,
        )
    figures = [curve[np.isfinite(curve)] for curve in curves.values() if np.isfinite(curve).any()]
    late, ends = np.concatenate([curve[len(curve) // 5 :] for curve in figures]), np.concatenate(figures)
    if score and plan.model.outlook.risk is None:
        panel.axhline(turn * score.value, color=ORANGE, label="the final policy's simulated value")
        late = np.append(late, turn * score.value)
    if 0 < 3 * (reach := np.ptp(late)) < np.ptp(ends):  # the first iterations would flatten the rest
        below, above = (0.3, 2.0) if ends.max() - late.max() > late.min() - ends.min() else (2.0, 0.3)
        panel.set_ylim(late.min() - below * reach, late.max() + above * reach)
    panel.xaxis.set_major_locator(MaxNLocator(8))
    panel.set_xlim(left=0)
    in_money(panel.yaxis, "expected gain" if sign > 0 else "expected cost", plan.model.labels.money, late[-1])
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0)
    return picture(figure)


def convergence_section(plan: Solved, score: Scored | None) -> Iterator[Section]:
    if sum(row.bound is not None for row in plan.iterations) > 1:
        yield Section("Convergence", "", [convergence(plan, score)])


def backtest_sections(model: ModelBase, backtest: Backtest) -> Iterator[Section]:
    sign = -1 if speaks_of_cost(model, backtest.means()["policy"]) else 1
    text = f"{backtest.summary(model)} No rule can beat perfect foresight"
    text += ", which here starts and ends each year with the policy's volumes." if model.outlook.repeats else "."
    table = {name: sign * np.array(cells) if name in RULES else cells for name, cells in backtest.years.items()}
    text += f" The worst year is {backtest.figures()['worst_year']}." + (" The figures are costs." if sign < 0 else "")
    yield Section("Backtest", text, [years(model, backtest.years)], tables.with_units(model, table))


def _multipliers(plan: Solved, unit: str) -> str:
    model, shown, by_state = plan.model, list(plan.multipliers.items())[:MOST_PANELS], plan.multipliers_by_state
    figure, axes = by_stage(model, len(shown), unit, 0.5)
    name_panels(axes, [name for name, _ in shown])
    for column, ((_, history), panel) in enumerate(zip(shown, axes)):
        if by_state and len(by_state.stages) > model.horizon:
            rows = np.argsort(-by_state.probabilities, kind="stable")[: MOST_DOTS // len(shown)]
            rows = rows[by_state.probabilities[rows] > 0]
            places, areas = by_state.stages[rows] + 0.5, 2 + 60 * by_state.probabilities[rows]
            panel.scatter(places, by_state.values[rows, column], areas, ORANGE, alpha=0.5, linewidths=0)
        panel.plot(np.arange(model.horizon) + 0.5, history[-1], ".-", color=BLUE)
    return picture(figure)


def multiplier_section(plan: Solved, unit: str) -> Iterator[Section]:
    if not plan.multipliers:
        return
    text = "DADP's multipliers, as means over the information states."
    if plan.multipliers_by_state and len(plan.multipliers_by_state.stages) > plan.model.horizon:
        text += " Each dot is one of the likelier states, sized by its chance; multipliers_by_state.csv has all."
    yield Section(plan.model.labels.multiplier, text, [_multipliers(plan, unit)])


def sample_of(findings: Findings[Any, Any], count: int) -> str:
    return f"{count:,} simulated {'years' if findings.record['year'] else 'runs through the stages'}"


def record_sections(findings: Findings[Any, Any]) -> Iterator[Section]:
    if found := findings.beside_record(findings.model):
        text = "The model's driest total and drought are medians over records as long. A basin is all above a gauge."
        yield Section("The model beside the record", text)
        yield from (Section(title, table=table, is_part=True) for title, table in found.items())
