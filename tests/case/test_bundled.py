import json

import numpy as np
import pandas as pd
import pytest
from support.commands import ROOT

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import bundled_folder, load_case

SHARED = ROOT.parent / "shared"
needs_sources = pytest.mark.skipif(
    not (SHARED / "reference-study").is_dir(),
    reason="the study's source tables and the IEEE feeder's files are not beside the checkout",
)


def test_reference_study_totals():
    summary = sdmgbs.inspect("ieee123")
    counts = {"buses": 124, "blocks": 11, "switches": 12, "scenarios": 16, "load_buses": 85}
    assert counts.items() <= summary.items()
    assert (summary["load_kw"], summary["critical_kw"], round(summary["pv_kw"])) == (
        3490,
        2120,
        965,
    )


@pytest.mark.parametrize("name", ["demo", "ieee123"])
def test_bundled_cases_have_a_loop_and_coordinates(name):
    assert sdmgbs.inspect(name)["loops"] == 1
    assert all(bus.position for bus in load_case(name).feeder.buses.values())


@needs_sources
def test_reference_study_equals_its_source_tables():
    source, ours = SHARED / "reference-study", bundled_folder("ieee123")
    for name in ("loads.csv", "profiles.csv", "outages.csv", "switches.csv"):
        table = pd.read_csv(ours / name)
        pd.testing.assert_frame_equal(
            table, pd.read_csv(source / name)[table.columns], check_dtype=False, check_exact=True
        )
    blocks = dict(pd.read_csv(source / "blocks.csv", dtype=str).to_numpy())
    assert {bus.name: bus.block for bus in load_case("ieee123").feeder.buses.values()} == blocks
    plans = (json.loads((folder / "paper-plan.json").read_text()) for folder in (source, ours))
    assert next(plans) == next(plans)


@needs_sources
def test_reference_impedances_equal_the_ieee_feeders():
    import opendssdirect

    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Text.Command(f'redirect "{SHARED / "feeders/ieee/123Bus/IEEE123Master.dss"}"')
    feeder = load_case("ieee123").feeder
    branches = feeder.lines | feeder.switches
    lines = [name for name in dss.Lines.AllNames() if not name.startswith("sw")]
    assert len(lines) == 118
    for name in lines:
        dss.Lines.Name(name)
        ends = (bus.split(".")[0].rstrip("r") for bus in (dss.Lines.Bus1(), dss.Lines.Bus2()))
        branch = branches["-".join(ends)]
        theirs = (
            np.array(dss.Lines.RMatrix()) + 1j * np.array(dss.Lines.XMatrix())
        ) * dss.Lines.Length()
        assert branch.impedance_ohm[np.ix_(branch.phases, branch.phases)].ravel() == pytest.approx(
            theirs, abs=1e-7
        )
