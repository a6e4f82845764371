"""A run's tables as one workbook, with units in the headers. Text is never taken for a formula."""

import io
from collections.abc import Mapping
from itertools import islice
from typing import IO, Any

import numpy as np

from headrace.files.storage import Table, Writer
from headrace.plans.findings import Findings
from headrace.plans.summary import summary

# A cell takes some microseconds, so long tables keep their first rows; the CSV files have them all.
MOST_COLUMNS = 16_384  # of a spreadsheet
MOST_ROWS = {
    "water_values": 100_000,
    "marginal_values": 100_000,
    "backtest_trajectories": 20_000,
    "multipliers_by_state": 1000,
    "trajectories": 300,
    "payoffs": 300,
}


def run_workbook(findings: Findings[Any, Any]) -> Writer:
    model = findings.plan.model
    sheets, remarks = findings.workbook()
    lines, shown = [*summary(findings.record), *remarks], {}
    for name, table in sheets.items():
        rows = len(next(iter(table.values()), ()))
        most = max(
            MOST_ROWS.get(name, rows), min(model.horizon * model.state_count, MOST_ROWS["backtest_trajectories"])
        )
        if findings.most_cells:
            most = min(most, max(1, findings.most_cells // max(1, len(table))))
        if rows > most:
            lines.append(f"The sheet {name} has the first {most:,} of the {rows:,} rows in {name}.csv.")
        if rows and len(table) > MOST_COLUMNS:
            lines.append(
                f"The sheet {name} has the first {MOST_COLUMNS:,} of the {len(table):,} columns in {name}.csv."
            )
        if rows:
            shown[name] = {key: column[:most] for key, column in islice(table.items(), MOST_COLUMNS)}
    notes = [f"Warning: {note.text}" if note.warning else note.text for note in model.notes]
    return as_workbook({"summary": {"summary": [*lines, *notes]}, **shown})


def as_workbook(sheets: Mapping[str, Table]) -> Writer:
    def write(file: IO[bytes]) -> None:
        from xlsxwriter import Workbook

        content = io.BytesIO()  # the library would hide a full disk behind an error of its own
        with Workbook(content, {"in_memory": True}) as book:
            heading = book.add_format({"bold": True, "text_wrap": True, "valign": "top"})
            for name, table in sheets.items():
                sheet = book.add_worksheet("".join(letter if letter.isalnum() else "_" for letter in name)[:31])
                sheet.freeze_panes(1, 0)
                sheet.set_column(0, len(table) - 1, 16 if len(table) > 1 else 160)
                for k, (title, column) in enumerate(table.items()):
                    sheet.write_string(0, k, title, heading)
                    _write_column(sheet, k, column.tolist() if isinstance(column, np.ndarray) else column)
        file.write(content.getbuffer())

    return write


def _write_column(sheet: Any, k: int, cells: Any) -> None:
    for row, cell in enumerate(cells, 1):
        if isinstance(cell, str):
            # The library passes text of this one form through as markup; two runs of rich text escape it.
            is_markup = cell.startswith("<r>") and cell.endswith("</r>")
            if is_markup:
                sheet.write_rich_string(row, k, cell[:1], cell[1:2], cell[2:])
            else:
                sheet.write_string(row, k, cell)
        elif cell is not None and cell - cell == 0:
            sheet.write_number(row, k, cell)
