"""A charge on the batteries' highest output, and no more than two of them.

sdmgbs solve demo --module examples/peak_charge.py
"""

from typing import Any

import pyomo.environ as pyo

import sdmgbs_decomp as sdmgbs

PRICE_PER_PEAK_MW = 2.0
MOST_BATTERIES = 2


def scenario_creator(name: str, **kwargs: Any) -> pyo.ConcreteModel:
    model = sdmgbs.scenario_creator(name, **kwargs)
    plan, m = model.plan, model.restoration
    plan.few_batteries = pyo.Constraint(expr=sum(plan.built.values()) <= MOST_BATTERIES)

    m.peak_mw = pyo.Var()

    @m.Constraint(range(model.scenario.steps))
    def peak_covers_output(m: pyo.Block, t: int) -> Any:
        return m.peak_mw >= sum(m.output_mw[bus, t] for bus in plan.built)

    model.cost.expr += PRICE_PER_PEAK_MW * m.peak_mw
    return model
