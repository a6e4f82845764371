"""Running `headrace` as a user would, and the servers that it talks to."""

import atexit
import contextlib
import csv
import json
import multiprocessing
import os
import runpy
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, str(ROOT / "run.py")]
QUICK = ["tracking=none", "report=false", "simulator.scenarios=200"]
IN_TURN = "hydra/launcher=basic"  # for a sweep whose launcher is not under test: it spares three processes
PRELOADED = [
    "pytest", "hydra", "highspy", "pandas", "pydantic", "scipy.optimize", "scipy.stats", "xlsxwriter",
    "matplotlib.backends.backend_svg", "headrace.cli.main", "headrace.report.run",
    "headrace_plugins.solvers.auto.solver", "headrace_plugins.models.valley.plugin",
    "headrace_plugins.models.network.presentation", "headrace_plugins.models.hydrothermal.model",
    "headrace.report.comparison", "scipy.sparse.csgraph", "preloaded",
]  # fmt: skip
_FIRST_PATH = os.environ.get("PYTHONPATH")


def start(*words, env=None, **options):
    variables = os.environ | (env or {})
    return subprocess.Popen(
        [*COMMAND, *map(str, words)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=variables,
        **options,
    )


def _as_command(words, folder, variables, log):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)
    for stream in (1, 2):
        os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), stream)
    sys.argv = [COMMAND[1], *words]
    try:
        runpy.run_path(COMMAND[1], run_name="__main__")
    finally:  # as the interpreter ends
        threading._shutdown()
        atexit._run_exitfuncs()


def _forked(words):
    """A new process whose imports are done already, which is most of a small command's time."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(PRELOADED)
    with tempfile.NamedTemporaryFile("r", encoding="utf-8") as log:
        process = context.Process(target=_as_command, args=(words, os.getcwd(), dict(os.environ), log.name))
        process.start()
        process.join(600)
        process.kill()
        return process.exitcode, log.read()


def run(*words, status=0, **options):
    words = list(map(str, words))
    if options or os.environ.get("PYTHONPATH") != _FIRST_PATH or sys.platform != "linux":
        process = start(*words, **options)
        output, code = process.communicate(timeout=600)[0], process.returncode
    else:
        code, output = _forked(words)
    assert code == status, output
    return output


def refused(*words, **options):
    output = run(*words, status=2, **options)
    assert "Traceback" not in output
    return output


def install_solver(name, source):
    """A package whose module `name` offers `Solver`. Returns the variables under which a run finds it."""
    record = Path("site", f"{name}-1.dist-info")
    record.mkdir(parents=True)
    (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
    (record / "entry_points.txt").write_text(f"[headrace.solvers]\n{name} = {name}:Solver\n")
    Path("site", f"{name}.py").write_text(source)
    return {"PYTHONPATH": str(Path("site").absolute())}


def result(folder):
    return json.loads(Path(folder, "result.json").read_text(encoding="utf-8"))


def figures(folder):
    return {key: result(folder)[key] for key in ("bound", "value", "value_ci95", "iterations", "status")}


def rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def wait_for(condition, process=None, pause=0.02):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline and (process is None or process.poll() is None)
        time.sleep(pause)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def _answers(url):
    with contextlib.suppress(OSError), urllib.request.urlopen(url, timeout=5):
        return True
    return False


@contextlib.contextmanager
def mlflow_ui(*words):
    """A real MLflow server on this folder's store, through `task=ui`."""
    port = free_port()
    with open("ui.log", "w") as log:
        process = subprocess.Popen([*COMMAND, "task=ui", f"port={port}", *words], stdout=log, stderr=subprocess.DEVNULL)
    try:
        wait_for(lambda: _answers(f"http://127.0.0.1:{port}/health"), process)
        family = psutil.Process(process.pid).children(recursive=True)
        listening = {link.laddr.ip for member in family for link in member.net_connections() if link.status == "LISTEN"}
        assert listening == {"127.0.0.1"}
        assert not [
            word for member in family for word in member.cmdline() if "sqlite:" in word
        ]  # it may hold a password
        yield f"http://127.0.0.1:{port}"
    finally:
        process.terminate()
        process.wait(60)


def logged_runs(uri=None):
    from mlflow import MlflowClient

    client = MlflowClient(uri or f"sqlite:///{Path('outputs/mlflow.db').absolute()}")
    return client, client.search_runs([client.get_experiment_by_name("headrace").experiment_id])


def compiled_latex(table):
    """The text of a paper that has only this table."""
    import pypdfium2

    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not on the path")
    paper = r"\documentclass{article}\usepackage{booktabs}\begin{document}" + f"\n{table}\n" + r"\end{document}"
    Path("paper.tex").write_text(paper, encoding="utf-8")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"], capture_output=True)
    assert done.returncode == 0, done.stdout
    return pypdfium2.PdfDocument("paper.pdf")[0].get_textpage().get_text_range()
