"""The plans and sitings that differ from one in a size, a site or a switch."""

import itertools
import random
from collections.abc import Iterator

from sdmgbs_decomp.algorithms.plans.rules_of_thumb import RulesOfThumb
from sdmgbs_decomp.algorithms.plans.sizing import fitted
from sdmgbs_decomp.algorithms.problem.first_stage import Siting
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Battery, Plan, cheapest_order, plan_faults, revised

_SIZES = "power_mva", "energy_mwh"


def resizings(case: Case, plan: Plan, stride: float) -> list[Plan]:
    """With sizes that differ by about this share. Those that change all batteries come first."""
    bought, factors = (
        [x for x in plan.batteries if x.bus not in case.owned],
        (1 / (1 + stride), 1 + stride),
    )
    changes: list[dict[Battery, Battery]] = []
    if case.products:
        changes += [{x: new} for x in bought for new in _other_orders(case, x, stride)]
    else:
        for group in (bought, *([x] for x in bought)):
            for sizes, factor in itertools.product((_SIZES[:1], _SIZES[1:], _SIZES), factors):
                if len(sizes) == 1 or group is bought:
                    changes.append({x: _scaled(x, sizes, factor) for x in group})
    plans = (revised(plan, batteries=(new.get(x, x) for x in plan.batteries)) for new in changes)
    return valid(case, [x if case.products else fitted(case, x) for x in plans], but=plan)


def combined(case: Case, plan: Plan, gains: list[Plan]) -> list[Plan]:
    """With the changes of these plans together. The first that changes a size has the say."""
    batteries = []
    for number, old in enumerate(plan.batteries):
        others = [x.batteries[number] for x in gains]
        sizes = {
            size: next((getattr(x, size) for x in others if getattr(x, size) != own), own)
            for size in _SIZES
            for own in [getattr(old, size)]
        }
        changed = next((x for x in others if x != old), old)
        batteries.append(changed if case.products else old.model_copy(update=sizes))
    together = revised(plan, batteries=batteries)
    return valid(case, [together if case.products else fitted(case, together)], but=plan)


def valid(case: Case, plans: list[Plan], but: Plan | None = None) -> list[Plan]:
    return [x for x in dict.fromkeys(plans) if x != but and not any(plan_faults(case, x))]


def _scaled(battery: Battery, sizes: tuple[str, ...], factor: float) -> Battery:
    return battery.model_copy(update={x: factor * getattr(battery, x) for x in sizes})


def _other_orders(case: Case, battery: Battery, stride: float) -> Iterator[Battery]:
    """Some units more or fewer, or another product with a like size or a smaller one."""
    for product in case.products.values():
        alike = {round(getattr(battery, x) / getattr(product, x)) for x in _SIZES}
        if product.name == battery.product:
            step = max(round(stride * max(alike)), 1)
            alike = {units + change for units in alike for change in (step, -step)}
        least = min(product.units, default=1)
        alike |= {least, *(x // 2 for x in alike if stride > 0.2)}
        for units in sorted({max(x, least) for x in alike}.intersection(product.units)):
            yield product.ordered(battery.bus, units)


def resitings(case: Case, siting: Siting, rules: RulesOfThumb) -> Iterator[Siting]:
    """With a battery less, moved or more, or with a switch changed. The kinds take turns."""
    feeder, (blocks, switches), chance = case.feeder, siting, random.Random(0)
    bought = sorted(blocks.difference(map(feeder.block_of, case.owned)))
    free = [x for x in dict.fromkeys(map(feeder.block_of, case.candidate_buses)) if x not in blocks]
    fewer = [blocks - {x} for x in bought if len(blocks) > 1 or case.has_sources]
    moved = [blocks - {old} | {x} for old in bought for x in free if x in _near(case, old)]
    jumped = [blocks - {old} | {x} for old in bought for x in free if x not in _near(case, old)]
    spare = [x for x in feeder.switches if x not in {*switches, feeder.grid_tie}]
    shifted = [
        switches - {old} | {x}
        for old in sorted(switches)
        for x in spare
        if {*feeder.blocks_joined_by(old)} & {*feeder.blocks_joined_by(x)}
    ]
    counted = [*(switches - {x} for x in sorted(switches)), *(switches | {x} for x in spare)]
    kinds: list[list[tuple[frozenset[str], frozenset[str] | None]]] = [
        [(x, None) for x in fewer],
        [(x, own) for x in moved for own in (None, switches)],
        [(blocks, x) for x in shifted],
        [(blocks | {x}, None) for x in free],
        [(blocks, x) for x in counted],
        [(x, None) for x in jumped],
    ]
    for kind in kinds:
        chance.shuffle(kind)
    for sites, own in filter(None, itertools.chain(*itertools.zip_longest(*kinds))):
        yield rules.with_switches(sites) if own is None else Siting(sites, own)


def _near(case: Case, block: str) -> set[str]:
    ends = map(case.feeder.blocks_joined_by, case.feeder.switches)
    return {x for pair in ends if block in pair for x in pair}


def carried_over(case: Case, old: Plan, fresh: Plan) -> list[Plan]:
    """Sizes for the siting of `fresh`: its own, with the old plan's totals, and the old ones.

    A battery that has moved keeps its size. One that is new is half of the smallest, or the least.
    """
    block_of = case.feeder.block_of
    before, after = (
        [x for x in plan.batteries if x.bus not in case.owned] for plan in (old, fresh)
    )
    if not (before and after):
        return valid(case, [fresh])
    kept, taken = {block_of(x.bus): x for x in before}, {block_of(x.bus) for x in after}
    half = _scaled(min(before, key=lambda x: x.energy_mwh), _SIZES, 0.5)

    def moved(new: Battery) -> list[Battery]:
        gone = [x for x in before if block_of(x.bus) not in taken]
        return [kept.get(block_of(x.bus)) or (gone.pop() if gone else new) for x in after]

    def with_sizes(batteries: list[Battery], *, same_totals: bool) -> Plan:
        for size in _SIZES if same_totals else ():
            wanted, total = (sum(getattr(x, size) for x in part) for part in (before, batteries))
            batteries = [_scaled(x, (size,), wanted / total) for x in batteries]
        new = {
            x: y.model_copy(update={"bus": x.bus}) for x, y in zip(after, batteries, strict=True)
        }
        return fitted(case, revised(fresh, batteries=(new.get(x, x) for x in fresh.batteries)))

    options = [with_sizes(moved(half), same_totals=x) for x in (False, True)]
    options.append(with_sizes(moved(cheapest_order(case)), same_totals=False))
    return valid(case, [*options, with_sizes(after, same_totals=True), fresh])
