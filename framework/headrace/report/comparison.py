"""The page that sets runs side by side."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter

from headrace.base.arrays import Floats
from headrace.files.storage import Table, read_csv
from headrace.plans.comparison import Run, caveats, common_scenarios, grouped, overview, reasons, shown, what_if_groups
from headrace.plans.results import as_spoken, is_guarantee, is_proven, spoken_sign
from headrace.plans.standings import as_latex, in_words
from headrace.plans.summary import Headline
from headrace.report import what_if
from headrace.report.page import Section, figures, in_money, page, panels, picture, short, short_names, styled

MOST_POINTS = 200  # of a curve
MOST_PANELS = 24


def _convergence(groups: dict[str, list[Run]]) -> str | None:
    """A panel for each problem, a colour for each method, and a line for each run."""
    curves = {id(run): _curve(run) for group in groups.values() for run in group}
    groups = {name: group for name, group in groups.items() if any(len(curves[id(run)]) > 1 for run in group)}
    if not (groups := dict(list(groups.items())[:MOST_PANELS])):
        return None
    figure, axes = panels(len(groups), "seconds", "", height=3.2, columns=2)
    methods = list(dict.fromkeys(run.algorithm for group in groups.values() for run in group))
    for panel, group in zip(axes, groups.values()):
        drawn, lines = [(run, curve) for run in group if len(curve := curves[id(run)])], {}
        for run, curve in drawn:
            kind = " (guarantee)" if is_guarantee(run.record) else "" if is_proven(run.record) else " (estimate)"
            label, style = run.algorithm + kind, "--" if kind else "-"
            (lines[label],) = panel.plot(
                *curve.T, style, marker=".", markevery=[-1], color=f"C{methods.index(run.algorithm)}", linewidth=1
            )
        late = np.concatenate([curve[len(curve) // 10 :, 1] for _, curve in drawn])
        if 0 < 3 * np.ptp(late) < np.ptp(np.concatenate([curve[:, 1] for _, curve in drawn])):
            panel.set_ylim(late.min() - 0.3 * np.ptp(late), late.max() + 0.3 * np.ptp(late))
        panel.set_xscale("log")
        panel.xaxis.set(
            major_locator=LogLocator(subs=(1, 3)), major_formatter=figures(), minor_formatter=NullFormatter()
        )
        in_money(panel.yaxis, "bound", group[0].record.get("currency", "money"), late[-1])
        panel.legend(list(lines.values())[:10], short_names(list(lines)[:10], 40), fontsize=8)
    for panel, name in zip(axes, short_names(list(groups), 60)):
        panel.set_title(name)
    return picture(figure)


def _curve(run: Run) -> Floats:
    rows, sign = read_csv(run.folder / "iterations.csv"), spoken_sign(run.record)
    with contextlib.suppress(ValueError, KeyError):
        points = [
            (float(row["seconds"]), sign * float(y)) for row in rows if (y := row.get("bound") or row.get("estimate"))
        ]
        return np.array(points[:: -(1 + len(points) // MOST_POINTS)][::-1]).reshape(-1, 2)
    return np.zeros((0, 2))


def _standings(table: Table, runs: Sequence[Run]) -> Iterator[Section]:
    words, currencies = in_words(table), {run.record.get("currency", "money") for run in runs}
    text = "Means over the seeds ± their standard deviations. " if max(table["runs"]) > 1 else ""
    if any(table["winner"]):
        text += "The best policy of each problem is marked, with those that sampling cannot tell from it."
    if len(currencies) == 1 and "money" not in currencies:
        text += f" Money is in {min(currencies)}."
    yield Section("Summary", text)
    problems = np.array(table["problem"], object)
    for problem in dict.fromkeys(problems):
        rows = np.flatnonzero(problems == problem)
        own = {name: [column[k] for k in rows] for name, column in words.items() if name != "problem"}
        own = {name: column for name, column in own.items() if any(column)}
        yield Section(
            problem, "The figures are costs." if table["sense"][rows[0]] == "min" else "", table=own, is_part=True
        )
    yield Section("The same table in LaTeX", source=as_latex(table), is_part=True, is_folded=True)


def _winners(table: Table) -> list[Headline]:
    rows = [dict(zip(table, row)) for row in zip(*table.values())]
    ties = Counter(row["problem"] for row in rows if row["winner"] == "tied")
    return [
        Headline(
            f"Best on {row['problem']}",
            row["solver"],
            f"tied with {ties[row['problem']]} more" if ties[row["problem"]] else "",
        )
        for row in rows
        if row["winner"] == "best"
    ]


def every_run(runs: Sequence[Run]) -> Table:
    """Grouped by problem."""
    ordered = [run for group in grouped(runs, lambda run: run.problem).values() for run in group]
    return shown(overview(ordered, for_people=True))


def comparison_report(runs: Sequence[Run], summary: Table, paired: Table) -> str:
    changed, sections = what_if_groups(runs)[:MOST_PANELS], list[Section]()
    with styled():
        sections += [section for group in changed for section in what_if.sections(group, len(changed) == 1)]
        if summary and (
            not changed or len(summary["problem"]) > len(set(summary["problem"])) or max(summary["runs"]) > 1
        ):
            sections += _standings(summary, runs)
        problems = grouped(runs, lambda run: run.problem)
        if (not changed or len(problems) < len(runs)) and (drawn := _convergence(problems)):
            sections.append(Section("Convergence", "Each run's bound against its time.", [drawn]))
        costs = (
            " Where a problem has a cost, its figures are costs."
            if any("spoken_as" in run.record for run in runs)
            else ""
        )
        table = dict(every_run(runs))
        table = {"run": [" ".join(pair) for pair in zip(table.pop("valley"), table.pop("solver"))], **table}
        text = f"Seconds are the solver's, without imports and compilation.{costs}"
        sections.append(Section("Every run", text, table=table, points=reasons(runs)))
        if paired:
            text = "Each run less the one with the best mean, on the same scenarios, with half a 95% interval."
            sections.append(Section("Paired differences", text, table=paired))
        if groups := [group for group in common_scenarios(runs) if len(group) > 1][:MOST_PANELS]:
            sections.append(Section("Payoff distributions", figures=[distributions(groups)]))
        if len({run.record["units"] for run in runs if "seconds" in run.record}) > 1:
            sections.append(Section("Time against dams", "Medians, where runs share a size.", [growth(runs)]))
    headlines = what_if.answers(changed[0]) if changed else _winners(summary) if summary else []
    lead = [f"{len(runs)} runs. A bound is proven; an estimate is not.", *caveats(runs)]
    if len(changed) > 1:
        lead.insert(0, f"These are for {what_if.setting_of(changed[0])}.")
    return page("What if" if changed else "Comparison", lead, sections, headlines[: what_if.MOST_HEADLINES])


def distributions(groups: Sequence[Sequence[Run]]) -> str:
    figure, axes = panels(len(groups), "", "scenarios", height=2.9, columns=2)
    methods = list(dict.fromkeys(run.method for group in groups for run in group))
    for group, panel in zip(groups, axes):
        record, sign = as_spoken(group[0].record), spoken_sign(group[0].record)
        pooled = sign * np.concatenate([run.payoffs for run in group])
        margin = 1e-3 * abs(pooled.mean()) + 1e-9
        edges = np.linspace(pooled.min() - margin, pooled.max() + margin, 41)
        lines = [
            panel.stairs(*np.histogram(sign * run.payoffs, edges), color=f"C{methods.index(run.method)}")
            for run in group
        ]
        panel.set_title(f"{short(group[0].record['valley'])}, seed {group[0].record['seed']}")
        noun = "cost" if record.get("sense") == "min" else "payoff"
        in_money(panel.xaxis, noun, record.get("currency", "money"), pooled.mean())
        panel.locator_params("x", nbins=5)
        panel.legend(lines[:10], short_names([run.method for run in group[:10]], 40), loc="upper left", fontsize=8)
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
    panel.legend(lines[:15], short_names(list(times)[:15], 40), loc="upper left", bbox_to_anchor=(1, 1))
    return picture(figure)
