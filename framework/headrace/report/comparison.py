"""The page that sets runs side by side."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter

from headrace.files.storage import Table
from headrace.plans.comparison import Run, caveats, common_scenarios, grouped, overview, reasons, shown, what_if_groups
from headrace.plans.results import as_spoken, spoken_sign
from headrace.plans.standings import as_latex, in_words
from headrace.plans.summary import Headline
from headrace.report import what_if
from headrace.report.convergence import MOST_PANELS, convergence
from headrace.report.page import Section, figures, in_money, page, panels, picture, short, short_names, styled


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
        has_rivals = not changed or len({run.problem for run in runs}) < len(runs)
        if has_rivals and (drawn := convergence(runs, "seconds", fewest_points=2)):
            sections.append(Section("Convergence", "Each run's bound against its time.", [picture(drawn)]))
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
        count = min(len(run.payoffs) for run in group)
        pooled = sign * np.concatenate([run.payoffs[:count] for run in group])
        margin = 1e-3 * abs(pooled.mean()) + 1e-9
        edges = np.linspace(pooled.min() - margin, pooled.max() + margin, 41)
        lines = [
            panel.stairs(*np.histogram(sign * run.payoffs[:count], edges), color=f"C{methods.index(run.method)}")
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
