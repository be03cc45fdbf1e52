"""The table of scenarios in the summary that `solve` and `evaluate` print."""

import numpy as np

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import demand_value
from sdmgbs_decomp.case.horizon import duration, time_of_day
from sdmgbs_decomp.case.series import Series
from sdmgbs_decomp.reporting.darkness import critical_mw, dark_minutes, restoration_of
from sdmgbs_decomp.reporting.page import Table
from sdmgbs_decomp.results.run_folder import Run

# Of more scenarios than this, only the mean and the worst are shown.
_MOST_IN_FULL, _WORST = 32, 8
_HEADER = ["Scenario", "Probability", "Critical MWh", "Other MWh", "Critical dark"]


def scenario_table(run: Run) -> tuple[Table, list[str]]:
    """With the notes that go below it."""
    case, mw, names = run.case, critical_mw(run.case), list(run.schedules)
    notes = [
        "Critical dark: all the time that a site is off, as the mean by kW (and the longest).",
        "All on from: when the last critical load comes on for good.",
    ]
    if any(case.settings.loads.cold_load_surge):
        notes.insert(0, "MWh: what is supplied in the whole horizon, with the cold-load surge.")
    scenarios, sites = [case.scenarios[name] for name in names], list(mw)
    restoration = restoration_of(run.schedules)
    found = [dark_minutes(case, s, restoration, sites) for s in scenarios]
    dark, more = np.array([x for x, _ in found]), [x.any() for _, x in found]
    shown, rows = list(range(len(names))), []
    if len(names) > _MOST_IN_FULL:
        unserved = [demand_value(case, s) - run.energies[s.name].value for s in scenarios]
        shown = sorted(shown, key=lambda row: -unserved[row])[:_WORST]
        chances = np.array([s.probability for s in scenarios])
        energies = (run.energies[name] for name in names)
        mean = chances @ [(x.critical_mwh, x.non_critical_mwh) for x in energies]
        figures = [f"{x:.3f}" for x in (chances.sum(), *mean)]
        rows = [
            [f"Mean of all {len(names):,}", *figures, _dark(mw, chances @ dark, any(more)), "", ""]
        ]
        notes.insert(0, f"These {_WORST} leave the most value unserved. The report has them all.")
    rows += [_row(run, names[row], _dark(mw, dark[row], more[row])) for row in shown]
    if any(more):
        what = "the outage or a repair" if case.damaged else "the outage"
        notes.append(f"+: at least, as a site is dark at the end or {what} outlasts the horizon.")
    return Table([*_HEADER, "All on from", "Grid tied"], rows), notes


def _dark(mw: dict[str, float], minutes: Floats, more: object) -> str:
    if not mw:
        return "-"
    mean = float(np.average(minutes, weights=[*mw.values()]))
    return f"{_briefly(mean)} ({_briefly(minutes.max())}){' +' * bool(more)}"


def _row(run: Run, name: str, dark: str) -> list[str]:
    case, schedule, energy = run.case, run.schedules[name], run.energies[name]
    scenario = case.scenarios[name]

    def on_for_good(decisions: list[Series]) -> str:
        if not all(len(series) % 2 for series in decisions):
            return "never"
        step = max(series[-1] for series in decisions)
        return time_of_day(scenario.start + case.clock(scenario).edges[step])

    critical = [schedule.restored.get(bus, ()) for bus in critical_mw(case)]
    chance = scenario.probability
    return [
        name,
        f"{chance:.1g}" if 0 < chance < 0.0005 else f"{chance:.3f}",
        f"{energy.critical_mwh:.3f}",
        f"{energy.non_critical_mwh:.3f}",
        dark,
        on_for_good(critical) if critical else "-",
        on_for_good([schedule.closed.get(case.feeder.grid_tie, ())]),
    ]


def _briefly(minutes: float) -> str:
    count, unit = duration(round(minutes)).split()
    return f"{count} {'min' if unit.startswith('min') else unit[0]}"
