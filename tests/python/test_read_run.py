"""Finished folders as DataFrames and figures."""

import csv
import io

import matplotlib as mpl
import numpy as np
import pytest
from support.commands import ROOT, summary
from support.feeders import fixed_sizes, write_case

import sdmgbs_decomp as sdmgbs

STORED = sorted(
    x.parent for x in (ROOT / "tests/results").rglob("summary.json") if (x.parent / "case").is_dir()
)
QUICK = {"gap": 0.05, "time_limit": 20}


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """Its names are those that pandas, a spreadsheet or Matplotlib would misread."""
    return write_case(
        tmp_path_factory.mktemp("tiny") / "case",
        [("grid", "007", "NA"), ("007", "1e3", "=s")],
        {"007": (300, True), "1e3": (150, False)},
        seasons={"$a$&b": (1.0, 0.0), "low": (0.5, 0.0)},
        outages={30: 1.0},
        battery=fixed_sizes(1.5, 2.0),
    )


@pytest.fixture(scope="module")
def run(case):
    return sdmgbs.read_run(sdmgbs.solve(case, case.parent / "run", report=False).folder)


def lines(figure):
    return {line.get_label(): line for axes in figure.axes for line in axes.lines}


def check_everything(opened):
    assert opened.tables
    assert opened.figures
    for name in opened.tables:
        with (opened.folder / f"{name}.csv").open() as file:
            header, *rows = csv.reader(file)
        table = opened.table(name)
        assert (list(table), len(table)) == (header, len(rows))
    for name in opened.figures:
        axes = opened.figure(name).axes[0]
        assert axes.has_data()
        assert all((axes.get_title(), axes.get_xlabel(), axes.get_ylabel()))


@pytest.mark.parametrize("folder", STORED, ids=lambda x: x.name)
def test_the_runs_of_earlier_releases_open(folder):
    opened = sdmgbs.read_run(folder)
    check_everything(opened)
    assert (opened.kind, opened.summary, opened.runs) == ("run", summary(folder), ())
    assert {x.bus for x in opened.plan.batteries} == set(opened.table("batteries")["bus"])
    assert lines(opened.figure("convergence"))


def test_names_stay_text(run):
    assert set(run.table("pickups")["bus"]) == {"007", "1e3"}
    assert set(run.table("switching")["switch"]) == {"NA", "=s"}
    assert run.table("scenarios")["probability"].sum() == 1


def test_the_figures_of_a_scenario_show_its_tables(run):
    (battery,) = run.plan.batteries
    for scenario, level in (("$a$&b_30", 1), ("low_30", 0.5)):
        rows = run.table("batteries").query("scenario == @scenario")
        charge, output = (
            lines(run.figure(name, scenario))[f"Battery {battery.bus}"].get_ydata()
            for name in ("charge", "output")
        )
        assert charge[1:] == pytest.approx(100 * rows["soc"], abs=1e-3)
        assert output[::2] == pytest.approx(rows.filter(like="p_").sum(axis=1), abs=1e-3)
        critical, other, _ = run.figure("load", scenario).axes[0].containers
        assert (other[-1].get_y(), other[-1].get_height()) == pytest.approx(
            (0.3 * level, 0.15 * level)
        )
        assert critical[-1].get_height() == pytest.approx(0.3 * level)


def test_a_figure_can_be_restyled_and_saved(run):
    figure, svg, pdf = run.figure("load", "$a$&b_30"), io.StringIO(), io.BytesIO()
    figure.axes[0].set_ylabel("Leistung")
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg, format="svg")
    figure.savefig(pdf, format="pdf")
    assert "in $a$&amp;b_30<" in svg.getvalue()
    assert ">Leistung<" in svg.getvalue()
    assert pdf.getvalue().startswith(b"%PDF")
    assert run.figure("load").axes[0].get_ylabel() == "Power (MW)"


def test_a_wrong_name_lists_the_right_ones(run, case):
    for call, message in (
        (lambda: run.table("battery"), "no table 'battery'; its tables are batteries, "),
        (lambda: run.figure("soc"), "no figure 'soc'; its figures are convergence, .*charge"),
        (lambda: run.figure("load", "low"), "no scenario 'low'; its scenarios are .*low_30"),
        (lambda: run.figure("gap", "low_30"), "'gap' is not of one scenario"),
        (lambda: run.run("ph"), "it has no runs"),
        (lambda: sdmgbs.read_run(case), "is not a finished run"),
        (lambda: sdmgbs.read_run(case / "none"), "is not a folder"),
    ):
        with pytest.raises(sdmgbs.InputError, match=message):
            call()


def test_a_comparison_has_its_runs_and_the_residuals_of_hedging(tmp_path):
    opened = sdmgbs.read_run(sdmgbs.compare("demo", tmp_path / "out", gap=0.002).folder)
    check_everything(opened)
    assert opened.runs == ("benders", "ef", "ph")
    hedging = opened.run("ph")
    rows = hedging.table("convergence").query("primal_residual > 0")
    line = lines(hedging.figure("residuals-iterations"))["Progressive hedging, primal"]
    assert np.allclose(line.get_xydata(), rows[["method_iteration", "primal_residual"]])
    assert len(hedging.figure("convergence").axes) == 4
    earlier = opened.table("comparison").drop(columns=["iterations", "method_bound", "plan_from"])
    earlier.to_csv(opened.folder / "comparison.csv", index=False)
    assert sdmgbs.read_run(opened.folder).figures == opened.figures
    assert "The methods side by side" in sdmgbs.report(opened.folder).read_text()


def test_every_study_opens(case, run, tmp_path):
    studies = [
        sdmgbs.value(case, tmp_path / "value", **QUICK),
        sdmgbs.validate(case, run.plan, tmp_path / "validate", samples=3, **QUICK),
        sdmgbs.frontier(case, tmp_path / "frontier", scales=[0.5, 1], **QUICK),
        sdmgbs.frequency([0.2], [1.0, 2.0], tmp_path / "frequency"),
    ]
    for study in studies:
        check_everything(opened := sdmgbs.read_run(study.folder))
        assert (opened.kind, opened.summary["figures"]) == ("study", study.figures)
    value = sdmgbs.read_run(tmp_path / "value")
    first = value.table("plans").iloc[0]
    assert value.run(first["run"]).summary["objective"] == pytest.approx(first["objective"])
    axes = value.figure("critical").axes[0]
    ratios = value.table("energies").pivot(index="scenario", columns="plan")["critical_ratio"]
    down, across = (
        [x.get_text().replace("\\", "") for x in axis.get_ticklabels()]
        for axis in (axes.yaxis, axes.xaxis)
    )
    assert np.allclose(axes.collections[0].get_array(), 100 * ratios.loc[down, across])


def test_a_sweep_is_collected_if_its_table_is_behind(case, tmp_path):
    grid = f'case = "{case}"\nbattery.energy_budget_mwh = [4, 2]'
    (tmp_path / "sweep.toml").write_text(f"format = 1\n[grid]\n{grid}\n")
    table = sdmgbs.sweep(tmp_path / "sweep.toml", tmp_path / "out").folder / "results.csv"
    table.write_text(table.read_text().replace(",done,", ",queued,"))
    opened = sdmgbs.read_run(table.parent)
    check_everything(opened)
    results, key = opened.table("results"), "battery.energy_budget_mwh"
    assert set(results["state"]) == {"done"}
    assert set(results["run"]) == set(opened.runs)
    (line,) = opened.figure(f"benefit-by-{key}").axes[0].lines
    assert np.allclose(line.get_xydata(), results[[key, "benefit"]].sort_values(key))
