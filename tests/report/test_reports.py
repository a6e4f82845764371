"""The pages, in a real browser where there is one."""

import base64
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import pytest

import headrace
from browsers import chromium_tab
from commands import logged_runs, mlflow_ui, rows, run
from persistent import monthly_flows, recorded_valley

NAMES = ["<b>l'Aigle & Co</b>", "=1+1", "<r>$x^$ 水</r>"]


@pytest.fixture
def page():
    with chromium_tab() as tab:
        yield tab


def _odd_run(*words):
    dams = [
        {"name": name, "downstream": below, "capacity": 4, "initial": 2, "turbine": {"max": 3}}
        for name, below in zip(NAMES, [*NAMES[1:], None])
    ]
    stages = [{"price": price, "outcomes": [{"inflow": [0, 0, 1]}, {"inflow": [4, 1, 1]}]} for price in (10, 30, 20)]
    Path("odd.json").write_text(json.dumps({"name": NAMES[0], "dams": dams, "stages": stages}))
    run("valley_file=odd.json", f"dams.{NAMES[0]}.energy=2", "hydra.run.dir=r", *words)


@pytest.mark.slow
def test_odd_names_stay_text_in_files_and_in_mlflow():
    _odd_run()
    for name in ("trajectories.csv", "water_values.csv"):
        assert {row["dam"] for row in rows(f"r/{name}")} == {NAMES[0], "'=1+1", NAMES[2]}
    html = Path("r/report.html").read_text(encoding="utf-8")
    assert "<b>" not in html
    book = openpyxl.load_workbook("r/results.xlsx")
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    for sheet in ("release_now", "by_dam", "volume_bands", "water_values", "trajectories", "layout"):
        assert set(NAMES) <= {cell.value for row in book[sheet] for cell in row}
    diagram = ElementTree.fromstring(base64.b64decode(re.search(r"Layout\" src=[^,]+,([^\"]+)", html)[1]))
    assert set(NAMES) <= set(diagram.itertext())
    _, (logged,) = logged_runs()
    assert logged.data.params["valley"] == NAMES[0]


@pytest.mark.slow
def test_the_report_and_the_mlflow_page_open_in_a_browser(page):
    _odd_run()
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(Path("r/report.html").absolute().as_uri())
    assert page.inner_text("h1") == NAMES[0]
    assert page.locator("td", has_text="=1+1").count() >= 4
    assert page.locator("b").count() == 0
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 7
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert complaints == []
    _, (logged,) = logged_runs()
    with mlflow_ui():
        page.goto(re.search(r"http://\S+#\S+", Path("ui.log").read_text())[0])
        page.get_by_text(f"dadp constant {NAMES[0]}").first.wait_for(timeout=120_000)
        page.set_viewport_size({"width": 2400, "height": 900})
        for name in ("solver", "value", "bound", "gap", "seconds.solve"):
            page.get_by_role("columnheader").get_by_text(name, exact=True).wait_for()
        run_page = f"#/experiments/{logged.info.experiment_id}/runs/{logged.info.run_id}/artifacts/report.html"
        page.goto(page.url.partition("#")[0] + run_page)
        link = page.frame_locator("iframe").get_by_role("link", name="Layout")
        link.click(timeout=60_000)
        assert link.evaluate("() => window.scrollY") > 500
    assert "work/information_states" in logged.data.metrics and "information_states" not in logged.data.metrics
    assert logged.data.tags["version"]


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 390])
def test_the_report_opens_with_the_operating_summary(page, width):
    dams = {"lake": {"min_flow": 20, "shortfall_penalty": 9000}}
    plan = headrace.solve(recorded_valley(monthly_flows(12), repeat=True, interest=0.05, dams=dams), "dp")
    plan.report("report.html", plan.simulate(20))
    page.set_viewport_size({"width": width, "height": 900})
    page.goto(Path("report.html").absolute().as_uri())
    assert re.search(r"A year brings [\d.]+ million EUR, and a bad year", page.inner_text(".lead"))
    assert page.locator("h2").all_inner_texts()[:2] == ["Operating summary", "How low each lake may fall"]
    parts = ["What to release now", "Energy, revenue and spill by dam", "Duties"]
    assert page.locator("h3").all_inner_texts()[:3] == parts
    now = dict(zip(*(page.locator("table").first.locator(tag).all_inner_texts() for tag in ("th", "td"))))
    assert float(now["usual turbined (m³/s)"]) == pytest.approx(plan.decide(1).turbined_m3s[1], rel=1e-3)
    assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")


@pytest.mark.slow
def test_thirty_dams_fit_the_page(page):
    plan = headrace.solve(headrace.load("academic_30"), iterations=5, refine=False)
    plan.report("report.html", plan.simulate(100))
    page.goto(Path("report.html").absolute().as_uri())
    assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
    assert page.evaluate("[...document.images].every(image => image.width > 0.9 * image.naturalWidth)")
    assert page.locator("table").last.locator("tr").count() == 31
