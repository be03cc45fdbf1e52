"""Lengths, fuses, customers, names, Storage and Generators, from a script into a case."""

from dataclasses import replace

import pytest
from support.circuits import HEAD, differences, import_script, opendss, twin_solutions

from sdmgbs_decomp.case.damage import damage_of
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.opendss.engine import engine
from sdmgbs_decomp.opendss.twin import Step, Twin

FEEDER = (
    HEAD
    + """
new line.miles bus1=b bus2=c linecode=three length=0.5 units=mi
new line.coded bus1=c bus2=d linecode=three length=0.3
new line.bare bus1=d bus2=e r1=0.1 x1=0.1 length=2
new line.unsized bus1=e bus2=f linecode=three units=km
new line.gate bus1=f bus2=g switch=yes
new line.gh bus1=g bus2=h linecode=three length=100 units=ft
new line.lane phases=1 bus1=c.2 bus2=lane.2 linecode=one length=1 units=km
new line.track phases=1 bus1=d.3 bus2=track.3 linecode=one length=1 units=km
new transformer.pole phases=1 buses=[lane.2 home.1] kvs=[7.2 0.24] kvas=[50 50]
new transformer.pad buses=[e shed] kvs=[12.47 0.48] kvas=[200 200]
new fuse.lane monitoredobj=line.lane ratedcurrent=99
new fuse.track monitoredobj=line.track monitoredterm=2 switchedterm=2 ratedcurrent=99
new fuse.main monitoredobj=line.miles ratedcurrent=999
new fuse.pole monitoredobj=transformer.pole ratedcurrent=99
new fuse.off monitoredobj=line.gh enabled=no
new load.flats bus1=h kv=12.47 kw=300 numcust=40
new load.shop bus1=h.2 phases=1 kv=7.2 kw=20 numcust=2
new load.home bus1=home.1 phases=1 kv=0.24 kw=10 numcust=3
new load.barn bus1=track.3 phases=1 kv=7.2 kw=10
new storage.left bus1=h kv=12.47 kwrated=200 kva=250 kwhrated=500 state=discharging
new storage.right bus1=h kv=12.47 kwrated=100 kwhrated=300
new storage.spare bus1=g kv=12.47 kwrated=250 kwhrated=900
new storage.ups bus1=b kv=12.47 kwrated=10 kwhrated=5
new storage.wall bus1=home.1 phases=1 kv=0.24 kwrated=5 kwhrated=13
new generator.diesel bus1=shed kv=0.48 kw=150 kva=400 h=2 usefuel=yes fuelkwh=1000 %fuel=70
new generator.chp bus1=d kv=12.47 kw=120 pf=1
new generator.roof bus1=d kv=12.47 kw=5 model=7
new generator.old bus1=d kv=12.47 kw=500 enabled=no
new generator.yard bus1=source kv=12.47 kw=1
new line.standby bus1=d bus2=hut switch=yes
open line.standby
new generator.standby bus1=hut kv=12.47 kw=80 h=1
"""
)


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    return import_script(tmp_path_factory.mktemp("plant"), FEEDER)


@pytest.fixture(scope="module")
def case(imported):
    return load_case(imported.folder)


def test_lengths_are_in_kilometres_or_unknown(case):
    km = {name: line.length_km for name, line in case.feeder.lines.items()}
    assert [km[x] for x in ("miles", "coded", "gh")] == pytest.approx([0.804672, 0.3, 0.03048])
    assert {name for name in km if km[name] is None} == {"bare", "unsized"}


def test_a_fuse_confines_damage_to_its_lateral(case):
    assert damage_of(case.feeder, "", {"lane": 60}).buses == {"lane": 60}
    assert damage_of(case.feeder, "", {"gh": 60}).blocks
    assert set(case.feeder.switches) == {"breaker", "gate", "standby"}


def test_customers_are_counted_once(case):
    loads = case.feeder.loads
    assert {bus: x.customers for bus, x in loads.items()} == {
        "b": 1,
        "h": 42,
        "lane": 3,
        "track": 1,
    }
    assert (loads["h"].name, loads["lane"].name) == ("flats, shop", "home")


def test_a_circuit_that_counts_no_customers_is_given_none(tmp_path):
    loads = load_case(import_script(tmp_path, HEAD).folder).feeder.loads
    assert {load.customers or 0 for load in loads.values()} == {0}


def test_storage_at_one_bus_is_one_owned_battery(case):
    assert [(x.bus, x.power_mva, x.energy_mwh) for x in case.owned.values()] == [("h", 0.3, 0.8)]


def test_generators_keep_their_fuel_and_inertia(case):
    found = case.feeder.generators
    assert {name: (x.bus, x.rating_mva, x.grid_forming) for name, x in found.items()} == {
        "diesel": ("e", 0.2, True),
        "chp": ("d", 0.12, False),
        "standby": ("hut", 0.08, True),
    }
    assert found["diesel"].fuel_litres / found["diesel"].litres_per_kwh == pytest.approx(500)
    assert found["diesel"].controller.inertia_s == 4
    assert not found["chp"].can_run_dry


@pytest.mark.parametrize(
    ("reason", "item"),
    [
        ("no length_km", "bare, unsized"),
        ("far end", "fuse.track."),
        ("isolate no lateral", "fuse.main."),
        ("cover no whole line", "fuse.off, fuse.pole."),
        ("one customer each", "b, barn"),
        ("beside a larger one", "storage.spare"),
        ("below the smallest", "storage.ups"),
        ("without three phases", "storage.wall"),
        ("no power in a blackout", "generator.roof"),
        ("unlimited fuel", "generator.chp"),
        ("disabled, open", "generator.old"),
        ("joined to nothing", "generator.yard"),
        ("service transformer", "generator.diesel (400 to 200 kVA)"),
        ("cannot start its block", "where 160 are allowed"),
    ],
)
def test_what_is_assumed_or_left_out_is_said(imported, reason, item):
    assert [note for note in imported.notes if reason in note and item in note], imported.notes


def test_running_plant_is_no_difference_and_is_off_in_the_ac_check(imported, case):
    assert not differences(imported)
    off = [f"batchedit {kind}..* enabled=no" for kind in ("generator", "storage")]
    supplied_kw = -opendss(*FEEDER.strip().splitlines(), *off).Circuit.TotalPower()[0]
    (solved,) = twin_solutions(case, ["breaker", "gate"])
    assert 1000 * abs(solved.flow_mva[0].real.sum()) == pytest.approx(supplied_kw, rel=1e-3)


def test_a_blown_fuse_opens_the_original_circuit_until_it_is_mended(case):
    feeder = case.feeder
    whole = Step(["breaker", "gate"], dict.fromkeys(feeder.loads, 1), {}, set(), {}, [], [])
    with engine() as (dss, scratch):
        twin = Twin(dss, scratch, case, [])
        solved = [twin.solve(x) for x in (whole, replace(whole, blown=("lane",)), whole)]
    before, blown, mended = (x.voltage_pu[list(feeder.buses).index("lane"), 1] for x in solved)
    assert (blown, mended) == pytest.approx((0, before), abs=1e-6)
    assert before > 0.95
