"""The files of a run folder, written and read."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.documents import FORMAT, read_json, validate, write_json
from sdmgbs_decomp.case.feeder import PHASES
from sdmgbs_decomp.case.folder import Case, load_case
from sdmgbs_decomp.case.names import Names
from sdmgbs_decomp.case.plan import Plan, as_case_spells, plan_document, read_plan
from sdmgbs_decomp.case.tables import Row, Unique, read_table, write_table
from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.results.schedule import BatteryTrace, RestoredEnergy, Schedule
from sdmgbs_decomp.results.summary import Summary

_POWER_COLUMNS = [f"p_{phase}_mw" for phase in PHASES] + [f"q_{phase}_mvar" for phase in PHASES]
_STATE_COLUMNS = ["soc", "frequency_hz", "rocof_hz_per_s", "qss_hz", "nadir_hz", "voltage_pu"]
_COLUMNS = {
    "switching.csv": ["scenario", "switch", "closed_step"],
    "pickups.csv": ["scenario", "bus", "restored_step"],
    "batteries.csv": ["scenario", "step", "bus", "online", *_POWER_COLUMNS, *_STATE_COLUMNS],
    "curtailment.csv": ["scenario", "step", "bus", "curtailed_mw"],
    "taps.csv": ["scenario", "step", "regulator", "ratio"],
    "capacitor_switching.csv": ["scenario", "capacitor", "closed_step"],
    "scenarios.csv": ["scenario", "probability", *(field.name for field in fields(RestoredEnergy))],
    "convergence.csv": ["seconds", "iteration", "objective", "bound"],
}
_MOST_TABLE_MB = 4000


class ConvergencePoint(NamedTuple):
    """`objective` is None until there is a verified plan."""

    seconds: float
    iteration: int
    objective: float | None
    bound: float


@dataclass(frozen=True, eq=False)
class Run:
    case: Case
    plan: Plan
    summary: Summary
    schedules: dict[str, Schedule]
    energies: dict[str, RestoredEnergy]


def write_run(folder: Path, run: Run, convergence: Sequence[ConvergencePoint]) -> None:
    def table(name: str, rows: Iterable[Sequence[object]]) -> None:
        # Adding zero turns -0.0 into 0.0.
        cells = ([round(float(x), 9) + 0.0 if isinstance(x, float) else x for x in r] for r in rows)
        write_table(folder / name, _COLUMNS[name], cells)

    def in_order(steps: dict[str, int]) -> list[tuple[str, int]]:
        return sorted(steps.items(), key=lambda item: item[1])

    (folder / "case").mkdir()
    for name, content in run.case.files.items():
        (folder / "case" / name).write_bytes(content)
    schedules, steps = run.schedules.items(), range(run.case.settings.horizon.steps)
    table("switching.csv", ((n, *x) for n, s in schedules for x in in_order(s.closed_step)))
    table("pickups.csv", ((n, *x) for n, s in schedules for x in in_order(s.restored_step)))
    table(
        "batteries.csv",
        (
            [name, t, bus, int(trace.online[t]), *trace.p_mw[t], *trace.q_mvar[t]]
            + [getattr(trace, column)[t] for column in _STATE_COLUMNS]
            for name, schedule in schedules
            for t in steps
            for bus, trace in schedule.batteries.items()
        ),
    )
    table(
        "curtailment.csv",
        (
            (name, t, bus, curtailed[t])
            for name, schedule in schedules
            for t in steps
            for bus, curtailed in schedule.curtailed_mw.items()
            if curtailed[t]
        ),
    )
    table(
        "taps.csv",
        (
            (name, t, regulator, ratio[t])
            for name, schedule in schedules
            for t in steps
            for regulator, ratio in schedule.ratio.items()
        ),
    )
    table(
        "capacitor_switching.csv",
        ((n, *x) for n, s in schedules for x in in_order(s.capacitor_step)),
    )
    table(
        "scenarios.csv",
        (
            (name, run.case.scenarios[name].probability, *asdict(energy).values())
            for name, energy in run.energies.items()
        ),
    )
    table("convergence.csv", convergence)
    write_json(folder / "plan.json", plan_document(run.plan))
    write_json(folder / "summary.json", {"format": FORMAT, **run.summary.model_dump()})


def read_summary(folder: Path) -> Summary:
    if not (folder / "summary.json").is_file():
        raise bad_input(folder, "", "is not a run folder: it has no summary.json")
    return validate(Summary, read_json(folder / "summary.json"), folder / "summary.json")


def read_run(folder: Path) -> Run:
    summary = read_summary(folder)
    case = load_case(folder / "case")
    plan = as_case_spells(case, read_plan(folder / "plan.json"))
    feeder, steps = case.feeder, case.settings.horizon.steps
    schedules = {name: Schedule({}, {}, {}) for name in case.scenarios}

    def rows(
        name: str, column: str = "", known: Iterable[str] = (), what: str = ""
    ) -> Iterable[tuple[str, str, Row]]:
        seen, scenarios, names = Unique(), Names(schedules), Names(known)
        table = read_table(folder / name, _COLUMNS[name], may_be_empty=True, most_mb=_MOST_TABLE_MB)
        for row in table:
            scenario = row.member("scenario", scenarios, "a scenario of the case")
            element = row.member(column, names, what) if column else ""
            key = (scenario, str(step(row, "step")) if "step" in row.cells else "", element)
            seen.add(row, key, "the entry for " + ", ".join(filter(None, key)))
            yield scenario, element, row

    def step(row: Row, column: str) -> int:
        if (t := row.integer(column)) >= steps:
            raise row.error(column, f"{t} is beyond the last step, {steps - 1}")
        return t

    for name, switch, row in rows(
        "switching.csv", "switch", feeder.switches, "a switch of the case"
    ):
        schedules[name].closed_step[switch] = step(row, "closed_step")
    for name, bus, row in rows("pickups.csv", "bus", feeder.loads, "a bus with a load"):
        schedules[name].restored_step[bus] = step(row, "restored_step")
    # A run of a case without such equipment need not have these two files.
    if banks := feeder.switched_capacitors:
        for name, bank, row in rows(
            "capacitor_switching.csv", "capacitor", banks, "a switched capacitor"
        ):
            schedules[name].capacitor_step[bank] = step(row, "closed_step")
    if taps := feeder.regulators:
        for name, tap, row in rows("taps.csv", "regulator", taps, "a regulator of the case"):
            ratio = schedules[name].ratio.setdefault(tap, np.full(steps, taps[tap].neutral_ratio))
            ratio[step(row, "step")] = row.positive("ratio")
    for name, bus, row in rows("curtailment.csv", "bus", feeder.pv_mw, "a bus with PV"):
        curtailed = schedules[name].curtailed_mw.setdefault(bus, np.zeros(steps))
        curtailed[step(row, "step")] = row.value("curtailed_mw")

    columns = _COLUMNS["batteries.csv"][3:]
    traces = {
        name: {battery.bus: np.full((steps, len(columns)), np.nan) for battery in plan.batteries}
        for name in schedules
    }
    sites = [battery.bus for battery in plan.batteries]
    for name, bus, row in rows("batteries.csv", "bus", sites, "a battery's bus in plan.json"):
        if row.integer("online") > 1:
            raise row.error("online", "must be 0 or 1")
        traces[name][bus][step(row, "step")] = [row.value(column) for column in columns]
    for name, batteries in traces.items():
        for bus, values in batteries.items():
            if (absent := np.flatnonzero(np.isnan(values[:, 0]))).size:
                cause = f"has no row for bus '{bus}' at step {absent[0]}"
                raise bad_input(folder / "batteries.csv", f"scenario {name}", cause)
            states = dict(zip(_STATE_COLUMNS, values[:, 7:].T, strict=True))
            trace = BatteryTrace(values[:, 0] == 1, values[:, 1:4], values[:, 4:7], **states)
            schedules[name].batteries[bus] = trace

    energies = {
        name: RestoredEnergy(*map(row.value, _COLUMNS["scenarios.csv"][2:]))
        for name, _, row in rows("scenarios.csv")
    }
    return Run(case, plan, summary, schedules, energies)
