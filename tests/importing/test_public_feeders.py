"""The IEEE, EPRI, Iowa State and SMART-DS feeders, against their totals and against OpenDSS."""

import numpy as np
import pytest
from support.circuits import PUBLIC, needs_public_feeders, opendss_voltages

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.importing.accuracy import linear_voltages
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.survey import survey

pytestmark = needs_public_feeders

# The load in kW, the loops that switches can close, and the most that the voltages may be off.
FEEDERS = {
    "ieee/13Bus/IEEE13Nodeckt.dss": (3466.0, 0, 0.01),
    "ieee/34Bus/ieee34Mod1.dss": (1769.0, 0, 0.02),
    "ieee/37Bus/ieee37.dss": (2457.0, 0, 0.02),
    "ieee/123Bus/IEEE123Master.dss": (3490.0, 2, 0.01),
    "ieee/123Bus/IEEE123Switches.dss": (3490.0, 2, 0.01),
    "iowa240/network.iowa240.dss": (2184.8, 3, 0.01),
    "epri-ckt5/Master_ckt5.dss": (7132.9, 2, 0.01),
    "ieee/8500-Node/Master.dss": (10773.2, 0, 0.03),
    "smart-ds/Master.dss": (2515.4, 0, 0.01),
}


@pytest.mark.parametrize("master", FEEDERS)
def test_it_imports_with_its_load_and_voltages(tmp_path, master):
    load_kw, loops, error_pu = FEEDERS[master]
    imported = sdmgbs.import_opendss(PUBLIC / master, tmp_path / "case")
    found = sdmgbs.inspect(imported.folder)
    assert found["load_kw"] == pytest.approx(load_kw, rel=1e-4)
    assert found["loops"] == loops
    assert 0 < imported.linear_error_pu < error_pu


@pytest.mark.parametrize("master", [list(FEEDERS)[number] for number in (0, 3, 5)])
def test_linear_voltages_match_an_engine_that_read_the_files_itself(tmp_path, master):
    case = load_case(sdmgbs.import_opendss(PUBLIC / master, tmp_path / "case").folder)
    off = [f"batchedit {kind}..* enabled=no" for kind in ("generator", "storage", "pvsystem")]
    exact = opendss_voltages(f'redirect "{PUBLIC / master}"', *off)
    linear = linear_voltages(case, survey(PUBLIC / master, Notes()))
    errors = [
        own[phase] - exact[f"{name}.{phase + 1}"]
        for own, (name, bus) in zip(linear, case.feeder.buses.items(), strict=True)
        for phase in (bus.phases if bus.block != "grid" else ())
    ]
    assert len(errors) > 30
    assert np.abs(errors).max() < 0.01
