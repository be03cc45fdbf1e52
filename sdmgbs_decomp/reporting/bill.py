"""The bill of materials: what the plan buys, at the prices of the case."""

from collections.abc import Iterator
from typing import NamedTuple

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Battery, Plan, investment
from sdmgbs_decomp.reporting.page import Section, Table
from sdmgbs_decomp.reporting.wording import buses, listed


class _Item(NamedTuple):
    """`each` is in the terms of the objective, and None if the case gives no price."""

    name: str
    where: str
    number: float
    each: float | None
    unit: str = ""


def bill_sections(case: Case, plan: Plan) -> list[Section]:
    if not (items := list(_items(case, plan))):
        return []
    money = case.settings.money
    # The objective is in thousands a year, and a bill is paid once.
    scale, digits = (1000 / money.annuity, 0) if money else (1, 3)
    unit, total = f" ({money.currency})" if money else "", scale * investment(case, plan)

    def priced(item: _Item) -> list[str]:
        if item.each is None:
            return ["not priced", "-"]
        each = f"{scale * item.each:,.{digits or 2}f}".removesuffix(".00")
        return [each, f"{scale * item.each * item.number:,.{digits}f}"]

    rows = [
        [
            x.name,
            x.where,
            f"{x.number:,.{digits + 1}f}".rstrip("0").rstrip(".") + x.unit,
            *priced(x),
        ]
        for x in items
    ]
    sums, texts = {"Total": total}, []
    if money and (budget := money.capital_budget) is not None:
        sums |= {"Capital budget": budget, "Left of the budget": max(budget - total, 0)}
    rows += [[name, "", "", "", f"{x:,.{digits}f}"] for name, x in sums.items()]
    if not money:
        texts.append("The prices are in the unit of the objective, as the case has no [money].")
    if not case.products and any(x.unit for x in items):
        texts.append(
            "A battery may have any size. For whole units of a catalogue, add products.csv."
        )
    if any(x.each is None for x in items):
        texts.append("The total leaves out what is not priced.")
    header = ["Item", "Where", "Quantity", f"Each{unit}", f"Price{unit}"]
    return [Section("bill", "Bill of materials", texts, [Table(header, rows)])]


def _items(case: Case, plan: Plan) -> Iterator[_Item]:
    prices, tie = case.settings.prices, case.feeder.grid_tie
    bought = [battery for battery in plan.batteries if battery.bus not in case.owned]
    for battery in bought:
        yield from _battery(case, battery)
    if bought:
        sites = buses([battery.bus for battery in bought], every=True)
        yield _Item("Battery site", sites, len(bought), prices.price_per_battery)
    if switches := [name for name in plan.sync_switches if name != tie]:
        where = listed(switches, every=True)
        yield _Item("Synchronising switch", where, len(switches), prices.price_per_sync_switch)
    if bought or switches:
        yield _Item("Synchronising at the grid tie", tie, 1, None)


def _battery(case: Case, battery: Battery) -> Iterator[_Item]:
    prices, where = case.settings.prices, f"bus {battery.bus}"
    if product := case.products.get(battery.product or ""):
        name = f"{product.name} ({product.power_mva:g} MVA, {product.energy_mwh:g} MWh)"
        yield _Item(name, where, battery.units or 0, prices.per_catalogue_price * product.price)
        return
    per, prefix = (1000, "k") if case.settings.money else (1, "M")
    for name, size, price, unit in (
        ("Battery rating", battery.power_mva, prices.price_per_mva, "VA"),
        ("Battery capacity", battery.energy_mwh, prices.price_per_mwh, "Wh"),
    ):
        yield _Item(name, where, per * size, price / per, f" {prefix}{unit}")
