"""Reading and checking of `loads.csv`, which has a row for each phase of a bus."""

import re

import numpy as np

from sdmgbs_decomp.case.equipment_tables import by_phase
from sdmgbs_decomp.case.feeder import Bus, Floats, Load
from sdmgbs_decomp.case.io.sources import Sources
from sdmgbs_decomp.case.io.tables import Row
from sdmgbs_decomp.case.settings import Settings
from sdmgbs_decomp.errors import bad_input, warn

_DEADLINE, _MOTOR = "restore_within_minutes", "motor_start_kva"
FORMAT_2_COLUMNS = ("switchable", "transformer_kva", _MOTOR)
_TOGETHER = "differs between the phases of bus '{}', which are switched together"


def read_loads(
    sources: Sources, buses: dict[str, Bus], settings: Settings
) -> tuple[dict[str, Load], dict[str, Floats], dict[str, Floats]]:
    """The loads; and by phase the installed PV, and the service transformers' ratings."""
    loaded, pv_mw = dict[str, dict[int, Row]](), dict[str, Floats]()
    required = ["bus", "phase", "load_kw", "priority", "pv_kw"]
    recent = ["load_kvar", "name", "customers", "weight", _DEADLINE]
    rows = sources.read("loads", required, recent=recent, of_format_2=FORMAT_2_COLUMNS)
    transformer_mva = dict[str, Floats]()
    for row, bus, phase in by_phase(rows, buses):
        _is_critical(row)
        row.flag("switchable")
        if kva := row.value("transformer_kva", minimum=0, default=0):
            transformer_mva.setdefault(bus, np.zeros(3))[phase] = kva / 1000
        if row.value("load_kw", minimum=0) or row.value("load_kvar", default=0):
            loaded.setdefault(bus, {})[phase] = row
        elif row.value(_MOTOR, minimum=0, default=0):
            raise row.error(_MOTOR, "needs the motor's running load in load_kw, which is 0")
        elif row.cells.get(_DEADLINE) or row.value("customers", minimum=0, default=0):
            column = _DEADLINE if row.cells.get(_DEADLINE) else "customers"
            warn(f"{row.path.name}, row {row.number}: {column} does nothing, as load_kw is 0")
        if pv_kw := row.value("pv_kw", minimum=0, default=0):
            pv_mw.setdefault(bus, np.zeros(3))[phase] = pv_kw / 1000
    return {bus: _load(bus, x, settings) for bus, x in loaded.items()}, pv_mw, transformer_mva


def _is_critical(row: Row) -> bool:
    priority = "".join(filter(str.isalpha, row.text("priority").lower()))
    if priority not in ("critical", "noncritical"):
        raise row.error("priority", f"'{row.text('priority')}' is not critical or non-critical")
    return priority == "critical"


def _load(bus: str, phases: dict[int, Row], settings: Settings) -> Load:
    mw, mvar, rows = np.zeros(3), np.zeros(3), list(phases.values())
    critical = _is_critical(rows[0])
    for phase, row in phases.items():
        if _is_critical(row) != critical:
            raise row.error("priority", _TOGETHER.format(bus))
        mw[phase], given = row.value("load_kw") / 1000, row.cells.get("load_kvar")
        mvar[phase] = row.value("load_kvar") / 1000 if given else mw[phase] * settings.loads.q_per_p
    if not mw.any():
        cause = "has load_kvar but no load_kw; put it in shunts.csv"
        raise bad_input(rows[0].path, f"bus {bus}", cause)
    losses = complex(settings.network.loss_allowance, settings.network.reactive_loss_allowance)
    customers = [row.value("customers", minimum=0) for row in rows if row.cells.get("customers")]
    return Load(
        bus,
        mw,
        mvar,
        mw + 1j * mvar + losses * mw,
        critical,
        _weight(bus, rows, settings, critical),
        _name(rows),
        sum(customers) if customers else None,
        _deadline(bus, rows),
        _is_switchable(bus, rows, default=settings.loads.switchable),
        _motor_start_mva(phases),
    )


def _is_switchable(bus: str, rows: list[Row], *, default: bool) -> bool:
    """A cell on one phase holds for the bus."""
    given = {row.flag("switchable"): row for row in rows if row.cells.get("switchable")}
    for row in list(given.values())[1:]:
        raise row.error("switchable", _TOGETHER.format(bus))
    return next(iter(given), default)


def _motor_start_mva(phases: dict[int, Row]) -> Floats | None:
    mva = np.zeros(3)
    for phase, row in phases.items():
        mva[phase] = row.value(_MOTOR, minimum=0, default=0) / 1000
    return mva if mva.any() else None


def _name(rows: list[Row]) -> str:
    """Spellings that differ only in case, spaces or kinds of apostrophe are one name."""
    names: dict[tuple[str, ...], str] = {}
    for name in (row.text("name") for row in rows if row.cells.get("name")):
        names.setdefault(tuple(re.findall(r"\w+", name.casefold())), name)
    return ", ".join(names.values())


def _weight(bus: str, rows: list[Row], settings: Settings, critical: bool) -> float:
    """The phases are switched together, so their mean by load is exact."""
    usual = settings.prices.critical_weight if critical else settings.prices.non_critical_weight
    if any(given := [bool(row.cells.get("weight")) for row in rows]) and not all(given):
        cause = f"is empty, but given for another phase of bus '{bus}'; give it for each"
        raise rows[given.index(False)].error("weight", cause)
    currency = settings.money.currency if settings.money else ""
    weights = [row.money("weight", currency, default=usual) for row in rows]
    if len(set(weights)) == 1:
        return weights[0]
    return float(np.average(weights, weights=[row.value("load_kw") for row in rows]))


def _deadline(bus: str, rows: list[Row]) -> float | None:
    given = {row.value(_DEADLINE, minimum=0): row for row in rows if row.cells.get(_DEADLINE)}
    for row in list(given.values())[1:]:
        raise row.error(_DEADLINE, _TOGETHER.format(bus))
    return next(iter(given), None)
