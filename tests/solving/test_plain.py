"""mpi-sppy's own methods on the creator's models, against optima worked out on paper."""

import json
import shutil

import pyomo.environ as pyo
import pytest
from mpisppy.extensions.extension import EFExtension, Extension
from solving.test_creators import FEEDER, OPTIMA, SETTINGS
from support import own_rules
from support.commands import summary
from support.feeders import MONEY, TOWN, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.methods.plain.phase import Phase
from sdmgbs_decomp.options import METHODS

# The short outage alone would buy less than the long one; test_optimum.py works it out.
TWO_OUTAGES, OPTIMUM = {0: 0.5, 60: 0.5}, 1 + 0.75 + 2 - 40


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """Pyomo puts quotes around a bus whose name is a number."""
    folder = tmp_path_factory.mktemp("plain") / "case"
    return write_case(folder, [("grid", "7")], {"7": (400, True)}, outages=TWO_OUTAGES)


@pytest.fixture(scope="module")
def ruled(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("ruled") / "case", *FEEDER, **SETTINGS)


def solve(case, out, method, **options):
    return sdmgbs.solve(
        case, out, method=method, plain=True, report=False, **{"gap": 1e-3} | options
    )


@pytest.mark.parametrize("method", METHODS)
def test_each_method_gives_its_programs_to_the_solver(town, tmp_path, monkeypatch, method):
    solver = "cbc" if shutil.which("cbc") else "highs"
    monkeypatch.chdir(tmp_path)
    asked, factory = set(), type(pyo.SolverFactory).__call__
    monkeypatch.setattr(
        type(pyo.SolverFactory),
        "__call__",
        lambda self, name=None, **more: asked.add(name) or factory(self, name, **more),
    )
    result = solve(town, "run", method, solver=solver, gap=5e-3)
    assert result.objective == pytest.approx(OPTIMUM, rel=5e-3)
    assert OPTIMUM * 1.03 < result.bound <= OPTIMUM + 1e-6
    assert asked & {"highs", "cbc"} == {solver}
    assert sdmgbs.verify("run").passed
    recorded = summary(result.folder)
    assert (recorded["plain"], "--plain" in recorded["command"]) == (True, True)
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


@pytest.mark.skipif(not shutil.which("glpsol"), reason="glpsol is not installed")
def test_round_off_in_the_cuts_does_not_mislead_glpk(tmp_path):
    case = write_case(tmp_path / "case", *TOWN, outages=TWO_OUTAGES)
    result = solve(case, tmp_path / "run", "benders", solver="glpk")
    assert (result.objective, result.bound) == pytest.approx((OPTIMUM, OPTIMUM), rel=1e-3)


def test_the_comparison_on_two_ranks_with_extensions(town, tmp_path):
    class Hedged(Extension):
        def post_everything(self):
            (tmp_path / f"ph{self.opt.cylinder_rank}").write_text(*self.opt.local_scenario_names)

    class Solved(EFExtension):
        def post_solve(self, results):
            (tmp_path / "ef").write_text(str(self.ef.get_objective_value()))
            return results

    options = {"ranks": 2, "gap": 5e-3, "plain": True, "extensions": [Hedged, Solved]}
    found = sdmgbs.compare(town, tmp_path / "out", **options)
    assert [x.objective for x in found.methods] == pytest.approx([OPTIMUM] * 3, rel=5e-3)
    assert all(x.bound <= OPTIMUM + 1e-6 for x in found.methods)
    assert {(tmp_path / f"ph{rank}").read_text() for rank in (0, 1)} == {"day_0", "day_60"}
    assert float((tmp_path / "ef").read_text()) == pytest.approx(OPTIMUM, rel=5e-3)
    assert json.loads((found.folder / "comparison.json").read_text())["plain"]
    assert summary(found.folder / "ph")["extensions"] == [Hedged.__qualname__]


@pytest.mark.parametrize(
    ("name", "method"),
    [("first_stage_rule", "ef"), ("by_outage", "benders")],
)
def test_a_creators_rules_hold(ruled, tmp_path, name, method):
    result = solve(ruled, tmp_path, method, scenario_creator=getattr(own_rules, name))
    assert result.objective == pytest.approx(OPTIMA[name], rel=1e-3)
    assert OPTIMA[name] * 1.03 < result.bound <= OPTIMA[name] + 1e-6


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_and_a_first_stage_that_differs_by_scenario(town, tmp_path, capfd, method):
    """mpi-sppy's L-shaped method takes the first stage from the first scenario alone."""

    @own_rules.creator
    def uneven(model, plan, m, scenario):
        model.cost.expr += 3
        if scenario.name == "day_0":
            model.cost.expr += 2 * plan.energy_mwh["7"]
        else:
            plan.power_mva["7"].fix(1.5)

    result = solve(town, tmp_path, method, scenario_creator=uneven, gap=0.01)
    optimum = OPTIMUM + 3 + 0.5 * 2 * 2 + 0.75
    assert optimum * 1.01 < result.bound <= optimum + 1e-6
    assert result.objective == pytest.approx(optimum, rel=0.01)
    assert not capfd.readouterr().out


def test_the_l_shaped_master_may_have_no_point(town, tmp_path):
    @own_rules.creator
    def at_odds(model, plan, m, scenario):
        if scenario.name == "day_0":
            plan.energy_mwh["7"].setub(1)
        else:
            m.running_mwh["7"].setlb(3)

    with pytest.raises(sdmgbs.NoPlanError):
        solve(town, tmp_path, "benders", scenario_creator=at_odds)


@pytest.mark.parametrize("change", ["fix", "shift"])
def test_an_extension_cannot_falsify_the_bound_through_the_plan(town, tmp_path, change):
    class Meddler(Extension):
        def enditer(self):
            self.opt.options["convthresh"] = 1e9 * (self.opt._PHIter > 1)
            for model in self.opt.local_scenarios.values():
                if change == "fix":
                    model.plan.energy_mwh["7"].fix(5)
                else:
                    model._mpisppy_model.W["ROOT", 0] = 50

    assert solve(town, tmp_path, "ph", extensions=[Meddler], gap=0).bound <= OPTIMUM + 1e-6


def test_in_money_buying_nothing_can_win(tmp_path):
    case = write_case(tmp_path / "case", *TOWN, outages={60: 1}, money=MONEY)
    result = solve(case, tmp_path / "run", "ef")
    assert (result.plan.batteries, result.status) == ((), "gap_reached")


@pytest.mark.parametrize("method", METHODS)
def test_with_no_time_to_build_there_is_no_plan(town, tmp_path, monkeypatch, method):
    monkeypatch.setattr(Phase, "seconds_left", lambda phase: 0 if phase.sizes else 100)
    with pytest.raises(sdmgbs.NoPlanError, match="the time limit came before any plan"):
        solve(town, tmp_path / "run", method, time_limit=600)
    assert not (tmp_path / "run").exists()


def test_when_time_runs_out_on_one_rank_all_stop_with_their_plan(town, tmp_path):
    def creator(name, **arguments):
        # The clock of the second rank runs out as soon as there is a plan.
        from sdmgbs_decomp.algorithms.methods.plain.phase import Phase

        Phase.finished = lambda phase: False
        Phase.seconds_left = lambda x: 0 if x.tracker.best and x.job.comm.rank else 100
        return sdmgbs.scenario_creator(name, **arguments)

    result = solve(town, tmp_path, "benders", scenario_creator=creator, ranks=2, time_limit=600)
    assert (result.status, result.bound <= OPTIMUM + 1e-6) == ("time_limit", True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rho": 2}, "--rho: applies only to --method ph"),
        ({"method": "ph", "rho": 0}, "--rho: must be a factor"),
        ({"solver": "appsi_highs"}, "cannot read the duals of appsi_highs"),
        ({"extensions": [Extension]}, "Extension is for the method ph, not benders"),
        ({"extensions": [dict]}, "dict is not a subclass"),
        ({"extensions": Extension}, "must be a list of classes"),
        ({"extensions": [Extension] * 2}, "need different names"),
        ({"extensions": [Extension], "plain": False}, "only with plain=True"),
    ],
)
def test_what_cannot_be_honoured_is_refused(town, tmp_path, options, message):
    with pytest.raises(sdmgbs.InputError, match=message):
        sdmgbs.solve(town, tmp_path / "run", **{"plain": True} | options)
