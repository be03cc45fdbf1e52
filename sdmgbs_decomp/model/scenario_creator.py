"""The scenario creator that mpi-sppy calls."""

from mpisppy.utils import sputils

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.builder import build_first_stage, build_scenario
from sdmgbs_decomp.model.inputs import Block, Inputs
from sdmgbs_decomp.model.investment import plan_variables
from sdmgbs_decomp.model.scope import Detail, PlanSpace


def scenario_creator(name: str, case: Case, space: PlanSpace, detail: Detail) -> Block:
    """One scenario's model, with the battery and switch decisions non-anticipative."""
    scenario = case.scenarios[name]
    return _attach_plan(build_scenario(Inputs(case, scenario, space, detail)), scenario)


def plan_creator(name: str, case: Case, space: PlanSpace) -> Block:
    """One scenario's copy of the plan alone, for a second stage that comes from a template."""
    return _attach_plan(build_first_stage(case, space, name), case.scenarios[name])


def _attach_plan(model: Block, scenario: Scenario) -> Block:
    sputils.attach_root_node(model, model.plan.investment, plan_variables(model.plan))
    model._mpisppy_probability = scenario.probability
    return model
