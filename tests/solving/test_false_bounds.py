"""A bound or a cut that a verified schedule beats ends the run, where it could be hidden."""

from dataclasses import replace

import pytest
from support.feeders import TOWN, write_case
from support.jobs import job_for

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.problem.false_bounds import CutCheck, FalseBoundError, at_most
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.algorithms.schedules.evaluation import evaluate_plan, total
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.model.scope import PlanSpace
from sdmgbs_decomp.solvers.highs import Cut

PLAN = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="a", power_mva=1, energy_mwh=5)], sync_switches=[])


@pytest.fixture
def case(tmp_path):
    return load_case(write_case(tmp_path / "case", *TOWN, outages={60: 0.5, 120: 0.5}))


def test_only_round_off_is_forgiven():
    assert at_most(-99.9999, -100, "the bound") == -100
    with pytest.raises(FalseBoundError, match=r"the bound is -99\.9, but verified .* reach -100"):
        at_most(-99.9, -100, "the bound")


def test_a_scenario_whose_bound_is_above_its_schedule_is_named(case):
    job = job_for(case)
    outcomes = evaluate_plan(job, PLAN, 0.01, {}).outcomes
    one = outcomes["day_120"]
    with pytest.raises(FalseBoundError, match="scenario day_120"):
        total(job, PLAN, outcomes | {"day_120": replace(one, bound=one.cost + 1)})


@pytest.mark.parametrize("cut_first", [True, False])
def test_one_false_cut_is_found_although_the_sum_of_the_cuts_holds(case, cut_first):
    stage = FirstStage(case, PlanSpace.every_block(case))
    point, costs = stage.point(PLAN), {"day_60": -10.0, "day_120": -10.0}

    def check(*values):
        cuts = {n: Cut(x - point @ point, point) for n, x in zip(costs, values, strict=True)}
        held = CutCheck(case)
        steps = [lambda: held.add_rounds([cuts]), lambda: held.add_plan(PLAN, costs)]
        for step in steps[:: 1 if cut_first else -1]:
            step()

    check(-50, -10)
    with pytest.raises(FalseBoundError, match="a cut on the cost of scenario day_120"):
        check(-50, -9)
