"""Batteries are for critical load: the rest waits for the grid. Each start wears a battery.

sdmgbs solve demo --module examples/wait_for_the_grid.py
"""

from typing import Any

import pyomo.environ as pyo

import sdmgbs_decomp as sdmgbs

PRICE_PER_START = 0.5


def scenario_creator(name: str, **kwargs: Any) -> pyo.ConcreteModel:
    model = sdmgbs.scenario_creator(name, **kwargs)
    m = model.restoration
    early = [(bus, t) for bus, t in m.load_on if t < model.scenario.grid_step]
    m.wait_for_the_grid = pyo.Constraint(early, rule=lambda m, bus, t: m.load_on[bus, t] == 0)
    model.cost.expr += PRICE_PER_START * sum(m.started.values())
    return model
