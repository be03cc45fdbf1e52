"""Which inputs of an imported case are still the values that the import had to assume.

The first line of `circuit.dss` is a comment with a digest of each. That file goes with every copy
of a case, whereas a variant's `case.toml` is written anew. The digests are of the values as read,
so saving a file again changes none.
"""

import hashlib
import re
from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike

from sdmgbs_decomp.case.folder import Case

_MARK = "! Assumed by the import:"
_PHRASES = {
    "critical": "which loads are critical",
    "outages": "the outage lengths and their probabilities",
    "start": "the hour at which the blackout begins",
    "load": "the daily load curves",
    "pv": "the daily PV curves",
    "weights": "the value of serving load",
    "prices": "the battery prices",
    "budgets": "the battery budgets",
    "charge": "the batteries' usable charge and efficiency",
    "surge": "the cold-load surge",
    "voltage": "the voltage limits",
    "frequency": "the frequency limits and controller settings",
    "grid": "the grid's rating",
    "fuel": "the generators' unlimited fuel",
    "running": "the generators' start times and minimum loads",
}


def record_of(case: Case, known: Collection[str]) -> str:
    """The line for `circuit.dss`. `known` has the topics that the script itself settles."""
    digests = (f"{topic}={x}" for topic, x in _digests(case).items() if topic not in known)
    return " ".join([_MARK, *digests])


def still_assumed(case: Case) -> list[str]:
    """Short phrases for a planner. There are none for a case that was not imported."""
    line = re.search(f"{_MARK}.*".encode(), case.files.get("circuit.dss", b""))
    recorded = line[0].split() if line else []
    now = _digests(case) if recorded else {}
    return [_PHRASES[topic] for topic, x in now.items() if f"{topic}={x}".encode() in recorded]


def _digests(case: Case) -> dict[str, str]:
    """A topic that has no part in the case is left out."""
    settings, feeder, scenarios = case.settings, case.feeder, case.scenarios.values()
    battery, prices, generators = settings.battery, settings.prices, feeder.generators.values()
    points = np.array(sorted(x for day in case.seasons.values() for x in day.points.tolist()))
    numbers: dict[str, ArrayLike] = {
        "load": sorted(points[:, [0, 1]].tolist()),
        "weights": [prices.value_per_weighted_mwh, *sorted(_weights(case))],
        "prices": [prices.price_per_battery, prices.price_per_mva, prices.price_per_mwh],
        "budgets": [battery.power_budget_mva, battery.energy_budget_mwh],
        "charge": [
            *(battery.soc_min, battery.soc_max, battery.soc_start),
            *(battery.charge_efficiency, battery.discharge_efficiency),
        ],
        "surge": settings.loads.cold_load_surge,
        "voltage": [settings.network.voltage_min_pu, settings.network.voltage_max_pu],
        "frequency": [x for part in (settings.frequency, settings.controller) for _, x in part],
        "grid": [settings.grid.rating_mva],
    }
    # A scenario set may have lengths of its own. Those sampled from the table lie within it.
    if all(min(case.outages) <= x.outage_minutes <= max(case.outages) for x in scenarios):
        numbers["outages"] = sorted(case.outages.items())
    if {x.start for x in scenarios} <= {*settings.horizon.start}:
        numbers["start"] = sorted(settings.horizon.start)
    if feeder.pv_mw:
        numbers["pv"] = sorted(points[:, [0, 2]].tolist())
    if case.products:
        del numbers["prices"]
    # These two stay assumed for as long as any generator keeps them.
    if not all(x.can_run_dry for x in generators):
        numbers["fuel"] = []
    if any(x.start_minutes == x.min_load_share == 0 for x in generators):
        numbers["running"] = []
    texts = {topic: [f"{x + 0.0:.6g}" for x in np.ravel(own)] for topic, own in numbers.items()}
    texts["critical"] = sorted(bus for bus, load in feeder.loads.items() if load.critical)
    return {
        topic: hashlib.sha256(" ".join(texts[topic]).encode()).hexdigest()[:8]
        for topic in _PHRASES
        if topic in texts
    }


def _weights(case: Case) -> set[float]:
    prices = case.settings.prices
    own = (load.weight for load in case.feeder.loads.values())
    return {prices.critical_weight, prices.non_critical_weight, *own}
