"""The files of a run folder, written and read."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdmgbs_decomp.case.documents import FORMAT, read_json, validate, write_json
from sdmgbs_decomp.case.feeder import PHASES
from sdmgbs_decomp.case.folder import Case, load_case
from sdmgbs_decomp.case.plan import Plan, plan_document, read_plan
from sdmgbs_decomp.case.tables import Row, Unique, read_table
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
    "scenarios.csv": ["scenario", "probability", *(field.name for field in fields(RestoredEnergy))],
    "convergence.csv": ["seconds", "iteration", "objective", "bound"],
}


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
        frame = pd.DataFrame(list(rows), columns=_COLUMNS[name])
        numbers = frame.select_dtypes(float).columns
        frame[numbers] = frame[numbers].round(9) + 0.0  # Adding zero turns -0.0 into 0.0.
        frame.to_csv(folder / name, index=False, lineterminator="\n")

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
    case, plan = load_case(folder / "case"), read_plan(folder / "plan.json")
    steps = case.settings.horizon.steps
    schedules = {name: Schedule({}, {}, {}) for name in case.scenarios}

    def rows(name: str, *keys: str) -> Iterable[tuple[str, Row]]:
        seen = Unique()
        for row in read_table(folder / name, _COLUMNS[name], may_be_empty=True):
            scenario = row.member("scenario", schedules, "a scenario of the case")
            key = (scenario, *(row.text(column) for column in keys))
            seen.add(row, key, "the entry for " + ", ".join(key))
            yield scenario, row

    def step(row: Row, column: str) -> int:
        if (t := row.integer(column)) >= steps:
            raise row.error(column, f"{t} is beyond the last step, {steps - 1}")
        return t

    for name, row in rows("switching.csv", "switch"):
        switch = row.member("switch", case.feeder.switches, "a switch of the case")
        schedules[name].closed_step[switch] = step(row, "closed_step")
    for name, row in rows("pickups.csv", "bus"):
        bus = row.member("bus", case.feeder.loads, "a bus with a load")
        schedules[name].restored_step[bus] = step(row, "restored_step")
    for name, row in rows("curtailment.csv", "step", "bus"):
        bus = row.member("bus", case.feeder.pv_mw, "a bus with PV")
        curtailed = schedules[name].curtailed_mw.setdefault(bus, np.zeros(steps))
        curtailed[step(row, "step")] = row.value("curtailed_mw")

    columns = _COLUMNS["batteries.csv"][3:]
    traces = {
        name: {battery.bus: np.full((steps, len(columns)), np.nan) for battery in plan.batteries}
        for name in schedules
    }
    for name, row in rows("batteries.csv", "step", "bus"):
        if row.integer("online") > 1:
            raise row.error("online", "must be 0 or 1")
        if row.text("bus") in traces[name]:
            traces[name][row.text("bus")][step(row, "step")] = [row.value(c) for c in columns]
        else:
            raise row.error("bus", f"plan.json has no battery at bus '{row.text('bus')}'")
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
        for name, row in rows("scenarios.csv")
    }
    return Run(case, plan, summary, schedules, energies)
