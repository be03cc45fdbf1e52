"""Replay of the lossless unbalanced power flow on every bus and line, by tree sweeps."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from sdmgbs_decomp.case.feeder import PHASES, Branch, Complexes, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.findings import POWER_TOLERANCE_MW, VOLTAGE_TOLERANCE_PU, Findings
from sdmgbs_decomp.verification.switching import Timeline

_PHASORS = np.exp(1j * np.radians([0, -120, 120]))

_Tree = list[tuple[str, Branch, str]]


@dataclass(frozen=True)
class PowerFlow:
    """Arrays by step and phase. A dark or absent phase has a voltage of NaN."""

    flow_mva: dict[Branch, Complexes]  # Positive from `from_bus` to `to_bus`.
    unbalanced_mva: dict[str, Complexes]  # What the source at the root of a tree would have to add.
    voltage_pu: dict[str, Floats]


def solve_power_flow(
    case: Case, schedule: Schedule, timeline: Timeline, drawn_mva: dict[str, Complexes]
) -> PowerFlow:
    feeder, settings = case.feeder, case.settings
    shape = (settings.horizon.steps, 3)
    running = {bus: trace for bus, trace in schedule.batteries.items() if trace.online[0]}
    held_pu = {settings.grid.bus: np.full(shape[0], settings.grid.voltage_pu)}
    held_pu |= {bus: trace.voltage_pu for bus, trace in running.items()}
    demand = {bus: mva.copy() for bus, mva in drawn_mva.items()}
    for bus, trace in running.items():
        demand[bus] -= trace.p_mw + 1j * trace.q_mvar

    branches = [*feeder.lines.values(), *feeder.switches.values()]
    flow = {branch: np.zeros(shape, dtype=complex) for branch in branches}
    unbalanced = {bus: np.zeros(shape, dtype=complex) for bus in held_pu}
    squared = {bus: np.full(shape, np.nan) for bus in feeder.buses}
    volts = _PHASORS * settings.network.base_kv / np.sqrt(3)

    def conducting(t: int) -> list[Branch]:
        closed = (name for name, step in schedule.closed_step.items() if step <= t)
        return [feeder.switches[name] for name in closed if timeline.synchronised_at.get(name) != t]

    for switches, group in groupby(range(shape[0]), conducting):
        span = list(group)
        when = slice(span[0], span[-1] + 1)
        forests = [
            _trees([*feeder.lines.values(), *switches], ph, list(held_pu)) for ph in range(3)
        ]
        for phase, forest in enumerate(forests):
            for root, tree in forest.items():
                for near, branch, far in reversed(tree):
                    onward = demand[far][when, phase]
                    flow[branch][when, phase] = onward if far == branch.to_bus else -onward
                    demand[near][when, phase] += onward
                unbalanced[root][when, phase] = demand[root][when, phase]
        for phase, forest in enumerate(forests):
            for root, tree in forest.items():
                squared[root][when, phase] = held_pu[root][when] ** 2
                for near, branch, far in tree:
                    # Currents at nominal voltage; only the drop along the phasor changes |V|.
                    drop_kv = (flow[branch][when] / volts).conj() @ branch.impedance_ohm[phase]
                    drop = 2 * (drop_kv / volts[phase]).real * (1 if far == branch.to_bus else -1)
                    squared[far][when, phase] = squared[near][when, phase] - drop
    voltage = {bus: np.sqrt(value.clip(min=0)) for bus, value in squared.items()}
    return PowerFlow(flow, unbalanced, voltage)


def _trees(branches: list[Branch], phase: int, sources: list[str]) -> dict[str, _Tree]:
    """One phase's conductors as trees, each grown outwards from the first source in it."""
    neighbours: dict[str, list[tuple[Branch, str]]] = {}
    for branch in branches:
        if phase in branch.phases:
            neighbours.setdefault(branch.from_bus, []).append((branch, branch.to_bus))
            neighbours.setdefault(branch.to_bus, []).append((branch, branch.from_bus))
    trees: dict[str, _Tree] = {}
    reached: set[str] = set()
    for root in sources:
        if root in reached:
            continue
        trees[root], queue = [], [root]
        reached.add(root)
        for near in queue:
            for branch, far in neighbours.get(near, ()):
                if far not in reached:
                    reached.add(far)
                    queue.append(far)
                    trees[root].append((near, branch, far))
    return trees


def check_power(case: Case, timeline: Timeline, state: PowerFlow, findings: Findings) -> None:
    grid = case.settings.grid
    for root, mva in state.unbalanced_mva.items():
        size = np.abs(mva).max(axis=1)
        if root == grid.bus:
            within = size <= grid.rating_mva / 3 + POWER_TOLERANCE_MW
            excess = f"MVA on one phase, above {grid.rating_mva / 3:.6g}"
            findings.require("grid-rating", root, within, size, "the grid supplies", excess)
            continue
        balanced = size <= POWER_TOLERANCE_MW
        closing = np.isin(np.arange(len(size)), list(timeline.synchronised_at.values()))
        what = f"the island of bus {root} is out of balance by"
        findings.require("power-balance", root, balanced | closing, size, what, "MVA")
        reason = "MVA, and no power may cross a switch as it synchronises"
        findings.require("sync-power", root, balanced | ~closing, size, what, reason)
    for branch, mva in state.flow_mva.items():
        for unit, part, limit in (
            ("MW", mva.real, branch.limit_mw),
            ("Mvar", mva.imag, branch.limit_mvar),
        ):
            size = np.abs(part).max(axis=1)
            within, name = size <= limit + POWER_TOLERANCE_MW, branch.name
            excess = f"{unit} on one phase, above {limit:g}"
            findings.require("line-limit", name, within, size, f"line {name} carries", excess)


def check_voltages(
    case: Case, schedule: Schedule, timeline: Timeline, state: PowerFlow, findings: Findings
) -> None:
    network, voltage = case.settings.network, state.voltage_pu
    low, high = network.voltage_min_pu, network.voltage_max_pu
    for buses in case.feeder.blocks.values():
        values = np.array([voltage[bus] for bus in buses])
        for excess in np.nan_to_num(low - values), np.nan_to_num(values - high):
            # The worst bus of each phase stands for its block.
            for phase in np.flatnonzero(excess.max(axis=(0, 1)) > VOLTAGE_TOLERANCE_PU):
                row, t = divmod(int(excess[:, :, phase].argmax()), values.shape[1])
                message = (
                    f"bus {buses[row]} has {values[row, t, phase]:.5f} p.u. on phase "
                    f"{PHASES[phase]} (allowed: {low:g} to {high:g})"
                )
                findings.add("voltage-limit", t, buses[row], message)

    for bus, trace in schedule.batteries.items():
        if trace.online[0]:
            error = np.abs(voltage[bus] - trace.voltage_pu[:, None]).max(axis=1)
            held, what = error <= VOLTAGE_TOLERANCE_PU, f"a phase of bus {bus} is"
            findings.require("battery-voltage", bus, held, error, what, "p.u. off its set-point")

    allowed = case.settings.switching.sync_voltage_tolerance_pu
    for name, t in timeline.synchronised_at.items():
        switch = case.feeder.switches[name]
        across = voltage[switch.from_bus][t] - voltage[switch.to_bus][t]
        if (worst := np.abs(across[list(switch.phases)]).max()) > allowed + VOLTAGE_TOLERANCE_PU:
            message = f"switch {name} closes across {worst:.5f} p.u. (allowed: {allowed:g})"
            findings.add("sync-voltage", t, name, message)
