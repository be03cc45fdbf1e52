"""Reading and checking of `generators.csv`."""

import math

from sdmgbs_decomp.case.equipment_tables import feeder_bus, optional_rows
from sdmgbs_decomp.case.feeder import GENERATOR_FAULT_CURRENT_PU, Bus, Generator
from sdmgbs_decomp.case.io.names import Names
from sdmgbs_decomp.case.io.sources import Sources
from sdmgbs_decomp.case.io.tables import Row, by_name
from sdmgbs_decomp.case.settings import MOST_FAULT_CURRENT_PU, ControllerSettings
from sdmgbs_decomp.errors import warn

REQUIRED = ["generator", "bus", "rating_mva", "grid_forming"]
OPTIONAL = [
    *("fuel_litres", "litres_per_kwh", "idle_litres_per_hour", "min_load_share"),
    *("start_minutes", "inertia_s", "droop_gain_pu"),
]
# A straight line through Generator Source's figures for a 500 kW diesel: 11.0, 18.5, 26.4 and
# 35.7 US gallons an hour at a quarter, half, three quarters and full load.
DIESEL_LITRES_PER_KWH, DIESEL_IDLE_LITRES_PER_MVA_HOUR = 0.248, 18.2


def read_generators(
    sources: Sources, buses: dict[str, Bus], controller: ControllerSettings
) -> dict[str, Generator]:
    generators, names = {}, Names(buses)
    rows = optional_rows(
        sources, "generators", REQUIRED, *OPTIONAL, of_format_2=["fault_current_pu"]
    )
    for name, row in by_name(rows, "generator").items():
        bus, rating = feeder_bus(row, buses, names), row.positive("rating_mva")
        row.text("grid_forming")  # Either guess would be a silent wrong answer.
        if (forming := row.flag("grid_forming")) and len(bus.phases) < 3:
            cause = f"a grid-forming generator needs three phases, which bus '{bus.name}' lacks"
            raise row.error("bus", cause)
        if (least := row.value("min_load_share", minimum=0, default=0)) > 1:
            cause = f"must be at most 1, not {least:g}; for per cent, write {least:g}%"
            raise row.error("min_load_share", cause)
        if "%" in (droop := row.cells.get("droop_gain_pu", "")):
            cause = f"'{droop}' is a droop; give its inverse, such as 20 for 5 %"
            raise row.error("droop_gain_pu", cause)
        own = {x: row.positive(x) for x in ("inertia_s", "droop_gain_pu") if row.cells.get(x)}
        if own and not forming:
            warn(f"{row.path.name}, row {row.number}: {min(own)} does nothing unless grid_forming")
        generators[name] = Generator(
            name,
            bus.name,
            rating,
            forming,
            controller.model_copy(update=own),
            *_fuel(row, rating),
            least,
            row.value("start_minutes", minimum=0, default=0),
            _fault_current_pu(row),
        )
    return generators


def _fault_current_pu(row: Row) -> float:
    found = row.positive("fault_current_pu", default=GENERATOR_FAULT_CURRENT_PU)
    if found > MOST_FAULT_CURRENT_PU:
        cause = f"must be a multiple of the rated current, at most {MOST_FAULT_CURRENT_PU}"
        raise row.error("fault_current_pu", f"{cause}, not {found:g}")
    return found


def _fuel(row: Row, rating_mva: float) -> tuple[float, float, float]:
    """The litres in the tank, for each kWh, and for each hour that it runs."""
    tank = row.or_endless("fuel_litres")
    assumed = not row.cells.get("litres_per_kwh")
    if assumed and tank < math.inf:
        warn(
            f"{row.path.name}, row {row.number}: litres_per_kwh is empty, so the fuel is assumed "
            f"to go as in a 500 kW diesel, at {DIESEL_LITRES_PER_KWH} litres a kWh"
        )
    idle = DIESEL_IDLE_LITRES_PER_MVA_HOUR * rating_mva * assumed
    return (
        tank,
        row.value("litres_per_kwh", minimum=0, default=DIESEL_LITRES_PER_KWH),
        row.value("idle_litres_per_hour", minimum=0, default=idle),
    )
