"""Levels in metres, and a dam's share in service."""

import copy

import pytest

import headrace
import networks
from exact_rich import optimum
from problems import build

ELEVATION = [[0, 400], [4, 410], [8, 414]]
DAM = {"name": "Upper", "capacity": 8, "initial": 6, "turbine": {"max": 4}, "final_value": 1}
STAGES = [{"price": price, "outcomes": [{"inflow": [0]}, {"inflow": [3]}]} for price in (9, 2, 5)]


def valley(version=3, **fields):
    return {"format": version, "volume_step": 1, "dams": [copy.deepcopy(DAM) | fields], "stages": STAGES}


@pytest.mark.parametrize(
    ("limited", "same"),
    [
        ({"available": [0.5, 1, 0]}, {"turbine": {"max": [2, 4, 0]}}),
        ({"available": 0.75, "turbine": {"levels": [1, 3, 4]}}, {"turbine": {"levels": [1, 3]}}),
        (
            {"available": 0.5, "pump": {"max": 4, "energy": 0.1}},
            {"turbine": {"max": 2}, "pump": {"max": 2, "energy": 0.1}},
        ),
    ],
)
def test_available_is_a_share_of_the_machines_limits(limited, same):
    headrace.solve(build(valley(**limited)), "dp").save("policy.npz")
    again = headrace.solve(headrace.load_policy("policy.npz").model, "dp")
    assert again.bound == pytest.approx(optimum(valley(**same)))


def test_a_level_is_taken_wherever_a_volume_is():
    model = build(valley(elevation=ELEVATION, initial="412 m", capacity="414m", guide_volume=["405 m", 0, 0]))
    (dam,) = model.document()["valley"]["dams"]
    assert (dam["initial"], dam["capacity"], dam["guide_volume"]) == (6, 8, [2, 0, 0])
    headrace.solve(model, "dp").save("policy.npz")
    decision = headrace.load_policy("policy.npz").decide(2, volumes={"Upper": "407.5 m"}, inflows=[0])
    assert decision["volume_start"].tolist() == [3]
    lake = networks.PLAIN["lakes"][0] | {"elevation": [[0, 10], [100, 20]], "initial": "12.5 m"}
    assert networks.network(networks.plain(lakes=[lake])).graph.start.tolist() == [25]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"initial": "412 m"}, "initial: a level needs the lake's `elevation`"),
        ({"initial": "420 m", "elevation": ELEVATION}, "420 m is off its `elevation`; give 400 to 414 m"),
        ({"available": 50}, "available: 50 is not a share"),
        ({"available": [1, 1]}, "available: has 2 entries; give 3"),
        ({"version": 2, "available": 0.5}, "available: is a key of format 3"),
    ],
)
def test_what_cannot_be_meant_is_refused(fields, message):
    with pytest.raises(headrace.InputError, match=message):
        build(valley(**fields))
