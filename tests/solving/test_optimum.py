import math

import pytest
from mpisppy.utils.sputils import create_EF
from support.brute_force import best_objective
from support.commands import edit
from support.feeders import fixed_sizes, random_balanced_case, random_unbalanced_case, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.model.compile.program import compile_model
from sdmgbs_decomp.model.scenario_creator import Formulation, scenario_creator
from sdmgbs_decomp.model.scope import COARSE, PlanSpace
from sdmgbs_decomp.options import METHODS
from sdmgbs_decomp.results.run_folder import read_run
from sdmgbs_decomp.solvers.highs import solve_milp


@pytest.mark.parametrize("method", METHODS)
def test_sizes_worked_out_on_paper(tmp_path, method):
    # 0.4 MW needs 0.4 * 1.875 MVA for RoCoF. In the longer outage the tie closes at step 3, so
    # the battery carries steps 0 to 3: 1.6 MWh, which is 80 % of 2. It restores 20 * 0.4 * 5.
    case = write_case(
        tmp_path / "case", [("grid", "a")], {"a": (400, True)}, outages={0: 0.5, 60: 0.5}
    )
    result = sdmgbs.solve(case, tmp_path / "run", method=method, gap=1e-4)
    (battery,) = result.plan.batteries
    assert (battery.power_mva, battery.energy_mwh) == pytest.approx((0.75, 2), abs=2e-3)
    assert result.bound - 1e-6 <= 1 + 0.75 + 2 - 40 <= result.objective + 1e-6
    assert result.status == "gap_reached"


@pytest.mark.parametrize("method", METHODS)
def test_a_rare_long_outage_is_not_worth_its_energy(tmp_path, method):
    # Lasting all five steps takes 0.5 MWh more than lasting four, and gains 0.01 * 40 = 0.4.
    case = write_case(
        tmp_path / "case", [("grid", "a")], {"a": (400, True)}, outages={60: 0.99, 600: 0.01}
    )
    result = sdmgbs.solve(case, tmp_path / "run", method=method, gap=1e-4)
    assert result.objective == pytest.approx(1 + 0.75 + 2 - 0.99 * 40, abs=4e-3)
    assert not read_run(result.folder).schedules["day_600"].batteries["a"].online.any()


@pytest.mark.parametrize("method", METHODS)
def test_the_battery_moves_to_the_only_bus_that_holds_the_voltage(tmp_path, method):
    # From anywhere else, a heavy one-phase load drops more than the limits span.
    lines = [("a", "m", 0.1), ("m", "far", 45)]
    loads = {"m": (150, True), "a": (150, True), "far": ({"a": 140}, True)}
    case = write_case(tmp_path / "case", [("grid", "a")], loads, lines, battery=fixed_sizes(2, 4))
    result = sdmgbs.solve(case, tmp_path / "run", method=method)
    assert [battery.bus for battery in result.plan.batteries] == ["far"]
    assert result.objective == pytest.approx(7 - 20 * 0.44 * 5)
    assert result.status == "gap_reached"


@pytest.mark.parametrize(("seed", "methods"), [(0, METHODS), (2, ["ph"]), (5, ["benders", "ef"])])
def test_every_method_finds_the_brute_force_optimum(tmp_path, seed, methods):
    case = random_balanced_case(tmp_path / "case", seed)
    optimum = best_objective(load_case(case))
    for method in methods:
        result = sdmgbs.solve(case, tmp_path / method, method=method, gap=1e-5, report=False)
        assert result.bound <= optimum + 1e-6
        assert result.objective == pytest.approx(optimum, rel=1e-5)
        assert result.status == "gap_reached"
        assert sdmgbs.verify(result.folder).passed


def test_a_loose_gap_still_brackets_the_optimum(tmp_path):
    case = random_balanced_case(tmp_path / "case", 8)
    optimum = best_objective(load_case(case))
    for method in METHODS:
        result = sdmgbs.solve(case, tmp_path / method, method=method, gap=0.1)
        assert result.bound - 1e-6 <= optimum <= result.objective + 1e-6
        assert sdmgbs.verify(result.folder).passed


@pytest.mark.parametrize("seed", [1, 2, 3, 6])
def test_methods_agree_on_unbalanced_feeders_with_free_sizes(tmp_path, seed):
    case = random_unbalanced_case(tmp_path / "case", seed)
    results = [sdmgbs.solve(case, tmp_path / method, method=method) for method in METHODS]
    assert max(r.bound for r in results) <= min(r.objective for r in results) + 1e-6
    assert all(r.gap <= 0.01 and sdmgbs.verify(r.folder).passed for r in results)


@pytest.mark.parametrize("method", ["ph", "ef"])
def test_every_method_solves_the_demo(tmp_path, solved_demo, method):
    result = sdmgbs.solve("demo", tmp_path / "run", method=method)
    assert result.gap <= 0.01
    assert result.bound <= solved_demo.objective
    assert solved_demo.bound <= result.objective


def test_two_batteries_and_a_synchronisation_pay_off_in_the_demo(solved_demo):
    assert len(solved_demo.plan.batteries) >= 2
    (switch,) = set(solved_demo.plan.sync_switches) - {"tie"}
    assert all(switch in s.closed_step for s in read_run(solved_demo.folder).schedules.values())

    # No plan is as good whose islands never synchronise, which includes all with one battery.
    case = load_case("demo")
    arguments = {"case": case, "formulation": Formulation(PlanSpace.every_block(case), COARSE)}
    whole = create_EF(list(case.scenarios), scenario_creator, arguments)
    for name in case.scenarios:
        for (candidate, _), closed in whole.component(name).restoration.synchronised.items():
            closed.setub(closed.ub if candidate == "tie" else 0)
    assert solve_milp(compile_model(whole), 0.01, math.inf).bound > solved_demo.objective


def test_a_tight_energy_budget_is_solved_too(demo, tmp_path):
    edit(demo / "case.toml", "energy_budget_mwh = 4.0", "energy_budget_mwh = 2.0")
    result = sdmgbs.solve(demo, tmp_path / "run", gap=0.05)
    assert result.status == "gap_reached"
    assert sum(battery.energy_mwh for battery in result.plan.batteries) <= 2 + 1e-6
    assert sdmgbs.verify(result.folder).passed
