"""What an import approximated or left out, by topic."""

from collections.abc import Iterable

DIFFERS = "Differs from OpenDSS: "
AGREES = (
    "The case agrees with OpenDSS's own solution of the script: in the source's P and Q, the load "
    "of each block, the voltage of each bus and the daily curve, if there are load shapes."
)

_SENTENCES = {
    "horizon": "So many switches are in series that the restoration after the grid's return is cut",
    "shell": "Shell commands were not run",
    "library": "User models were not loaded",
    "missing": "Files of coordinates or load shapes were not found",
    "coordinates": "Coordinates could not be read",
    "redefined": "Elements are defined twice, and the later definition counts",
    "dropped": "Properties that OpenDSS no longer has, or does not know, are skipped",
    "frequency": "The script's frequencies differ, and the whole circuit is taken to be at",
    "rescaled": "Lines are given for another frequency than the circuit's, and OpenDSS scales "
    "their reactances. If the whole circuit is at theirs, set DefaultBaseFrequency",
    "scaled": "The loads have the size that OpenDSS gives them for",
    "sized": "Loads are sized by the peak of their shapes, as a case has one curve for all",
    "opened": "Elements that are opened are out of service, and left out",
    "conductors": "Single conductors are open, and out of service, in",
    "controls": "Controls are off, so their taps, capacitors and lines stay as they are",
    "unsolved": "OpenDSS finds no solution at nominal load, so losses are estimated with",
    "sources": "Storage, generators and further sources are left out, and off in the AC check",
    "unknown": "Elements of a kind that has no place in a case are left out",
    "unreached": "Loads and PV that no line or switch joins to the source are left out",
    "stranded": "Capacitors and reactors that nothing joins to the source are left out",
    "unfed": "The source reaches part of the feeder only through open switches. They are closed "
    "for the nominal losses and voltages",
    "circuits": "Buses with several circuits are split into one for each",
    "disabled": "Disabled lines that are not switches are left out",
    "dummy": "Ties drawn to a dummy bus are joined to the real one",
    "useless": "Switches that would close a loop of lines, join different phases or lead out of "
    "the feeder are left out",
    "parallel": "Parallel elements are merged into one line or switch",
    "loop": "No switch can open these loops. The first line of each is left out of the case, "
    "but stays closed in the AC check",
    "secondary": "Secondaries are lumped on their primary bus and phases, with their transformers' "
    "losses in the loss allowance. Their voltages are not limited",
    "meshed": "Secondaries are joined to each other, which the case leaves out",
    "shift": "Delta-wye transformers inside the feeder are taken to pass each phase straight on",
    "partial bank": "Each coil of a SWER isolator, an open-wye bank or the like is taken as one "
    "phase, fed by one phase",
    "tertiary": "Transformers with a third winding are taken as one line for each loaded winding",
    "delta": "Loads between two phases are split into the power that each phase supplies",
    "three-wire": "Three-wire sections have their voltages taken to a virtual neutral",
    "moved": "Loads on a phase that the case cannot supply are moved to one that it can",
    "tie": "There is no switch at the source, so a grid tie is added",
    "supply": "Elements on the grid's side of the tie are left out, or taken as always closed",
    "ratings": "Ratings below the nominal flow are left out or raised",
    "voltage": "The grid supplies 1.05 p.u. or nearly so, and the upper voltage limit is raised",
    "low": "At nominal load OpenDSS has buses below 0.95 p.u., so voltage will limit the schedules",
    "drawn": "The loads in OpenDSS draw a different power than their kW; check their kV",
}


class Notes:
    def __init__(self) -> None:
        self._items: dict[str, dict[str, None]] = {topic: {} for topic in _SENTENCES}

    def add(self, topic: str, *items: str) -> None:
        self._items[topic].update(dict.fromkeys(items))

    def sentences(self, most_items: int) -> list[str]:
        return [
            f"{_SENTENCES[topic]}: {_listed(items, most_items)}"
            for topic, items in self._items.items()
            if items
        ]


def _listed(items: Iterable[str], most: int) -> str:
    items = list(items)
    separator = "; " if any(", " in item for item in items) else ", "
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return separator.join(items[:most]) + more + "."
