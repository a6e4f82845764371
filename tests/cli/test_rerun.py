"""`task=rerun` repeats a run from what it stored, executes none of that, and says what differs."""

import json
import shutil
from pathlib import Path

import pytest
import yaml

from commands import IN_TURN, QUICK, ROOT, figures, logged_runs, refused, result, rows, run
from networks import plain, write
from problems import case_content

FIXTURES = Path(__file__).parents[1] / "fixtures"
SMALL = ["report=false", "workbook=false", "simulator.scenarios=100"]
LEAVES_A_MARK = "import pathlib\npathlib.Path('executed').touch()\n"
SHOP = """
import headrace

@headrace.problem(stages=3, sense="min")
def shop(s, houses=7, price=2):
    used = 0
    for k in range(houses):
        house = s.part(f"house {k}")
        tank, taken = house.state("tank", 0, 2, initial=0), house.control("taken", 0, 4)
        house.require(tank.after == tank.before + taken - house.random("need", [0, 1, 2]))
        used += taken
    cheap, dear = s.control("cheap", 0, houses), s.control("dear", 0, 30)
    s.require(cheap + dear == used, "supply")
    s.objective(cheap + price * dear)
"""
RULE = "def h(t, y, outcome, of='north', dry=1):\n    return outcome.inflows[of] < dry\n"
BY_RULE = ["solver=dadp", "solver.iterations=20", "solver.refine=false", "information.rule=in/rule.py:h"]
FROM_RECORDS = ["valley_file=in/valley.yaml", "volume_step=20", "solver.iterations=5", "solver.refine=false"]


@pytest.fixture(autouse=True)
def _inputs():
    shutil.copytree(ROOT / "conf/template", "in")
    Path("in/shop.py").write_text(LEAVES_A_MARK + SHOP)
    Path("in/rule.py").write_text(LEAVES_A_MARK + RULE)
    Path("in/one_dam.yaml").write_text(yaml.safe_dump(case_content("one_dam")))
    write(plain(), "in")


def solve(folder, *words):
    return run(*words, f"hydra.run.dir={folder}", *QUICK, "workbook=false")


def rerun(original, *words):
    """What it said, and its record."""
    shutil.rmtree("again", ignore_errors=True)
    said = run("task=rerun", f"run={original}", "hydra.run.dir=again", *words)
    return said, result("again")


@pytest.mark.slow
def test_each_kind_of_run_repeats_without_its_inputs_from_a_moved_folder_and_from_mlflow(monkeypatch):
    commands = {
        "records": FROM_RECORDS,
        "network": ["network_file=in/network.yaml", "solver=sddpc"],
        "problem": ["problem=in/shop.py:shop", "parameters.houses=2", "solver=sddpc", "solver.iterations=4"],
        "rule": ["valley=confluence", *BY_RULE, "information.parameters.dry=3"],
        "rule_on_a_problem": ["problem=in/shop.py:shop", *BY_RULE, "information.parameters.of=house 1.need"],
        "replan": ["task=replan", "policy=outputs/records", "forecast=in/week.yaml", "solver.iterations=3"],
        "backtest": ["task=backtest", "policy=outputs/records"],
    }
    for name, words in commands.items():
        run(*words, f"hydra.run.dir=outputs/{name}", *SMALL)
    in_mlflow = {Path(logged.data.tags["folder"]).name: logged.info.run_id for logged in logged_runs()[1]}
    shutil.rmtree("in")
    Path("elsewhere").mkdir()
    Path("outputs").rename("elsewhere/moved")
    monkeypatch.chdir("elsewhere")
    for name in commands:
        expected = figures(f"moved/{name}")
        said, record = rerun(f"moved/{name}", "tracking=none")
        assert record["rerun"] == {"of": str(Path("moved", name).absolute()), "agrees": True, "differences": []}
        assert figures("again") == expected and "The figures agree" in said
        assert record["provenance"]["inputs"] == result(f"moved/{name}")["provenance"]["inputs"]
        shutil.rmtree(f"moved/{name}")
        assert rerun(in_mlflow[name], "outputs=moved", "tracking=none")[1]["rerun"]["agrees"]
        assert figures("again") == expected
    assert not Path("executed").exists()
    assert "has no such run" in refused("task=rerun", f"run={'0' * 32}", "outputs=moved")


@pytest.mark.parametrize("folder", sorted(FIXTURES.glob("*/*")), ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_run_of_each_release_reruns_from_its_stored_model(folder):
    earlier, record = result(folder), rerun(folder, "workbook=false")[1]
    assert (record["fingerprint"], record["solver"]) == (earlier["fingerprint"], earlier["solver"])
    assert record["settings"]["solver"].items() >= earlier["settings"]["solver"].items()
    assert record["bound_kind"] == earlier["bound_kind"] and not record["refuted"]
    is_same = all(record[key] == pytest.approx(earlier[key], rel=1e-6) for key in ("bound", "value"))
    assert record["rerun"]["agrees"] == is_same
    assert is_same or (earlier["bound_kind"] != "exact" and "earlier release" in record["rerun"]["differences"][-1])


def test_a_released_run_with_a_rule_takes_its_table_from_the_policy():
    solve("r", "valley=confluence", *BY_RULE)
    record = result("r")
    del record["provenance"]["inputs"], record["provenance"]["sources"], record["settings"]["information"]["parameters"]
    Path("r/result.json").write_text(json.dumps(record))
    for path in ("r/model.npz", "in/rule.py"):
        Path(path).unlink()
    assert rerun("r")[1]["rerun"]["agrees"]
    assert "valley_file=PATH" in refused("task=rerun", "run=r", "dams.north.capacity=5")


def test_further_keys_overrule_and_the_model_is_built_again_from_the_copies():
    solve("r", *FROM_RECORDS)
    solve("drier", *FROM_RECORDS, "inflows.scale=0.5", "seed=3")
    Path("in/flows.csv").write_text("spoilt")
    said, record = rerun("r", "inflows.scale=0.5", "seed=3")
    assert figures("again") == figures("drier") and not record["rerun"]["agrees"]
    assert all(text in said for text in ("DO NOT agree", "The bound was", "model has changed", "seed was 0 and is 3"))
    record = rerun("r", "solver=sddpc", "solver.iterations=2")[1]
    assert (record["solver"], record["iterations"], record["fingerprint"]) == ("sddpc", 2, result("r")["fingerprint"])
    Path("r/inputs/flows.csv").write_text("spoilt")
    assert "is not the copy that its run made" in refused("task=rerun", "run=r", "inflows.scale=0.5")


def test_a_file_that_is_named_again_is_read_as_it_is_today():
    solve("r", "valley_file=in/one_dam.yaml", "solver=dp")
    edited = case_content("one_dam")
    edited["stages"][0]["price"] *= 2
    Path("in/one_dam.yaml").write_text(yaml.safe_dump(edited))
    assert rerun("r")[1]["rerun"]["agrees"]
    assert "These inputs have changed, or are new: one_dam.yaml" in rerun("r", "valley_file=in/one_dam.yaml")[0]


def test_a_record_that_is_named_again_is_read_as_it_is_today():
    shutil.copy("in/prices.csv", "dear.csv")
    solve("r", *FROM_RECORDS, "prices.file=dear.csv")
    Path("dear.csv").write_text("month,price\n" + "".join(f"2020-{month:02},{500 + month}\n" for month in range(1, 13)))
    assert rerun("r", "prices.file=dear.csv")[1]["bound"] > 2 * result("r")["bound"]


@pytest.mark.parametrize("damage", [{"provenance": None}, {"bound": "1"}, {"settings": {"solver": "dp"}}])
def test_a_damaged_record_is_refused(damage):
    shutil.copytree(FIXTURES / "format_1/dp", "r")
    Path("r/result.json").write_text(json.dumps(result("r") | damage))
    assert f"is damaged ({min(damage)}" in refused("task=rerun", "run=r")


def test_stored_code_is_executed_only_once_the_user_names_it():
    solve("shop", "problem=in/shop.py:shop", "parameters.houses=1")
    solve("rule", "valley=confluence", *BY_RULE)
    Path("executed").unlink()
    for words in (
        ["run=shop", "parameters.price=9"],
        ["run=rule", "information.parameters.dry=3"],
        ["run=rule", "inflows.scale=2"],
    ):
        assert "nothing that is stored is ever executed" in refused("task=rerun", *words)
    assert not Path("executed").exists()
    assert rerun("shop", "parameters.price=9", "problem=shop/inputs/shop.py:shop")[1]["bound"] > result("shop")["bound"]
    assert rerun("rule", "information.rule=rule/inputs/rule.py:h")[1]["rerun"]["agrees"]
    assert rerun("rule", "information.rule=null", "information.parameters={}")[1]["information"] == "dynamic"
    solve("bundled", "problem=textbook")
    assert rerun("bundled", "parameters.capacity=300")[1]["fingerprint"] != result("bundled")["fingerprint"]


def test_a_rerun_can_be_rerun_resumed_and_swept_and_never_replaces_its_original():
    solve("r", "valley_file=in/one_dam.yaml", "solver=sddpc", "solver.iterations=2", "cluster=null")
    shutil.rmtree("in")
    rerun("r")
    Path("again").rename("second")
    run("resume=second", "solver.iterations=3")
    assert result("second")["iterations"] == 3
    assert "would replace its original" in refused("task=rerun", "run=r", "hydra.run.dir=r")
    shutil.rmtree("r")
    run("-m", IN_TURN, "task=rerun", "run=second", "prices.scale=1,2", "hydra.sweep.dir=s")
    assert [result(f"s/{job}")["rerun"]["agrees"] for job in (0, 1)] == [True, False]
    assert len(rows("s/what_if.csv")) == 2


def test_a_forecast_for_today_is_read_on_the_originals_day():
    solve("plan", *FROM_RECORDS)
    Path("today.yaml").write_text("date: today\nvolumes: 50%\n")
    solve("week", "task=replan", "policy=plan", "forecast=today.yaml")
    record = result("week")
    record["provenance"]["day"] = "2031-03-01"
    Path("week/result.json").write_text(json.dumps(record))
    rerun("week")
    assert rows("again/trajectories.csv")[0]["date"] == "2031-03-01"
    assert "cannot change the saved policy" in refused("task=rerun", "run=week", "inflows.scale=2")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["task=rerun"], "needs run="),
        (["run=in"], "goes with task=rerun"),
        (["task=rerun", "run=in"], "has no result.json"),
        (["task=rerun", "run=in", "resume=in"], "not both"),
    ],
)
def test_a_mistake_is_named(words, message):
    assert message in refused(*words)


def test_a_runs_config_warns_once_its_model_or_its_rule_has_changed():
    def said(folder="r"):
        return run("--config-path", folder, "--config-name", "config", "hydra.run.dir=again")

    solve("r", "valley_file=in/one_dam.yaml", *BY_RULE, "information.parameters.of=lake")
    Path("copy").mkdir()
    shutil.copy("r/config.yaml", "copy")
    assert "changed" not in said()
    Path("in/rule.py").write_text(RULE.replace("<", ">"))
    assert "inputs have changed, or are new: rule.py" in said("copy")
    edited = case_content("one_dam")
    edited["stages"][0]["price"] *= 2
    Path("in/one_dam.yaml").write_text(yaml.safe_dump(edited))
    Path("r/config.yaml").write_text(yaml.safe_dump(result("r")["settings"]))  # as a release wrote it
    assert "Warning: these settings are an earlier run's. The model has changed" in said()
    assert "The model has changed" in " ".join(result("again")["remarks"])


def test_resuming_refuses_an_edited_rule():
    solve("r", "valley=confluence", *BY_RULE)
    run("resume=r", "solver.iterations=21")
    Path("in/rule.py").write_text(RULE.replace("<", ">"))
    assert "rule.py has changed since the checkpoint" in refused("resume=r", "solver.iterations=22")


@pytest.mark.slow
def test_folds_execute_a_plans_rule_only_once_it_is_named():
    solve("plan", *FROM_RECORDS, "information.rule=in/rule.py:h", "information.parameters.of=Upper")
    Path("executed").unlink()
    words, named = ["task=backtest", "policy=plan", "folds=2"], "information.rule=plan/inputs/rule.py:h"
    assert "add information.rule=PATH.py:h" in refused(*words, *QUICK)
    assert not Path("executed").exists()
    solve("folded", *words, named)
    Path("executed").unlink()
    assert rerun("folded")[1]["rerun"]["agrees"] and not Path("executed").exists()
    assert "add information.rule=PATH.py:h" in refused("task=rerun", "run=folded", "folds=3")
    assert "folds was 2 and is 3" in rerun("folded", "folds=3", named)[0]
