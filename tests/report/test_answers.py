"""Each answer is read from its page, in Chromium and in Firefox, and set against the run's files."""

import contextlib
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pypdfium2
import pytest

import headrace
import networks
from browsers import opened
from commands import IN_TURN, logged_runs, run
from persistent import LAKE, monthly_flows, recorded_valley

pytestmark = pytest.mark.slow

QUICK = ("workbook=false", "simulator.scenarios=200")
SYSTEM = {
    "unserved_cost": 500,
    "reservoirs": [{"name": "North", "capacity": 20, "initial": 10, "max_output": 10}],
    "thermal": [{"name": "coal", "capacity": 4, "cost": 30}, {"name": "gas", "capacity": 3, "cost": 80}],
    "stages": [{"demand": demand, "outcomes": [{"inflow": [1]}, {"inflow": [14]}]} for demand in (12, 15, 17, 6)],
}
PAGES = [
    "valley/report",
    "backtest/report",
    "system/report",
    "network/report",
    "what_if/comparison",
    "seeds/comparison",
]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("pages")):
        lake = LAKE | {"min_volume": 100, "capacity": 300, "turbine": {"max_flow": 35, "power": 60}}
        recorded_valley(monthly_flows(30), {"dams": [lake], "repeat": True, "interest": 0.2})
        Path("system.json").write_text(json.dumps(SYSTEM))
        networks.write(networks.plain())
        alone, swept = (
            (*QUICK, "tracking=none"),
            ("-m", IN_TURN, *QUICK, "tracking=none", "report=false"),
        )
        run("valley_file=valley.yaml", "solver=dp", "hydra.run.dir=valley", *alone)
        run("task=backtest", "policy=valley", "hydra.run.dir=backtest", *QUICK)
        run("model=hydrothermal", "system_file=system.json", "solver=dp", "hydra.run.dir=system", *alone)
        run("network_file=network.yaml", "hydra.run.dir=network", *alone)
        changes = "dams.lake.turbine.scale=1,1.2", "dams.lake.capacity=300,400"
        run(*swept, "valley_file=valley.yaml", "solver=dp", *changes, "hydra.sweep.dir=what_if")
        run(
            *swept,
            "valley=academic_4",
            "solver=dadp,sddpc",
            "solver.iterations=30",
            "seed=1,2",
            "hydra.sweep.dir=seeds",
        )
    return folder


@pytest.fixture(scope="module", params=["chromium", "firefox"])
def browser(request):
    with opened(request.param) as found:
        yield found


def number(text):
    """The first figure of a text, and half its last digit."""
    digits = re.match(r"[-+]?[\d,]+(\.(\d+))?", text)
    size = 1e9 if "billion" in text else 1e6 if "million" in text else 1
    return float(digits[0].replace(",", "")) * size, 0.51 * size * 10.0 ** -len(digits[2] or "")


def reads(text, figure, share=0.0):
    shown, digit = number(text)
    return abs(shown - figure) <= max(digit, share * abs(figure))


def test_a_water_value_is_a_number_for_any_month_fullness_and_regime(browser, runs):
    browser.open(runs / "valley/report.html")
    shown, values = browser.tables()["Water values of lake"], pd.read_csv(runs / "valley/water_values.csv")
    assert len(shown) == 12 * values.regime.nunique() > 12
    for (day, regime), rows in values.groupby(["date", "regime"]):
        for share in (0, 50, 100):
            figure = rows.set_index("volume").water_value_per_mwh[100 + 2 * share]
            assert reads(shown[f"{pd.Timestamp(day):%b}, {regime}"][f"{share}%"], figure)


def test_the_release_includes_the_spill_and_each_water_value_names_its_case(browser, runs):
    browser.open(runs / "valley/report.html")
    shown, cases = browser.tables()["What to release now"]["lake"], headrace.load_policy(runs / "valley").decide(1)
    for row in cases.itertuples():
        assert reads(shown[f"{row.case} released (m³/s)"], row.turbined_m3s + row.spilled_m3s)
        assert reads(shown[f"{row.case} water value (EUR/MWh)"], row.water_value_per_mwh)


def test_spill_by_month_and_the_lowest_volumes_agree_with_the_trajectories(browser, runs):
    browser.open(runs / "valley/report.html")
    shown, steps = browser.tables(), pd.read_csv(runs / "valley/trajectories.csv").query("year >= 3")
    chances = 100 * (steps.spilled > 0).groupby(steps.stage).mean()
    assert chances.max() > 5 and all(
        map(reads, list(shown["Chance of spill"]["lake"].values())[1:], np.ceil(chances.round(9)))
    )
    low, lowest = shown["How low each lake may fall"]["lake"], steps.groupby(["scenario", "year"]).volume_end.min()
    assert reads(low["one in twenty low volume (hm³)"], np.percentile(lowest, 5))
    assert reads(low["chance of empty (%)"], 100 * (lowest == 100).mean())
    assert low["empty at volume (hm³)"] == "100"
    layout = shown["Layout"]["lake"]
    assert [layout[f"{name} (hm³)"] for name in ("minimum", "initial", "capacity")] == ["100", "200", "300"]


def test_a_network_has_the_same_answers(browser, runs):
    browser.open(runs / "network/report.html")
    shown, values = browser.tables(), pd.read_csv(runs / "network/water_values.csv").query("stage == 1")
    assert reads(shown["Water values of Upper"]["stage 1"]["50%"], values.water_value_per_mwh.iloc[20])
    low = pd.read_csv(runs / "network/summary_lows.csv").iloc[0]
    assert reads(shown["How low each lake may fall"]["Upper"]["usual low volume (hm³)"], low.usual_low_volume)


def test_a_hydrothermal_page_gives_its_cost_and_how_demand_is_met(browser, runs):
    browser.open(runs / "system/report.html")
    shown, grid = browser.tables(), pd.read_csv(runs / "system/trajectories.csv").dropna(subset="demand")
    assert reads(browser.headlines()["Expected cost"], -json.loads((runs / "system/result.json").read_text())["bound"])
    assert not re.search(r"\bearns?\b", browser.text()) and list(shown["Output and spill"]) == ["North"]
    assert np.allclose(grid.turbined + grid.thermal + grid.unserved, grid.demand)
    gas = (grid.thermal - 4).clip(lower=0)
    assert np.allclose(-grid.gain, 30 * (grid.thermal - gas) + 80 * gas + 500 * grid.unserved)
    assert (grid.price == np.select([grid.unserved > 0, gas > 0], [500, 80], 30)).all()
    for stage, rows in grid.groupby("stage"):
        cells = list(shown["How demand is met"][str(stage)].values())
        figures = [rows.thermal.mean(), rows.unserved.mean(), rows.price.mean(), 100 * (rows.unserved > 0).mean()]
        assert all(map(reads, cells[3:], figures))
    assert grid.unserved.any()
    # The first demand is 12, whatever the inflow, and each case must meet it.
    for cells in shown["Supply now"].values():
        demand, *sources = (float(cell) for cell in list(cells.values())[1:5])
        assert demand == sum(sources) == 12


def test_a_what_if_opens_with_its_answers(browser, runs):
    browser.open(runs / "what_if/comparison.html")
    headlines, shown, changes = browser.headlines(), browser.tables(), pd.read_csv(runs / "what_if/what_if.csv")
    for row in changes[1:].itertuples():
        assert reads(headlines[f"{row.change} is worth"], row.worth_a_year, 0.1)
        assert reads(shown["For one year"][row.change]["± (95%)"], row.worth_a_year_ci95)
        assert reads(shown["For one year"][row.change]["worth in a bad year"], row.bad_year - changes.bad_year[0])
    picture = browser.evaluate("atob(document.images[0].src.split(',')[1])")
    assert [picture.count(f">dams.lake.{word}<") for word in ("turbine.scale=1.2", "capacity=400")] == [2, 2]


def test_a_backtest_opens_with_its_own_figures_and_names_the_worst_year(browser, runs):
    browser.open(runs / "backtest/report.html")
    years, headlines = pd.read_csv(runs / "backtest/backtest.csv").set_index("year").policy, browser.headlines()
    assert (browser.text("h1"), browser.text("h2")) == ("valley: backtest", "Backtest")
    assert reads(headlines["Mean gain"], years.mean(), 0.005)
    assert reads(headlines[f"The worst year, {years.idxmin()}"], years.min(), 0.005)


def test_a_backtest_has_its_own_name_and_figures_in_mlflow(runs):
    with contextlib.chdir(runs):
        _, (logged,) = logged_runs()
    years = pd.read_csv(runs / "backtest/backtest.csv").set_index("year").policy
    assert (logged.info.run_name, logged.data.tags["worst_year"]) == ("backtest: dp valley", str(years.idxmin()))
    assert logged.data.metrics["backtest.policy"] == pytest.approx(years.mean())


def test_a_sweep_gives_each_setting_s_mean_and_spread_and_its_winner(browser, runs):
    browser.open(runs / "seeds/comparison.html")
    shown, values = browser.tables()["academic_4"], pd.read_csv(runs / "seeds/comparison.csv").groupby("solver").value
    for solver, figures in values:
        assert reads(shown[solver]["value"], figures.mean())
        assert reads(shown[solver]["value"].partition("± ")[2], figures.std())
    assert browser.headlines() == {"Best on academic_4": values.mean().idxmax()}
    assert shown[values.mean().idxmax()]["winner"] == "best"
    assert browser.text("pre") == (runs / "seeds/summary.tex").read_text()
    curves = browser.evaluate("atob(document.querySelector('img[alt=Convergence]').src.split(',')[1])")
    assert ">sddpc<" in curves and ">dadp constant<" in curves and "stalled" not in browser.text()


@pytest.mark.parametrize("name", PAGES)
def test_no_column_is_lost_on_paper_or_on_a_phone(browser, runs, name):
    browser.open(runs / f"{name}.html")
    pages = [page.get_textpage().get_text_bounded() for page in pypdfium2.PdfDocument(browser.pdf())]
    printed = re.sub(r"\s", "", "".join(pages))
    for _, *rows in browser.pieces():
        for row in (rows[0], rows[-1]):
            figures = re.sub(r"\s", "", "".join(cell for cell in row[-3:] if re.fullmatch(r"[-\d,.]*", cell)))
            assert figures in printed
        for column in zip(*rows):
            assert (
                len({len(cell.partition(".")[2]) for cell in column if re.fullmatch(r"-?[\d,.]+", cell)}) <= 1
                or "seeds" in name
            )
    browser.open(runs / f"{name}.html", 390)
    assert browser.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
    assert browser.evaluate("""[...document.querySelectorAll('.scroll')].every(box => {
        box.scrollLeft = 1e4;
        const [name, around] = [box.querySelector('td'), box].map(element => element.getBoundingClientRect());
        return name.left >= around.left - 1 && name.right <= 0.7 * around.right;
    })""")
