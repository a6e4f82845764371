"""`python -m benchmarks [NAME ...]` prints Markdown tables, and keeps them in outputs/benchmarks/."""

import os
import sys
from pathlib import Path

from tabulate import tabulate

from benchmarks import (
    decomposition,
    experiments,
    forecasts,
    inputs,
    large,
    networks,
    picture,
    problems,
    rivals,
    scaling,
    sddp,
    solvers,
)
from headrace.plans.tables import readable

BENCHMARKS = (
    picture.choice,
    solvers.speed,
    rivals.peer,
    rivals.simplex,
    rivals.dp,
    problems.declared,
    networks.networks,
    networks.droughts,
    networks.report,
    forecasts.replan,
    forecasts.ranges,
    forecasts.ranges_elsewhere,
    decomposition.decomposition,
    decomposition.houses,
    decomposition.coordinators,
    experiments.information,
    experiments.information_on_parts,
    experiments.exact,
    scaling.growth,
    scaling.cores,
    sddp.threads,
    sddp.lakes,
    sddp.parts,
    sddp.cluster,
    sddp.scenarios,
    scaling.startup,
    solvers.valleys,
    solvers.hydrothermal,
    large.auto,
    large.large,
    large.regimes,
    inputs.inputs,
)


def _shown(cell: object) -> str:
    return (
        f"{cell:.3g}"
        if isinstance(cell, float) and abs(cell) < 100
        else readable(round(cell) * 1.0 if isinstance(cell, float) else cell)
    )


def main() -> None:
    known, folder = {benchmark.__name__: benchmark for benchmark in BENCHMARKS}, Path("outputs/benchmarks")
    if set(sys.argv[1:]) - set(known):
        sys.exit(f"Choose from: {', '.join(known)}")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    folder.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[1:] or known:
        rows = [{key.replace("_", " "): _shown(cell) for key, cell in row.items()} for row in known[name]()]
        table = tabulate(rows, headers="keys", tablefmt="github", disable_numparse=True)
        (folder / f"{name}.md").write_text(table + "\n")
        print(f"\n{name}: {known[name].__doc__}\n\n{table}", flush=True)


if __name__ == "__main__":
    main()
