"""The size and time of a run's report, and how long Chromium takes to show and change it.

python benchmarks/report.py RUN [MAP.png STEP]
"""

import shutil
import sys
import time

from playwright.sync_api import sync_playwright

import sdmgbs_decomp as sdmgbs

if __name__ == "__main__":
    run, *picture = sys.argv[1:]
    began = time.monotonic()
    path = sdmgbs.report(run)
    print(f"written in {time.monotonic() - began:.1f} s, {path.stat().st_size / 1e6:.1f} MB")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 900})
        began = time.monotonic()
        page.goto(path.resolve().as_uri())
        page.wait_for_selector("body[data-ready]", timeout=0)
        print(f"opened in {time.monotonic() - began:.1f} s")
        began = time.monotonic()
        page.locator("#step").fill(picture[1] if picture else "3")
        print(f"moved the slider in {time.monotonic() - began:.2f} s")
        if picture:
            page.locator("#map").screenshot(path=picture[0])
        began = time.monotonic()
        page.select_option("#scenario", index=0)
        print(f"changed the scenario in {time.monotonic() - began:.2f} s")
