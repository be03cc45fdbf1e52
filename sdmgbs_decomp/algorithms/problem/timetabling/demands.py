"""What a batch of timetables asks of each island in one scenario, whatever the batteries' sizes."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import networkx as nx
import numpy as np

from sdmgbs_decomp.algorithms.problem.timetabling.timetables import Ints, Timetables
from sdmgbs_decomp.case.clock import FEED_DELAY, Clock
from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.curves import Curves
from sdmgbs_decomp.model.inputs import Inputs
from sdmgbs_decomp.model.scope import LUMPED, PlanSpace

# In money, load after the outage has no value. This much makes a timetable restore it all the same.
_AFTER_OUTAGE = 1e-3
_MW, _PHASES, _OTHER_MW, _OTHER_VALUE, _VALUE = 0, slice(1, 4), 4, 5, 6


class Asked(NamedTuple):
    """By step, timetable and battery. Amounts are of its whole island."""

    members: Floats  # With a last axis for the batteries: 1 for those in its island.
    on_grid: Floats  # 1 once the grid feeds its island,
    alone: Floats  # while it runs without the grid,
    unjoined: Floats  # and until its island first synchronises.
    change_mw: Floats  # Since the step before.
    needed_mva: Floats  # Three times the busiest phase.
    other_mw: Floats  # The non-critical load that could be on,
    other_value: Floats  # and its value.
    value: Floats  # By timetable: of the critical load, and of the other load on the grid.


class Demands:
    """A block that comes on at one step has an effect at each later one: its size times a shape."""

    def __init__(self, case: Case, scenario: Scenario) -> None:
        clock, load = case.clock(scenario), scenario.load_pu
        self.clock = _with_one_tail(case, clock)
        begins = np.array(clock.edges[:-1])
        ages = (begins - np.array(clock.edges)[:, None]) // clock.step_minutes
        surges = np.append(case.settings.loads.cold_load_surge, 0)
        on = (ages >= 0).astype(float)
        cold = on * (1 + surges[ages.clip(0, len(surges) - 1)])
        worth = case.settings.prices.value_per_weighted_mwh * case.settings.horizon.step_hours
        counted, every = (Curves(case, scenario, endless=x)["grid_out"] for x in (False, True))
        price = worth * np.maximum(counted, _AFTER_OUTAGE * every)
        # A row for each step at which a block comes on, and then for each at which it goes off.
        shapes = {
            "cold": np.array([cold, -on]) * load,
            "pv": np.array([ages > 0, -on]) * scenario.pv_pu,
            "on": np.array([on, -on]),
            "load": np.array([on, -on]) * load,
            "other value": np.array([on, -on]) * price,
            "value": np.array([cold if case.values_surge else on, -on]) * price,
        }
        # Values add up over the tail, and of a demand it has the mean.
        steps = self.clock.steps
        merged = np.minimum(np.arange(clock.steps), steps - 1)[:, None] == np.arange(steps)
        means = merged * clock.hours[:, None] / self.clock.hours
        shapes = {
            name: np.vstack(x[:, [*range(steps), -1]]) @ (merged if "value" in name else means)
            for name, x in shapes.items()
        }
        self._terms = [(kind, sizes, shapes[shape].T) for kind, shape, sizes in _sizes(case)]
        # The value of all load until the grid could feed it.
        fed = price[: clock.grid_step + FEED_DELAY]
        self.in_outage = float(case.weighted_mw * fed.sum())
        # The value of what the grid brings back, which no timetable changes.
        returned = Curves(case, scenario)["grid_back"].sum() * case.settings.prices.lost_load
        self.constant = float(worth * case.weighted_mw * returned)

    def asked(self, found: Timetables, homes: Ints) -> Asked:
        """`homes` has the blocks of the sources."""
        own, on_grid = self._by_source(found), found.island == 0
        value = (own[_VALUE] + own[_OTHER_VALUE] * on_grid).sum(axis=(0, 2))
        steps, count, sources = on_grid.shape
        now, running = np.arange(steps)[:, None, None], np.zeros((steps, count, sources - 1), bool)
        for spells in filter(None, (found.early, found.lasting)):
            on, off, pickup, _ = (x[:, homes[1:]] for x in spells)
            running |= (now >= on) & (now < off) & (pickup < 0)
        own, island = own[:_VALUE, ..., 1:] * running, found.island[..., 1:]
        own[_MW, 1:] = np.diff(own[_MW], axis=0)
        cells = island + sources * np.arange(steps * count).reshape(steps, count, 1)
        summed = np.array([np.bincount(cells.ravel(), x.ravel())[cells] for x in own])
        members = (island[..., None] == island[..., None, :]).astype(float)
        return Asked(
            members,
            on_grid[..., 1:].astype(float),
            ((island > 0) & running).astype(float),
            (members.sum(axis=3) == 1).astype(float),
            summed[_MW],
            3 * summed[_PHASES].max(axis=0),
            summed[_OTHER_MW],
            summed[_OTHER_VALUE],
            value,
        )

    def _by_source(self, found: Timetables) -> Floats:
        """By kind, step, timetable and source: the sum over the blocks that come from it."""
        (steps, count, sources), early = found.island.shape, found.early
        events = [(found.lasting.source, found.lasting.on)]
        if early:
            events += [(early.source, early.on), (early.source, steps + 1 + early.off)]
        rows, first = (steps + 1) * (1 + bool(early)), np.arange(count)[:, None] * sources
        cells = np.concatenate([((first + source) * rows + row).ravel() for source, row in events])
        own = np.zeros((_VALUE + 1, steps, count * sources))
        for kind, sizes, shape in self._terms:
            happen = np.bincount(cells, np.tile(sizes, count * len(events)), count * sources * rows)
            own[kind] += shape[:, :rows] @ happen.reshape(-1, rows).T
        return own.reshape(-1, steps, count, sources)


def _with_one_tail(case: Case, clock: Clock) -> Clock:
    """The steps that follow any reasonable restoration are taken as one."""
    graph = nx.Graph(map(case.feeder.blocks_joined_by, case.feeder.switches))
    steps = clock.grid_step + FEED_DELAY + 2 * nx.eccentricity(graph, GRID) + 1
    return replace(clock, edges=(*clock.edges[: min(steps, clock.steps)], clock.edges[-1]))


@lru_cache(maxsize=2)
def _sizes(case: Case) -> list[tuple[int, str, Floats]]:
    """Each term's kind, its shape, and its size by block."""
    data = Inputs(case, next(iter(case.scenarios.values())), PlanSpace({}, ()), LUMPED)
    per_mw, rows = 1 + case.settings.network.loss_allowance, []
    for block in (x for x in data.sites_in if x != GRID):
        draw, pv = data.draws[block], data.block_pv[block]
        row = {
            (_MW, "cold"): per_mw * draw.critical.total_mw,
            (_MW, "pv"): -pv.sum(),
            (_MW, "on"): sum(x.steady_mva.real.sum() for x in draw.sections.values()),
            (_OTHER_MW, "load"): per_mw * (draw.loads.total_mw - draw.critical.total_mw),
            (_OTHER_VALUE, "other value"): draw.loads.weighted_mw - draw.critical.weighted_mw,
            (_VALUE, "value"): draw.critical.weighted_mw,
        }
        for phase, side in enumerate(data.loaded_sides):
            row[_PHASES.start + phase, "cold"] = draw.critical.whole(side)
            row[_PHASES.start + phase, "pv"] = -data.pv_relief * pv[phase]
            row[_PHASES.start + phase, "on"] = -draw.most_steady(-side)
        rows.append(row)
    terms = [(*key, np.array([0.0, *(row[key] for row in rows)])) for key in rows[0]]
    return [term for term in terms if term[2].any()]
