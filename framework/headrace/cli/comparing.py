"""Writing a comparison of runs."""

from collections.abc import Sequence
from pathlib import Path

from headrace.files.storage import as_csv, as_text, write_files
from headrace.plans import tables
from headrace.plans.comparison import Run, caveats, overview, paired, reasons, shown, what_if


def compare_runs(runs: Sequence[Run], folder: Path) -> str:
    """Write the comparison into `folder`, and return it for the console."""
    from headrace.report.comparison import comparison_report, in_currency

    table, differences, changes = overview(runs), paired(runs), what_if(runs)
    sheets = {"comparison.csv": table, "paired.csv": differences} | ({"what_if.csv": changes} if changes else {})
    page = comparison_report(runs, table, differences, changes)
    write_files(folder, {name: as_csv(sheet) for name, sheet in sheets.items()} | {"comparison.html": as_text(page)})
    parts = [tables.as_console(shown(table))]
    if differences:
        parts += ["Paired differences, on common scenarios:\n" + tables.as_console(differences)]
    if changes:
        parts += [
            f"What each change is worth{in_currency(runs)}, on common draws:\n" + tables.as_console(shown(changes))
        ]
    return "\n\n".join([*parts, *caveats(runs), *reasons(runs), f"The comparison is in {folder / 'comparison.html'}"])
