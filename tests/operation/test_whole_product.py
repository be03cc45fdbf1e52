"""Both rules in the AC check, checkpoints, a user's creator, mpi-sppy's own methods, and ranks."""

import pytest
from solving.test_resume import CrashError, crash_after
from support.commands import summary
from support.feeders import BOTH_RULES, fixed_sizes, write_case
from support.operating_optimum import best_objective
from support.own_rules import creator

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.options import METHODS
from sdmgbs_decomp.results.run_folder import read_run

FEEDER = [("grid", "a")], {"a": (1000, True)}
DAY = [0.25, 0.2, 0.3, 0.4, 0.4], 0
SETTINGS = {"battery": fixed_sizes(1, 1), "outages": {0: 0.5, 600: 0.5}, "operation": BOTH_RULES}
# The battery carries the first three steps. With foresight it would wait in the long outage.
OPTIMUM = 3 - 20 * (1.55 + 0.75) / 2
OPTIONS = {"gap": 1e-4, "report": False}


@pytest.fixture
def case(tmp_path):
    return write_case(tmp_path / "case", *FEEDER, seasons={"day": DAY}, **SETTINGS)


def test_with_ac_the_battery_stops_before_the_losses_empty_it(tmp_path):
    """Linearly 3.6 MWh carry 900 kW for four hours. With the line's losses they last three."""
    battery = fixed_sizes(3, 4.5) | {"candidate_buses": ["a"]}
    feeder = [("grid", "a")], {"far": (900, True)}, [("a", "far", 12)]
    case = write_case(tmp_path / "case", *feeder, **SETTINGS | {"battery": battery})
    linear = sdmgbs.solve(case, tmp_path / "linear", report=False).folder
    assert "ac-state-of-charge" in {x.rule for x in sdmgbs.verify(linear, ac=True).violations}
    held = sdmgbs.solve(case, tmp_path / "held", ac=True, report=False).folder
    assert sdmgbs.verify(held, ac=True).passed
    served = [read_run(run).energies["day_600"].critical_mwh for run in (linear, held)]
    assert served == pytest.approx([3.6, 2.7])


def test_a_run_that_crashed_resumes(case, tmp_path):
    with pytest.raises(CrashError):
        sdmgbs.solve(case, tmp_path / "run", progress=crash_after(2, []), **OPTIONS)
    result = sdmgbs.solve(case, tmp_path / "run", resume=True, **OPTIONS)
    assert summary(result.folder)["resumes"] == 1
    assert result.bound - 1e-6 <= OPTIMUM == pytest.approx(result.objective)


@creator
def not_at_once(model, plan, m, scenario):
    if scenario.name == "day_0":
        m.block_live["B1", 0].setub(0)


def test_a_rule_in_one_branch_binds_the_steps_that_it_shares(tmp_path):
    """Alone, the long outage would start at once too, for 0.8 MWh. Now it gets 0.75 MWh."""
    seasons = {"day": ([0.3, 0.2, 0.3, 0.4, 0.45], 0)}
    case = write_case(tmp_path / "case", *FEEDER, seasons=seasons, **SETTINGS)
    result = sdmgbs.solve(case, tmp_path / "run", scenario_creator=not_at_once, **OPTIONS)
    assert result.bound - 1e-6 <= 3 - 20 * (1.35 + 0.75) / 2 == pytest.approx(result.objective)


@pytest.mark.parametrize("method", METHODS)
def test_a_plain_method_gives_a_valid_bound(case, tmp_path, method):
    result = sdmgbs.solve(case, tmp_path / "run", method=method, plain=True, report=False)
    assert result.bound - 1e-6 <= OPTIMUM <= result.objective + 1e-6
    assert sdmgbs.verify(result.folder).passed


def test_two_ranks_take_a_day_each(tmp_path):
    seasons = {"day": DAY, "other": ([0.3, 0.1, 0.3, 0.35, 0.4], 0)}
    case = write_case(tmp_path / "case", *FEEDER, seasons=seasons, **SETTINGS)
    result = sdmgbs.solve(case, tmp_path / "run", ranks=2, **OPTIONS)
    assert summary(result.folder)["ranks"] == 2
    assert result.bound - 1e-6 <= best_objective(load_case(case)) == pytest.approx(result.objective)
