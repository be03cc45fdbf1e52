"""Each kind of thing in an OpenDSS model: imported, planned for, and checked in AC."""

from typing import NamedTuple

import numpy as np
import pytest
from support.circuits import HEAD, import_script, shorten

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case

SUBSTATION = """
new circuit.test basekv=115 bus1=hv pu=1.01 mvasc3=3000 mvasc1=2500
new linecode.three nphases=3 r1=0.3 x1=0.5 r0=0.7 x0=1.5 units=km
"""
FEEDER = """
new line.ab bus1=a bus2=b linecode=three length=3 units=km
new load.b bus1=b kv=12.47 kw=600 pf=0.95
new load.one bus1=b.2 phases=1 kv=7.2 kw=150 pf=0.9
"""
REGULATOR = "phases=1 kvs=[7.2 7.2] kvas=[2000 2000] xhl=0.1 %loadloss=0.01"
CONTROL = "winding=2 vreg=123 band=1 ptratio=60"


class Kind(NamedTuple):
    script: str
    load_kw: float
    blocks: int = 1
    switches: int = 1
    note: str = ""


def per_phase(text):
    return "".join(text.replace("#", phase) for phase in "123")


KINDS = {
    "substation with a reactor and a tap changer": Kind(
        SUBSTATION
        + """new reactor.limit bus1=hv bus2=hv2 r=0 x=12
        new transformer.sub buses=[hv2 a] conns=[delta wye] kvs=[115 13.2] kvas=[3000 3000] xhl=8
        new regcontrol.sub transformer=sub winding=2 vreg=122 ptratio=60
        set voltagebases=[115 12.47]"""
        + FEEDER
        + "calcv",
        750,
        note="a grid tie is added",
    ),
    "substation of three units, grounded through a reactor": Kind(
        SUBSTATION
        + "".join(
            f"new transformer.t{k} phases=1 buses=[hv.{k}.{(k + 1) % 3 + 1} a.{k}.4] "
            "kvs=[115 7.2] kvas=[1000 1000] xhl=6\n"
            for k in (1, 2, 3)
        )
        + "new reactor.neutral phases=1 bus1=a.4 bus2=a.0 r=0 x=0.1"
        + FEEDER,
        750,
    ),
    "substation with a tertiary, behind a switch": Kind(
        SUBSTATION
        + """new line.hv bus1=hv bus2=hv2 switch=y
        new transformer.sub windings=3 buses=[hv2 a t] conns=[wye wye delta] kvs=[115 12.47 4.16]
        ~ kvas=[5000 5000 1000] xhl=7 xht=60 xlt=50"""
        + FEEDER,
        750,
        note="third winding",
    ),
    "parallel substation transformers on a fixed tap": Kind(
        SUBSTATION
        + """new transformer.t1 buses=[hv a] conns=[delta wye] kvs=[115 12.47] kvas=[900 900]
        ~ xhl=7 taps=[1 1.02]
        new transformer.t2 like=t1 buses=[hv a]"""
        + FEEDER,
        750,
    ),
    "load at the source": Kind(
        "new circuit.test basekv=12.47\nnew load.x bus1=sourcebus kv=12.47 kw=200", 200
    ),
    "50 Hz low-voltage network": Kind(
        """set defaultbasefrequency=50
        new circuit.test basekv=11 frequency=50
        new transformer.t buses=[sourcebus 1] conns=[delta wye] kvs=[11 0.416] kvas=[400 400] xhl=4
        new line.l bus1=1 bus2=2 r1=0.2 x1=0.07 r0=0.6 x0=0.09 length=0.1 units=km
        new load.x bus1=2.1 phases=1 kv=0.24 kw=9
        new load.y bus1=2 kv=0.416 kw=21""",
        30,
    ),
    "geometry with a neutral wire": Kind(
        HEAD
        + """new wiredata.w gmrac=0.0244 diam=0.721 rac=0.306 runits=mi gmrunits=ft radunits=in
        new linegeometry.g nconds=4 nphases=3 units=ft reduce=no
        ~ cond=1 wire=w x=-4 h=28 cond=2 wire=w x=-1.5 h=28 cond=3 wire=w x=3 h=28
        ~ cond=4 wire=w x=0 h=24
        new line.bc bus1=b.1.2.3.0 bus2=c.1.2.3.4 geometry=g length=9000 units=ft
        new reactor.ground phases=1 bus1=c.4 bus2=c.0 r=0.01 x=0
        new load.c bus1=c.1.4 phases=1 kv=7.2 kw=200""",
        800,
    ),
    "lateral whose node is not its phase": Kind(
        HEAD
        + "new line.l bus1=b.3 bus2=c.1 linecode=one\nnew load.c bus1=c.1 phases=1 kv=7.2 kw=200",
        800,
    ),
    "step transformers": Kind(
        HEAD
        + """new transformer.down buses=[b c] kvs=[12.47 4.16] kvas=[500 500] xhl=4
        new line.cd bus1=c bus2=d linecode=three length=0.5
        new load.d bus1=d kv=4.16 kw=200
        new transformer.up phases=1 buses=[b.2 e.2] kvs=[7.2 14.4] kvas=[250 250] xhl=3
        new load.e bus1=e.2 phases=1 kv=14.4 kw=90""",
        890,
    ),
    "delta-wye step transformer": Kind(
        HEAD
        + """new transformer.t buses=[b c] conns=[delta wye] kvs=[12.47 4.16] kvas=[900 900] xhl=4
        new load.c bus1=c kv=4.16 kw=200""",
        800,
        note="pass each phase straight on",
    ),
    "autotransformer": Kind(
        HEAD
        + """new autotrans.t phases=3 windings=2 xhx=4 buses=[b c] conns=[s w] kvs=[12.47 8.3]
        ~ kvas=[1000 1000]
        new load.c bus1=c kv=8.3 kw=200""",
        800,
    ),
    "services of every winding": Kind(
        HEAD
        + """new transformer.ct phases=1 windings=3 buses=[b.1.2 s.1.0 s.0.2] kvs=[12.47 .12 .12]
        ~ conns=[delta wye wye] kvas=[50 50 50] xhl=2 xht=2 xlt=1.4
        new load.s bus1=s.1.2 phases=1 kv=0.24 kw=30
        new pvsystem.s bus1=s.1.2 phases=1 kv=0.24 pmpp=8 kva=8
        new transformer.dy buses=[b t] conns=[delta wye] kvs=[12.47 0.48] kvas=[300 300] xhl=4
        new load.t bus1=t.1 phases=1 kv=0.277 kw=40
        new capacitor.t bus1=t kv=0.48 kvar=30
        new transformer.o1 phases=1 buses=[a.1 u.1.2] kvs=[7.2 0.24] kvas=[50 50] xhl=2
        new transformer.o2 phases=1 buses=[a.2 u.2.3] kvs=[7.2 0.24] kvas=[50 50] xhl=2
        new load.u bus1=u conn=delta kv=0.24 kw=45""",
        715,
        note="Secondaries are lumped",
    ),
    "three wires": Kind(
        SUBSTATION
        + """new transformer.sub buses=[hv a] conns=[delta delta] kvs=[115 4.8] kvas=[2000 2000]
        new line.ab bus1=a bus2=b linecode=three length=0.7 units=km
        new line.sw bus1=b bus2=c switch=y
        new line.cd bus1=c.1.3 bus2=d.1.3 phases=2 r1=0.4 x1=0.3 r0=0.4 x0=0.3 length=0.5
        new load.b bus1=b.1.2 phases=1 conn=delta kv=4.8 kw=150 kvar=60
        new load.c bus1=c conn=delta kv=4.8 kw=250
        new load.d bus1=d.1.3 phases=1 conn=delta kv=4.8 kw=100 kvar=30""",
        500,
        2,
        2,
        "virtual neutral",
    ),
    "regulators that each have buses of their own": Kind(
        HEAD
        + per_phase(
            f"""new line.in# bus1=b.# bus2=in#.# phases=1 switch=y
            new transformer.r# buses=[in#.# out#.#] {REGULATOR}
            new regcontrol.r# transformer=r# {CONTROL}
            new line.out# bus1=out#.# bus2=c.# linecode=one length=0.01
            """
        )
        + "new line.bypass bus1=b bus2=c switch=y enabled=no\nnew load.c bus1=c kv=12.47 kw=300",
        900,
        note="left out: bypass",
    ),
    "regulator drawn backwards, on one phase of three": Kind(
        HEAD
        + f"""new transformer.r buses=[c.1 b.1] {REGULATOR}
        new regcontrol.r transformer=r {CONTROL} winding=1
        new line.others bus1=b.2.3 bus2=c.2.3 phases=2 switch=y
        new load.c bus1=c kv=12.47 kw=300""",
        900,
    ),
    "capacitors and a shunt reactor": Kind(
        HEAD
        + """new capacitor.fixed bus1=b kv=13.2 kvar=150 conn=delta
        new capacitor.off bus1=a kv=12.47 numsteps=2 kvar=[100 100] states=[0 0]
        new capacitor.gone bus1=a kv=12.47 kvar=900 enabled=no
        new reactor.shunt bus1=a kv=12.47 kvar=50
        new capacitor.series bus1=b bus2=c cuf=900
        new load.c bus1=c kv=12.47 kw=100""",
        700,
    ),
    "parallel lines": Kind(
        HEAD + "new line.ab2 bus1=b bus2=a linecode=three length=6 units=km", 600, note="ab + ab2"
    ),
    "a switch for each phase": Kind(
        HEAD
        + per_phase("new line.s# bus1=b.# bus2=c.# phases=1 switch=y\n")
        + "new load.c bus1=c kw=300",
        900,
        2,
        2,
    ),
    "a switch for each phase, with buses between": Kind(
        HEAD
        + per_phase(
            "new line.s# bus1=b.# bus2=m#.# phases=1 switch=y\n"
            "new line.l# bus1=m#.# bus2=c.# linecode=one length=0.1\n"
        )
        + "new load.c bus1=c kw=300",
        900,
        2,
        2,
    ),
    "parallel and single-phase switches": Kind(
        HEAD
        + """new line.s1 bus1=b bus2=c switch=y
        new line.s2 bus1=b bus2=c switch=y enabled=no
        new load.c bus1=c kw=300
        new line.s3 bus1=c.2 bus2=d.2 phases=1 switch=y
        new load.d bus1=d.2 phases=1 kv=7.2 kw=50""",
        950,
        3,
        4,
    ),
    "ties of every kind": Kind(
        HEAD
        + """new line.bc bus1=b bus2=c linecode=three
        new recloser.r monitoredobj=line.bc phasetrip=900 groundtrip=900
        new load.c bus1=c kw=300
        new line.dummy bus1=a bus2=c_open switch=y
        new line.opened bus1=a bus2=c linecode=three
        open line.opened 1
        new line.away bus1=c bus2=elsewhere switch=y enabled=no""",
        900,
        2,
        4,
        "dummy to c",
    ),
    "section that is normally dead": Kind(
        HEAD
        + """new line.s bus1=b bus2=c switch=y
        new swtcontrol.s switchedobj=line.s switchedterm=1 normal=open state=open
        new transformer.t buses=[c d] kvs=[12.47 0.48] kvas=[300 300] xhl=4
        new load.d bus1=d kv=0.48 kw=100""",
        700,
        2,
        2,
    ),
    "disabled and unreachable elements": Kind(
        HEAD
        + """new line.old bus1=b bus2=c linecode=three enabled=no
        new load.c bus1=c kw=300
        new load.off bus1=b kw=999 enabled=no""",
        600,
        note="load.c (300 kW)",
    ),
    "loop that no switch opens": Kind(
        HEAD
        + """new line.bc bus1=b bus2=c linecode=three length=3
        new line.ca bus1=c bus2=a linecode=three length=2
        new load.c bus1=c kw=300""",
        900,
        note="bc, ab, ca",
    ),
    "generation": Kind(
        HEAD
        + """new generator.g bus1=b kv=12.47 kw=5000
        new storage.s bus1=b kv=12.47 kwrated=100
        new vsource.other bus1=b basekv=12.47
        new pvsystem.p bus1=b kv=12.47 pmpp=900 kva=1000 pf=0.98""",
        600,
        note="off in the AC check: vsource.other",
    ),
}


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_it_imports_and_its_plan_holds_in_opendss(tmp_path, kind):
    imported = import_script(tmp_path, kind.script)
    found = sdmgbs.inspect(imported.folder)
    assert found["load_kw"] == pytest.approx(kind.load_kw, rel=1e-6)
    assert (found["blocks"], found["switches"]) == (kind.blocks, kind.switches)
    assert kind.note in " ".join(imported.notes)
    assert imported.linear_error_pu < 0.008

    # Three steps as an island, one in which the tie closes, and one on the grid.
    case = shorten(imported.folder, outage_minutes=15, steps=5)
    result = sdmgbs.solve(case, tmp_path / "run", gap=0.5, report=False)
    checked = sdmgbs.verify(result.folder, ac=True)
    assert result.objective < 0
    assert not checked.violations
    assert checked.ac.circuit == "the original circuit"
    assert checked.ac.linear_error_pu.value < 0.015


def test_an_import_can_be_operated_and_its_horizon_follows_the_outages(tmp_path):
    imported = import_script(tmp_path, HEAD)
    assert "no schedule knows when the grid will return" in " ".join(imported.advice)
    (imported.folder / "outages.csv").write_text("outage_minutes,probability\n60,0.5\n4320,0.5")
    case = load_case(imported.folder)
    assert case.sheds
    assert [len(bundle.members) for bundle in case.bundles.values()] == [2] * 4
    assert case.clock(case.scenarios["winter_4320"]).edges[-1] > 4320


def feeder_of(tmp_path, script):
    return load_case(import_script(tmp_path, HEAD + script).folder).feeder


def test_impedances_follow_the_length_units(tmp_path):
    feeder = feeder_of(tmp_path, "new line.bc bus1=b bus2=c linecode=three length=1 units=mi")
    own, mutual = (2 * (0.3 + 0.5j) + 0.7 + 1.5j) / 3, (0.4 + 1j) / 3
    assert feeder.lines["bc"].impedance_ohm[0, :2] == pytest.approx(
        1.609344 * np.array([own, mutual])
    )


def test_a_load_between_two_phases_leads_on_one_and_lags_on_the_other(tmp_path):
    load = feeder_of(tmp_path, "new load.a bus1=a.1.2 phases=1 conn=delta kw=300 kvar=0").loads["a"]
    assert load.demand_mw == pytest.approx([0.15, 0.15, 0])
    assert load.demand_mvar == pytest.approx(np.array([-0.15, 0.15, 0]) / np.sqrt(3))


def test_a_centre_tapped_secondary_lands_on_its_primary_phase(tmp_path):
    script = """new transformer.t phases=1 windings=3 buses=[a.3 s.1.0 s.0.2] kvs=[7.2 .12 .12]
    ~ kvas=[50 50 50] %noloadloss=0.2
    new load.left bus1=s.1 phases=1 kv=0.12 kw=7 kvar=1
    new load.across bus1=s.1.2 phases=1 kv=0.24 kw=20 kvar=5"""
    feeder = feeder_of(tmp_path, script)
    assert "s" not in feeder.buses
    assert feeder.loads["a"].demand_mw == pytest.approx([0, 0, 0.027])
    assert feeder.loads["a"].demand_mvar == pytest.approx([0, 0, 0.006])
    assert feeder.shunt_mva["a"].real == pytest.approx([0, 0, 1e-4])


def test_a_capacitor_gives_less_below_its_rated_voltage(tmp_path):
    bank = feeder_of(tmp_path, "new capacitor.c bus1=b kv=13.8 kvar=600").capacitors["c"]
    assert bank.mvar.sum() == pytest.approx(0.6 * (12.47 / 13.8) ** 2, rel=1e-5)
    assert not bank.switched


def test_profiles_come_from_the_load_shapes(tmp_path):
    (tmp_path / "Year.CSV").write_text(
        "".join(f"{0.5 + 0.4 * (3700 < h < 5900)}\n" for h in range(8760))
    )
    script = "new loadshape.y npts=8760 interval=1 mult=(file=year.csv)\nload.b.yearly=y"
    case = load_case(import_script(tmp_path, HEAD + script).folder)
    assert case.scenarios["winter_60"].load_pu == pytest.approx(0.5)
    assert case.scenarios["summer_60"].load_pu == pytest.approx(0.9, abs=0.02)
    assert "year" not in case.files["circuit.dss"].decode().replace("yearly", "")


def test_the_advice_on_switches_can_be_followed(tmp_path):
    imported = import_script(tmp_path, HEAD + "new load.a bus1=a kw=500")
    with (shorten(imported.folder) / "switches.csv").open("a") as table:
        table.write(imported.advice[-1].rpartition(" ")[2])
    assert sdmgbs.inspect(imported.folder)["blocks"] == 2
    checked = sdmgbs.verify(
        sdmgbs.solve(imported.folder, tmp_path / "run", gap=0.2).folder, ac=True
    )
    assert checked.passed
    assert checked.ac.circuit == "the original circuit"
