"""The table that a paper prints, from records whose figures are made up."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies

from commands import compiled_latex
from headrace.plans.comparison import Run
from headrace.plans.methods_table import methods_table
from headrace.report.latex import methods_as_latex

SOLVED = {"valley": "v", "seed": 0, "status": "converged", "seconds": {"solve": 2.0}, "value_ci95": 1.0, "year": None}


def one(solver, value=None, bound=None, kind="upper", **more):
    record = SOLVED | {"solver": solver, "value": value, "bound": bound, "bound_kind": kind, "worst_5_percent": None}
    return Run(Path(), record | more, np.zeros(0))


def refusal(solver, **more):
    record = {"solver": solver, "valley": "v", "seed": 0, "status": "refused", "reason": "too large"}
    return Run(Path(), record | more, np.zeros(0))


def by_method(*runs):
    table = methods_table(runs)
    return {cells[0]: dict(zip(table, cells)) for cells in zip(*table.values())}


def test_each_gap_is_to_the_tightest_bound_that_holds():
    rows = by_method(
        one("loose", 90, 120, varied={"seed": "0", "method": "a"}),
        one("loose", 94, 110, seed=1, varied={"seed": "1", "method": "a"}),
        one("tight", 99, 100),
        one("guess", 95, 96, "estimate"),
        one("false", 98, 50, refuted=True),
        one("sure", 80, 70, "lower"),
        refusal("huge"),
    )
    loose = rows["loose"]
    assert (loose["value"], loose["bound"], loose["seed"], loose["swept_method"]) == (92, 115, "0,1", "a")
    assert (loose["gap_to_best"], loose["gap_to_best_sd"]) == pytest.approx((0.08, 0.04 / 2**0.5))
    assert [rows[name]["bound"] for name in ("guess", "false", "sure")] == [None] * 3
    assert (rows["guess"]["gap_to_best"], rows["sure"]["guarantee"]) == (0.05, 70)
    assert [rows[name]["status"] for name in ("tight", "false", "huge")] == ["solved", "bound refuted", "refused"]


def test_costs_are_costs_and_a_mean_under_risk_has_no_gap():
    rows = by_method(one("a", -110, -100, spoken_as="cost"), one("b", -105, -90, spoken_as="cost"))
    assert [(row["value"], row["bound"], row["gap_to_best"]) for row in rows.values()] == [
        (110, 100, 0.1),
        (105, 90, 0.05),
    ]
    assert by_method(one("a", 110, 100, features=["risk"]))["a"]["gap_to_best"] is None
    assert "while a value is a mean" in methods_as_latex(methods_table([one("a", 110, 100, features=["risk"])]))


def test_a_seed_that_failed_is_shown():
    runs = [one("a", 90, 100), refusal("a", seed=1, status="failed")]
    assert "1 of 2 failed" in methods_as_latex(methods_table(runs))


@given(strategies.floats(1e-6, 1e12), strategies.sampled_from([1, -1]), strategies.sampled_from(["max", "min"]))
def test_a_printed_bound_still_holds_and_has_five_digits(size, sign, sense):
    bound, outward = sign * size, 1 if sense == "max" else -1
    source = methods_as_latex(methods_table([one("a", bound, bound, "exact", sense=sense, value_ci95=size / 3)]))
    power = re.search(r"10\^\{(\d+)", source)
    printed = float(re.search(r"bound & \$(.*)\$", source)[1].replace("{,}", "")) * 10 ** int(power[1] if power else 0)
    assert -2e-9 * size <= outward * (printed - bound) <= 1.01e-4 * size


def test_names_stay_text_in_latex():
    name = r"Marèges_50% & #1 {a} $x^2$ \input~"
    runs = [one("my_solver", 90, 100, valley=name), refusal("dp", valley=name), one("dp", 2e9, 3e9, sense="min")]
    text = compiled_latex(methods_as_latex(methods_table(runs)))
    assert "refused" in text and "50% & #1 {a} $x" in text
