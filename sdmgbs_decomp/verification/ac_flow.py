"""What OpenDSS makes of a schedule: its voltages, flows, states of charge and fuel, with losses."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.feeder import Branch, Complexes, Floats, Generator
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Battery, Plan
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.opendss.engine import EngineError, engine, message_of
from sdmgbs_decomp.opendss.twin import Solved, Step, Twin, Unit
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.ac_steps import steps_of
from sdmgbs_decomp.verification.batteries import drawn_from_store
from sdmgbs_decomp.verification.demand import replay_demand
from sdmgbs_decomp.verification.findings import Findings
from sdmgbs_decomp.verification.power_flow import PowerFlow, solve_power_flow, wiring
from sdmgbs_decomp.verification.switching import Timeline, replay_switching


class Planned(NamedTuple):
    """A schedule in the linear model. Buses behind a blown fuse have no voltage.

    `drawn_mva` is by bus, step and phase, and net of PV and of grid-following generators.
    """

    scenario: Scenario
    schedule: Schedule
    timeline: Timeline
    drawn_mva: Complexes
    flow: PowerFlow


class Running(NamedTuple):
    """A generator by step. `loading` is that of each phase, over its share of the rating."""

    loading: Floats
    output_mw: Floats
    fuel_used_litres: Floats


@dataclass(frozen=True, eq=False)
class AcFlow:
    """Arrays are by step and phase; the voltages by bus first. Only sources that run count."""

    planned: Planned
    voltage_pu: Floats
    branch_mva: dict[Branch, Complexes]  # Of those with a limit.
    grid_mva: Complexes
    loading: dict[str, Floats]  # Each phase of a battery, over its share of the rating.
    soc: dict[str, Floats]
    generators: dict[str, Running]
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
        for bus, done in timeline.mended.items():
            linear.voltage_pu[wiring(case.feeder).bus_row[bus], :done] = np.nan
        planned = Planned(scenario, schedule, timeline, drawn, linear)
        steps = steps_of(case, plan, scenario, schedule, timeline)
        states = [self._solved(t, step) for t, step in enumerate(steps)]
        if failed := {t: steps[t].islands for t, state in enumerate(states) if state is None}:
            grid = [case.feeder.grid_bus]
            return Unsolved(
                planned, {t: [x[0].unit.bus for x in failed[t]] or grid for t in failed}
            )
        solved = [state for state in states if state]
        flows, loading, soc = np.stack([x.flow_mva for x in solved], axis=1), {}, {}

        def output_of(unit: Unit) -> Complexes:
            return np.array([state.source_mva[unit] for state in solved])

        for battery in (b for b in plan.batteries if schedule.batteries[b.bus].online.any()):
            output = output_of(Unit(battery.bus))
            loading[battery.bus] = 3 * np.abs(output) / battery.power_mva
            soc[battery.bus] = self._soc(battery, output.real.sum(axis=1), steps, planned)
        return AcFlow(
            planned,
            voltage_pu=np.stack([x.voltage_pu for x in solved], axis=1),
            branch_mva=dict(zip(self._twin.metered[1:], flows[1:], strict=True)),
            grid_mva=flows[0],
            loading=loading,
            soc=soc,
            generators={
                name: self._running(x, output_of(Unit(x.bus, name)), steps, planned)
                for name, x in case.feeder.generators.items()
                if schedule.generators[name].online.any()
            },
            secondary_pu=[x.secondary_pu for x in solved],
        )

    def _solved(self, t: int, step: Step) -> Solved | None:
        """A corrected schedule shares most of its steps with the one before."""
        key = pickle.dumps(step)
        if t not in self._last or self._last[t][0] != key:
            self._last[t] = key, self._twin.solve(step)
        return self._last[t][1]

    def _soc(
        self, battery: Battery, output_mw: Floats, steps: list[Step], planned: Planned
    ) -> Floats:
        settings = self._case.settings
        limits, timeline, hours = (
            settings.battery,
            planned.timeline,
            self._case.clock(planned.scenario).hours,
        )
        online = planned.schedule.batteries[battery.bus].online
        soc, now = np.zeros(len(steps)), limits.soc_start
        for t, mw in enumerate(drawn_from_store(limits, output_mw)):
            per_mw = hours[t] / battery.energy_mwh
            now -= per_mw * mw
            # Losses below the allowance leave a surplus, and a full battery has PV held back.
            if now > limits.soc_max and settings.pv.curtailment and online[t]:
                spare_mw = self._share_of_pv(Unit(battery.bus), steps[t], timeline.island[t])
                now = max(limits.soc_max, now - per_mw * spare_mw)
            soc[t] = now
        return soc

    def _running(
        self, unit: Generator, mva: Complexes, steps: list[Step], planned: Planned
    ) -> Running:
        case, online = self._case, planned.schedule.generators[unit.name].online
        output_mw, least = mva.real.sum(axis=1), unit.min_load_share * unit.rating_mva
        # As for a full battery, PV is held back if the surplus would take it below its minimum.
        if case.settings.pv.curtailment and unit.grid_forming:
            for t in np.flatnonzero(online & (output_mw < least)):
                islands = planned.timeline.island[t]
                spare_mw = self._share_of_pv(Unit(unit.bus, unit.name), steps[t], islands)
                output_mw[t] = min(least, output_mw[t] + spare_mw)
        rate = unit.idle_litres_per_hour + 1000 * unit.litres_per_kwh * output_mw.clip(min=0)
        return Running(
            loading=len(case.feeder.buses[unit.bus].phases) * np.abs(mva) / unit.rating_mva,
            output_mw=output_mw,
            fuel_used_litres=(online * rate * case.clock(planned.scenario).hours).cumsum(),
        )

    def _share_of_pv(self, unit: Unit, step: Step, islands: dict[str, str]) -> float:
        """A source's share, by droop, of the MW that its island could still curtail."""
        feeder = self._case.feeder

        def beside(bus: str) -> bool:
            return islands.get(feeder.block_of(bus)) == islands[feeder.block_of(unit.bus)]

        pv_mw = sum(
            level * feeder.pv_mw[bus].sum() for bus, level in step.pv_level.items() if beside(bus)
        )
        running = (x for island in (step.on_grid, *step.islands) for x in island)
        stiffness = {x.unit: x.stiffness_mw for x in running if beside(x.unit.bus)}
        return float(pv_mw * stiffness[unit] / sum(stiffness.values()))


@contextmanager
def circuit_of(case: Case, plan: Plan) -> Iterator[Circuit]:
    try:
        with engine() as (dss, scratch):
            yield Circuit(case, Twin(dss, scratch, case, [x.bus for x in plan.batteries]))
    except EngineError as error:
        raise bad_input(case.folder, "", f"OpenDSS says: {message_of(error)}") from None
