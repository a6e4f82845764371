"""The page that sets runs side by side."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter

from headrace.files.storage import Table
from headrace.plans.comparison import Run, common_scenarios, reasons, shown
from headrace.report.page import Section, figures, page, panels, picture, short, styled

MOST_PANELS = 24


def comparison_report(runs: Sequence[Run], overview: Table, paired: Table) -> str:
    sections = [
        Section(
            "Results",
            "Seconds are the solver's, without imports and compilation.",
            table=shown(overview),
            points=reasons(runs),
        )
    ]
    if paired:
        text = "Each run less the best on the same scenarios, with the half-width of a 95% interval."
        sections.append(Section("Paired differences", text, table=paired))
    with styled():
        if groups := common_scenarios(runs)[:MOST_PANELS]:
            sections.append(Section("Payoff distributions", figures=[distributions(groups)]))
        if any("seconds" in run.record for run in runs):
            sections.append(Section("Time against dams", "Medians, where runs share a size.", [growth(runs)]))
    return page("Comparison", [f"{len(runs)} runs. A bound is proven; an estimate is not."], sections)


def distributions(groups: Sequence[Sequence[Run]]) -> str:
    figure, axes = panels(len(groups), "payoff (money)", "scenarios", height=2.9, columns=2)
    methods = list(dict.fromkeys(run.method for group in groups for run in group))
    for group, panel in zip(groups, axes):
        pooled = np.concatenate([run.payoffs for run in group])
        margin = 1e-3 * abs(pooled.mean()) + 1e-9
        edges = np.linspace(pooled.min() - margin, pooled.max() + margin, 41)
        lines = [
            panel.stairs(*np.histogram(run.payoffs, edges), color=f"C{methods.index(run.method)}") for run in group
        ]
        panel.set_title(f"{short(group[0].record['valley'])}, seed {group[0].record['seed']}")
        panel.xaxis.set_major_formatter(figures())
        panel.locator_params("x", nbins=5)
        panel.legend(lines[:10], [short(run.method, 40) for run in group[:10]], loc="upper left", fontsize=8)
    return picture(figure)


def growth(runs: Sequence[Run]) -> str:
    times: dict[str, dict[int, list[float]]] = {}
    for run in runs:
        if "seconds" in run.record:
            times.setdefault(run.method, {}).setdefault(run.record["units"], []).append(run.record["seconds"]["solve"])
    figure, (panel,) = panels(1, "dams", "time to solve (s)", height=3.4, right=2.8)
    lines = [panel.plot(sorted(own), [np.median(own[size]) for size in sorted(own)], "o-")[0] for own in times.values()]
    panel.set_yscale("log")
    panel.yaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=figures(), minor_formatter=NullFormatter()
    )
    panel.legend(
        lines[:15], [short(method, 40) for method in list(times)[:15]], loc="upper left", bbox_to_anchor=(1, 1)
    )
    return picture(figure)
