"""Writing a comparison of runs."""

from collections.abc import Sequence
from pathlib import Path

from headrace.files.storage import as_csv, as_text, write_files
from headrace.plans import tables
from headrace.plans.comparison import Run, overview, paired, reasons, shown


def compare_runs(runs: Sequence[Run], folder: Path) -> str:
    """Write the comparison into `folder`, and return it for the console."""
    from headrace.report.comparison import comparison_report

    table, differences = overview(runs), paired(runs)
    page = comparison_report(runs, table, differences)
    write_files(
        folder, {"comparison.csv": as_csv(table), "paired.csv": as_csv(differences), "comparison.html": as_text(page)}
    )
    parts = [tables.as_console(shown(table))]
    if differences:
        parts += ["Paired differences, on common scenarios:\n" + tables.as_console(differences)]
    return "\n\n".join([*parts, *reasons(runs), f"The comparison is in {folder / 'comparison.html'}"])
