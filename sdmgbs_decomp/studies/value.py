"""The stochastic plan against the deterministic ones: the paper's Case 2, with VSS and EVPI."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.bundles import bundled
from sdmgbs_decomp.case.cutoff import Cutoff
from sdmgbs_decomp.case.damage import NO_DAMAGE, Damage
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.horizon import horizon_minutes
from sdmgbs_decomp.case.io.text import MINUTES_PER_DAY
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.errors import NoPlanError, bad_input, warn
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.results.measures import measures
from sdmgbs_decomp.results.progress import Report
from sdmgbs_decomp.results.result import Study
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.results.study_folder import Figures, Table
from sdmgbs_decomp.studies.orders import order_of
from sdmgbs_decomp.studies.rules import Pairs, solve_both_ways, worth_of_rules
from sdmgbs_decomp.studies.study import Missed, Workshop, workshop

# Every scenario's name has an underscore, so neither is one.
_MEAN, _STOCHASTIC = "mean", "stochastic"


class _Alone(NamedTuple):
    """The plan for one scenario, with its verified objective and its bound there."""

    plan: Plan
    objective: float
    bound: float


def value_of_plans(options: Options, report: Report | None) -> Study:
    with workshop("value", options, report) as shop:
        case = shop.case
        if case.settings.risk.cvar_weight:
            cause = "must be 0 here, as VSS and EVPI compare means"
            raise bad_input(case.folder / "case.toml", "key risk.cvar_weight", cause)
        shop.run(_STOCHASTIC, case)
        found = _solve_each(shop, [mean_scenario(case), *case.scenarios.values()])
        alone = {name: x for name, x in found.items() if isinstance(x, _Alone)}
        folders = {_STOCHASTIC: _STOCHASTIC} | _evaluate_each(shop, found)
        pairs = solve_both_ways(shop, _STOCHASTIC)
        return shop.finish(lambda read: _tabulate(read, folders, alone, pairs))


def _evaluate_each(shop: Workshop, found: dict[str, _Alone | Missed]) -> dict[str, str]:
    """For each plan the name of its run folder, or why it has none."""
    folders, done = dict[str, str](), dict[Plan, str]()
    for number, (name, own) in enumerate(found.items()):
        if isinstance(own, Missed):
            folders[name] = own
        elif shop.case.products and own.plan in done:  # A catalogue has few plans, so they recur.
            folders[name] = done[own.plan]
        else:
            result = shop.attempt(folder := f"plan-{number}", shop.case, own.plan)
            folders[name] = done[own.plan] = result if isinstance(result, Missed) else folder
    return folders


def mean_scenario(case: Case) -> Scenario:
    scenarios = list(case.scenarios.values())

    def mean(field: str) -> np.typing.NDArray[np.float64]:
        values = [getattr(scenario, field) for scenario in scenarios]
        return np.asarray(np.average(values, axis=0, weights=[s.probability for s in scenarios]))

    minutes, damage = round(float(mean("outage_minutes"))), _typical_damage(case)
    if case.timing.steps:
        return Scenario(_MEAN, 1, minutes, mean("load_pu"), mean("pv_pu"), damage=damage)
    # The scenarios' steps differ, so the mean is of their days, at each time since the blackout.
    clock, days = case.timing.clock(minutes, damage), bundled(scenarios, foresight=False).values()
    curves = [
        case.days[x.trunk.day].at(clock.times_of_day(x.trunk.start) % MINUTES_PER_DAY) for x in days
    ]
    load, pv = np.average(curves, axis=0, weights=[x.probability for x in days])
    return Scenario(_MEAN, 1, minutes, clock.averaged(load), clock.averaged(pv), damage=damage)


def _typical_damage(case: Case) -> Damage:
    """Patterns have no mean, so it is the one that cuts off nearest to the mean weighted energy."""
    if not case.damaged:
        return NO_DAMAGE
    cutoff, end, scenarios = Cutoff(case.feeder), horizon_minutes(case), case.scenarios.values()
    likeliest = dict.fromkeys(s.damage for s in sorted(scenarios, key=lambda s: -s.probability))
    cut = {x: float(cutoff.weighted_mw @ np.add(*cutoff.waits(x, end))) for x in likeliest}
    mean = sum(s.probability * cut[s.damage] for s in scenarios)
    nearest = min(cut, key=lambda x: abs(cut[x] - mean))
    which = f"the damage {nearest.name}" if nearest.name else "no damage"
    warn(f"the mean scenario has {which}, which cuts off nearest to the mean weighted energy")
    return nearest


def _solve_each(shop: Workshop, scenarios: list[Scenario]) -> dict[str, _Alone | Missed]:
    """Each rank solves whole problems of one scenario by itself, the longest outages first.

    They keep the case's steps, so that their objectives compare with its. Alone in its case, a
    scenario has foresight whatever the rule.
    """
    comm, mine = shop.world.mpi, dict[str, _Alone | Missed]()
    for scenario in sorted(scenarios, key=lambda s: -s.outage_minutes)[comm.rank :: comm.size]:
        case = replace(shop.case, scenarios={scenario.name: replace(scenario, probability=1.0)})
        ended = shop.search_alone(f"{scenario.name} alone", case, shop.options)
        if isinstance(ended, Missed):
            # The stochastic plan meets every deadline in the case's own scenarios.
            mine |= {_MEAN: ended} if scenario.name == _MEAN else {}
        elif best := ended.tracker.chosen:
            mine[scenario.name] = _Alone(best.plan, best.objective, ended.tracker.bound)
    found = {name: x for part in shop.world.gather(mine) for name, x in part.items()}
    for name in (scenario.name for scenario in scenarios if scenario.name not in found):
        raise NoPlanError(f"the search ended without a plan for the scenario {name}")
    return {scenario.name: found[scenario.name] for scenario in scenarios}


def _tabulate(
    read: Callable[[str], Run], folders: dict[str, str], alone: dict[str, _Alone], pairs: Pairs
) -> tuple[Figures, dict[str, Table]]:
    reference = read(_STOCHASTIC)
    scenarios, sizes = reference.case.scenarios, measures(reference)
    plans: Table = []
    energies: Table = []
    results, foreseen = {}, {name: alone[name].objective for name in scenarios}

    def ratio(part: float, whole: float) -> float | None:
        return part / whole if whole else None

    for name, folder in folders.items():
        own = alone.get(name)
        on_its_own = {"own_objective": own and own.objective, "own_bound": own and own.bound}
        if isinstance(folder, Missed):
            bought = {
                size: own and sum(getattr(x, size) for x in own.plan.batteries)
                for size in ("power_mva", "energy_mwh")
            }
            plans.append({"plan": name, **bought, **on_its_own, "message": str(folder)})
            continue
        results[name] = found = measures(run := read(folder))
        plans.append(
            {"plan": name, "run": f"runs/{folder}", **found}
            | {"power_ratio": ratio(found["power_mva"], sizes["power_mva"])}
            | {"energy_ratio": ratio(found["energy_mwh"], sizes["energy_mwh"])}
            | on_its_own
            | order_of(run)
        )
        for scenario, energy in run.energies.items():
            objective, other = (
                found["investment"] - run.value(scenario),
                reference.energies[scenario],
            )
            foreseen[scenario] = min(foreseen[scenario], objective)
            energies.append(
                {"plan": name, "scenario": scenario, "objective": objective}
                | {"critical_mwh": energy.critical_mwh, "non_critical_mwh": energy.non_critical_mwh}
                | {"critical_ratio": ratio(energy.critical_mwh, other.critical_mwh)}
                | {"non_critical_ratio": ratio(energy.non_critical_mwh, other.non_critical_mwh)}
            )

    # Each optimum lies between its bound and the best objective that any of the runs verified.
    best, least = min(found["objective"] for found in results.values()), sizes["bound"]
    waited = sum(s.probability * foreseen[name] for name, s in scenarios.items())
    waited_least = sum(s.probability * alone[name].bound for name, s in scenarios.items())
    ranges = {
        "wait_and_see": (waited, waited_least, waited),
        "stochastic": (best, least, best),
    }
    if _MEAN in results:  # A plan that misses a deadline has no objective to compare.
        mean, mean_least = results[_MEAN]["objective"], results[_MEAN]["bound"]
        ranges["mean_plan"] = mean, mean_least, mean
        ranges["vss"] = mean - best, max(mean_least - best, 0), mean - least
    ranges["evpi"] = best - waited, max(least - waited, 0), best - waited_least
    worth, solves = worth_of_rules(pairs, read)
    ranges |= worth
    ends = ("", "_low", "_high")
    figures = {
        x + end: y for x, values in ranges.items() for end, y in zip(ends, values, strict=True)
    }
    table: Table = [
        {"measure": name, "value": value, "low": low, "high": high}
        for name, (value, low, high) in ranges.items()
    ]
    tables = {"value": table, "plans": plans, "energies": energies}
    return figures, tables | ({"rules": solves} if solves else {})
