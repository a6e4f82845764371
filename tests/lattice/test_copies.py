"""Rules that stand twice, for speed, against each other."""

import numpy as np
import pytest

from headrace.core.information import InformationTable
from headrace.jit.compiling import kernel
from headrace.jit.vectors import NOTHING
from headrace.workers import Workers
from headrace_plugins.lattice.physics.stage import best_by_water, discharge_within, release
from problems import build, random_system, random_valley, rich_valley


def _plain_models(count):
    yield from (build(random_valley(seed)) for seed in range(count))
    yield from (build(random_system(seed), "hydrothermal") for seed in range(count // 2))


@kernel
def _both_ways(stage, i, values, kept, sold, tabulated, enumerated):
    node = stage.nodes[i]
    for stock in range(node.capacity + 1):
        kept[stock] = values[stock] - stage.costs[node.kept_at + stock]
    best_by_water(stage, node, 0, kept, sold, tabulated, len(enumerated) - 1)
    for water in range(len(enumerated)):
        for discharge in range(node.first_discharge, discharge_within(stage, node, water) + 1):
            _, outflow, stock, gain = release(stage, node, 0, 0, water, discharge)
            enumerated[water] = max(enumerated[water], gain + sold[outflow] + values[stock])


def test_the_table_by_water_is_the_best_release_of_each_water():
    random = np.random.default_rng(0)
    for model in _plain_models(30):
        stage = model._stage(0)
        for i, node in enumerate(stage.nodes):
            count = node["points"] + stage.inflow[:, i].max() + node["most_arrival"]
            (values, kept, sold, tabulated), enumerated = 30 * random.normal(size=(4, count)), np.full(count, NOTHING)
            _both_ways(stage, i, values, kept, sold, tabulated, enumerated)
            assert tabulated == pytest.approx(enumerated)


def test_the_plain_release_gives_the_gradient_of_the_general_one():
    random, compared = np.random.default_rng(0), 0
    for model in _plain_models(60):
        information = InformationTable.of_regimes(model)
        plain, general = model.decompose(information), model.decompose_tightly(information)
        prices, fees = 20 * random.normal(size=plain.guess.shape), len(general.couplings) - len(plain.couplings)
        fast, slow = plain.evaluate(prices, Workers()), general.evaluate(np.pad(prices, ((0, 0), (0, fees))), Workers())
        assert slow.bound == pytest.approx(fast.bound)
        assert slow.gradient[:, : prices.shape[1]] == pytest.approx(fast.gradient)
        compared += fees > 0
    assert compared > 5


@pytest.mark.parametrize("seed", range(20))
def test_the_water_balance_off_the_lattice_is_the_kernels(seed):
    model, random = build(rich_valley(seed)), np.random.default_rng(seed)
    stocks = random.integers(0, [unit.points for unit in model.units], (40, len(model.units)))
    outcomes, values = (
        random.integers(0, len(model.probabilities(0)), 40),
        30 * random.normal(size=(40, model.stock_starts()[-1])),
    )
    controls = model.decide_separable(0, stocks, outcomes, values, np.arange(40))
    (after, gains), trace = model.step(0, stocks, outcomes, controls), model.trace(0, stocks, outcomes, controls)
    assert trace["volume_end"] == pytest.approx(model.volumes(after))
    assert trace["gain"].sum(axis=1) == pytest.approx(gains)
