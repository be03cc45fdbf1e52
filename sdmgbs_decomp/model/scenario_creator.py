"""The scenario creator: one scenario's Pyomo model, as mpi-sppy and a user's creator get it."""

import math
from typing import NamedTuple, Self

from mpisppy.utils import sputils

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.constraints.investment import plan_variables
from sdmgbs_decomp.model.formulation import build_first_stage, build_scenario
from sdmgbs_decomp.model.inputs import Block, Expr, Inputs
from sdmgbs_decomp.model.scope import Detail, LazyLimits, PlanSpace
from sdmgbs_decomp.model.stock import Declarations, Source, Stock


class ScenarioData(NamedTuple):
    """`model.scenario`. The grid is back at `grid_step`, which is `steps` if it never is."""

    name: str
    probability: float
    outage_minutes: int
    grid_step: int
    steps: int
    step_hours: float
    load_pu: Floats
    pv_pu: Floats
    load_mw: dict[str, float]
    block_of: dict[str, str]
    hours: Floats  # Of each step. `step_hours` is that of a short one.


class Formulation(NamedTuple):
    """Which model to build. Without `rows`, the second stage's own constraints are left out."""

    space: PlanSpace
    detail: Detail
    rows: bool = True

    @classmethod
    def whole(cls, case: Case, *, rows: bool = True) -> Self:
        """Every candidate bus, load, voltage and line limit."""
        lines = case.feeder.lines.items()
        limited = frozenset(n for n, x in lines if min(x.limit_mw, x.limit_mvar) < math.inf)
        detail = Detail(
            lazy_limits=LazyLimits(frozenset(case.feeder.buses), limited), single_loads=True
        )
        return cls(PlanSpace.every_bus(case), detail, rows)


def scenario_creator(name: str, case: Case, formulation: Formulation) -> Block:
    """One scenario's model, with the battery and switch decisions non-anticipative."""
    scenario, (space, detail, rows) = case.scenarios[name], formulation
    model = build_scenario(Inputs(case, scenario, space, detail), None if rows else Declarations())
    if detail.single_loads and detail.lazy_limits is not None:  # The whole model.
        _add_no_signal_without_battery(model)
    model.scenario = _data(case, scenario)
    _attach_plan(model, scenario.probability)
    model._stock = Stock(model, Source.of(case, scenario))
    return model


def _add_no_signal_without_battery(model: Block) -> None:
    """The stock model has no use for these rows, but a creator could reward such a signal."""
    m, built = model.restoration, model.plan.built

    @m.Constraint(["on_grid", "in_synchronisation"], [key for key in m.on_grid if key[0] in built])
    def no_signal_without_battery(m: Block, signal: str, bus: str, t: int) -> Expr:
        return m.component(signal)[bus, t] <= built[bus]


def _data(case: Case, scenario: Scenario) -> ScenarioData:
    horizon, feeder, clock = case.settings.horizon, case.feeder, case.clock(scenario)
    curves = scenario.load_pu.copy(), scenario.pv_pu.copy()
    for curve in curves:
        # The model is built by now, so a change to them would do nothing.
        curve.flags.writeable = False
    return ScenarioData(
        scenario.name,
        scenario.probability,
        scenario.outage_minutes,
        clock.grid_step,
        clock.steps,
        horizon.step_hours,
        *curves,
        {bus: float(load.demand_mw.sum()) for bus, load in feeder.loads.items()},
        {bus: feeder.block_of(bus) for bus in feeder.buses},
        clock.hours.copy(),
    )


def plan_creator(name: str, case: Case, space: PlanSpace) -> Block:
    """One bundle's copy of the plan alone, for a second stage that comes from a template."""
    return _attach_plan(build_first_stage(case, space, name), case.bundles[name].probability)


def _attach_plan(model: Block, probability: float) -> Block:
    sputils.attach_root_node(model, model.plan.investment, plan_variables(model.plan))
    model._mpisppy_probability = probability
    return model
