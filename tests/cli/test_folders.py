"""A run's folder beside other runs, other programs and full disks."""

import errno
import shlex
import sys
from pathlib import Path

import pytest

from commands import QUICK, install_solver, refused, result, run, start, wait_for
from headrace import HeadraceError
from headrace.cli.console import for_shell
from headrace.files.storage import as_csv, as_text, write_files

SMALL = ["valley=confluence", *QUICK]
WAITING = """
import pathlib, time
from headrace_plugins.solvers.dp import Dp

class Solver(Dp):
    def solve(self, model, context):
        pathlib.Path("begun").touch()
        while not pathlib.Path("go").exists():
            time.sleep(0.02)
        return super().solve(model, context)
"""
AS_ON_WINDOWS = """
import pathlib
from headrace_plugins.solvers.dp import Dp as Solver

def refusing(change):
    def attempt(path, *target, **options):
        if pathlib.Path(*target or [path]).name == "results.xlsx":
            raise PermissionError(13, "Access is denied")
        return change(path, *target, **options)
    return attempt

pathlib.Path.replace, pathlib.Path.unlink = refusing(pathlib.Path.replace), refusing(pathlib.Path.unlink)
"""


def test_a_second_run_is_kept_out_of_a_folder_in_use():
    first = start(*SMALL, "solver=waiting", "hydra.run.dir=r", env=install_solver("waiting", WAITING))
    wait_for(Path("begun").exists, first)
    assert "Another run is writing to r" in refused(*SMALL, "seed=5", "hydra.run.dir=r")
    Path("go").touch()
    first.communicate()
    assert (first.returncode, result("r")["seed"], list(Path("r").glob(".*"))) == (0, 0, [])


@pytest.mark.slow
def test_exported_cuts_go_with_their_policy_and_an_open_workbook_stops_nothing():
    run(*SMALL, "solver=sddpc", "solver.iterations=3", "hydra.run.dir=r")
    run("task=export", "policy=r", "out=r")
    run("task=simulate", "policy=r", "hydra.run.dir=r", *QUICK)
    assert Path("r/cuts.csv").exists()
    said = run(*SMALL, "solver=held", "seed=5", "hydra.run.dir=r", env=install_solver("held", AS_ON_WINDOWS))
    assert not Path("r/cuts.csv").exists()
    assert "results.new.xlsx" in said and Path("r/results.new.xlsx").exists()
    assert result("r")["seed"] == 5 and "results.xlsx" not in result("r")["files"]


def test_only_an_essential_file_stops_the_others():
    def full(file):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert list(write_files(Path(), {"a": full, "b": as_text("old")}, optional=["a"])) == ["a"]
    with pytest.raises(HeadraceError, match="Free some space"):
        write_files(Path(), {"b": as_text("new"), "a": full})
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("b", "old")]


def test_hints_suit_the_shell(monkeypatch):
    assert shlex.split(for_shell("resume=my runs/a", "seed=1")) == ["resume=my runs/a", "seed=1"]
    monkeypatch.setattr(sys, "platform", "win32")
    assert for_shell(r"resume=my runs\a", r"runs=C:\b") == r'"resume=my runs\a" runs=C:\b'


def test_a_refused_command_changes_nothing_and_an_accepted_one_clears_up():
    def content():
        return {path.name: path.read_bytes() for path in Path("plan").rglob("*") if path.is_file()}

    words = ["problem=textbook", *QUICK, "hydra.run.dir=plan"]
    run(*words, "solver=sddpc")
    Path("plan/.checkpoint.npz.65da8d5c.part").write_bytes(b"PK")
    before = content()
    for solver in ("dp", "dadp"):  # one is refused for its features, and one by the solver itself
        assert f"solver={solver}" in refused(*words, f"solver={solver}")
        assert content() == before and "checkpoint.npz" in before
    run(*words)
    assert not list(Path("plan").glob(".*"))


def test_a_name_is_no_formula_in_a_heading_either():
    write_files(Path(), {"table.csv": as_csv({"=1+1": ["@a"], "plain": [-1.0]})})
    assert Path("table.csv").read_text() == "'=1+1,plain\n'@a,-1\n"
