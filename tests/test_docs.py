"""The manual's examples run as written."""

import doctest
import importlib
import re
import shlex
from pathlib import Path

import pytest
import yaml

import headrace
from commands import IN_TURN, QUICK, ROOT, compiled_latex, result, rows, run
from headrace.core import registry

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def _blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.slow
def test_the_tutorial_reaches_a_decision(capsys):
    for command in _blocks("tutorial.md", "sh"):
        program, *words = shlex.split(command.replace("time_limit=15", "time_limit=5"))
        assert program == "headrace"
        is_simulated = "-m" in words or {"solver=auto", "task=backtest"} & set(words)
        run(*words, *["simulator.scenarios=100"] * bool(is_simulated), *[IN_TURN] * ("-m" in words))
    assert result("my_plan")["gap"] < 0.01
    assert len(rows("my_backtest/backtest.csv")) == 25
    (decision,) = Path("outputs").glob("*/decision.csv")
    upper = rows(decision)[0]
    assert sum(float(upper[key]) for key in ("turbined", "spilled", "volume_end")) == pytest.approx(87.3 + 27.5 * 2.592)
    assert float(rows("my_what_if/what_if.csv")[1]["worth_a_year"]) > 0
    changes = {(row["dam"], row["quantity"]): row for row in rows("this_week/changes.csv")}
    assert (
        float(changes["Upper", "turbined_m3s"]["from_outages"]) < 0 < float(changes["Upper", "water_value"]["new_plan"])
    )
    assert {"report.html", "policy.npz"} <= set(result("this_week")["files"]) and result("this_week")["stages"] == 3
    exec(*_blocks("tutorial.md", "python"), {})
    assert "water_value" in capsys.readouterr().out


@pytest.mark.slow
def test_the_page_on_networks_reaches_a_decision_and_a_batterys_worth():
    for command in "".join(_blocks("networks.md", "sh")).replace("time_limit=10", "iterations=30").splitlines():
        words = shlex.split(command)[1:]
        run(
            *words,
            *["simulator.scenarios=100", "tracking=none"] * bool({"solver.iterations=30", "-m"} & set(words)),
            *["report=false", IN_TURN] * ("-m" in words),
        )
    assert result("my_plan")["spoken_as"] == "cost"
    assert {"report.html", "results.xlsx", "summary_prices.csv"} <= set(result("my_plan")["files"])
    (decision,) = Path("outputs").glob("*/decision.csv")
    assert {row["part"] for row in rows(decision)} >= {"Upper", "Station", "Town"}
    assert (
        0
        < float(rows("my_battery/what_if.csv")[1]["worth_a_year"])
        < float(rows("my_battery/what_if.csv")[2]["worth_a_year"])
    )


@pytest.mark.parametrize(
    ("page", "model"), [("valleys.md", "valley"), ("weather.md", "valley"), ("hydrothermal.md", "hydrothermal")]
)
def test_the_example_files_load(page, model):
    Path("example.yaml").write_text(*_blocks(page, "yaml"))
    assert headrace.load("example.yaml", model).name == "example"


def _command(page, word):
    (line,) = [line for block in _blocks(page, "sh") for line in block.splitlines() if word in line]
    return [*shlex.split(line)[1:], *QUICK]


@pytest.mark.slow
def test_the_commands_on_time_and_risk():
    run(*_command("weather.md", "repeat=true"), "hydra.run.dir=r", "solver.iterations=10")
    assert result("r")["features"] == ["discount", "repeat"]
    run(*_command("weather.md", "risk.weight"), "hydra.sweep.dir=s", IN_TURN)
    assert [row["change"] for row in rows("s/what_if.csv")] == [f"risk.weight={weight}" for weight in (0, 0.25, 0.5)]
    assert [result(f"s/{job}")["gap"] is None for job in range(3)] == [False, True, True]
    run("task=export", "policy=s/0", "out=exported")
    assert list(rows("exported/cuts.csv")[0]) == ["stage", "cut", "intercept", "dam", "slope"]


@pytest.mark.slow
def test_the_what_if_of_a_larger_lake():
    run(*_command("sweeps.md", "capacity"), IN_TURN)
    worths = [float(row["worth"]) for row in rows("my_what_if/what_if.csv")]
    assert 0 == worths[0] < worths[1] < worths[2]


@pytest.mark.slow
def test_the_table_for_a_paper():
    run(*_command("sweeps.md", "my_table"), "solver.iterations=4", "solver.refine=false", "workbook=false", IN_TURN)
    table = rows("my_table/table.csv")
    methods = ["dp", "sddpc", "sddpd", "dadp constant", "dadp dynamic", "dadp perfect"]
    assert [row["method"] for row in table] == [method for method in methods for _ in range(3)]
    assert [(row["status"], row["runs"]) for row in table] == [("solved", "3")] * 16 + [("refused", "0")] * 2
    assert [row["best_bound"] for row in table] == [row["bound"] for row in table[:3]] * 6
    for name in ("seconds", "iterations"):
        assert Path(f"my_table/convergence_{name}.pdf").read_bytes().startswith(b"%PDF")
    assert compiled_latex(Path("my_table/table.tex").read_text(encoding="utf-8")).count("refused") == 2


@pytest.mark.slow
def test_the_commands_that_repeat_a_run_and_sweep_a_rule():
    Path("my_rule.py").write_text(_blocks("plugins.md", "python")[0].partition("plan =")[0])
    for command in "".join([*_blocks("repeating.md", "sh"), _blocks("plugins.md", "sh")[-1]]).splitlines():
        run(*shlex.split(command)[1:], *QUICK, *[IN_TURN] * (" -m " in command))
    assert result("my_rerun")["rerun"]["agrees"]
    assert [len(rows(f"{sweep}/table.csv")) for sweep in ("my_reruns", "my_rules")] == [2, 3]


@pytest.mark.slow
def test_the_search_with_optuna():
    output = run(*_command("sweeps.md", "optuna"))
    best = min(result(f"my_search/{job}")["bound"] for job in range(4))
    assert yaml.safe_load(Path("my_search/optimization_results.yaml").read_text())["best_value"] == best
    assert " information.memory: 0." in output


def _modules_with_examples():
    for folder in ("framework", "plugins"):
        for path in sorted((ROOT / folder).rglob("*.py")):
            if ">>> " in path.read_text(encoding="utf-8"):
                yield ".".join(path.relative_to(ROOT / folder).with_suffix("").parts)


@pytest.mark.parametrize("module", list(_modules_with_examples()))
def test_the_docstrings_examples(module, monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    failed, tried = doctest.testmod(importlib.import_module(module))
    assert tried and not failed


@pytest.mark.slow
def test_the_tutorial_for_researchers():
    source, session = _blocks("problems.md", "python")
    Path("my_shop.py").write_text(source)
    names = {}
    exec(source + session, names)
    for command in _blocks("problems.md", "sh")[0].splitlines():
        run(*shlex.split(command)[1:], "tracking=none", *[IN_TURN] * (" -m " in command))
    assert (result("my_run")["bound_kind"], result("my_run")["bound"]) == ("exact", pytest.approx(names["plan"].bound))
    exec(*_blocks("../README.md", "python"), names)
    assert round(names["plan"].bound, 2) == 8333.33


def test_the_example_rule_tightens_the_bound():
    names = {}
    exec(*_blocks("plugins.md", "python"), names)
    assert 3_997_314 < names["plan"].bound < headrace.solve(headrace.load("academic_4"), refine=False).bound


def test_the_page_on_sddps_parts_runs(monkeypatch, capsys):
    monkeypatch.setattr(registry, "_registered", {})
    exec("\n".join(_blocks("sddp_parts.md", "python")), names := {"__name__": __name__})
    headrace.register("selection", "young", names["Young"])
    names["conformance"].check_sddp_part("selection", "young", age=3)
    assert 3_997_314 < float(capsys.readouterr().out.split()[0]) < 1.01 * 3_997_314


def test_every_public_name_is_in_the_docs():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in headrace.__all__ if not (getattr(headrace, name) and re.search(rf"`{name}\b", text))] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]+)(?:#([^)]+))?\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.slow
def test_the_page_on_droughts_reaches_a_decision_for_a_dry_river():
    said = ""
    for command in "".join(_blocks("droughts.md", "sh")).replace("time_limit=5", "iterations=20").splitlines():
        words = shlex.split(command)[1:]
        said += run(*words, *QUICK * ("indices=2" in words))
    assert "three years" in said and re.search(r"The wetness before it is 0\.\d+, 0\.\d+ \(from the past flows", said)
