"""Which hours of a dated file make each block."""

import numpy as np
import pandas as pd
import pytest

from advice import settings_in
from headrace import InputError
from recorded import grid, warnings, week

HOURS = np.arange(168) % 24
SUN = np.where((HOURS >= 6) & (HOURS < 18), 0.6, 0)
BUS = {"name": "Grid", "unserved_cost": 900, "demand": {"file": "figures.csv"}}
FARM = {"name": "Sun", "bus": "Grid", "capacity": 1000, "available": {"file": "figures.csv"}}


def _demands(content, blocks, **keys):
    model = grid(content, buses=[BUS], blocks=blocks, **keys)
    return [model.spec.buses[0].demand[block][0] for block in blocks], warnings(model)


@pytest.mark.parametrize("names", [("off-peak", "mid-peak", "on-peak"), ("Overnight", "Peak", "SuperPeak")])
def test_the_blocks_names_give_their_order(names):
    content = week(load=np.take([1000, 1000, 2000, 3000], HOURS // 6))
    assert _demands(content, dict(zip(names, (0.5, 0.25, 0.25)))) == ([1000, 2000, 3000], "")


def test_names_that_give_no_order_are_shown():
    content, blocks = week(load=np.where(HOURS < 12, 1000, 3000)), {"a": 0.5, "b": 0.5}
    listed, other = settings_in(_demands(content, blocks)[1])
    assert _demands(content, blocks, **listed) == ([3000, 1000], "")
    assert _demands(content, blocks, **other) == ([1000, 3000], "")


def test_each_block_may_have_a_column():
    days = week(**{"Grid night (MW)": 900, "Grid peak": 2000 + np.arange(168) // 24})[::24]
    assert _demands(days, {"peak": 0.3, "night": 0.7}) == ([2003, 900], "")
    energies = week(**{"peak (MWh)": 12_000, "night (MWh)": 18_000})[::24]
    assert _demands(energies, {"peak": 0.25, "night": 0.75}) == ([2000, 1000], "")
    with pytest.raises(InputError, match="by block, but none for shoulder"):
        _demands(days, {"peak": 0.3, "shoulder": 0.3, "night": 0.4})


def _sun(blocks, **keys):
    model = grid(week(Sun=SUN), generators=[FARM], blocks=dict.fromkeys(blocks, 0.5), **keys)
    shares = model.spec.generators[0].available
    return [round((shares[block] if isinstance(shares, dict) else shares)[0], 6) for block in blocks], warnings(model)


def test_the_sun_does_not_shine_at_night():
    shares, doubt = _sun(["night", "day"])
    assert shares == [0, 0.6] and _sun(["night", "day"], **settings_in(doubt)[0]) == (shares, "")
    shares, doubt = _sun(["peak", "rest"])
    assert shares == [0.3, 0.3] and _sun(["peak", "rest"], **settings_in(doubt)[0]) == (shares, "")
    assert _sun(["peak", "rest"], peak_hour=15) == ([0.45, 0.15], "")


def test_a_record_of_other_years_is_ranked_by_the_usual_day():
    week(load=1000 + 1000 * SUN).assign(time=week().time - pd.DateOffset(years=3)).to_csv("load.csv", index=False)
    assert _sun(["peak", "rest"], buses=[BUS | {"demand": {"file": "load.csv"}}]) == ([0.6, 0], "")
