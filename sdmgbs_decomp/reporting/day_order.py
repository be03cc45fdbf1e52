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
from sdmgbs_decomp.reporting.order import Action
from sdmgbs_decomp.reporting.wording import buses, elapsed, listed
from sdmgbs_decomp.results.run_folder import Run

# While a battery runs, the order asks for its charge after so long without a step.
_CHECK_MINUTES = 240


@dataclass
class Step:
    """`charge` is as the step begins. `returns` are those solved before the next step."""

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
    """`start` is the blackout's time of day, and `end` says how far the steps were solved."""

    title: str
    start: int
    steps: list[Step]
    returns: list[Return]
    end: str

    def when(self, branch: Return) -> str:
        places = [
            f"between steps {n} and {n + 1}" if n < len(self.steps) else f"after step {n}"
            for n in sorted(set(branch.after))
        ]
        return "if the grid returns " + ", or ".join(places)


def day_order(run: Run, bundle: Bundle, actions: dict[str, list[Action]]) -> Order:
    trunk, clock = bundle.trunk, run.case.clock(bundle.trunk)
    if run.case.settings.operation.knows_outage_length:
        title = f"Scenario {trunk.name}: an outage known to last {duration(trunk.outage_minutes)}"
        steps = _steps(run, trunk, actions[trunk.name], clock.steps)
        end = f"The schedule ends {elapsed(clock.edges[-1])} after the blackout."
        return Order(title, trunk.start, steps, [], f"{end} {_left(run, trunk)}".strip())
    steps = _steps(run, trunk, actions[trunk.name], clock.grid_step)
    end = (
        f"These steps were solved up to {elapsed(clock.edges[clock.grid_step])} after the "
        "blackout, and keep no charge in reserve for a later time."
    )
    title = f"{trunk.day}: a blackout at {time_of_day(trunk.start)}"
    return Order(title, trunk.start, steps, _returns(run, bundle, actions, steps), end)


def _steps(run: Run, scenario: Scenario, actions: list[Action], until: int) -> list[Step]:
    edges, traces = run.case.clock(scenario).edges, run.schedules[scenario.name].batteries
    texts = _by_step([x for x in actions if x.kind != "stay_off"])
    steps = [Step(0, _preparation(run))]
    steps[0].actions += [
        f"leave the battery at bus {bus} off"
        + (" until its step" if trace.online[:until].any() else "")
        for bus, trace in traces.items()
        if not trace.online[0]
    ]
    grid_step = run.case.clock(scenario).grid_step
    for t in range(until):
        charge = _charge(run, scenario, t, slice(max(t - 1, 0), t + 1))
        due = charge and t < grid_step and edges[t] - steps[-1].minutes >= _CHECK_MINUTES
        if t in texts or due:
            steps.append(Step(edges[t], texts.get(t, ["check the charge"]), charge))
    return steps


def _charge(run: Run, scenario: Scenario, t: int, running: slice) -> list[str]:
    """As step `t` begins, of the batteries that run in any of these steps."""
    first, traces = run.case.settings.battery.soc_start, run.schedules[scenario.name].batteries
    return [
        f"{bus}: {x.soc[t - 1] if t else first:.0%}"
        for bus, x in traces.items()
        if x.online[running].any()
    ]


def _by_step(actions: list[Action]) -> dict[int, list[str]]:
    grouped = groupby(actions, key=lambda action: action.step)
    return {t: [x.in_full or x.text for x in same] for t, same in grouped}


def _preparation(run: Run) -> list[str]:
    """Every schedule starts from a dark feeder with nothing connected but its critical loads."""
    feeder = run.case.feeder
    others = [bus for bus, load in feeder.loads.items() if not load.critical]
    texts = [f"open {_switches(list(feeder.switches))}"]
    if others:
        texts.append(f"disconnect the load at {buses(others, every=True)}")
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
        own = [Step(clock.edges[t] - clock.edges[back], x) for t, x in _by_step(later).items()]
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
    schedule, loads = run.schedules[scenario.name], run.case.feeder.loads
    running = [bus for bus, trace in schedule.batteries.items() if trace.online[t]]
    if not running:
        return "The feeder is dark, and every switch is open."
    closed = _on_at(schedule.closed, t)
    others = [bus for bus in _on_at(schedule.restored, t) if not loads[bus].critical]
    who = "batteries at {} run" if len(running) > 1 else "battery at {} runs"
    return (
        f"The {who.format(buses(running, every=True))}. "
        + (f"Closed: {_switches(closed)}. " if closed else "Every switch is open. ")
        + (
            f"Non-critical load is on at {buses(others, every=True)}."
            if others
            else "No non-critical load is on."
        )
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
            undone.append(f"the {'critical ' * critical}load at {buses(off, every=True)} off")
    return f"It leaves {'; '.join(undone)}." if undone else ""
