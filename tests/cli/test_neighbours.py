"""Beside Hydra's habits, MLflow's variables, and other tools in the same process."""

import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import headrace
from commands import IN_TURN, QUICK, figures, install_solver, refused, result, run, start, wait_for
from headrace import HeadraceError, RefusalError, workers

SMALL = ["valley=confluence", *QUICK]
VALLEY = (
    "dams: [{name: hex_lake, capacity: 4, initial: 2, turbine: {max: 2}}, {name: St. Anne, capacity: 1, initial: 0}]\n"
    "stages: [{price: 1, outcomes: [{inflow: [1, 0]}]}]\n"
)
STUCK = """
import pathlib, numba, headrace

@numba.njit("f8(f8)", nogil=True)
def spin(x):
    while x > 0:
        x = (x + 1 / x) / 2
    return x

class Solver(headrace.Solver):
    def solve(self, model, context):
        pathlib.Path("begun").touch()
        spin(2.0)
"""


def _python(source):
    done = subprocess.run([sys.executable, "-c", source], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_a_hung_server_does_not_show_its_password():
    with socket.create_server(("127.0.0.1", 0)) as server:
        uri = f"http://me:dummypass@127.0.0.1:{server.getsockname()[1]}"
        quickly = {"MLFLOW_HTTP_REQUEST_TIMEOUT": "1", "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0"}
        said = run(*SMALL, "tracking=mlflow", "outputs=other", env={"MLFLOW_TRACKING_URI": uri} | quickly)
    assert "dummypass" not in said
    assert "outputs=other" in said.partition("task=log")[2]


@pytest.mark.slow
def test_resuming_a_reused_folder_never_finishes_the_earlier_run_and_a_second_ctrl_c_does_not_wait():
    run(*SMALL, "hydra.run.dir=r")
    process = start(*SMALL, "solver=stuck", "hydra.run.dir=r", env=install_solver("stuck", STUCK))
    wait_for(Path("begun").exists, process)
    process.send_signal(signal.SIGINT)
    with pytest.raises(subprocess.TimeoutExpired):
        process.wait(1.5)
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    assert "stuck" in refused("resume=r")


def test_an_iteration_far_longer_than_the_time_limit_is_refused():
    Path("v.yaml").write_text(
        "volume_step: 1\ndams: [{name: a, capacity: 900000, initial: 2, turbine: {max: 900000}}]\n"
        "stages: [{price: 1, outcomes: [{inflow: [1]}]}, {price: 2, outcomes: [{inflow: [1]}]}]\n"
    )
    with pytest.raises(RefusalError, match="volume_step"):
        headrace.solve(headrace.load("v.yaml"), time_limit=2)


def test_a_scheduler_without_workers_is_an_error(monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(workers, "CLUSTER_PATIENCE", 0.2)
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=0, **options) as cluster, pytest.raises(HeadraceError, match="dask worker"):
        workers.Workers(cluster=cluster.scheduler_address).__enter__()


def test_highs_works_after_the_caller_has_used_it_with_two_threads():
    bound = _python(
        "import highspy, headrace\nh = highspy.Highs()\nh.silent()\nh.setOptionValue('threads', 2)\nh.addVar(0, 1)\n"
        "h.run()\nprint(headrace.solve(headrace.load('confluence'), 'sddpc', backend='highs', iterations=3).bound)"
    )
    assert 1472.5 < float(bound) < 1600


@pytest.mark.slow
def test_a_new_store_is_closed_before_it_is_renamed():
    source = """
import pathlib, psutil
from headrace.tracking.logger import Logger, Store
rename = pathlib.Path.replace
def watched(path, target):
    print([file.path for file in psutil.Process().open_files() if file.path == str(path)])
    return rename(path, target)
pathlib.Path.replace = watched
Logger(Store.locate("o")).prepare()
"""
    assert _python(source) == "[]"


@pytest.mark.slow
def test_experiments_follow_the_variable_and_the_key_in_a_store_with_a_percent_sign():
    from mlflow import MlflowClient

    from headrace.tracking.store import Store

    run(*SMALL, "tracking=mlflow", "outputs=100%", "hydra.run.dir=r", env={"MLFLOW_EXPERIMENT_NAME": "first"})
    run("task=log", "runs=r", "outputs=100%", "experiment=second")
    client = MlflowClient(Store.locate("100%").uri)
    for name in ("first", "second"):
        assert len(client.search_runs([client.get_experiment_by_name(name).experiment_id])) == 1


def test_a_study_of_the_users_and_a_runs_own_config_can_be_run():
    Path("cfg/study").mkdir(parents=True)
    Path("cfg/study/small.yaml").write_text("# @package _global_\nvalley: confluence\nseed: 4\n")
    run("--config-dir", "cfg", "+study=small", "solver=sddpc", "solver.iterations=3", *QUICK, "hydra.run.dir=r")
    assert (result("r")["valley"], result("r")["seed"]) == ("confluence", 4)
    run("--config-path", "r", "--config-name", "config", "hydra.run.dir=again")
    assert figures("again") == figures("r")


def test_paths_mean_what_was_typed():
    Path("v.yaml").write_text(VALLEY)
    run("valley_file=v.yaml", "hydra.job.chdir=true", "outputs=a${b}", *QUICK)
    assert len(list(Path("a${b}").glob("*/result.json"))) == 1
    assert "is valid" in run("task=check", "valley_file='~/v.yaml'", env={"HOME": os.getcwd()})


@pytest.mark.parametrize("rule", ["code/rule.py:h", "helped:h"])
def test_the_users_code_is_found_where_it_was_typed_and_finds_its_neighbours(rule):
    Path("code").mkdir()
    Path("code/rule.py").write_text("from neighbour import h\n")
    for name in ("code/neighbour.py", "helped.py"):
        Path(name).write_text("def h(t, y, outcome):\n    return outcome.number\n")
    run(*SMALL, f"information.rule={rule}", "solver.iterations=4", "hydra.job.chdir=true", "hydra.run.dir=r")
    assert result("r")["diagnostics"]["information_states"] == 15


def test_names_of_dams_stay_as_typed():
    Path("v.yaml").write_text(VALLEY)
    words = ["valley_file=v.yaml", "dams.hex_lake.capacity=3", "dams.St. Anne.capacity=2", *QUICK]
    assert yaml.safe_load(run(*words, "--cfg", "job"))["dams"]["St"] == {"Anne": {"capacity": 2}}
    run("-m", IN_TURN, *words, "hydra.sweep.dir=s", "hydra.sweep.subdir=${hydra.job.override_dirname}")
    (folder,) = Path("s").glob("*/result.json")
    assert "dams.St. Anne.capacity=2,dams.hex_lake.capacity=3" in str(folder)


def test_the_shell_completes_keys():
    assert "solver=sddpc" in run("-sc", "query=bash", env={"COMP_LINE": "python run.py solver=sd"})
