"""A plan: the batteries and synchronising switches to buy, and `plan.json`."""

import math
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.io.documents import FORMAT, Name, Section, read_json, validate
from sdmgbs_decomp.case.io.names import Names
from sdmgbs_decomp.case.products import Product
from sdmgbs_decomp.case.settings import Battery as Battery
from sdmgbs_decomp.errors import bad_input, warn

_SIZE_TOLERANCE = 1e-6
_BUDGET_TOLERANCE = 1e-9


class Plan(Section):
    """What to buy. The grid tie always synchronises, whether or not `sync_switches` lists it."""

    batteries: tuple[Battery, ...]
    sync_switches: tuple[Name, ...] = ()


def revised(
    plan: Plan,
    *,
    batteries: Iterable[Battery] | None = None,
    sync_switches: Iterable[str] | None = None,
) -> Plan:
    """The plan with other batteries or switches, and all else as it is."""
    changes = {"batteries": batteries, "sync_switches": sync_switches}
    given = {key: tuple(x) for key, x in changes.items() if x is not None}
    return Plan.model_validate(dict(plan) | given)


def read_plan(path: Path) -> Plan:
    return validate(Plan, read_json(path), path)


def as_case_spells(case: Case, plan: Plan) -> Plan:
    buses, switches = Names(case.feeder.buses), Names(case.feeder.switches)
    return revised(
        plan,
        batteries=(
            _from_catalogue(case, b.model_copy(update={"bus": buses.find(b.bus) or b.bus}))
            for b in plan.batteries
        ),
        sync_switches=(switches.find(name) or name for name in plan.sync_switches),
    )


def _from_catalogue(case: Case, battery: Battery) -> Battery:
    """With its product and units filled in, if its sizes are those of some. The cheapest counts."""
    product = battery.product and (Names(case.products).find(battery.product) or battery.product)
    options = [
        (units * x.price, x.name, units)
        for x in case.products.values()
        for units in [round(battery.power_mva / x.power_mva)]
        if product in (None, x.name) and battery.units in (None, units) and _is(battery, x, units)
    ]
    if not options or battery.bus in case.owned:
        return battery.model_copy(update={"product": product})
    return battery.model_copy(update=dict(zip(("product", "units"), min(options)[1:], strict=True)))


def _is(battery: Battery, product: Product, units: int) -> bool:
    whole = units * product.power_mva, units * product.energy_mwh
    return math.dist((battery.power_mva, battery.energy_mwh), whole) <= _SIZE_TOLERANCE


def checked_plan(case: Case, given: Plan | Path) -> Plan:
    plan = as_case_spells(case, given if isinstance(given, Plan) else read_plan(given))
    out = Names(case.feeder.out_of_service.switches)
    if lost := [name for name in plan.sync_switches if out.find(name)]:
        warn(f"the plan is valued and priced without {', '.join(lost)}, which is out of service")
        kept = tuple(name for name in plan.sync_switches if name not in lost)
        plan = revised(plan, sync_switches=kept)
    for key, cause in plan_faults(case, plan):
        raise bad_input(given if isinstance(given, Path) else "the plan", f"key {key}", cause)
    return plan


def plan_document(plan: Plan) -> dict[str, Any]:
    return {"format": FORMAT, **plan.model_dump(mode="json")}


def with_grid_tie(case: Case, plan: Plan) -> Plan:
    tie = case.feeder.grid_tie
    others = tuple(name for name in plan.sync_switches if name != tie)
    return revised(plan, sync_switches=(tie, *others))


def investment(case: Case, plan: Plan) -> float:
    prices, upgraded = case.settings.prices, set(plan.sync_switches) - {case.feeder.grid_tie}
    bought = (battery for battery in plan.batteries if battery.bus not in case.owned)
    switches = (prices.price_per_sync_switch or 0) * len(upgraded)
    return switches + sum(battery_price(case, battery) for battery in bought)


def battery_price(case: Case, battery: Battery) -> float:
    """With its site, in the terms of the objective."""
    prices = case.settings.prices
    if case.products:
        whole = (battery.units or 0) * case.products[battery.product or ""].price
        return prices.price_per_battery + prices.per_catalogue_price * whole
    return (
        prices.price_per_battery
        + prices.price_per_mva * battery.power_mva
        + prices.price_per_mwh * battery.energy_mwh
    )


def cheapest_order(case: Case, bus: str = "") -> Battery:
    limits, usable = case.settings.battery, [x for x in case.products.values() if x.units]
    if not usable:
        return Battery(bus=bus, power_mva=limits.min_power_mva, energy_mwh=limits.min_energy_mwh)
    product = min(usable, key=lambda x: x.price * x.units[0])
    return product.ordered(bus, product.units[0])


def cheapest_purchase(case: Case) -> float:
    """The least that can be spent on anything, in the terms of the objective."""
    prices, order = case.settings.prices, cheapest_order(case)
    battery = battery_price(case, order) if order.product or not case.products else 0.0
    # A switch alone is a plan only where there is something to synchronise.
    switch = (
        prices.price_per_sync_switch if case.has_sources and len(case.feeder.switches) > 1 else None
    )
    return min(battery, switch) if switch else battery


def sync_switch_range(case: Case, buses: Collection[str]) -> range:
    """Without a price: how many switches besides the tie go with batteries at these buses.

    Each battery but the first has one, and each further block with a grid-forming generator may.
    """
    sources = (*buses, *(x.bus for x in case.feeder.forming.values()))
    most = max(len({*map(case.feeder.block_of, sources)}), len(buses))
    return range(max(len(buses) - 1, 0), max(most, 1))


def buys_nothing(case: Case, plan: Plan) -> bool:
    """Whether the plan is to run the generators and owned batteries, if any, and no more."""
    upgraded = set(plan.sync_switches) - {case.feeder.grid_tie}
    paid = case.settings.prices.price_per_sync_switch is not None and upgraded
    return {battery.bus for battery in plan.batteries} == set(case.owned) and not paid


def plan_faults(case: Case, plan: Plan) -> Iterator[tuple[str, str]]:
    """The key and the cause of each first-stage rule that the plan breaks."""
    limits, feeder = case.settings.battery, case.feeder
    if not (plan.batteries or case.settings.money or feeder.generators):
        yield "batteries", "a plan needs at least one battery"
    for bus, own in case.owned.items() if plan.batteries or feeder.generators else ():
        sizes = [(b.power_mva, b.energy_mwh) for b in plan.batteries if b.bus == bus]
        if not sizes or math.dist(sizes[0], (own.power_mva, own.energy_mwh)) > _SIZE_TOLERANCE:
            size = f"{own.power_mva:g} MVA and {own.energy_mwh:g} MWh"
            yield "batteries", f"must include the owned battery of {size} at bus '{bus}'"
    occupied: dict[str, str] = {}
    for number, battery in enumerate(plan.batteries, start=1):
        key, bus = f"batteries[{number}].bus", battery.bus
        if bus not in feeder.buses:
            yield key, f"the case has no bus '{bus}'"
        elif bus not in case.candidate_buses:
            yield key, f"bus '{bus}' is not a three-phase candidate bus"
        elif (block := feeder.block_of(bus)) in occupied:
            yield key, f"bus '{bus}' is in one block with the battery at bus '{occupied[block]}'"
        else:
            occupied[block] = bus
    for size, low, high, budget in (
        ("power_mva", limits.min_power_mva, limits.max_power_mva, limits.power_budget_mva),
        ("energy_mwh", limits.min_energy_mwh, limits.max_energy_mwh, limits.energy_budget_mwh),
    ):
        numbered = enumerate(plan.batteries, start=1)
        bought = {n: getattr(b, size) for n, b in numbered if b.bus not in case.owned}
        values = bought.values()
        for number, value in bought.items():
            if not low - _SIZE_TOLERANCE <= value <= high + _SIZE_TOLERANCE:
                yield f"batteries[{number}].{size}", f"{value:g} is outside {low:g} to {high:g}"
        if sum(values) > budget + _SIZE_TOLERANCE:
            yield "batteries", f"{size} adds up to {sum(values):g}, above the budget of {budget:g}"
    for name in dict.fromkeys(plan.sync_switches):
        if name not in feeder.switches:
            yield "sync_switches", f"the case has no switch '{name}'"
        elif plan.sync_switches.count(name) > 1:
            yield "sync_switches", f"'{name}' is listed twice"
    upgraded = len(set(plan.sync_switches) - {feeder.grid_tie})
    counted = case.settings.prices.price_per_sync_switch is None
    fewest, *more = sync_switch_range(
        case, [x.bus for x in plan.batteries if x.bus in feeder.buses]
    )
    lost, most = len(feeder.out_of_service.switches), fewest + len(more)
    if counted and not fewest - lost <= upgraded <= most:
        wanted, rule = f"{fewest} to {most}" if more else fewest, "one fewer than the batteries"
        rule += " and up to one for each block with a grid-forming generator" * bool(more)
        yield (
            "sync_switches",
            f"must name {wanted} besides the grid tie '{feeder.grid_tie}', {rule}, not {upgraded}",
        )
    yield from _order_faults(case, plan)


def _order_faults(case: Case, plan: Plan) -> Iterator[tuple[str, str]]:
    """Those against the catalogue, or else against the capital budget."""
    for number, battery in enumerate(plan.batteries, start=1):
        if cause := _catalogue_fault(case, battery):
            yield f"batteries[{number}].product", cause
            return
    paid, most = investment(case, plan), case.settings.prices.most_investment
    if (money := case.settings.money) and paid > most * (1 + _BUDGET_TOLERANCE):
        capital = f"{1000 * paid / money.annuity:,.0f} {money.currency}"
        yield (
            "batteries",
            f"the plan costs {capital}, above money.capital_budget ({money.capital_budget:,.0f})",
        )


def _catalogue_fault(case: Case, battery: Battery) -> str | None:
    name, sizes = battery.product, f"{battery.power_mva:g} MVA and {battery.energy_mwh:g} MWh"
    if battery.bus in case.owned or not case.products:
        reason = "the battery is owned" if case.products else "the case has no products.csv"
        return f"names a product or units, but {reason}" if name or battery.units else None
    if name is None:
        return f"{sizes} are no whole number of one product in products.csv"
    if name not in case.products:
        return f"'{name}' is not a product in products.csv{Names(case.products).hint(name)}"
    if not _is(battery, product := case.products[name], battery.units or 0):
        each = f"{product.power_mva:g} MVA and {product.energy_mwh:g} MWh each"
        return f"{sizes} are not {battery.units or 'a whole number'} of '{name}', at {each}"
    return None
