"""The manual's examples run as written."""

import re
import shlex
from pathlib import Path

import pytest

import headrace
from commands import ROOT, result, rows, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def _blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.S | re.M)


def test_the_tutorial_reaches_a_decision(capsys):
    for command in _blocks("tutorial.md", "sh"):
        program, *words = shlex.split(command)
        assert program == "headrace"
        run(*words)
    assert result("my_plan")["gap"] < 0.01
    assert len(rows("my_backtest/backtest.csv")) == 25
    (decision,) = Path("outputs").glob("*/decision.csv")
    upper = rows(decision)[0]
    assert sum(float(upper[key]) for key in ("turbined", "spilled", "volume_end")) == pytest.approx(87.3 + 71.5)
    exec(*_blocks("tutorial.md", "python"), {})
    assert "water_value" in capsys.readouterr().out


@pytest.mark.parametrize(("page", "model"), [("valleys.md", "valley"), ("hydrothermal.md", "hydrothermal")])
def test_the_example_files_load(page, model):
    Path("example.yaml").write_text(*_blocks(page, "yaml"))
    assert headrace.load("example.yaml", model).name == "example"


def test_the_example_rule_tightens_the_bound():
    names = {}
    exec(*_blocks("plugins.md", "python"), names)
    assert 3_997_314 < names["plan"].bound < headrace.solve(headrace.load("academic_4"), refine=False).bound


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
