"""What is opened or disabled is out of service, down to single conductors."""

import numpy as np
import pytest
from support.circuits import HEAD, differences, import_script, opendss, twin_solutions

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case

STEP = """new transformer.t buses=[b c] kvs=[12.47 {0}] kvas=[900 900] xhl=4
new load.c bus1=c kv={0} kw=300
"""
LINE = "new line.x bus1=b bus2=c linecode=three\nnew load.c bus1=c kw=300 vminpu=0.9\n"
REGULATOR = """new transformer.r buses=[b c] kvas=[3000 3000] xhl=0.1
new regcontrol.r transformer=r winding=2 vreg=125 ptratio=60
new load.c bus1=c kw=100
"""
BANK = """new capacitor.k bus1=b kvar=300
new capcontrol.k capacitor=k element=line.ab type=voltage on=100 off=130 ptratio=60
"""

# Each adds this many kW to the 600 of the head.
LOADS = {
    "new load.x bus1=b kw=900\nopen load.x 1": 0,
    "new load.x bus1=b kw=900\nopen load.x 1\nclose load.x 1": 900,
    "new load.x bus1=b kw=900\nopen load.x 1 1\nopen load.x 1 3": 300,
    "new load.x bus1=b.1 phases=1 kv=7.2 kw=90\nopen load.x 1 2": 0,
    STEP.format(4.16) + "open transformer.t 1": 0,
    STEP.format(4.16) + "open transformer.t 2 1": 200,
    STEP.format(0.48) + "open transformer.t 2 3": 200,
    LINE + "open line.x 2 1": 200,
    LINE + "load.c.conn=delta\nopen line.x 1 2": 150,
    "new reactor.x bus1=b bus2=c x=2\nnew load.c bus1=c kw=300\nopen reactor.x 1": 0,
    "new reactor.x bus1=b bus2=c x=2\nnew load.c bus1=c kw=300\nopen reactor.x 1 1": 200,
    """new transformer.t phases=1 windings=3 buses=[b.1 s.1.0 s.0.2] kvs=[7.2 .12 .12]
    new load.left bus1=s.1 phases=1 kv=0.12 kw=7
    new load.right bus1=s.2 phases=1 kv=0.12 kw=9
    open transformer.t 3""": 7,
}


@pytest.mark.parametrize(("script", "kw"), LOADS.items(), ids=range(len(LOADS)))
def test_only_what_is_supplied_is_load(tmp_path, script, kw):
    imported = import_script(tmp_path, HEAD + script)
    case = load_case(imported.folder)
    assert sdmgbs.inspect(imported.folder)["load_kw"] == pytest.approx(600 + kw)
    assert not differences(imported)
    (solved,) = twin_solutions(case, case.feeder.switches)
    assert -1000 * solved.flow_mva[0].real.sum() == pytest.approx(600 + kw, rel=0.02)


def feeder_of(tmp_path, script):
    return load_case(import_script(tmp_path, HEAD + script).folder).feeder


def test_pv_with_an_open_conductor_keeps_its_other_phases(tmp_path):
    feeder = feeder_of(tmp_path, "new pvsystem.p bus1=b pmpp=300 kva=300\nopen pvsystem.p 1 1")
    assert feeder.pv_mw["b"] == pytest.approx([0, 0.1, 0.1])


def test_an_opened_spare_transformer_is_not_in_parallel(tmp_path):
    spare = "new transformer.spare like=t buses=[b c]\nopen transformer.spare 2"
    line = feeder_of(tmp_path, STEP.format(4.16) + spare).lines["transformer.t"]
    assert line.impedance_ohm[0, 0].imag == pytest.approx(0.04 * 12.47**2 / 0.9, rel=1e-4)


@pytest.mark.parametrize(
    "off",
    [
        "disable regcontrol.r\ndisable capcontrol.k",
        "batchedit regcontrol..* enabled=no\ncapcontrol.k.enabled=false",
        "set controlmode=off",
    ],
)
def test_controls_that_are_off_leave_taps_and_banks_alone(tmp_path, off):
    feeder = feeder_of(tmp_path, REGULATOR + BANK + off)
    assert not feeder.regulators
    assert not feeder.capacitors["k"].switched


def test_a_tap_stays_where_a_solution_left_it(tmp_path):
    script = REGULATOR + "solve\nset controlmode=off"
    tap, dss = feeder_of(tmp_path, script).regulators["r"], opendss(*(HEAD + script).split("\n"))
    dss.Transformers.Wdg(2)
    assert tap.min_ratio == tap.max_ratio == pytest.approx(dss.Transformers.Tap())
    assert tap.min_ratio > 1.02


@pytest.mark.parametrize(("enabled", "blocks"), [("yes", 2), ("no", 1)])
def test_only_a_working_recloser_makes_a_switch(tmp_path, enabled, blocks):
    recloser = f"new recloser.r monitoredobj=line.ab phasetrip=900 groundtrip=900 enabled={enabled}"
    assert len(feeder_of(tmp_path, recloser).blocks) == blocks


@pytest.mark.parametrize(
    "control",
    [
        "swtcontrol.s switchedobj=line.x normal=open",
        "fuse.f monitoredobj=line.x ratedcurrent=99 action=open",
    ],
)
def test_a_line_that_a_control_holds_open_is_an_open_switch(tmp_path, control):
    imported = import_script(tmp_path, f"{HEAD}{LINE}new {control}")
    assert "x" in load_case(imported.folder).feeder.switches
    assert "bus c has 300.0 kW against 0.0" in " ".join(differences(imported))


def test_dark_nodes_with_no_path_to_earth_are_no_failure(tmp_path):
    script = """new line.in bus1=b bus2=c switch=y c1=0 c0=0
    new line.link bus1=c bus2=d r1=1e-6 x1=0 r0=1e-6 x0=0 c1=0 c0=0
    new line.out bus1=d bus2=e switch=y c1=0 c0=0
    new load.e bus1=e kw=20"""
    bare = opendss(*(HEAD + script).split("\n"), "open line.in 1", "open line.out 1")
    assert np.isnan(bare.Circuit.AllBusVMag()).any()
    case = load_case(import_script(tmp_path, HEAD + script).folder)
    dark, lit = twin_solutions(case, ["breaker"], case.feeder.switches)
    row = list(case.feeder.buses).index("d")
    assert dark.voltage_pu[row] == pytest.approx(0, abs=1e-6)
    assert lit.voltage_pu[row] == pytest.approx(0.99, abs=0.01)
    assert -dark.flow_mva[0].real.sum() == pytest.approx(0.6, rel=0.01)
