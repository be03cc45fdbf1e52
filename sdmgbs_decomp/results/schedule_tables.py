"""The CSV tables that hold the schedules of a run, written and read."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from sdmgbs_decomp.case.feeder import PHASES
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.io.names import Names
from sdmgbs_decomp.case.io.tables import Row, Unique, read_table, write_table
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.results.schedule import BatteryTrace, GeneratorTrace, Schedule, SourceTrace

_POWER_COLUMNS = [f"p_{phase}_mw" for phase in PHASES] + [f"q_{phase}_mvar" for phase in PHASES]
_STATE_COLUMNS = ["frequency_hz", "rocof_hz_per_s", "qss_hz", "nadir_hz", "voltage_pu"]
_GENERATION = "generation.csv"
_COLUMNS = {
    "switching.csv": ["scenario", "switch", "closed_step"],
    "pickups.csv": ["scenario", "bus", "restored_step"],
    "batteries.csv": ["scenario", "step", "bus", "online", *_POWER_COLUMNS, "soc", *_STATE_COLUMNS],
    _GENERATION: [
        *("scenario", "step", "generator", "online", *_POWER_COLUMNS),
        *("fuel_used_litres", *_STATE_COLUMNS),
    ],
    "curtailment.csv": ["scenario", "step", "bus", "curtailed_mw"],
    "taps.csv": ["scenario", "step", "regulator", "ratio"],
    "capacitor_switching.csv": ["scenario", "capacitor", "closed_step"],
}
_INTERRUPTIONS, _STEPS = "interruptions.csv", "steps.csv"
_INTERRUPTION_COLUMNS = ["scenario", "kind", "element", "off_step", "on_again_step"]
_STEP_COLUMNS = ["scenario", "step", "from_minutes", "to_minutes"]
_ELEMENT_COLUMNS = ("switch", "bus", "regulator", "capacitor", "generator")
_MOST_TABLE_MB = 4000


def write_results(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    # Adding zero turns -0.0 into 0.0.
    cells = ([round(float(x), 9) + 0.0 if isinstance(x, float) else x for x in r] for r in rows)
    write_table(path, header, cells)


def write_schedules(folder: Path, case: Case, schedules: dict[str, Schedule]) -> None:
    def in_order(steps: dict[str, int]) -> list[tuple[str, int]]:
        return sorted(steps.items(), key=lambda item: item[1])

    def rows(table: str, name: str, one: Schedule) -> Iterable[Sequence[object]]:
        steps = range(len(case.scenarios[name].load_pu))
        return {
            "switching.csv": in_order(one.closed_step),
            "pickups.csv": in_order(one.restored_step),
            "batteries.csv": _trace_rows(table, one.batteries, steps),
            _GENERATION: _trace_rows(table, one.generators, steps),
            "curtailment.csv": (
                (t, bus, mw[t]) for t in steps for bus, mw in one.curtailed_mw.items() if mw[t]
            ),
            "taps.csv": ((t, tap, ratio[t]) for t in steps for tap, ratio in one.ratio.items()),
            "capacitor_switching.csv": in_order(one.capacitor_step),
        }[table]

    for table, header in _COLUMNS.items():
        named = ((name, *row) for name, one in schedules.items() for row in rows(table, name, one))
        if table != _GENERATION or case.feeder.generators:
            write_results(folder / table, header, named)
    # These are written for any case, so that an overwritten run cannot keep the old ones.
    breaks = (
        (name, kind, element, *pair)
        for name, one in schedules.items()
        for kind, named in one.by_kind.items()
        for element, series in named.items()
        for pair in zip_longest(series[1::2], series[2::2], fillvalue="")
    )
    write_results(folder / _INTERRUPTIONS, _INTERRUPTION_COLUMNS, breaks)
    write_results(folder / _STEPS, _STEP_COLUMNS, _step_rows(case))


def _trace_rows(
    table: str, traces: Mapping[str, SourceTrace], steps: range
) -> Iterator[list[object]]:
    for t in steps:
        for name, trace in traces.items():
            states = (getattr(trace, column)[t] for column in _state_columns(table))
            yield [t, name, int(trace.online[t]), *trace.p_mw[t], *trace.q_mvar[t], *states]


def _state_columns(table: str) -> list[str]:
    """Those after the power, which go by the names of a trace's fields."""
    return _COLUMNS[table][-len(_STATE_COLUMNS) - 1 :]


def _step_rows(case: Case) -> Iterator[tuple[str, int, int, int]]:
    for name, scenario in case.scenarios.items():
        edges = case.clock(scenario).edges
        yield from ((name, t, *pair) for t, pair in enumerate(pairwise(edges)))


def scenario_rows(
    path: Path,
    header: list[str],
    case: Case,
    known: Iterable[str] = (),
    what: str = "",
    optional: Sequence[str] = (),
) -> Iterator[tuple[str, str, int, Row]]:
    """Each row with its scenario, the element that it names, and its step, where it has them."""
    seen, scenarios, names = Unique(), Names(case.scenarios), Names(known)
    element = next((x for x in header if x in _ELEMENT_COLUMNS), None)
    step = next((x for x in header if x.endswith("step")), None)
    for row in read_table(path, header, optional, may_be_empty=True, most_mb=_MOST_TABLE_MB):
        scenario = row.member("scenario", scenarios, "a scenario of the case")
        name = row.member(element, names, what) if element else ""
        t = _step(row, step, case.scenarios[scenario]) if step else 0
        key = (scenario, str(t) if step == "step" else "", name)
        seen.add(row, key, "the entry for " + ", ".join(filter(None, key)))
        yield scenario, name, t, row


def read_schedules(folder: Path, case: Case, sites: list[str]) -> dict[str, Schedule]:
    feeder, steps = case.feeder, {name: len(x.load_pu) for name, x in case.scenarios.items()}
    schedules = {name: Schedule({}, {}, {}) for name in case.scenarios}

    def rows(table: str, known: Iterable[str], what: str) -> Iterator[tuple[str, str, int, Row]]:
        return scenario_rows(folder / table, _COLUMNS[table], case, known, what)

    for name, switch, t, _ in rows("switching.csv", feeder.switches, "a switch of the case"):
        schedules[name].closed[switch] = (t,)
    for name, bus, t, _ in rows("pickups.csv", feeder.loads, "a bus with a load"):
        schedules[name].restored[bus] = (t,)
    # A run of a case without such equipment need not have these two files.
    if banks := feeder.switched_capacitors:
        for name, bank, t, _ in rows("capacitor_switching.csv", banks, "a switched capacitor"):
            schedules[name].capacitor_on[bank] = (t,)
    if taps := feeder.regulators:
        for name, tap, t, row in rows("taps.csv", taps, "a regulator of the case"):
            neutral = np.full(steps[name], taps[tap].neutral_ratio)
            schedules[name].ratio.setdefault(tap, neutral)[t] = row.positive("ratio")
    for name, bus, t, row in rows("curtailment.csv", feeder.pv_mw, "a bus with PV"):
        curtailed = schedules[name].curtailed_mw.setdefault(bus, np.zeros(steps[name]))
        curtailed[t] = row.value("curtailed_mw")
    if case.sheds or (folder / _INTERRUPTIONS).exists():
        _read_interruptions(folder / _INTERRUPTIONS, case, schedules)
    if not case.settings.horizon.steps or (folder / _STEPS).exists():
        _check_steps(folder / _STEPS, case)

    what = "a battery's bus in plan.json"
    for name, bus, fields in _read_traces(folder / "batteries.csv", case, sites, what):
        schedules[name].batteries[bus] = BatteryTrace(**fields)
    if units := feeder.generators:
        what = "a generator of the case"
        for name, unit, fields in _read_traces(folder / _GENERATION, case, units, what):
            schedules[name].generators[unit] = GeneratorTrace(**fields)
    return schedules


def _read_traces(
    path: Path, case: Case, sources: Collection[str], what: str
) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each scenario and source, with the fields of its trace."""
    header = _COLUMNS[path.name]
    element, *columns = header[2:]
    traces = {
        (name, source): np.full((len(scenario.load_pu), len(columns)), np.nan)
        for name, scenario in case.scenarios.items()
        for source in sources
    }
    for name, source, t, row in scenario_rows(path, header, case, sources, what):
        if row.integer("online") > 1:
            raise row.error("online", "must be 0 or 1")
        traces[name, source][t] = [row.value(column) for column in columns]
    for (name, source), values in traces.items():
        if (absent := np.flatnonzero(np.isnan(values[:, 0]))).size:
            cause = f"has no row for {element} '{source}' at step {absent[0]}"
            raise bad_input(path, f"scenario {name}", cause)
        power = {"online": values[:, 0] == 1, "p_mw": values[:, 1:4], "q_mvar": values[:, 4:7]}
        states = zip(_state_columns(path.name), values[:, 7:].T, strict=True)
        yield name, source, power | dict(states)


def _step(row: Row, column: str, scenario: Scenario) -> int:
    if (t := row.integer(column)) >= (steps := len(scenario.load_pu)):
        raise row.error(column, f"{t} is beyond the last step, {steps - 1}")
    return t


def _read_interruptions(path: Path, case: Case, schedules: dict[str, Schedule]) -> None:
    """The other tables have given the step at which each thing first comes on."""
    scenarios, (*required, again) = Names(case.scenarios), _INTERRUPTION_COLUMNS
    rows = read_table(path, required, [again], may_be_empty=True, most_mb=_MOST_TABLE_MB)
    for row in sorted(rows, key=lambda row: row.integer("off_step")):
        name = row.member("scenario", scenarios, "a scenario of the case")
        kinds = schedules[name].by_kind
        named = kinds[row.member("kind", Names(kinds), "one of " + ", ".join(kinds))]
        element = row.member("element", Names(named), f"one that comes on in {name}")
        for column in ("off_step", again) if row.cells.get(again) else ("off_step",):
            t, series = _step(row, column, case.scenarios[name]), named[element]
            if t <= series[-1] or len(series) % 2 == (column == again):
                state = "on" if len(series) % 2 else "off"
                raise row.error(column, f"{t} does not fit: it is {state} from step {series[-1]}")
            named[element] = (*series, t)


def _check_steps(path: Path, case: Case) -> None:
    rows = scenario_rows(path, _STEP_COLUMNS, case)
    given = {(name, t, *map(row.integer, _STEP_COLUMNS[2:])) for name, _, t, row in rows}
    for name, t, begins, ends in _step_rows(case):
        if (name, t, begins, ends) not in given:
            cause = f"by the case, step {t} lasts from minute {begins} to minute {ends}"
            raise bad_input(path, f"scenario {name}", cause)
