"""The plans that differ from one in a single size, site or switch."""

import itertools
from collections.abc import Iterable, Iterator, Sequence, Set

from sdmgbs_decomp.algorithms.plans.rules_of_thumb import RulesOfThumb, central_bus
from sdmgbs_decomp.algorithms.plans.sizing import fitted
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Battery, Plan, cheapest_order, plan_faults


def resizings(case: Case, plan: Plan) -> Iterator[Plan]:
    for old in _bought(case, plan):
        for new in _other_sizes(case, old):
            changed = _plan(
                case, [new if x is old else x for x in plan.batteries], plan.sync_switches
            )
            if case.products:
                yield from _valid(case, changed)
            else:
                yield from _valid(case, fitted(case, changed))


def resitings(case: Case, plan: Plan, rules_of_thumb: RulesOfThumb) -> Iterator[Plan]:
    """With a switch or a battery less, a battery in the next block, or one more."""
    feeder, bought, switches = case.feeder, _bought(case, plan), set(plan.sync_switches)
    taken = frozenset(feeder.block_of(x.bus) for x in plan.batteries)
    free = [x for x in dict.fromkeys(map(feeder.block_of, case.candidate_buses)) if x not in taken]
    fewer = [switches - {x} for x in sorted(switches)]
    yield from _with_each(case, plan.batteries, fewer)
    for old in bought:
        rest = [x for x in plan.batteries if x is not old]
        yield from _with_each(case, rest, [switches, *(fewer if rest else ())])
    for old in bought:
        for block in (x for x in free if x in _near(case, feeder.block_of(old.bus))):
            moved = old.model_copy(update={"bus": central_bus(case, block)})
            batteries = [moved if x is old else x for x in plan.batteries]
            yield from _with_each(case, batteries, [switches])
    for old, kept, new in _divisions(case, bought):
        for block in free:
            added = new.model_copy(update={"bus": central_bus(case, block)})
            more = [*(kept if x is old else x for x in plan.batteries), added]
            # Its island is of little use unless it can join the others.
            meeting = switches | rules_of_thumb.with_switches(taken | {block}).sync_switches
            choices = [meeting, switches, *(switches | {x} for x in _beside(case, block))]
            yield from itertools.islice(_with_each(case, more, choices), 1)


def reswitchings(case: Case, plan: Plan) -> Iterator[Plan]:
    """As `other_switches`, or with one more."""
    feeder, switches = case.feeder, frozenset(plan.sync_switches)
    more = [switches | {x} for x in feeder.switches if x not in {*switches, feeder.grid_tie}]
    return _with_each(case, plan.batteries, [*other_switches(case, switches), *more])


def other_switches(case: Case, switches: frozenset[str]) -> Iterator[frozenset[str]]:
    """With a synchronising switch one block further on, or without it."""
    for name in sorted(switches):
        nearby = (x for block in case.feeder.blocks_joined_by(name) for x in _beside(case, block))
        yield from (switches - {name} | {x} for x in nearby if x not in switches)
    yield from (switches - {x} for x in sorted(switches))


def other_blocks(case: Case, blocks: frozenset[str]) -> Iterator[frozenset[str]]:
    """With a battery less, a battery in the next block, or one more."""
    feeder = case.feeder
    bought = sorted(blocks.difference(map(feeder.block_of, case.owned)))
    free = [x for x in dict.fromkeys(map(feeder.block_of, case.candidate_buses)) if x not in blocks]
    yield from (blocks - {x} for x in bought if len(blocks) > 1)
    for old in bought:
        yield from (blocks - {old} | {x} for x in free if x in _near(case, old))
    yield from (blocks | {x} for x in free)


def _near(case: Case, block: str) -> set[str]:
    return {x for switch in _beside(case, block) for x in case.feeder.blocks_joined_by(switch)}


def _beside(case: Case, block: str) -> list[str]:
    feeder = case.feeder
    inner = (x for x in feeder.switches if x != feeder.grid_tie)
    return [x for x in inner if block in feeder.blocks_joined_by(x)]


def _with_each(
    case: Case, batteries: Sequence[Battery], choices: Iterable[Set[str]]
) -> Iterator[Plan]:
    for names in choices:
        yield from _valid(case, _plan(case, batteries, tuple(names)))


def _divisions(case: Case, bought: list[Battery]) -> Iterator[tuple[Battery, Battery, Battery]]:
    """A battery, what stays of it, and the sizes of a new one: half of it, or else a small one."""
    for old in sorted(bought, key=lambda x: -x.energy_mwh)[:1]:
        product = case.products.get(old.product or "")
        if not product:
            half = old.model_copy(
                update={"power_mva": old.power_mva / 2, "energy_mwh": old.energy_mwh / 2}
            )
            yield old, half, half
            yield old, old, half
            return
        if (units := old.units or 0) > 1:
            yield (
                old,
                product.ordered(old.bus, units - units // 2),
                product.ordered(old.bus, units // 2),
            )
        yield old, old, cheapest_order(case, old.bus)


def _bought(case: Case, plan: Plan) -> list[Battery]:
    return [x for x in plan.batteries if x.bus not in case.owned]


def _other_sizes(case: Case, battery: Battery) -> Iterator[Battery]:
    sizes = {"power_mva": battery.power_mva, "energy_mwh": battery.energy_mwh}
    for factor in () if case.products else TUNING.screening.factors:
        yield from (battery.model_copy(update={x: factor * size}) for x, size in sizes.items())
    for product in case.products.values():
        alike = {round(size / getattr(product, x)) for x, size in sizes.items()}
        if product.name == battery.product:
            stride = max(round((TUNING.screening.factors[0] - 1) * max(alike)), 1)
            alike = {units + change for units in alike for change in (stride, -stride, 1, -1)}
        for units in sorted({max(x, 1) for x in alike}.intersection(product.units)):
            yield product.ordered(battery.bus, units)


def _plan(case: Case, batteries: Sequence[Battery], switches: tuple[str, ...]) -> Plan:
    """In the order of the case, so that equal plans compare equal."""
    blocks = list(case.feeder.blocks)
    ordered = sorted(batteries, key=lambda x: blocks.index(case.feeder.block_of(x.bus)))
    return Plan(
        batteries=tuple(ordered),
        sync_switches=tuple(x for x in case.feeder.switches if x in switches),
    )


def _valid(case: Case, plan: Plan) -> list[Plan]:
    return [] if any(plan_faults(case, plan)) else [plan]
