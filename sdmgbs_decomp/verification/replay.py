"""Verification of one schedule, and of a whole run."""

import math
from collections.abc import Iterator
from dataclasses import asdict, replace

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan, investment, plan_faults
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.results.schedule import RestoredEnergy, Schedule
from sdmgbs_decomp.results.summary import relative_gap
from sdmgbs_decomp.verification import accounts
from sdmgbs_decomp.verification.batteries import check_battery
from sdmgbs_decomp.verification.demand import replay_demand
from sdmgbs_decomp.verification.findings import VALUE_TOLERANCE, Findings, Violation
from sdmgbs_decomp.verification.frequency import (
    check_battery_frequency,
    check_island_frequencies,
    check_largest_step,
)
from sdmgbs_decomp.verification.network import check_power, check_taps, check_voltages
from sdmgbs_decomp.verification.power_flow import solve_power_flow
from sdmgbs_decomp.verification.switching import replay_switching

Replay = tuple[list[Violation], RestoredEnergy]


def replay_schedule(case: Case, plan: Plan, scenario: Scenario, schedule: Schedule) -> Replay:
    findings = Findings(scenario.name)
    timeline = replay_switching(case, plan, scenario, schedule, findings)
    drawn_mva, energy = replay_demand(case, scenario, schedule, timeline, findings)
    for battery in plan.batteries:
        trace = schedule.batteries[battery.bus]
        check_battery(case, battery, trace, findings)
        if trace.online[0]:
            check_battery_frequency(case, battery, trace, timeline, findings)
    check_island_frequencies(case, schedule, timeline, findings)
    check_largest_step(case, plan, schedule, timeline, findings)
    state = solve_power_flow(case, schedule, timeline, drawn_mva)
    check_power(case, timeline, state, findings)
    check_taps(case, schedule, findings)
    check_voltages(case, schedule, timeline, state, findings)
    return findings.violations, energy


def replay_run(run: Run, done: dict[str, Replay] | None = None) -> list[Violation]:
    """`done` holds replays of its schedules that other ranks have made."""
    case, plan = run.case, run.plan
    if faults := [Violation("plan", f"{key}: {cause}") for key, cause in plan_faults(case, plan)]:
        return faults
    violations, values = [], {}
    for name, scenario in case.scenarios.items():
        found, energy = (done or {}).get(name) or replay_schedule(
            case, plan, scenario, run.schedules[name]
        )
        violations += found
        values[name] = energy.value
        recorded = asdict(run.energies[name]) if name in run.energies else {}
        for column, value in asdict(energy).items():
            if not _close(recorded.get(column, math.nan), value):
                message = f"scenarios.csv should give {column} as {value:.9g}"
                violations.append(Violation("restored-energy", message, name))
                break
    return [*violations, *_summary_violations(run, values), *_money_violations(run, values)]


def _money_violations(run: Run, values: dict[str, float]) -> Iterator[Violation]:
    if not run.case.settings.money:
        return
    case, without = run.case, {}
    for name, scenario in case.scenarios.items():
        found, energy = replay_schedule(case, Plan(batteries=()), scenario, run.no_battery[name])
        yield from (replace(x, message=f"with no battery, {x.message}") for x in found)
        without[name] = energy.value
    recorded = dict(run.summary.money or {})
    for key, value in accounts.money(case, run.plan, values, without):
        # The files round the schedules, which may show in the cents.
        if key != "currency" and not math.isclose(recorded.get(key, math.nan), value, abs_tol=0.01):
            yield Violation("money", f"summary.json should give {key} as {value:.2f}")


def _summary_violations(run: Run, values: dict[str, float]) -> Iterator[Violation]:
    summary, objective = run.summary, accounts.objective(run.case, run.plan, values)
    for key, value in (
        ("objective", objective),
        ("investment", investment(run.case, run.plan)),
        ("gap", relative_gap(summary.objective, summary.bound)),
        ("unserved_cvar", accounts.unserved_cvar(run.case, values)),
        ("scenarios", len(run.case.scenarios)),
    ):
        if (recorded := getattr(summary, key)) is not None and not _close(recorded, value):
            yield Violation(
                "summary", f"summary.json gives {key} as {recorded:.9g}, not {value:.9g}"
            )
    if summary.bound > objective and not _close(summary.bound, objective):
        yield Violation("summary", f"the bound {summary.bound:.9g} is above the objective")


def _close(left: float, right: float) -> bool:
    return math.isclose(left, right, rel_tol=VALUE_TOLERANCE, abs_tol=VALUE_TOLERANCE)
