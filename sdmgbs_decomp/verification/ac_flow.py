"""What OpenDSS makes of a schedule: its voltages, flows and states of charge, with losses."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.feeder import Branch, Complexes, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Battery, Plan
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.opendss.engine import EngineError, engine, message_of
from sdmgbs_decomp.opendss.twin import Solved, Step, Twin
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.ac_steps import steps_of
from sdmgbs_decomp.verification.batteries import drawn_from_store
from sdmgbs_decomp.verification.demand import replay_demand
from sdmgbs_decomp.verification.findings import Findings
from sdmgbs_decomp.verification.power_flow import PowerFlow, solve_power_flow
from sdmgbs_decomp.verification.switching import Timeline, replay_switching


class Planned(NamedTuple):
    """A schedule in the linear model. `drawn_mva` is by bus, step and phase, and net of PV."""

    scenario: Scenario
    schedule: Schedule
    timeline: Timeline
    drawn_mva: Complexes
    flow: PowerFlow


@dataclass(frozen=True, eq=False)
class AcFlow:
    """Arrays are by step and phase; the voltages by bus first. Only batteries that run count."""

    planned: Planned
    voltage_pu: Floats
    branch_mva: dict[Branch, Complexes]  # Of those with a limit.
    grid_mva: Complexes
    loading: dict[str, Floats]  # Each phase of a battery, over its share of the rating.
    soc: dict[str, Floats]
    secondary_pu: list[tuple[float, str] | None]


@dataclass(frozen=True)
class Unsolved:
    """The steps that have no solution, each with the buses of its sources."""

    planned: Planned
    sources: dict[int, list[str]]


class Circuit:
    """For any plan with batteries at the buses that it was built with."""

    def __init__(self, case: Case, twin: Twin) -> None:
        self._case, self._twin, self.description = case, twin, twin.description
        self._last: dict[int, tuple[bytes, Solved | None]] = {}

    def solve(self, plan: Plan, scenario: Scenario, schedule: Schedule) -> AcFlow | Unsolved:
        """The schedule must have passed its replay."""
        case, unused = self._case, Findings(scenario.name)
        timeline = replay_switching(case, plan, scenario, schedule, unused)
        drawn, _ = replay_demand(case, scenario, schedule, timeline, unused)
        linear = solve_power_flow(case, schedule, timeline.conducting, drawn)
        planned = Planned(scenario, schedule, timeline, drawn, linear)
        steps = steps_of(case, plan, scenario, schedule, timeline)
        states = [self._solved(t, step) for t, step in enumerate(steps)]
        if failed := {t: steps[t].islands for t, state in enumerate(states) if state is None}:
            grid = [case.feeder.grid_bus]
            return Unsolved(planned, {t: [x[0].bus for x in failed[t]] or grid for t in failed})
        solved = [state for state in states if state]
        flows, loading, soc = np.stack([x.flow_mva for x in solved], axis=1), {}, {}
        for battery in (b for b in plan.batteries if schedule.batteries[b.bus].online.any()):
            off = np.zeros(3, dtype=complex)
            output = np.array([state.battery_mva.get(battery.bus, off) for state in solved])
            loading[battery.bus] = 3 * np.abs(output) / battery.power_mva
            soc[battery.bus] = self._soc(plan, battery, output.real.sum(axis=1), steps, planned)
        return AcFlow(
            planned,
            voltage_pu=np.stack([x.voltage_pu for x in solved], axis=1),
            branch_mva=dict(zip(self._twin.metered[1:], flows[1:], strict=True)),
            grid_mva=flows[0],
            loading=loading,
            soc=soc,
            secondary_pu=[x.secondary_pu for x in solved],
        )

    def _solved(self, t: int, step: Step) -> Solved | None:
        """A corrected schedule shares most of its steps with the one before."""
        key = pickle.dumps(step)
        if t not in self._last or self._last[t][0] != key:
            self._last[t] = key, self._twin.solve(step)
        return self._last[t][1]

    def _soc(
        self, plan: Plan, battery: Battery, output_mw: Floats, steps: list[Step], planned: Planned
    ) -> Floats:
        settings = self._case.settings
        limits, timeline, hours = (
            settings.battery,
            planned.timeline,
            self._case.clock(planned.scenario).hours,
        )
        soc, now = np.zeros(len(steps)), limits.soc_start
        for t, mw in enumerate(drawn_from_store(limits, output_mw)):
            per_mw = hours[t] / battery.energy_mwh
            now -= per_mw * mw
            # Losses below the allowance leave a surplus, and a full battery has PV held back.
            if now > limits.soc_max and settings.pv.curtailment and output_mw[t]:
                spare_mw = self._share_of_pv(plan, battery, steps[t], timeline.island[t])
                now = max(limits.soc_max, now - per_mw * spare_mw)
            soc[t] = now
        return soc

    def _share_of_pv(
        self, plan: Plan, battery: Battery, step: Step, islands: dict[str, str]
    ) -> float:
        """The battery's share, by rating, of the MW that its island could still curtail."""
        feeder = self._case.feeder

        def beside(bus: str) -> bool:
            return islands.get(feeder.block_of(bus)) == islands[feeder.block_of(battery.bus)]

        pv_mw = sum(
            level * feeder.pv_mw[bus].sum() for bus, level in step.pv_level.items() if beside(bus)
        )
        running = {x.bus for island in (step.on_grid, *step.islands) for x in island}
        rating = sum(x.power_mva for x in plan.batteries if x.bus in running and beside(x.bus))
        return float(pv_mw * battery.power_mva / rating)


@contextmanager
def circuit_of(case: Case, plan: Plan) -> Iterator[Circuit]:
    try:
        with engine() as (dss, scratch):
            yield Circuit(case, Twin(dss, scratch, case, [x.bus for x in plan.batteries]))
    except EngineError as error:
        raise bad_input(case.folder, "", f"OpenDSS says: {message_of(error)}") from None
