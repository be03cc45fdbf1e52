import shutil

import pytest
from playwright.sync_api import sync_playwright
from support.commands import edit
from support.feeders import BOTH_RULES, MONEY, storms, write_case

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


@pytest.fixture(scope="session")
def storm_run(tmp_path_factory):
    """A diesel at a, and two units bought for b. The grid is back at step 2.

    A storm breaks the clinic's lateral until step 3, and the switch to b until step 4.
    """
    folder = tmp_path_factory.mktemp("storm")
    diesel = {"generator": "G", "bus": "a", "rating_mva": 1, "grid_forming": "yes"}
    tables = storms((60, 0.75, {}), (60, 0.25, {"a-h": 120, "a-b": 180})) | {
        "lines": {"a-h": {"fuse": "yes"}},
        "loads": {
            "a": {"customers": 10},  # On each of three phases.
            "h": {"customers": 1, "name": "Clinic", "restore_within_minutes": 30},
            "b": {"customers": 20, "name": "Pumps", "restore_within_minutes": 30},
        },
        "generators": [diesel | {"fuel_litres": 1000, "litres_per_kwh": 0.25}],
        "products": [{"product": "cube", "power_mva": 0.5, "energy_mwh": 1.5, "price": 2000}],
    }
    case = write_case(
        folder / "case",
        [("grid", "a"), ("a", "b")],
        {"a": (200, True), "h": (100, True), "b": (300, True)},
        [("a", "h", 0)],
        tables=tables,
        horizon={"steps": 6},
        operation=BOTH_RULES,
        money={x: y for x, y in MONEY.items() if "_per_k" not in x}
        | {"capital_budget": 6000, "price_per_sync_switch": 500},
    )
    battery = sdmgbs.Battery(bus="b", power_mva=1, energy_mwh=3)
    plan = sdmgbs.Plan(batteries=[battery], sync_switches=["a-b"])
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
