"""The ways to state a problem, and what a mistake is told."""

import json
import math
import re
import runpy
from pathlib import Path

import highspy
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import headrace
from commands import ROOT
from headrace import InputError, RefusalError
from headrace.files.storage import write_file
from headrace.plans.presentation import findings_of
from headrace.problems.expressions import Symbols
from headrace.report import workbook


def _solved(describe, solver="sddpc", stages=2, sense="min", **options):
    return headrace.solve(headrace.problem(stages, sense, **options)(describe)(), solver)


MISTAKES = {
    "product of two variables": lambda s: s.objective(s.control("a") * s.control("b")),
    "a power of the variable a": lambda s: s.objective(s.control("a") ** 2),
    "a division by the variable a": lambda s: s.objective(1 / s.control("a")),
    "sum to 0.9. Make them": lambda s: s.random("w", [1, 2], [0.4, 0.5]),
    "values of w hold NaN": lambda s: s.random("w", [1, math.nan]),
    "a figure here is NaN": lambda s: s.objective(np.float64("nan") * s.control("a")),
    "figure here is NaN": lambda s: s.control("a", math.nan),
    "NaN or infinite under some outcome": lambda s: s.objective(1 / s.random("w", [0, 1])),
    "write its .before or its .after": lambda s: s.require(s.control("a") <= s.state("x", initial=0)),
    "neither true nor false": lambda s: s.require(0 <= s.control("a") <= 1),
    "Write ==, <= or >=": lambda s: s.require(s.control("a") < 1),
    "has no one value": lambda s: math.exp(s.random("w", [1, 2])),
    "used twice": lambda s: [s.control("a"), s.control("a")],
    "no initial value": lambda s: s.state("x", 0, 1),
    "above its high": lambda s: s.control("a", 2, 1),
    "stage 2 forgets the state x. Declare": lambda s: s.t or s.state("x", 0, 1, 0),
    "stage 1 forgets the state x: nothing uses": lambda s: s.objective(s.state("x", 0, 1, 0).before),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named_at_the_users_line(message):
    line = MISTAKES[message].__code__.co_firstlineno
    with pytest.raises(InputError, match=rf"test_declaring.py, line {line}\b.*{re.escape(message)}"):
        headrace.problem(2, "min")(MISTAKES[message])()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regimes": ["a", "b"], "transitions": [[0.5, 0.4], [0, 1]]}, "from a sum to 0.9"),
        ({"regimes": ["a", "b"]}, "transitions"),
        ({"repeat": True}, "discounts must multiply"),
        ({"risk": {"weight": 0.5}}, "both a weight and a tail"),
        ({"stages": 0}, "not a count"),
        ({"sense": "least"}, 'sense="min"'),
        ({"capacty": 3}, "did you mean 'capacity'"),
    ],
)
def test_a_wrong_option_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        headrace.load("textbook", parameters=options)


def test_any_figure_may_be_a_function_of_random_ones():
    def describe(s):
        rate, (price, size) = s.random("rate", [0, 1]), s.random("market", [[2, 3], [4, 5]], [0.25, 0.75])
        sold = s.control("sold", 0, np.maximum(size, 4))
        s.require(sold / (1 + rate) <= 3)
        s.objective(price * np.sqrt(price) * sold + rate**2)

    by_hand = np.mean([0.25 * 2**1.5 * min(4, 3 + 3 * r) + 0.75 * 8 * min(5, 3 + 3 * r) + r for r in (0, 1)])
    plan = _solved(describe, stages=1, sense="max")
    assert plan.bound == pytest.approx(by_hand)
    plan.save("policy.npz")
    decision = headrace.load_policy("policy.npz").decide(1, random={"rate": 0.5, "market": [9, 7]})
    assert (decision.sold[0], decision.objective[0]) == pytest.approx((4.5, 27 * 4.5 + 0.25))
    headrace.write_sof(plan.model, "any.sof.json")
    assert headrace.solve(headrace.load("any.sof.json")).bound == pytest.approx(by_hand)


def test_regimes_by_name_and_parts_with_the_same_names():
    def describe(s):
        for house in map(s.part, "ab"):
            s.objective({"dry": 3, "wet": 1}[house.regime] * house.control("bought", 1))

    moves = {"dry": {"dry": 0.5, "wet": 0.5}, "wet": {"dry": 1}}
    plan = _solved(describe, regimes=["dry", "wet"], transitions=moves, initial_regime="wet", discount=0.5)
    rows = plan.simulate(100).trajectories()
    assert plan.bound == pytest.approx(6 + 0.5 * 4)
    assert list(rows) == ["scenario", "stage", "regime", "objective", "a.bought", "b.bought"]
    assert set(rows[rows.stage == 1].regime) == {"dry"}
    assert plan.decide(2, regime="wet").objective[0] == 2
    with pytest.raises(InputError, match="Give the regime"):
        plan.decide(2)


def test_an_infeasible_stage_names_its_conflict_and_is_written_out():
    def describe(s):
        lake, used, idle = s.state("lake", 0, 10, initial=5), s.control("used", 0), s.control("idle", 0, 1)
        s.require(idle <= 1, "harmless")
        s.require(lake.after == lake.before + s.random("rain", [4, 0] if s.t else [0]) - used, "balance")
        s.require(used >= 3, "demand")

    with pytest.raises(
        InputError, match=r"stage 2 is infeasible under outcome 2 \(rain = 0\), from the state lake = "
    ) as caught:
        _solved(describe)
    text = str(caught.value)
    assert all(word in text for word in ("balance (", "demand (", "0 <= lake.after <= 10")) and "harmless" not in text
    highs, path = highspy.Highs(), Path(text.rpartition(" is in ")[2])
    highs.readModel(str(path))
    highs.run()
    path.unlink()
    assert (highs.getModelStatus().name, highs.getNumRow()) == ("kInfeasible", 3)


def test_an_unbounded_stage_says_what_runs_away():
    def arbitrage(s):
        bought, sold = s.control("bought", 0), s.control("sold", 0)
        s.require(sold <= bought, "cover")
        s.objective(bought - s.random("price", [0.5, 2]) * sold)

    def hoarding(s):
        held = s.state("held", 0, initial=0)
        s.objective(held.after - 2 * held.before)

    with pytest.raises(InputError, match=r"(?s)unbounded under outcome 2 .* bought rises, sold rises.*cover"):
        _solved(arbitrage)
    with pytest.raises(InputError, match=r"stage 1 is unbounded.*later stages make of held.after"):
        _solved(hoarding)


def test_a_future_that_no_constant_bounds_needs_no_bound_from_the_user():
    def describe(s):
        held, demand = s.state("held", 0, initial=0), s.random("demand", [1e7, 3e7] if s.t else [0])
        sold = s.control("sold", 0, demand)
        s.require(sold <= held.before)
        s.objective(5 * sold + (held.before - sold) - 2 * held.after)

    assert _solved(describe, sense="max").bound == pytest.approx(0.5 * (5e7 + 2e7) + 0.5 * 15e7 - 6e7)


def test_a_cycle_asks_for_a_bound_only_where_none_can_be_derived():
    @headrace.problem(1, "max", discount=0.5, repeat=True)
    def decay(s, high=None):
        mass = s.state("mass", 0, high, initial=8)
        s.require(mass.after == mass.before / 2)
        s.objective(mass.before)

    assert headrace.solve(decay(high=1e9), "sddpc").bound == pytest.approx(8 / 0.75)
    with pytest.raises(InputError, match="future_bound="):
        headrace.solve(decay(), "sddpc")
    plan = headrace.solve(decay(), "sddpc", future_bound=100)
    assert plan.bound == pytest.approx(8 / 0.75) and "future_bound=100" in plan.remarks[0]


@pytest.mark.parametrize("backend", ["simplex", "highs"])
@pytest.mark.parametrize(("tiny", "penalty", "wide"), [(1e-5, 1e6, 1e9), (1e-9, 1e12, 1e15), (0, 1e9, 1e8)])
def test_wide_rows_and_extreme_costs_do_not_loosen_a_bound(backend, tiny, penalty, wide):
    @headrace.problem(3, "min")
    def textbook(s):
        volume, (hydro, thermal, short) = s.state("volume", 0, 200, 200), (s.control(name, 0, wide) for name in "hts")
        spills = [s.control(f"spill {k}", 0, wide) for k in range(5)]
        s.require(volume.after == volume.before + s.random("inflow", [0, 50, 100]) - hydro - sum(spills))
        s.require(hydro + thermal + short == 150)
        s.require(hydro - thermal <= wide)
        s.objective(
            [50, 100, 150][s.t] * thermal + penalty * short + sum((k + 1) * tiny * x for k, x in enumerate(spills))
        )

    assert headrace.solve(textbook(), "sddpc", backend=backend).bound == pytest.approx(25_000 / 3, rel=1e-7)


@pytest.mark.slow
def test_too_many_noises_are_sampled_and_give_an_estimate():
    def describe(s):
        for k in range(30):
            s.objective(s.control(f"bought {k}", s.random(f"need {k}", [0, 1, 5], [0.5, 0.3, 0.2])))

    plan = _solved(describe)
    score = plan.simulate(2000)
    assert (plan.bound_kind, score.gap) == ("estimate", None)
    assert plan.bound == pytest.approx(78, rel=0.01) and score.value == pytest.approx(78, abs=2 * score.value_ci95)


def test_a_rare_outcome_widens_the_interval():
    plan = _solved(lambda s: s.objective(s.random("loss", [1, 1e6], [1 - 1e-6, 1e-6])))
    plain, controlled = plan.simulate(1000, control=False), plan.simulate(1000)
    assert abs(plain.value - 4) <= plain.value_ci95
    assert controlled.value == pytest.approx(2 * (1 - 1e-6 + 1), rel=1e-9)


def test_figures_are_in_the_problems_own_sense():
    plan = headrace.solve(headrace.load("textbook"), "sddpc")
    score, payoffs = plan.simulate(2000, control=False), plan.simulate(2000, n_jobs=1).payoffs().payoff
    assert plan.bound_kind == "lower" and score.gap == pytest.approx(score.value / plan.bound - 1)
    assert score.worst_5_percent == pytest.approx(payoffs.nlargest(100).mean()) and score.value == payoffs.mean()
    cuts, values = plan.cuts().query("stage == 2"), plan.water_values().query("stage == 2")
    assert (cuts.intercept + 100 * cuts.slope).max() == pytest.approx(150 * 50 / 3)
    assert values[values.amount == 125].marginal_value.item() == pytest.approx(-50)


@pytest.mark.parametrize("solver", ["dp", "sddpd"])
def test_a_lattices_solver_refuses_a_problem_by_name(solver):
    with pytest.raises(RefusalError, match="continuous states"):
        headrace.solve(headrace.load("textbook"), solver)


def test_brazil_in_under_forty_lines():
    source = ROOT / "examples" / "brazil.py"
    assert len(source.read_text().splitlines()) < 40
    plan = headrace.solve(runpy.run_path(str(source))["brazil"](), "sddpc")
    assert plan.bound == pytest.approx(782_309.06, abs=0.02) and plan.diagnostics["highs_fallbacks"] == 0


@given(st.lists(st.tuples(st.integers(0, 60), st.floats(-9, 9), st.sampled_from("+-<")), min_size=50, max_size=120))
def test_a_long_sum_has_the_terms_of_one_made_step_by_step(steps):
    symbols = Symbols("a stage")
    variables, total, expected = [symbols.variable(str(k)) for k in range(61)], symbols.expression(0), {(-1, 0): 0.0}
    for k, factor, way in [*((k, 1.0, "+") for k in range(0, 61, 2)), *steps]:
        term, summed = factor * variables[k], expected.get((k, 0), 0.0) + (-factor if way == "-" else factor)
        total = {"+": total + term, "-": total - term, "<": term + total}[way]
        expected = ({(k, 0): 0} if way == "<" else {}) | expected | {(k, 0): summed}
    assert list(total.terms.items()) == list(expected.items())


def _needing(values, probabilities=None, **options):
    @headrace.problem(stages=1, sense="min", **options)
    def shop(s):
        s.objective(s.control("bought", s.random("need", values, probabilities)))

    return shop()


def test_outcomes_may_map_each_value_to_its_chance():
    assert headrace.solve(_needing({0: 0.7, 50: 0.2, 100: 0.1})).bound == pytest.approx(20)


@pytest.mark.parametrize(
    ("values", "probabilities"),
    [
        ({0: 7, 50: 2}, None),
        ({0: 0.5, 50: 0.5}, [0.5, 0.5]),
        ({"dry": 0.5, "wet": 0.5}, None),
        ([0, 50], {0: 0.3, 1: 0.7}),
        ([0, 50], {0.3, 0.7}),
        ({50, 0}, [0.3, 0.7]),
        ("123", None),
        ([10**400], None),
    ],
)
def test_outcomes_that_could_be_misread_are_refused(values, probabilities):
    with pytest.raises(headrace.InputError, match="of need"):
        _needing(values, probabilities)


@pytest.mark.parametrize(("regimes", "message"), [(10**9, "passes the limit"), (2.5, "list of different names")])
def test_an_absurd_number_of_regimes_is_refused(regimes, message):
    with pytest.raises(headrace.InputError, match=message):
        _needing([1], regimes=regimes, transitions=[[1]])


def test_names_that_would_collide_stay_apart():
    @headrace.problem(stages=1, sense="max")
    def three(s):
        for owner, name, initial in ((s.part("p"), "x", 1), (s.part("q"), "x", 2), (s, "p.x", 3)):
            state = owner.state(name, initial=initial)
            s.require(state.after == state.before)
        s.objective(s.control("p.x.after", 0, 4))

    row = headrace.solve(three()).decide(1).iloc[0]
    assert row[["p.x_2", "q.x", "p.x", "p.x.after_2"]].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    "place", ["stages", "stages/0/names", "stages/0/terms/0", "stages/0/figures", "start", "nodes"]
)
def test_a_saved_problem_whose_parts_do_not_fit_is_called_damaged(place):
    headrace.solve(headrace.load("textbook")).save("policy.npz")
    with np.load("policy.npz") as file:
        arrays = dict(file)
    header = json.loads(arrays["header"].tobytes())
    part = header["document"]["problem"]
    for key in place.split("/"):
        part = part[int(key) if key.isdigit() else key]
    del part[0]
    np.savez("policy.npz", **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    with pytest.raises(headrace.InputError, match="damaged"):
        headrace.load_policy("policy.npz")


def test_a_workbook_says_where_it_cuts_columns(monkeypatch):
    monkeypatch.setattr(workbook, "MOST_COLUMNS", 5)
    plan = headrace.solve(headrace.load("textbook"))
    write_file("results.xlsx", workbook.run_workbook(findings_of(plan, plan.simulate(2))))
    sheets = pd.read_excel("results.xlsx", sheet_name=None, engine="openpyxl")
    assert sheets["trajectories"].shape[1] == 5
    assert "The sheet trajectories has the first 5 of the 9 columns in trajectories.csv." in set(
        sheets["summary"].summary
    )


def test_decomposition_takes_a_problem_without_variables():
    problem = headrace.problem(stages=1, sense="max")(lambda s: s.objective(s.random("w", [1, 2])))()
    assert headrace.solve(problem, "dadp").bound == pytest.approx(1.5)
