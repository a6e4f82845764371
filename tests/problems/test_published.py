"""Problems from the documentation of SDDP.jl (Dowson and Kapelevich), whose figures and optima are published there."""

import functools
import math

import numpy as np
import pytest

import headrace
from headrace.conformance import exact_value


@headrace.problem(stages=2, sense="max")
def farmer(s):
    """Birge and Louveaux: 500 acres of wheat, corn and beets."""
    acres = [s.state(crop, 0, initial=0) for crop in ("wheat", "corn", "beets")]
    if s.t == 0:
        s.require(sum(crop.after for crop in acres) <= 500)
        s.objective(-np.dot([150, 230, 260], [crop.after for crop in acres]))
        return
    tons = s.random("yield", np.outer([0.8, 1, 1.2], [2.5, 3, 20])) * [crop.before for crop in acres]
    for k, (feed, dear, cheap) in enumerate([(200, 238, 170), (240, 210, 150)]):
        bought, sold = s.control(f"bought {k}", 0), s.control(f"sold {k}", 0)
        s.require(tons[k] + bought - sold >= feed)
        s.objective(cheap * sold - dear * bought)
    quota, beyond = s.control("within the quota", 0, 6000), s.control("beyond it", 0)
    s.require(quota + beyond <= tons[2])
    s.objective(36 * quota + 10 * beyond)


@headrace.problem(stages=4, sense="min", regimes=["up", "down"], transitions=[[0.5, 0.5]] * 2)
def assets(s):
    stocks, bonds = s.state("stocks", 0, initial=0), s.state("bonds", 0, initial=0)
    returns = {"up": (1.25, 1.14), "down": (1.06, 1.12)}[s.regime]
    wealth = returns[0] * stocks.before + returns[1] * bonds.before if s.t else 55
    if s.t < 3:
        s.require(stocks.after + bonds.after == wealth)
    else:
        over, short = s.control("over", 0), s.control("short", 0)
        s.require(wealth == 80 + over - short)
        s.objective(4 * short - over)


@headrace.problem(stages=3, sense="min")
def air_conditioning(s):
    stored = s.state("stored", 0, 100, initial=0, integer=True)
    made, overtime = s.control("made", 0, 200, integer=True), s.control("overtime", 0, integer=True)
    s.require(stored.after == stored.before + made + overtime - s.random("demand", [100, 300] if s.t else [100]))
    s.objective(100 * made + 300 * overtime + 50 * stored.after)


@headrace.problem(stages=4, sense="min", regimes=3, transitions=[[0.14, 0.69, 0.17]] * 3)
def mccardle(s):
    """Hay from three cuttings, in dry, normal or wet weather."""
    acres, period = s.state("acres", 0, 60, initial=60), s.t - 1
    s.require(acres.after <= acres.before)
    yields = [[30, 75, 37.5], [15, 37.5, 18.25], [7.5, 18.75, 9.325]]
    stored, eaten, sales = [], [], []
    for k, cutting in enumerate(map(s.part, ("first", "second", "third"))):
        bales = cutting.state("bales", 0, initial=0)
        if s.t == 0:
            s.require(bales.after == bales.before)
            continue
        bought, sold, fed, found, lost = (
            cutting.control(name, 0) for name in ("bought", "sold", "fed", "found", "lost")
        )
        cut = yields[k][s.regime] * acres.before if k == period else 0
        s.require(bales.after == bales.before + cut + bought - fed - sold + found - lost)
        s.require(sold <= bales.before)
        s.objective(0.05 * [60, 60, 245][period] * bales.before + max(0, period - k) * fed)
        s.objective((5 + k) * bought - (4.5 + k) * sold + 1000 * (found + lost))
        stored, eaten, sales = [*stored, bales.after], [*eaten, fed], [*sales, sold]
    if s.t:
        s.require(sum(eaten) >= [210, 210, 858][period])
        s.require(sum(stored) <= 3000)
        s.require(sum(sales) <= 3000)
        s.objective(50 * acres.before)


MARKOV = [[[1, 0], [1, 0]], [[0.6, 0.4]] * 2, [[0.6, 0.4], [0.3, 0.7]]]


@headrace.problem(stages=3, sense="max", regimes=2, transitions=MARKOV)
def valley(s, rain=True):
    rainfall, arriving = s.random("rain", [[0, 0], [20, 0], [50, 20]] if rain and s.t else [[0, 0]]), 0
    for dam, falling in zip(map(s.part, ("upper", "lower")), rainfall):
        volume, spill = dam.state("volume", 0, 200, initial=200), dam.control("spill", 0)
        shares = np.array([dam.control(f"share at {flow}", 0, 1) for flow in (50, 60, 70)])
        leaving = shares @ [50, 60, 70] + spill
        s.require(shares.sum() <= 1)
        s.require(volume.after == volume.before + dam.control("caught", 0, falling) + arriving - leaving)
        s.objective([[1, 2], [2, 1], [3, 4]][s.t][s.regime] * (shares @ [55, 65, 70]) - 1000 * spill)
        arriving = leaving


@headrace.problem(stages=1, sense="min", discount=0.9, repeat=True)
def for_ever(s):
    lake = s.state("lake", 5, 15, initial=10)
    thermal, hydro, spill = (s.control(name, 0) for name in ("thermal", "hydro", "spill"))
    week = s.random("week", [{"inflow": 0, "demand": 7.5}, {"inflow": 5, "demand": 5}, {"inflow": 10, "demand": 2.5}])
    s.require(lake.after == lake.before + week["inflow"] - hydro - spill)
    s.require(hydro + thermal == week["demand"])
    s.objective(10 * spill + thermal)


@headrace.problem(stages=1, sense="min", discount=0.9, repeat=True)
def constant_for_ever(s):
    state = s.state("state", initial=0)
    s.require(state.after == state.before)
    s.objective(2)


@headrace.problem(stages=3, sense="min")
def production(s):
    """From FAST: what is made in one stage is sold in the next."""
    sold = []
    for name, cost, price in (("cheap", 0.2, 2.33), ("dear", 0.7, 2.54)):
        made = s.state(name, 0, initial=0)
        sold.append(s.control(f"sold {name}", 0))
        s.require(sold[-1] <= made.before)
        s.objective(cost * made.after - price * sold[-1])
    s.require(sum(sold) <= s.random("demand", [2, 10] if s.t else [0]))


@headrace.problem(stages=2, sense="min")
def two_stage_hydro(s):
    """From FAST."""
    lake, used, bought = s.state("lake", 0, 8, initial=0), s.control("used", 0), s.control("bought", 0)
    s.require(used + bought >= 6)
    s.require(lake.after <= lake.before - used + s.random("rain", [2, 10] if s.t else [6]))
    s.objective(5 * bought)


@headrace.problem(stages=5, sense="min")
def stock(s):
    """From StochDynamicProgramming.jl."""
    held, used = s.state("held", 0, 1, initial=0.5), s.control("used", 0, 0.5)
    s.require(held.after == held.before - used + s.random("arrival", np.linspace(0, 0.3, 10)))
    s.objective((math.sin(3 * s.t + 3) - 1) * used)


@headrace.problem(stages=3, sense="max")
def seats(s):
    """The All Blacks: an offer is for one seat or for both."""
    accepted = s.control("accepted", 0, 1, integer=True)
    for k, asked in enumerate([(1, 1), (1, 0), (0, 1)][s.t]):
        free = s.state(f"seat {k}", 0, 1, initial=1, integer=True)
        s.require(free.after == free.before - asked * accepted)
        s.objective([3, 3, 6][s.t] * asked * accepted)


@headrace.problem(stages=2, sense="min")
def expansion(s):
    """From StructDualDynProg.jl: four kinds of plant, for three slices of a load curve."""
    loads = s.random("load", [[3919, 3410, 2986], [7086, 1918, 2165]], [0.9, 0.1]) if s.t else np.zeros(3)
    short, served = s.control("short", 0), 0
    for k, (investment, cost) in enumerate([(16, 25), (5, 80), (32, 6.5), (2, 160)]):
        capacity, built = s.state(f"capacity {k}", 0, initial=0), s.control(f"built {k}", 0, 0 if s.t else None)
        output = np.array([s.control(f"output {k} {part}", 0) for part in range(3)])
        s.require(capacity.after == capacity.before + built)
        s.require(output.sum() <= capacity.before)
        s.objective(investment * built + cost * (output @ [8760, 7000, 1500]) / 8760)
        served = served + output
    for supply, load in zip(served, loads):
        s.require(supply + short >= load)
    s.objective(1e6 * short)


PUBLISHED = {
    "farmer": (farmer, {}, 108_390, 1e-3),
    "asset management": (assets, {}, 1.514, 1e-4),
    "air conditioning": (air_conditioning, {}, 62_500, 1e-3),
    "McCardle's farm": (mccardle, {}, 4074.1391, 1e-4),
    "valley with Markov prices and rain": (valley, {}, 855, 1),
    "valley with Markov prices": (valley, {"rain": False}, 851.8, 1e-2),
    "valley with rain": (valley, {"transitions": [[1, 0], [1, 0]]}, 838.33, 1e-2),
    "valley under risk": (valley, {"risk": {"weight": 0.5, "tail": 0.66}}, 828.157, 1),
    "hydrothermal for ever": (for_ever, {}, 119.167, 1e-2),
    "constant for ever": (constant_for_ever, {}, 20, 1e-3),
    "production": (production, {}, -23.96, 1e-2),
    "two-stage hydro": (two_stage_hydro, {}, 10, 1e-6),
    "stock": (stock, {}, -1.471, 1e-3),
    "All Blacks": (seats, {}, 9, 1e-6),
    "expansion": (expansion, {}, 340_315.52, 0.1),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_published_optimum_is_reached_and_earned(name):
    build, options, optimum, within = PUBLISHED[name]
    plan = headrace.solve(build(**options), "sddpc")
    assert plan.bound == pytest.approx(optimum, abs=within)
    score = plan.simulate(1000)
    assert "risk" in options or abs(score.value - plan.bound) <= 2 * score.value_ci95 + within


def test_the_textbook_s_marginal_values_are_right_where_its_policy_never_goes():
    @functools.cache
    def cost(t, volume):  # by enumeration, in steps of 5
        def best(water):
            uses = range(0, min(150, water) + 1, 5)
            return min([50, 100, 150][t] * (150 - used) + cost(t + 1, min(200, water - used)) for used in uses)

        return np.mean([best(volume + inflow) for inflow in (0, 50, 100)]) if t < 3 else 0.0

    values = headrace.solve(headrace.load("textbook")).water_values()
    starts = values.amount.clip(upper=195).round().astype(int)
    slopes = [(cost(t, start + 5) - cost(t, start)) / 5 for t, start in zip(values.stage, starts)]
    assert values.marginal_value.tolist() == pytest.approx(slopes) and set(values.basis) == {"exact"}


def test_saved_values_repeat_a_whole_tree_s_decisions_in_whole_numbers():
    @headrace.problem(stages=3, sense="min")
    def lot(s):
        stock, order, setup = (
            s.state("stock", 0, 100, initial=0),
            s.control("order", 0),
            s.control("setup", 0, 1, integer=True),
        )
        s.require(stock.after == stock.before + order - s.random("need", [(1, 3), (2, 5), (1, 4)][s.t]))
        s.require(order <= 100 * setup)
        s.objective(10 * setup + order + stock.after)

    headrace.solve(lot()).save("policy.npz")
    again = headrace.solve(lot(), "saved", policy_file="policy.npz")
    assert exact_value(again.model, again.policy) == pytest.approx(30.5)
