"""A case and a plan with one of their limits lifted, to see whether that was in the way."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from sdmgbs_decomp.case.folder import Case, with_settings
from sdmgbs_decomp.case.plan import Battery, Plan, revised
from sdmgbs_decomp.case.products import allowed_units

_FACTOR = 30  # On a limit that is lifted.

Lifted = tuple[Case, Plan | None]
Lift = Callable[[Case, Plan | None], Lifted]


def limits_of(case: Case, plan: Plan | None) -> Iterator[tuple[str, Lift]]:
    """Each in a planner's words. Without a plan, they are those on all plans."""
    money, limits, generators = case.settings.money, case.settings.battery, case.feeder.generators
    if money and money.capital_budget is not None and not plan:
        name = f"money.capital_budget ({money.capital_budget:,.0f} {money.currency})"
        yield name, partial(_with, "money", {"capital_budget": None})
    if any(x.can_run_dry for x in generators.values()):
        yield "the fuel in generators.csv", partial(_with_generators, {"fuel_litres": math.inf})
    for what, size in (("energy", "energy_mwh"), ("rating", "power_mva")):
        keys = " and ".join(f"battery.{x} ({getattr(limits, x):g})" for x in _keys(size))
        if plan is None:
            what = "number of units from products.csv" if case.products else what
            yield f"the {what} that {keys} allow", partial(_larger_limits, size)
        elif plan.batteries:
            yield f"the {what} of the plan's batteries", partial(_larger_batteries, size)
    frequency = case.settings.frequency
    wide = {
        key: frequency.nominal_hz + _FACTOR * (hz - frequency.nominal_hz) for key, hz in frequency
    }
    wide["rocof_max_hz_per_s"] = _FACTOR * frequency.rocof_max_hz_per_s
    yield "the limits in [frequency]", partial(_with, "frequency", wide)
    if any(x.min_load_share for x in generators.values()):
        yield "min_load_share in generators.csv", partial(_with_generators, {"min_load_share": 0})
    if case.feeder.pv_mw and not case.settings.pv.curtailment:
        yield (
            "a surplus of PV, as pv.curtailment is off",
            partial(_with, "pv", {"curtailment": True}),
        )


def _keys(size: str) -> tuple[str, str]:
    return f"max_{size}", size.replace("_", "_budget_")


def _with(section: str, values: dict[str, Any], case: Case, plan: Plan | None) -> Lifted:
    return with_settings(case, section, values), plan


def _with_generators(values: dict[str, Any], case: Case, plan: Plan | None) -> Lifted:
    units = {name: replace(x, **values) for name, x in case.feeder.generators.items()}
    return replace(case, feeder=replace(case.feeder, generators=units)), plan


def _larger_limits(size: str, case: Case, plan: Plan | None) -> Lifted:
    values = {key: _FACTOR * getattr(case.settings.battery, key) for key in _keys(size)}
    case, _ = _with("battery", values, case, plan)
    products = {
        name: replace(x, units=allowed_units(case.settings.battery, x.power_mva, x.energy_mwh))
        for name, x in case.products.items()
    }
    return replace(case, products=products), plan


def _larger_batteries(size: str, case: Case, plan: Plan | None) -> Lifted:
    """Whatever the catalogue and the budgets say."""

    def grown(battery: Battery) -> Battery:
        return battery.model_copy(update={size: _FACTOR * getattr(battery, size), "product": None})

    assert plan is not None
    case, _ = _larger_limits(size, replace(case, products={}), plan)
    if case.settings.money:
        case, _ = _with("money", {"capital_budget": None}, case, plan)
    case = replace(case, owned={bus: grown(x) for bus, x in case.owned.items()})
    return case, revised(plan, batteries=map(grown, plan.batteries))
