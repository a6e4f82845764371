"""`inflows.KEY` and `prices.KEY` give the model that an edited file would."""

import copy
from pathlib import Path

import numpy as np
import pytest
import yaml

import headrace
from commands import QUICK, refused, result, run
from headrace import InputError
from problems import case_content

HORIZON = {"start": "2027-01-01", "stages": 12, "step": "month"}
RECORDS = {"inflows": {"file": "flows.csv", "unit": "m3/s", "outcomes": 3}, "prices": {"file": "prices.csv"}}
VALLEY = {"format": 2, "horizon": HORIZON, "volume_step": 5, **RECORDS}
VALLEY["dams"] = [{"name": "Big Lake", "capacity": 100, "initial": 50, "turbine": {"max_flow": 30, "power": 30}}]
RIVER = {
    "format": 3,
    "model": "network",
    "lakes": [{"name": "Big Lake", "capacity": 100, "initial": 50}],
    "waterways": [{"name": "Station", "from": "Big Lake", "max_flow": 30, "power": 30, "bus": "Town"}],
    "buses": [{"name": "Town"}],
    "markets": [{"name": "Spot", "bus": "Town", "sell": 100}],
}
NETWORK = RIVER | {"horizon": HORIZON, **RECORDS}


@pytest.fixture(autouse=True)
def _records():
    months = [(year, month) for year in range(2001, 2009) for month in range(1, 13)]
    flows = "".join(f"{y}-{m:02},{10 + (7 * y + 3 * m) % 11},{20 + (y + m) % 7}\n" for y, m in months)
    Path("flows.csv").write_text("month,Big Lake,gauge 2\n" + flows)
    Path("prices.csv").write_text("month,price\n" + "".join(f"{y}-{m:02},{40 + m + y % 3}\n" for y, m in months))
    Path("cents.csv").write_text("month,price (c/kWh)\n" + "".join(f"{y}-{m:02},{4 + m}\n" for y, m in months))


def load(content, model=None, **settings):
    Path("model.yaml").write_text(yaml.safe_dump(content))
    return headrace.load("model.yaml", model, **settings)


def solved(model):
    return {key: part for key, part in model.document().items() if key not in ("notes", "background")}


@pytest.mark.parametrize("content", [VALLEY, NETWORK], ids=["valley", "network"])
@pytest.mark.parametrize(
    ("key", "changes"),
    [
        ("inflows", {"scale": 0.5}),
        ("inflows", {"years": [2002, 2007], "outcomes": 2}),
        ("inflows", {"regimes": 2}),
        ("inflows", {"columns": {"Big Lake": {"column": "gauge 2", "scale": 0.5}}}),
        ("prices", {"scale": 2}),
        ("prices", {"file": "cents.csv"}),
    ],
)
def test_a_key_does_what_it_would_in_the_file(content, key, changes):
    edited = solved(load(content | {key: content[key] | changes}))
    assert solved(load(content)) != solved(load(content, **{key: changes})) == edited


def test_a_gauges_own_setting_keeps_its_column():
    named = VALLEY | {"inflows": VALLEY["inflows"] | {"columns": {"Big Lake": "gauge 2"}}}
    halved = load(named, inflows={"columns": {"big lake": {"scale": 0.5}}})
    assert solved(halved) == solved(load(named, inflows={"scale": 0.5}))


def test_a_gauges_name_may_have_a_point():
    valley = VALLEY | {"dams": [VALLEY["dams"][0] | {"name": "St. Anne"}]}
    parted = load(valley, inflows={"columns": {"St": {" Anne": {"column": "gauge 2"}}}})
    assert solved(parted) == solved(load(valley, inflows={"columns": {"St. Anne": "gauge 2"}}))


def test_a_scale_takes_in_the_figures_that_are_listed_beside_a_record():
    markets = [*RIVER["markets"], {"name": "Export", "bus": "Town", "sell": 5, "price": 70}]
    junctions = [{"name": "Brook", "inflow": 4, "spill_to": "Big Lake"}]
    spec = load(
        NETWORK | {"markets": markets, "junctions": junctions}, prices={"scale": 2}, inflows={"scale": 0.5}
    ).spec
    assert (spec.markets[1].price, spec.junctions[0].inflow) == (140, 2)


def test_a_scale_leaves_units_converted_and_todays_flows_alone():
    scaled = load(VALLEY | {"prices": {"file": "cents.csv"}}, prices={"scale": 2}, inflows={"scale": 0.5})
    assert scaled.signals(0).price[0] == pytest.approx(2 * 50)
    decision = headrace.solve(scaled, "dp").decide(1, volumes=[0], flows=[10], price=50)
    assert (decision.turbined + decision.spilled + decision.volume_end)[0] == pytest.approx(10 * 31 * 0.0864)


def test_a_files_own_scale_is_replaced_with_a_warning():
    replaced = load(VALLEY | {"inflows": VALLEY["inflows"] | {"scale": 2}}, inflows={"scale": 1})
    assert solved(replaced) == solved(load(VALLEY))
    assert any(note.warning and "replaces the file's scale of 2" in note.text for note in replaced.notes)


def test_a_scale_serves_listed_figures():
    valley = case_content("one_dam")
    edited = copy.deepcopy(valley)
    for stage in edited["stages"]:
        stage["price"] *= 3
        for outcome in stage["outcomes"]:
            outcome["inflow"] = [2 * inflow for inflow in outcome["inflow"]]
    assert solved(load(valley, inflows={"scale": 2}, prices={"scale": 3})) == solved(load(edited))
    assert solved(load(VALLEY | {"prices": 50}, prices={"scale": 3})) == solved(load(VALLEY | {"prices": 150}))

    def network(inflow, price):
        stages = [{"outcomes": [{"inflow": {"Big Lake": inflow}}, {"price": {"Spot": 2 * price}}]}] * 2
        parts = {"lakes": [RIVER["lakes"][0] | {"inflow": inflow}], "markets": [RIVER["markets"][0] | {"price": price}]}
        return RIVER | parts | {"hours": 100, "stages": stages}

    assert solved(load(network(4, 10), inflows={"scale": 2}, prices={"scale": 3})) == solved(load(network(8, 30)))
    plain, wetter = (headrace.load("textbook", "hydrothermal", inflows={"scale": scale}) for scale in (1, 2))
    assert np.array_equal(2 * plain.signals(0).supply, wetter.signals(0).supply)


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        ("confluence", {"inflows": {"years": [2001, 2002]}}, "no record of inflows"),
        ("confluence", {"inflows": {"scale": -1}}, "inflows.scale: -1 is negative"),
        ("waitaki", {"inflows": {"scael": 2}}, "did you mean 'scale'"),
        ("waitaki", {"inflows": {"regimes": 2}, "regimes": 3}, "one setting"),
        ("brazil", {"prices": {"scale": 2}}, "no prices to scale"),
    ],
)
def test_a_key_that_cannot_apply_is_refused(source, settings, message):
    with pytest.raises(InputError, match=message):
        headrace.load(source, **settings)


def test_the_command_line_takes_them_and_finds_a_file_where_it_is_typed():
    Path("river").mkdir()
    Path("flows.csv").rename("river/flows.csv")
    Path("river/v.yaml").write_text(yaml.safe_dump(VALLEY))
    words = ["inflows.scale=0.5", "prices.file=cents.csv"]
    run("valley_file=river/v.yaml", "solver=dp", *words, "hydra.run.dir=r", *QUICK)
    expected = headrace.load("river/v.yaml", inflows={"scale": 0.5}, prices={"file": "../cents.csv"})
    assert result("r")["bound"] == headrace.solve(expected, "dp").bound
    assert "cannot change a saved policy" in refused("task=simulate", "policy=r", "inflows.scale=2")
