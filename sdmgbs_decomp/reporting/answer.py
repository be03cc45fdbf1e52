"""The top of a run's report: what to buy, what it restores, and how sure that is."""

from collections.abc import Iterator, Sequence

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.horizon import duration, shortfalls
from sdmgbs_decomp.reporting.darkness import compared_schedules, counted_share, loads_on
from sdmgbs_decomp.reporting.generators import generator_table
from sdmgbs_decomp.reporting.page import Section, Table
from sdmgbs_decomp.reporting.wording import FORESIGHT, buses, listed, own_sources, without_plan
from sdmgbs_decomp.results.ac_check import HELD_TOLERANCES
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.findings import Violation

_MOST_VIOLATIONS = 5
# Beyond either, a plan is not recommended. In money most of the objective is the same for any
# plan, so a small gap can hide much of the net benefit.
_WIDE_GAP, _WIDE_BENEFIT_GAP = 0.05, 0.25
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
    paragraphs = [_purchase(run), *_shares(case, columns), *_money(run)]
    paragraphs += [FORESIGHT] * case.settings.operation.knows_outage_length
    rival = "No plan" if summary.bound_covers == "all_plans" else "No schedule for this plan"
    early = {
        "time_limit": " The time limit ended the search.",
        "interrupted": " The search was interrupted.",
        "stalled": "" if summary.ac else " The search had stopped making progress.",
    }
    paragraphs += [
        f"{rival} can do more than {summary.gap:.2%} better: the objective is "
        f"{summary.objective:.3f}, "
        f"and the proven bound is {summary.bound:.3f}.{early.get(summary.status, '')}",
        _verdict(run, violations),
    ]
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


def _doubts(run: Run) -> Iterator[str]:
    """Why the plan is not to be taken as advice."""
    summary, money = run.summary, run.summary.money
    value = sum(
        s.probability * run.value(n) for n, s in run.case.scenarios.items() if n in run.energies
    )
    if money and money.net_benefit <= -1:
        yield f"This plan loses money: {-money.net_benefit:,.0f} {money.currency} a year."
    elif not money and summary.investment > value:
        yield "This plan costs more than the value of all the load that it restores."
    better = "plan" if summary.bound_covers == "all_plans" else "way to run this plan"
    unsettled = f"This is not settled, and a much better {better} may exist:"
    if money and money.net_benefit_bound is not None:
        room = money.net_benefit_bound - money.net_benefit
        if room > max(_WIDE_BENEFIT_GAP * abs(money.net_benefit), 1):
            yield f"{unsettled} it could gain up to {room:,.0f} {money.currency} a year more."
            return
    if summary.gap > _WIDE_GAP:
        yield f"{unsettled} the gap to the proven bound is {summary.gap:.0%}."


def _purchase(run: Run) -> str:
    bought = [battery for battery in run.plan.batteries if battery.bus not in run.case.owned]
    switches = [name for name in run.plan.sync_switches if name != run.case.feeder.grid_tie]
    doubts = " ".join(_doubts(run))
    buy, make = (f"{doubts} The plan buys", "It makes") if doubts else ("Buy", "Make")
    text = f"{buy} no battery."
    if bought:
        count = f"{len(bought)} grid-forming batter{'ies' if len(bought) > 1 else 'y'}"
        power, energy = (sum(getattr(b, x) for b in bought) for x in ("power_mva", "energy_mwh"))
        where = buses([battery.bus for battery in bought])
        text = f"{buy} {count}, at {where}: {power:.2f} MVA and {energy:.2f} MWh in all."
        if units := [f"{b.units} x {b.product} at bus {b.bus}" for b in bought if b.product]:
            text += f" That is {listed(units)}."
    if switches:
        text += (
            f" {make} switch{'es' * (len(switches) > 1)} {listed(switches)} able to synchronise."
        )
    if run.plan.batteries or run.case.feeder.forming:
        text += (
            f" The grid tie, {run.case.feeder.grid_tie}, must synchronise{' too' * bool(switches)}."
        )
    return text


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


def _money(run: Run) -> Iterator[str]:
    if not (money := run.summary.money):
        return
    own = own_sources(run.case) if compared_schedules(run) else ""
    text = (
        f"It costs {money.capital_cost:,.0f} {money.currency}, or {money.annual_cost:,.0f} a "
        f"year, and avoids {money.avoided_loss:,.0f} a year in lost load"
        f"{f' beyond what {own} avoid' if own else ''}: a net benefit of "
        f"{money.net_benefit:,.0f} {money.currency} a year."
    )
    if run.summary.schedules_valued_until == "horizon_end":
        yield text
        return
    if money.net_benefit_bound is not None:
        gap = "" if money.net_benefit_gap is None else f", a gap of {money.net_benefit_gap:.1%}"
        text += f" By the proven bound it could be at most {money.net_benefit_bound:,.0f}{gap}."
    if money.payback_years is not None:
        text += f" Undiscounted, it pays for itself in {money.payback_years:,.1f} years."
    yield text + " It never pays for itself." * bool(money.capital_cost and not money.payback_years)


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
