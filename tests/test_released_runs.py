"""What each release stored still opens, and its checkpoints go on."""

import shutil
from pathlib import Path

import pytest

import headrace
from commands import QUICK, refused, result, run
from headrace.plans import comparison

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.mark.parametrize("folder", sorted(FIXTURES.glob("*/*")), ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_run_of_each_format_still_opens(folder):
    plan, (saved,) = headrace.load_policy(folder), comparison.read_runs([folder])
    assert (plan.bound, plan.fingerprint) == (saved.record["bound"], saved.record["fingerprint"])
    assert plan.simulate(len(saved.payoffs)).payoffs().payoff.to_numpy() == pytest.approx(saved.payoffs)


def test_a_checkpoint_of_format_1_still_resumes():
    run(f"resume={FIXTURES / 'format_1' / 'sddpc'}", "solver.iterations=8", "hydra.run.dir=on", *QUICK)
    assert result("on")["iterations"] == 8
    assert 1472.502 < result("on")["bound"] < result(FIXTURES / "format_1" / "sddpc")["bound"]


@pytest.mark.parametrize("version", [2, 3])
def test_a_checkpoint_of_a_later_format_still_resumes(version):
    saved = FIXTURES / f"format_{version}" / "sddpc"
    for file in saved.glob("*.yaml"):  # which the run names
        shutil.copy(file, ".")
    run(f"resume={saved}", "solver.iterations=8", "hydra.run.dir=on", *QUICK)
    assert (result("on")["iterations"], result("on")["format"]) == (8, version)
    assert result("on")["bound"] < result(saved)["bound"]


def test_auto_on_a_problem_goes_on_from_the_prices_of_format_3():
    run(f"resume={FIXTURES / 'auto_on_a_problem_format_3.npz'}", "solver.iterations=5", "hydra.run.dir=on", *QUICK)
    assert (result("on")["iterations"], result("on")["diagnostics"]["dadp_iterations"]) == (5, 5)
    assert result("on")["bound"] >= 3159.4289


def test_a_free_surplus_that_was_the_default_resumes_but_a_dearer_ones_cuts_do_not_serve_it():
    saved, network = FIXTURES / "format_3" / "sddpc", Path("network.yaml")
    left_out = (saved / network).read_text()
    free = left_out.replace("unserved_cost: 1000", "unserved_cost: 1000, surplus_cost: 0")
    network.write_text(free)
    run(f"resume={saved}", "solver.iterations=8", "hydra.run.dir=free", *QUICK)
    assert result("free")["iterations"] == 8
    network.write_text(left_out)
    run(f"resume={saved}", "solver.iterations=8", "hydra.run.dir=dearer", *QUICK)
    network.write_text(free)
    assert "has changed" in refused("resume=dearer", "solver.iterations=9")


def test_a_policy_of_format_1_from_records_has_dates_and_folds():
    plan = headrace.load_policy(FIXTURES / "format_1" / "records")
    assert plan.decide("february", volumes="50%").date[0] == "2027-02-01"
    assert plan.backtest(folds=2).attrs["kind"] == "out of sample, in 2 folds"


def test_a_checkpoint_of_a_bundled_network_resumes_with_the_weather_that_it_had():
    run(f"resume={FIXTURES / 'waitaki_format_3.npz'}", "solver.iterations=4", "hydra.run.dir=on", *QUICK)
    assert (result("on")["iterations"], result("on")["format"]) == (4, 3) and "regimes" in result("on")["features"]
