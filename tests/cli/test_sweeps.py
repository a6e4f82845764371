import copy
import os
import signal
import sqlite3
from pathlib import Path

import numpy as np
import pytest
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins

from commands import IN_TURN, QUICK, figures, install_solver, logged_runs, result, rows, run, start, wait_for
from headrace.cli import composition, sweep


@pytest.mark.slow
def test_a_mixed_sweep_is_grouped_compared_and_survives_a_refusal():
    words = ["solver=dadp,sddpc,dp", "valley=confluence,academic_12", "information=dynamic", "solver.refine=false"]
    output = run("-m", *words, "solver.iterations=10", "simulator.scenarios=2000", "report=false", "hydra.sweep.dir=s")
    table = rows("s/comparison.csv")
    assert [row["solver"] for row in table[::2]] == ["dadp dynamic", "sddpc", "dp"]
    assert table[-1]["status"] == "refused"
    assert table[-1]["reason"] in output

    paired = next(row for row in rows("s/paired.csv") if row["valley"] == "academic_12")
    payoffs = [np.array([row["payoff"] for row in rows(f"s/{job}/payoffs.csv")], float) for job in (1, 3)]
    assert float(paired["difference"]) == pytest.approx(-abs(np.mean(payoffs[0] - payoffs[1])))
    assert "Time against dams" in Path("s/comparison.html").read_text(encoding="utf-8")

    _, runs = logged_runs()
    (parent,) = [logged for logged in runs if "headrace.sweep" in logged.data.tags]
    children = {
        logged.info.run_name: logged.info.status
        for logged in runs
        if logged.data.tags.get("mlflow.parentRunId") == parent.info.run_id
    }
    assert parent.info.status == "FINISHED"
    assert children.pop("solver=dp valley=academic_12") == "FAILED"
    assert list(children.values()) == ["FINISHED"] * 5

    run("task=compare", "runs=s", "hydra.run.dir=later")
    assert rows("later/comparison.csv") == table


def _launched(words, cores, monkeypatch):
    """The config of a sweep's launcher and sweeper, and the threads of each job."""
    monkeypatch.setattr(sweep, "cores", lambda: cores)
    monkeypatch.setattr(sweep.Sweep, "current", None)
    Plugins.instance()  # which stores the launchers' configs
    monkeypatch.setattr(ConfigStore.instance(), "repo", copy.deepcopy(ConfigStore.instance().repo))
    told = sweep.Sweep(*composition.read_command(["-m", *words])).overrides()
    hydra = composition.read_command(["-m", *words])[1].hydra
    return hydra, next((int(word.partition("=")[2]) for word in told if "sweep.threads" in word), None)


@pytest.mark.parametrize(
    ("words", "together", "threads"),
    [
        (["seed=range(20)"], 8, 1),
        (["seed=1,2"], 2, 4),
        (["seed=range(20)", "n_jobs=4"], 2, 4),
        (["seed=range(20)", "hydra.launcher.n_jobs=4"], 4, 2),
    ],
)
def test_jobs_times_threads_is_the_number_of_cores(words, together, threads, monkeypatch):
    hydra, each = _launched(words, 8, monkeypatch)
    assert (hydra.launcher.n_jobs, each) == (together, threads)


def test_a_studys_launcher_and_its_settings_have_the_last_word(monkeypatch):
    def study(text):
        Path("cfg/study").mkdir(parents=True, exist_ok=True)
        Path("cfg/study/mine.yaml").write_text(f"# @package _global_\n{text}\n")
        with monkeypatch.context() as patch:
            return _launched(["--config-dir", "cfg", "+study=mine", "seed=range(20)"], 8, patch)[0].launcher

    slurm = "defaults: [override /hydra/launcher: submitit_slurm]"
    assert study(slurm).max_num_timeout == 3
    assert study(slurm + "\nhydra: {launcher: {max_num_timeout: 0}}").max_num_timeout == 0
    assert study("defaults: [override /hydra/launcher: basic]")._target_.endswith("BasicLauncher")
    assert study("hydra: {launcher: {n_jobs: 3}}").n_jobs == 3
    assert study("n_jobs: 4").n_jobs == 2


def test_jobs_that_differ_only_in_a_key_that_their_solver_ignores_run_once():
    words = ["-m", IN_TURN, "valley=confluence", "information=constant,dynamic", "solver.iterations=2,3", *QUICK]
    assert "No job" not in run(*words, "solver=dp,sddpc,dadp", "hydra.sweep.dir=s")
    assert [result(path.parent)["varied"] for path in sorted(Path("s").glob("[0-2]/result.json"))] == [
        {"solver": "dp"},
        {"solver.iterations": "2", "solver": "sddpc"},
        {"information": "constant", "solver.iterations": "2", "solver": "dadp"},
    ]
    assert len([path for path in Path("s").iterdir() if path.is_dir()]) == 1 + 2 + 4
    assert "No job of this sweep had any use for information" in run(*words, "solver=dp", "hydra.sweep.dir=t")
    assert len(rows("t/comparison.csv")) == 1


def test_a_sweep_drops_no_misspelt_key_of_a_study_and_no_other_models_name():
    Path("cfg/study").mkdir(parents=True)
    Path("cfg/study/slip.yaml").write_text("# @package _global_\nsolver: {iteratons: 3}\n")
    Path("cfg/study/river.yaml").write_text("# @package _global_\nnetwork: waitaki\n")
    run("-m", IN_TURN, "--config-dir", "cfg", "+study=slip,river", "hydra.sweep.dir=s", *QUICK, status=1)
    slip, river = (row["reason"] for row in rows("s/comparison.csv"))
    assert "did you mean 'iterations'" in slip and "model=network" in river


STUDY = """# @package _global_
defaults: [override /hydra/launcher: basic, override /solver: sddpc]
problem: textbook
n_jobs: 3
hydra:
  mode: MULTIRUN
  sweeper: {params: {parameters.capacity: '200,-1', seed: '1,2'}}
"""


def test_a_sweep_may_stand_wholly_in_a_study():
    Path("cfg/study").mkdir(parents=True)
    Path("cfg/study/grid.yaml").write_text(STUDY)
    words = ["--config-dir", "cfg", "+study=grid", "seed=5", *QUICK]
    shown = yaml.safe_load(run(*words, "--cfg", "job"))
    assert (shown["model"], shown["solver"]["lanes"], shown["n_jobs"], "sweep" in shown) == ("problem", 2, 3, False)
    run(*words, "hydra.sweep.dir=s", status=1)
    assert [(row["seed"], row["status"]) for row in rows("s/comparison.csv")] == [("5", "converged"), ("5", "failed")]
    assert (result("s/0")["varied"], result("s/0")["settings"]["n_jobs"]) == ({"parameters.capacity": "200"}, 3)
    assert yaml.safe_load(run("-m", "network=waitaki", "--cfg", "job"))["model"] == "network"


@pytest.mark.slow
def test_a_sweep_runs_through_submitit():
    run("-m", "hydra/launcher=submitit_local", "seed=1,2", "valley=confluence", "hydra.sweep.dir=s", *QUICK)
    run("seed=2", "valley=confluence", "hydra.run.dir=r", *QUICK)
    assert figures("s/1") == figures("r")
    assert len(rows("s/comparison.csv")) == 2


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_sweep_keeps_what_it_has(number):
    endless = [
        "solver=sddpc",
        "valley=academic_6",
        "solver.iterations=100000",
        "solver.tolerance=0",
        "checkpoint_seconds=0",
    ]
    process = start(
        "-m", "seed=1,2,3", "hydra.launcher.n_jobs=2", *endless, "hydra.sweep.dir=s", *QUICK, start_new_session=True
    )
    wait_for(lambda: len(list(Path("s").glob("*/checkpoint.npz"))) == 2, process)
    (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
    output, _ = process.communicate(timeout=120)
    assert process.returncode == 130, output
    assert [row["status"] for row in rows("s/comparison.csv")] == ["interrupted", "interrupted", "skipped"]
    assert result("s/0")["bound"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("together", [1, 2])
def test_a_job_whose_process_dies_stops_no_other(together):
    found = install_solver(
        "crash",
        "import dataclasses, os, headrace\n"
        "@dataclasses.dataclass\n"
        "class Solver(headrace.Solver):\n"
        "    def solve(self, model, context): os.kill(os.getpid(), 9)\n",
    )
    words = ["seed=1,2", "solver=dp,crash", "valley=confluence", f"hydra.launcher.n_jobs={together}", *QUICK]
    run("-m", *words, "hydra.sweep.dir=s", status=1, env=found)
    table = rows("s/comparison.csv")
    assert [row["status"] for row in table] == ["converged", "failed"] * 2
    assert "died of SIGKILL" in table[1]["reason"]


@pytest.mark.slow
def test_each_job_gets_the_directory_that_hydra_gives_it():
    words = ["seed=1,2", "solver=dp", "valley=confluence", "hydra.launcher.n_jobs=1", "hydra.job.chdir=true"]
    run("-m", *words, "hydra.sweep.dir=s", *QUICK)
    assert [result(f"s/{job}")["seed"] for job in (0, 1)] == [1, 2]


@pytest.mark.slow
def test_the_paper_reruns():
    run(
        "task=paper",
        "solver.iterations=1",
        "solver.time_limit=0.01",
        "simulator.scenarios=2",
        "tracking=none",
        "hydra.run.dir=p",
    )
    assert [len(rows(f"p/table_{number}.csv")) for number in (1, 2, 3)] == [25, 25, 10]
    assert all(bool(row["value"]) == bool(row["value_ci95"]) for row in rows("p/table_1.csv"))
    assert Path("p/paper.html").read_text(encoding="utf-8").count("<img") == 3


@pytest.mark.slow
def test_a_search_keeps_the_best_gain_in_a_storage():
    search = ["hydra/sweeper=optuna", "hydra.sweeper.n_trials=4", "dams.north.capacity=choice(4,5,6)"]
    run("-m", *search, "hydra.sweeper.storage=sqlite:///s.db", "valley=confluence", "hydra.sweep.dir=s", *QUICK)
    values = [result(f"s/{job}")["value"] for job in range(4)]
    assert yaml.safe_load(Path("s/optimization_results.yaml").read_text())["best_value"] == max(values)
    assert sqlite3.connect("s.db").execute("SELECT count(*) FROM trial_values").fetchone() == (4,)
    assert "unable to open" in run("-m", *search, "hydra.sweeper.storage=sqlite:///no/s.db", *QUICK, status=2)


def test_a_search_shares_every_core_among_its_jobs(monkeypatch):
    hydra, threads = _launched(["hydra/sweeper=optuna", "objective=worst_5_percent"], 16, monkeypatch)
    assert (hydra.launcher.n_jobs, threads, hydra.sweeper.direction) == (2, 8, "maximize")


WARNED = """
import os, signal
from headrace_plugins.solvers.sddp.solvers import SddpContinuous

class Solver(SddpContinuous):
    def solve(self, model, context):
        with open("starts", "a") as file:
            print(len(context.iterations), file=file)
        record = context.record
        def warn_after_five(*figures):
            record(*figures)
            if len(context.iterations) == 5:
                os.kill(os.getpid(), signal.SIGUSR2)
        context.record = warn_after_five
        return super().solve(model, context)
"""


@pytest.mark.slow
def test_on_slurms_warning_a_job_is_saved_and_goes_on_once_requeued():
    words = ["solver=warned", "solver.iterations=9", "valley=confluence", "hydra.sweep.dir=s", *QUICK]
    run("-m", "hydra/launcher=submitit_local", *words, env=install_solver("warned", WARNED))
    assert Path("starts").read_text().split() == ["0", "5"]
    assert (result("s/0")["status"], result("s/0")["iterations"]) == ("iteration_limit", 9)
