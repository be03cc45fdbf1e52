"""Every step of every schedule in OpenDSS, with losses, against the limits of the case."""

import numpy as np
from numpy.typing import NDArray

from sdmgbs_decomp.case.feeder import GRID, PHASES, Floats, Generator
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.results.ac_check import (
    AC_TOLERANCES,
    HELD_TOLERANCES,
    AcCheck,
    Extreme,
    Tolerances,
)
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.verification.ac_flow import AcFlow, Running, Unsolved, circuit_of
from sdmgbs_decomp.verification.findings import Findings, Violation
from sdmgbs_decomp.verification.power_flow import wiring

_LIVE_PU = 0.2
# Less than shows in the figures that are printed.
_ROUND_OFF = 5e-5


def check_in_opendss(run: Run) -> tuple[list[Violation], AcCheck]:
    """The run must have passed its replay."""
    violations, extremes, beyond = [], dict[str, Extreme](), 0
    tolerances = HELD_TOLERANCES if run.summary.ac else AC_TOLERANCES
    with circuit_of(run.case, run.plan) as circuit:
        for name, scenario in run.case.scenarios.items():
            check = Judge(run.case, name, tolerances, extremes)
            violations += check.violations(circuit.solve(run.plan, scenario, run.schedules[name]))
            beyond += len(check.steps_beyond)
    steps = sum(len(scenario.load_pu) for scenario in run.case.scenarios.values())
    return violations, AcCheck(
        circuit.description, steps, **extremes, steps_beyond_limits=beyond, tolerances=tolerances
    )


class Judge:
    """One scenario. It adds to `extremes`, whose keys are the fields of `AcCheck`."""

    def __init__(
        self, case: Case, scenario: str, tolerances: Tolerances, extremes: dict[str, Extreme]
    ) -> None:
        self._case, self._scenario, self._extremes = case, scenario, extremes
        self._tolerances, self._findings = tolerances, Findings(scenario)
        self.steps_beyond: set[int] = set()  # A limit, by however little.

    def violations(self, flow: AcFlow | Unsolved) -> list[Violation]:
        if isinstance(flow, Unsolved):
            t, buses = min(flow.sources.items())
            message = f"OpenDSS finds no solution for what bus {', '.join(buses)} feeds"
            self._findings.add("ac-solution", t, buses[0], message)
            return self._findings.violations
        for t, lowest in enumerate(flow.secondary_pu):
            if lowest:
                self._note("lowest_secondary_pu", lowest[0], t, lowest[1])
        self._voltages(flow)
        self._synchronisations(flow)
        self._flows(flow)
        for bus in flow.loading:
            self._battery(bus, flow.loading[bus].max(axis=1), flow.soc[bus])
        for name, running in flow.generators.items():
            online = flow.planned.schedule.generators[name].online
            self._generator(self._case.feeder.generators[name], running, online)
        return self._findings.violations

    def _note(self, field: str, value: float, step: int, bus: str) -> None:
        known, sign = self._extremes.get(field), -1 if field.startswith("lowest") else 1
        if known is None or sign * value > sign * known.value:
            self._extremes[field] = Extreme(float(value), self._scenario, int(step), bus)

    def _within(self, excess: Floats, tolerance: float) -> NDArray[np.bool_]:
        """By step."""
        self.steps_beyond.update(np.flatnonzero(excess > _ROUND_OFF).tolist())
        return excess <= tolerance

    def _voltages(self, flow: AcFlow) -> None:
        feeder, network, findings = self._case.feeder, self._case.settings.network, self._findings
        buses, exact = list(feeder.buses), flow.voltage_pu
        limited = np.array([bus.block != GRID for bus in feeder.buses.values()])[:, None, None]
        live = limited & ~np.isnan(flow.planned.flow.voltage_pu)
        low, high = network.voltage_min_pu, network.voltage_max_pu

        def worst(values: Floats, among: NDArray[np.bool_]) -> tuple[int, int, int]:
            row, t, phase = np.unravel_index(np.where(among, values, -np.inf).argmax(), exact.shape)
            return int(row), int(t), int(phase)

        for field, excess in (
            ("lowest_voltage_pu", low - exact),
            ("highest_voltage_pu", exact - high),
        ):
            if live[at := worst(excess, live)]:
                bus, phase = buses[at[0]], PHASES[at[2]]
                self._note(field, exact[at], at[1], bus)
                by_step = np.where(live, excess, 0).max(axis=(0, 2))
                if not self._within(by_step, self._tolerances.voltage_pu).all():
                    band = f"(allowed: {low:g} to {high:g})"
                    message = f"bus {bus} has {exact[at]:.4f} p.u. on phase {phase} {band}"
                    findings.add("ac-voltage", at[1], bus, message)
        error = np.abs(exact - np.nan_to_num(flow.planned.flow.voltage_pu))
        if live[at := worst(error, live)]:
            self._note("linear_error_pu", error[at], at[1], buses[at[0]])
        dark = limited & ~live.any(axis=2, keepdims=True) & (exact > _LIVE_PU)
        if dark[at := worst(exact, dark)]:
            message = f"bus {buses[at[0]]} should be dark, but has {exact[at]:.3f} p.u."
            findings.add("ac-dark", at[1], buses[at[0]], message)

    def _synchronisations(self, flow: AcFlow) -> None:
        feeder, exact = self._case.feeder, flow.voltage_pu
        allowed, row = (
            self._case.settings.switching.sync_voltage_tolerance_pu,
            wiring(feeder).bus_row,
        )
        for name, t in flow.planned.timeline.synchronisations:
            switch = feeder.switches[name]
            across = exact[row[switch.from_bus], t] - exact[row[switch.to_bus], t]
            most = np.abs(across[list(switch.phases)]).max()
            excess = (most - allowed) * (np.arange(t + 1) == t)
            if not self._within(excess, self._tolerances.voltage_pu).all():
                where = f"switch {name} at bus {switch.from_bus}"
                message = f"{where} closes across {most:.4f} p.u. (allowed: {allowed:g})"
                self._findings.add("ac-sync-voltage", t, name, message)

    def _rated(self, rule: str, name: str, values: Floats, limit: float, *texts: str) -> None:
        size = np.abs(values).max(axis=1)
        holds = self._within(size / max(limit, 1e-9) - 1, self._tolerances.rating)
        self._findings.require(rule, name, holds, size, *texts)

    def _flows(self, flow: AcFlow) -> None:
        bus, rating = self._case.feeder.grid_bus, self._case.settings.grid.rating_mva / 3
        texts = f"the grid at bus {bus} supplies", f"MVA on one phase, above {rating:.6g}"
        self._rated("ac-grid-rating", bus, np.abs(flow.grid_mva), rating, *texts)
        for branch, mva in flow.branch_mva.items():
            what = f"line {branch.name} from bus {branch.from_bus} carries"
            for unit, part, limit in (
                ("MW", mva.real, branch.limit_mw),
                ("Mvar", mva.imag, branch.limit_mvar),
            ):
                excess = f"{unit} on one phase, above {limit:g}"
                self._rated("ac-line-limit", branch.name, part, limit, what, excess)

    def _battery(self, bus: str, loading: Floats, soc: Floats) -> None:
        limits, who = self._case.settings.battery, f"the battery at bus {bus}"
        self._note("battery_loading", loading.max(), int(loading.argmax()), bus)
        texts = f"{who} carries", "% of its rating on one phase"
        self._rated("ac-battery-rating", bus, 100 * loading[:, None], 100, *texts)
        self._note("lowest_soc", soc.min(), int(soc.argmin()), bus)
        self._note("highest_soc", soc.max(), int(soc.argmax()), bus)
        excess = np.abs(soc - soc.clip(limits.soc_min, limits.soc_max))
        holds = self._within(excess, self._tolerances.soc)
        texts = (
            f"{who} has a state of charge of",
            f"(allowed: {limits.soc_min:g} to {limits.soc_max:g})",
        )
        self._findings.require("ac-state-of-charge", bus, holds, soc, *texts)

    def _generator(self, unit: Generator, running: Running, online: NDArray[np.bool_]) -> None:
        name, who = unit.name, f"generator {unit.name} at bus {unit.bus}"
        texts = f"{who} carries", "% of its rating on one phase"
        self._rated("ac-generator-rating", name, 100 * running.loading, 100, *texts)
        short = np.where(online, unit.min_load_share - running.output_mw / unit.rating_mva, 0)
        holds = self._within(short, self._tolerances.rating)
        least = unit.min_load_share * unit.rating_mva
        texts = f"{who} produces", f"MW, below its minimum of {least:.6g}"
        self._findings.require("ac-minimum-load", name, holds, running.output_mw, *texts)
        if unit.can_run_dry:
            used, tank = running.fuel_used_litres, unit.fuel_litres
            holds = self._within((used - tank) / max(tank, 1), self._tolerances.soc)
            texts = f"{who} has used", f"litres, and its tank holds {tank:g}"
            self._findings.require("ac-fuel", name, holds, used, *texts)
