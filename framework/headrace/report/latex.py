"""The table of methods as LaTeX, with methods down and models across. It needs the package booktabs alone."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from headrace.core.status import sign_of
from headrace.files.storage import Table
from headrace.plans.rounding import NOISE, in_steps, last_place, magnitude, place_of
from headrace.plans.standings import SIDES

FEWEST_DIGITS = 5  # so that bounds which are close can be told apart
NOTHING = "--"
Row = dict[str, Any]


def _text(words: str) -> str:
    from tabulate import LATEX_ESCAPE_RULES

    return "".join(LATEX_ESCAPE_RULES.get(letter, letter) for letter in words)


def _figure(text: str) -> str:
    return "$" + text.replace(",", "{,}").replace("±", r"\pm") + "$"


class _Column:
    """One model's. Its sums of money share a power of ten and a number of decimals."""

    def __init__(self, rows: Sequence[Row], spread: str) -> None:
        self.rows, self._spread = {row["method"]: row for row in rows}, spread
        largest = max((abs(row[name]) for row in rows for name in SIDES if row[name] is not None), default=0.0)
        scored = [row for row in rows if row["value"] is not None]
        places = [last_place(row["value"], max(row["value_sd"] or 0.0, row["value_ci95"] or 0.0)) for row in scored]
        self._place, self._divisor = min([place_of(largest, FEWEST_DIGITS), *places]), magnitude(largest)[0]
        self.remark = [rf"$\times 10^{{{round(math.log10(self._divisor))}}}$"] if self._divisor > 1 else []
        if any(row["sense"] == "min" for row in rows):
            self.remark.insert(0, "costs")
        if any(row["bound_of"] == "risk" for row in rows):
            self.remark.insert(0, "under risk")

    def cell(self, method: str, name: str) -> str:
        if (row := self.rows.get(method)) is None:
            return ""
        if name == "status":
            return "" if row["status"] == "solved" else _text(row["status"])
        if not row["runs"]:
            return _text(row["status"]) if name == "value" else ""
        if row[name] is None:
            return NOTHING
        return _figure(" ± ".join(self._figures(row, name, row.get(f"{name}_{self._spread}") or 0.0)))

    def _figures(self, row: Row, name: str, spread: float) -> list[str]:
        """The mean, and its spread if that shows."""
        if name == "seconds":
            place = min(0, place_of(row[name], 2))
            return [in_steps(one, place, 1.0) for one in (row[name], spread) if one > 10.0**place / 2] or ["0"]
        if name == "gap_to_best":
            return [f"{round(100 * row[name], 2) + 0.0:.2f}", *([f"{100 * spread:.2f}"] if spread >= 5e-5 else [])]
        side = int(sign_of(row["sense"])) * SIDES[name]
        shown = [in_steps(row[name], self._place, self._divisor, side)]
        if spread > max(NOISE * abs(row[name]), 10.0**self._place / 2):
            shown.append(in_steps(spread, self._place, self._divisor))
        return shown


def _lines(method: str, columns: Sequence[_Column]) -> Iterator[list[str]]:
    own = [column.rows[method] for column in columns if method in column.rows]
    finished = [row for row in own if row["runs"]]
    titles = {"value": "value"}
    if finished:
        titles["bound"] = "bound"
        if any(row["guarantee"] is not None for row in finished):
            titles["guarantee"] = "guarantee"
        titles |= {"gap_to_best": r"gap to best bound (\%)", "seconds": "seconds"}
    if any(row["status"] != "solved" for row in finished):
        titles["status"] = ""
    for name, title in titles.items():
        yield [_text(method) if name == "value" else "", title, *(column.cell(method, name) for column in columns)]


def methods_as_latex(table: Table) -> str:
    rows = [dict(zip(table, cells)) for cells in zip(*table.values())]
    has_seeds, models = max(table["runs"]) > 1, list(dict.fromkeys(table["model"]))
    columns = [_Column([row for row in rows if row["model"] == name], "sd" if has_seeds else "ci95") for name in models]

    def line(cells: Sequence[str]) -> str:
        return " & ".join(cells) + r" \\"

    lines = [rf"\begin{{tabular}}{{ll{'r' * len(models)}}}", r"\toprule", line(["Method", "", *map(_text, models)])]
    if any(column.remark for column in columns):
        lines.append(line(["", "", *(", ".join(column.remark) for column in columns)]))
    for method in dict.fromkeys(table["method"]):
        lines += [r"\midrule", *map(line, _lines(method, columns))]
    spread = (
        r"Means over the seeds $\pm$ their standard deviation" if has_seeds else r"Values $\pm$ half a 95\% interval"
    )
    notes = [f"{spread}. Bounds are rounded outward."]
    if "risk" in table["bound_of"]:
        notes.append("Under risk a bound is on the measure of risk, while a value is a mean.")
    foot = [line([rf"\multicolumn{{{2 + len(models)}}}{{l}}{{\footnotesize {note}}}"]) for note in notes]
    return "\n".join([r"% Needs \usepackage{booktabs}.", *lines, r"\bottomrule", *foot, r"\end{tabular}", ""])
