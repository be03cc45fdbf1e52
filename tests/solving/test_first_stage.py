"""The first stage's columns go by name, wherever the model declares them."""

import pyomo.environ as pyo
import pytest

from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.case.plan import Battery, Plan, revised
from sdmgbs_decomp.model import formulation
from sdmgbs_decomp.model.compile.template import Template
from sdmgbs_decomp.model.constraints.investment import add_investment
from sdmgbs_decomp.model.scope import COARSE, PlanSpace


@pytest.fixture
def case(demo):
    return load_case(demo)


def change_first_stage(monkeypatch, change):
    def changed(plan, *arguments):
        add_investment(plan, *arguments)
        change(plan)

    monkeypatch.setattr(formulation, "add_investment", changed)


def test_the_order_that_checkpoints_store_is_kept(case):
    space = PlanSpace.every_block(case)
    sizes = [(x, bus) for x in ("built", "power_mva", "energy_mwh") for bus in space.sites]
    switches = [("sync_switch", name) for name in space.sync_switches]
    assert list(FirstStage(case, space).column) == sizes + switches


def test_another_order_of_the_variables_is_read_rightly(case, monkeypatch):
    def built_last(plan):
        plan.del_component(built := plan.built)
        plan.built = built

    change_first_stage(monkeypatch, built_last)
    space = PlanSpace.every_block(case)
    stage, bus = FirstStage(case, space), next(iter(space.sites))
    plan = Plan(batteries=[Battery(bus=bus, power_mva=2, energy_mwh=3)])
    point = stage.point(plan)
    assert (point[0], point[-len(space.sites)]) == (2, 1)
    assert stage.plan(point) == plan
    assert Template(case, space, COARSE).plan.tolist() == stage.columns.tolist()


def test_an_unknown_variable_is_refused_by_name(case, monkeypatch):
    def harden(plan):
        plan.hardened = pyo.Var(["north", "south"], within=pyo.Binary)

    change_first_stage(monkeypatch, harden)
    with pytest.raises(NotImplementedError, match="first-stage variable hardened"):
        FirstStage(case, PlanSpace.every_block(case))


def test_a_revised_plan_keeps_all_else():
    battery = Battery(bus="a", power_mva=2, energy_mwh=3)
    plan = Plan(batteries=[battery], sync_switches=["s"])
    assert revised(plan, batteries=[]) == Plan(batteries=[], sync_switches=["s"])
    assert {revised(plan, sync_switches=[])} == {Plan(batteries=[battery])}
