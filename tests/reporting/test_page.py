"""The report in a real browser, against the run's own tables."""

import re
import shutil

import pandas as pd
import pytest
from support.commands import ROOT
from support.feeders import write_case

import sdmgbs_decomp as sdmgbs


def traces(page, figure):
    script = "id => document.getElementById(id).data.map(t => [t.name, {x: t.x, y: t.y, z: t.z}])"
    return dict(page.evaluate(script, figure))


def test_the_page_follows_the_scenario_and_the_slider(show, solved_demo):
    run = solved_demo.folder
    page, tables = show(run / "report.html"), {x.stem: pd.read_csv(x) for x in run.glob("*.csv")}
    assert f"{solved_demo.gap:.2%}" in page.inner_text("#answer-section")
    for scenario in ("summer_45", "winter_105"):
        page.select_option("#scenario", scenario)
        own = {name: x[x.scenario == scenario] for name, x in tables.items() if "scenario" in x}
        closings = own["switching"].set_index("switch").closed_step
        for step, time in ((0, "09:00"), (3, "09:45"), (11, "11:45")):
            page.locator("#step").fill(str(step))
            assert page.inner_text("#clock") == time
            supplied = own["batteries"].query(f"step == {step}").filter(regex="p_._mw").sum().sum()
            state = page.inner_text("#state")
            assert f"Closed switches: {(closings <= step).sum()}." in state
            assert ("On the grid" in traces(page, "map")) == (closings["tie"] <= step + 1)
            if step < closings["tie"]:
                pv = traces(page, "load")["PV output"]["y"][step]
                assert float(re.search(r"Load: ([\d.]+)", state)[1]) == pytest.approx(
                    supplied + pv, abs=0.006
                )

        shown = [text.split("\t") for text in page.locator("#order tbody tr").all_inner_texts()]
        assert shown == own["switching_order"][["time", "instruction"]].to_numpy().tolist()
        for bus, rows in own["batteries"].groupby("bus"):
            assert traces(page, "charge")[f"Battery {bus}"]["y"] == pytest.approx(
                100 * rows.soc.to_numpy(), abs=1e-3
            )
            assert traces(page, "frequency")[f"Battery {bus}"]["y"] == pytest.approx(
                rows.frequency_hz.tolist(), abs=1e-3
            )
        drawn, energy = traces(page, "load"), own["scenarios"].iloc[0]
        assert sum(drawn["Critical load"]["y"]) / 4 == pytest.approx(
            energy.critical_without_surge_mwh, abs=1e-3
        )
        (blocks,) = traces(page, "blocks").values()
        total = sum(mw or 0 for row in blocks["z"] for mw in row) / 4
        assert total == pytest.approx(energy.critical_mwh + energy.non_critical_mwh, abs=5e-3)

    bus = solved_demo.plan.batteries[1].bus
    page.select_option("#battery", f"At bus {bus}")
    (nadirs,) = traces(page, "nadir").values()
    expected = tables["batteries"].query(f"bus == '{bus}'").nadir_hz.tolist()
    assert [hz for row in nadirs["z"] for hz in row] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("form", "start"), [("png", b"\x89PNG"), ("svg", b"<svg")])
def test_a_figure_can_be_saved(show, solved_demo, form, start):
    page = show(solved_demo.folder / "report.html")
    with page.expect_download() as saved:
        page.click(f"button[data-figure=map][data-format={form}]")
    assert saved.value.suggested_filename == f"map.{form}"
    assert saved.value.path().read_bytes().startswith(start)


def test_the_switching_order_prints_alone(show, solved_demo):
    page = show(solved_demo.folder / "report.html")
    page.evaluate("window.print = () => {}; null")
    page.click("#print")
    page.emulate_media(media="print")
    assert [page.is_visible(x) for x in ("#order", "#map", "#print")] == [True, False, False]


def test_names_are_text_and_never_markup(show, tmp_path):
    bus, switch = "<img src=x onerror=alert(1)><b>%{x}", "</script><a href='x'>constructor"
    feeder = [("grid", bus, switch), (bus, "b", "__proto__")], dict.fromkeys([bus, "b"], (90, True))
    settings = {"seasons": {"<i>day&amp;": (1, 0)}, "battery": {"candidate_buses": [bus]}}
    case = write_case(tmp_path / "<b>town", *feeder, outages={0: 1}, **settings)
    page = show(sdmgbs.solve(case, tmp_path / "run").folder / "report.html")
    page.locator("#step").fill("4")
    assert page.inner_text("h1").endswith("<b>town")
    assert f"close {switch}" in page.inner_text("#order")
    assert f"Battery {bus}" in page.text_content("#map")
    assert "<i>day&amp;_0" in page.text_content("#timelines")
    assert "Closed switches: 2." in page.inner_text("#state")
    assert not page.locator("section img, section b, section i, section a").count()


def test_a_stored_run_and_a_plan_of_nothing_have_reports(show, tmp_path):
    stored = shutil.copytree(ROOT / "tests/results/format-1", tmp_path / "stored")
    assert "Buy 2 grid-forming batteries" in show(sdmgbs.report(stored)).inner_text("body")
    nothing = sdmgbs.evaluate("demo-money", sdmgbs.Plan(batteries=()), tmp_path / "nothing")
    assert "Buy no battery." in show(nothing.folder / "report.html").inner_text("body")


STUDIES = {
    "value": (
        lambda case, out: sdmgbs.value(case, out),
        "ratios",
        "Capacity",
        "plans",
        "energy_ratio",
    ),
    "frontier": (
        lambda case, out: sdmgbs.frontier(case, out, scales=[0.5, 1]),
        *("frontier", "On average", "frontier", "served_share"),
    ),
    "validate": (
        lambda case, out: sdmgbs.validate(
            case, sdmgbs.solve(case, out.parent / "run").plan, out, samples=4
        ),
        *("served", "Sample", "samples", "served_share"),
    ),
    "frequency": (
        lambda _, out: sdmgbs.frequency([10], [20], out),
        *("frequency", "Step of 10 MW", "response", "frequency_hz"),
    ),
}


@pytest.mark.parametrize("kind", STUDIES)
def test_a_study_is_drawn_from_its_tables(show, tmp_path, kind):
    make, figure, trace, table, column = STUDIES[kind]
    case = write_case(
        tmp_path / "case", [("grid", "a")], {"a": (400, True)}, outages={0: 0.5, 120: 0.5}
    )
    folder = make(case, tmp_path / "out").folder
    expected = pd.read_csv(folder / f"{table}.csv")[column] * (100 if "share" in column else 1)
    assert traces(show(sdmgbs.report(folder)), figure)[trace]["y"] == pytest.approx(
        expected.tolist()
    )


def test_a_comparison_is_drawn(show, tmp_path):
    case = write_case(tmp_path / "case", [("grid", "a")], {"a": (400, True)})
    page = show(sdmgbs.report(sdmgbs.compare(case, tmp_path / "out").folder))
    assert list(traces(page, "gap")) == ["benders", "ph", "ef"]


def test_a_sweep_is_drawn_against_each_setting_that_varies(show, tmp_path):
    write_case(tmp_path / "<b>one", [("grid", "a")], {"a": (400, True)})
    grid = 'case = "<b>one"\nobjective.price_per_mwh = [2, 1]'
    (file := tmp_path / "sweep.toml").write_text(f"format = 1\n[grid]\n{grid}")
    folder = sdmgbs.sweep(file, tmp_path / "out", parallel=2).folder
    page, table = show(sdmgbs.report(folder)), pd.read_csv(folder / "results.csv")
    (trace,) = traces(page, "objective0").values()
    assert (trace["x"], trace["y"]) == ([1, 2], pytest.approx(list(table.objective[::-1])))
    assert "All have case = <b>one." in page.inner_text("body")
