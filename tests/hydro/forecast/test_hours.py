"""Time within a stage: an outage's hours, and what is left of a stage after a replan's first day."""

from pathlib import Path

import numpy as np
import pytest

import headrace
from advice import settings_in
from forecasts import write
from headrace_plugins.models.network.figures import figure_at
from recorded import grid, warnings, week

DAYS, HOURS = np.divmod(np.arange(168), 24)
GAS = {"name": "Gas", "bus": "Grid", "capacity": 1400, "min_output": 700}
FROM_FILE = {"available": {"file": "figures.csv"}}
BY_HOURS = {
    "buses": [{"name": "Grid", "unserved_cost": 900, "demand": {"file": "figures.csv"}}],
    "blocks": {"peak": 0.5, "night": 0.5},
}


def _near_term(model, date="2027-03-01", **keys):
    """Through a saved file, which must keep the hours."""
    headrace.solve(model, "sddpc", iterations=1).save("saved.npz")
    saved = headrace.load_policy("saved.npz")
    near = saved.model.near_term_of(saved.policy)
    near.read(Path(write(date=date, **keys)))
    return near.splice(["volumes", *near.changes], near.count).model


def _gas(model, block="all"):
    (unit,) = model.spec.generators
    return pytest.approx((figure_at(unit.available, 0, block), figure_at(unit.min_output, 0, block)))


def _out(first, last, **keys):
    return [{"name": "Gas", "from": f"2027-03-{first}", "to": f"2027-03-{last}"} | keys]


def test_an_outage_has_its_hours_and_cuts_the_least_output():
    model = grid(generators=[GAS])
    assert _gas(_near_term(model, outages=_out("03 22:00", "04 06:30"))) == (159.5 / 168, 700 * 159.5 / 168)
    assert _gas(_near_term(model, outages=_out("01", "03", available=0.5))) == (5.5 / 7, 700)


def test_an_outage_by_night_leaves_the_peak_alone():
    model = grid(week(Grid=np.where(HOURS < 12, 800, 1200)), generators=[GAS], **BY_HOURS)
    near = _near_term(model, outages=_out("03 00:00", "03 12:00"))
    assert (_gas(near, "peak"), _gas(near, "night")) == ((1, 700), (6 / 7, 600))


@pytest.mark.parametrize(("left", "expected"), [(0, (3 / 7, 300)), (0.5, (5 / 7, 700))])
def test_an_outage_that_the_plan_s_file_has_counts_once(left, expected):
    model = grid(week(Gas=np.where(DAYS < 3, left, 1))[::24], generators=[GAS | FROM_FILE])
    assert _gas(model) == ((4 + 3 * left) / 7, 700 if left else 400)
    near = _near_term(model, outages=_out("01", "04", available=left))
    assert (_gas(near), warnings(near)) == (expected, "")


def test_an_outage_multiplies_an_availability_that_follows_the_weather():
    model = grid(week(Gas=np.linspace(0.1, 0.7, 168)), generators=[GAS | FROM_FILE])
    assert _gas(_near_term(model, outages=_out("01", "07", available=0.5))) == (0.2, 700)


def test_an_outage_in_a_stage_that_the_plan_has_cut_is_shown():
    model = grid(stages=2, generators=[GAS | {"min_output": 0, "available": [4 / 7, 1]}])
    apart, once = settings_in(warnings(_near_term(model, outages=_out("01", "04"))))
    for keys, share in ((apart, 4 / 7 * 3 / 7), (once, 3 / 7)):
        near = _near_term(model, outages=_out("01", "04", **keys))
        assert (_gas(near), warnings(near)) == ((share, 0), "")


def test_a_replan_within_a_stage_takes_the_rest_of_it():
    content = week(Gas=(DAYS >= 3) * 1, Grid=np.where(HOURS < 12, 800, 1200) + 100 * (DAYS >= 5))
    near = _near_term(grid(content, generators=[GAS | FROM_FILE], **BY_HOURS), "2027-03-06")
    assert near.spec.buses[0].demand == {"peak": [1300], "night": [900]}
    assert (_gas(near, "peak"), _gas(near, "night")) == ((1, 700), (1, 700))
