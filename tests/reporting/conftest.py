import shutil

import pytest
from playwright.sync_api import sync_playwright
from support.commands import edit
from support.feeders import write_case

import sdmgbs_decomp as sdmgbs


@pytest.fixture(scope="session")
def long_run(tmp_path_factory):
    """1.6 MWh above the floor carry 300 kW for five whole hours, of an outage of up to two days.

    The other load is too large for the battery, and waits for the grid.
    """
    folder = tmp_path_factory.mktemp("long")
    case = write_case(
        folder / "case",
        [("grid", "a")],
        {"a": (300, True), "n": (2000, False)},
        [("a", "n", 0)],
        outages={60: 0.5, 120: 0.25, 2880: 0.25},
        operation={"load_shedding": True, "knows_outage_length": False},
    )
    edit(case / "case.toml", "steps = 5", "restoration_steps = 4")
    day = "".join(f"day,{hour}:00,1,0\n" for hour in range(24))
    (case / "profiles.csv").write_text("season,time,load,pv\n" + day)
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="a", power_mva=1, energy_mwh=2)])
    return sdmgbs.evaluate(case, plan, folder / "run", gap=1e-4).folder


@pytest.fixture(scope="module")
def tab():
    """One for all tests, as a new tab takes seconds to compile Plotly. With it, what went wrong."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-software-rasterizer"]
        browser = playwright.chromium.launch(executable_path=path, args=flags)
        page, faults = browser.new_page(viewport={"width": 1200, "height": 900}), []

        def asked(request):
            own = request.is_navigation_request() and request.url.startswith("file:")
            if not (own or request.url.startswith(("blob:", "data:"))):
                faults.append(request.url)

        page.on("console", lambda m: m.type in ("error", "warning") and faults.append(m.text))
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("request", asked)
        yield page, faults


@pytest.fixture
def show(tab, tmp_path_factory):
    """Opens a report. Afterwards, it must have logged no error and asked for nothing."""
    page, faults = tab
    faults.clear()

    def opened(path):
        page.emulate_media(media="screen")
        # A copy shows that it needs no other file, and at one address Plotly stays compiled.
        page.goto(shutil.copy(path, tmp_path_factory.getbasetemp() / "shown.html").as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    yield opened
    assert not faults
