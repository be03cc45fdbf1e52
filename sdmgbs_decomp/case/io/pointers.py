"""Where a case takes what users put in columns and files that it does not read."""

import re

from sdmgbs_decomp.case.io.units import squashed, stem_and_unit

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
_DEADLINE = "restore_within_minutes"
# Headings that probably mean an optional column, without which a limit is silently not there.
# They are not read as that column: a case or a stored run that has one must keep its meaning.
_MEANT = (
    ("generators", ".*(fault|shortcircuit|isc).*", "fault_current_pu"),
    ("loads", ".*(motor|lockedrotor|lra).*", "motor_start_kva"),
    ("loads", ".*(transformer|xfmr|xfr|trafo).*(va|size|rating).*", "transformer_kva"),
    ("loads", ".*(switch|shed|controllable|interruptible).*", "switchable"),
    ("generators", ".*(idle|noload|standby).*", "idle_litres_per_hour"),
    ("generators", ".*(kwh|consum|fueluse|fuelrate|burn|sfc).*", "litres_per_kwh"),
    ("generators", ".*(fuel(?!price|cost)|tank|diesel|lit(re|er)s|gal).*", "fuel_litres"),
    ("generators", "min(imum)?(load|output|power|stable|gen|kw|mw).*|pmin.*", "min_load_share"),
    ("generators", ".*(start|delay|warmup|ready).*", "start_minutes"),
    ("generators", "inertia.*|hs?", "inertia_s"),
    ("generators", ".*droop.*", "droop_gain_pu"),
    ("loads", ".*(voll|weight|value|lostload|cost|penalty|importance).*", "weight"),
    ("loads", ".*(cust|consumers|accounts|meters|households|homes|premises).*", "customers"),
    ("loads", ".*(deadline|restor|outage|downtime|within|tolera|ridethrough).*", _DEADLINE),
    ("loads", ".*(var|reactive|powerfactor|cosphi).*|pf|q", "load_kvar"),
    ("lines|switches", ".*(repair|mttr|restor).*", "repair_minutes"),
    ("lines|switches", ".*(fail|fault|fragil|prob).*", "failure_probability"),
    ("lines", ".*(length|distance).*|len.*|km|miles|ft|feet", "length_km"),
    ("lines", ".*(limit|rating|capacity|max).*var", "limit_mvar"),
    ("lines", ".*(limit|rating|capacity|amps|ampac|ampere|thermal).*|.?max.*", "limit_mw"),
    ("lines", ".*(fuse|cutout).*", "fuse"),
    ("buses", ".*(kv|volt).*", "base_kv"),
    ("regulators", ".*step.*", "tap_step"),
    ("capacitors", ".*(switch|control).*", "switched"),
    ("scenario_set", ".*(start|begin|onset|timeofday).*|time|hour", "start"),
    ("scenario_set", ".*(damage|pattern|storm).*", "damage"),
)
# In these tables, any other column of numbers may be a limit or a value under an unforeseen name.
_OF_LIMITS = ("loads", "generators")
_OWN = re.compile(
    r"(comment|remark|opendss).*|.*(id|no|nr|number|code|year|date|zone|feeder|circuit|block)"
    r"|year.*|lat(itude)?|lon(g|gitude)?|[xy]|zip|row|index|unnamed\d*"
)
_NUMBER = re.compile(r"[$€£]? ?[-.]?\d[\d.,:' ]*(\D{0,12}|e.\d+)", re.IGNORECASE)
_FILES = (
    ("gen.*|diesel.*", "generators.csv takes generators"),
    ("batter.*|storage|bess", "battery.owned in case.toml takes batteries"),
    ("pv.*|solar.*", "pv_kw in loads.csv takes PV"),
    ("transformers?", "a transformer is a row of lines.csv"),
    ("relays?|fuses?|reclosers?", "protection.csv takes their pick-up currents"),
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


def lost_data(table: str, heading: str, cells: list[str], absent: list[str]) -> str:
    """Advice on an ignored column that may have been meant as one of those `absent`, or nothing."""
    name = squashed(heading)
    if name.startswith("note"):
        return ""
    numbers = any(_NUMBER.fullmatch(cell) for cell in cells)
    for tables, form, meant in _MEANT:
        if re.fullmatch(tables, table) and re.fullmatch(form, name):
            given = numbers or (
                meant in ("fuse", "switched", "switchable", "damage") and any(cells)
            )
            return f"did you mean '{meant}'?" if given and meant in absent else ""
    others = [column for column in absent if stem_and_unit(column)[1]]
    if table in _OF_LIMITS and numbers and others and name and not _OWN.fullmatch(name):
        return (
            f"if it is one of {', '.join(others)}, name it so, and if it is your own, begin its "
            "heading with 'note'"
        )
    return ""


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
