"""Checks and benchmarks. They run in the current environment, which needs `pip install ".[dev]"`."""

import json
import re
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

import nox

nox.options.sessions = ["lint", "types", "tests", "bounds", "package"]
nox.options.default_venv_backend = "none"
ROOT = Path(__file__).parent.absolute()


def _tool(session: nox.Session, *words: str) -> None:
    session.run(sys.executable, "-m", *words)


@nox.session
def lint(session: nox.Session) -> None:
    _tool(session, "ruff", "check", ".")
    _tool(session, "ruff", "format", "--check", ".")
    session.run(str(Path(sys.executable).with_name("lint-imports")), "--no-cache")


@nox.session
def types(session: nox.Session) -> None:
    _tool(session, "mypy")


@nox.session
def tests(session: nox.Session) -> None:
    """The quick tests and the slow ones, with the share of the lines that they reach."""
    _tool(session, "pytest", "-n", "2", "-m", "", "--cov", *session.posargs)


@nox.session
def bounds(session: nox.Session) -> None:
    """The kernels' tests, compiled so that an index outside its array raises an error."""
    tests = ["tests/jit/test_vectors.py", "tests/simplex", "tests/lattice", "tests/solvers"]
    session.run(sys.executable, "-m", "pytest", "-n", "2", *(session.posargs or tests), env={"NUMBA_BOUNDSCHECK": "1"})


@nox.session
def package(session: nox.Session) -> None:
    """Install the wheel and the example plugin in a new environment, and use them from outside the checkout."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # From a copy, so that no stale build folder can slip files into the wheel.
        unwanted = shutil.ignore_patterns(".*", "outputs", "build", "*.egg-info", "__pycache__")
        source = shutil.copytree(ROOT, folder / "source", ignore=unwanted)
        session.run(sys.executable, "-m", "build", "--wheel", "--outdir", name, str(source), silent=True)
        _tool(session, "venv", str(folder / "venv"))
        tools, example = folder / "venv" / "bin", source / "examples" / "headrace_example"
        wheel = str(next(folder.glob("*.whl")))
        session.run(str(tools / "pip"), "install", "--no-compile", wheel, str(example), "pytest", silent=True)
        shutil.copy(example / "test_example.py", folder)
        shutil.rmtree(source)
        with session.chdir(folder):
            headrace = str(tools / "headrace")
            listed = str(session.run(headrace, "--help", silent=True))
            if "scan" not in listed or "dry_spell" not in listed:
                session.error("--help does not list the example's plugins")
            session.run(headrace, "solver=dadp", "valley=dordogne")
            session.run(headrace, "task=template")
            sweep = ["solver=scan,dadp", "information=dry_spell", "valley=confluence", "hydra.sweep.dir=sweep"]
            session.run(headrace, "-m", *sweep)
            if json.loads(Path("sweep/0/result.json").read_text())["solver"] != "scan":
                session.error("the sweep did not run the example's solver")
            session.run(str(tools / "python"), "-m", "pytest", "-q", "test_example.py", silent=True)


@nox.session
def lowest(session: nox.Session) -> None:
    """The tests, on the lowest version of each dependency that pyproject.toml allows."""
    with tempfile.TemporaryDirectory() as folder:
        project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
        floors = Path(folder, "floors.txt")
        wanted = [*project["dependencies"], *project["optional-dependencies"]["dask"]]
        floors.write_text("\n".join(re.sub(r"\[.*\]|,<.*", "", line).replace(">=", "==") for line in wanted))
        _tool(session, "venv", f"{folder}/venv")
        python = f"{folder}/venv/bin/python"
        session.run(python, "-m", "pip", "install", "-q", "-c", str(floors), "-e", ".[test]", silent=True)
        session.run(
            python, "-m", "pytest", "-n", "2", "-m", "", *session.posargs, env={"NUMBA_CACHE_DIR": f"{folder}/numba"}
        )


@nox.session
def bench(session: nox.Session) -> None:
    """`nox -s bench -- NAME ...` runs only some of the benchmarks."""
    _tool(session, "benchmarks", *session.posargs)
