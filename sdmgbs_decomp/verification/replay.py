"""Verification of one schedule, and of a whole run."""

import math
from collections.abc import Iterator
from dataclasses import asdict, replace

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan, buys_nothing, cheapest_purchase, investment, plan_faults
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.results.benefit import Benefit
from sdmgbs_decomp.results.run_folder import Run, has_baseline_plan
from sdmgbs_decomp.results.schedule import RestoredEnergy, Schedule
from sdmgbs_decomp.results.summary import relative_gap
from sdmgbs_decomp.verification import accounts
from sdmgbs_decomp.verification.batteries import check_battery
from sdmgbs_decomp.verification.demand import check_deadlines, replay_demand, worth
from sdmgbs_decomp.verification.energising import check_islands
from sdmgbs_decomp.verification.findings import VALUE_TOLERANCE, Findings, Violation
from sdmgbs_decomp.verification.foresight import check_foresight
from sdmgbs_decomp.verification.frequency import (
    check_frequency,
    check_island_frequencies,
    check_largest_step,
)
from sdmgbs_decomp.verification.generators import check_generator
from sdmgbs_decomp.verification.network import check_phases, check_power, check_taps, check_voltages
from sdmgbs_decomp.verification.power_flow import solve_power_flow
from sdmgbs_decomp.verification.repairs import check_repairs
from sdmgbs_decomp.verification.sources import check_rating, forming_sources, sources_of
from sdmgbs_decomp.verification.switching import replay_switching

Replay = tuple[list[Violation], RestoredEnergy]


def replay_schedule(case: Case, plan: Plan, scenario: Scenario, schedule: Schedule) -> Replay:
    findings = Findings(scenario.name)
    timeline = replay_switching(case, plan, scenario, schedule, findings)
    check_repairs(case, scenario, schedule, timeline, findings)
    drawn_mva, energy = replay_demand(case, scenario, schedule, timeline, findings)
    check_deadlines(case, scenario, schedule, findings)
    hours, forming = case.clock(scenario).hours, forming_sources(case, schedule)
    for source in sources_of(case, schedule):
        check_rating(case, plan, source, findings)
    for battery in plan.batteries:
        check_battery(case, battery, schedule.batteries[battery.bus], hours, findings)
    for name, trace in schedule.generators.items():
        check_generator(case, case.feeder.generators[name], trace, hours, timeline, findings)
    for source in forming:
        check_frequency(case, plan, source, timeline, findings)
    check_island_frequencies(case, forming, timeline, findings)
    check_largest_step(case, plan, forming, timeline, findings)
    check_islands(case, plan, scenario, schedule, timeline, findings)
    state = solve_power_flow(case, schedule, timeline.conducting, drawn_mva)
    check_power(case, timeline, state, findings)
    check_phases(case, timeline, state, drawn_mva, findings)
    check_taps(case, schedule, findings)
    check_voltages(case, schedule, timeline, state, findings)
    return findings.violations, energy


def replay_baseline(run: Run, scenario: Scenario) -> Replay:
    assert run.baseline is not None
    plan, schedules, _ = run.baseline
    return replay_schedule(run.case, plan, scenario, schedules[scenario.name])


def replay_run(
    run: Run, done: dict[str, Replay] | None = None, done_without: dict[str, Replay] | None = None
) -> list[Violation]:
    """The last two hold replays that other ranks have made, of its plan and of buying nothing."""
    case, plan = run.case, run.plan
    if faults := [Violation("plan", f"{key}: {cause}") for key, cause in plan_faults(case, plan)]:
        return faults
    violations, values = [], {}
    for name, scenario in case.scenarios.items():
        found, energy = (done or {}).get(name) or replay_schedule(
            case, plan, scenario, run.schedules[name]
        )
        violations += found
        energy = _as_written(run, energy)
        values[name] = energy.value - run.added_costs.get(name, 0)
        if (most := run.value_bounds.get(name, math.inf)) < values[name] and not _close(
            most, values[name]
        ):
            message = f"scenarios.csv gives a value_bound below the value {values[name]:.9g}"
            violations.append(Violation("restored-energy", message, name))
        recorded = asdict(run.energies[name]) if name in run.energies else {}
        recorded |= run.tallies.get(name, {})
        for column, value in (asdict(energy) | run.tallied(name)).items():
            if not _close(recorded.get(column, math.nan), value):
                message = f"scenarios.csv should give {column} as {value:.9g}"
                violations.append(Violation("restored-energy", message, name))
                break
    violations += check_foresight(case, run.schedules)
    violations += _summary_violations(run, values)
    return [*violations, *_baseline_violations(run, values, done_without or {})]


def _as_written(run: Run, energy: RestoredEnergy) -> RestoredEnergy:
    """A run in money says up to when it values its schedules, and is held to that."""
    if not run.case.settings.money or run.summary.schedules_valued_until == "grid_return":
        return energy
    served = energy.critical_without_surge_mwh, energy.non_critical_without_surge_mwh
    return replace(energy, value=worth(run.case, *served))


def _baseline_violations(
    run: Run, values: dict[str, float], done: dict[str, Replay]
) -> Iterator[Violation]:
    if not run.baseline:
        yield from _benefit_violations(run, None)
        return
    case, (plan, schedules, added), without = run.case, run.baseline, {}
    # Unlike a plan that is chosen, this one may be without any source.
    faulty = any(plan.batteries or key != "batteries" for key, _ in plan_faults(case, plan))
    if has_baseline_plan(case, run.summary) and (faulty or not buys_nothing(case, plan)):
        rule = "money" if case.settings.money else "baseline"
        yield Violation(rule, "no_battery/plan.json must hold what is owned, and no more")
        return
    faults = check_foresight(case, schedules)
    excused = run.summary.do_nothing is None or "deadlines" in run.summary.do_nothing_caveats
    for name, scenario in case.scenarios.items():
        found, energy = done.get(name) or replay_baseline(run, scenario)
        faults += [violation for violation in found if violation.rule != "deadline" or not excused]
        without[name] = _as_written(run, energy).value - added.get(name, 0)
    yield from (replace(x, message=f"with no battery bought, {x.message}") for x in faults)
    if case.settings.money:
        yield from _money_violations(run, values, without)
    yield from _benefit_violations(run, accounts.objective(case, plan, without))


def _benefit_violations(run: Run, do_nothing: float | None) -> Iterator[Violation]:
    """No replay can confirm a bound, so `benefit_low` is only held to be no more than the rest."""
    summary = run.summary
    given = {key: getattr(summary, key) for key in Benefit._fields}
    if all(x is None for x in given.values()):
        return
    if do_nothing is None or None in given.values():
        yield Violation("summary", f"summary.json must give all of {', '.join(given)}, or none")
        return
    if not _close(given["do_nothing"], do_nothing):
        yield Violation("summary", f"summary.json should give do_nothing as {do_nothing:.9g}")
        return
    its_bound = min(given["benefit_low"] + summary.objective, given["do_nothing"])
    numbers = summary.objective, summary.bound, given["do_nothing"], its_bound
    for key, value in Benefit.of(*numbers, cheapest_purchase(run.case))._asdict().items():
        if not _close(given[key], value):
            right = f"at most {value:.9g}" if key == "benefit_low" else f"{value:.9g}"
            yield Violation("summary", f"summary.json should give {key} as {right}")


def _money_violations(
    run: Run, values: dict[str, float], without: dict[str, float]
) -> Iterator[Violation]:
    case, summary = run.case, run.summary
    current = summary.schedules_valued_until == "grid_return"
    recorded = dict(summary.money or {})
    for key, value in accounts.money(case, run.plan, values, without, summary.bound):
        if (given := recorded.get(key)) == value or (
            given is None and summary.money and not current
        ):
            continue
        # The files round the schedules, which may show in the cents.
        numbers = isinstance(given, float) and isinstance(value, float)
        if not (numbers and math.isclose(given or 0, value, abs_tol=0.01)):
            right = f"{value:.2f}" if isinstance(value, float) else value or "null"
            yield Violation("money", f"summary.json should give {key} as {right}")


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
