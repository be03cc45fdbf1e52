"""The top of a run's report: what to buy, what it restores, and how sure that is."""

from collections.abc import Iterator, Sequence

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.horizon import duration, horizon_minutes, shortfalls
from sdmgbs_decomp.case.plan import buys_nothing
from sdmgbs_decomp.reporting.darkness import (
    Comparison,
    Restoration,
    awaited_share,
    comparison,
    loads_on,
    restoration_of,
)
from sdmgbs_decomp.reporting.generators import generator_table
from sdmgbs_decomp.reporting.left_dark import dark_load_warnings
from sdmgbs_decomp.reporting.page import Section, Table
from sdmgbs_decomp.reporting.premises import premises
from sdmgbs_decomp.reporting.recommendation import benefit_paragraphs, purchase, sureness
from sdmgbs_decomp.reporting.wording import FORESIGHT, listed
from sdmgbs_decomp.results.ac_check import HELD_TOLERANCES
from sdmgbs_decomp.results.run_folder import Run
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
    planned = restoration_of(run.schedules)
    without = None if summary.gains and buys_nothing(case, plan) else comparison(run)
    columns = {"Demand": _supplied(case, None), "With the plan": _supplied(case, planned)}
    if without:
        title = without.title.capitalize() + ", at most" * (not without.solved)
        columns[title] = _supplied(case, without.restoration)
    paragraphs = [purchase(run), *_shares(case, columns, without), *benefit_paragraphs(run)]
    paragraphs += [
        sureness(run),
        f"This rests on the following. {' '.join(premises(case).values())}",
    ]
    paragraphs += [FORESIGHT] * case.settings.operation.knows_outage_length
    paragraphs.append(_verdict(run, violations))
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
    warnings = [shortfall.message for shortfall in shortfalls(case)] + dark_load_warnings(run)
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


def _shares(case: Case, columns: dict[str, Floats], without: Comparison | None) -> Iterator[str]:
    demand, *supplied = columns.values()
    kind = 0 if demand[1, 0] else 1
    what = ("critical demand", "demand")[kind]

    def shares(when: int, named: str = "") -> str:
        plan, *other = (_percent(mwh[when, kind] / demand[when, kind]) for mwh in supplied)
        if not without:
            return plan + named
        most = "at most " * (when and not without.solved)
        return f"{plan}{named}, against {most}{other[0]} {without.title}"

    if not demand[1, kind]:
        return
    first = f"In the first {duration(horizon_minutes(case))} of a blackout"
    if not demand[0, kind]:
        yield f"{first} the plan supplies, on average, {shares(1, f' of the {what}')}."
        return
    during = (
        "Until the grid is back and the repairs are done"
        if case.damaged
        else "While the grid is out"
    )
    yield (
        f"{during} the plan supplies, on average, {shares(0, f' of the {what}')}. "
        + "That includes what the grid feeds in spite of the damage. " * case.damaged
        + f"{first}, with the switching after the grid returns, it supplies {shares(1)}."
    )


def _percent(share: float) -> str:
    """Rounding must not turn some into none, or most into all."""
    if 1e-9 < share < 0.005 or 0.995 <= share < 1 - 1e-9:
        return "under 1%" if share < 0.5 else "over 99%"
    return f"{share:.0%}"


def _supplied(case: Case, restoration: Restoration | None) -> Floats:
    """Expected critical and other MWh: a row until the grid and repairs, and one for the horizon.

    None gives the demand.
    """
    loads, mwh = case.feeder.loads, np.zeros((2, 2))
    mw = np.zeros((2, len(loads)))
    for column, load in enumerate(loads.values()):
        mw[int(not load.critical), column] = load.demand_mw.sum()
    for scenario in case.scenarios.values():
        hours = scenario.probability * case.clock(scenario).hours * scenario.load_pu
        out = awaited_share(case, scenario, list(loads))
        on = loads_on(scenario, restoration, list(loads)) if restoration else np.ones(out.shape)
        mwh += [mw @ (on * out) @ hours, mw @ on @ hours]
    return mwh
