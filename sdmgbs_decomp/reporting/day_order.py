"""The order that an operator follows: numbered steps, and what to do when the grid returns.

Without foresight it serves a whole bundle. Its steps are the trunk's for as long as the grid is
away, and each scenario's actions from its grid's return on are one of its returns.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count, groupby, product
from string import ascii_uppercase

from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.horizon import duration, time_of_day
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import Series, as_mask
from sdmgbs_decomp.reporting.damage import broken_elements
from sdmgbs_decomp.reporting.repairs import still_broken
from sdmgbs_decomp.reporting.wording import Action, buses, elapsed, listed, load_buses
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.verification.sources import sources_of

# While a source runs, the order asks for its charge or fuel after so long without a step.
_CHECK_MINUTES = 240
_WAITS = ("do_not_close", "keep_dark", "fuse_out")


@dataclass
class Step:
    """`charge`, with fuel, is as it begins. `returns` are those solved before the next step."""

    minutes: int
    actions: list[str]
    charge: list[str] = field(default_factory=list)
    returns: dict[str, list[int]] = field(default_factory=dict)  # The minutes, by name.


@dataclass
class Return:
    """`steps` count their minutes from the return. `solved` has the charge at each return."""

    name: str
    state: str
    steps: list[Step]
    left: str
    solved: dict[int, list[str]] = field(default_factory=dict)  # By minutes since the blackout.
    after: list[int] = field(default_factory=list)  # The numbers of the steps that it follows.
    scenarios: list[str] = field(default_factory=list)


@dataclass
class Order:
    """`start` is the blackout's time of day, and `end` says how far the steps were solved.

    `damage` has what must be broken for the order to apply. It is empty in a case without damage.
    """

    title: str
    start: int
    steps: list[Step]
    returns: list[Return]
    end: str
    damage: str

    def when(self, branch: Return) -> str:
        places = [
            f"between steps {n} and {n + 1}" if n < len(self.steps) else f"after step {n}"
            for n in sorted(set(branch.after))
        ]
        return "if the grid returns " + ", or ".join(places)


def day_order(run: Run, bundle: Bundle, actions: dict[str, list[Action]]) -> Order:
    trunk, clock = bundle.trunk, run.case.clock(bundle.trunk)
    damage = broken_elements(run.case.feeder, trunk.damage) * run.case.damaged
    if run.case.settings.operation.knows_outage_length:
        title = f"Scenario {trunk.name}: an outage known to last {duration(trunk.outage_minutes)}"
        if trunk.damage.elements and not trunk.outage_minutes:
            title = f"Scenario {trunk.name}: a fault on the feeder, with the grid up"
        steps = _steps(run, trunk, actions[trunk.name], clock.steps)
        end = f"The schedule ends {elapsed(clock.edges[-1])} after the blackout."
        return Order(title, trunk.start, steps, [], f"{end} {_left(run, trunk)}".strip(), damage)
    steps = _steps(run, trunk, actions[trunk.name], clock.grid_step)
    end = (
        f"These steps were solved up to {elapsed(clock.edges[clock.grid_step])} after the "
        f"blackout, and keep no {stores(run, 'or')} in reserve for a later time."
    )
    title = f"{trunk.day}: a blackout at {time_of_day(trunk.start)}"
    if damage:
        title += f", with damage {trunk.damage.name}" if trunk.damage.name else ", with no damage"
    return Order(title, trunk.start, steps, _returns(run, bundle, actions, steps), end, damage)


def stores(run: Run, joint: str = "and") -> str:
    """What can run out."""
    if not run.case.feeder.generators:
        return "charge"
    return f"charge {joint} " * bool(run.plan.batteries) + "fuel"


def _steps(run: Run, scenario: Scenario, actions: list[Action], until: int) -> list[Step]:
    first = [x.text for x in actions if x.kind in _WAITS] + _preparation(run)
    for source in sources_of(run.case, run.schedules[scenario.name]):
        if source.trace.online[0]:
            continue
        later, unit = source.trace.online[:until].any(), source.generator
        text = f"leave {source.who} off" + " until its step" * bool(later)
        # Without foresight, a return may start one that these steps do not.
        needed = later or not run.case.settings.operation.knows_outage_length
        if unit and unit.start_minutes and needed:
            text += f"; get it ready now, which takes {duration(unit.start_minutes)}"
        first.append(text)
    timed = [x for x in actions if x.kind not in _WAITS and not x.kind.endswith("stay_off")]
    return [Step(0, first), *_timed_steps(run, scenario, timed, range(until))]


def _timed_steps(run: Run, scenario: Scenario, actions: list[Action], steps: range) -> list[Step]:
    """Their minutes count from the first of `steps`."""
    clock, texts, found = run.case.clock(scenario), _by_step(actions), [Step(0, [])]
    for t in steps:
        charge = _charge(run, scenario, t, slice(max(t - 1, 0), t + 1))
        minutes = clock.edges[t] - clock.edges[steps.start]
        due = charge and t < clock.cleared_step and minutes - found[-1].minutes >= _CHECK_MINUTES
        if t in texts or due:
            found.append(Step(minutes, texts.get(t, [f"check the {stores(run)}"]), charge))
    return found[1:]


def _charge(run: Run, scenario: Scenario, t: int, running: slice) -> list[str]:
    """As step `t` begins, of the batteries and generators that run in any of these steps."""
    first, schedule = run.case.settings.battery.soc_start, run.schedules[scenario.name]
    texts = [
        f"{bus}: {x.soc[t - 1] if t else first:.0%}"
        for bus, x in schedule.batteries.items()
        if x.online[running].any()
    ]
    for name, trace in schedule.generators.items():
        if trace.online[running].any():
            unit, used = run.case.feeder.generators[name], trace.fuel_used_litres[t - 1] if t else 0
            left = f"{max(unit.fuel_litres - used, 0):,.0f} L left"
            texts.append(f"{name}: {left if unit.can_run_dry else f'{used:,.0f} L used'}")
    return texts


def _by_step(actions: list[Action]) -> dict[int, list[str]]:
    grouped = groupby(actions, key=lambda action: action.step)
    return {t: [x.in_full or x.text for x in same] for t, same in grouped}


def _preparation(run: Run) -> list[str]:
    """Every schedule starts from a dark feeder with all loads off that can be switched."""
    feeder = run.case.feeder
    others = [bus for bus, load in feeder.loads.items() if not load.with_block]
    texts = [f"open {_switches(list(feeder.switches))}"]
    if others:
        texts.append(f"disconnect the load at {load_buses(feeder, others, every=True)}")
    if banks := list(feeder.switched_capacitors):
        texts.append(f"switch out capacitor{'s' * (len(banks) > 1)} {listed(banks, every=True)}")
    return texts


def _switches(names: list[str]) -> str:
    return f"switch{'es' * (len(names) > 1)} {listed(names, every=True)}"


def _returns(
    run: Run, bundle: Bundle, actions: dict[str, list[Action]], steps: list[Step]
) -> list[Return]:
    """Returns that meet the same state and ask for the same actions are one."""
    merged: dict[str, Return] = {}
    names = _letters()
    for scenario in sorted(bundle.members, key=lambda s: s.outage_minutes):
        clock = run.case.clock(scenario)
        if (back := clock.grid_step) == clock.steps:
            continue
        later = [x for x in actions[scenario.name] if x.step >= back and x.kind != "grid"]
        own = _timed_steps(run, scenario, later, range(back, clock.steps))
        # Only an island behind damage runs on for long. Otherwise the charge would part returns.
        for step in own if clock.cleared_step == back else ():
            step.charge = []
        content = _state(run, scenario, back - 1), own, _left(run, scenario)
        if (key := repr(content)) not in merged:
            merged[key] = Return(next(names), *content)
        branch, minutes = merged[key], clock.edges[back]
        number = sum(step.minutes < minutes for step in steps)
        branch.scenarios.append(scenario.name)
        if minutes not in branch.solved:
            branch.solved[minutes] = _charge(run, scenario, back, slice(back - 1, back))
            branch.after.append(number)
            steps[number - 1].returns.setdefault(branch.name, []).append(minutes)
    return list(merged.values())


def _letters() -> Iterator[str]:
    return ("".join(x) for size in count(1) for x in product(ascii_uppercase, repeat=size))


def _on_at(named: dict[str, Series], t: int) -> list[str]:
    return sorted(name for name, series in named.items() if as_mask(series, t + 1)[t])


def _state(run: Run, scenario: Scenario, t: int) -> str:
    schedule, feeder = run.schedules[scenario.name], run.case.feeder
    broken = still_broken(run.case, scenario, t)
    damage = f" Still broken: {broken}." * bool(broken)
    batteries, units = (
        [name for name, trace in traces.items() if trace.online[t]]
        for traces in (schedule.batteries, schedule.generators)
    )
    if not (batteries or units):
        return f"The feeder is dark, and every switch is open.{damage}"
    closed = _on_at(schedule.closed, t)
    others = [bus for bus in _on_at(schedule.restored, t) if not feeder.loads[bus].with_block]
    unswitched = any(x.with_block and not x.critical for x in feeder.loads.values())
    kind_of_load = "load with a switch of its own" if unswitched else "non-critical load"
    who = [f"generator {name}" for name in units]
    if batteries:
        kind = "batteries" if len(batteries) > 1 else "battery"
        who.insert(0, f"the {kind} at {buses(batteries, every=True)}")
    running = f"{listed(who, every=True)} run{'s' * (len(batteries) + len(units) == 1)}"
    return (
        f"{running[0].upper()}{running[1:]}. "
        + (f"Closed: {_switches(closed)}. " if closed else "Every switch is open. ")
        + (
            f"{kind_of_load.capitalize()} is on at {load_buses(feeder, others, every=True)}."
            if others
            else f"No {kind_of_load} is on."
        )
        + damage
    )


def _left(run: Run, scenario: Scenario) -> str:
    """What the schedule has not done by its last step."""
    feeder, schedule = run.case.feeder, run.schedules[scenario.name]
    last = len(scenario.load_pu) - 1
    on, undone = set(_on_at(schedule.restored, last)), []
    if feeder.grid_tie not in _on_at(schedule.closed, last):
        undone.append(f"the grid tie, {feeder.grid_tie}, open")
    for critical in (True, False):
        if off := [b for b, x in feeder.loads.items() if x.critical == critical and b not in on]:
            undone.append(
                f"the {'critical ' * critical}load at {load_buses(feeder, off, every=True)} off"
            )
    if broken := still_broken(run.case, scenario, last):
        undone.append(f"{broken} broken")
    return f"It leaves {'; '.join(undone)}." if undone else ""
