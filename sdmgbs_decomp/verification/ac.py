"""Every step of every schedule in OpenDSS, with losses, against the limits of the case."""

import numpy as np

from sdmgbs_decomp.case.feeder import GRID, PHASES, Floats
from sdmgbs_decomp.case.plan import Battery
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.opendss.engine import EngineError, engine, message_of
from sdmgbs_decomp.opendss.twin import Solved, Step, Twin
from sdmgbs_decomp.results.ac_check import AC_TOLERANCES, AcCheck, Extreme
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.verification.ac_steps import steps_of
from sdmgbs_decomp.verification.demand import replay_demand
from sdmgbs_decomp.verification.findings import Findings, Violation
from sdmgbs_decomp.verification.power_flow import solve_power_flow, wiring
from sdmgbs_decomp.verification.switching import Timeline, replay_switching

_LIVE_PU = 0.2


def check_in_opendss(run: Run) -> tuple[list[Violation], AcCheck]:
    """The run must have passed its replay."""
    violations, extremes = [], dict[str, Extreme]()
    try:
        with engine() as (dss, scratch):
            twin = Twin(dss, scratch, run.case, [battery.bus for battery in run.plan.batteries])
            for scenario in run.case.scenarios.values():
                violations += _Check(run, scenario, extremes).violations(twin)
    except EngineError as error:
        raise bad_input(run.case.folder, "", f"OpenDSS says: {message_of(error)}") from None
    steps = len(run.schedules) * run.case.settings.horizon.steps
    return violations, AcCheck(twin.description, steps, **extremes)


class _Check:
    """One scenario. It adds to `extremes`, whose keys are the fields of `AcCheck`."""

    def __init__(self, run: Run, scenario: Scenario, extremes: dict[str, Extreme]) -> None:
        self._run, self._case, self._scenario, self._extremes = run, run.case, scenario, extremes
        self._schedule, self._findings = run.schedules[scenario.name], Findings(scenario.name)

    def violations(self, twin: Twin) -> list[Violation]:
        case, schedule, findings = self._case, self._schedule, self._findings
        timeline = replay_switching(case, self._run.plan, self._scenario, schedule, findings)
        drawn, _ = replay_demand(case, self._scenario, schedule, timeline, findings)
        steps, solved = steps_of(self._run, self._scenario, timeline), []
        for t, step in enumerate(steps):
            if (state := twin.solve(step)) is None:
                buses = [island[0].bus for island in step.islands] or [case.feeder.grid_bus]
                message = f"OpenDSS finds no solution for what bus {', '.join(buses)} feeds"
                findings.add("ac-solution", t, buses[0], message)
                return findings.violations
            solved.append(state)
            if state.secondary_pu:
                self._note("lowest_secondary_pu", state.secondary_pu[0], t, state.secondary_pu[1])
        linear = solve_power_flow(case, schedule, timeline, drawn).voltage_pu
        self._voltages(np.stack([x.voltage_pu for x in solved], axis=1), linear, timeline)
        self._flows(twin, solved)
        for battery in self._run.plan.batteries:
            if schedule.batteries[battery.bus].online[0]:
                self._battery(battery, steps, solved, timeline)
        return findings.violations

    def _note(self, field: str, value: float, step: int, bus: str) -> None:
        known, sign = self._extremes.get(field), -1 if field.startswith("lowest") else 1
        if known is None or sign * value > sign * known.value:
            self._extremes[field] = Extreme(float(value), self._scenario.name, int(step), bus)

    def _voltages(self, exact: Floats, linear: Floats, timeline: Timeline) -> None:
        """Both are by bus, step and phase."""
        feeder, settings, findings = self._case.feeder, self._case.settings, self._findings
        buses, tolerance = list(feeder.buses), AC_TOLERANCES.voltage_pu
        limited = np.array([bus.block != GRID for bus in feeder.buses.values()])[:, None, None]
        live = limited & ~np.isnan(linear)
        low, high = settings.network.voltage_min_pu, settings.network.voltage_max_pu

        def worst(values: Floats, among: np.typing.NDArray[np.bool_]) -> tuple[int, int, int]:
            row, t, phase = np.unravel_index(np.where(among, values, -np.inf).argmax(), exact.shape)
            return int(row), int(t), int(phase)

        for field, excess in (
            ("lowest_voltage_pu", low - exact),
            ("highest_voltage_pu", exact - high),
        ):
            if live[at := worst(excess, live)]:
                bus, phase = buses[at[0]], PHASES[at[2]]
                self._note(field, exact[at], at[1], bus)
                if excess[at] > tolerance:
                    band = f"(allowed: {low:g} to {high:g})"
                    message = f"bus {bus} has {exact[at]:.4f} p.u. on phase {phase} {band}"
                    findings.add("ac-voltage", at[1], bus, message)
        error = np.abs(exact - np.nan_to_num(linear))
        if live[at := worst(error, live)]:
            self._note("linear_error_pu", error[at], at[1], buses[at[0]])
        dark = limited & ~live.any(axis=2, keepdims=True) & (exact > _LIVE_PU)
        if dark[at := worst(exact, dark)]:
            message = f"bus {buses[at[0]]} should be dark, but has {exact[at]:.3f} p.u."
            findings.add("ac-dark", at[1], buses[at[0]], message)

        allowed, row = settings.switching.sync_voltage_tolerance_pu, wiring(feeder).bus_row
        for name, t in timeline.synchronised_at.items():
            switch = feeder.switches[name]
            across = exact[row[switch.from_bus], t] - exact[row[switch.to_bus], t]
            if (most := np.abs(across[list(switch.phases)]).max()) > allowed + tolerance:
                where = f"switch {name} at bus {switch.from_bus}"
                message = f"{where} closes across {most:.4f} p.u. (allowed: {allowed:g})"
                findings.add("ac-sync-voltage", t, name, message)

    def _flows(self, twin: Twin, solved: list[Solved]) -> None:
        flows, room = np.stack([x.flow_mva for x in solved], axis=1), 1 + AC_TOLERANCES.rating
        bus, rating = self._case.feeder.grid_bus, self._case.settings.grid.rating_mva / 3
        size, excess = np.abs(flows[0]).max(axis=1), f"MVA on one phase, above {rating:.6g}"
        what = f"the grid at bus {bus} supplies"
        self._findings.require("ac-grid-rating", bus, size <= room * rating, size, what, excess)
        for branch, mva in zip(twin.metered[1:], flows[1:], strict=True):
            for unit, part, limit in (
                ("MW", mva.real, branch.limit_mw),
                ("Mvar", mva.imag, branch.limit_mvar),
            ):
                if (size := np.abs(part).max(axis=1)).max() > room * limit:
                    what = f"line {branch.name} from bus {branch.from_bus} carries"
                    holds, excess = size <= room * limit, f"{unit} on one phase, above {limit:g}"
                    self._findings.require("ac-line-limit", branch.name, holds, size, what, excess)

    def _battery(
        self, battery: Battery, steps: list[Step], solved: list[Solved], timeline: Timeline
    ) -> None:
        bus, settings, findings = battery.bus, self._case.settings, self._findings
        output = np.array([state.battery_mva[bus] for state in solved])
        loading, who = (
            3 * np.abs(output).max(axis=1) / battery.power_mva,
            f"the battery at bus {bus}",
        )
        self._note("battery_loading", loading.max(), int(loading.argmax()), bus)
        within = loading <= 1 + AC_TOLERANCES.rating
        findings.require(
            "ac-battery-rating",
            bus,
            within,
            100 * loading,
            f"{who} carries",
            "% of its rating on one phase",
        )

        limits, per_mw = settings.battery, settings.horizon.step_hours / battery.energy_mwh
        soc, now = np.zeros(len(steps)), limits.soc_start
        for t, mw in enumerate(output.real.sum(axis=1)):
            now -= per_mw * mw
            # Losses below the allowance leave a surplus, and a full battery has PV held back.
            now -= min(
                max(now - limits.soc_max, 0),
                per_mw * self._spare_pv_mw(battery, steps[t], timeline.island[t]),
            )
            soc[t] = now
        self._note("lowest_soc", soc.min(), int(soc.argmin()), bus)
        self._note("highest_soc", soc.max(), int(soc.argmax()), bus)
        within = np.abs(soc - soc.clip(limits.soc_min, limits.soc_max)) <= AC_TOLERANCES.soc
        band = f"(allowed: {limits.soc_min:g} to {limits.soc_max:g})"
        findings.require(
            "ac-state-of-charge", bus, within, soc, f"{who} has a state of charge of", band
        )

    def _spare_pv_mw(self, battery: Battery, step: Step, islands: dict[str, str]) -> float:
        """The battery's share, by rating, of the PV that its island could still curtail."""
        feeder = self._case.feeder
        if not self._case.settings.pv.curtailment:
            return 0.0

        def beside(bus: str) -> bool:
            return islands.get(feeder.block_of(bus)) == islands[feeder.block_of(battery.bus)]

        pv_mw = sum(
            level * feeder.pv_mw[bus].sum() for bus, level in step.pv_level.items() if beside(bus)
        )
        rating = sum(other.power_mva for other in self._run.plan.batteries if beside(other.bus))
        return float(pv_mw * battery.power_mva / rating)
