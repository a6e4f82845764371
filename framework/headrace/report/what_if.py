"""What each change to a problem is worth: the answer first, then the figures behind it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from headrace.files.storage import Table
from headrace.plans.comparison import Run, shown, what_if
from headrace.plans.rounding import rounded
from headrace.plans.summary import Headline, in_currency
from headrace.report.page import BLUE, GREY, ORANGE, Section, in_money, panels, picture, short, short_names

MOST_HEADLINES = 6
_OVER_ALL = {
    "worth": "worth",
    "worth_ci95": "± (95%)",
    "percent": "worth (%)",
    "worth_in_worst_5_percent": "worth in the worst 5%",
}
_YEARLY = {"worth_a_year": "worth a year", "worth_a_year_ci95": "± (95%)", "worth_in_bad_year": "worth in a bad year"}


def answers(group: Sequence[Run]) -> list[Headline]:
    """For a year, if the stages repeat."""
    table, found = what_if(group), []
    key = "worth" if None in table["worth_a_year"] else "worth_a_year"
    for change, worth, margin in list(zip(table["change"], table[key], table[f"{key}_ci95"]))[1:]:
        figure = ("+" if worth > 0 else "") + in_currency(
            group[0].record, rounded(worth, margin, with_margin=bool(margin))
        )
        doubt = "; sampling could explain that" if margin and abs(worth) <= margin else ""
        span = "a year" if key == "worth_a_year" else "in all"
        found.append(Headline(f"{change} is worth", figure, f"{span}, against {table['change'][0]}{doubt}"))
    return found


def setting_of(group: Sequence[Run]) -> str:
    return f"{group[0].algorithm} on {group[0].record['valley']}, seed {group[0].record['seed']}"


def _columns(table: Table, headings: dict[str, str]) -> Table:
    return shown({"change": table["change"]} | {heading: table[name] for name, heading in headings.items()})


def sections(group: Sequence[Run], is_alone: bool) -> Iterator[Section]:
    table, record = what_if(group), group[0].record
    which = "" if is_alone else f": {setting_of(group)}"
    money = in_currency(record, ", in").removesuffix(", in")
    span = "for all time, discounted" if record.get("cycle_discount") else "over all the stages"
    text = f"How much better each run does than the first, on the same random draws: {span}{money}."
    yield Section(f"What each change is worth{which}", text, [_figure(group, table)], _columns(table, _OVER_ALL))
    if len(yearly := _columns(table, _YEARLY)) > 1:
        text = f"The same changes for one year{money}. A bad year is the mean of the worst one in twenty."
        yield Section("For one year", text, table=yearly, is_part=True)


def _numbers(group: Sequence[Run]) -> tuple[str, Any]:
    """The one setting that varies, and its figures; if there is just one, and they are numbers."""
    keys = {key for run in group for key in run.changes if len({other.changes.get(key) for other in group}) > 1}
    try:
        (key,) = keys
        return key, np.array([float(run.changes[key]) for run in group])
    except (ValueError, KeyError):
        return "", None


def _figure(group: Sequence[Run], table: Table) -> str:
    """Against the setting, or else with a row for each run."""
    (key, places), currency = _numbers(group), group[0].record.get("currency", "money")
    curves = {"Worth on average": (table["worth"], np.nan_to_num(np.array(table["worth_ci95"], float)), BLUE)}
    if None not in table["worth_in_worst_5_percent"]:
        curves["Worth in the worst 5% of scenarios"] = table["worth_in_worst_5_percent"], np.zeros(len(group)), ORANGE
    words = [
        change.split(" ") if "=" in change and " " not in "".join(run.changes) else [change]
        for run, change in zip(group, table["change"])
    ]
    height = 3.2 if key else 0.9 + len(group) * (0.12 + 0.15 * max(map(len, words)))
    figure, axes = panels(len(curves), short(key, 60), "", height=height, columns=2, left=0.3 if key else 2.8)
    for panel, (title, (worths, margins, colour)) in zip(axes, curves.items()):
        panel.set_title(title)
        in_money(panel.yaxis if key else panel.xaxis, "change", currency, np.abs(worths).max())
        if key:
            order = np.argsort(places)
            panel.errorbar(places[order], np.array(worths)[order], margins[order], fmt="o-", color=colour, capsize=3)
            panel.set_xticks(
                *([places, [f"{place:g}" for place in places]] if len(group) <= 8 else [panel.get_xticks()])
            )
        else:
            panel.errorbar(worths, range(len(group)), xerr=margins, fmt="o", color=colour, capsize=3)
            panel.axvline(0, color=GREY, linewidth=0.8)
            panel.set(yticks=range(len(group)), yticklabels=[], ylim=(len(group) - 0.5, -0.5))
            panel.locator_params("x", nbins=5, integer=False)
    if not key:
        every = [word for of_run in words for word in of_run]
        cut = dict(zip(every, short_names(every, 44)))
        axes[0].set_yticklabels(["\n".join(map(cut.__getitem__, of_run)) for of_run in words])
    return picture(figure)
