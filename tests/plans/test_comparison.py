"""What a comparison and a headline say of risk, of costs, and of bounds on either side."""

import json
import re
import shutil
from pathlib import Path

import pytest

from commands import IN_TURN, QUICK, result, rows, run
from headrace.plans.comparison import Run, caveats, overview, read_runs
from headrace.plans.standings import in_words, standings
from headrace.plans.summary import headlines

SWEEP = ("-m", IN_TURN, "hydra.sweep.dir=s", *QUICK)
COSTS = {"valley": "v", "seed": 0, "status": "converged", "seconds": {"solve": 1.0}, "sense": "min"}
COSTS |= {"value": 680.0, "value_ci95": 5.0, "gap": None}


@pytest.mark.slow
def test_under_risk_no_mean_wins():
    risk = ("valley=confluence", "risk.weight=0.9", "risk.tail=0.34")
    assert "names no winner" in run(*SWEEP, *risk, "solver=sddpc", "solver.iterations=1,200")
    assert [row["winner"] for row in rows("s/summary.csv")] == ["", ""]
    assert "Best on" not in Path("s/comparison.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_dearer_run_of_a_system_is_shown_as_dearer():
    system = "model=hydrothermal", "system=generated", "simulator.control=false"
    said = run(*SWEEP, *system, "solver=sddpc", "solver.iterations=1,20")
    dearer = result("s/1")["value"] - result("s/0")["value"]
    shown = re.search(r"iterations=1 +sddpc solver.iterations=20 +(\S+)", said)[1]
    assert dearer > 10 and abs(float(shown.replace(",", "")) - dearer) < 1
    assert abs(float(rows("s/paired.csv")[0]["difference"]) + dearer) < 1e-6  # files keep gains


def test_bounds_on_either_side_stand_apart_and_still_hold_once_rounded():
    bounds = {"dadp": (660.874, "lower"), "resource": (733.231, "upper")}
    runs = [
        Run(Path(), COSTS | {"solver": name, "bound": bound, "bound_kind": kind}, [])
        for name, (bound, kind) in bounds.items()
    ]
    every, means = overview(runs, for_people=True), in_words(standings(runs))
    assert (every["bound"], every["guarantee"]) == ([660.8, None], [None, 733.3])
    assert (means["bound"], means["guarantee"]) == (["660", ""], ["", "734"])
    assert "sure to reach a guarantee" in caveats(runs)[0]


def test_the_headline_of_a_gap_has_its_interval():
    def headline(value, margin):
        record = COSTS | {"bound": 100.0, "bound_kind": "lower", "value": value, "value_ci95": margin}
        return headlines(record | {"gap": value / 100 - 1})[1][1:]

    assert headline(101.7, 8.2)[0] == "2 ± 8%"
    assert headline(101.7, 0.0)[0] == "1.7%"
    assert headline(100 + 1e-13, 8.1) == ("none seen", "within the sampling error of 8.1%")


def test_runs_are_of_one_problem_when_their_fingerprints_are_equal_and_a_copy_is_no_seed():
    Path("cfg/method").mkdir(parents=True)
    Path("cfg/method/a.yaml").write_text("# @package _global_\ndefaults: [override /solver: dp]\n")
    Path("cfg/method/b.yaml").write_text("# @package _global_\nsolver: {iterations: 5}\nvolume_step: 1\n")
    run(*SWEEP, "--config-dir", "cfg", "+method=a,b", "seed=1,2", "valley=confluence", "simulator=exact")
    shutil.copytree("s/0", "s/copy")
    run("task=compare", "runs=s", "hydra.run.dir=c")
    found = [(row["problem"], row["solver"], row["runs"], row["winner"]) for row in rows("c/summary.csv")]
    assert found == [("confluence", "dp", "2", "best"), ("confluence", "dadp constant", "2", "")]
    assert [row["method"] for row in rows("s/comparison.csv")] == list("aabb")


def test_runs_of_one_name_differ_by_their_files_or_their_content_and_simulators_are_no_seeds():
    def problems(*runs):
        for k, (fingerprint, settings) in enumerate(runs):
            Path(f"r/{k}").mkdir(parents=True, exist_ok=True)
            record = COSTS | {"format": 1, "solver": "dp", "fingerprint": fingerprint, "settings": settings}
            Path(f"r/{k}/result.json").write_text(json.dumps(record))
        return [(one.problem, one.algorithm) for one in read_runs([Path("r")])]

    dry, wet = {"valley_file": "/dry/v.yaml"}, {"valley_file": "/wet/v.yaml"}
    assert problems(("aa", dry), ("bb", wet)) == [("v file=dry/v.yaml", "dp"), ("v file=wet/v.yaml", "dp")]
    assert problems(("aa", dry), ("bb", dry)) == [("v content=aa", "dp"), ("v content=bb", "dp")]
    scored = [("aa", {"simulator": {"name": name}}) for name in ("exact", "monte_carlo")]
    assert problems(*scored) == [("v", "dp simulator=exact"), ("v", "dp simulator=monte_carlo")]
