"""What more money buys: the best plan at each of several budgets."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.variants import with_changes
from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.results.measures import measures
from sdmgbs_decomp.results.progress import Report
from sdmgbs_decomp.results.result import Study
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.results.study_folder import Figures, Table
from sdmgbs_decomp.studies.study import workshop

_BUDGETS = {"power_budget_mva": "min_power_mva", "energy_budget_mwh": "min_energy_mwh"}


def budget_frontier(options: Options, report: Report | None, *, scales: Sequence[float]) -> Study:
    with workshop("frontier", options, report) as shop:
        cases = shop.world.on_leader(lambda: {x: _scaled(shop.case, x) for x in sorted(scales)})
        # A plan is allowed at every larger budget, so each run starts from the one before.
        known = None
        for scale, case in cases.items():
            known = shop.run(_folder(scale), case, known=known)
        return shop.finish(partial(_tabulate, list(cases)))


def _folder(scale: float) -> str:
    return f"budget-{scale!r}"


def _scaled(case: Case, scale: float) -> Case:
    limits = case.settings.battery
    budgets = {key: round(scale * getattr(limits, key), 9) for key in _BUDGETS}
    for key, least in _BUDGETS.items():
        if not getattr(limits, least) <= budgets[key] < math.inf:
            cause = f"{scale:g} makes {key} {budgets[key]:g}, which does not fit one battery"
            raise bad_input("--scale", "", cause)
    return with_changes(case, {f"battery.{key}": budget for key, budget in budgets.items()})


def _tabulate(scales: list[float], read: Callable[[str], Run]) -> tuple[Figures, dict[str, Table]]:
    rows: Table = []
    for scale in scales:
        run = read(_folder(scale))
        budgets = {key: getattr(run.case.settings.battery, key) for key in _BUDGETS}
        rows.append({"scale": scale, "run": f"runs/{_folder(scale)}", **budgets, **measures(run)})
    return {"budgets": len(rows)}, {"frontier": rows}
