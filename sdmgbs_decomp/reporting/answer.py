"""The top of a run's report: what to buy, what it restores, and how sure that is."""

from collections.abc import Iterator, Sequence

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.horizon import duration, shortfalls
from sdmgbs_decomp.reporting.darkness import compared_schedules, counted_share, loads_on
from sdmgbs_decomp.reporting.generators import generator_table
from sdmgbs_decomp.reporting.page import Section, Table
from sdmgbs_decomp.reporting.recommendation import benefit_paragraphs, purchase, sureness
from sdmgbs_decomp.reporting.wording import FORESIGHT, listed, own_sources, without_plan
from sdmgbs_decomp.results.ac_check import HELD_TOLERANCES
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.findings import Violation

_MOST_VIOLATIONS = 5
_GRID_OUT = "while the grid is out"
_OVERSTATED = (
    "This run credits the purchase with what owned batteries restore, and with the time that a "
    "feeder without batteries takes to reclose its switches. Evaluate its plan again for the "
    "benefit of the purchase alone."
)


def answer(run: Run, violations: Sequence[Violation]) -> Section:
    case, plan, summary = run.case, run.plan, run.summary
    columns = {"Demand": _supplied(case, None), "With the plan": _supplied(case, run.schedules)}
    if without := compared_schedules(run):
        columns[without_plan(case).capitalize()] = _supplied(case, without)
    # With damage the grid feeds some blocks, so there is no figure without schedules.
    if not case.damaged:
        columns[f"With {_no_source(case)}"] = _supplied(case, {})
    paragraphs = [purchase(run), *_shares(case, columns), *benefit_paragraphs(run)]
    paragraphs += [FORESIGHT] * case.settings.operation.knows_outage_length
    paragraphs += [*sureness(run), _verdict(run, violations)]
    sizes = [
        [
            b.bus + " (owned)" * (b.bus in case.owned),
            case.feeder.block_of(b.bus),
            f"{b.power_mva:.3f}",
            f"{b.energy_mwh:.3f}",
            *[f"{b.units} x {b.product}" if b.product else "-"] * bool(case.products),
        ]
        for b in plan.batteries
    ]
    during = "until the grid is back and repairs are done" if case.damaged else _GRID_OUT
    energies = [
        [f"{kind} load{period}", *(f"{mwh[when, k]:.2f}" for mwh in columns.values())]
        for when, period in enumerate((f", {during}", ", in the whole horizon"))
        for k, kind in enumerate(("Critical", "Other"))
    ]
    header = ["Battery at bus", "Block", "Rating (MVA)", "Capacity (MWh)"]
    tables = [
        Table(header + ["Product"] * bool(case.products), sizes),
        generator_table(run),
        Table(["Expected energy (MWh), without the surge", *columns], energies),
    ]
    warnings = [shortfall.message for shortfall in shortfalls(case)]
    if summary.money and summary.schedules_valued_until == "horizon_end":
        warnings.append(_OVERSTATED)
    tables = [table for table in tables if table.rows]
    return Section("answer", "The answer", paragraphs, tables, warnings=warnings)


def _verdict(run: Run, violations: Sequence[Violation]) -> str:
    if violations:
        found = "; ".join(map(str, violations[:_MOST_VIOLATIONS]))
        return f"This run FAILS verification, with {len(violations)} broken rules: {found}."
    in_ac = (
        "The voltages are those of a linear power flow; sdmgbs verify --ac checks them in OpenDSS."
    )
    if held := run.summary.ac:
        in_ac = (
            f"They were also made to hold in OpenDSS, on {held.circuit}, to {HELD_TOLERANCES}. "
            f"That changed {held.corrected_schedules:,} of them, and the objective from "
            f"{held.linear_objective:.3f}. The bound, and the voltages drawn here, are those of "
            "the linear power flow."
        )
    if module := run.summary.module:
        in_ac += (
            f" The objective and the bound include the rules and costs of {module.name} (SHA-256 "
            f"{module.sha256[:12]}), which were checked when the run was made."
        )
    case = run.case
    rules = ["switching", "ratings", "state of charge", *["fuel"] * bool(case.feeder.generators)]
    rules += ["damage"] * case.damaged + ["deadlines"] * bool(case.feeder.deadlines)
    return (
        f"The schedules of all {len(run.schedules):,} scenarios were replayed against the rules on "
        f"{listed([*rules, 'frequency', 'voltage'])}, and keep them. " + in_ac
    )


def _no_source(case: Case) -> str:
    return "no battery" + " or generator" * bool(case.feeder.generators)


def _shares(case: Case, columns: dict[str, Floats]) -> Iterator[str]:
    demand, own = columns["Demand"], own_sources(case)
    horizon = max(case.clock(scenario).edges[-1] for scenario in case.scenarios.values())
    if not demand[0, (k := 0 if demand[0, 0] else 1)]:
        return
    _, plan, *others = (mwh[:, k] / demand[:, k] for mwh in columns.values())
    what = ("critical demand", "demand")[k]
    first = f"In the first {duration(horizon)} of a blackout that makes {plan[1]:.0%}"
    if case.damaged:
        against = [f", against {x:.0%} with nothing bought" for x in others[0]] if others else []
        during, overall = against or ("", "")
        yield (
            f"Until the grid is back and the repairs are done, {plan[0]:.0%} of the {what} is "
            f"supplied on average{during}. That includes what the grid feeds in spite of the "
            f"damage. {first}{overall}, with all load counted as back after the repairs."
        )
        return
    yield (
        f"While the grid is out the plan supplies, on average, {plan[0]:.0%} of the {what}"
        + " with the generators' help" * bool(case.feeder.generators and len(others) == 1)
        + (f", and {own} alone {others[0][0]:.0%}" if len(others) > 1 else "")
        + f". {first}, against {others[-1][1]:.0%} with {_no_source(case)}. Both count all load "
        "as back when the grid is."
    )


def _supplied(case: Case, schedules: dict[str, Schedule] | None) -> Floats:
    """Expected critical and other MWh: a row until the grid and repairs, and one for the horizon.

    None gives the demand, and no schedules what comes back with the grid.
    """
    loads, mwh = case.feeder.loads, np.zeros((2, 2))
    mw = np.zeros((2, len(loads)))
    for column, load in enumerate(loads.values()):
        mw[int(not load.critical), column] = load.demand_mw.sum()
    for name, scenario in case.scenarios.items():
        clock = case.clock(scenario)
        hours = scenario.probability * clock.hours * scenario.load_pu
        out = counted_share(case, scenario, list(loads))
        on = loads_on(scenario, (schedules or {}).get(name), list(loads)) | (schedules is None)
        during = mw @ (on * out) @ hours
        mwh += [during, during + mw @ (1 - out) @ hours]
    return mwh
