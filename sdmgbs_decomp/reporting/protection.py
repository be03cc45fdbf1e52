"""The section for the protection engineer: inrush, motor starts, fault currents and unbalance."""

import math

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.reporting.page import Section, Table
from sdmgbs_decomp.reporting.wording import buses, counted, listed, named_bus
from sdmgbs_decomp.results.island_checks import (
    CHECKS,
    LIMIT_KEYS,
    IslandCheck,
    enforced_checks,
    lacking_data,
    limits_set,
)
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.verification.energising import island_checks

_MOST_ROWS = 30
_TITLES = {
    "inrush": "Transformer inrush",
    "motor": "Motor start",
    "fault_current": "Fault current",
    "unbalance": "Unbalance",
}
_FORMS = {
    "inrush": "{:.2f} times the rating",
    "motor": "{:,.0f} kVA",
    "fault_current": "{:,.1f} A",
    "unbalance": "{:.1%} of rated current",
}
_SENTENCES = {
    "inrush": "closing {0} picks up {1:.2f} times the sources' rating",
    "motor": "starting {0} takes {1:,.0f} kVA with the load, of {2:,.0f} available",
    "fault_current": "the device on {0} needs {1:,.1f} A, and a fault draws {2:,.1f} A",
    "unbalance": "{0} carries {1:.1%} of its rated current in negative sequence",
}
_SCREENING = (
    "These are screening checks of the islands while they are off the grid. They do not replace a "
    "coordination study, or a transient study with the maker's model of each source. "
    "island_checks.csv has the worst step of each element in each scenario."
)
_Worst = dict[str, list[IslandCheck]]


def protection_section(run: Run) -> Section:
    case, worst, title = run.case, _worst(run), "For the protection engineer"
    if not any(worst.values()):
        text = "No schedule runs an island off the grid, so there was nothing to check."
        return Section("protection", title, [text], warnings=_warnings(case, worst))
    rows = [_summary(case, check, found) for check, found in worst.items()]
    header = ["Check", "Enforced", "Worst at", "Needed", "Available", "Margin", "Outcome"]
    tables = [Table(header, rows), _devices(case, worst), _closings(worst)]
    texts = [_SCREENING, _ground(run), _not_checked(case), _never_fed(case, worst)]
    texts += [_unlimited(worst), _assumed(case, worst)]
    return Section(
        "protection",
        title,
        list(filter(None, texts)),
        [table for table in tables if table.rows],
        warnings=_warnings(case, worst),
    )


def protection_sentences(run: Run) -> list[str]:
    """For the terminal. A case with no data or setting for these checks gets none."""
    case = run.case
    if len(lacking_data(case)) == len(CHECKS) - 1 and not limits_set(case):
        return []
    worst = _worst(run)
    figures = [
        f"{_TITLES[check]}: {_SENTENCES[check].format(_place(case, x), x.needed, x.available)}"
        + (_limit(x) if check in ("inrush", "unbalance") else ".")
        for check, found in worst.items()
        for x in found[:1]
    ]
    return [*figures, *_warnings(case, worst)]


def _limit(x: IslandCheck) -> str:
    if x.available is None:
        return "; no limit is set."
    return f"; the limit is {x.available:{'.1%' if x.check == 'unbalance' else 'g'}}."


def _worst(run: Run) -> _Worst:
    """By check: each element's worst result in any scenario, the worst first."""
    found = run.island_checks
    if found is None:
        scenarios = run.case.scenarios.items()
        found = [
            x for n, s in scenarios for x in island_checks(run.case, run.plan, s, run.schedules[n])
        ]
    worst: dict[str, dict[str, IslandCheck]] = {check: {} for check in CHECKS}
    for x in sorted(found, key=lambda x: (x.passes is not False, -round(x.strain, 6))):
        worst[x.check].setdefault(x.element, x)
    return {check: list(own.values()) for check, own in worst.items()}


def _shown(check: str, value: float | None) -> str:
    return "no limit set" if value is None else _FORMS[check].format(value)


def _place(case: Case, x: IslandCheck) -> str:
    if x.check == "motor":
        return f"the motor at bus {named_bus(case.feeder, x.element)}"
    if x.check == "unbalance":
        return f"the battery at bus {x.element}" if x.element in case.feeder.buses else x.element
    return f"switch {x.element}" if x.element in case.feeder.switches else f"line {x.element}"


def _margin(x: IslandCheck) -> str:
    """What is available beyond the need, as a share of the need."""
    if x.available is None or x.needed < 1e-6:
        return ""
    margin = x.available / x.needed - 1
    return f"{max(margin, 0) if x.passes else margin:+.1%}"


def _summary(case: Case, check: str, found: list[IslandCheck]) -> list[str]:
    cells = [_TITLES[check], "yes" if check in enforced_checks(case) else "no"]
    if not found:
        lacks = check in lacking_data(case)
        return [*cells, *[""] * 4, "not made: no data" if lacks else "no island has any"]
    x, failed = found[0], sum(x.passes is False for x in found)
    outcome = (
        f"{failed:,} of {len(found):,} fail" if failed else "passes" if x.passes else "not judged"
    )
    return [
        *cells,
        f"{_place(case, x)}, in {x.scenario} at step {x.step}",
        _shown(check, x.needed),
        _shown(check, x.available),
        _margin(x),
        outcome,
    ]


def _devices(case: Case, worst: _Worst) -> Table:
    header = ["Device on", "Pick-up (A)", "Least fault current (A)", "Margin", "Island setting"]
    rows = []
    for x in worst["fault_current"][:_MOST_ROWS]:
        amperes = x.available or 0
        highest = math.floor(10 * amperes / case.settings.protection.margin) / 10
        setting = "not needed" if x.passes else f"a pick-up of at most {highest:,g} A"
        pickup = f"{case.feeder.pickup_a[x.element]:,g}"
        rows.append([_place(case, x), pickup, f"{amperes:,.1f}", _margin(x), setting])
    return Table(header, rows)


def _closings(worst: _Worst) -> Table:
    header = [
        "Closing of switch",
        "Transformer kVA for each kVA of the sources",
        "Scenario",
        "Step",
    ]
    found = worst["inrush"][:_MOST_ROWS]
    return Table(header, [[x.element, f"{x.needed:.2f}", x.scenario, str(x.step)] for x in found])


def _warnings(case: Case, worst: _Worst) -> list[str]:
    lacking = lacking_data(case)
    warnings = [
        f"{LIMIT_KEYS[check]} is set, but nothing was enforced: it needs {lacking[check]}."
        for check in limits_set(case)
        if check in lacking
    ]
    if blind := [x.element for x in worst["fault_current"] if not x.passes]:
        warnings.append(
            f"An island setting is needed for {counted(len(blind), 'device')}, on {listed(blind)}: "
            "off the grid, a fault draws too little current for the present pick-up. The usual "
            "remedy is a relay with a second setting group, not a larger battery."
        )
    return warnings


def _ground(run: Run) -> str:
    forming = run.case.feeder.forming.values()
    sites = list(dict.fromkeys([x.bus for x in run.plan.batteries] + [x.bus for x in forming]))
    return (
        f"Each site needs a ground source: {buses(sites, every=True)}. With the grid tie open, the "
        "substation's ground is gone. In a ground fault the sound phases of an ungrounded island "
        "reach 1.73 p.u., and no overcurrent device sees it. The plan's cost has no item for a "
        "grounding transformer."
    )


def _not_checked(case: Case) -> str:
    lacking = lacking_data(case).items()
    needs = [f"{_TITLES[check].lower()}, which needs {what}" for check, what in lacking]
    return f"Not checked for lack of data: {'; '.join(needs)}." if needs else ""


def _never_fed(case: Case, worst: _Worst) -> str:
    fed = {x.element for x in worst["fault_current"]}
    if not (others := [name for name in case.feeder.pickup_a if name not in fed]):
        return ""
    devices = counted(len(others), "device")
    return f"Not checked, as no island feeds a fault that way: {devices}, on {listed(others)}."


def _unlimited(worst: _Worst) -> str:
    keys = [LIMIT_KEYS[x] for x, found in worst.items() if found and found[0].available is None]
    if not keys:
        return ""
    return f"A check without a limit is not judged. Ask the source's maker, and set {listed(keys)}."


def _assumed(case: Case, worst: _Worst) -> str:
    settings, figures = case.settings, []
    if worst["motor"]:
        overload = settings.energising.overload_pu
        figures.append(f"a source gives {overload:g} times its rating to start a motor")
    if worst["fault_current"]:
        limits = {"a battery": settings.battery.fault_current_pu}
        limits |= {f"generator {n}": x.fault_current_pu for n, x in case.feeder.forming.items()}
        gives = listed([f"{per_unit:g} for {who}" for who, per_unit in limits.items()])
        figures.append(f"a source's fault current is its rated current times {gives}")
        figures.append(f"a device needs {settings.protection.margin:g} times its pick-up")
    if not figures:
        return ""
    ask = "Ask the maker and the utility for their own, if the case does not have them yet."
    return f"These figures are assumed: {'; '.join(figures)}. {ask}"
