"""What an import approximated or left out, by topic."""

from collections.abc import Iterable

DIFFERS = "Differs from OpenDSS: "
AGREES = (
    "The case agrees with OpenDSS's own solution of the script: in the source's P and Q, the load "
    "of each block, the voltage of each bus and the daily curve, if there are load shapes."
)

# These can change a plan so much that they are warnings too.
_GUESSES = {
    "guessed fuel": "Generators are taken to run at any hour on unlimited fuel, though they may be "
    "PV or wind",
    "guessed pv": "Generators are taken for PV, though no shape shows it",
    "guessed off": "Generators are left out, as they may give no power in a blackout",
}
_SAY_WHICH = "Say what each is with --generator NAME=diesel, grid-following, pv, wind or off."
_WARNINGS = _GUESSES | {
    "split": "Not even the grid can pick up some blocks with all their load at once. Their "
    "non-critical loads are marked switchable in loads.csv, although the circuit has no switches "
    "for them",
}
_SENTENCES = _WARNINGS | {
    "horizon": "So many switches are in series that the restoration after the grid's return is cut",
    "shell": "Shell commands were not run",
    "library": "User models were not loaded",
    "missing": "Files of coordinates or load shapes were not found",
    "coordinates": "Coordinates could not be read",
    "redefined": "Elements are defined twice, and the later definition counts",
    "dropped": "Properties that OpenDSS no longer has, or does not know, are skipped",
    "meters": "Meters and monitors that OpenDSS refuses are left out, as the case needs none",
    "ideal": "Switches and lines with no impedance in some sequence, which OpenDSS refuses, are "
    "taken as ideal in it, with 0.00001 ohm",
    "autotransformers": "Regulators drawn as autotransformers become two-winding ones with the "
    "same ratios, also in the AC check",
    "motors": "Machines that draw power become loads. Their starting current is not modelled, "
    "beyond the cold-load surge",
    "unswitched": "Only lines and reactors can be switches, so these stay as the script has them",
    "frequency": "The script's frequencies differ, and the whole circuit is taken to be at",
    "rescaled": "Lines are given for another frequency than the circuit's, and OpenDSS scales "
    "their reactances. If the whole circuit is at theirs, set DefaultBaseFrequency",
    "scaled": "The loads have the size that OpenDSS gives them for",
    "sized": "Loads are sized by the peak of their shapes, as a case has one curve for all",
    "opened": "Elements that are opened are out of service, and left out",
    "conductors": "Single conductors are open, and out of service, in",
    "controls": "Controls are off, so their taps, capacitors and lines stay as they are",
    "unsolved": "OpenDSS finds no solution at nominal load, so losses are estimated with",
    "owned": "Storage becomes owned batteries, assumed to be grid-forming, with the case's states "
    "of charge and efficiencies. No battery can be bought in their blocks",
    "weak": "The owned battery cannot start its block, as the critical load would break the limit "
    "on RoCoF. To let a plan buy a larger one there, take it out of battery.owned",
    "small storage": "Storage below the smallest battery that a plan may buy is left out, as it "
    "would take its block's one site. It is a comment under battery.owned",
    "second storage": "A block takes one battery, so Storage beside a larger one is left out. It "
    "is a comment under battery.owned",
    "home storage": "Storage without three phases cannot form a grid, and is left out",
    "following storage": "Storage with ControlMode=GFL cannot form a grid, and is left out. If it "
    "can change to grid-forming in a blackout, add it to battery.owned",
    "capped": "The power of Storage is cut to its %kWRated",
    "reserve": "Storage keeps a larger %Reserve than soc_min, so its energy is cut to leave the "
    "same usable part",
    "forming": "Generators are assumed to be grid-forming, and able to start with no supply",
    "following": "Generators are assumed to be grid-following, so they cannot start an island",
    "fuel": "Fuel above the reserve is turned into litres of diesel, with none burnt in idling",
    "throttled": "Ratings are cut to that of the service transformer",
    "spread": "Generators with fewer phases than their bus are spread evenly over its phases",
    "pv": "Generators become PV, with the case's PV curves",
    "off": "Generators that are said to be wind or off are left out",
    "idle plant": "Storage and generators that are disabled, open, or without size or fuel "
    "are left out",
    "outside": "Storage and generators on the grid's side of the tie, or joined to nothing, are "
    "left out",
    "sources": "Further sources and negative loads are left out, and off in the AC check",
    "lengths": "Lines with no length, or no units on them or their LineCode, have no length_km",
    "moved fuses": "Fuses at the far end of a line are moved to its near end, and so cover it",
    "trunk fuses": "Fuses on a switch, or with a switch behind them, isolate no lateral. A "
    "broken line there keeps its whole block dark",
    "lost fuses": "Fuses that are disabled, or cover no whole line of the case, are left out",
    "customers": "Loads with no NumCust count as one customer each, as in OpenDSS",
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

    def sentences(self, most_items: int, topics: Iterable[str] = _SENTENCES) -> list[str]:
        return [
            f"{_SENTENCES[topic]}: {_listed(items, most_items)}"
            + (f" {_SAY_WHICH}" if topic in _GUESSES else "")
            for topic in topics
            if (items := self._items[topic])
        ]

    def guesses(self, most_items: int) -> list[str]:
        return self.sentences(most_items, _WARNINGS)


def _listed(items: Iterable[str], most: int) -> str:
    items = list(items)
    separator = "; " if any(", " in item for item in items) else ", "
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return separator.join(items[:most]) + more + "."
