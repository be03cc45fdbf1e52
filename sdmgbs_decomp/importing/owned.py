"""What a case makes of the circuit's plant: `battery.owned` and `generators.csv`."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator

import networkx as nx

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.generator_table import DIESEL_LITRES_PER_KWH
from sdmgbs_decomp.importing.linking import short
from sdmgbs_decomp.importing.notes import Notes
from sdmgbs_decomp.importing.plant import Plant
from sdmgbs_decomp.importing.survey import Survey
from sdmgbs_decomp.physics.frequency import frequency_gains

GENERATOR_COLUMNS = (
    "generator bus rating_mva grid_forming fuel_litres litres_per_kwh idle_litres_per_hour "
    "min_load_share start_minutes inertia_s droop_gain_pu"
)


def generator_rows(found: Survey, notes: Notes) -> Iterator[list[object]]:
    for x in (x for x in found.plant if not x.stores):
        notes.add("forming" if x.forming else "following", f"{x} at bus {x.bus}")
        if x.guess:
            notes.add("guessed fuel", f"{x.name} ({x.kva:,.6g} kVA, {x.guess})")
        fuel: list[object] = ["", "", ""]
        if x.kwh < math.inf:
            notes.add("fuel", f"{x.name} ({x.kwh:,.6g} kWh)")
            fuel = [short(x.kwh * DIESEL_LITRES_PER_KWH), DIESEL_LITRES_PER_KWH, 0]
        inertia_s = short(x.inertia_kws / x.kva) if x.forming and x.inertia_kws else ""
        forming = "yes" if x.forming else "no"
        yield [x.label, x.bus, short(x.kva / 1000), forming, *fuel, 0, 0, inertia_s, ""]


def owned_setting(found: Survey, least_mva: float, least_mwh: float, notes: Notes) -> str:
    """The key `owned`, with a comment for each battery that could be there instead.

    An owned battery takes its block's one site, so one below both least sizes is left out.
    """
    at, blocks = defaultdict[str, list[Plant]](list), nx.utils.UnionFind()
    for unit in (x for x in found.plant if x.stores):
        at[unit.bus].append(unit)
    for span in (x for x in found.spans if not x.is_switch):
        blocks.union(span.near, span.far)
    sizes = {
        bus: (sum(x.kva for x in units) / 1000, sum(x.kwh for x in units) / 1000)
        for bus, units in at.items()
    }
    rows, taken = [], set()
    for bus, (mva, mwh) in sorted(sizes.items(), key=lambda item: item[1], reverse=True):
        small = mva < least_mva and mwh < least_mwh
        topic = "small storage" if small else "second storage" if blocks[bus] in taken else "owned"
        notes.add(topic, f"{' + '.join(map(str, at[bus]))} at bus {bus}")
        name = json.dumps(bus, ensure_ascii=False)
        row = f"{{ bus = {name}, power_mva = {mva:.6g}, energy_mwh = {mwh:.6g} }},"
        if topic == "owned":
            taken.add(blocks[bus])
        rows.append(f"  {'# ' * (topic != 'owned')}{row}\n")
    comment = (
        "# The circuit's Storage. A block takes one battery, so none is bought beside these.\n"
    )
    return f"{comment}owned = [\n{''.join(rows)}]\n" if rows else ""


def too_weak(case: Case) -> Iterator[str]:
    """The blocks whose owned battery cannot start them, not even with their generators."""
    feeder, settings = case.feeder, case.settings
    surge, limits = 1 + max(settings.loads.cold_load_surge, default=0), settings.frequency
    level = min(float(x.load_pu[0]) for x in case.scenarios.values())
    for bus, battery in case.owned.items():
        block = feeder.block_of(bus)
        sources = [(battery.power_mva, settings.controller)] + [
            (x.rating_mva, x.controller)
            for x in feeder.generators.values()
            if feeder.block_of(x.bus) == block
        ]
        most_mw = 0.0
        for mva, controller in sources:
            rocof = frequency_gains(controller, limits.nominal_hz).rocof_hz_per_s
            most_mw += mva * min(limits.rocof_max_hz_per_s / rocof, 1)
        loads = (feeder.loads[x] for x in feeder.blocks[block] if x in feeder.loads)
        mw = surge * level * sum(x.drawn_mva.real.sum() for x in loads if x.with_block)
        if mw > most_mw:
            yield f"{block} (a step of {1000 * mw:,.0f} kW where {1000 * most_mw:,.0f} are allowed)"
