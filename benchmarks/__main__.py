"""`python -m benchmarks [NAME ...] [KEY=VALUE ...]` prints Markdown tables, and keeps them in outputs/benchmarks/.

`peer`, `nation` and `cluster` take `network=PATH`. The last two also take its settings, such as `memory=indices`.
`heads` needs `network=FOLDER`, with Brazil's plants.
"""

import inspect
import os
import sys
from collections.abc import Callable, Iterator

import yaml
from tabulate import tabulate

from benchmarks import (
    decomposition,
    experiments,
    forecasts,
    inputs,
    large,
    nation,
    networks,
    picture,
    problems,
    race,
    rivals,
    scaling,
    sddp,
    solvers,
)
from benchmarks.harness import OUTPUTS, Row
from headrace.plans.tables import readable

BENCHMARKS: tuple[Callable[..., Iterator[Row]], ...] = (
    picture.choice,
    solvers.speed,
    race.peer,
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
    nation.nation,
    nation.cluster,
    nation.heads,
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
    known, names = {one.__name__: one for one in BENCHMARKS}, [word for word in sys.argv[1:] if "=" not in word]
    pairs = (word.split("=", 1) for word in sys.argv[1:] if "=" in word)
    settings = {key: yaml.safe_load(value) for key, value in pairs}
    if set(names) - set(known):
        sys.exit(f"Choose from: {', '.join(known)}")
    if settings and (fixed := [name for name in names or known if not inspect.signature(known[name]).parameters]):
        sys.exit(f"These take no settings: {', '.join(fixed)}")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    OUTPUTS.mkdir(parents=True, exist_ok=True)
    for name in names or known:
        rows = [{key.replace("_", " "): _shown(cell) for key, cell in row.items()} for row in known[name](**settings)]
        table = tabulate(rows, headers="keys", tablefmt="github", disable_numparse=True)
        (OUTPUTS / f"{name}.md").write_text(table + "\n")
        print(f"\n{name}: {known[name].__doc__}\n\n{table}", flush=True)


if __name__ == "__main__":
    main()
