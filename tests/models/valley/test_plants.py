"""Heads, hours, pumps, gates and withdrawals, by hand and in a planner's terms."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import headrace
from advice import settings_in
from commands import ROOT
from headrace import InputError
from headrace.plans.foresight import best_with_foresight
from persistent import LAKE, monthly_flows, recorded_valley
from problems import at_most, build, rich_valley, seeds
from recorded import DAYS, warnings

HEADS = "name,volume_hm3,net_head_m,area_km2\nother,5,9,1\nLake,0,80,10\nLake,400,100,30\n"
EVAPORATION = "name,jan,feb,mar,apr,may,jun,jul,aug,sep,oct,nov,dec\nlake,100,0,0,0,0,0,50,0,0,0,0,0\n"


@pytest.mark.parametrize("solver", ["dp", "dadp", "sddpc", "auto"])
def test_the_pumped_storage_plant_of_the_manual(solver):
    # river <-> upper. Lifting 10 at night costs 10 x 125 x 20; releasing it by day earns 10 x 100 x 80.
    text = (ROOT / "docs" / "plants.md").read_text(encoding="utf-8")
    Path("valley.yaml").write_text(re.findall(r"```yaml\n(format: 2\nname: pumped_storage.*?)```", text, re.S)[0])
    plan = headrace.solve(headrace.load("valley.yaml"), solver)
    steps = plan.simulate(1).trajectories()
    assert plan.bound == pytest.approx(80_000 - 25_000)
    assert (steps.pumped.tolist(), steps.turbined.tolist()) == ([10, 0], [0, 10])
    assert (steps.pump_energy.tolist(), steps.energy.tolist()) == ([1250, 0], [0, 1000])
    assert steps.revenue.tolist() == [-25_000, 80_000]


def _lake(**fields):
    return recorded_valley(monthly_flows(6), {"dams": [LAKE | fields]})


def test_tables_flows_and_powers_become_the_models_figures():
    Path("heads.csv").write_text(HEADS)
    Path("evaporation.csv").write_text(EVAPORATION)
    tables = {"head": {"file": "heads.csv"}, "evaporation_mm": {"file": "evaporation.csv"}}
    (dam,) = _lake(**tables, pump={"max_flow": 10, "power": 27}, gate_flow=5, withdrawal_flow=1).document()["valley"][
        "dams"
    ]
    month = DAYS * 0.0864
    assert dam["head"] == {"rated": 100, "curve": [(0, 80), (400, 100)]}
    assert dam["pump"] == {"max": pytest.approx(10 * month), "energy": pytest.approx(27 / 0.036)}
    assert dam["gate"] == pytest.approx(5 * month)
    assert dam["withdrawal"] == pytest.approx(month + np.array([2, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0]))  # over 20 km2


@pytest.mark.parametrize(
    "content",
    [
        "Name;Volume (hm3);Head (m)\nlake;400;100,0\nlake;0;80,0\n",
        "# heads\n\nhead_m\tstorage\n80\t0\n100\t400\n",
        "dam,volume,head\n,hm3,m\nlake,0,80\n,400,100\n",
    ],
)
def test_a_table_of_heads_is_read_as_people_save_it(content):
    Path("heads.csv").write_text(content)
    assert _lake(head={"file": "heads.csv"}).document()["valley"]["dams"][0]["head"]["curve"] == [(0, 80), (400, 100)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADS.replace("net_head_m", "head_rods"), "no header with"),
        ("name,volume,head\n,hm3,rods\nlake,0,80\n", "line 2: 'rods' is not the unit"),
        (HEADS.replace("100,30", "n/a,30"), "line 4, net_head_m: 'n/a' is not a finite number"),
        (HEADS.replace("Lake,400", "Lake,0"), "Lake has a volume twice"),
        (HEADS.replace("Lake", "Lakes"), "no row for lake; choose from: other, Lakes"),
        ("station,volume,head\na,0,80\na,400,100\n", "'station' may name the dams"),
        ("code,volume,head\n6,0,80\n6,100,90\n7,200,10\n7,400,20\n", "'code' may name the dams"),
        ("Heads in feet\n" + HEADS.replace("net_head_m", "head"), "line 1: 'Heads in feet' is not the unit"),
        (HEADS.replace("100,30", "9999,30"), "a figure that is not real"),
    ],
)
def test_a_doubtful_table_of_heads_is_refused(content, message):
    Path("heads.csv").write_text(content)
    with pytest.raises(InputError, match=f"heads.csv.*{message}"):
        _lake(head={"file": "heads.csv"})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Evaporation (mm/day)\n" + EVAPORATION, "line 1: .* is not the unit"),
        (EVAPORATION.replace("100", "9999"), "9999 is no real"),
    ],
)
def test_a_doubtful_table_of_evaporation_is_refused(content, message):
    Path("evaporation.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        _lake(evaporation_mm={"file": "evaporation.csv"}, area_km2=3)


@pytest.mark.parametrize(
    "content",
    [
        "volume,storage (1000 m3),head\n0,5,80\n400,9,100\n",
        "volume,head,survey\n0,80,old\n400,100,new\n",
        "volume,head,\n0,80,old\n400,100,new\n",
    ],
)
def test_a_table_of_heads_leaves_out_the_column_that_its_advice_names(content):
    Path("heads.csv").write_text(content)
    with pytest.raises(InputError) as refusal:
        _lake(head={"file": "heads.csv"})
    valley = _lake(head={"file": "heads.csv"} | settings_in(refusal.value)[0])
    assert valley.document()["valley"]["dams"][0]["head"]["curve"] == [(0, 80), (400, 100)]


def test_evaporation_with_a_row_for_each_month_leaves_out_a_column():
    Path("evaporation.csv").write_text("month,lake,origin\n" + "".join(f"{k},100,pan\n" for k in range(1, 13)))
    valley = _lake(evaporation_mm={"file": "evaporation.csv", "ignore": "origin"}, area_km2=30)
    assert valley.document()["valley"]["dams"][0]["withdrawal"] == pytest.approx([3] * 12)


@pytest.mark.parametrize(("name", "is_shown"), [("laek", True), ("<b>lake</b>", True), ("weir", False)])
def test_a_row_of_heads_under_nearly_a_dam_s_name_is_shown(name, is_shown):
    Path("heads.csv").write_text(f"name,volume,head\nlake,0,80\n{name},100,95\nlake,400,100\n")
    assert (f"no dam is called '{name}'" in warnings(_lake(head={"file": "heads.csv"}))) == is_shown


def test_evaporation_that_is_called_daily_is_shown_and_counts_for_each_day():
    Path("evaporation.csv").write_text(
        "Average daily evaporation (mm)\n" + EVAPORATION.replace("100", "3").replace("50", "0")
    )
    for settings in ({}, {"units": {"evaporation": "mm/day"}}):
        valley = _lake(evaporation_mm={"file": "evaporation.csv"} | settings, area_km2=100)
        assert valley.document()["valley"]["dams"][0]["withdrawal"][0] == pytest.approx(9.3)
        assert ("calls its figures daily" in warnings(valley)) == (not settings)


def test_a_list_of_dams_keeps_its_defaults_and_its_units():
    def listed(units="hm3,m3/s,MW,km2", **defaults):
        Path("dams.csv").write_text(
            f"name,capacity,max_flow,power,area_km2\n,{units}\nlake,400,50,90,5\nweir,0,9,9,1\n"
        )
        inflows = {"file": "flows.csv", "unit": "m3/s", "columns": {"weir": None}}
        dams = {"file": "dams.csv", "fill": 0.5, "defaults": defaults}
        return recorded_valley(monthly_flows(6), {"dams": dams, "inflows": inflows}).document()["valley"]["dams"]

    assert listed(turbine={"scale": 0.5})[0]["turbine"]["max"] == pytest.approx(25 * DAYS * 0.0864)
    assert listed("hm3,m3/s,GW,km2")[0]["energy"] == pytest.approx(1000 * listed()[0]["energy"])
    for units in ("kW,m3/s,MW,km2", "hm3,m3/s,CV,km2", "hm3,m3/s,MW,ha"):
        with pytest.raises(InputError, match=r"dams.csv, line 2: '(kW|CV|ha)' is not the unit"):
            listed(units)
    Path("heads.csv").write_text("volume,head\n0,80\n400,100\n")
    with pytest.raises(InputError, match="names no dam, but gives the heads of lake and weir"):
        listed(head={"file": "heads.csv"})


def test_hourly_prices_give_a_profile_with_or_without_their_level():
    hours = pd.date_range("2019-01-01", "2019-12-31 23:00", freq="h")
    pd.DataFrame({"time": hours, "price": np.where(hours.hour < 6, 100, 20)}).to_csv("hourly.csv", index=False)
    valley = recorded_valley(monthly_flows(6), {"prices": {"file": "hourly.csv"}, "dams": [LAKE | {"peaking": True}]})
    for stage in valley.document()["valley"]["stages"]:
        assert (stage["price"], stage["profile"]) == (pytest.approx(40), pytest.approx([2.5] * 2 + [0.5] * 6))
    shaped = recorded_valley(monthly_flows(6), {"prices": 70, "profile": {"file": "hourly.csv"}})
    for stage in shaped.document()["valley"]["stages"]:
        assert (stage["price"], stage["profile"]) == (70, pytest.approx([2.5] * 2 + [0.5] * 6))
    with pytest.raises(InputError, match=r"flows\.csv gives no `profile`"):
        recorded_valley(monthly_flows(6), {"profile": {"file": "flows.csv", "column": 2}})


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"head": {"curve": [[100, 80], [400, 100]]}}, "does not cover the lake"),
        ({"pump": {"max_flow": 50, "power": 80}}, "energy from nothing"),
        (
            {"head": {"rated": 50, "curve": [[0, 50], [400, 100]]}, "pump": {"max_flow": 50, "power": 99}},
            "from nothing",
        ),
        ({"withdrawal": 900}, "can never be met"),
        ({"peaking": True}, "does nothing without the hours' prices"),
    ],
)
def test_what_cannot_be_meant_is_a_warning_that_names_the_dam(fields, message):
    assert not [note for note in _lake(pump={"max_flow": 50, "power": 110}, withdrawal=8).notes if note.warning]
    assert [note for note in _lake(**fields).notes if note.warning and re.match(f"lake: .*{message}", note.text)]


def test_scale_makes_a_larger_turbine_of_the_same_yield():
    dam, larger = (
        _lake(turbine=LAKE["turbine"] | {"scale": scale}).document()["valley"]["dams"][0] for scale in (1, 1.1)
    )
    assert (larger["energy"], larger["turbine"]["max"][0]) == pytest.approx(
        (dam["energy"], 1.1 * dam["turbine"]["max"][0])
    )
    changed = recorded_valley(monthly_flows(6), dams={"lake": {"turbine": {"max_flow": 55}}})
    assert [note for note in changed.notes if note.warning and "turbine.scale" in note.text]


@given(seeds)
def test_off_the_lattice_water_balances_and_foresight_is_never_beaten(seed):
    content, random = rich_valley(seed, never=["repeat", "risk", "discount"]), np.random.default_rng(seed)
    valley, dams = build(content), {dam["name"]: dam for dam in content["dams"]}
    plan, names = headrace.solve(valley, ["dp", "dadp", "sddpc"][seed % 3], n_jobs=1, iterations=5), list(dams)
    volumes, earned, programs = [dams[name]["initial"] for name in names], 0.0, []
    for t in range(valley.horizon):
        figures = {
            "volumes": volumes,
            "inflows": random.uniform(0, 6, len(names)).tolist(),
            "price": random.uniform(-5, 40),
        }
        rows = plan.decide(t + 1, **figures)
        outflow = rows.turbined + rows.spilled - rows.get("pumped", 0)
        assert np.allclose(
            rows.volume_start + rows.inflow + rows.upstream - rows.get("withdrawn", 0) - outflow, rows.volume_end
        )
        for name, row in zip(names, rows.itertuples()):
            assert dams[name]["min_volume"] - 1e-9 <= row.volume_end <= dams[name]["capacity"][t] + 1e-9
            assert row.upstream == pytest.approx(outflow[[dams[n]["downstream"] == name for n in names]].sum())
        programs.append(valley.exact_program(t, valley.observation(t, figures)))
        volumes, earned = rows.volume_end.tolist(), earned + rows.gain.sum()
    earned += valley.exact_final_gain(np.array(volumes)[np.argsort(valley.listing())][None])[0]
    assert at_most(earned, best_with_foresight(programs, valley.initial, 0), 1e-6)
