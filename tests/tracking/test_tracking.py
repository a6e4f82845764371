import contextlib
import os
import re
import socket
import sqlite3
from pathlib import Path
from urllib.parse import quote_plus

import psutil
import pytest

from commands import free_port, logged_runs, mlflow_ui, result, rows, run, start, wait_for
from headrace.tracking.logger import LIVE, Logger
from headrace.tracking.store import Store

SMALL = ["valley=confluence", "report=false", "simulator.scenarios=200"]


@pytest.mark.slow
def test_eight_jobs_started_together_on_a_fresh_store_all_appear():
    jobs = [start("solver=dp", f"seed={seed}", *SMALL) for seed in range(8)]
    assert [("Warning" in job.communicate()[0], job.returncode) for job in jobs] == [(False, 0)] * 8
    client, runs = logged_runs()
    assert sorted(logged.data.params["seed"] for logged in runs) == list("01234567")
    assert len({logged.data.tags["folder"] for logged in runs}) == 8
    for logged in runs:
        assert logged.info.status == "FINISHED"
        assert logged.data.metrics["value"] == result(logged.data.tags["folder"])["value"]
        assert {"result.json", "policy.npz"} <= {file.path for file in client.list_artifacts(logged.info.run_id)}


@pytest.mark.slow
def test_a_run_outlives_a_dead_server_and_a_locked_store_and_is_logged_later():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        dead = {"MLFLOW_TRACKING_URI": f"http://127.0.0.1:{closed.getsockname()[1]}"}
        assert "task=log runs=first" in run("solver.iterations=7", "hydra.run.dir=first", *SMALL, env=dead)
    run("task=log", "runs=first")
    with contextlib.closing(sqlite3.connect("outputs/mlflow.db")) as holder:
        holder.execute("BEGIN EXCLUSIVE")
        assert "database is locked" in run("solver=sddpd", "solver.iterations=2", "hydra.run.dir=second", *SMALL)
    run("task=log", "runs=[first,second]")
    client, (second, first) = logged_runs()
    assert sorted(point.step for point in client.get_metric_history(first.info.run_id, "bound")) == list(range(1, 8))
    assert first.data.metrics["bound"] == pytest.approx(result("first")["bound"])
    assert "bound" not in second.data.metrics
    assert "estimate" in second.data.metrics


@pytest.mark.slow
def test_a_run_logs_to_a_real_server():
    with mlflow_ui("outputs=server") as address:
        assert "Warning" not in run("hydra.run.dir=r", *SMALL, env={"MLFLOW_TRACKING_URI": address})
        _, (logged,) = logged_runs(address)
    assert logged.data.metrics["gap"] == result("r")["gap"]
    assert len(list(Path("server/mlartifacts").rglob("result.json"))) == 1
    assert not Path("outputs").exists()


def test_a_taken_port_is_a_clear_error():
    with socket.create_server(("127.0.0.1", port := free_port())):
        assert "port=N" in run("task=ui", f"port={port}", status=2)


def _yield_cores():
    """To the other tests; and the loggers, which cannot go lower, are then not kept waiting."""
    os.nice(19)


@pytest.mark.slow
def test_a_run_shows_while_it_goes_and_does_not_stay_running_once_killed():
    def curves():
        with contextlib.suppress(AttributeError):
            client, runs = logged_runs()
            return {
                logged.data.params.get("seed"): (logged, client.get_metric_history(logged.info.run_id, "bound"))
                for logged in runs
            }
        return {}

    endless = ["solver=sddpc", "solver.iterations=10000000", "solver.tolerance=0", "n_jobs=1", *SMALL]
    jobs = [start(*endless, f"seed={seed}", f"hydra.run.dir=r{seed}", preexec_fn=_yield_cores) for seed in range(3)]
    try:
        wait_for(Path("outputs/mlflow.db").exists, jobs[0])
        wait_for(lambda: [len(curve) > 25 for _, curve in curves().values()] == [True] * 3, jobs[0], pause=1)
        assert {(logged.info.status, logged.data.tags["status"]) for logged, _ in curves().values()} == {
            ("RUNNING", "solving")
        }
        jobs[0].terminate()  # it ends by itself
        jobs[1].kill()  # its logger hears of that
        for process in [*psutil.Process(jobs[2].pid).children(), jobs[2]]:  # nobody does
            process.kill()
        for job in jobs:
            job.communicate(timeout=240)
    finally:
        for job in jobs:
            job.kill()
    assert curves()["2"][0].info.status == "RUNNING"
    with mlflow_ui():
        found = curves()
    assert [found[seed][0].data.tags["status"] for seed in "012"] == ["interrupted", "killed", "killed"]
    assert {logged.info.status for logged, _ in found.values()} == {"KILLED"}
    assert len(logged_runs()[1]) == 3
    assert found["0"][0].data.metrics["bound"] == pytest.approx(result("r0")["bound"])


@pytest.mark.slow
def test_artifacts_follow_a_moved_outputs_folder():
    run(*SMALL, "outputs=before")
    Path("before").rename("outputs")
    run(*SMALL, "seed=1")
    client, runs = logged_runs()
    assert [bool(client.list_artifacts(logged.info.run_id)) for logged in runs] == [True, True]
    assert not Path("before").exists()


def test_a_sql_server_that_is_down_is_tried_once_and_keeps_its_password():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"mysql+pymysql://me:dummypass@127.0.0.1:{closed.getsockname()[1]}/runs"
        said = run(*SMALL, env={"MLFLOW_TRACKING_URI": address})
    assert "Can't connect" in said and "task=log" in said and "dummypass" not in said


@pytest.mark.parametrize("secret", ["dummypass", "{dummy;pass}"])
def test_an_odbc_password_is_hidden(secret):
    plain = f"DRIVER=x;SERVER=127.0.0.1;UID=me;PWD={secret};DATABASE=runs"
    store = Store(f"mssql+pyodbc:///?odbc_connect={quote_plus(plain)}", Path())
    assert not re.search("dummy|pass", store.shown + store.redacted(f"cannot open {plain}, that is, {store.uri}"))


@pytest.mark.slow
def test_another_solvers_policy_is_named_in_tables_and_in_mlflow():
    run("solver=auto", "hydra.run.dir=r", *SMALL)
    run("task=compare", "runs=r", "hydra.run.dir=c")
    assert rows("c/comparison.csv")[0]["policy_from"] == logged_runs()[1][0].data.tags["policy_from"] == "dp"


@pytest.mark.slow
def test_a_killed_run_is_found_behind_a_whole_page_of_newer_experiments():
    logger = Logger(Store.locate("outputs"))
    ours, dead = logger.tidy(None), {LIVE: f"{socket.gethostname()} {os.getpid()} -1"}
    killed = logger.client.create_run(ours, tags=dead).info.run_id
    with contextlib.closing(sqlite3.connect("outputs/mlflow.db")) as store, store:
        store.executemany(
            "INSERT INTO experiments (name, lifecycle_stage, creation_time) VALUES (?, 'active', ?)",
            [(f"study {k}", 4e12 + k) for k in range(1000)],
        )
    logger.tidy(None)
    assert logger.client.get_run(killed).info.status == "KILLED"
