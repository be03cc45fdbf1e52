"""A case for each limit of an island, with the rating and the objective that are best on paper.

Five hours without the grid restore 20 for each MWh. A battery costs 1, and 1 for each MVA and MWh.
"""

import math

from support.feeders import write_case

import sdmgbs_decomp as sdmgbs

AT_A = {"candidate_buses": ["a"]}
KV = 12.47


def device(element, pickup_a):
    return {"element": element, "pickup_a": pickup_a}


def one_battery(power_mva, bus="a"):
    return sdmgbs.Plan(batteries=[sdmgbs.Battery(bus=bus, power_mva=power_mva, energy_mwh=10)])


def inrush(folder):
    """Block b has 600 kVA of transformers. The 3,000 of the battery's own block are exempt."""
    write_case(
        folder,
        [("grid", "a"), ("a", "b")],
        {"a": (100, True), "b": (100, True)},
        tables={"loads": {"a": {"transformer_kva": 1000}, "b": {"transformer_kva": 200}}},
        battery=AT_A,
        energising={"max_transformer_ratio": 0.5},
    )
    return 0.6 / 0.5, 1 + 1.2 + 0.9 / 0.8 - 20 * 0.9


def motor(folder):
    tables = {"loads": {"a": {"motor_start_kva": 200}}}
    write_case(folder, [("grid", "a")], {"a": (300, True)}, tables=tables)
    return (0.3 + 0.6) / 1.2, 1 + 0.75 + 1.5 / 0.8 - 20 * 1.5


def fault_current(folder):
    write_case(
        folder,
        [("grid", "a"), ("a", "b")],
        {"a": (100, True), "b": (100, True)},
        tables={"protection": [device("a-b", 40)]},
        battery=AT_A,
        protection={"enforce": True},
    )
    mva = 1.5 * 40 * math.sqrt(3) * KV / 1000 / 1.2
    return mva, 1 + mva + 0.9 / 0.8 - 20 * 0.9


def unbalance(folder):
    write_case(
        folder, [("grid", "a")], {"a": ({"b": 100}, True)}, energising={"max_unbalance": 0.1}
    )
    return 0.1 / 0.1, 1 + 1 + 0.5 / 0.8 - 20 * 0.5


ON_PAPER = {x.__name__: x for x in (inrush, motor, fault_current, unbalance)}
