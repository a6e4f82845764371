import json
import os
import pty
import resource
import subprocess
import sys
import termios
from pathlib import Path

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given, settings, strategies
from omegaconf import OmegaConf

from commands import COMMAND, QUICK, figures, refused, result, rows, run
from headrace.cli.arguments import quoted
from problems import ANSWERS, CASES


def test_a_run_writes_the_contract():
    output = run("valley=confluence", "tracking=none", "hydra.run.dir=r")
    found = result("r")
    assert (found["format"], found["solver"], found["information"], found["valley"]) == (
        1,
        "dadp",
        "constant",
        "confluence",
    )
    assert (found["seed"], found["scenarios"], found["bound_kind"]) == (0, 10_000, "upper")
    assert found["value"] - found["value_ci95"] <= ANSWERS["confluence"]["optimum"] <= found["bound"]
    assert found["gap"] == (found["bound"] - found["value"]) / abs(found["bound"])
    assert set(found["seconds"]) == {"solve", "simulate"}
    steps = rows("r/trajectories.csv")
    assert (
        ",".join(steps[0]) == "scenario,stage,dam,volume_start,inflow,upstream,turbined,spilled,volume_end,price,gain"
    )
    assert (len({row["scenario"] for row in steps}), steps[0]["stage"]) == (100, "1")
    assert "No policy can earn more than" in output
    assert "\r" not in output

    run("task=simulate", "policy=r", "tracking=none", "report=false", "hydra.run.dir=again")
    assert figures("again") == figures("r")

    output = run(
        "solver=sddpd_paper",
        "information=dynamic",
        "valley=confluence",
        *QUICK[:2],
        "simulator.scenarios=0",
        "hydra.run.dir=r",
    )
    found = result("r")
    assert [found[key] for key in ("information", "value", "value_ci95", "gap")] == [None] * 4
    assert (found["bound_kind"], found["iterations"], found["settings"]["solver"]["max_cuts"]) == ("estimate", 25, 100)
    assert "proves nothing" in output
    assert not Path("r/trajectories.csv").exists()


def test_help_lists_the_choices_without_loading_heavy_libraries():
    listing = subprocess.run([sys.executable, "-X", "importtime", COMMAND[1], "--help"], capture_output=True, text=True)
    assert all(word in listing.stdout for word in ("sddpd", "perfect", "academic_30", "dordogne", "textbook"))
    assert not any(f" {library}\n" in listing.stderr for library in ("numba", "mlflow", "hydra", "matplotlib"))


def test_the_python_interface_needs_neither_hydra_nor_mlflow():
    script = "import sys, headrace; headrace.solve(headrace.load('confluence'), 'dp').simulate(9); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"hydra", "mlflow"} & set(loaded)


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("solver.iteration=5", "did you mean 'iterations'"),
        ("+sed=1", "did you mean 'seed'"),
        ("solver=sddp", "sddpc"),
        ("valley=dordone", "did you mean 'dordogne'"),
        ("system=textbook", "model=hydrothermal"),
        ("solver.iterations=-3", "solver.iterations=-3"),
        ("simulator.scenarios=many", "simulator.scenarios=many"),
        ("valley_file=absent.yaml", "absent.yaml cannot be read"),
        ("seed=1,2", "add -m"),
        ("dordogne", "not KEY=VALUE"),
        ("dams.Bort.initial=900", "outside its limits"),
        ("task=simulate", "needs policy="),
        ("price=50", "price= goes with task=decide"),
        ("inflows=[1,2]", "inflows= goes with task=decide"),
        ("regime=dry", "regime= goes with task=decide"),
    ],
)
def test_a_mistake_gets_a_message_and_leaves_no_folder(word, message):
    assert message in refused(word, "tracking=none")
    assert not list(Path().glob("outputs/*"))


@settings(max_examples=200)
@given(strategies.text("a é\\'\"${}[](),=:#", min_size=1))
def test_any_text_reaches_the_job_as_typed(text):
    value = OverridesParser.create().parse_overrides([f"key={quoted(text)}"])[0].value()
    assert OmegaConf.create({"key": value}).key == text


def test_paths_and_names_stay_text():
    path = Path("l'été, ${x} (1)=2.yaml")
    path.write_bytes((CASES / "one_dam.yaml").read_bytes())
    run("solver=dp", f"valley_file={path}", "hydra.run.dir=mon dossier (é)", *QUICK)
    assert result("mon dossier (é)")["bound"] == pytest.approx(ANSWERS["one_dam"]["optimum"])
    assert "  95  " in run("task=check", "dams.Marèges.capacity=95")


def test_a_terminal_gets_a_progress_bar():
    screen, terminal = pty.openpty()
    os.set_blocking(screen, False)
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run([*COMMAND, "valley=confluence", "solver.iterations=5", *QUICK], stderr=terminal, check=True)
    assert b"%|" in os.read(screen, 100_000)


def test_a_full_disk_damages_no_earlier_file():
    words = ["solver=dp", "valley=confluence", "hydra.run.dir=r", *QUICK]
    run("valley=confluence", "solver.iterations=2", "hydra.run.dir=r", *QUICK)
    run(*words)
    assert not Path("r/checkpoint.npz").exists()  # it was another run's
    before = {path: path.read_bytes() for path in Path("r").rglob("*") if path.is_file()}
    output = refused(*words, "seed=5", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)))
    assert "cannot be written" in output
    assert {path: path.read_bytes() for path in Path("r").rglob("*") if path.is_file()} == before


def test_an_unwritable_folder_is_a_clear_error():
    Path("file").write_text("precious")
    assert "Choose a folder" in refused("hydra.run.dir=file/r", *QUICK)
    assert Path("file").read_text() == "precious"


def test_a_setting_that_would_be_ignored_is_refused():
    assert "cannot change a saved policy" in refused("task=decide", "policy=r", "dams.Bort.turbine.max=0")
    assert "not both" in refused("valley=dordogne", "valley_file=mine.yaml")


@pytest.mark.parametrize(
    ("words", "warning"),
    [
        (["solver=dp", "information=dynamic", "solver.iterations=3"], "no use for solver.iterations, information here"),
        (["solver.uzawa_step=0.5", "solver.iterations=2"], "no use for solver.uzawa_step here"),
        (["task=check", "solver.iterations=3"], "task=check has no use for solver.iterations"),
        (["task=check", "generator.dams=3"], "go with valley=generated"),
        (["task=template", "inflows.scale=2"], "task=template has no use for inflows.scale"),
        (["task=check", "simulator=exact"], "task=check has no use for simulator,"),
        (
            ["information=dynamic", "information.price_classes=2", "solver.iterations=2"],
            "for information.price_classes",
        ),
    ],
)
def test_a_key_that_changes_nothing_gets_a_warning(words, warning):
    assert warning in run(*words, "valley=confluence", *QUICK)


def test_a_studys_keys_that_cannot_apply_are_named():
    Path("cfg/study").mkdir(parents=True)
    Path("cfg/study/dry.yaml").write_text("# @package _global_\ninflows: {scale: 0.5}\ninformation: {classes: 2}\n")
    study = ["--config-dir", "cfg", "+study=dry", *QUICK]
    run("valley=confluence", "solver=dp", "hydra.run.dir=r", *QUICK)
    assert "task=simulate has no use for inflows" in run(*study, "task=simulate", "policy=r")
    assert "it goes with information=dynamic" in refused(*study)
    assert "takes no inflows.KEY" in refused("problem=textbook", "inflows.scale=0.5")


def test_a_key_that_headrace_adds_itself_gets_no_warning():
    assert "no use" not in run("task=check", "problem=textbook")


def test_the_template_overwrites_nothing():
    run("task=template")
    Path("my_valley/valley.yaml").write_text("mine")
    assert "would be overwritten" in refused("task=template")
    assert Path("my_valley/valley.yaml").read_text() == "mine"


def test_a_newer_result_is_refused():
    Path("r").mkdir()
    Path("r/result.json").write_text(json.dumps({"format": 5}))
    assert "Upgrade Headrace" in refused("task=compare", "runs=r")


def test_a_reader_that_leaves_early_is_not_taken_for_a_bad_folder():
    pipe, unbuffered = subprocess.PIPE, os.environ | {"PYTHONUNBUFFERED": "1"}
    with subprocess.Popen([*COMMAND, "task=check"], stdout=pipe, stderr=pipe, text=True, env=unbuffered) as job:
        job.stdout.close()
        said = job.stderr.read()
    assert job.returncode == 1 and "cannot be used" not in said and "Traceback" not in said
