"""Transformers, banks, lines and sources that are easily misread, against answers on paper."""

import re

import numpy as np
import pytest
from support.circuits import HEAD, differences, import_script, opendss, twin_solutions

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case

PLAIN = "r1=0.3 x1=0.4 r0=0.6 x0=1.2 c1=0 c0=0"
STEP = "new transformer.t kvs=[12.47 4.16] kvas=[1000 1000] %loadloss=0 buses=[b c.1.2.3.{}] {}\n"


def case_of(tmp_path, script):
    imported = import_script(tmp_path, HEAD + script)
    assert not differences(imported)
    return load_case(imported.folder)


@pytest.mark.parametrize(
    ("neutral", "more", "neutral_ohm"),
    [
        (0, "xscarray=[2]", 0),
        (4, "xhl=2 wdg=2 rneut=0.1 xneut=0.3", 0.1 + 0.3j),
        (4, "xhl=2\nnew reactor.n phases=1 bus1=c.4 bus2=earth.0 r=0.2 x=0.1", 0.2 + 0.1j),
    ],
)
def test_a_transformer_has_its_own_and_its_neutrals_impedance(tmp_path, neutral, more, neutral_ohm):
    script = STEP.format(neutral, more) + "new load.c bus1=c kv=4.16 kw=300"
    ohm = case_of(tmp_path, script).feeder.lines["transformer.t"].impedance_ohm
    expected = 0.02j * 12.47**2 * np.eye(3) + neutral_ohm * (12.47 / 4.16) ** 2
    assert ohm == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    "buses", ["bus1=b bus2=n.1.1.1", "bus1=n.4.4.4 bus2=b", "bus1=b bus2=n.0.0.0"]
)
def test_a_star_point_is_no_bus(tmp_path, buses):
    feeder = case_of(tmp_path, f"new capacitor.k {buses} kvar=600").feeder
    assert "n" not in feeder.buses
    assert feeder.capacitors["k"].mvar == pytest.approx([0.2] * 3)


def test_circuits_that_meet_again_are_in_parallel(tmp_path):
    script = f"""new line.p phases=6 bus1=b.1.2.3.1.2.3 bus2=m.1.2.3.4.5.6 {PLAIN}
    new line.q phases=6 bus1=m.1.2.3.4.5.6 bus2=c.1.2.3.1.2.3 {PLAIN}
    new load.c bus1=c kw=900"""
    ohm = case_of(tmp_path, script).feeder.lines["p"].impedance_ohm
    assert ohm[0, 0] - ohm[0, 1] == pytest.approx(0.3 + 0.4j)


def test_the_circuits_of_one_switch_open_separately(tmp_path):
    script = """new line.s phases=6 bus1=b.1.2.3.1.2.3 bus2=m.1.2.3.4.5.6 switch=y
    new load.first bus1=m kw=100
    new load.second bus1=m.4.5.6 kw=200"""
    first, second = twin_solutions(case_of(tmp_path, script), ["breaker", "s"], ["breaker", "s.2"])
    supplied = [-x.flow_mva[0].real.sum() for x in (first, second)]
    assert supplied == pytest.approx([0.7, 0.8], rel=0.01)


# Each ends at bus w, whose load has its rated voltage between these nodes.
MEDIUM_VOLTAGE = {
    "SWER with an earth electrode": (
        """new transformer.t phases=1 buses=[b.1.2 u.1.2] kvs=[12.47 19.1] kvas=[300 300] xhl=3
        new reactor.earth phases=1 bus1=u.2 r=20 x=0
        new line.u phases=1 bus1=u.1 bus2=w.1 rmatrix=[150] xmatrix=[30] cmatrix=[0]
        new load.w bus1=w.1 phases=1 kv=19.1 kw=60""",
        19.1,
    ),
    "two unearthed wires": (
        f"""new transformer.t phases=1 buses=[b.2 u.1.2] kvs=[7.2 4.16] kvas=[300 300] xhl=3
        new line.u phases=2 bus1=u.1.2 bus2=w.1.2 {PLAIN} length=3
        new load.w bus1=w.1.2 phases=1 conn=delta kv=4.16 kw=100""",
        4.16,
    ),
    "open wye to open delta, from two phases": (
        f"""new line.v phases=2 bus1=b.1.3 bus2=v.1.3 {PLAIN}
        new transformer.t phases=1 buses=[v.1 u.1.2] kvs=[7.2 4.16] kvas=[300 300] xhl=3
        new transformer.s like=t buses=[v.3 u.3.1]
        new line.u bus1=u bus2=w {PLAIN} length=3
        new load.w bus1=w.1.2 phases=1 conn=delta kv=4.16 kw=100""",
        4.16,
    ),
    "down to low voltage and up again": (
        """new transformer.t phases=1 buses=[b.1 u.1] kvs=[7.2 0.48] kvas=[200 200] xhl=3
        new transformer.s phases=1 buses=[u.1 w.1] kvs=[0.48 2.4] kvas=[200 200] xhl=3
        new load.w bus1=w.1 phases=1 kv=2.4 kw=100""",
        2.4,
    ),
}


@pytest.mark.parametrize(("script", "kv"), MEDIUM_VOLTAGE.values(), ids=MEDIUM_VOLTAGE)
def test_medium_voltage_is_never_lumped(tmp_path, script, kv):
    case, dss = case_of(tmp_path, script), opendss(*(HEAD + script).split("\n"))
    dss.Circuit.SetActiveElement("load.w")
    start, end = np.array(dss.CktElement.Voltages()).view(complex)
    (solved,) = twin_solutions(case, case.feeder.switches)
    (phase,) = np.flatnonzero(case.feeder.loads["w"].demand_mw)
    ours = solved.voltage_pu[list(case.feeder.buses).index("w"), phase]
    assert ours == pytest.approx(abs(start - end) / 1000 / kv, abs=2e-4)
    assert ours < 0.98


def test_the_tie_comes_before_a_substation_whose_third_winding_has_load(tmp_path):
    script = """new circuit.t basekv=69 bus1=hv mvasc3=1500 mvasc1=1400
    new transformer.t windings=3 buses=[hv a c] conns=[wye wye delta] kvs=[69 12.47 4.16]
    ~ kvas=[5000 5000 1500] xhl=7 xht=9 xlt=4
    new load.a bus1=a kw=800
    new load.c bus1=c kv=4.16 kw=50 conn=delta"""
    imported = import_script(tmp_path, script)
    case = load_case(imported.folder)
    assert sdmgbs.inspect(imported.folder)["load_kw"] == pytest.approx(850)
    assert imported.linear_error_pu < 0.002
    (dark,) = twin_solutions(case, [])
    assert dark.voltage_pu[list(case.feeder.buses).index("c")].max() < 0.01


SECOND = """new vsource.other bus1=yard basekv=12.47
new line.far bus1=yard bus2=c linecode=three length=0.1
new load.c bus1=c kw=700
"""


def test_the_feeder_of_a_second_source_counts_in_the_losses(tmp_path):
    script = HEAD + SECOND + "new line.tie bus1=b bus2=c switch=y\n"
    imported = import_script(tmp_path, script + "open line.tie 1")
    dss = opendss(*script.split("\n"), "disable vsource.other")
    stated = re.search(r"OpenDSS has (0\.\d+)", (imported.folder / "case.toml").read_text())
    assert float(stated[1]) == pytest.approx(dss.Circuit.Losses()[0] / 1.3e6, abs=1e-4)
    assert "check their kV" not in " ".join(imported.notes)


def test_another_source_stands_in_for_a_disabled_one(tmp_path):
    case = case_of(
        tmp_path, "disable vsource.source\nnew vsource.u bus1=source basekv=12.47 pu=1.03"
    )
    (solved,) = twin_solutions(case, case.feeder.switches)
    assert solved.voltage_pu.max() == pytest.approx(1.03, abs=1e-3)


@pytest.mark.parametrize(
    "script",
    [
        "set defaultbasefrequency=50",
        "set basefrequency=50",
        "solve frequency=50",
        "vsource.source.frequency=50",
        "vsource.source.basefreq=50",
        "edit vsource.source basefreq=50 frequency=50",
    ],
)
def test_every_way_of_saying_50_hz(tmp_path, script):
    case = case_of(tmp_path, script)
    ohm = case.feeder.lines["ab"].impedance_ohm
    assert case.settings.frequency.nominal_hz == 50
    assert ohm[0, 0] - ohm[0, 1] == pytest.approx(4 * (0.3 + 0.5j))
    (solved,) = twin_solutions(case, case.feeder.switches)
    assert -solved.flow_mva[0].real.sum() == pytest.approx(0.6, rel=0.01)
