"""Why a battery stays off through an outage, as far as arithmetic on its own block can tell."""

from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.clock import FEED_DELAY
from sdmgbs_decomp.case.feeder import Complexes, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.horizon import duration
from sdmgbs_decomp.case.plan import Battery
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.reporting.page import Table
from sdmgbs_decomp.reporting.wording import listed
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.verification.batteries import drawn_from_store
from sdmgbs_decomp.verification.demand import load_level
from sdmgbs_decomp.verification.frequency import peak_ratio

_MOST_SCENARIOS = 4


class _Reason(NamedTuple):
    kind: str
    text: str


def idle_batteries(run: Run) -> Table:
    """A row for each battery and kind of reason. Without foresight a whole day is judged."""
    case, rows = run.case, []
    foresight = case.settings.operation.knows_outage_length
    for battery in run.plan.batteries:
        found: dict[str, tuple[str, list[str], list[float]]] = {}
        for bundle in case.bundles.values():
            trunk = bundle.trunk
            online = run.schedules[trunk.name].batteries[battery.bus].online
            if trunk.outage_minutes and not online[: case.clock(trunk).grid_step].any():
                kind, text = _reason(case, battery, trunk)
                _, names, shares = found.setdefault(kind, (text, [], []))
                names.append(trunk.name if foresight else trunk.day)
                shares.append(bundle.probability)
        for kind, (text, names, shares) in found.items():
            names = list(dict.fromkeys(names))
            more = len(names) - _MOST_SCENARIOS
            where = listed([*names[:_MOST_SCENARIOS], f"{more:,} more"] if more > 1 else names)
            example = f" The figures are for {names[0]}." * (len(shares) > 1 and kind != "unknown")
            rows.append([battery.bus, where, f"{sum(shares):.1%}", text + example])
    return Table(["Battery at bus", "Stays off in", "Probability", "Why"], rows)


def _reason(case: Case, battery: Battery, scenario: Scenario) -> _Reason:
    settings, clock, block = case.settings, case.clock(scenario), case.feeder.block_of(battery.bus)
    # PV gives nothing in a block's first step, so the battery meets all of the cold load.
    starts = slice(clock.grid_step if case.sheds else 1)
    level = scenario.load_pu[starts] * (1 + sum(settings.loads.cold_load_surge[:1]))
    cold = _least_draw(case, block, level)
    cold_mw, at_least = cold.real.sum(axis=1), "at least " * case.sheds
    if (mva := np.abs(cold).max(axis=1).min()) > battery.power_mva / 3:
        return _Reason(
            "rating",
            f"Started cold, the critical load of block {block} draws {at_least}{1000 * mva:,.0f} "
            f"kVA on one phase, and the battery is rated for {1000 * battery.power_mva / 3:,.0f}.",
        )
    if cold_mw.min() > (most_mw := _largest_step_pu(case) * battery.power_mva):
        return _Reason(
            "frequency",
            f"Started cold, the critical load of block {block} is a step of {at_least}"
            f"{1000 * cold_mw.min():,.0f} kW, and the frequency limits allow this battery "
            f"{1000 * most_mw:,.0f} kW.",
        )
    usable = battery.energy_mwh * (settings.battery.soc_start - settings.battery.soc_min)
    if case.sheds:
        needed = (drawn_from_store(settings.battery, cold_mw) * clock.hours[starts]).min()
        task = "for even one step"
    else:
        needed, until = _energy_until_tied(case, block, scenario)
        task = f"for {duration(until)}, as it must with load shedding off"
    if needed > usable:
        return _Reason(
            "energy",
            f"On its own it cannot carry the critical load of block {block} {task}. That takes "
            f"{needed:,.2f} MWh, and it has {usable:,.2f} MWh above its floor.",
        )
    return _Reason(
        "unknown",
        "No reason was found in its rating, the frequency limits or its energy. Another limit "
        "may hold it back, it may add nothing, or the search may have missed a better schedule.",
    )


def _least_draw(case: Case, block: str, level: Floats) -> Complexes:
    """MVA by step and phase, with all the help that capacitors and leading loads could give."""
    feeder, drawn = case.feeder, np.zeros((len(level), 3), dtype=complex)
    for bus in feeder.blocks[block]:
        if load := feeder.loads.get(bus):
            leading = 1j * load.drawn_mva.imag.clip(max=0)
            drawn += np.outer(level, load.drawn_mva if load.critical else leading)
        drawn += feeder.shunt_mva.get(bus, 0)
    for bank in feeder.capacitors.values():
        if feeder.block_of(bank.bus) == block:
            drawn -= 1j * bank.mvar
    return np.asarray(drawn.real + 1j * drawn.imag.clip(min=0))


def _largest_step_pu(case: Case) -> float:
    """The largest load that a battery can take from nominal frequency, per unit of its rating."""
    limits, controller = case.settings.frequency, case.settings.controller
    nominal, gain = limits.nominal_hz, controller.damping_pu + controller.droop_gain_pu
    settled = nominal - max(limits.min_hz, limits.qss_min_hz)
    deepest = (nominal - limits.nadir_min_hz) / peak_ratio(controller)
    fastest = 2 * controller.inertia_s * limits.rocof_max_hz_per_s
    return min(gain * settled, gain * deepest, fastest) / nominal


def _energy_until_tied(case: Case, block: str, scenario: Scenario) -> tuple[float, int]:
    """The most MWh that the block has taken at any time before the grid can feed it, and when."""
    feeder, clock = case.feeder, case.clock(scenario)
    steps = min(clock.grid_step + FEED_DELAY, clock.steps)
    mw = _least_draw(case, block, load_level(case, scenario, (0,))).real.sum(axis=1)
    pv_mw = sum(feeder.pv_mw[bus].sum() for bus in feeder.blocks[block] if bus in feeder.pv_mw)
    mw[1:] -= pv_mw * scenario.pv_pu[1:]
    used = (drawn_from_store(case.settings.battery, mw) * clock.hours)[:steps].cumsum()
    return float(used.max()), clock.edges[int(used.argmax()) + 1]
