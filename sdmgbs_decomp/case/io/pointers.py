"""Where a case takes what users put in columns and files that it does not read."""

import re

from sdmgbs_decomp.case.io.units import squashed

_STATE = "status|state|enabled|disabled|active|.*service|out|outage|damaged?|broken|available"
_OUT = re.compile(r"out.*|oos|off.*|no|false|0|disabled|inactive|damaged|broken|down|fault.*")
# The tables, their squashed headings, and the pointer. The first that fits counts.
_COLUMNS = (
    ("outages", "start.*|time|season|day", "scenario_set.csv takes a season and a start"),
    ("profiles|days", "probability|weight", "scenario_set.csv gives seasons their weights"),
    ("switches", "normal.*|open|closed|position", "all switches are open at the start"),
    ("lines|switches", _STATE, "to take one out of service, put no under in_service"),
    ("loads|capacitors|regulators|shunts", _STATE, "to take one out of service, delete its row"),
    ("lines", "len.*|km|miles|ft|feet", "length_km takes it; the impedances are for all of it"),
    ("lines", ".*amp.*|rating.*|limit.*", "limit_mw and limit_mvar limit each phase"),
    ("switches", "phases|limit.*|rating.*|.*ohm", "a switch takes this from its line in lines.csv"),
    ("loads", "pf|powerfactor|q?kvar|loadkva", "load_kvar takes the reactive load"),
    ("loads", "opendsselements", "it only tells you where the import found each load"),
    ("loads", "voll|value.*|cost.*", "weight takes a load's own weight or value of lost load"),
    ("loads", "deadline.*|restore.*", "restore_within_minutes takes a deadline"),
    ("loads|buses", "(battery|storage|bess).*", "battery.owned in case.toml takes batteries"),
    ("buses", "candidate.*", "battery.candidate_buses in case.toml takes them"),
    ("buses", "kv|volt.*|nominal.*", "base_kv takes a bus's voltage"),
    ("buses", "lat|latitude|lon|long|longitude", "x and y take coordinates"),
    ("buses", "(load|pv).*|kw", "loads.csv takes load and PV"),
    (".*", "(from|to)?block", "blocks follow from the switches"),
)
# Headings that probably mean an optional column, without which a limit is silently not there.
_MEANT = (
    ("generators", "idle.*|noload.*", "idle_litres_per_hour"),
    ("generators", ".*(kwh|consum|fueluse|fuelrate|burn).*", "litres_per_kwh"),
    ("generators", "fuel(?!price|cost).*|tank.*", "fuel_litres"),
    ("generators", "min(imum)?(load|output|power|kw|mw).*", "min_load_share"),
    ("generators", "start.*|.*delay.*", "start_minutes"),
    ("generators", "inertia.*|hs?", "inertia_s"),
    ("generators", "droop.*", "droop_gain_pu"),
    ("loads", "deadline.*|restore.*", "restore_within_minutes"),
    ("loads", "voll.*|weight.*", "weight"),
)
_FILES = (
    ("gen.*|diesel.*", "generators.csv takes generators"),
    ("batter.*|storage|bess", "battery.owned in case.toml takes batteries"),
    ("pv.*|solar.*", "pv_kw in loads.csv takes PV"),
    ("transformers?", "a transformer is a row of lines.csv"),
    ("damage.*|faults?|storms?", "damage.csv takes damage"),
    ("catalog.*|product.*", "products.csv takes a catalogue"),
    ("coord.*|buscoords", "x and y in buses.csv take coordinates"),
    ("meter.*|.*usage.*", "sdmgbs scenarios --data reads measurements"),
    ("blocks", "blocks follow from the switches"),
)


def column_pointer(table: str, heading: str) -> str:
    """An ending for the note that a column is ignored, or nothing."""
    for tables, headings, pointer in _COLUMNS:
        if re.fullmatch(tables, table) and re.fullmatch(headings, squashed(heading)):
            return f"; {pointer}"
    return ""


def meant_for(table: str, heading: str, cells: list[str]) -> str | None:
    """The column that an ignored one with numbers in it was probably meant to be."""
    meant = (
        x for name, form, x in _MEANT if name == table and re.fullmatch(form, squashed(heading))
    )
    return next(meant, None) if any(cell.lstrip("$€£.")[:1].isdigit() for cell in cells) else None


def file_pointer(stem: str) -> str:
    return next((f"; {text}" for stems, text in _FILES if re.fullmatch(stems, stem)), "")


def says_out_of_service(table: str, heading: str, cells: list[str]) -> str | None:
    """The first cell of an ignored column by which the user may think a row is switched off."""
    name = squashed(heading)
    if not re.fullmatch(_STATE, name) or not column_pointer(table, heading):
        return None
    negative = re.match("out|disabled|damage|broken", name)
    words = re.compile("yes|y|true|1|x") if negative else _OUT
    # A switch that is normally open is still there to be closed.
    opened = ("open",) if table == "lines" else ()
    return next((x for x in cells if words.fullmatch(x.lower()) or x.lower() in opened), None)
