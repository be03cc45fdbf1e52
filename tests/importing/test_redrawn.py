"""Equipment that scripts draw in roundabout ways, and lines that the engine itself refuses."""

import pytest
from support.circuits import HEAD, differences, import_script, opendss, shorten, twin_solutions

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case

FAR = "new load.c bus1=c kv=12.47 kw=400\n"


def sizes(imported):
    found = sdmgbs.inspect(imported.folder)
    return round(found["load_kw"]), found["blocks"]


def said(imported, *words):
    return any(all(word in note for word in words) for note in imported.notes)


def passes_in_ac(imported):
    run = sdmgbs.solve(shorten(imported.folder), imported.folder.parent / "run", gap=0.05).folder
    checked = sdmgbs.verify(run, ac=True)
    # A state of charge below the start shows that an island ran.
    return checked.passed and checked.ac.lowest_soc.value < 0.99


def test_reactors_under_a_control_are_switches(tmp_path):
    script = HEAD + FAR + "new load.d bus1=d kv=12.47 kw=100\nnew load.e bus1=e kv=12.47 kw=50\n"
    for name, ends, state in (("ab", "bc", "closed"), ("east", "bd", "closed"), ("tie", "cd", "o")):
        script += f"new reactor.{name} bus1={ends[0]} bus2={ends[1]} r=0.002 x=0\n"
        script += f"new swtcontrol.{name} switchedobj=reactor.{name} normal={state}\n"
    imported = import_script(tmp_path, script + "new reactor.choke bus1=d bus2=e x=0.5")
    switches = load_case(imported.folder).feeder.switches
    assert set(switches) == {"breaker", "reactor.ab", "east", "tie"}
    assert sizes(imported) == (1150, 3)
    assert not differences(imported)
    assert passes_in_ac(imported)


def autotransformers(windings, vreg):
    return "".join(
        f"""
new reactor.in{k} phases=1 bus1=b.{k} bus2=can{k}.2 r=0.0001 x=0.0001
new transformer.t{k} phases=1 xhl=1 buses=[{windings.format(f"can{k}")}] kvs=[7.2 0.72]
~ kvas=[100 100] wdg=2 mintap=-1 maxtap=1 numtaps=32 tap=0.125
new reactor.out{k} phases=1 bus1=can{k}.1 bus2=c.{k} r=0.0001 x=0.0001
new regcontrol.t{k} transformer=t{k} winding=2 bus=can{k}.1 vreg={vreg} band=2 ptratio=60
~ maxtapchange=1
"""
        for k in (1, 2, 3)
    )


@pytest.mark.parametrize(
    ("windings", "ratios"),
    [("{0}.1.0 {0}.1.2", (1 / 1.1, 1 / 0.9)), ("{0}.2.0 {0}.1.2", (0.9, 1.1))],
    ids=["shunt winding on the load side", "on the source side"],
)
def test_autotransformers_are_regulators(tmp_path, windings, ratios):
    script = HEAD + autotransformers(windings, 124) + FAR + "set maxcontroliter=100"
    imported = import_script(tmp_path, script)
    feeder = load_case(imported.folder).feeder
    assert sizes(imported) == (1000, 1)
    assert len(feeder.regulators) == 3
    for x in feeder.regulators.values():
        assert (x.min_ratio, x.max_ratio) == pytest.approx(ratios, abs=1e-4)
    assert not differences(imported)
    assert passes_in_ac(imported)


def test_a_motor_is_the_load_that_the_engine_finds(tmp_path):
    script = HEAD + "new indmach012.pump bus1=b kv=12.47 conn=delta kw=220 kva=300"
    dss = opendss(*script.strip().splitlines())
    case = load_case(import_script(tmp_path, script).folder)
    load = case.feeder.loads["b"]
    kva = 1000 * complex(load.demand_mw.sum(), load.demand_mvar.sum())
    dss.Circuit.SetActiveElement("indmach012.pump")
    assert kva.real == pytest.approx(820)
    assert kva.imag == pytest.approx(197.2 + sum(dss.CktElement.Powers()[1::2]), abs=0.5)
    (solved,) = twin_solutions(case, ["breaker"])
    supplied_kw = 1000 * abs(solved.flow_mva[0].real.sum())
    assert supplied_kw == pytest.approx(-dss.Circuit.TotalPower()[0], rel=2e-3)


@pytest.mark.parametrize(
    "meter",
    [
        "new monitor.feeder amps element=line.ab",
        "new monitor.m element=line.removed\n~ mode=1\nedit monitor.m ppolar=no",
        "new energymeter.m element=line.ab terminal=5",
        "new energymeter.m element=load.b",
        "new sensor.s element=line.removed",
    ],
)
def test_a_refused_meter_is_left_out(tmp_path, meter):
    script = f"{HEAD}{meter}\nnew line.s bus1=b bus2=c switch=yes\n{FAR}calcv\nsolve"
    imported = import_script(tmp_path, script)
    assert sizes(imported) == (1000, 2)
    assert said(imported, "Meters and monitors", "master.dss line 8")
    (solved,) = twin_solutions(load_case(imported.folder), ["breaker", "s"])
    assert solved.voltage_pu[-1].min() > 0.9


@pytest.mark.parametrize("disabling", ["disable line.old\ncalcv", "calcv\nline.old.enabled=no"])
def test_a_meter_on_a_disabled_line_does_not_crash_the_engine(tmp_path, disabling):
    script = f"{HEAD}new line.old bus1=b bus2=z\nnew energymeter.m element=line.old\n{disabling}"
    assert sizes(import_script(tmp_path, script)) == (600, 1)


def test_a_meter_sizes_the_loads_once_its_line_is_enabled_again(tmp_path):
    script = HEAD + "new line.s bus1=b bus2=c\nnew load.c bus1=c kv=12.47 xfkva=500\n"
    script += "new energymeter.m element=line.s peakcurrent=[6 6 6]\nset voltagebases=[12.47]\n"
    dss = opendss(*script.strip().splitlines(), "calcv", "solve", "allocateloads")
    dss.Loads.Name("c")
    script += "disable line.s\ncalcv\nenable line.s\ncalcv\nallocateloads"
    assert sizes(import_script(tmp_path, script))[0] == pytest.approx(600 + dss.Loads.kW(), abs=1)


def test_a_refused_meter_that_sizes_the_loads_stops_the_import(tmp_path):
    with pytest.raises(sdmgbs.InputError, match=r"line 8.*allocateloads needs energymeter.m"):
        import_script(tmp_path, HEAD + "new energymeter.m element=line.removed\nallocateloads")


@pytest.mark.parametrize(
    ("link", "blocks"),
    [
        ("line.s bus1=b bus2=c switch=yes r1=0 x1=0 r0=0 x0=0 c1=0 c0=0", 2),
        ("line.s bus1=b bus2=c linecode=three length=0", 1),
        ("reactor.s bus1=b bus2=c r=0 x=0\nnew swtcontrol.s switchedobj=reactor.s", 2),
    ],
)
def test_no_impedance_is_an_ideal_link(tmp_path, link, blocks):
    imported = import_script(tmp_path, f"{HEAD}new {link}\n{FAR}set voltagebases=[12.47]\ncalcv")
    assert sizes(imported) == (1000, blocks)
    assert said(imported, "no impedance", link.split()[0])
    assert imported.linear_error_pu < 1e-3


def test_pv_is_capped_and_a_length_keeps_its_units(tmp_path):
    script = HEAD + "new line.bc bus1=b bus2=c length=800 units=ft r1=0.0001 x1=0.0001\n" + FAR
    script += "new pvsystem.p bus1=c kv=12.47 pmpp=200 kva=250 %pmpp=40"
    imported = import_script(tmp_path, script)
    feeder = load_case(imported.folder).feeder
    assert feeder.lines["bc"].length_km == pytest.approx(0.24384)
    assert feeder.pv_mw["c"].sum() == pytest.approx(0.08)
    assert not differences(imported)


def test_islands_pass_in_ac_where_only_the_source_and_solution_say_50_hz(tmp_path):
    script = HEAD.replace("bus1=source mva", "bus1=source frequency=50 mva") + "set frequency=50"
    assert passes_in_ac(import_script(tmp_path, script))


def test_a_core_that_is_not_connected_passes_in_ac(tmp_path):
    script = """
new transformer.t phases=1 windings=3 buses=[b.1.2 v.1.0 v.0.2] conns=[delta wye wye] xhl=2
~ kvs=[12.47 0.24 0.24] kvas=[50 50 50]
new linecode.cable nphases=3 r1=0.16 x1=0.08 r0=0.4 x0=0.1 b1=0.0001 b0=0.0001 units=km
"""
    for k, (start, end) in enumerate(("vw", "wx", "xy")):
        script += f"new line.{end} bus1={start} bus2={end} linecode=cable length={9 + k} units=m\n"
        script += f"new load.{end} phases=1 bus1={end}.{1 + k % 2} kv=0.24 kw=2\n"
    assert passes_in_ac(import_script(tmp_path, HEAD + script))
