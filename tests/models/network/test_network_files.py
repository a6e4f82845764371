"""Mistakes in a network's file, its spreadsheets, and changes to it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import headrace
from advice import settings_in
from headrace import InputError
from networks import PLAIN, network, plain, write
from problems import build
from recorded import warnings

UPPER, STATION, TOWN, GAS = (PLAIN[key][0] for key in ("lakes", "waterways", "buses", "generators"))
LOWER = {"name": "Lower", "capacity": 5, "initial": 0}
DOWN = STATION | {"to": "Lower"}
PUMP = {"name": "Pump", "from": "Lower", "to": "Upper", "max_flow": 10, "bus": "Town"}
HORIZON = {"hours": None, "stages": None, "horizon": {"start": "2027-01-04", "stages": 2, "step": "week"}}
MISTAKES = [
    ({"waterways": [STATION | {"from": "Uper"}]}, r"line \d+, waterway 'Station', from: 'Uper' is not a lake.*Upper"),
    ({"generators": [GAS | {"bus": "Upper"}]}, "generator 'Gas', bus: 'Upper' is not a bus"),
    ({"generators": [GAS | {"name": "Upper"}]}, "is also that of a lake"),
    ({"junctions": [{"name": "Sea"}]}, "the sea, which needs no entry"),
    ({"lakes": [UPPER, LOWER | {"spill_to": "Upper"}], "waterways": [DOWN]}, r"line \d+.*water runs in a circle"),
    (
        {"lakes": [UPPER, LOWER], "waterways": [DOWN, PUMP | {"power": -9}]},
        r"line \d+.*from nothing; give -10.01 or less",
    ),
    ({"waterways": [STATION, PUMP | {"from": "sea", "power": -9}]}, "energy from nothing"),
    ({"waterways": [STATION | {"from": "sea", "to": "Upper"}]}, "only a pump may draw from the sea"),
    (
        {"lakes": [UPPER, LOWER], "waterways": [STATION, {"name": "x", "from": "Upper", "to": "Lower"}]},
        "say where it spills",
    ),
    ({"buses": [TOWN, TOWN | {"name": "Isle"}]}, r"line \d+, bus 'Isle', name: nothing reaches this bus"),
    ({"waterways": [STATION | {"power": None, "curve": [[50, 20], [100, 90]]}]}, r"line \d+.*not concave.*\[50, 20\]"),
    ({"waterways": [STATION | {"bus": None}]}, "bus: is missing; `power` needs it"),
    ({"waterways": [STATION | {"min_flow": 3}]}, "shortfall_penalty: is missing"),
    ({"waterways": [STATION | {"available": 90}]}, "90 is not a share"),
    ({"waterways": [{"name": "x", "from": "Upper", "available": 0.5}]}, "is a share of `max_flow`"),
    ({"lakes": [UPPER, LOWER], "waterways": [DOWN | {"delay": 1e9}]}, "pass the limit of 200 stages"),
    ({"buses": [{"name": "Town", "demand": 5}]}, "unserved_cost: is missing"),
    ({"buses": [TOWN | {"unserved_cost": [[0.1, 300], [1, 900]]}]}, "they are widths"),
    ({"buses": [TOWN | {"unserved_cost": [[0.1, 900], [0.9, 300]]}]}, "the steps must rise"),
    ({"buses": [TOWN | {"demand": [1, 2, 3]}]}, "has 3 entries; give 2"),
    (
        {"buses": [TOWN | {"demand": {"peak": 1}}], "blocks": {"peak": 0.5, "night": 0.5}},
        "no figure for the block 'night'",
    ),
    ({"blocks": {"peak": 0.5, "night": 0.4}}, "sum to 0.9"),
    ({"lakes": [UPPER | {"initial": 101}]}, "is 101; give 0 to 100"),
    ({"lakes": [UPPER | {"min_volume": 10, "capacity": [100, 5]}]}, "above the capacity of 5"),
    ({"lakes": [UPPER | {"carry": 0.5}]}, "last_inflow: is missing"),
    ({"markets": [{"name": "Spot", "bus": "Town", "sell": 5}]}, "price: is missing"),
    ({"stages": [{"outcomes": [{"inflow": {"Upper": -1}}]}]}, "Upper: -1 is negative"),
    ({"stages": [{"outcomes": [{"inflow": {"Town": 1}}]}]}, "'Town' is not among the lakes"),
    ({"lakes": [UPPER | {"carry": 1.1, "last_inflow": 1}], "repeat": True, "discount": 0.9}, "grow 1.21 times"),
    ({"hours": None}, "hours: is missing"),
    ({"repeat": True}, "to repeat, the discounts"),
    ({"inflows": {"file": "flows.csv"}}, "the stages need dates"),
]


@pytest.mark.parametrize(("changes", "message"), MISTAKES)
def test_a_mistake_is_refused_with_its_place_and_cure(changes, message):
    with pytest.raises(InputError, match=message):
        network(plain(**changes))


def test_the_advice_on_a_pump_works():
    assert network(plain(lakes=[UPPER, LOWER], waterways=[DOWN, PUMP | {"power": -10.01}])).horizon == 2


def test_a_valley_with_a_networks_field_is_told_where_to_go():
    dam, stages = {"name": "a", "capacity": 1, "initial": 0}, [{"price": 1, "outcomes": [{"inflow": [0]}]}]
    for content in ({"dams": [dam | {"delay": 3}]}, {"dams": [dam], "generators": [GAS]}):
        with pytest.raises(InputError, match="task=template model=network"):
            build(content | {"stages": stages})


def test_any_part_can_be_changed_or_added():
    changed = network(plain(), generators={"gas": {"cost": 70}, "Oil": {"bus": "Town", "capacity": 9, "cost": 60}})
    written = network(plain(generators=[GAS | {"cost": 70}, {"name": "Oil", "bus": "Town", "capacity": 9, "cost": 60}]))
    assert headrace.solve(changed).fingerprint == headrace.solve(written).fingerprint
    with pytest.raises(InputError, match=r"no such name.*Gas"):
        network(plain(), generators={"Gaz": {"cost": 70}})


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_lists_from_spreadsheets_are_the_same_network(suffix):
    sheets = {
        "generators": {
            "Name": ["Gas"],
            "Bus": ["town"],
            "capacity (kW)": [60_000],
            "cost (€/MWh)": [50],
            "Notes": ["new"],
        },
        "buses": {
            "name": ["Town"],
            "demand.peak (GW)": [0.08],
            "demand.night": [30],
            "unserved cost": ["[[0.5, 700], [0.5, 900]]"],
        },
        "waterways": {
            "name": ["Station"],
            "from": ["Upper"],
            "max flow (L/s)": [1e5],
            "power": [100],
            "bus": ["Town"],
            "delay (h)": [2],
        },
    }
    for key, columns in sheets.items():
        getattr(pd.DataFrame(columns), "to_csv" if suffix == "csv" else "to_excel")(f"{key}.{suffix}", index=False)
    blocks, town = (
        {"peak": 0.5, "night": 0.5},
        {"demand": {"peak": 80, "night": 30}, "unserved_cost": [[0.5, 700], [0.5, 900]]},
    )
    listed = headrace.load(write(plain(blocks=blocks, **{key: {"file": f"{key}.{suffix}"} for key in sheets})))
    assert (
        listed.document()
        == network(plain(blocks=blocks, buses=[TOWN | town], waterways=[STATION | {"delay": 2}])).document()
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,bus,capacity,cots\nGas,Town,60,50", "line 1: the column 'cots' is not known.*cost"),
        (
            "name,bus,capacity\nGas,Town,60\nOil,Twon,5",
            "line 3, generator 'Oil' in units.csv, bus: 'Twon' is not a bus",
        ),
        ("name,bus,capacity (hm3)\nGas,Town,60", "is not the unit of capacity"),
        ("name,bus,capacity\nGas,Town,", "capacity: is missing"),
    ],
)
def test_a_spreadsheets_mistake_names_its_line(text, message):
    Path("units.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        headrace.load(write(plain(generators={"file": "units.csv"})))


def _hourly(**columns):
    hours = pd.date_range("2027-01-04", periods=2 * 168, freq="h")
    is_day = np.asarray(hours.hour >= 18)
    pd.DataFrame({"time": hours} | {title: np.where(is_day, *pair) for title, pair in columns.items()}).to_csv(
        "hours.csv", index=False
    )


@pytest.mark.parametrize(
    "blocks", [{"peak": 0.25, "night": 0.75}, {"rest": 0.75, "peak": 0.25}, {"night": 0.75, "day": 0.25}]
)
def test_hourly_rows_give_each_block_its_own_figures(blocks):
    _hourly(**{"Town (kW)": (90_000, 30_000), "Gas (%)": (20, 100)})
    parts = {
        "buses": [TOWN | {"demand": {"file": "hours.csv"}}],
        "generators": [GAS | {"available": {"file": "hours.csv"}}],
    }
    spec = headrace.load(write(plain(**HORIZON, **parts, blocks=blocks))).spec
    high, low = sorted(blocks, key=blocks.get)
    assert spec.buses[0].demand == {high: pytest.approx([90, 90]), low: pytest.approx([30, 30])}
    assert spec.generators[0].available == {high: pytest.approx([0.2, 0.2]), low: pytest.approx([1, 1])}


def test_without_blocks_hourly_rows_make_three_and_keep_the_energy():
    _hourly(load=(90, 30))
    spec = headrace.load(write(plain(**HORIZON, buses=[TOWN | {"demand": {"file": "hours.csv"}}]))).spec
    assert sum(share * spec.buses[0].demand[block][0] for block, share in spec.blocks.items()) == pytest.approx(45)
    assert len(spec.blocks) == 3


def test_an_outage_counts_for_its_days_and_percentages_are_not_misread():
    days = pd.DataFrame({"date": pd.date_range("2027-01-04", periods=14), "available": [1] * 12 + [0, 0]})
    content = plain(**HORIZON, waterways=[STATION | {"available": {"file": "days.csv"}}])
    days.to_csv("days.csv", index=False)
    assert headrace.load(write(content)).spec.waterways[0].available == pytest.approx([1, 5 / 7])
    days.assign(available=100 * days.available).to_csv("days.csv", index=False)
    with pytest.raises(InputError, match=r"scale: 0\.01"):
        headrace.load(write(content))


@pytest.mark.parametrize(
    ("title", "days", "message"), [("outage", 14, "no column named"), ("available", 13, "every hour")]
)
def test_outages_are_not_taken_for_an_availability(title, days, message):
    pd.DataFrame({"date": pd.date_range("2027-01-04", periods=days), title: 0}).to_csv("days.csv", index=False)
    with pytest.raises(InputError, match=message):
        headrace.load(write(plain(**HORIZON, waterways=[STATION | {"available": {"file": "days.csv"}}])))


def test_a_sheet_keeps_odd_names_and_converts_percentages():
    rows = [
        "name,bus,capacity,available (%),cost ($)",
        '#2 unit,Town,30,0.5,"[100,200]"',
        "Total,Town,9,90%,",
        "# old",
        "TOTAL,,39,,",
    ]
    Path("units.csv").write_text("\n".join(rows))
    units = headrace.load(write(plain(generators={"file": "units.csv"}))).spec.generators
    assert [(unit.name, unit.available, unit.cost) for unit in units] == [
        ("#2 unit", 0.005, [100, 200]),
        ("Total", 0.9, 0),
    ]


def _units(rows, **settings):
    Path("units.csv").write_text("name,capacity (MW),cost\n" + "\n".join(rows), encoding="utf-8")
    model = headrace.load(write(plain(generators={"file": "units.csv", "defaults": {"bus": "Town"}} | settings)))
    return [unit.name for unit in model.spec.generators], warnings(model)


def test_a_row_that_says_that_it_is_a_total_is_no_part():
    assert _units(["Gas,90,80", "Oil,40,250", "Grand Total,130,", "Source: our register"]) == (["Gas", "Oil"], "")
    names, doubt = _units(["Gas,90,80", "Oil,40,250", "Total thermal,130,", "Wind,20,0"])
    assert names == ["Gas", "Oil", "Wind"]
    assert settings_in(doubt) == [{"skip_rows": ["Total thermal"]}, {"keep_rows": ["Total thermal"]}]


def test_a_row_that_is_the_sum_of_the_others_is_shown():
    rows = ["Gas,90,80", "Oil,40,250", "Σύνολο,130,"]
    keep, skip = settings_in(_units(rows)[1])
    assert (_units(rows, **keep), _units(rows, **skip)) == ((["Gas", "Oil", "Σύνολο"], ""), (["Gas", "Oil"], ""))
    assert _units(["Gas,90,80", "Oil,90,250"]) == (["Gas", "Oil"], "")


def test_a_list_takes_other_titles_and_units_by_its_settings():
    Path("units.csv").write_text("Unit,Pmax (MU),Built,Site\nGas,6,1990,by the sea\n")
    listing = {"file": "units.csv", "defaults": {"bus": "Town"}, "headings": {"name": "Unit", "capacity": "Pmax (MU)"}}
    with pytest.raises(InputError) as refusal:
        headrace.load(write(plain(generators=listing)))
    listing |= settings_in(refusal.value)[0]
    assert {"units": {"capacity": "UNIT"}} in settings_in(warnings(headrace.load(write(plain(generators=listing)))))
    listing |= {"units": {"capacity": "10000 kW"}}
    assert headrace.load(write(plain(generators=listing))).spec.generators[0].capacity == 60


def test_a_circle_of_pumps_among_several_is_named():
    ways = [("A", "B", 18), ("C", "D", 16), ("D", "E", 16), ("E", "D", -9), ("E", "A", -8), ("E", "C", -6)]
    content = plain(
        lakes=[{"name": a, "capacity": 60, "spill_to": b} for a, b in zip("ABCDE", [*"BCDE", "sea"])],
        waterways=[{"name": a + b, "from": a, "to": b, "max_flow": 10, "power": p, "bus": "Town"} for a, b, p in ways],
        stages=[{"outcomes": [{}]}],
    )
    with pytest.raises(headrace.InputError, match=r"water through .*DE.* makes energy from nothing"):
        network(content)
