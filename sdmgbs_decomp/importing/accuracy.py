"""An imported case's linear power flow, and the engine's voltages to set it against."""

import numpy as np

from sdmgbs_decomp.case.feeder import GRID, Complexes, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.importing.linking import linked_buses
from sdmgbs_decomp.importing.solutions import Solution
from sdmgbs_decomp.importing.survey import Survey
from sdmgbs_decomp.opendss.meters import Voltmeter
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.power_flow import solve_power_flow

LIVE_PU = 0.1


def linear_voltages(case: Case, found: Survey) -> Floats:
    """By bus and phase at nominal load, with the taps and capacitors of that solution."""
    loads = {bus: load.drawn_mva for bus, load in case.feeder.loads.items()}
    closed = [span.name for *_, span in found.tree.edges(data="span") if span.is_switch]
    return linear_flow(case, found, found.nominal, loads, closed)


def linear_flow(
    case: Case, found: Survey, like: Solution, net_mva: dict[str, Complexes], closed: list[str]
) -> Floats:
    """The voltages under these loads, with the taps and capacitors as in a solution."""
    feeder = case.feeder
    total = np.zeros((len(feeder.buses), 1, 3), dtype=complex)
    drawn = dict(zip(feeder.buses, total, strict=True))
    for bus, mva in (*feeder.shunt_mva.items(), *net_mva.items()):
        drawn[bus] += mva
    for name, bank in feeder.capacitors.items():
        drawn[bank.bus] -= 1j * bank.mvar * share_on(like, found, name)
    ratio = {}
    for tap in (tap for span in found.spans for tap in span.taps if tap.windings):
        each = [x.ratio_at(like.taps[x.transformer, x.winding]) for x in tap.windings]
        ratio[tap.regulator.name] = np.mean(each, keepdims=True)
    schedule = Schedule({}, {}, {}, ratio=ratio)
    return solve_power_flow(case, schedule, [list(closed)], total).voltage_pu[:, 0]


def share_on(solution: Solution, found: Survey, capacitor: str) -> float:
    """How much of a bank is on. A control may have switched only some of its steps."""
    name, bank = f"capacitor.{capacitor}", found.connected.capacitors[capacitor]
    share = -solution.drawn_kva[name].imag / 1000 / float(bank.mvar.sum())
    return share if bank.switched and share < 0.8 else 1


def exact_voltages(case: Case, found: Survey, solution: Solution) -> Floats:
    """By bus and phase; NaN where a bus is dead or on the grid's side of the tie."""
    meter = Voltmeter(list(linked_buses(found).values()), solution.positions)
    exact = meter.read(solution.volts)
    inside = np.array([[bus.block != GRID] for bus in case.feeder.buses.values()])
    return np.where(inside & (exact > LIVE_PU), exact, np.nan)
