"""The experiments of Carpentier, Chancelier, Leclère and Pacaud (2018), as `conf/paper.yaml` lists them."""

import dataclasses
from pathlib import Path

import yaml

from headrace.base import bundled
from headrace.base.errors import HeadraceError
from headrace.cli.comparing import compare_runs
from headrace.cli.interruption import interruption
from headrace.cli.run import Run
from headrace.cli.settings import Settings
from headrace.files.storage import as_csv, as_text, write_files
from headrace.plans import comparison


def rerun(settings: Settings, folder: Path) -> None:
    from headrace.report.paper import paper_report, paper_table

    paper = yaml.safe_load(bundled.path("paper.yaml").read_text("utf-8"))
    limits = {key: settings.solver[key] for key in ("iterations", "time_limit") if settings.solver.get(key)}
    multipliers = {}
    for valley in (valley for table in paper["tables"] for valley in table["valleys"]):
        for number, (name, method) in enumerate(paper["methods"].items()):
            chosen = dataclasses.replace(
                settings,
                task="solve",
                report=False,
                workbook=False,
                solver=method["solver"] | limits,
                information=method.get("information", {"name": "constant"}),
                model_settings={"valley": valley},
            )
            run = Run(
                chosen, folder / valley / f"{number}_{method['solver']['name']}", {"valley": valley, "solver": name}
            )
            run.perform_or_record()
            if run.plan and {"valley": valley, "method": name} == paper["figures"]:
                multipliers = run.plan.multipliers
    runs = comparison.read_runs([folder / valley for table in paper["tables"] for valley in table["valleys"]])
    tables = {table["title"]: paper_table(runs, table["valleys"], paper) for table in paper["tables"]}
    files = {f"table_{number}.csv": as_csv(table) for number, table in enumerate(tables.values(), 1)}
    write_files(folder, files | {"paper.html": as_text(paper_report(runs, tables, multipliers, paper))})
    print(compare_runs(runs, folder))
    print(f"The paper's tables and figures are in {folder / 'paper.html'}")
    if not interruption() and any(run.record["status"] == "failed" for run in runs):
        raise HeadraceError("Some experiments failed; their reasons are above.")
