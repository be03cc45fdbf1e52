"""Small cases in one MILP, against the Pyomo models that mpi-sppy joins and HiGHS solves."""

import json

import pyomo.environ as pyo
import pytest
from support.feeders import NO_FORESIGHT, write_case
from support.jobs import job_for
from support.small_cases import ISLAND_RULES, by_extensive_form, small_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.problem.droop_envelope import DroopEnvelope
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.algorithms.problem.stacking import by_scenario
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.model.scope import BLOCKS, PlanSpace
from sdmgbs_decomp.solvers.highs import solve_milp


def assert_agrees(case, out, creator=None, gap=0.003):
    result = sdmgbs.solve(case, out, gap=gap, report=False, scenario_creator=creator)
    low, high = by_extensive_form(case, creator, 60)
    assert high - low < 1e-3 * abs(high)
    assert result.status == "gap_reached"
    assert low - 1e-4 <= result.objective <= high + gap * abs(result.objective)
    assert low - gap * abs(result.objective) <= result.bound <= high + 1e-4
    assert json.loads((out / "summary.json").read_text())["repeatable"] == (creator is None)


@pytest.mark.parametrize("seed", [7, 8, 9])
def test_a_random_case_agrees_with_its_plain_extensive_form(tmp_path, seed):
    """7 shares load by droop, 8 has a CVaR, and 9 a creator and a catalogue without foresight."""
    assert_agrees(tmp_path / "case", tmp_path / "run", small_case(tmp_path / "case", seed))


@pytest.mark.parametrize(
    ("seed", "rules", "options", "known"),
    [(3, ISLAND_RULES, {}, -57.88), (213, (), {"plain": True, "method": "ef"}, -1.0648)],
)
def test_no_bound_rests_on_the_solvers_presolve(tmp_path, seed, rules, options, known):
    """With it, HiGHS 1.16.1 proves bounds of -36.7 and of 14, far above these known plans."""
    creator = small_case(folder := tmp_path / "case", seed, rules)
    options = options | {"gap": 0.003, "time_limit": 20, "scenario_creator": creator}
    assert sdmgbs.solve(folder, tmp_path / "run", report=False, **options).bound <= known + 0.01


def test_the_cvar_is_exact_where_the_shorter_outage_is_the_worse(tmp_path):
    """A bundle's bound takes the longer outage for the worse, which a creator's cost upsets."""

    def creator(name, **arguments):
        model = sdmgbs.scenario_creator(name, **arguments)
        model.cost.expr += 50 * (model.scenario.outage_minutes == 60)
        return model

    case = write_case(
        tmp_path / "case",
        [("grid", "a"), ("a", "b")],
        {"a": (200, True), "b": (300, True)},
        outages={60: 0.5, 180: 0.5},
        battery={"energy_budget_mwh": 1.0, "candidate_buses": ["a"]},
        operation=NO_FORESIGHT,
        risk={"cvar_weight": 1, "cvar_level": 0.6},
    )
    assert_agrees(case, tmp_path / "run", creator)


def test_a_rule_that_is_cheap_to_break_still_bounds_the_plans(tmp_path):
    """Serving the mill from the battery would miss this rule by less than 0.001."""

    def creator(name, **arguments):
        model = sdmgbs.scenario_creator(name, **arguments)
        m = model.restoration
        m.cap = pyo.Constraint(range(5), rule=lambda m, t: m.output_mw["a", t] <= 0.4995)
        return model

    case = write_case(
        tmp_path / "case",
        [("grid", "a"), ("a", "mill")],
        {"a": (200, True), "mill": (300, True)},
        battery={"candidate_buses": ["a"]},
    )
    assert_agrees(case, tmp_path / "run", creator)


def test_the_envelope_is_exact_at_a_breakpoint_and_a_relaxation_elsewhere(tmp_path):
    """Together the sources could carry c, but droop gives the battery more than it has stored."""
    generator = {"generator": "g", "bus": "b", "grid_forming": True, "rating_mva": 0.5}
    generator |= {"droop_gain_pu": 89, "inertia_s": 8, "fuel_litres": ""}
    folder = write_case(
        tmp_path / "case",
        [("grid", "a"), ("a", "b"), ("b", "c")],
        {"a": (20, True), "b": (200, True), "c": (220, True)},
        battery={"candidate_buses": ["a"], "energy_budget_mwh": 0.8},
        horizon={"steps": 6},
        tables={"generators": [generator]},
    )
    job = job_for(case := load_case(folder))
    battery = sdmgbs.Battery(bus="a", power_mva=1, energy_mwh=0.8)
    plan = sdmgbs.Plan(batteries=[battery], sync_switches=["a-b"])
    exact = solve_milp(by_scenario(job, PlanSpace.only(case, plan), BLOCKS).program, 1e-7, 60)
    stage = FirstStage(case, space := PlanSpace.every_block(case))
    form = by_scenario(job, space, BLOCKS)
    envelope = DroopEnvelope(job.template(space, BLOCKS), form.columns.values())
    point = stage.point(plan)
    loose, near, at = (
        solve_milp(
            envelope.added_to(form.program, {"a": points}).fixed(stage.columns, point), 1e-7, 60
        )
        for points in ([], [0.5, 0.97, 1.03, 4], [0.5, 1, 4])
    )
    assert loose.value < exact.value - 1
    assert envelope.broken_at(loose.x) == {"a": pytest.approx(1)}
    assert loose.value - 1e-6 <= near.value <= exact.value + 1e-6
    assert at.value == pytest.approx(exact.value)
    assert not envelope.broken_at(at.x)
