"""Load that stays dark with the grid back: what the grid cannot serve, or a run leaves off."""

from collections.abc import Iterator

import numpy as np

from sdmgbs_decomp.case.clock import TIE_DELAY
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.horizon import time_of_day
from sdmgbs_decomp.reporting.darkness import awaited_minutes, critical_mw, loads_on, restoration_of
from sdmgbs_decomp.reporting.wording import counted, kilowatts, listed, named_bus
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.grid_supply import Breach
from sdmgbs_decomp.verification.unservable import Unservable, unservable

_MOST_FINDINGS, _MOST_BUSES, _MOST_SCENARIOS = 6, 8, 3
_NO_LIMIT = (
    "No limit on voltage or power was found to be the cause. It may be the horizon, the rules on "
    "switching, or a search that ended early."
)
_UNPRICED = (
    "Load that stays dark with the grid back is not priced: the objective counts it as supplied. "
    "No plan is credited for serving it, so the schedules may leave more of it dark than they must."
)


def grid_limits(case: Case) -> tuple[list[str], list[str]]:
    """The warnings and the notes on what the grid alone cannot serve."""
    found = unservable(case)
    return (
        _sentences(case, [x for x in found if not _is_sag(x)]),
        _sentences(case, [x for x in found if _is_sag(x)]),
    )


def dark_load_warnings(run: Run) -> list[str]:
    """The grid's limits, and then whatever else the schedules leave dark at the end."""
    case = run.case
    dark, unrepaired = _dark_at_the_end(case, run.schedules)
    found = unservable(case, all_at_once=any(dark.values()))
    warnings, loads = _sentences(case, found, dark), case.feeder.loads
    explained = {name: set[str]() for name in case.scenarios}
    for x in found:
        # Other load may have to stay off anywhere, to leave room.
        others = [bus for bus in loads if not loads[bus].critical and x.kind in ("critical", "all")]
        for name in x.scenarios:
            explained[name].update(x.buses, others)
    if text := _still_dark(case, {name: buses - explained[name] for name, buses in dark.items()}):
        warnings.append(f"With this plan, {text}, although the grid is back. {_NO_LIMIT}")
    if run.summary.schedules_valued_until == "grid_return" and warnings and any(dark.values()):
        warnings.append(_UNPRICED)
    if text := _still_dark(case, unrepaired):
        warnings.append(f"With this plan, {text}, as damage is repaired too late or never.")
    without = _dark_at_the_end(case, run.compared.schedules)[0] if run.compared else {}
    critical = critical_mw(case).keys()
    only = {name: critical & (x - dark[name] - explained[name]) for name, x in without.items()}
    if text := _still_dark(case, only):
        warnings.append(
            f"With nothing bought, {text}, although the grid is back. That makes the plan look "
            f"better. {_NO_LIMIT}"
        )
    return warnings


def _is_sag(found: Unservable) -> bool:
    """Many a sound feeder has a low voltage at its far end, with every load on at the peak."""
    return found.kind == "all" and all(x.kind == "low voltage" for x in found.breaches)


def _dark_at_the_end(
    case: Case, schedules: dict[str, Schedule]
) -> tuple[dict[str, set[str]], dict[str, set[str]]]:
    """By scenario with the grid back: loads that await no repair, and critical ones that do."""
    restoration = restoration_of(schedules)
    loads = {bus: load for bus, load in case.feeder.loads.items() if load.demand_mw.any()}
    dark, unrepaired = {}, {}
    for name, scenario in case.scenarios.items():
        clock, on = case.clock(scenario), loads_on(scenario, restoration, list(loads))[:, -1]
        if clock.grid_step + TIE_DELAY >= clock.steps:
            continue
        off = [bus for bus, lit in zip(loads, on, strict=True) if not lit]
        waits = zip(off, map(clock.step_after, awaited_minutes(case, scenario, off)), strict=True)
        dark[name] = {bus for bus, step in waits if step + TIE_DELAY < clock.steps}
        unrepaired[name] = {bus for bus in off if loads[bus].critical} - dark[name]
    return dark, unrepaired


def _still_dark(case: Case, dark: dict[str, set[str]]) -> str:
    if not (names := [name for name, buses in dark.items() if buses]):
        return ""
    ever = set[str]().union(*dark.values())
    loads = _loads(case, [bus for bus in case.feeder.loads if bus in ever])
    some = "some of " if len({frozenset(dark[name]) for name in names}) > 1 else ""
    return f"{some}{loads} is still dark at the end of {_scenarios(case, names)}"


def _sentences(
    case: Case, found: list[Unservable], dark: dict[str, set[str]] | None = None
) -> list[str]:
    """Those with the most critical load come first."""
    feeder, texts = case.feeder, []
    found = sorted(found, key=lambda x: -kilowatts(feeder, x.buses, critical=True))
    for x in found[:_MOST_FINDINGS]:
        text = " ".join(_finding(case, x))
        if off := [buses for buses in (dark or {}).values() if not buses.isdisjoint(x.buses)]:
            some = "" if all(buses.issuperset(x.buses) for buses in off) else "some of "
            text += (
                f" With this plan, {some}that load is still dark at the end of "
                f"{counted(len(off), 'scenario')}."
            )
        texts.append(text)
    if rest := list(dict.fromkeys(bus for x in found[_MOST_FINDINGS:] for bus in x.buses)):
        texts.append(f"Further limits keep the grid from serving {_loads(case, rest)}.")
    return texts


def _finding(case: Case, found: Unservable) -> Iterator[str]:
    loads, moment = _loads(case, found.buses), found.moment
    grid = "The grid alone" + ", on the undamaged feeder," * case.damaged
    if moment is None:
        yield (
            f"{grid} cannot serve {loads}: no chain of switches from the grid has all the phases "
            "of each block on the way."
        )
        return
    scenario, surge = case.scenarios[moment.scenario], case.settings.loads.cold_load_surge[:1]
    where = _scenarios(case, found.scenarios)
    when = time_of_day(scenario.start + case.clock(scenario).edges[moment.step])
    level = f"{moment.level:.0%} of nominal ({scenario.name}, {when})"
    if found.kind in ("critical", "all"):
        what = "all the critical load" if found.kind == "critical" else "all the load"
        yield f"{grid} cannot carry {what} at once, at some time in {where}."
        yield f"With the load at {level}, {_limits(case, found.breaches)}."
        yield f"That concerns {loads}."
        return
    yield f"{grid} cannot serve {loads}, in {where}."
    action = "picking it up" if len(found.buses) == 1 else f"picking up bus {found.buses[0]} alone"
    if found.kind == "block":
        inside = (case.feeder.loads.get(bus) for bus in case.feeder.blocks[found.block])
        tied = [x for x in inside if x and x.with_block]
        kw, kind = kilowatts(case.feeder, [x.bus for x in tied]), all(x.critical for x in tied)
        action = f"picking up block {found.block}"
        action += f", whose {kw:,.0f} kW of {'critical ' * kind}load come on with it" if kw else ""
    cold = f", with a cold-load surge of {surge[0]:.0%}" if any(surge) else ""
    yield f"On {action}, {_limits(case, found.breaches)}."
    yield f"That is at the lightest load, {level}{cold}."
    if found.kind == "block" and not all(x.critical for x in tied):
        yield "Divide the block in switches.csv, or mark loads as switchable in loads.csv."


def _limits(case: Case, breaches: list[Breach]) -> str:
    """The worst of each kind."""
    texts = []
    for kind in dict.fromkeys(x.kind for x in breaches):
        (_, name, value, limit), *_ = own = [x for x in breaches if x.kind == kind]
        others = list(dict.fromkeys(x.element for x in own if x.element != name))
        if kind == "grid":
            texts.append(
                f"the grid would supply {value:.3f} MVA on one phase, above its rating of "
                f"{limit:.3f} (a third of grid.rating_mva)"
            )
        elif kind in ("MW", "Mvar"):
            branch = "switch" if name in case.feeder.switches else "line"
            texts.append(
                f"{branch} {name} would carry {value:.3f} {kind} on one phase, above its rating "
                f"of {limit:.3f}" + f" (also overloaded: {listed(others, most=3)})" * bool(others)
            )
        else:
            digits = 3 if abs(value - limit) >= 1e-3 else 4
            side = "below" if kind == "low voltage" else "above"
            at = f"be {value:.{digits}f} p.u., {side}" if value else "collapse, far below"
            taps = ", whatever the taps" * bool(case.feeder.regulators)
            texts.append(f"the voltage at bus {name} would {at} the limit of {limit:g}{taps}")
    return "; and ".join(texts) or "the limits on voltage and power cannot all be kept"


def _loads(case: Case, buses: list[str]) -> str:
    """The critical ones first, and the largest."""
    feeder = case.feeder
    order = sorted(buses, key=lambda x: (not feeder.loads[x].critical, -kilowatts(feeder, [x])))
    names = listed([named_bus(feeder, bus) for bus in order], most=_MOST_BUSES)
    kw, critical = kilowatts(feeder, buses), kilowatts(feeder, buses, critical=True)
    part = "all" if np.isclose(kw, critical) else f"{critical:,.0f} kW" if critical else "none"
    return f"the load at bus{'es' * (len(buses) > 1)} {names} ({kw:,.0f} kW, {part} critical)"


def _scenarios(case: Case, names: list[str]) -> str:
    if len(names) == len(case.scenarios):
        return "every scenario"
    if len(names) <= _MOST_SCENARIOS:
        return f"scenario{'s' * (len(names) > 1)} {listed(names)}"
    return f"{len(names):,} of {len(case.scenarios):,} scenarios"
