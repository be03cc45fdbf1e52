"""From a solution of the full model to a schedule."""

import networkx as nx
import numpy as np

from sdmgbs_decomp.algorithms.subproblem import Subproblem
from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.physics.frequency import frequency_gains
from sdmgbs_decomp.results.schedule import BatteryTrace, Schedule

_NEGLIGIBLE_MW = 1e-9


def read_schedule(problem: Subproblem, x: Floats) -> Schedule:
    data, decisions = problem.data, problem.decisions(x)
    feeder = data.case.feeder
    closed = {
        pickup.switch: t for pickup, t in decisions.picked_up.items()
    } | decisions.synchronised
    live = decisions.live_from
    restored = {
        bus: live[feeder.block_of(bus)]
        for bus, load in feeder.loads.items()
        if load.critical and feeder.block_of(bus) in live
    }

    restored |= decisions.load_on

    curtailed = {}
    levels = x[problem.layout.table("pv_curtailed", len(data.steps))]
    for buses, level in zip(data.curtailable.values(), levels, strict=True):
        for bus in buses:
            if (megawatts := level * feeder.pv_mw[bus].sum()).max() > _NEGLIGIBLE_MW:
                curtailed[bus] = np.where(megawatts > _NEGLIGIBLE_MW, megawatts, 0)

    tree = nx.Graph([(*data.ends[switch], {"step": t}) for switch, t in closed.items()])
    tree.add_node(GRID)
    tied_from = {GRID: 0}
    for near, far in nx.bfs_edges(tree, GRID):
        tied_from[far] = max(tied_from[near], tree[near][far]["step"])
    batteries = {
        bus: _trace(problem, x, site, tied_from.get(feeder.block_of(bus), len(data.steps)))
        for site, bus in enumerate(data.sites)
    }
    ratios = _ratios(problem, x, live | {GRID: 0})
    return Schedule(closed, restored, batteries, curtailed, decisions.capacitor_on or {}, ratios)


def _ratios(problem: Subproblem, x: Floats, live: dict[str, int]) -> dict[str, Floats]:
    data, steps = problem.data, len(problem.data.steps)
    feeder, ratios = data.case.feeder, {}
    squared = x[problem.layout.table("voltage_squared", steps)]
    boosts = x[problem.layout.table("boost", steps)]
    for (name, tap), boost in zip(feeder.regulators.items(), boosts, strict=True):
        bus = feeder.lines[tap.line].from_bus
        entering = squared[[data.voltage_nodes.index((bus, phase)) for phase in tap.phases]]
        ratio = np.sqrt(1 + boost / entering.mean(axis=0)).clip(tap.min_ratio, tap.max_ratio)
        ratio[: live.get(feeder.regulated_block(name), steps)] = tap.neutral_ratio
        if tap.min_ratio < tap.max_ratio:
            ratios[name] = ratio
    return ratios


def _trace(problem: Subproblem, x: Floats, site: int, tied_from: int) -> BatteryTrace:
    data = problem.data
    settings, steps = data.case.settings, np.array(data.steps)

    def values(name: str) -> Floats:
        return x[problem.layout.columns(name).reshape(len(data.sites), -1)[site, :]]

    online = bool(values("started")[0] > 0.5)
    rating, nominal = values("power_mva")[0], settings.frequency.nominal_hz
    gains = frequency_gains(settings.controller, nominal)
    p_mw, q_mvar = (
        online * values(name).reshape(3, -1).T for name in ("battery_mw", "battery_mvar")
    )
    step_pu = np.diff(p_mw.sum(axis=1), prepend=0) / rating
    frequency = nominal + online * (steps < tied_from) * values("deviation_mva_hz") / rating
    before = np.append(nominal, frequency[:-1])
    islanded = steps <= tied_from
    soc = values("stored_energy_mwh") / values("energy_mwh")
    node = data.voltage_nodes.index((data.sites[site], 0))
    return BatteryTrace(
        online=np.full(len(steps), online),
        p_mw=p_mw,
        q_mvar=q_mvar,
        soc=soc if online else np.full(len(steps), settings.battery.soc_start),
        voltage_pu=online * np.sqrt(x[problem.layout.table("voltage_squared", len(steps))[node]]),
        frequency_hz=frequency,
        rocof_hz_per_s=-gains.rocof_hz_per_s * step_pu,
        qss_hz=before - islanded * gains.qss_hz * step_pu,
        nadir_hz=before - islanded * gains.nadir_hz * step_pu,
    )
