"""mpi-sppy's own methods against brute force: on several ranks, with risk, spokes and restarts."""

import pandas as pd
import pytest
from mpisppy.extensions.coeff_rho import CoeffRho
from mpisppy.extensions.extension import Extension
from solving.test_creators import FEEDER, OPTIMA, SETTINGS
from solving.test_resume import solve_through_crashes
from support import brute_force, operating_optimum, own_rules, storm_optimum
from support.commands import summary
from support.feeders import BOTH_RULES, random_balanced_case, random_operated_case, write_case
from support.storm_cases import random_storm_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.options import METHODS

RISK = "\n[risk]\ncvar_weight = 0.7\ncvar_level = 0.6\n"


def solve(case, out, method, **options):
    options = {"gap": 5e-3, "plain": True, "report": False} | options
    return sdmgbs.solve(case, out, method=method, **options)


def iterations(result):
    table = pd.read_csv(result.folder / "convergence.csv")
    return table.dropna(subset="method_iteration").set_index("method_iteration")


def assert_near(result, optimum, room=0.01):
    """The bound must be of use too, as a bound of minus infinity would hold."""
    assert optimum - 1e-6 <= result.objective <= optimum + 0.01 * abs(optimum)
    assert optimum - room * abs(optimum) <= result.bound <= optimum + 1e-6


@pytest.fixture(scope="module")
def three_scenarios(tmp_path_factory):
    """One for each of three ranks. Alone, they would buy different plans."""
    folder = random_balanced_case(tmp_path_factory.mktemp("three") / "case", 0)
    (folder / "outages.csv").write_text("outage_minutes,probability\n0,0.3\n60,0.3\n600,0.4\n")
    return folder, brute_force.best_objective(load_case(folder))


@pytest.mark.parametrize("ranks", [1, 2, 3])
@pytest.mark.parametrize("method", METHODS)
def test_each_method_finds_the_optimum(three_scenarios, tmp_path, method, ranks):
    case, optimum = three_scenarios
    result = solve(case, tmp_path, method, ranks=ranks if ranks > 1 else None)
    assert_near(result, optimum, room=0.03)
    recorded = summary(result.folder)
    assert (recorded["ranks"], recorded["plan_from"]) == (ranks, "method")
    assert recorded["method_bound"] == result.bound
    numbers = iterations(result).index.tolist()
    assert numbers == [*range(method != "ph", recorded["iterations"] + 1)]


@pytest.mark.parametrize("method", METHODS)
def test_with_a_weight_on_the_cvar(tmp_path, method):
    case = random_balanced_case(tmp_path / "case", 2)
    neutral = brute_force.best_objective(load_case(case))
    (case / "case.toml").write_text((case / "case.toml").read_text() + RISK)
    optimum = brute_force.best_objective(load_case(case))
    assert optimum > neutral + 1
    assert_near(solve(case, tmp_path / "run", method), optimum)


@pytest.mark.parametrize("method", METHODS)
def test_with_shedding_and_no_foresight(tmp_path, method):
    case = random_operated_case(tmp_path / "case", 1, BOTH_RULES)
    optimum = operating_optimum.best_objective(load_case(case))
    assert_near(solve(case, tmp_path / "run", method), optimum)


@pytest.mark.parametrize("method", METHODS)
def test_in_a_storm(tmp_path, method):
    case = random_storm_case(tmp_path / "case", 2, {"knows_outage_length": False})
    optimum = storm_optimum.best_objective(load_case(case))
    assert_near(solve(case, tmp_path / "run", method), optimum)


def test_the_l_shaped_method_looks_past_a_siting_that_relaxed_schedules_flatter(tmp_path):
    case = random_balanced_case(tmp_path / "case", 4)
    result = solve(case, tmp_path / "run", "benders")
    assert_near(result, brute_force.best_objective(load_case(case)), room=0.25)
    assert result.status == "stalled"


@pytest.mark.parametrize("name", ["by_load_curve", "second_stage_cost", "unbounded_helper"])
def test_hedging_keeps_a_creators_rules_on_the_coarse_models(tmp_path, name):
    case, seen = write_case(tmp_path / "case", *FEEDER, **SETTINGS), []
    options = {"scenario_creator": getattr(own_rules, name), "progress": seen.append}
    assert_near(solve(case, tmp_path / "run", "ph", **options), OPTIMA[name], room=0.05)
    stock = solve(case, tmp_path / "stock", "ph")
    detailed = [n for n, x in enumerate(seen) if x.activity.startswith("on detailed")]
    assert seen[min(detailed, default=-1)].bound > stock.objective


def test_an_extension_sees_the_creators_own_model(tmp_path):
    seen = []

    class Looks(Extension):
        def pre_iter0(self):
            seen.extend(hasattr(x.restoration, "wait") for x in self.opt.local_scenarios.values())

    case = write_case(tmp_path / "case", *FEEDER, **SETTINGS)
    options = {"scenario_creator": own_rules.by_outage, "extensions": [Looks]}
    assert_near(solve(case, tmp_path / "run", "ph", **options), OPTIMA["by_outage"], room=0.05)
    assert seen == [True, True]


@pytest.mark.parametrize("plain", [True, False])
def test_rho_changes_the_iterates_and_the_residuals_fall(tmp_path, plain):
    soft, stiff = (
        iterations(solve("demo", tmp_path / str(x), "ph", plain=plain, rho=x, gap=0.003))
        for x in (1, 3)
    )
    assert soft.primal_residual[2] != pytest.approx(stiff.primal_residual[2], rel=0.01)
    for table in (soft, stiff):
        assert table.primal_residual.iloc[-1] < table.primal_residual.iloc[0] * 0.6
    assert "--rho 3" in summary(tmp_path / "3")["command"]


@pytest.mark.parametrize("source", ["option", "CoeffRho"])
def test_an_extensions_rho_goes_first_and_its_limit_ends_the_run(tmp_path, source):
    rhos = set()

    class Own(CoeffRho if source == "CoeffRho" else Extension):
        def __init__(self, ph):
            ph.options.update(PHIterLimit=2, coeff_rho_options={"multiplier": 7.0})
            ph.options.update({"defaultPHrho": 7.0} if source == "option" else {})
            super().__init__(ph)
            self.opt = ph

        def enditer(self):
            for model in self.opt.local_scenarios.values():
                key = model._mpisppy_data.varid_to_nonant_index[id(model.plan.built["a"])]
                rhos.add(model._mpisppy_model.rho[key].value)

    case = write_case(
        tmp_path / "case", [("grid", "a")], {"a": (400, True)}, outages={0: 0.5, 60: 0.5}
    )
    result = solve(case, tmp_path / "run", "ph", extensions=[Own], gap=0)
    assert (rhos, summary(result.folder)["iterations"]) == ({7.0}, 2)


def test_with_spokes(three_scenarios, tmp_path):
    case, optimum = three_scenarios
    seen = []
    result = solve(case, tmp_path, "ph", ranks=3, spokes=True, progress=seen.append)
    assert_near(result, optimum, room=0.03)
    assert any("a spoke evaluated" in x.activity for x in seen)
    assert summary(result.folder)["plan_from"] == "method"


@pytest.mark.parametrize("method", METHODS)
def test_a_run_that_keeps_crashing_goes_on_from_its_checkpoints(three_scenarios, tmp_path, method):
    case, optimum = three_scenarios
    options = {"method": method, "plain": True, "gap": 1e-3}
    result, _ = solve_through_crashes(case, tmp_path / "run", 9, **options)
    assert_near(result, optimum, room=0.03)
    assert summary(result.folder)["resumes"] > 0
    assert iterations(result).index.is_unique
    with pytest.raises(sdmgbs.InputError, match="another choice of --plain"):
        sdmgbs.solve(case, tmp_path / "run", method=method, resume=True)


def test_the_default_hedging_reports_a_bound_of_its_own(tmp_path):
    """A master problem would rise at every iteration, and the Lagrangian bound at every third."""
    result = solve("demo", tmp_path, "ph", plain=False, gap=0.003)
    bounds, recorded = iterations(result).bound, summary(result.folder)
    assert (recorded["method_bound"], recorded["plan_from"]) == (result.bound, "search")
    assert {number % 3 for number in bounds.index[bounds.diff() > 0]} == {0}
