"""The report of a problem, in the names that its author gave."""

from collections.abc import Iterator

import numpy as np

from headrace.files.storage import Table
from headrace.plans.problem_findings import ProblemFindings
from headrace.plans.problem_tables import UNVISITED, overview
from headrace.problems import Problem
from headrace.report import evidence
from headrace.report.curves import MOST_PANELS
from headrace.report.page import BLUE, Section, name_panels, panels, picture, short

CURVES = 4  # stages whose marginal values are drawn
_TITLES = {
    "state": ("States", "What each stage leaves to the next."),
    "control": ("Controls", "What is decided in each stage."),
    "dual": ("Duals", "How the objective changes as the right side of each named row rises by 1."),
    "random": ("Random figures", "What each stage sees before it decides."),
    "objective": ("Objective", "Of each stage, without discounts."),
}


def sections(findings: ProblemFindings[Problem]) -> Iterator[Section]:
    problem, plan, score, bands = findings.model, findings.plan, findings.score, findings.bands
    if bands:
        first = (bands["stage"] == 1) & (bands["kind"] != "random")
        shown = {key: bands[key][first][: 2 * MOST_PANELS] for key in ("name", "kind", "mean", "p5", "p95")}
        scenarios = len(np.unique(findings.traces["scenario"]))
        settled = ", once the cycle has settled" if problem.is_cyclic else ""
        text = f"The mean and the middle 90% of {scenarios:,} scenarios{settled}."
        if len(shown["name"]) < first.sum():
            text += f" These are the first {len(shown['name'])} of {first.sum():,}; the CSV files have them all."
        yield Section("The first stage", text, table=shown)
    if bands:
        for kind, (title, text) in _TITLES.items():
            if names := list(dict.fromkeys(bands["name"][bands["kind"] == kind])):
                text += f" The median, the middle half and the middle 90%.{cropped(names)}"
                yield Section(title, text, [band_panels(bands, names[:MOST_PANELS])])
    if names := list(dict.fromkeys(findings.water_values["state"])):
        text = (
            "How the objective of all later stages changes with one more unit of a state, the others at their medians."
        )
        text += unvisited(findings.water_values)
        yield Section(
            "Marginal values", text + cropped(names), [value_panels(findings.water_values, names[:MOST_PANELS])]
        )
    if score:
        yield Section("Outcomes", "The total objective of each simulated scenario.", [evidence.payoffs(problem, score)])
    given = [f"{key} = {value}" for key, value in problem.graph.background.get("parameters", {}).items()]
    sense = "minimised" if problem.sense == "min" else "maximised"
    yield Section(
        "The problem",
        f"Its objective is {sense}. Its digest is {plan.fingerprint}.",
        table=overview(problem),
        points=given,
    )
    yield from evidence.convergence_section(plan, score)
    yield from evidence.multiplier_section(plan, "dual of the row")


def unvisited(values: Table) -> str:
    if UNVISITED not in values["basis"]:
        return ""
    return " Where a curve is dotted, the plan does not go and was not trained, so its values there are rough."


def cropped(names: list[str]) -> str:
    return (
        f" The first {MOST_PANELS} of {len(names):,} are drawn; the CSV files have them all."
        if len(names) > MOST_PANELS
        else ""
    )


def band_panels(bands: Table, names: list[str]) -> str:
    figure, axes = panels(len(names), "stage", "", columns=3 if len(names) <= 9 else 5)
    for name, panel in zip(names, axes):
        rows = {key: column[bands["name"] == name] for key, column in bands.items()}
        edges = np.column_stack([rows["stage"] - 0.5, rows["stage"] + 0.5]).ravel()
        for low, high, shade in (("p5", "p95", 0.15), ("p25", "p75", 0.3)):
            panel.fill_between(edges, rows[low].repeat(2), rows[high].repeat(2), color=BLUE, alpha=shade, linewidth=0)
        panel.plot(edges, rows["p50"].repeat(2), color=BLUE)
    name_panels(axes, names)
    return picture(figure)


def value_panels(values: Table, names: list[str]) -> str:
    figure, axes = panels(len(names), "amount left", "", height=2.6, columns=3 if len(names) <= 9 else 5)
    stages, nodes = np.unique(values["stage"]), values.get("regime", values.get("node"))
    for name, panel in zip(names, axes):
        for stage in stages[np.unique(np.linspace(0, len(stages) - 1, CURVES).astype(int))]:
            rows, label = (values["state"] == name) & (values["stage"] == stage), f"after stage {stage}"
            if nodes is not None:
                choices = list(dict.fromkeys(nodes[rows]))
                rows = rows & (nodes == choices[len(choices) // 2])
                label = f"{label}, {short(choices[len(choices) // 2], 12)}"
            amounts, slopes = values["amount"][rows], values["marginal_value"][rows]
            (line,) = panel.plot(amounts, slopes, linestyle=":", linewidth=1)
            sure = np.where(values["basis"][rows] == UNVISITED, np.nan, slopes)
            panel.plot(amounts, sure, color=line.get_color(), marker=".", markersize=3, label=label)
    name_panels(axes, names)
    axes[0].legend(fontsize=8)
    return picture(figure)
