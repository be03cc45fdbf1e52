"""Fault currents, motor starts and unbalance against OpenDSS.

The battery is next to the grid tie, so the circuit's stiff source stands for it.
"""

import math
from itertools import combinations

import numpy as np
import pytest
from support.feeders import write_case
from support.island_cases import KV, device, one_battery

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.opendss.engine import engine
from sdmgbs_decomp.opendss.from_tables import circuit_from_tables
from sdmgbs_decomp.verification.faults import Infeed, least_fault_amperes

LINES = [("a", "m", 2 + 5j), ("m", "n", 3 + 2j), ("m", "p", 1 + 4j), ("p", "q", 6 + 3j)]


def solved(case, *added):
    """With `added`, in which {bus} names a bus: each element's currents, and the source's kVA."""
    commands, link = circuit_from_tables(case)
    names = {bus: x.bus for bus, x in link.buses.items()}
    with engine() as (dss, _):
        for command in (*commands, *(x.format(**names) for x in added), "solve"):
            dss.Text.Command(command)
        amperes = {}
        for line in link.lines:
            dss.Circuit.SetActiveElement(line.elements[-1])
            amperes["-".join(line.ends)] = max(dss.CktElement.CurrentsMagAng()[::2])
        dss.Circuit.SetActiveElement("vsource.source")
        return amperes, math.hypot(*dss.Circuit.TotalPower()), dss.CktElement.SeqCurrents()[2]


def least_in_opendss(case, element, zone, *added):
    faults = [
        f"new fault.f phases=1 r=1e-5 bus1={{{bus}}}.{one} bus2={{{bus}}}.{other}"
        for bus in zone
        for one, other in combinations([*(x + 1 for x in case.feeder.buses[bus].phases), 0], 2)
    ]
    return min(solved(case, *added, fault)[0][element] for fault in faults)


@pytest.fixture
def feeder(tmp_path):
    tables = {"protection": [device("a-m", 100), device("p-q", 40)]}
    loads, phases = {"a": (100, True)}, {"q": "b"}
    folder = write_case(
        tmp_path / "case", [("grid", "a")], loads, LINES, None, phases, tables=tables
    )
    return load_case(folder)


def test_a_fault_draws_the_lesser_of_what_opendss_gives_and_the_limit(feeder):
    stiff = {x: least_in_opendss(feeder, x, zone) for x, zone in (("a-m", "mnp"), ("p-q", "q"))}
    assert least_fault_amperes(feeder, (Infeed("a", 1e4),), frozenset()) == pytest.approx(
        stiff, 1e-3
    )
    limit = 1000 * 12 / (math.sqrt(3) * KV)
    assert stiff["p-q"] < limit < stiff["a-m"]
    limited = least_fault_amperes(feeder, (Infeed("a", 12),), frozenset())
    assert limited == pytest.approx(stiff | {"a-m": limit}, 1e-3)


def test_two_sources_give_a_fault_at_least_what_is_counted(feeder):
    second = f"new vsource.n bus1={{n}} basekv={KV} r1=0 x1=1e-6 r0=0 x0=1e-6"
    stiff = least_in_opendss(feeder, "p-q", "q", second)
    counted = least_fault_amperes(feeder, (Infeed("a", 1e4), Infeed("n", 1e4)), frozenset())
    assert 0.85 * stiff < counted["p-q"] <= stiff


def checked(folder, check):
    run = sdmgbs.evaluate(folder, one_battery(2), folder.with_name("run"), report=False)
    table = sdmgbs.read_run(run.folder).table("island_checks")
    return table.needed[table.check == check].item()


@pytest.mark.parametrize(("power_factor", "in_opendss"), [(0.2, 1), (0.9, 0.908)])
def test_a_motor_start_is_that_of_opendss_or_on_the_safe_side(tmp_path, power_factor, in_opendss):
    """300 kVA of load, and a motor that starts as an impedance of 600 kVA."""
    folder = write_case(
        tmp_path / "case",
        [("grid", "a")],
        {"m": (300 * power_factor, True)},
        [("a", "m", 0.01)],
        loads={"q_per_p": math.tan(math.acos(power_factor))},
        tables={"loads": {"m": {"motor_start_kva": 200}}},
    )
    _, kva, _ = solved(
        load_case(folder),
        f"new load.town bus1={{m}} kv={KV} kva=300 pf={power_factor}",
        f"new load.motor bus1={{m}} kv={KV} kva=600 pf=0.2 model=2",
    )
    assert kva == pytest.approx(in_opendss * checked(folder, "motor"), rel=2e-3)


def test_the_negative_sequence_current_is_that_of_opendss(tmp_path):
    """With unlike power factors, the zero sequence would give another figure."""
    folder = write_case(tmp_path / "case", [("grid", "a")], {"a": ({"a": 150, "b": 60}, True)})
    (folder / "loads.csv").write_text(
        "bus,phase,load_kw,load_kvar,priority,pv_kw\na,a,150,0,critical,0\na,b,60,80,critical,0\n"
    )
    kv = KV / np.sqrt(3)
    *_, amperes = solved(
        load_case(folder),
        f"new load.one phases=1 bus1={{a}}.1 kv={kv} kw=150 kvar=0",
        f"new load.two phases=1 bus1={{a}}.2 kv={kv} kw=60 kvar=80",
    )
    assert checked(folder, "unbalance") == pytest.approx(amperes / (2000 / 3 / kv), rel=1e-3)
