"""The relaxation must credit every true step with at least its gain, or SDDPc's bound is false."""

import numpy as np
import pytest

from problems import build, rich_valley


@pytest.mark.parametrize("seed", range(25))
def test_the_relaxation_knows_every_bend_of_the_costs(seed):
    model = build(rich_valley(seed))
    terms = model._terms(0)
    for i in range(len(model.units)):
        node = terms.at(i)
        for cost, bends, top in (
            (node.stock_cost, node.stock_bends(), node.capacity),
            (node.outflow_cost, node.outflow_bends(), 50),
        ):
            knots, points = np.union1d([0, top], bends.clip(0, top)), np.linspace(0, top, 101)
            assert np.interp(points, knots, cost(knots)) == pytest.approx(cost(points))
