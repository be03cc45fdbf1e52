"""The report in a real browser, against the run's own tables."""

import re
import shutil

import pandas as pd
import pytest
from support.commands import ROOT
from support.feeders import MONEY, TOWN, write_case

import sdmgbs_decomp as sdmgbs


def traces(page, figure):
    script = "id => document.getElementById(id).data.map(t => [t.name, {x: t.x, y: t.y, z: t.z}])"
    return dict(page.evaluate(script, figure))


def test_the_demos_page(show, solved_demo):
    """A page takes seconds to open, so these checks share one."""
    page = show(solved_demo.folder / "report.html")
    check_it_follows_the_scenario_and_the_slider(page, solved_demo)
    check_a_figure_can_be_saved(page)
    check_the_order_prints_alone(page)


def check_it_follows_the_scenario_and_the_slider(page, solved_demo):
    tables = {x.stem: pd.read_csv(x) for x in solved_demo.folder.glob("*.csv")}
    answer, search = (page.inner_text(f"#{x}-section") for x in ("answer", "convergence"))
    assert f"no plan gains more than {solved_demo.benefit_high:.3f}" in answer
    for figure in (f"{solved_demo.objective:.3f}", f"{solved_demo.bound:.3f}"):
        assert figure in search and figure not in answer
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
                pv = traces(page, "load")["PV output"]["y"][2 * step]
                assert float(re.search(r"Load: ([\d.]+)", state)[1]) == pytest.approx(
                    supplied + pv, abs=0.006
                )

        shown = page.eval_on_selector_all(
            "#order tr:not(:first-child) li",
            "all => all.map(x => [x.closest('tr').querySelector('small').innerText, x.innerText])",
        )
        assert shown == own["switching_order"][["time", "instruction"]].to_numpy().tolist()
        for bus, rows in own["batteries"].groupby("bus"):
            assert traces(page, "charge")[f"Battery {bus}"]["y"] == pytest.approx(
                [100, *(100 * rows.soc)], abs=1e-3
            )
            assert traces(page, "frequency")[f"Battery {bus}"]["y"] == pytest.approx(
                rows.frequency_hz.repeat(2).tolist(), abs=1e-3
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


def check_a_figure_can_be_saved(page):
    for form, start in (("png", b"\x89PNG"), ("svg", b"<svg")):
        with page.expect_download() as saved:
            page.click(f"button[data-figure=map][data-format={form}]")
        assert saved.value.suggested_filename == f"map.{form}"
        assert saved.value.path().read_bytes().startswith(start)


def check_the_order_prints_alone(page):
    page.evaluate("window.print = () => {}; null")
    page.click("#print")
    page.emulate_media(media="print")
    assert [page.is_visible(x) for x in ("#order", "#map", "#print")] == [True, False, False]


def test_the_page_runs_in_elapsed_time_through_an_outage_of_days(show, long_run):
    page = show(long_run / "report.html")
    assert page.input_value("#scenario") == "day_2880"
    steps = pd.read_csv(long_run / "steps.csv").query("scenario == 'day_2880'")
    begins, order = steps.from_minutes.tolist(), page.inner_text("#order")
    labels = page.locator("#map .annotation-text").all_text_contents()
    assert sorted(labels) == ["B1", "Battery a", "Grid", "grid-a"]

    for minutes, time, state, row in (
        (300, "5 h", "Live blocks: 0 of 1", "stop the battery"),
        (3000, "2 d 2 h", "with 1 on the grid. Islands: 0. Closed switches: 1.", "B.1"),
    ):
        page.locator("#step").fill(str(begins.index(minutes)))
        assert page.inner_text("#elapsed") == time
        assert state in page.inner_text("#state")
        assert row in page.inner_text("#order .now")
    assert page.inner_text("#clock") == "day 3 10:00"
    charge = traces(page, "charge")["Battery a"]
    assert charge["x"] == [*(steps.from_minutes / 60), 53]
    assert charge["y"] == pytest.approx([100 - 15 * min(hours, 5) for hours in charge["x"]])
    curves = traces(page, "survival")
    served = curves["With the plan"]
    assert (served["x"][-1], served["y"]) == (48, [100 * (hours < 5) for hours in served["x"]])
    assert not any(curves["Without the plan"]["y"])

    # A shorter outage is drawn to the end of its restoration, and has the same order.
    page.select_option("#scenario", "day_60")
    assert (page.get_attribute("#step", "max"), page.inner_text("#elapsed")) == ("6", "6 h")
    assert page.evaluate("document.getElementById('load').layout.xaxis.range") == [0, 6]
    assert page.inner_text("#order") == order


def test_the_map_shows_damage_until_its_repair(show, storm_run):
    page = show(storm_run / "report.html")
    page.select_option("#scenario", "day_60_d1")

    def drawn(figure, field):
        script = "([id, f]) => document.getElementById(id).data.map(t => [t.name, t[f]])"
        return dict(page.evaluate(script, [figure, field]))

    line, switch = "Broken: line a-h, until 3 h", "Broken: switch a-b, until 4 h"
    for step, broken in ((2, [line, switch]), (3, [switch]), (4, None)):
        page.locator("#step").fill(str(step))
        marks = drawn("map", "hovertext")
        assert marks.get("Broken") == broken
        assert ("Blown fuse" in marks) == ("Dark behind a fuse" in marks) == (step < 3)
        clinic = marks["Critical load"].index("Clinic (bus h), critical load")
        symbol = drawn("map", "marker")["Critical load"]["symbol"][clinic]
        assert symbol == ("circle-open" if step < 3 else "circle")
    assert marks["Generator"] == ["Generator G"]
    assert drawn("fuel", "y")["Generator G"][:3] == [1000, 950, 900]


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
    page.goto((tmp_path / "run/orders.html").as_uri())
    assert f"close {switch}" in page.inner_text("article")
    assert switch in page.text_content("#map")
    assert not page.locator("img, b, i, a, script").count()


def test_a_stored_run_and_a_plan_of_nothing_have_reports(show, tmp_path):
    stored = shutil.copytree(ROOT / "tests/results/format-1", tmp_path / "stored")
    assert "Buy 2 grid-forming batteries" in show(sdmgbs.report(stored)).inner_text("body")
    case = write_case(tmp_path / "case", *TOWN, outages={60: 1}, money=MONEY)
    nothing = sdmgbs.evaluate(case, sdmgbs.Plan(batteries=()), tmp_path / "nothing")
    answer = show(nothing.folder / "report.html").inner_text("#answer-section")
    assert "The plan buys no battery." in answer
    assert "against" not in answer.partition("The schedules of")[0]


# What is drawn does not depend on how good the plans are.
ROUGH = 0.2
PLAN = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="a", power_mva=1, energy_mwh=2)])
STUDIES = {
    "value": (
        lambda case, out: sdmgbs.value(case, out, gap=ROUGH),
        "ratios",
        "Capacity",
        "plans",
        "energy_ratio",
    ),
    "frontier": (
        lambda case, out: sdmgbs.frontier(case, out, scales=[0.5, 1], gap=ROUGH),
        *("frontier", "On average", "frontier", "served_share"),
    ),
    "validate": (
        lambda case, out: sdmgbs.validate(case, PLAN, out, samples=4, gap=ROUGH),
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
    page = show(sdmgbs.report(sdmgbs.compare(case, tmp_path / "out", gap=ROUGH).folder))
    assert list(traces(page, "gap")) == ["Benders", "Progressive hedging", "Extensive form"]
    assert "Benders, bound" in traces(page, "bounds-time")


def test_a_sweep_is_drawn_against_each_setting_that_varies(show, tmp_path):
    write_case(tmp_path / "<b>one", [("grid", "a")], {"a": (400, True)})
    grid = 'case = "<b>one"\nobjective.price_per_mwh = [2, 1]'
    (file := tmp_path / "sweep.toml").write_text(f"format = 1\n[grid]\ngap = {ROUGH}\n{grid}")
    folder = sdmgbs.sweep(file, tmp_path / "out", parallel=2).folder
    page, table = show(sdmgbs.report(folder)), pd.read_csv(folder / "results.csv")
    (trace,) = traces(page, "objective0").values()
    assert (trace["x"], trace["y"]) == ([1, 2], pytest.approx(list(table.objective[::-1])))
    assert re.search("All have .*case = <b>one", page.inner_text("body"))


def test_a_sweep_in_money_is_drawn_by_its_net_benefit(show, tmp_path):
    write_case(tmp_path / "town", *TOWN, outages={60: 1}, money=MONEY)
    (file := tmp_path / "sweep.toml").write_text(
        """format = 1
        [grid]
        case = "town"
        money.outages_per_year = [9, 18]
        money.price_per_site = [1000, 2000]
        together = ["money.outages_per_year", "money.price_per_site"]"""
    )
    folder = sdmgbs.sweep(file, tmp_path / "out", parallel=2).folder
    page, table = show(sdmgbs.report(folder)), pd.read_csv(folder / "results.csv")
    (trace,) = traces(page, "net_benefit0").values()
    assert (trace["x"], trace["y"]) == ([9, 18], pytest.approx(list(table.net_benefit)))
    text = page.inner_text("body")
    assert "Against money.outages_per_year with money.price_per_site" in text
    assert "Sites" in text
    assert "lower is better" not in text
