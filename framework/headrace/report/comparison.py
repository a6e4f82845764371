"""The page that sets runs side by side."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter

from headrace.core.status import sign_of
from headrace.files.storage import Table
from headrace.plans.comparison import Run, caveats, common_scenarios, reasons, shown, what_if, what_if_groups
from headrace.report.page import BLUE, ORANGE, Section, figures, in_money, page, panels, picture, short, styled

MOST_PANELS = 24


def in_currency(runs: Sequence[Run]) -> str:
    currencies = {run.record.get("currency", "money") for run in runs}
    return f", in {currencies.pop()}" if len(currencies) == 1 and currencies != {"money"} else ""


def comparison_report(runs: Sequence[Run], overview: Table, paired: Table, changes: Table) -> str:
    sections = []
    if changes:
        text = f"Each run's lead over the first, on the same random draws{in_currency(runs)}, with half a 95% interval."
        with styled():
            drawn = [_worth(group) for group in what_if_groups(runs)[:MOST_PANELS]]
        sections.append(Section("What each change is worth", text, drawn, shown(changes)))
    text = "Seconds are the solver's, without imports and compilation."
    sections.append(Section("Results", text, table=shown(overview), points=reasons(runs)))
    if paired:
        text = "Each run less the best on the same scenarios, with the half-width of a 95% interval."
        sections.append(Section("Paired differences", text, table=paired))
    with styled():
        if groups := [group for group in common_scenarios(runs) if len(group) > 1][:MOST_PANELS]:
            sections.append(Section("Payoff distributions", figures=[distributions(groups)]))
        if len({run.record["units"] for run in runs if "seconds" in run.record}) > 1:
            sections.append(Section("Time against dams", "Medians, where runs share a size.", [growth(runs)]))
    return page("Comparison", [f"{len(runs)} runs. A bound is proven; an estimate is not.", *caveats(runs)], sections)


def _worth(group: Sequence[Run]) -> str:
    """Against the one setting that varies, if it is a number; and beside it, what the change does to bad scenarios."""
    table, record = what_if(group), group[0].record
    keys = {key for run in group for key in run.changes if len({other.changes.get(key) for other in group}) > 1}
    try:
        (key,) = keys
        places = np.array([float(run.changes[key]) for run in group])
    except (ValueError, KeyError):
        key, places = "", np.arange(len(group))
    order, has_worst = np.argsort(places), None not in table["worst_5_percent"]
    figure, axes = panels(1 + has_worst, short(key, 60), "", height=3.2, columns=2)
    worths, margins = np.array(table["worth"]), np.nan_to_num(np.array(table["worth_ci95"], float))
    axes[0].errorbar(places[order], worths[order], margins[order], fmt="o-" if key else "o", color=BLUE, capsize=3)
    curves = [("Worth on average", worths)]
    if has_worst:
        curves.append(
            (
                "Worth in the worst 5% of scenarios",
                sign_of(record.get("sense")) * (np.array(table["worst_5_percent"]) - table["worst_5_percent"][0]),
            )
        )
        axes[1].plot(places[order], curves[1][1][order], "o-" if key else "o", color=ORANGE)
    for panel, (title, lines) in zip(axes, curves):
        panel.set_title(f"{title}: {short(record['valley'])}")
        in_money(panel.yaxis, "change", record.get("currency", "money"), np.abs(lines).max())
        if len(group) <= 8 or not key:
            panel.set_xticks(
                places,
                [
                    f"{place:g}" if key else short(change, 90 // len(group))
                    for place, change in zip(places, table["change"])
                ],
            )
    return picture(figure)


def distributions(groups: Sequence[Sequence[Run]]) -> str:
    figure, axes = panels(len(groups), "", "scenarios", height=2.9, columns=2)
    methods = list(dict.fromkeys(run.method for group in groups for run in group))
    for group, panel in zip(groups, axes):
        pooled = np.concatenate([run.payoffs for run in group])
        margin = 1e-3 * abs(pooled.mean()) + 1e-9
        edges = np.linspace(pooled.min() - margin, pooled.max() + margin, 41)
        lines = [
            panel.stairs(*np.histogram(run.payoffs, edges), color=f"C{methods.index(run.method)}") for run in group
        ]
        panel.set_title(f"{short(group[0].record['valley'])}, seed {group[0].record['seed']}")
        in_money(panel.xaxis, "payoff", group[0].record.get("currency", "money"), pooled.mean())
        panel.locator_params("x", nbins=5)
        panel.legend(lines[:10], [short(run.method, 40) for run in group[:10]], loc="upper left", fontsize=8)
    return picture(figure)


def growth(runs: Sequence[Run]) -> str:
    times: dict[str, dict[int, list[float]]] = {}
    for run in runs:
        if "seconds" in run.record:
            times.setdefault(run.method, {}).setdefault(run.record["units"], []).append(run.record["seconds"]["solve"])
    figure, (panel,) = panels(1, "dams", "time to solve (s)", height=3.4, right=2.8)
    lines = [
        panel.plot(sorted(by_size), [np.median(by_size[size]) for size in sorted(by_size)], "o-")[0]
        for by_size in times.values()
    ]
    panel.set_yscale("log")
    panel.yaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=figures(), minor_formatter=NullFormatter()
    )
    panel.legend(
        lines[:15], [short(method, 40) for method in list(times)[:15]], loc="upper left", bbox_to_anchor=(1, 1)
    )
    return picture(figure)
