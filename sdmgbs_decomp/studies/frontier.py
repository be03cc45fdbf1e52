"""What more money buys: the best plan at each of several budgets."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.variants import with_changes
from sdmgbs_decomp.errors import NoPlanError, bad_input
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.results.measures import measures
from sdmgbs_decomp.results.progress import Report
from sdmgbs_decomp.results.result import Study
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.results.study_folder import Figures, Table
from sdmgbs_decomp.studies.orders import order_of
from sdmgbs_decomp.studies.study import Missed, workshop

_BUDGETS = {"power_budget_mva": "min_power_mva", "energy_budget_mwh": "min_energy_mwh"}


def budget_frontier(options: Options, report: Report | None, *, scales: Sequence[float]) -> Study:
    with workshop("frontier", options, report) as shop:
        cases = shop.world.on_leader(lambda: {x: _scaled(shop.case, x) for x in sorted(scales)})
        # A plan is allowed at every larger budget, so each run starts from the one before.
        known, missed = None, {}
        for scale, case in cases.items():
            if isinstance(found := shop.attempt(_folder(scale), case, known=known), Missed):
                missed[scale] = found
            else:
                known = found
        if len(missed) == len(cases):
            raise NoPlanError(f"even with the budgets times {max(cases):g}, {missed[max(cases)]}")
        return shop.finish(partial(_tabulate, cases, missed))


def _folder(scale: float) -> str:
    return f"budget-{scale!r}"


def _scaled(case: Case, scale: float) -> Case:
    limits, money = case.settings.battery, case.settings.money
    if money and money.capital_budget is not None:
        if not 0 <= scale < math.inf:
            raise bad_input("--scale", "", f"must be 0 or more, and finite, not {scale:g}")
        return with_changes(case, {"money.capital_budget": round(scale * money.capital_budget, 6)})
    budgets = {key: round(scale * getattr(limits, key), 9) for key in _BUDGETS}
    for key, least in _BUDGETS.items():
        if not getattr(limits, least) <= budgets[key] < math.inf:
            cause = f"{scale:g} makes {key} {budgets[key]:g}, which does not fit one battery"
            raise bad_input("--scale", "", cause)
    return with_changes(case, {f"battery.{key}": budget for key, budget in budgets.items()})


def _tabulate(
    cases: dict[float, Case], missed: dict[float, Missed], read: Callable[[str], Run]
) -> tuple[Figures, dict[str, Table]]:
    rows: Table = []
    for scale, case in cases.items():
        budgets = {key: getattr(case.settings.battery, key) for key in _BUDGETS}
        if (money := case.settings.money) and money.capital_budget is not None:
            budgets["capital_budget"] = money.capital_budget
        if scale in missed:
            rows.append({"scale": scale, "run": None, **budgets, "message": str(missed[scale])})
            continue
        run = read(_folder(scale))
        row = {"scale": scale, "run": f"runs/{_folder(scale)}", **budgets, **measures(run)}
        rows.append(row | order_of(run))
    return {"budgets": len(rows)}, {"frontier": rows}
