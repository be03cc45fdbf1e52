"""Numbers so far from the rest of a case that they are probably in another unit.

They draw warnings, not errors: a strange case may be meant, and its stored runs must still verify.
"""

import math
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.feeder import GRID, Feeder
from sdmgbs_decomp.case.io.sources import Sources
from sdmgbs_decomp.case.settings import Settings
from sdmgbs_decomp.errors import warn

# A slip of a prefix is a factor of 1,000. Sizes that belong together differ by less than this.
_FAR = 300
_MOST_TAP_STEP = 0.2
_SIZES = ("_mva", "_mwh")
_MOST_MULTIPLE = {"load": 5, "pv": 2}
_MOST_FEEDER_KV, _MOST_GRID_KV, _LEAST_KV = 150, 800, 0.1
# The most that each setting can sensibly be, and what a larger one is likely to be in.
_SETTINGS = {
    "network.base_kv": (_MOST_FEEDER_KV, "volts"),
    "network.voltage_max_pu": (2, "per cent or volts"),
    "switching.sync_voltage_tolerance_pu": (0.99, "per cent"),
    "loads.cold_load_surge": (9, "per cent"),
    "loads.q_per_p": (5, "per cent"),
    "pv.q_per_p": (5, "per cent"),
}
_PRICES = {
    "money.price_per_kva": (20_000, "money per MVA"),
    "money.price_per_kwh": (20_000, "money per MWh"),
    "money.critical_lost_load_per_kwh": (3_000, "money per MWh"),
    "money.non_critical_lost_load_per_kwh": (1_000, "money per MWh"),
}
_DOLLAR_SIZED = ("USD", "$", "EUR", "€", "GBP", "£", "CAD", "AUD", "NZD", "CHF")


class _Doubt(NamedTuple):
    table: str  # Empty for case.toml.
    place: str
    finding: str
    likely_unit: str


def check_sizes(sources: Sources, settings: Settings, feeder: Feeder) -> None:
    load_kw = 1000 * sum(load.demand_mw.sum() for load in feeder.loads.values())
    doubts = [*_load(settings, load_kw)]
    # The load is the measure of these, so a doubtful one would make them all look wrong.
    if load_kw and not doubts:
        doubts += [*_equipment(sources, load_kw), *_ratings(settings, load_kw)]
        doubts += [*_lines(settings, feeder, load_kw), *_generators(sources, feeder, load_kw)]
    doubts += [*_curves(sources), *_outages(sources), *_voltages(sources, feeder)]
    doubts += [*_storms(sources, settings, feeder), *_amounts(sources, settings)]
    for table, place, finding, unit in (*doubts, *_settings(settings)):
        file = sources.path(table).name if table else "case.toml"
        warn(f"{file}, {place}: {finding}; is it in {unit}? It is read as it stands")


def _values(sources: Sources, table: str, column: str) -> list[float]:
    return [abs(row.value(column)) for row in sources.rows.get(table, ()) if row.cells.get(column)]


def _load(settings: Settings, load_kw: float) -> Iterator[_Doubt]:
    rating = settings.grid.rating_mva
    finding = f"the load adds up to {load_kw:,.6g} kW, where grid.rating_mva is {rating:g}"
    if 0 < load_kw < min(100, 1000 * rating / _FAR):
        yield _Doubt("loads", "column load_kw", finding, "MW")
    elif load_kw > 10 * 1000 * rating:
        yield _Doubt("loads", "column load_kw", finding, "watts")


def _equipment(sources: Sources, load_kw: float) -> Iterator[_Doubt]:
    for table, column, small, large in (
        ("loads", "pv_kw", "MW", "watts"),
        ("loads", "load_kvar", "Mvar", "var"),
        ("capacitors", "kvar", "Mvar", "var"),
        ("shunts", "kw", "", "watts"),
        ("shunts", "kvar", "", "var"),
    ):
        total = sum(values := _values(sources, table, column))
        finding = f"it adds up to {total:,.6g}, beside {load_kw:,.0f} kW of load"
        if total > 20 * load_kw:
            yield _Doubt(table, f"column {column}", finding, large)
        elif small and 0 < total < load_kw / _FAR and max(values) < (2 if table == "loads" else 10):
            yield _Doubt(table, f"column {column}", finding, small)


def _ratings(settings: Settings, load_kw: float) -> Iterator[_Doubt]:
    battery = settings.battery
    sizes = {f"battery.{key}": x for key, x in battery if key.endswith(_SIZES)}
    sizes["grid.rating_mva"] = settings.grid.rating_mva
    for number, owned in enumerate(battery.owned, start=1):
        sizes |= {f"battery.owned[{number}].{key}": x for key, x in owned if key.endswith(_SIZES)}
    for key, size in sizes.items():
        # A limit may be generous, but what must be built cannot be.
        factor = 20 if ".min_" in key or ".owned" in key else _FAR
        if size >= max(50, factor * load_kw / 1000):
            finding = f"it is {size:,g}, for {load_kw:,.0f} kW of load"
            yield _Doubt("", f"key {key}", finding, "kVA" if key.endswith("_mva") else "kWh")


def _lines(settings: Settings, feeder: Feeder, load_kw: float) -> Iterator[_Doubt]:
    """Medians, as a service transformer or a busbar is rightly far from the other lines."""
    lines = [*feeder.lines.values(), *feeder.switches.values()]
    for column in ("limit_mw", "limit_mvar"):
        limits = [limit for line in lines if (limit := getattr(line, column)) < math.inf]
        if limits and median(limits) > max(50, 30 * load_kw / 1000):
            finding = f"a typical limit is {median(limits):,g}, for {load_kw:,.0f} kW of load"
            yield _Doubt("lines", f"column {column}", finding, "kW, kvar or amperes")
    ohms = [size for line in lines if (size := float(np.abs(line.impedance_ohm).max()))]
    base_kv = settings.network.base_kv
    if ohms and base_kv >= _LEAST_KV and median(ohms) * load_kw / 1000 > base_kv**2:
        finding = (
            f"a typical one is {median(ohms):,.4g} ohms, too much for the load at {base_kv:g} kV"
        )
        yield _Doubt("lines", "impedances", finding, "milliohms")


def _generators(sources: Sources, feeder: Feeder, load_kw: float) -> Iterator[_Doubt]:
    for row in sources.rows.get("generators", ()):
        if (x := feeder.generators.get(row.text("generator"))) is None:
            continue
        rating, rate, gain = x.rating_mva, x.litres_per_kwh, x.controller.droop_gain_pu
        found = {}
        if rating > 10 * max(1, load_kw / 1000):
            found["rating_mva"] = f"it is {rating:,g}, for {load_kw:,.0f} kW of load", "kVA"
        # An engine burns about a quarter of a litre for each kWh.
        if rate > 2 or 0 < rate < 0.1:
            unit = "litres an hour or for each MWh" if rate > 2 else "gallons"
            found["litres_per_kwh"] = f"it is {rate:,g}, where a diesel has about 0.25", unit
        if not found and 0 < x.fuel_litres < 1000 * rating * rate / 6:
            finding = f"{x.fuel_litres:g} litres last less than 10 minutes at full load"
            found["fuel_litres"] = finding, "thousands of litres"
        if row.cells.get("droop_gain_pu") and gain < 10:
            finding = f"a gain of {gain:g} is a droop of {100 / gain:,.0f} %"
            found["droop_gain_pu"] = finding, "per cent or per unit of droop (write 20 for 5 %)"
        for column, doubt in found.items():
            yield _Doubt("generators", f"row {row.number}, column {column}", *doubt)


def _storms(sources: Sources, settings: Settings, feeder: Feeder) -> Iterator[_Doubt]:
    for table in ("damage", "lines", "switches"):
        given = (row.or_endless("repair_minutes") for row in sources.rows.get(table, ()))
        if _like_hours(repairs := [x for x in given if 0 < x < math.inf]):
            finding = f"the longest repair is {max(repairs):g} minutes"
            yield _Doubt(table, "column repair_minutes", finding, "hours")
    latest, step = max(feeder.deadlines.values(), default=0), settings.horizon.step_minutes
    if 0 < latest < min(10, step):
        finding = f"the latest deadline is {latest:g} minutes, where a step has {step}"
        yield _Doubt("loads", "column restore_within_minutes", finding, "hours")
    lengths = [x.length_km for x in feeder.lines.values() if x.length_km]
    if lengths and median(lengths) > 25:
        finding = f"a typical line is {median(lengths):,g} km long"
        yield _Doubt("lines", "column length_km", finding, "metres or feet")


def _amounts(sources: Sources, settings: Settings) -> Iterator[_Doubt]:
    money, limits, prices = settings.money, settings.battery, _values(sources, "products", "price")
    if not money:
        worth = settings.objective.value_per_weighted_mwh * settings.objective.critical_weight
        if prices and min(prices) > _FAR * max(worth, settings.objective.price_per_battery):
            finding = f"the lowest is {min(prices):,.0f}, where a critical MWh is worth {worth:g}"
            yield _Doubt("products", "column price", finding, "money, which needs [money]")
        return
    smallest = money.price_per_kva * limits.min_power_mva
    smallest += money.price_per_kwh * limits.min_energy_mwh
    least = money.price_per_site + min(prices, default=1000 * smallest)
    if money.capital_budget and money.capital_budget < least / 5:
        finding = f"it is {money.capital_budget:,g}, and no battery costs less than {least:,.0f}"
        yield _Doubt("", "key money.capital_budget", finding, "thousands or millions")
    if money.currency.upper() not in _DOLLAR_SIZED:
        return
    for row in sources.rows.get("products", ()):
        if 0 < (each := row.value("price") / (1000 * row.value("energy_mwh"))) < 10:
            place, finding = f"row {row.number}, column price", f"it comes to {each:.3g} a kWh"
            # A capacity in kWh has its own warning.
            if row.value("energy_mwh") <= limits.max_energy_mwh:
                yield _Doubt("products", place, finding, "thousands, or money for each kWh")
    most, unit = _PRICES["money.critical_lost_load_per_kwh"]
    if (weight := max(_values(sources, "loads", "weight"), default=0)) > most:
        yield _Doubt("loads", "column weight", f"the highest is {weight:,g} a kWh", unit)


def _like_hours(minutes: list[float]) -> bool:
    return bool(minutes) and median(minutes) <= 12 and max(minutes) <= 96


def _curves(sources: Sources) -> Iterator[_Doubt]:
    for table in ("profiles", "days"):
        for column, most in _MOST_MULTIPLE.items() if table in sources.rows else ():
            row = max(sources.rows[table], key=lambda row: row.value(column))
            place, peak = f"row {row.number}, column {column}", row.value(column)
            finding = f"its peak is {peak:,g} times {column}_kw"
            if peak > most:
                yield _Doubt(table, place, finding, "per cent (write 65% or 0.65) or kW")
            elif column == "load" and 0 < peak < 0.02:
                yield _Doubt(table, place, finding, "another unit than multiples of load_kw")


def _outages(sources: Sources) -> Iterator[_Doubt]:
    for table in ("outages", "scenario_set"):
        lengths = list(filter(None, _values(sources, table, "outage_minutes")))
        if _like_hours(lengths):
            finding = f"the longest outage is {max(lengths):g} minutes"
            yield _Doubt(table, "column outage_minutes", finding, "hours")


def _voltages(sources: Sources, feeder: Feeder) -> Iterator[_Doubt]:
    if (step := max(_values(sources, "regulators", "tap_step"), default=0)) > _MOST_TAP_STEP:
        yield _Doubt("regulators", "column tap_step", f"a step is {step:g} p.u.", "per cent")
    for row in sources.rows["buses"]:
        if (bus := feeder.buses.get(row.text("bus"))) is None:
            continue
        most = _MOST_GRID_KV if bus.block == GRID else _MOST_FEEDER_KV
        if row.cells.get("base_kv") and bus.base_kv > most:
            place = f"row {row.number}, column base_kv"
            yield _Doubt("buses", place, f"bus '{bus.name}' is at {bus.base_kv:,g} kV", "volts")
            return


def _settings(settings: Settings) -> Iterator[_Doubt]:
    priced = settings.money and settings.money.currency.upper() in _DOLLAR_SIZED
    for name, (most, unit) in (_SETTINGS | _PRICES if priced else _SETTINGS).items():
        section, key = name.split(".")
        if (value := np.max(getattr(getattr(settings, section), key), initial=0)) > most:
            yield _Doubt("", f"key {name}", f"it is {value:,g}", unit)
    if (base_kv := settings.network.base_kv) < _LEAST_KV:
        yield _Doubt("", "key network.base_kv", f"it is {base_kv:g}", "megavolts")
