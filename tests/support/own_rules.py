"""Scenario creators as a researcher would write them, outside the package."""

import pyomo.environ as pyo
from mpisppy.utils import sputils

import sdmgbs_decomp as sdmgbs


def creator(change):
    def scenario_creator(name, **kwargs):
        model = sdmgbs.scenario_creator(name, **kwargs)
        change(model, model.plan, model.restoration, model.scenario)
        return model

    return scenario_creator


@creator
def by_outage(model, plan, m, scenario):
    early = [key for key in m.load_on if key[-1] < scenario.grid_step]
    m.wait = pyo.Constraint(early, rule=lambda m, *key: m.load_on[key] == 0)


@creator
def by_load_curve(model, plan, m, scenario):
    """At most 150 kW of non-critical load."""

    @m.Constraint(range(scenario.steps))
    def ration(m, t):
        on = sum(scenario.load_mw[bus] * m.load_on[bus, t] for bus in ("shop", "mill"))
        return on * scenario.load_pu[t] <= 0.15


@creator
def in_one_scenario(model, plan, m, scenario):
    if scenario.name == "day_600":
        for t in range(scenario.steps):
            m.load_on["mill", t].fix(0)


@creator
def second_stage_cost(model, plan, m, scenario):
    m.fees = pyo.Block()
    m.fees.paid = pyo.Var(within=pyo.Binary)
    m.fees.if_on = pyo.Constraint(expr=m.load_on["shop", scenario.steps - 1] <= m.fees.paid)
    model.cost.expr += 0.5 * sum(m.started.values()) + 5 * m.fees.paid + 1


@creator
def unbounded_helper(model, plan, m, scenario):
    m.peak = pyo.Var()
    m.covers = pyo.Constraint(
        range(scenario.steps),
        rule=lambda m, t: m.peak >= sum(m.output_mw[b, t] for b in plan.built),
    )
    model.cost.expr += 3 * m.peak


@creator
def first_stage_rule(model, plan, m, scenario):
    plan.at_the_shop = pyo.Constraint(expr=plan.built["shop"] == 1)
    plan.small = pyo.Constraint(expr=sum(plan.energy_mwh.values()) <= 2)
    model.cost.expr += 0.25 * plan.built["shop"]


def list_at_the_root(model, variable):
    listed = model._mpisppy_node_list[0].nonant_vardata_list
    sputils.attach_root_node(model, model.plan.investment, [variable, *listed])


@creator
def hardening(model, plan, m, scenario):
    """Only the long outage needs it, but both pay."""
    model.hardened = pyo.Var(within=pyo.Binary)
    if scenario.name == "day_600":
        m.needs = pyo.Constraint(expr=m.load_on["mill", scenario.steps - 1] <= model.hardened)
    else:
        m.needs = pyo.Constraint(expr=m.load_on["mill", 0] <= 1 + model.hardened)
    model.cost.expr += 0.2 * model.hardened
    list_at_the_root(model, model.hardened)
