"""What a case's horizon and scenarios fail to see, and times as people say them."""

from collections.abc import Iterable
from typing import NamedTuple

import networkx as nx

from sdmgbs_decomp.case.clock import TIE_DELAY, pickup_graph, return_step, start_step, timing_of
from sdmgbs_decomp.case.cutoff import last_repair
from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.io.text import MINUTES_PER_DAY, format_clock
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.settings import MOST_STEPS, HorizonSettings

_MOST_NAMES = 5


class Shortfall(NamedTuple):
    """`steps` would be enough. It is None if no horizon helps."""

    message: str
    steps: int | None


def time_of_day(minutes: int) -> str:
    """Minutes from the first day's midnight, as 09:15 or as day 2 09:15."""
    day = minutes // MINUTES_PER_DAY
    return f"day {day + 1} " * (day > 0) + format_clock(minutes)


def duration(minutes: float) -> str:
    """As people say it: 45 minutes, 4.5 hours, 3 days."""
    unit, size = ("minute", 1) if minutes < 120 else ("hour", 60)
    if minutes >= 2880:
        unit, size = "day", 1440
    count = f"{minutes / size:,.1f}".removesuffix(".0")
    return f"{count} {unit}{'s' * (count != '1')}"


def restoration_steps(case: Case) -> int:
    """The short steps that follow the grid's return, if `horizon.steps` is left out."""
    clock = timing_of(case.settings, case.feeder, {0}).clock(0)
    return clock.steps - clock.grid_step


def horizon_minutes(case: Case) -> int:
    return max(case.clock(scenario).edges[-1] for scenario in case.scenarios.values())


def shortfalls(case: Case) -> list[Shortfall]:
    """What outlasts the horizon, critical load out of reach, and unwanted foresight."""
    checks = _long_outages, _long_repairs, _late_deadlines, _distant_loads, _lone_scenarios
    return [shortfall for check in checks for shortfall in check(case)]


def _lone_scenarios(case: Case) -> Iterable[Shortfall]:
    # A fault with the grid up leaves no return to foresee.
    trunks = (bundle.trunk for bundle in case.bundles.values() if not bundle.branches)
    lone = [s for s in trunks if s.outage_minutes or not s.damage.elements]
    if case.settings.operation.knows_outage_length or not lone:
        return
    shared = "day, start and damage" if case.damaged else "day and start"
    if len(case.bundles) == len(case.scenarios):
        shared = "a day, a start and their damage" if case.damaged else "a day and a start"
        finding = f"binds nothing, as no two scenarios share {shared}"
    else:
        finding = (
            f"does not bind {len(lone):,} of {len(case.scenarios):,} scenarios "
            f"({100 * sum(s.probability for s in lone):.3g} % of the probability), as no other "
            f"shares their {shared}"
        )
    yield Shortfall(
        f"operation.knows_outage_length = false {finding}. Their schedules still know when the "
        f"grid returns. Give each day{' and damage' * case.damaged} several outage lengths, as "
        "sdmgbs scenarios does.",
        None,
    )


def _long_outages(case: Case) -> Iterable[Shortfall]:
    horizon, scenarios = case.settings.horizon, case.scenarios.values()
    if not horizon.steps:
        return
    # The step at which the tie closes must be in the horizon.
    needs = {
        s: return_step(horizon.step_minutes, s.outage_minutes) + TIE_DELAY + 1 for s in scenarios
    }
    if not (late := [s for s, steps in needs.items() if steps > horizon.steps]):
        return
    covered, longest = horizon.steps * horizon.step_minutes, max(s.outage_minutes for s in late)
    what = (
        f"the outage outlasts the horizon of {duration(covered)} or leaves no step to rejoin the "
        "grid. Batteries are sized, and energy is counted, for the horizon alone"
        if longest > covered
        else f"the horizon of {duration(covered)} ends before the feeder can rejoin the grid"
    )
    steps = max(needs.values())
    need = f"The longest outage, {duration(longest)}, needs {_advice(horizon, steps)}"
    yield Shortfall(f"In {_which(case, late)}, {what}. {need}", steps)


def _long_repairs(case: Case) -> Iterable[Shortfall]:
    horizon = case.settings.horizon
    repairs = {s: last_repair(s.damage) for s in case.scenarios.values() if s.damage.elements}
    # What was mended must have a step in which to be live.
    needs = {s: return_step(horizon.step_minutes, x) + 1 for s, x in repairs.items() if x}
    if not horizon.steps or not (late := [s for s, x in needs.items() if x > horizon.steps]):
        return
    steps, covered = max(needs.values()), horizon.steps * horizon.step_minutes
    yield Shortfall(
        f"In {_which(case, late)}, the horizon of {duration(covered)} ends before a repair takes "
        "effect. Batteries are sized, and energy is counted, for the horizon alone. The longest "
        f"repair, {duration(max(repairs.values()))}, needs {_advice(horizon, steps, 'repairs')}",
        steps,
    )


def _late_deadlines(case: Case) -> Iterable[Shortfall]:
    if not case.feeder.deadlines:
        return
    horizon, covered = case.settings.horizon, horizon_minutes(case)
    if late := {bus: x for bus, x in case.feeder.deadlines.items() if x >= covered}:
        steps = int(max(late.values()) // horizon.step_minutes) + 1
        more = steps - covered // horizon.step_minutes
        need = f"horizon.restoration_steps to be {more:,} higher"
        need = f"at least {steps:,} steps" if horizon.steps else need
        yield Shortfall(
            f"restore_within_minutes binds nothing at {_buses(list(late))}, as the horizon ends "
            f"after {duration(covered)}. A deadline of {duration(max(late.values()))} needs "
            f"{need}.",
            steps,
        )


def _which(case: Case, some: list[Scenario]) -> str:
    if len(some) == len(case.scenarios):
        return "every scenario"
    share = 100 * sum(s.probability for s in some)
    return f"{len(some):,} of {len(case.scenarios):,} scenarios ({share:.3g} % of the probability)"


def _distant_loads(case: Case) -> Iterable[Shortfall]:
    feeder, horizon = case.feeder, case.settings.horizon
    graph, longest = pickup_graph(feeder), max(s.outage_minutes for s in case.scenarios.values())
    back = return_step(horizon.step_minutes, longest)
    graph.add_edge((), GRID, weight=back if horizon.steps else case.timing.clock(longest).grid_step)
    ready = ((start_step(horizon.step_minutes, x), x.bus) for x in feeder.forming.values())
    # Of several sources in one block, the earliest is written last.
    for first, bus in sorted(ready, reverse=True):
        graph.add_edge((), feeder.block_of(bus), weight=first)
    graph.add_edges_from((((), feeder.block_of(bus)) for bus in case.candidate_buses), weight=0)
    earliest = nx.single_source_dijkstra_path_length(graph, ())
    critical = (bus for bus, load in feeder.loads.items() if load.critical)
    at = {bus: earliest.get(feeder.block_of(bus)) for bus in critical}
    if cut_off := [bus for bus, step in at.items() if step is None]:
        cause = "no chain of switches from a source carries all the phases of the block"
        yield Shortfall(f"Critical load at {_buses(cut_off)} can never be restored: {cause}.", None)
    if far := {bus: t for bus, t in at.items() if t is not None and t >= case.most_steps}:
        steps = max(far.values()) + 1
        more = f"horizon.restoration_steps to be {steps - case.most_steps} higher."
        advice = _advice(horizon, steps) if horizon.steps else more
        yield Shortfall(
            f"The horizon cannot reach the critical load at {_buses(list(far))}: switches in "
            f"series close one step after another, so it needs {advice}",
            steps,
        )


def _advice(horizon: HorizonSettings, steps: int, follows: str = "outages") -> str:
    advice = f"at least {steps:,} steps of {horizon.step_minutes} minutes"
    advice += f", where horizon.steps is {horizon.steps}"
    advice += f"; the limit is {MOST_STEPS:,}, so lengthen the steps" * (steps > MOST_STEPS)
    return f"{advice}. Without that key, the horizon follows the {follows}."


def _buses(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES:,} more" * (len(names) > _MOST_NAMES)
    return f"bus{'es' * (len(names) > 1)} {', '.join(names[:_MOST_NAMES])}{more}"
