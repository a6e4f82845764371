"""Writing a comparison of runs."""

from collections.abc import Sequence
from pathlib import Path

from headrace.files.storage import as_bytes, as_csv, as_text, write_files
from headrace.plans import tables
from headrace.plans.comparison import Run, caveats, overview, paired, reasons, what_if, what_if_groups
from headrace.plans.methods_table import methods_table
from headrace.plans.standings import as_latex, in_words, standings
from headrace.plans.summary import as_lines


def compare_runs(runs: Sequence[Run], folder: Path) -> str:
    """Write the comparison into `folder`, and return it for the console."""
    from headrace.report.comparison import comparison_report, every_run
    from headrace.report.convergence import convergence_pdfs
    from headrace.report.latex import methods_as_latex
    from headrace.report.what_if import answers, setting_of

    summary, differences, changes = standings(runs), paired(runs, for_people=True), what_if(runs)
    sheets = {"comparison.csv": overview(runs), "paired.csv": paired(runs), "table.csv": methods_table(runs)}
    sheets |= {name: sheet for name, sheet in (("what_if.csv", changes), ("summary.csv", summary)) if sheet}
    files = {name: as_csv(sheet) for name, sheet in sheets.items()}
    files |= {"summary.tex": as_text(as_latex(summary))} if summary else {}
    files["table.tex"] = as_text(methods_as_latex(sheets["table.csv"]))
    files |= {name: as_bytes(content) for name, content in convergence_pdfs(runs).items()}
    write_files(folder, files | {"comparison.html": as_text(comparison_report(runs, summary, differences))})
    parts = [tables.as_console(every_run(runs))]
    if differences:
        parts += ["Paired differences, on common scenarios:\n" + tables.as_console(differences)]
    if summary and (max(summary["runs"]) > 1 or any(summary["winner"])):
        parts += ["Means over the seeds ± their standard deviations:\n" + tables.as_console(in_words(summary))]
    for group in what_if_groups(runs):
        parts += [
            "\n".join([f"What each change is worth, on common draws ({setting_of(group)}):", *as_lines(answers(group))])
        ]
    where = f"The comparison is in {folder / 'comparison.html'}. Beside it, table.tex is the table for a paper."
    return "\n\n".join([*parts, *caveats(runs), *reasons(runs), where])
