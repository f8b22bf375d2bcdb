import re

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.dashboards.support import PLANT_TEXT
from tests.support import tool, twinctl

THE_BROWSERS_OWN = r"Failed to load resource|\[DOM\]"  # a refused request, and hints on forms


@pytest.fixture(scope="session")
def replayed(tmp_path_factory):
    """A folder whose log has the run `export`: a simulated day with upsets, long before any test runs."""
    folder = tmp_path_factory.mktemp("replayed")
    (folder / "plant.toml").write_text(PLANT_TEXT, encoding="utf-8")
    twinctl("simulate", "--start", "2025-05-08", cwd=folder)
    twinctl("replay", "export.csv", cwd=folder)
    return folder


@pytest.fixture(scope="package")
def browser():
    """The system's Chromium, which can resolve no name."""
    rules = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=tool("chromium"), args=[rules, "--disable-gpu"])


@pytest.fixture
def visit(browser):
    """Opens a page, in a zone that is not the plant's. A script's error or output fails the test."""
    contexts, faults = [], []

    def open_page(address, width=1280, **options):
        size = {"width": width, "height": 900}
        contexts.append(browser.new_context(viewport=size, timezone_id="America/New_York", **options))
        page = contexts[-1].new_page()
        page.set_default_timeout(120_000)
        page.asked = []
        page.on("request", lambda request: page.asked.append(request.url))
        page.on("pageerror", faults.append)
        page.on("console", lambda line: re.match(THE_BROWSERS_OWN, line.text) or faults.append(line.text))
        page.goto(address)
        return page

    expect.set_options(timeout=120_000)
    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
