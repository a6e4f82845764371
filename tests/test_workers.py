"""One seed, one set of figures: for any workers, and on a cluster that loses one."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import headrace
from commands import QUICK, figures, install_solver, run, wait_for
from headrace import Context, workers
from headrace.plans.solved import run_simulator, run_solver
from headrace.workers import Workers, _group_limits

RUNS = [("dadp", "academic_8", 40), ("sddpc", "academic_8", 6), ("sddpd", "academic_4", 2), ("dp", "confluence", 9)]


@pytest.fixture(scope="module")
def cluster():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as started,
        Client(started, set_as_default=False) as client,
    ):
        yield client


def _figures(solver, valley, iterations, team):
    with team:
        context = Context(3, team, headrace.create("information", "dynamic"))
        settings = {"refine_rounds": 1} if solver == "dadp" else {}
        plan = run_solver(
            headrace.load(valley), headrace.create("solver", solver, iterations=iterations, **settings), context
        )
        score = run_simulator(plan, headrace.create("simulator", "monte_carlo", scenarios=900), context)
    return plan.bound, score.value, score.value_ci95


@pytest.mark.slow
@pytest.mark.parametrize("job", RUNS, ids=lambda job: job[0])
def test_figures_do_not_depend_on_the_workers(job, cluster, monkeypatch):
    alone = _figures(*job, Workers(1))
    monkeypatch.setattr(workers, "THREAD_PAYS_FROM", 0)
    monkeypatch.setattr(workers, "CLUSTER_PAYS_FROM", 0)
    assert _figures(*job, Workers(2)) == _figures(*job, Workers(3)) == alone
    assert _figures(*job, Workers(cluster=cluster.scheduler.address)) == alone


@pytest.mark.parametrize("failing", range(4))
def test_a_task_that_fails_on_any_thread_reaches_the_caller(failing):
    with Workers(3) as team:
        with pytest.raises(ZeroDivisionError):
            team.map([lambda k=k: time.sleep(0.01) or 1 / (k - failing) for k in range(4)])
        assert team.map([lambda k=k: time.sleep(0.01 * (3 - k)) or k for k in range(4)]) == [0, 1, 2, 3]


@pytest.mark.slow
def test_killing_a_worker_mid_run_changes_no_figure(cluster):
    words = ["solver=sddpc", "valley=academic_12", "solver.iterations=20", *QUICK[:2], "simulator.scenarios=10000"]
    run(*words, "hydra.run.dir=here")
    victims = []

    def busy():
        victims[:] = [
            pid
            for pid, working in cluster.run(
                lambda dask_worker: (os.getpid(), dask_worker.state.executing_count)
            ).values()
            if working
        ]
        return victims

    def kill():
        wait_for(busy)
        os.kill(victims[0], signal.SIGKILL)

    killer = threading.Thread(target=kill, daemon=True)
    killer.start()
    run(*words, f"cluster={cluster.scheduler.address}", "hydra.run.dir=there")
    assert victims
    assert figures("there") == figures("here")


@pytest.mark.parametrize(
    ("listing", "files"),
    [
        ("0::/slurm/job/step\n", {"slurm/job/step/memory.max": "max", "slurm/job/memory.max": "4096"}),
        ("0::/\n", {"memory.max": "4096"}),
        ("5:cpu:/other\n4:memory:/slurm/job\n", {"memory/slurm/job/memory.limit_in_bytes": "4096"}),
        ("4:memory:/docker/unseen\n", {"memory/memory.limit_in_bytes": "4096"}),
    ],
)
def test_a_memory_limit_is_found_in_either_kind_of_control_group(listing, files, tmp_path):
    for name, text in {"proc/self/cgroup": listing, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(_group_limits(tmp_path)) == [4096]


ELSEWHERE = """
import dataclasses, functools, os, time
from headrace_plugins.solvers.sddp.solvers import SddpContinuous

def only_here():
    return 1

@dataclasses.dataclass
class Solver(SddpContinuous):
    def solve(self, model, context):
        found = super().solve(model, context)
        if victim := os.environ.get("SCHEDULER"):
            os.kill(int(victim), 9)
        context.workers.map([functools.partial(time.sleep, 0) if victim else only_here] * 2)
        return found
"""


@pytest.mark.slow
def test_a_cluster_that_lacks_a_plugin_or_is_lost_ends_in_words_and_the_run_goes_on_from_its_checkpoint():
    local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0", "--scheduler-file=s.json"]
    commands = [["distributed.cli.dask_scheduler", "--port=0"], ["distributed.cli.dask_worker", "--no-nanny"]]
    scheduler, worker = (subprocess.Popen([sys.executable, "-m", *words, *local]) for words in commands)
    try:
        wait_for(lambda: Path("s.json").is_file() and Path("s.json").read_text().rstrip().endswith("}"), scheduler)
        words = ["solver=elsewhere", "solver.iterations=3", "valley=confluence", "hydra.run.dir=r", *QUICK]
        words.append(f"cluster={json.loads(Path('s.json').read_text())['address']}")
        found = install_solver("elsewhere", ELSEWHERE)
        assert "No module named 'elsewhere'" in run(*words, env=found, status=2)
        said = run(*words, env=found | {"SCHEDULER": str(scheduler.pid)}, status=2)
    finally:
        scheduler.kill()
        worker.kill()
    assert "was lost" in said
    run(*said.rpartition("headrace ")[2].split(), env=found)
    assert figures("r")["iterations"] == 3
