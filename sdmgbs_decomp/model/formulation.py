"""The one builder: a free or fixed plan, on the block network or the full one."""

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.model.components import COMPONENTS
from sdmgbs_decomp.model.constraints.availability import add_clock
from sdmgbs_decomp.model.constraints.energising import add_inrush, add_motor_starts
from sdmgbs_decomp.model.constraints.frequency import add_frequency
from sdmgbs_decomp.model.constraints.investment import add_investment
from sdmgbs_decomp.model.constraints.islands import add_islands
from sdmgbs_decomp.model.constraints.lumped import add_lumped_flow
from sdmgbs_decomp.model.constraints.power_flow import add_power_flow
from sdmgbs_decomp.model.constraints.protection import add_fault_currents
from sdmgbs_decomp.model.constraints.shedding import add_switching_on_and_off
from sdmgbs_decomp.model.constraints.switching import add_switching, switching_decisions
from sdmgbs_decomp.model.constraints.tie_breaks import add_delay, add_effort
from sdmgbs_decomp.model.constraints.unbalance import add_unbalance
from sdmgbs_decomp.model.constraints.value import add_lateness, add_value
from sdmgbs_decomp.model.constraints.voltage import add_voltage
from sdmgbs_decomp.model.decisions import Decision
from sdmgbs_decomp.model.inputs import Block, Inputs
from sdmgbs_decomp.model.scope import PlanSpace
from sdmgbs_decomp.model.stoppable import StoppableBlock, StoppableModel


def build_first_stage(case: Case, space: PlanSpace, name: str = "first_stage") -> Block:
    model = StoppableModel(name=name)
    model.plan = StoppableBlock()
    add_investment(model.plan, case, space)
    model.cost = pyo.Objective(expr=model.plan.investment)
    return model


def build_scenario(data: Inputs, second_stage: Block | None = None) -> Block:
    """`model.plan` is the first stage and `model.restoration` the second."""
    model = build_first_stage(data.case, data.space, data.scenario.name)
    model.restoration = m = StoppableBlock() if second_stage is None else second_stage
    with PauseGC():
        for component in COMPONENTS:
            component.declare_starts(m, data)
        (add_switching_on_and_off if data.case.sheds else add_switching)(m, model.plan, data)
        for component in COMPONENTS:
            component.declare(m, model.plan, data)
        add_value(m, data)
        lateness = add_lateness(m, data)
        add_islands(m, data)
        add_frequency(m, data)
        (add_lumped_flow if data.detail.lumped else add_power_flow)(m, data)
        for add_limit in (add_inrush, add_motor_starts, add_fault_currents, add_unbalance):
            add_limit(m, data)
        if data.detail.lazy_limits is not None:
            add_voltage(m, data)
        if not data.repeats:
            add_clock(m, data)
        add_delay(m, data)
        if data.detail.effort:
            add_effort(m, data)
    model.cost.expr = model.plan.investment - m.restored_value + lateness
    return model


def decisions_of(data: Inputs) -> list[Decision]:
    own = (decision for component in COMPONENTS for decision in component.decisions(data))
    return sorted([*switching_decisions(data), *own], key=lambda decision: decision.role.value)
