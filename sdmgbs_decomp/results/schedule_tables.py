"""The CSV tables that hold the schedules of a run, written and read."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from sdmgbs_decomp.case.feeder import PHASES
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.io.names import Names
from sdmgbs_decomp.case.io.tables import Row, Unique, read_table, write_table
from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.results.schedule import BatteryTrace, Schedule

_POWER_COLUMNS = [f"p_{phase}_mw" for phase in PHASES] + [f"q_{phase}_mvar" for phase in PHASES]
_STATE_COLUMNS = ["soc", "frequency_hz", "rocof_hz_per_s", "qss_hz", "nadir_hz", "voltage_pu"]
_COLUMNS = {
    "switching.csv": ["scenario", "switch", "closed_step"],
    "pickups.csv": ["scenario", "bus", "restored_step"],
    "batteries.csv": ["scenario", "step", "bus", "online", *_POWER_COLUMNS, *_STATE_COLUMNS],
    "curtailment.csv": ["scenario", "step", "bus", "curtailed_mw"],
    "taps.csv": ["scenario", "step", "regulator", "ratio"],
    "capacitor_switching.csv": ["scenario", "capacitor", "closed_step"],
}
_MOST_TABLE_MB = 4000


def write_results(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    # Adding zero turns -0.0 into 0.0.
    cells = ([round(float(x), 9) + 0.0 if isinstance(x, float) else x for x in r] for r in rows)
    write_table(path, header, cells)


def write_schedules(folder: Path, case: Case, schedules: dict[str, Schedule]) -> None:
    def in_order(steps: dict[str, int]) -> list[tuple[str, int]]:
        return sorted(steps.items(), key=lambda item: item[1])

    def rows(table: str, one: Schedule) -> Iterable[Sequence[object]]:
        steps = range(case.settings.horizon.steps)
        return {
            "switching.csv": in_order(one.closed_step),
            "pickups.csv": in_order(one.restored_step),
            "batteries.csv": (
                [t, bus, int(trace.online[t]), *trace.p_mw[t], *trace.q_mvar[t]]
                + [getattr(trace, column)[t] for column in _STATE_COLUMNS]
                for t in steps
                for bus, trace in one.batteries.items()
            ),
            "curtailment.csv": (
                (t, bus, mw[t]) for t in steps for bus, mw in one.curtailed_mw.items() if mw[t]
            ),
            "taps.csv": ((t, tap, ratio[t]) for t in steps for tap, ratio in one.ratio.items()),
            "capacitor_switching.csv": in_order(one.capacitor_step),
        }[table]

    for table, header in _COLUMNS.items():
        named = ((name, *row) for name, one in schedules.items() for row in rows(table, one))
        write_results(folder / table, header, named)


def scenario_rows(
    path: Path, header: list[str], case: Case, known: Iterable[str] = (), what: str = ""
) -> Iterator[tuple[str, str, int, Row]]:
    """Each row with its scenario, the element that it names, and its step, where it has them."""
    seen, scenarios, names = Unique(), Names(case.scenarios), Names(known)
    element = next((x for x in header if x in ("switch", "bus", "regulator", "capacitor")), None)
    step, steps = next((x for x in header if x.endswith("step")), None), case.settings.horizon.steps
    for row in read_table(path, header, may_be_empty=True, most_mb=_MOST_TABLE_MB):
        scenario = row.member("scenario", scenarios, "a scenario of the case")
        name = row.member(element, names, what) if element else ""
        if (t := row.integer(step) if step else 0) >= steps:
            raise row.error(step or "", f"{t} is beyond the last step, {steps - 1}")
        key = (scenario, str(t) if step == "step" else "", name)
        seen.add(row, key, "the entry for " + ", ".join(filter(None, key)))
        yield scenario, name, t, row


def read_schedules(folder: Path, case: Case, sites: list[str]) -> dict[str, Schedule]:
    feeder, steps = case.feeder, case.settings.horizon.steps
    schedules = {name: Schedule({}, {}, {}) for name in case.scenarios}

    def rows(table: str, known: Iterable[str], what: str) -> Iterator[tuple[str, str, int, Row]]:
        return scenario_rows(folder / table, _COLUMNS[table], case, known, what)

    for name, switch, t, _ in rows("switching.csv", feeder.switches, "a switch of the case"):
        schedules[name].closed_step[switch] = t
    for name, bus, t, _ in rows("pickups.csv", feeder.loads, "a bus with a load"):
        schedules[name].restored_step[bus] = t
    # A run of a case without such equipment need not have these two files.
    if banks := feeder.switched_capacitors:
        for name, bank, t, _ in rows("capacitor_switching.csv", banks, "a switched capacitor"):
            schedules[name].capacitor_step[bank] = t
    if taps := feeder.regulators:
        for name, tap, t, row in rows("taps.csv", taps, "a regulator of the case"):
            ratio = schedules[name].ratio.setdefault(tap, np.full(steps, taps[tap].neutral_ratio))
            ratio[t] = row.positive("ratio")
    for name, bus, t, row in rows("curtailment.csv", feeder.pv_mw, "a bus with PV"):
        schedules[name].curtailed_mw.setdefault(bus, np.zeros(steps))[t] = row.value("curtailed_mw")

    columns = _COLUMNS["batteries.csv"][3:]
    traces = {(n, bus): np.full((steps, len(columns)), np.nan) for n in schedules for bus in sites}
    for name, bus, t, row in rows("batteries.csv", sites, "a battery's bus in plan.json"):
        if row.integer("online") > 1:
            raise row.error("online", "must be 0 or 1")
        traces[name, bus][t] = [row.value(column) for column in columns]
    for (name, bus), values in traces.items():
        if (absent := np.flatnonzero(np.isnan(values[:, 0]))).size:
            cause = f"has no row for bus '{bus}' at step {absent[0]}"
            raise bad_input(folder / "batteries.csv", f"scenario {name}", cause)
        states = dict(zip(_STATE_COLUMNS, values[:, 7:].T, strict=True))
        trace = BatteryTrace(values[:, 0] == 1, values[:, 1:4], values[:, 4:7], **states)
        schedules[name].batteries[bus] = trace
    return schedules
