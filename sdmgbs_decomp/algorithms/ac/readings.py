"""Where OpenDSS finds a schedule at or beyond a limit, and how far the linear model erred there."""

from collections.abc import Iterator
from functools import lru_cache, partial

import networkx as nx
import numpy as np

from sdmgbs_decomp.algorithms.ac.reading import Island, Reading, aim_for, direction
from sdmgbs_decomp.algorithms.ac.sources import SourceReader
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import GRID, Branch, Feeder, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.model.scope import LazyLimits
from sdmgbs_decomp.results.ac_check import HELD_TOLERANCES
from sdmgbs_decomp.verification.ac_flow import AcFlow, Planned, Unsolved
from sdmgbs_decomp.verification.demand import available_pv_mw
from sdmgbs_decomp.verification.power_flow import wiring


def linear_limits(case: Case, broken: LazyLimits, steps: int) -> Iterator[Reading]:
    """The linear model's own limits at these buses and lines, which spares building it again."""
    feeder, network = case.feeder, case.settings.network
    for t in range(steps):
        for bus in sorted(broken.buses):
            for sign, pu in ((-1, network.lowest_planned_pu), (1, network.voltage_max_pu)):
                for phase in feeder.buses[bus].phases:
                    yield Reading("voltage", bus, phase, t, sign, sign * pu**2)
        for line in (feeder.lines[name] for name in sorted(broken.lines)):
            for along in (1, -1, 1j, -1j):
                if (limit := line.limit_mvar if along.imag else line.limit_mw) < np.inf:
                    yield from (Reading("line", line.name, x, t, along, limit) for x in line.phases)


def readings(case: Case, plan: Plan, flow: AcFlow | Unsolved, caution: int) -> list[Reading]:
    """`caution` is the number of corrections that have fallen short."""
    islands = _islands(case, flow.planned)
    if isinstance(flow, Unsolved):
        unsolved = ((t, x) for t in flow.sources for x in sorted({*islands[t].values()}))
        return [x for where in unsolved for x in _caps(islands, *where, TUNING.ac.most_dropped)]
    reader = _Reader(case, flow, islands, caution)
    found = [*reader.voltages(), *reader.closings(), *reader.branches()]
    sources = SourceReader(case, plan, flow, islands, caution)
    found += sources.limits()
    found += (x for where, share in reader.far_out.items() for x in _caps(islands, *where, share))
    far = {t for t, _ in reader.far_out}
    return [*found, *(sources.on_grid(far) if reader.largest_error > TUNING.ac.far_pu else ())]


def combined(old: list[Reading], new: list[Reading]) -> list[Reading]:
    """Readings pile up, so that no fault comes back, unless the load that they had is ruled out."""
    caps = {x.step: x.aim for x in new if x.quantity == "load"}

    def stale(x: Reading) -> bool:
        if x.quantity in ("unbalance", "reactive"):
            return True
        return x.quantity == "voltage" and max((*x.island.phase_mw, 0)) > caps.get(x.step, np.inf)

    return [*(x for x in old if not stale(x)), *new]


def _caps(
    islands: list[dict[str, Island]], t: int, island: Island, share: float
) -> Iterator[Reading]:
    """On the grid they last, or the load would come on a step later, with its surge."""
    most = (1 - share) * max(*island.phase_mw, 0)
    for step in range(t, len(islands)) if GRID in island.blocks else [t]:
        then = islands[step].get(island.blocks[0], Island())
        yield from (Reading("load", "", phase, step, 1, most, 0, then) for phase in range(3))


def _islands(case: Case, planned: Planned) -> list[dict[str, Island]]:
    """By step, each live block's island. Its load has PV and grid-following output added back."""
    feeder, timeline = case.feeder, planned.timeline
    load_mw = {x: np.zeros((len(timeline.island), 3)) for x in (GRID, *feeder.blocks)}
    for bus, mw in zip(feeder.buses, planned.drawn_mva.real, strict=True):
        load_mw[feeder.block_of(bus)] += mw
    for bus, installed in feeder.pv_mw.items():
        available = available_pv_mw(case, planned.scenario, timeline, bus)
        load_mw[feeder.block_of(bus)] += np.outer(available, installed / installed.sum())
    for name, trace in planned.schedule.generators.items():
        if not (unit := feeder.generators[name]).grid_forming:
            load_mw[feeder.block_of(unit.bus)] += trace.p_mw
    found = []
    for t, names in enumerate(timeline.island):
        parts = (tuple(x for x in names if names[x] == name) for name in {*names.values()})
        islands = (
            Island(blocks, tuple(np.sum([load_mw[x][t] for x in blocks], axis=0).tolist()))
            for blocks in parts
        )
        found.append({block: island for island in islands for block in island.blocks})
    return found


class _Reader:
    def __init__(
        self, case: Case, flow: AcFlow, islands: list[dict[str, Island]], caution: int
    ) -> None:
        self._flow, self._islands, self._aim = flow, islands, partial(aim_for, caution)
        self._feeder, self._settings, self._wires = case.feeder, case.settings, wiring(case.feeder)
        # The model's ratios are continuous, and a regulator takes the nearest tap.
        self._noise = max((tap.tap_step for tap in case.feeder.regulators.values()), default=0) / 2
        self.largest_error = 0.0
        self.far_out: dict[tuple[int, Island], float] = {}  # The share of load to drop.

    def _island(self, bus: str, t: int) -> Island:
        return self._islands[t].get(self._feeder.block_of(bus), Island())

    def voltages(self) -> Iterator[Reading]:
        """The lowest and the highest of each stretch, phase and step."""
        feeder, network, flow = self._feeder, self._settings.network, self._flow
        for buses in _stretches(feeder):
            rows = [self._wires.bus_row[bus] for bus in buses]
            exact, linear = flow.voltage_pu[rows], flow.planned.flow.voltage_pu[rows]
            errors = np.nan_to_num(np.abs(exact - linear)).max(axis=0)
            doubt, self.largest_error = (
                TUNING.ac.near_pu + errors / 2,
                max(self.largest_error, errors.max()),
            )
            # A large error moves with the dispatch, on any phase.
            spread = TUNING.ac.spread * (errors.max(axis=1) - TUNING.ac.near_pu / 2).clip(min=0)
            for sign, limit in ((-1, network.voltage_min_pu), (1, network.voltage_max_pu)):
                signed = np.where(np.isnan(linear), -np.inf, sign * exact)
                for t, phase in np.argwhere(signed.max(axis=0) > sign * limit - doubt).tolist():
                    at = signed[:, t, phase].argmax(), t, phase
                    aim = self._aim(
                        signed[at],
                        sign * limit,
                        HELD_TOLERANCES.voltage_pu,
                        self._noise,
                    )
                    error, bus = sign * float(exact[at] ** 2 - linear[at] ** 2), buses[at[0]]
                    error, island = max(error, 0) + 2 * spread[t], self._island(bus, t)
                    if sign < 0 and (excess := signed[at] - sign * limit) > TUNING.ac.far_pu:
                        share = min(TUNING.ac.dropped_per_pu * excess, TUNING.ac.most_dropped)
                        self.far_out[t, island] = max(self.far_out.get((t, island), 0), share)
                    yield Reading("voltage", bus, phase, t, sign, sign * aim**2, error, island)

    def closings(self) -> Iterator[Reading]:
        flow, allowed = self._flow, self._settings.switching.sync_voltage_tolerance_pu
        for name, t in flow.planned.timeline.synchronisations:
            switch = self._feeder.switches[name]
            rows = [self._wires.bus_row[bus] for bus in (switch.from_bus, switch.to_bus)]
            both = self._island(switch.from_bus, t)
            for phase in switch.phases:
                exact, linear = (
                    flow.voltage_pu[rows, t, phase],
                    flow.planned.flow.voltage_pu[rows, t, phase],
                )
                for sign in (1, -1):
                    across = sign * (exact[0] - exact[1])
                    aim = (
                        self._aim(across, allowed, HELD_TOLERANCES.voltage_pu, self._noise)
                        * exact.sum()
                    )
                    error = (exact**2 - linear**2) @ [sign, -sign]
                    yield Reading("across", name, phase, t, sign, float(aim), float(error), both)

    def branches(self) -> Iterator[Reading]:
        feeder, flow = self._feeder, self._flow
        tie, rating = feeder.switches[feeder.grid_tie], self._settings.grid.rating_mva / 3
        yield from self._branch(tie, np.abs(flow.grid_mva), rating, 1 + 1j)
        for branch, mva in flow.branch_mva.items():
            yield from self._branch(branch, np.abs(mva.real), branch.limit_mw, 1)
            yield from self._branch(branch, np.abs(mva.imag), branch.limit_mvar, 1j)

    def _branch(
        self, branch: Branch, exact: Floats, limit: float, parts: complex
    ) -> Iterator[Reading]:
        """`parts` says which of P and Q count."""
        line = self._feeder.lines.get(branch.name) is branch
        row = (self._wires.line_row if line else self._wires.switch_row)[branch.name]
        for t, phase in np.argwhere(exact > TUNING.ac.near_rating * limit).tolist():
            mva = self._flow.planned.flow.flow_mva[row, t, phase]
            linear = complex(mva.real * parts.real, mva.imag * parts.imag)
            aim = self._aim(exact[t, phase], limit, HELD_TOLERANCES.rating * limit)
            numbers = (
                direction(linear),
                aim,
                exact[t, phase] - abs(linear),
                self._island(branch.from_bus, t),
            )
            if phase in branch.phases:
                yield Reading("line" if line else "switch", branch.name, phase, t, *numbers)


@lru_cache(maxsize=4)
def _stretches(feeder: Feeder) -> list[list[str]]:
    """Groups of neighbouring buses with no switch or regulator between them."""
    graph, regulated = nx.empty_graph(feeder.buses), {x.line for x in feeder.regulators.values()}
    graph.add_edges_from(
        (x.from_bus, x.to_bus) for n, x in feeder.lines.items() if n not in regulated
    )
    left, stretches = {bus for buses in feeder.blocks.values() for bus in buses}, []
    for first in (bus for bus in feeder.buses if bus in left):
        part = list(nx.dfs_preorder_nodes(graph, first))
        left -= {*part}
        stretches += [
            part[i : i + TUNING.ac.stretch_buses]
            for i in range(0, len(part), TUNING.ac.stretch_buses)
        ]
    return stretches
