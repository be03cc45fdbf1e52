"""Why a source stays off through an outage, as far as arithmetic on its own block can tell."""

from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.clock import FEED_DELAY, start_step
from sdmgbs_decomp.case.feeder import Complexes, Floats, Generator
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.horizon import duration
from sdmgbs_decomp.case.plan import Battery
from sdmgbs_decomp.case.reach import first_running_step
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.settings import ControllerSettings
from sdmgbs_decomp.reporting.page import Section, Table
from sdmgbs_decomp.reporting.wording import listed, share
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.verification.batteries import drawn_from_store
from sdmgbs_decomp.verification.demand import load_level
from sdmgbs_decomp.verification.findings import Findings
from sdmgbs_decomp.verification.frequency import peak_ratio
from sdmgbs_decomp.verification.sources import Source, sources_of
from sdmgbs_decomp.verification.switching import replay_switching

_MOST_SCENARIOS = 4
_FIGURED = ("rating", "frequency", "energy", "fuel", "least load")


class _Reason(NamedTuple):
    kind: str
    text: str


def idle_sections(run: Run) -> list[Section]:
    """A row for each source and kind of reason. Without foresight a whole day is judged."""
    case, found = run.case, dict[str, dict[str, tuple[str, list[str], list[float]]]]()
    foresight, mixed = case.settings.operation.knows_outage_length, bool(case.feeder.forming)
    for bundle in case.bundles.values():
        trunk = bundle.trunk
        sources = sources_of(case, run.schedules[trunk.name])
        for source in (x for x in sources if x.grid_forming):
            own = found.setdefault(source.who.removeprefix("the ") if mixed else source.bus, {})
            if (
                trunk.outage_minutes
                and not source.trace.online[: case.clock(trunk).grid_step].any()
            ):
                kind, text = _reason(run, source, trunk, sources)
                _, names, shares = own.setdefault(kind, (text, [], []))
                day = trunk.day + f" with {trunk.damage.name}" * bool(trunk.damage.name)
                names.append(trunk.name if foresight else day)
                shares.append(bundle.probability)
    rows = []
    for who, reasons in found.items():
        for kind, (text, names, shares) in reasons.items():
            where = listed(list(dict.fromkeys(names)), most=_MOST_SCENARIOS)
            example = f" The figures are for {names[0]}." * (len(shares) > 1 and kind in _FIGURED)
            rows.append([who, where, share(sum(shares)), text + example])
    first, many = ("Source", "Sources") if mixed else ("Battery at bus", "Batteries")
    table = Table([first, "Stays off in", "Probability", "Why"], rows)
    return [Section("idle", f"{many} that stay off through an outage", [], [table])] * bool(rows)


def _reason(run: Run, source: Source, scenario: Scenario, sources: list[Source]) -> _Reason:
    case, unit = run.case, source.generator
    clock, block = case.clock(scenario), case.feeder.block_of(source.bus)
    ready = start_step(clock.step_minutes, unit) if unit else 0
    if ready >= clock.grid_step:
        return _Reason("ready", "The grid is back by the time that it is ready.")
    first = first_running_step(case, clock, scenario.damage, source.bus, ready)
    if first >= clock.grid_step:
        late = ", and with load shedding off it cannot start later" * (not case.sheds)
        return _Reason("damage", f"Damage keeps its bus dark{late}.")
    starts = slice(first, clock.grid_step if case.sheds else first + 1)
    if unit and (reason := _fuel_reason(case, unit, scenario, starts)):
        return reason
    timeline = replay_switching(
        case, run.plan, scenario, run.schedules[scenario.name], Findings("")
    )
    may_join = case.sheds and case.settings.operation.secondary_control
    if may_join and timeline.live(block)[max(first - 1, 0) : starts.stop - 1].any():
        return _Reason(
            "not joined",
            f"Other sources make block {block} live, and it could start there. It may add nothing, "
            "a limit may hold it back, or the search may have missed a better schedule.",
        )
    if first and timeline.live(block)[starts.start - 1 : starts.stop - 1].all():
        text = f"Block {block} is live before it can start, and it starts only on a dark block."
        return _Reason("live", text)
    beside = [x for x in sources if x is not source and case.feeder.block_of(x.bus) == block]
    # With another source to share the block's load, arithmetic on this one proves nothing.
    if not beside and (reason := _alone_reason(run, source, scenario, starts)):
        return reason
    if running := [x.who for x in beside if x.trace.online[: clock.grid_step].any()]:
        return _Reason("shared", f"Its block has {listed(running)}, and runs without it.")
    tested = "its fuel" if unit else "its energy"
    return _Reason(
        "unknown",
        (
            "It shares its block with another source, so no reason was sought in its size."
            if beside
            else f"No reason was found in its rating, the frequency limits or {tested}."
        )
        + " Another limit may hold it back, it may add nothing, or the search may have missed a "
        "better schedule.",
    )


def _fuel_reason(case: Case, unit: Generator, scenario: Scenario, starts: slice) -> _Reason | None:
    hours = case.clock(scenario).hours
    needed = hours[starts].min() if case.sheds else hours[starts.start :].sum()
    least_kw = 1000 * unit.min_load_share * unit.rating_mva
    litres = needed * (unit.idle_litres_per_hour + least_kw * unit.litres_per_kwh)
    if litres <= unit.fuel_litres:
        return None
    task = "even one step" if case.sheds else "to the end, as it must with load shedding off,"
    return _Reason(
        "fuel",
        f"Running {task} takes at least {litres:,.0f} litres, and it has {unit.fuel_litres:,.0f}.",
    )


def _alone_reason(run: Run, source: Source, scenario: Scenario, starts: slice) -> _Reason | None:
    """From the load of a block that has no other source."""
    case, kind, rating = run.case, source.kind, source.rating_mva(run.plan)
    block, unit = case.feeder.block_of(source.bus), source.generator
    # PV gives nothing in a block's first step, so the source meets all of the cold load.
    level = scenario.load_pu[starts] * (1 + sum(case.settings.loads.cold_load_surge[:1]))
    cold = _least_draw(case, scenario, block, level)
    cold_mw, at_least = (
        cold.real.sum(axis=1),
        "at least " * bool(case.sheds or scenario.damage.buses),
    )
    if (mva := np.abs(cold).max(axis=1).min()) > rating / 3:
        return _Reason(
            "rating",
            f"Started cold, {_own_load(case, block)} draws {at_least}{1000 * mva:,.0f} "
            f"kVA on one phase, and the {kind} is rated for {1000 * rating / 3:,.0f}.",
        )
    if cold_mw.min() > (most_mw := _largest_step_pu(case, source.controller) * rating):
        return _Reason(
            "frequency",
            f"Started cold, {_own_load(case, block)} is a step of {at_least}"
            f"{1000 * cold_mw.min():,.0f} kW, and the frequency limits allow this {kind} "
            f"{1000 * most_mw:,.0f} kW.",
        )
    if not unit:
        battery = next(x for x in run.plan.batteries if x.bus == source.bus)
        return _energy_reason(case, battery, scenario, cold_mw, starts)
    feeder, buses = case.feeder, case.feeder.blocks[block]
    whole_mw = level.max() * sum(
        feeder.loads[x].drawn_mva.real.sum() for x in buses if x in feeder.loads
    )
    whole_mw += sum(feeder.shunt_mva[x].real.sum() for x in buses if x in feeder.shunt_mva)
    if whole_mw < (least_mw := unit.min_load_share * rating):
        return _Reason(
            "least load",
            f"All the load of block {block} draws at most {1000 * whole_mw:,.0f} kW at a start, "
            f"and it must give at least {1000 * least_mw:,.0f} kW.",
        )
    return None


def _energy_reason(
    case: Case, battery: Battery, scenario: Scenario, cold_mw: Floats, starts: slice
) -> _Reason | None:
    limits, block = case.settings.battery, case.feeder.block_of(battery.bus)
    usable = battery.energy_mwh * (limits.soc_start - limits.soc_min)
    if case.sheds:
        needed = (drawn_from_store(limits, cold_mw) * case.clock(scenario).hours[starts]).min()
        task = "for even one step"
    else:
        needed, until = _energy_until_tied(case, block, scenario)
        task = f"for {duration(until)}, as it must with load shedding off"
    if needed <= usable:
        return None
    return _Reason(
        "energy",
        f"On its own it cannot carry {_own_load(case, block)} {task}. That takes "
        f"{needed:,.2f} MWh, and it has {usable:,.2f} MWh above its floor.",
    )


def _own_load(case: Case, block: str) -> str:
    loads = (case.feeder.loads.get(bus) for bus in case.feeder.blocks[block])
    if any(x and x.with_block and not x.critical for x in loads):
        return f"the load that comes on with block {block}"
    return f"the critical load of block {block}"


def _least_draw(case: Case, scenario: Scenario, block: str, level: Floats) -> Complexes:
    """MVA by step and phase, with all the help that capacitors and leading loads could give.

    What is behind a blown fuse counts only where it helps.
    """
    feeder, drawn = case.feeder, np.zeros((len(level), 3), dtype=complex)
    for bus in feeder.blocks[block]:
        lit = bus not in scenario.damage.buses
        if load := feeder.loads.get(bus):
            leading = 1j * load.drawn_mva.imag.clip(max=0)
            drawn += np.outer(level, load.drawn_mva if load.with_block and lit else leading)
        if (shunt := feeder.shunt_mva.get(bus)) is not None:
            drawn += shunt if lit else 1j * shunt.imag.clip(max=0)
    for bank in feeder.capacitors.values():
        if feeder.block_of(bank.bus) == block:
            drawn -= 1j * bank.mvar
    return np.asarray(drawn.real + 1j * drawn.imag.clip(min=0))


def _largest_step_pu(case: Case, controller: ControllerSettings) -> float:
    """The largest load that a source can take from nominal frequency, per unit of its rating."""
    limits = case.settings.frequency
    nominal, gain = limits.nominal_hz, controller.damping_pu + controller.droop_gain_pu
    settled = nominal - limits.qss_min_hz
    if not case.settings.operation.secondary_control:  # The frequency then stays there.
        settled = min(settled, nominal - limits.min_hz)
    deepest = (nominal - limits.nadir_min_hz) / peak_ratio(controller)
    fastest = 2 * controller.inertia_s * limits.rocof_max_hz_per_s
    return min(gain * settled, gain * deepest, fastest) / nominal


def _energy_until_tied(case: Case, block: str, scenario: Scenario) -> tuple[float, int]:
    """The most MWh that the block has taken at any time before the grid can feed it, and when."""
    feeder, clock = case.feeder, case.clock(scenario)
    steps = min(clock.grid_step + FEED_DELAY, clock.steps)
    mw = _least_draw(case, scenario, block, load_level(case, scenario, (0,))).real.sum(axis=1)
    pv_mw = sum(feeder.pv_mw[bus].sum() for bus in feeder.blocks[block] if bus in feeder.pv_mw)
    mw[1:] -= pv_mw * scenario.pv_pu[1:]
    used = (drawn_from_store(case.settings.battery, mw) * clock.hours)[:steps].cumsum()
    return float(used.max()), clock.edges[int(used.argmax()) + 1]
