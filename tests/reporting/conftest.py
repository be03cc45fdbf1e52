import shutil

import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def show(browser):
    """Opens a report. Afterwards, it must have logged no error and asked for nothing."""
    context, faults = browser.new_context(viewport={"width": 1200, "height": 900}), []

    def opened(path):
        page, own = context.new_page(), (path.as_uri(), "blob:", "data:")
        page.on("console", lambda m: m.type in ("error", "warning") and faults.append(m.text))
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("request", lambda x: x.url.startswith(own) or faults.append(x.url))
        page.goto(own[0])
        page.wait_for_selector("body[data-ready]")
        return page

    yield opened
    context.close()
    assert not faults
