"""Each kind of table, in random units that are written in random places, gives the clean figures or is refused."""

import contextlib
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

from headrace import InputError
from persistent import LAKE, monthly_flows, recorded_valley
from problems import seeds
from recorded import DAYS, FLOWS, MONTHS, RIGHT, flows, prices, warnings

# How many of each make one of ours, from the units' definitions.
FLOW = {
    "m3/s": 1,
    "L/s": 1e3,
    "m³/h": 3600,
    "cfs": 35.3146667,
    "ML/day": 86.4,
    "1000 m3 a day": 86.4,
    "hm3/jour": 0.0864,
}
VOLUME = {
    "hm3": 1,
    "Mm³": 1,
    "m3": 1e6,
    "1000 m3": 1e3,
    "thousand m³": 1e3,
    "10³ m³": 1e3,
    "km3": 1e-3,
    "acre-ft": 810.713194,
}
POWER = {"MW": 1, "kW": 1e3, "GW": 1e-3}
HEAD, AREA = {"m": 1, "ft": 3.2808399, "cm": 100}, {"km2": 1, "ha": 100, "acres": 247.105381}
DEPTH = {"mm": 1, "cm": 0.1, "mm/day": 1 / DAYS, "mm a day": 1 / DAYS, "mm/jour": 1 / DAYS, "inches": 1 / 25.4}
PRICE = {"EUR/MWh": 1, "€/kWh": 1e-3, "c/kWh": 0.1, "øre/kWh": 0.1, "$/GWh": 1e3}
PLACES = ("brackets", "suffix", "row", "title", "footnote", "comment", "cells")


def _write(random, name, keys, columns):
    """`columns` gives each title its clean figures and its choice of units. Returns the units."""
    place, chosen = (
        random.choice(PLACES),
        {title: str(random.choice(list(column[1]))) for title, column in columns.items()},
    )
    shapes = {"brackets": "{} ({})", "suffix": "{} {}"}
    header = [keys[0], *(shapes.get(place, "{}").format(title, unit) for title, unit in chosen.items())]
    cells = [
        [
            f"{figure:.10f}" + f" {chosen[title]}" * (place == "cells")
            for figure in np.multiply(figures, sizes[chosen[title]])
        ]
        for title, (figures, sizes) in columns.items()
    ]
    rows = [header, *[["", *chosen.values()]] * (place == "row"), *zip(keys[1:], *cells)]
    remark = " and ".join(f"{title} in {unit}" for title, unit in chosen.items())
    text = "".join(";".join(row) + "\n" for row in rows)
    above = {"title": f"Our {remark}\n", "comment": f"# {remark}\n"}.get(place, "")
    Path(name).write_text(above + text + f"\nNote: {remark}\n" * (place == "footnote"), encoding="utf-8")
    return chosen


def _lake(**changes):
    return recorded_valley(monthly_flows(3), changes).document()["valley"]["dams"][0]


def _flows(random):
    days = np.array(MONTHS.days_in_month)
    sizes = FLOW | {"hm3/month": days * 0.0864, "mm/day": 0.2, "m3/fortnight": 1209600}
    _write(random, "flows.csv", ["date", *MONTHS.strftime("%F")], {"inflow": (FLOWS[:, 1], sizes)})
    try:
        return flows()[2:], RIGHT[2:, 1]
    except InputError as error:
        if not (advice := re.search(r"`unit: (.*?)`", str(error))):
            raise
    return flows(unit=advice[1])[2:], RIGHT[2:, 1]


def _prices(random):
    _write(random, "prices.csv", ["date", *MONTHS[:12].strftime("%F")], {"price": (40 + np.arange(12), PRICE)})
    return prices(Path("prices.csv").read_text(encoding="utf-8")), 40 + np.arange(12)


def _dams(random):
    columns = {"capacity": ([400], VOLUME), "initial": ([200], VOLUME | {"%": 0.25}), "max_flow": ([50], FLOW)}
    _write(random, "dams.csv", ["name", "lake"], columns | {"power": ([90], POWER)})
    lake = _lake(dams={"file": "dams.csv"})
    return [lake["capacity"], lake["initial"], lake["turbine"]["max"][0], lake["energy"]], [400, 200, 133.92, 500]


def _heads(random):
    columns = {"volume": ([0, 400], VOLUME), "head": ([80, 100], HEAD), "area": ([10, 30], AREA)}
    _write(random, "heads.csv", ["name", "lake", "lake"], columns)
    lake = _lake(dams=[LAKE | {"head": {"file": "heads.csv"}, "evaporation_mm": 100}])
    return [*np.ravel(lake["head"]["curve"]), lake["withdrawal"][0]], [0, 80, 400, 100, 2]


def _evaporation(random):
    unit = random.choice(list(DEPTH))
    sizes = np.broadcast_to(DEPTH[unit], 12)
    columns = {f"{day:%b}": ([60 + day.month], {unit: size}) for day, size in zip(MONTHS, sizes)}
    _write(random, "evaporation.csv", ["name", "lake"], columns)
    lake = _lake(dams=[LAKE | {"evaporation_mm": {"file": "evaporation.csv"}, "area_km2": 100}])
    return lake["withdrawal"], 6.1 + np.arange(12) / 10


@pytest.mark.slow
@pytest.mark.parametrize("kind", [_flows, _prices, _dams, _heads, _evaporation])
@settings(max_examples=settings().max_examples // 15)
@given(seeds)
def test_a_written_unit_is_converted_or_refused(kind, seed):
    random, read = np.random.default_rng(seed), 0
    for _ in range(25):
        with contextlib.suppress(InputError):
            np.testing.assert_allclose(*kind(random), rtol=1e-5, atol=0.02)
            read += 1
    assert read >= 5


@pytest.mark.parametrize("layout", ["{figure}\n", "{month},{figure}\n", "{number};{figure}\n"])
def test_evaporation_may_run_down_the_page(layout):
    rows = (layout.format(month=f"{day:%b}", number=day.month, figure=60 + day.month) for day in MONTHS[:12])
    Path("evaporation.txt").write_text("".join(rows))
    lake = _lake(dams=[LAKE | {"evaporation_mm": {"file": "evaporation.txt"}, "area_km2": 100}])
    assert lake["withdrawal"] == pytest.approx(6.1 + np.arange(12) / 10)


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ({"dams": [LAKE | {"head": {"curve": [[0, 60], [4e5, 90]]}}]}, "far beyond the lake"),
        ({"dams": [LAKE | {"turbine": {"max_flow": 50, "power": 90_000}}]}, "need a head of"),
        ({"dams": [LAKE | {"turbine": {"max_flow": 50_000, "power": 90}}]}, "times what its turbine can pass"),
        ({"profile": [80, 50, 20]}, "`profile` averages 50"),
    ],
)
def test_figures_are_checked_against_each_other(changes, doubt):
    assert doubt in warnings(recorded_valley(monthly_flows(3), changes))
