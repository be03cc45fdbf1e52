"""The files of a run folder, written and read."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field, fields
from pathlib import Path
from typing import NamedTuple

from sdmgbs_decomp.case.folder import LATER_COLUMNS, Case, load_case, write_files
from sdmgbs_decomp.case.io.documents import FORMAT, read_json, validate, write_json
from sdmgbs_decomp.case.plan import Plan, as_case_spells, plan_document, read_plan
from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.results.island_checks import IslandCheck
from sdmgbs_decomp.results.schedule import RestoredEnergy, Schedule
from sdmgbs_decomp.results.schedule_tables import (
    read_schedules,
    scenario_rows,
    write_results,
    write_schedules,
)
from sdmgbs_decomp.results.summary import FAR_FROM_BOUND, Summary, shortfall
from sdmgbs_decomp.results.tallies import tally, tally_columns

_BASELINE, _BOUND = "no_battery", "value_bound"
_ADDED_COLUMNS = ["scenario", "added_cost"]
_ENERGY_COLUMNS = ["scenario", "probability", *(x.name for x in fields(RestoredEnergy))]


class ConvergencePoint(NamedTuple):
    """`objective` is None until there is a verified plan.

    The row that ends an iteration of the method has its number, and with hedging its residuals.
    """

    seconds: float
    iteration: int
    objective: float | None
    bound: float
    method_iteration: int | None = None
    primal_residual: float | None = None
    dual_residual: float | None = None


class StepTotals(NamedTuple):
    """One heuristic or bound over the whole run, without the steps inside it."""

    step: str
    calls: int = 0
    seconds: float = 0.0
    better_plans: int = 0
    objective_gain: float = 0.0
    bound_gain: float = 0.0


class Baseline(NamedTuple):
    """The restoration if nothing is bought, from which a plan's benefit is measured."""

    plan: Plan
    schedules: dict[str, Schedule]
    added_costs: dict[str, float]


@dataclass(frozen=True, eq=False)
class Run:
    """Earlier releases gave a baseline only to a case in money, or one that counts customers.

    `tallies` are by scenario, as read from scenarios.csv, and so are there without the schedules.
    """

    case: Case
    plan: Plan
    summary: Summary
    schedules: dict[str, Schedule]
    energies: dict[str, RestoredEnergy]
    baseline: Baseline | None = None
    added_costs: dict[str, float] = field(default_factory=dict)  # By a user's scenario creator.
    tallies: dict[str, dict[str, float]] = field(default_factory=dict)
    # By scenario, what no schedule for this plan is worth more than. Earlier releases gave none.
    value_bounds: dict[str, float] = field(default_factory=dict)
    island_checks: list[IslandCheck] | None = None  # If they have been worked out already.

    @property
    def compared(self) -> Baseline | None:
        """The baseline, unless the time limit left it dark, which would flatter the plan."""
        return None if "time_limit" in self.summary.do_nothing_caveats else self.baseline

    def value(self, scenario: str) -> float:
        """The scenario's term in the objective, with the opposite sign."""
        return self.energies[scenario].value - self.added_costs.get(scenario, 0)

    @property
    def far_from_bound(self) -> dict[str, float]:
        """The scenarios whose schedules may be much improved on, each with its shortfall."""
        short = {name: shortfall(self.value(name), x) for name, x in self.value_bounds.items()}
        return {name: share for name, share in short.items() if share > FAR_FROM_BOUND}

    def tallied(self, scenario: str) -> dict[str, float]:
        """Its fuel and customer-minutes by its schedules, as far as the case has either."""
        without = self.baseline.schedules[scenario] if self.baseline else None
        return tally(self.case, self.case.scenarios[scenario], self.schedules[scenario], without)


def write_run(
    folder: Path,
    run: Run,
    convergence: Sequence[ConvergencePoint],
    steps: Sequence[StepTotals] = (),
) -> None:
    write_files(run.case.files, folder / "case")
    write_schedules(folder, run.case, run.schedules)
    _write_added(folder, run.summary, run.added_costs)
    if run.baseline:
        (folder / _BASELINE).mkdir()
        write_schedules(folder / _BASELINE, run.case, run.baseline.schedules)
        write_json(folder / _BASELINE / "plan.json", plan_document(run.baseline.plan))
        _write_added(folder / _BASELINE, run.summary, run.baseline.added_costs)
    energies = (
        (
            *(n, run.case.scenarios[n].probability, *astuple(x), *run.tallied(n).values()),
            run.value_bounds.get(n, ""),
        )
        for n, x in run.energies.items()
    )
    header = [*_ENERGY_COLUMNS, *tally_columns(run.case), _BOUND]
    write_results(folder / "scenarios.csv", header, energies)
    write_convergence(convergence, folder / "convergence.csv")
    totals = (x._replace(seconds=round(x.seconds, 3)) for x in steps)
    write_results(folder / "search.csv", StepTotals._fields, totals)
    write_json(folder / "plan.json", plan_document(run.plan))
    write_json(folder / "summary.json", {"format": FORMAT, **run.summary.model_dump()})


def write_convergence(points: Sequence[ConvergencePoint], path: Path) -> None:
    write_results(path, ConvergencePoint._fields, points)


def read_summary(folder: Path) -> Summary:
    if not (folder / "summary.json").is_file():
        raise bad_input(folder, "", "is not a run folder: it has no summary.json")
    return validate(Summary, read_json(folder / "summary.json"), folder / "summary.json")


def read_run(folder: Path, *, with_schedules: bool = True) -> Run:
    summary = read_summary(folder)
    skipped = () if summary.case_columns == "all" else LATER_COLUMNS
    case = load_case(folder / "case", skipped=skipped, accepted=True)
    plan = as_case_spells(case, read_plan(folder / "plan.json"))
    energies, tallies, bounds, extra = {}, {}, {}, tally_columns(case)
    rows = scenario_rows(folder / "scenarios.csv", _ENERGY_COLUMNS + extra, case, optional=[_BOUND])
    for name, _, _, row in rows:
        if row.cells.get(_BOUND):
            bounds[name] = row.value(_BOUND)
        energies[name] = RestoredEnergy(*map(row.value, _ENERGY_COLUMNS[2:]))
        tallies[name] = {column: row.value(column) for column in extra}
    added = _read_added(folder, case, summary)
    if not with_schedules:
        return Run(case, plan, summary, {}, energies, None, added, tallies, bounds)
    schedules = read_schedules(folder, case, [battery.bus for battery in plan.batteries])
    counted = any(load.customers for load in case.feeder.loads.values())
    measured = summary.do_nothing is not None or case.settings.money or counted
    baseline = _read_baseline(folder / _BASELINE, case, summary) if measured else None
    return Run(case, plan, summary, schedules, energies, baseline, added, tallies, bounds)


def has_baseline_plan(case: Case, summary: Summary) -> bool:
    """The earliest runs in money stored none, and measured from a feeder with no battery at all."""
    return not case.settings.money or summary.schedules_valued_until == "grid_return"


def _read_baseline(folder: Path, case: Case, summary: Summary) -> Baseline:
    plan = Plan(batteries=())
    if has_baseline_plan(case, summary):
        plan = as_case_spells(case, read_plan(folder / "plan.json"))
    schedules = read_schedules(folder, case, [battery.bus for battery in plan.batteries])
    return Baseline(plan, schedules, _read_added(folder, case, summary))


def _write_added(folder: Path, summary: Summary, costs: dict[str, float]) -> None:
    if summary.module:
        write_results(folder / "added_costs.csv", _ADDED_COLUMNS, costs.items())


def _read_added(folder: Path, case: Case, summary: Summary) -> dict[str, float]:
    rows = scenario_rows(folder / "added_costs.csv", _ADDED_COLUMNS, case) if summary.module else ()
    return {name: row.value("added_cost") for name, _, _, row in rows}
