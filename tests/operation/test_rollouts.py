"""The rules of thumb that give large cases their switching. Small ones also get a dive."""

from support.feeders import SHEDDING, write_case
from support.jobs import job_for
from support.storm_cases import generator

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.plans.screening import climber_for
from sdmgbs_decomp.algorithms.problem.policy import Policy
from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.problem.template_cache import TemplateCache
from sdmgbs_decomp.algorithms.schedules.guidance import guides
from sdmgbs_decomp.algorithms.schedules.islands import Islands
from sdmgbs_decomp.algorithms.schedules.rollout import Rollouts
from sdmgbs_decomp.algorithms.schedules.situation import Situation
from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.model.scope import LUMPED, PlanSpace

CHAIN = [("grid", "a"), ("a", "b"), ("b", "c"), ("c", "d")]
LOADS = dict.fromkeys("abcd", (50, True))
SETTINGS = {
    "switching": {"sync_switches_close_onto_dark": True},
    "horizon": {"steps": 12},
    "outages": {180: 1},
}


def rollouts(folder, batteries, sync_switches, *feeder, mwh=5, **settings):
    case = load_case(write_case(folder / "case", *feeder, operation=SHEDDING, **settings))
    batteries = [sdmgbs.Battery(bus=bus, power_mva=1, energy_mwh=mwh) for bus in batteries]
    plan = sdmgbs.Plan(batteries=batteries, sync_switches=sync_switches)
    template = TemplateCache().get(case, PlanSpace.only(case, plan), LUMPED)
    problem = Subproblem(template, *case.scenarios.values())
    return Rollouts(Islands(Situation.of(problem, problem.program), (1.0, 1.0)))


def off_the_grid(step):
    return [block for block in ("B1", "B2", "B3", "B4") if step.island.get(block) != GRID]


def test_a_battery_starts_as_soon_as_its_block_is_light_enough(tmp_path):
    """1 MVA takes a step of 533 kW. The block draws 600 kW for two hours, and then half of that."""
    seasons = {"day": ([1, 1, 0.5, 0.5, 0.5], 0)}
    found = rollouts(tmp_path, "a", (), CHAIN[:1], {"a": (600, True)}, seasons=seasons)
    steps, _ = found.run(Policy(synchronise_from=0))
    assert [bool(step.sources) for step in steps] == [False, False, True, True, True]


def test_islands_meet_at_their_synchronising_switch(tmp_path):
    """The battery at a could have b a step sooner, but would then meet the other at b-c."""
    steps, _ = rollouts(tmp_path, "ad", ["a-b"], CHAIN, LOADS, **SETTINGS).run(Policy(0))
    assert [len(step.island) for step in steps[:3]] == [2, 3, 4]
    assert not off_the_grid(steps[-1])


def test_an_island_that_cannot_join_the_grid_can_make_way_for_it(tmp_path):
    found = rollouts(tmp_path, "ad", (), CHAIN, LOADS, **SETTINGS)
    assert off_the_grid(found.run(Policy(0))[0][-1]) == ["B3", "B4"]
    assert not off_the_grid(found.run(Policy(0, yielding=frozenset({"B4"})))[0][-1])


def test_an_island_with_a_deadline_goes_for_a_grid_following_generator(tmp_path):
    """Its 480 kWh do not carry 100 kW for five hours, but they reach c, two blocks away."""
    tables = generator("c", 0.5, grid_forming="no") | {
        "loads": {"a": {"restore_within_minutes": 0}}
    }
    loads = LOADS | {"a": (100, True)}
    steps, _ = rollouts(tmp_path, "a", (), CHAIN, loads, mwh=0.6, tables=tables).run(Policy(0))
    assert [len(step.island) for step in steps[:3]] == [1, 2, 3]
    assert all("B1" in step.island for step in steps)


def test_the_relaxation_tells_a_rollout_which_block_is_worth_the_energy(tmp_path):
    """The 656 kWh just carry a and b to the end, and b is worth four times c."""
    star, loads = [*CHAIN[:2], ("a", "c")], {"a": (50, True), "b": (100, True), "c": (130, True)}
    tables = {"loads": {"b": {"weight": 40}}}
    case = write_case(tmp_path / "case", star, loads, operation=SHEDDING, tables=tables)
    job = job_for(load_case(case))
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="a", power_mva=1, energy_mwh=0.82)])
    ((name, scenario),) = job.case.scenarios.items()
    climber = climber_for(job.case, plan, scenario)
    greedy, guided = (
        [sorted(step.island) for step in climber.climb(policies, 0).steps]
        for policies in (climber.plain_policies(), guides(job, plan, [name])[name].policies)
    )
    assert guided == [["B1"], *[["B1", "B2"]] * 4]
    assert "B2" not in greedy[-1]
