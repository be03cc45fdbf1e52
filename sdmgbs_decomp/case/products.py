"""The catalogue of batteries: the table `products.csv`."""

import math
import re
from dataclasses import dataclass

from sdmgbs_decomp.case.io.sources import Sources
from sdmgbs_decomp.case.io.tables import by_name
from sdmgbs_decomp.case.settings import Battery, BatterySettings, Settings
from sdmgbs_decomp.errors import bad_input, warn

_ROUND_OFF = 1e-9
_MOST_PRODUCTS = 200
_LARGEST_UNIT = 50  # MVA or MWh.
_UNIT_PRICES = ("price_per_kva", "price_per_kwh", "price_per_mva", "price_per_mwh")


@dataclass(frozen=True)
class Product:
    """One unit. `units` are the numbers of them that the limits on a battery's size allow."""

    name: str
    power_mva: float
    energy_mwh: float
    price: float
    units: range

    def ordered(self, bus: str, units: int) -> Battery:
        power, energy = (round(units * x, 9) for x in (self.power_mva, self.energy_mwh))
        return Battery(bus=bus, power_mva=power, energy_mwh=energy, product=self.name, units=units)


def allowed_units(limits: BatterySettings, mva: float, mwh: float) -> range:
    fewest = max(limits.min_power_mva / mva, limits.min_energy_mwh / mwh, 1)
    most = min(
        min(limits.max_power_mva, limits.power_budget_mva) / mva,
        min(limits.max_energy_mwh, limits.energy_budget_mwh) / mwh,
    )
    return range(math.ceil(fewest - _ROUND_OFF), math.floor(most + _ROUND_OFF) + 1)


def read_products(sources: Sources, settings: Settings) -> dict[str, Product]:
    if not sources.has("products"):
        return {}
    columns = ["product", "power_mva", "energy_mwh", "price"]
    products, limits = {}, settings.battery
    rows = sources.read("products", columns, most_rows=_MOST_PRODUCTS)
    currency = settings.money.currency if settings.money else ""
    for name, row in by_name(rows, "product").items():
        if re.fullmatch(r"(grand |sub-?)?totals?:?|sum:?", name, re.IGNORECASE):
            raise row.error("product", f"'{name}' is no product; delete a row that sums up others")
        mva, mwh = row.positive("power_mva"), row.positive("energy_mwh")
        units = allowed_units(limits, mva, mwh)
        products[name] = Product(name, mva, mwh, row.money("price", currency), units)
    unusable = "is within the sizes and budgets of [battery] in case.toml"
    if not any(product.units for product in products.values()):
        cause = f"no whole number of any product {unusable}{_slip(*products.values())}"
        raise bad_input(rows[0].path, "", cause)
    for x in (product for product in products.values() if not product.units):
        finding = f"no whole number of '{x.name}' {unusable}, so none is bought"
        warn(f"{rows[0].path.name}: {finding}{_slip(x)}")
    section, prices = (
        ("money", settings.money) if settings.money else ("objective", settings.objective)
    )
    for key in sorted(prices.model_fields_set.intersection(_UNIT_PRICES)):
        warn(f"case.toml, key {section}.{key}: does nothing, as products.csv has the prices")
    return products


def _slip(*products: Product) -> str:
    large = all(max(x.power_mva, x.energy_mwh) >= _LARGEST_UNIT for x in products)
    return "; for kVA and kWh, head the columns power_kva and energy_kwh" * large
