"""Chromium and Firefox behind the few things that the tests ask of a page."""

import base64
import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
_TABLES = """[...document.querySelectorAll('section')].map(section => [
    section.querySelector('h2, h3, summary').textContent,
    [...section.querySelectorAll('table')].map(t => [...t.rows].map(row => [...row.cells].map(c => c.textContent)))
])"""


@contextmanager
def chromium_tab():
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


class Browser:
    def text(self, selector="body"):
        return self.evaluate(f"document.querySelector('{selector}').textContent")

    def headlines(self):
        return dict(
            self.evaluate("[...document.querySelectorAll('dt')].map(t => [t.textContent, t.nextSibling.textContent])")
        )

    def tables(self):
        """By section: its cells, by the name of their row and then by their heading."""
        found = {}
        for title, pieces in self.evaluate(_TABLES):
            for headings, *rows in pieces:
                for row in rows:
                    found.setdefault(title, {}).setdefault(row[0], {}).update(zip(headings, row))
        return found

    def pieces(self):
        return [piece for _, pieces in self.evaluate(_TABLES) for piece in pieces]


class Chromium(Browser):
    def __init__(self, tab):
        self.tab, self.evaluate = tab, tab.evaluate

    def open(self, path, width=1280):
        self.tab.set_viewport_size({"width": width, "height": 900})
        self.tab.goto(Path(path).absolute().as_uri())

    def pdf(self):
        return self.tab.pdf(format="A4")


class Firefox(Browser):
    def __init__(self, driver):
        self.driver = driver

    def open(self, path, width=1280):
        self.driver.set_window_size(width, 900)
        self.driver.get(Path(path).absolute().as_uri())

    def evaluate(self, expression):
        return self.driver.execute_script(f"return {expression}")

    def pdf(self):
        from selenium.webdriver.common.print_page_options import PrintOptions

        options = PrintOptions()
        options.page_width, options.page_height, options.shrink_to_fit = 21.0, 29.7, False
        return base64.b64decode(self.driver.print_page(options))


@contextmanager
def opened(name):
    if name == "chromium":
        with chromium_tab() as tab:
            yield Chromium(tab)
        return
    if not (shutil.which("firefox") and (driver := shutil.which("geckodriver"))):
        pytest.skip("these tests need Firefox and geckodriver on the PATH")
    from selenium import webdriver

    options, program = webdriver.FirefoxOptions(), Path(shutil.which("firefox")).resolve()
    options.add_argument("-headless")
    options.binary_location = str(program)
    with webdriver.Firefox(options, webdriver.FirefoxService(driver)) as firefox:
        yield Firefox(firefox)
