"""Loads that must be back by a given time: `restore_within_minutes` in `loads.csv`."""

from bisect import bisect_right
from dataclasses import replace
from functools import lru_cache

from sdmgbs_decomp.case.clock import Clock, possible_pickups
from sdmgbs_decomp.case.damage import NO_DAMAGE, Damage
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.reach import earliest_steps
from sdmgbs_decomp.case.scenarios import Scenario


def due_steps(case: Case, scenario: Scenario) -> dict[str, int]:
    """By bus, the step from which its load must be on: the last that begins within its time.

    A load has no entry if the damage keeps it dark for longer, whatever the plan, or if the horizon
    ends first.
    """
    return _due(case, case.clock(scenario), scenario.damage) if case.feeder.deadlines else {}


@lru_cache(maxsize=256)
def _due(case: Case, clock: Clock, damage: Damage) -> dict[str, int]:
    broken, whole = (soonest_steps(case, clock, x) for x in (damage, NO_DAMAGE))
    due = {
        bus: bisect_right(clock.edges, minutes) - 1
        for bus, minutes in case.feeder.deadlines.items()
    }
    return {
        bus: t for bus, t in due.items() if t < clock.steps and broken[bus] <= max(t, whole[bus])
    }


def soonest_steps(case: Case, clock: Clock, damage: Damage) -> dict[str, int]:
    """For each load with a deadline, with a battery at every candidate bus."""
    feeder = case.feeder
    live = earliest_steps(case, clock, damage, possible_pickups(feeder), case.candidate_buses)
    return {
        bus: max(live[feeder.block_of(bus)], clock.step_after(damage.buses.get(bus)))
        for bus in feeder.deadlines
    }


def sufficient_blocks(case: Case) -> set[frozenset[str]]:
    """For each deadline that needs a battery, the blocks from which one would be there in time."""
    feeder, pickups, found = case.feeder, possible_pickups(case.feeder), set[frozenset[str]]()
    sites = {
        feeder.block_of(bus): bus
        for bus in sorted(case.candidate_buses, key=lambda x: x not in feeder.lateral_of)
    }
    for scenario in case.scenarios.values() if feeder.deadlines else ():
        clock, damage = case.clock(scenario), scenario.damage
        without = earliest_steps(case, clock, damage, pickups, ())
        for bus, due in due_steps(case, scenario).items():
            if without[block := feeder.block_of(bus)] > due:
                reach = (
                    (x, earliest_steps(case, clock, damage, pickups, [at]))
                    for x, at in sites.items()
                )
                found.add(frozenset(x for x, steps in reach if steps[block] <= due))
    return found


def without_deadlines(case: Case) -> Case:
    loads = {bus: replace(x, restore_within_minutes=None) for bus, x in case.feeder.loads.items()}
    return replace(case, feeder=replace(case.feeder, loads=loads))
