"""The top of a run's report: what to buy, what it restores, and how sure that is."""

from collections.abc import Sequence

import networkx as nx
import numpy as np

from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.reporting.order import buses, listed
from sdmgbs_decomp.reporting.page import Section, Table
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.verification.findings import Violation
from sdmgbs_decomp.verification.switching import grid_back_step

_MOST_VIOLATIONS = 5


def answer(run: Run, violations: Sequence[Violation]) -> Section:
    case, plan, summary = run.case, run.plan, run.summary
    probability = np.array([s.probability for s in case.scenarios.values()])
    restored = probability @ [
        _restored(case, s, run.schedules[n].restored_step) for n, s in case.scenarios.items()
    ]
    demand = probability @ [
        _restored(case, s, dict.fromkeys(case.feeder.loads, 0)) for s in case.scenarios.values()
    ]
    without = probability @ [
        _restored(
            case, s, run.no_battery[n].restored_step if run.no_battery else _grid_alone(case, s)
        )
        for n, s in case.scenarios.items()
    ]
    most, hours = (
        "" if run.no_battery else "at most ",
        case.settings.horizon.steps * case.settings.horizon.step_hours,
    )
    paragraphs, column = [_purchase(run)], 0 if demand[0] else 1
    if demand[column]:
        shares = np.array([restored[column], without[column]]) / demand[column]
        paragraphs.append(
            f"In the first {hours:g} hours of a blackout the plan supplies, on average, "
            f"{shares[0]:.0%} of the {('critical demand', 'demand')[column]}, against "
            f"{most}{shares[1]:.0%} with no battery."
        )
    if money := summary.money:
        paragraphs.append(
            f"It costs {money.capital_cost:,.0f} {money.currency}, or {money.annual_cost:,.0f} a "
            f"year, and avoids {money.avoided_loss:,.0f} a year in lost load: a net benefit of "
            f"{money.net_benefit:,.0f} {money.currency} a year."
        )
    rival = "No plan" if summary.bound_covers == "all_plans" else "No schedule for this plan"
    early = {
        "time_limit": " The time limit ended the search.",
        "interrupted": " The search was interrupted.",
        "stalled": " The search had stopped making progress.",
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
        ]
        for b in plan.batteries
    ]
    energies = [
        [name, f"{demand[k]:.2f}", f"{restored[k]:.2f}", f"{most}{without[k]:.2f}"]
        for k, name in enumerate(("Critical load", "Other load"))
    ]
    tables = [
        Table(["Battery at bus", "Block", "Rating (MVA)", "Capacity (MWh)"], sizes),
        Table(
            [
                "Expected energy (MWh), without the surge",
                "Demand",
                "With the plan",
                "With no battery",
            ],
            energies,
        ),
    ]
    return Section("answer", "The answer", paragraphs, [table for table in tables if table.rows])


def _purchase(run: Run) -> str:
    bought = [battery for battery in run.plan.batteries if battery.bus not in run.case.owned]
    switches = [name for name in run.plan.sync_switches if name != run.case.feeder.grid_tie]
    text = "Buy no battery."
    if bought:
        count = f"{len(bought)} grid-forming batter{'ies' if len(bought) > 1 else 'y'}"
        power, energy = (sum(getattr(b, x) for b in bought) for x in ("power_mva", "energy_mwh"))
        where = buses([battery.bus for battery in bought])
        text = f"Buy {count}, at {where}: {power:.2f} MVA and {energy:.2f} MWh in all."
    if switches:
        text += f" Make switch{'es' * (len(switches) > 1)} {listed(switches)} able to synchronise."
    if run.plan.batteries:
        text += (
            f" The grid tie, {run.case.feeder.grid_tie}, must synchronise{' too' * bool(switches)}."
        )
    return text


def _verdict(run: Run, violations: Sequence[Violation]) -> str:
    if violations:
        found = "; ".join(map(str, violations[:_MOST_VIOLATIONS]))
        return f"This run FAILS verification, with {len(violations)} broken rules: {found}."
    return (
        f"The schedules of all {len(run.schedules):,} scenarios were replayed against the rules on "
        "switching, ratings, state of charge, frequency and voltage, and keep them. The voltages "
        "are those of a linear power flow; sdmgbs verify --ac checks them in OpenDSS."
    )


def _restored(case: Case, scenario: Scenario, steps: dict[str, int]) -> Floats:
    """The critical and the other MWh of loads that come on at these steps."""
    hours = np.append(scenario.load_pu[::-1].cumsum()[::-1], 0) * case.settings.horizon.step_hours
    mwh = np.zeros(2)
    for bus, t in steps.items():
        load = case.feeder.loads[bus]
        mwh[int(not load.critical)] += load.demand_mw.sum() * hours[min(t, len(hours) - 1)]
    return mwh


def _grid_alone(case: Case, scenario: Scenario) -> dict[str, int]:
    """The earliest that the grid can reach each load, whatever the limits."""
    feeder = case.feeder
    back = grid_back_step(case, scenario)
    hops = nx.shortest_path_length(
        nx.Graph(list(map(feeder.blocks_joined_by, feeder.switches))), GRID
    )
    return {bus: back + hops[feeder.block_of(bus)] for bus in feeder.loads}
