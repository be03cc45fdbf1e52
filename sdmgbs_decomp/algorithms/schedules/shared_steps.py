"""A schedule's RoCoF, QSS and nadir with secondary control, where outputs are only set-points."""

from dataclasses import replace
from typing import TypeVar

import networkx as nx
import numpy as np

from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.case.series import Mask
from sdmgbs_decomp.model.components.base import Solved
from sdmgbs_decomp.model.sources import source_name
from sdmgbs_decomp.physics.frequency import frequency_gains
from sdmgbs_decomp.results.schedule import Schedule, SourceTrace

Trace = TypeVar("Trace", bound=SourceTrace)


def with_shared_steps(schedule: Schedule, solved: Solved, conducting: dict[str, Mask]) -> Schedule:
    """Each source answers its share, by droop, of the change in its island's load."""
    data, nominal = solved.data, solved.data.case.settings.frequency.nominal_hz
    if not (sources := data.sources):
        return schedule
    traces = [
        (schedule.batteries if x.rating else schedule.generators)[x.key] for x in sources.values()
    ]
    gains = [frequency_gains(x.controller, nominal) for x in sources.values()]
    ratings = [
        *solved.values("power_mva"),
        *(x.rating_mva for x in data.case.feeder.forming.values()),
    ]
    online = np.array([x.online for x in traces])
    stiffness = online * np.array([[mva / x.qss_hz] for mva, x in zip(ratings, gains, strict=True)])
    change = np.diff([x.p_mw.sum(axis=1) for x in traces], prepend=0)
    fall_hz = np.zeros(online.shape)
    for t in range(online.shape[1]):
        joined = nx.utils.UnionFind()
        for switch in (x for x, on in conducting.items() if on[t]):
            joined.union(*data.ends[switch])
        islands = np.array([joined[x.block] for x in sources.values()])
        for row in np.flatnonzero(online[:, t] & (islands != joined[GRID])):
            beside = islands == islands[row]
            fall_hz[row, t] = change[beside, t].sum() / stiffness[beside, t].sum()
    rows = {name: row for row, name in enumerate(sources)}

    def answering(name: str, trace: Trace) -> Trace:
        if name not in rows:
            return trace
        fall, gain = fall_hz[rows[name]], gains[rows[name]]
        return replace(
            trace,
            rocof_hz_per_s=-fall * gain.rocof_hz_per_s / gain.qss_hz,
            qss_hz=nominal - fall,
            nadir_hz=nominal - fall * gain.nadir_hz / gain.qss_hz,
        )

    return replace(
        schedule,
        batteries={bus: answering(bus, x) for bus, x in schedule.batteries.items()},
        generators={n: answering(source_name(n), x) for n, x in schedule.generators.items()},
    )
