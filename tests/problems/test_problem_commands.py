"""A problem gets all that a valley has."""

import csv
import re
from pathlib import Path

import pytest

import headrace
from commands import IN_TURN, QUICK, refused, result, run

SOURCE = """
import headrace

@headrace.problem(stages=14, sense="min")
def shop(s, price=2.0):
    stock, rush = s.state("<b>stock", 0, 20, initial=0), s.control("rush", 0)
    bought = s.control("bought", 0, 6)
    s.require(stock.after == stock.before + bought + rush - s.random("need", [1, 4, 9]), "balance")
    s.objective(price * bought + 7 * rush + 0.1 * stock.after)
"""


@pytest.fixture(autouse=True)
def _a_module_of_the_users(_in_a_folder_of_its_own):
    Path("my_shop.py").write_text(SOURCE)


@pytest.mark.slow
def test_a_run_resumes_and_its_policy_outlives_the_users_code():
    output = run("problem=my_shop:shop", "solver=sddpc", "solver.iterations=3", "tracking=none", "hydra.run.dir=r")
    first = result("r")
    assert "The policy costs" in output and "No policy can cost less than" in output
    assert (first["format"], first["sense"], first["bound_kind"]) == (3, "min", "lower")
    assert first["provenance"]["plugins"]["model"].startswith("headrace ") and len(first["fingerprint"]) == 16
    page = re.sub(r"base64,[^\"']*", "", Path("r/report.html").read_text(encoding="utf-8"))
    assert "&lt;b&gt;stock" in page and not re.search(r"water|\bdams?\b|volume|turbin", page, re.IGNORECASE)
    run("resume=r", "solver.iterations=40", *QUICK)
    assert result("r")["iterations"] == 40 and result("r")["bound"] > first["bound"]

    Path("my_shop.py").write_text("raise SystemExit(7)")
    run("task=decide", "policy=r", "stage=14", "state={<b>stock:0.5}", "random={need:8}", "hydra.run.dir=d")
    (row,) = csv.DictReader(Path("d/decision.csv").read_text().splitlines())
    assert [float(row[name]) for name in ("bought", "rush", "balance")] == pytest.approx([6, 1.5, -7])
    assert "state: <b>stock is missing" in refused("task=decide", "policy=r", "stage=2", "random={need:8}")
    run("task=export", "policy=r", "out=e")
    run("task=export", "policy=r", "format=sof", "out=e")
    assert sorted(path.name for path in Path("e").iterdir()) == ["cuts.csv", "marginal_values.csv", "shop.sof.json"]
    assert headrace.solve(headrace.load("e/shop.sof.json"), "sddpc").bound == pytest.approx(
        result("r")["bound"], rel=1e-3
    )


def test_a_sweep_says_what_a_parameter_is_worth():
    run("-m", IN_TURN, "problem=textbook", "parameters.capacity=200,300", *QUICK, "hydra.sweep.dir=s")
    runs, rows = (
        [result(f"s/{k}") for k in (0, 1)],
        list(csv.DictReader(Path("s/what_if.csv").read_text().splitlines())),
    )
    assert [(job["solver"], job["bound_kind"]) for job in runs] == [("auto", "exact")] * 2
    assert float(rows[1]["worth"]) == pytest.approx(runs[0]["value"] - runs[1]["value"]) and float(rows[1]["worth"]) > 0


def test_a_fault_in_the_users_module_names_its_line():
    Path("my_shop.py").write_text(SOURCE.replace("7 * rush", "[7][s.t] * rush"))
    assert "my_shop.py, line 9: IndexError" in refused("problem=my_shop:shop", "task=check")
    assert "Run from its folder" in refused("problem=no_shop:shop", "task=check")
