"""The gaps that `solver=auto` proves, and what regimes and real plants cost."""

import json
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Row, side_by_side, solve_and_score
from benchmarks.solvers import ACADEMIC


def _gaps(runs: dict[str, Any]) -> Iterator[Row]:
    for name, run in runs.items():
        (figures,) = side_by_side(run, repeats=1)
        percents = {"gap_%": 100 * figures["gap"], "ci95_%": 100 * figures["ci95"] / abs(figures["bound"])}
        shown = {key: figures[key] for key in ("solve_s", "simulate_s", "peak_MB", "bound", "value")}
        yield {"run": name, **shown, **{key: round(figure, 2) for key, figure in percents.items()}}


def auto() -> Iterator[Row]:
    """A minute on each of the paper's valleys; one run each, on 10,000 scenarios."""
    valleys = ["dordogne", "vicdessos", *ACADEMIC]
    yield from _gaps({name: partial(solve_and_score, name, "auto", scenarios=10_000) for name in valleys})


def large() -> Iterator[Row]:
    """`solver=auto` on generated problems, and on years that repeat; one run each."""
    run = partial(solve_and_score, solver="auto", time_limit=120)
    system = {"model": "hydrothermal", "generator": {"reservoirs": 100}}
    runs = {
        f"{dams} dams": partial(
            run, "generated", scenarios=count, problem={"generator": {"dams": dams}}, time_limit=seconds
        )
        for dams, seconds, count in ((100, 120, 2000), (300, 300, 1000), (1000, 420, 1000))
    }
    runs["100 reservoirs"] = partial(run, "generated", scenarios=4000, problem=system)
    runs["dordogne for ever"] = partial(run, "dordogne", scenarios=1000, problem={"repeat": True, "interest": 0.05})
    runs["rio_grande"] = partial(run, "rio_grande", scenarios=1000)
    yield from _gaps(runs)


def _from_records(folder: Path) -> Path:
    """The dams of academic_8, under 40 synthetic years whose droughts last."""
    import headrace

    dams = headrace.load("academic_8").document()["valley"]["dams"]
    random = np.random.default_rng(0)
    score = 0.0
    rows = []
    for month in range(480):
        score = 0.8 * score + 0.6 * random.normal()
        flows = np.array([20] + [8] * (len(dams) - 1)) * np.exp(0.4 * score + 0.1 * random.normal(size=len(dams)))
        rows.append(f"{1980 + month // 12}-{month % 12 + 1:02}," + ",".join(f"{flow:.2f}" for flow in flows))
    (folder / "flows.csv").write_text("\n".join(["month," + ",".join(dam["name"] for dam in dams), *rows]))
    records = {"horizon": {"start": "2027-01-01", "stages": 12}, "inflows": {"file": "flows.csv", "unit": "hm3"}}
    prices = (45 + 8 * np.cos(np.arange(12) * np.pi / 6)).tolist()
    (folder / "valley.json").write_text(
        json.dumps({"format": 2, "volume_step": 2, "dams": dams, "prices": prices, **records})
    )
    return folder / "valley.json"


def regimes() -> Iterator[Row]:
    """Five regimes against one, for the same iterations on one core. DP has a coarser lattice."""
    with tempfile.TemporaryDirectory() as folder:
        run = partial(solve_and_score, str(_from_records(Path(folder))), n_jobs=1)
        methods: dict[str, tuple[Row, Row]] = {
            "dadp": ({"iterations": 300, "tolerance": 0}, {}),
            "sddpc": ({"iterations": 150, "tolerance": 0}, {}),
            "dp": ({}, {"volume_step": 20}),
        }
        for solver, (settings, problem) in methods.items():
            one, five = side_by_side(
                *(partial(run, solver, problem=problem | {"regimes": count}, **settings) for count in (1, 5))
            )
            ratios = {
                f"{name}_ratio": round(five[key] / one[key], 1)
                for name, key in (("time", "solve_s"), ("memory", "peak_MB"))
            }
            yield {"solver": solver, "one_s": one["solve_s"], "five_s": five["solve_s"], **ratios}
