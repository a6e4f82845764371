import random
import signal
import time
from pathlib import Path

import pytest

import headrace
from commands import QUICK, figures, logged_runs, refused, result, run, start, wait_for
from headrace import Context
from headrace.files import checkpoint
from headrace.files.archive import open_archive
from problems import CASES, case


def _checkpointed(folder):
    with open_archive(Path(folder), "checkpoint") as (header, _):
        return len(header["iterations"])


@pytest.mark.slow
def test_sddp_killed_at_random_moments_ends_as_if_unbroken():
    words = ["solver=sddpc", "valley=academic_6", "solver.iterations=120", *QUICK]
    run(*words, "hydra.run.dir=whole")
    moments, done, path = random.Random(0), 0, Path("broken", checkpoint.CHECKPOINT)
    for _ in range(4):
        process = start(*(["resume=broken"] if done else [*words, "checkpoint_seconds=0", "hydra.run.dir=broken"]))
        wait_for(lambda done=done: path.exists() and _checkpointed("broken") > done, process)
        time.sleep(moments.uniform(0, 0.1))
        process.kill()
        process.communicate()
        done = _checkpointed("broken")
    assert done < 120
    run("resume=broken", "n_jobs=1")
    assert figures("broken") == figures("whole")


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_the_policy_and_closes_the_run(number):
    endless = ["solver.iterations=1000000", "solver.patience=1000000", "checkpoint_seconds=0"]
    process = start("valley=academic_4", *endless, "report=false", "hydra.run.dir=r")
    wait_for(Path("r", checkpoint.CHECKPOINT).exists, process)
    process.send_signal(number)
    output, _ = process.communicate(timeout=120)
    assert process.returncode == 130, output
    assert (result("r")["status"], result("r")["value"]) == ("interrupted", None)
    assert headrace.load_policy("r").bound == result("r")["bound"] > 3_997_314
    assert [run.info.status for run in logged_runs()[1]] == ["KILLED"]


def _broken_after(model, solver, information, stops):
    saved = {}
    for stop in [*stops, None]:
        context = Context(information=headrace.create("information", information), **saved)
        context.interrupted = lambda stop=stop, context=context: stop is not None and len(context.iterations) >= stop
        context.save = lambda state, iterations: saved.update(restored=state, iterations=list(iterations))
        solution = headrace.create("solver", solver).solve(model, context)
        assert (solution.status == "interrupted") == (stop is not None)
    return solution


@pytest.mark.slow
@pytest.mark.parametrize("information", ["constant", "dynamic"])
def test_resumed_dadp_ends_on_a_bound_as_good(information):
    valley = headrace.load("academic_4")
    whole = headrace.solve(valley, "dadp", information, refine=False).bound
    assert _broken_after(valley, "dadp", information, [10, 200]).bound <= whole * 1.0005


@pytest.mark.parametrize("solver", ["sddpd", "dp"])
def test_the_other_solvers_resume_exactly(solver):
    valley = case("confluence")
    assert _broken_after(valley, solver, "constant", [1, 3]).bound == headrace.solve(valley, solver).bound


def test_resuming_something_else_is_refused():
    text = (CASES / "confluence.yaml").read_text()
    Path("valley.yaml").write_text(text)
    run("valley_file=valley.yaml", "solver.iterations=3", "hydra.run.dir=r", *QUICK)
    assert "seed cannot change" in refused("resume=r", "seed=4")
    assert "ran solver=dadp" in refused("resume=r", "solver=sddpc")
    Path("valley.yaml").write_text(text.replace("price: ", "price: 1", 1))
    assert "valley has changed" in refused("resume=r")


@pytest.mark.slow
def test_a_used_folder_keeps_the_new_checkpoint_and_loses_an_old_one():
    words = ["valley=confluence", "hydra.run.dir=r", *QUICK]
    for iterations in (2, 3, 4):  # an odd and an even number of saves, since a file system may reuse inodes in turn
        run(*words, f"solver.iterations={iterations}", "checkpoint_seconds=0")
        assert _checkpointed("r") == iterations
    run(*words, "solver=dp")
    assert not Path("r", checkpoint.CHECKPOINT).exists()
