"""The pages, in a real browser where there is one."""

import base64
import json
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

import headrace
from commands import logged_runs, mlflow_ui, rows, run

NAMES = ["<b>l'Aigle & Co</b>", "=1+1", "$x^$ 水"]
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]


@pytest.fixture
def page():
    from playwright.sync_api import sync_playwright

    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if found is None:
        pytest.skip("the browser tests need Chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=found, args=OFFLINE)
        tab = browser.new_page(viewport={"width": 1280, "height": 900})
        tab.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
        yield tab
        browser.close()


def _odd_run(*words):
    dams = [
        {"name": name, "downstream": below, "capacity": 4, "initial": 2, "turbine": {"max": 3}}
        for name, below in zip(NAMES, [*NAMES[1:], None])
    ]
    stages = [{"price": price, "outcomes": [{"inflow": [0, 0, 1]}, {"inflow": [4, 1, 1]}]} for price in (10, 30, 20)]
    Path("odd.json").write_text(json.dumps({"name": NAMES[0], "dams": dams, "stages": stages}))
    run("valley_file=odd.json", f"dams.{NAMES[0]}.energy=2", "hydra.run.dir=r", *words)


def test_odd_names_stay_text_in_files_and_in_mlflow():
    _odd_run()
    for name in ("trajectories.csv", "water_values.csv"):
        assert {row["dam"] for row in rows(f"r/{name}")} == {NAMES[0], "'=1+1", NAMES[2]}
    html = Path("r/report.html").read_text(encoding="utf-8")
    assert "<b>" not in html
    diagram = ElementTree.fromstring(base64.b64decode(re.search(r"base64,([^\"]+)", html)[1]))
    assert set(NAMES) <= set(diagram.itertext())
    _, (logged,) = logged_runs()
    assert logged.data.params["valley"] == NAMES[0]


def test_the_report_and_the_mlflow_page_open_in_a_browser(page):
    _odd_run()
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(Path("r/report.html").absolute().as_uri())
    assert page.inner_text("h1") == NAMES[0]
    assert page.locator("td", has_text="=1+1").count() == 2
    assert page.locator("b").count() == 0
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 7
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert complaints == []
    _, (logged,) = logged_runs()
    with mlflow_ui() as address:
        page.goto(f"{address}/#/experiments/{logged.info.experiment_id}/runs/{logged.info.run_id}")
        page.get_by_text(f"dadp constant {NAMES[0]}").first.wait_for(timeout=120_000)


def test_thirty_dams_fit_the_page(page):
    plan = headrace.solve(headrace.load("academic_30"), iterations=5, refine=False)
    plan.report("report.html", plan.simulate(100))
    page.goto(Path("report.html").absolute().as_uri())
    assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
    assert page.evaluate("[...document.images].every(image => image.width > 0.9 * image.naturalWidth)")
    assert page.locator("tr").count() == 31
