"""What an operator waits for while something is broken, and does once it is repaired."""

from collections.abc import Iterator

from sdmgbs_decomp.case.damage import NEVER, damage_of, fuses_of
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.reporting.damage import element_name
from sdmgbs_decomp.reporting.wording import Action, critical_part, elapsed, kilowatts, listed
from sdmgbs_decomp.verification.switching import Timeline


def waits(case: Case, scenario: Scenario) -> Iterator[Action]:
    """One for each switch, block and fuse that waits, with the elements that it waits for."""
    feeder, damage, causes = case.feeder, scenario.damage, dict[tuple[str, str], list[str]]()
    for name, minutes in damage.elements.items():
        own = damage_of(feeder, "", {name: minutes})
        for kind, held in (("switch", own.switches), ("block", own.blocks), ("fuse", own.fuses)):
            for what in held:
                causes.setdefault((kind, what), []).append(name)
    for (kind, what), names in causes.items():
        broken = "it" if names == [what] and kind == "switch" else _elements(case, names)
        subject = f"{broken} {'are' if len(names) > 1 else 'is'}"
        until = f" until {subject} repaired"
        if max(damage.elements[x] for x in names) == NEVER:
            until = f": {subject} broken, with no repair expected"
        if kind == "switch":
            yield Action(0, "do_not_close", what, f"do not close {what}{until}")
        elif kind == "block":
            around = [x for x in feeder.switches if what in feeder.blocks_joined_by(x)]
            text = f"do not energise block {what}{until}; keep {listed(around, every=True)} open"
            yield Action(0, "keep_dark", what, text)
        else:
            lateral = _lateral(case, fuses_of(feeder).behind(what))
            text = f"leave the fuse on line {what} out{until}; {lateral} stays dark"
            yield Action(0, "fuse_out", what, text)


def repairs(case: Case, scenario: Scenario) -> Iterator[Action]:
    """The time is given from the blackout, as a return counts its own from the grid's."""
    clock = case.clock(scenario)
    for name, minutes in scenario.damage.elements.items():
        if (t := clock.step_after(minutes)) < clock.steps:
            text = (
                f"wait for word that {element_name(case.feeder, name)} is repaired, expected "
                f"{elapsed(round(minutes))} after the blackout"
            )
            yield Action(t, "repair", name, text)


def fuse_replacements(case: Case, scenario: Scenario, timeline: Timeline) -> Iterator[Action]:
    """Of fuses in series that are replaced at one step, the one nearest the trunk is the last."""
    feeder, clock = case.feeder, case.clock(scenario)
    steps = {fuse: clock.step_after(x) for fuse, x in scenario.damage.fuses.items()}
    behind = {fuse: fuses_of(feeder).behind(fuse) for fuse in steps}
    for fuse in sorted(steps, key=lambda x: len(behind[x])):
        if (t := steps[fuse]) == clock.steps:
            continue
        head, text = behind[fuse][0], f"replace the fuse on line {fuse}"
        held = any(head in behind[x] and steps[x] >= t for x in steps if x != fuse)
        if not held and all(feeder.block_of(head) in x for x in timeline.island[t - 1 : t + 1]):
            lit = [bus for bus in behind[fuse] if timeline.mended.get(bus) == t]
            text += f", picking up its lateral{critical_part(feeder, lit)}"
        yield Action(t, "fuse", fuse, text)


def still_broken(case: Case, scenario: Scenario, t: int) -> str:
    after = case.clock(scenario).step_after
    return _elements(case, [name for name, x in scenario.damage.elements.items() if after(x) > t])


def _elements(case: Case, names: list[str]) -> str:
    return listed([element_name(case.feeder, name) for name in names], every=True)


def _lateral(case: Case, buses: list[str]) -> str:
    return (
        f"its lateral of {kilowatts(case.feeder, buses):,.0f} kW{critical_part(case.feeder, buses)}"
    )
