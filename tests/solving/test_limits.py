"""Time limits, failing solves and many scenarios."""

import math
from dataclasses import replace

import highspy
import numpy as np
import pytest
from support.brute_force import best_objective
from support.feeders import random_operated_case, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.methods import scenario_set as ensemble
from sdmgbs_decomp.algorithms.plans import sizing
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.case.reduction import representatives
from sdmgbs_decomp.parallel.deadline import Deadline
from sdmgbs_decomp.solvers.highs import Relaxation


@pytest.mark.parametrize(
    ("method", "readings"),
    [("benders", 0), ("ph", 3), ("ef", 15), ("benders", 60), ("ph", 60), ("ef", 200)],
)
def test_time_may_run_out_at_any_moment(tmp_path, monkeypatch, solved_demo, method, readings):
    """The clock is read a number of times after the first plan, so no speed is assumed."""
    seen, left = [], [readings]

    def seconds_left(_):
        left[0] -= any(progress.plan for progress in seen)
        return 1e6 if left[0] >= 0 else -1.0

    monkeypatch.setattr(Deadline, "seconds_left", seconds_left)
    options = {"method": method, "gap": 1e-4, "time_limit": 1e6, "progress": seen.append}
    result = sdmgbs.solve("demo", tmp_path / "run", report=False, **options)
    assert result.status == "time_limit" or result.gap <= 1e-4
    assert result.bound <= solved_demo.objective
    assert result.objective == min(progress.objective or math.inf for progress in seen)
    assert sdmgbs.verify(result.folder).passed


@pytest.mark.parametrize("method", ["benders", "ph"])
@pytest.mark.parametrize("fault", ["time limit", "wrong prices"])
def test_failing_subproblems_never_corrupt_the_bound(tmp_path, monkeypatch, method, fault):
    rng = np.random.default_rng(0)

    class Unreliable(Relaxation):
        def solve(self, program, seconds, **options):
            self.fails = not any(failures) or rng.random() < 0.4
            stopped = self.fails and fault == "time limit"
            if stopped:
                self._highs.setOptionValue("simplex_iteration_limit", 3)
                self._highs.setOptionValue("ipm_iteration_limit", 1)
            found = super().solve(program, seconds, **options)
            failures.append(self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal)
            return found

        def row_prices(self):
            prices = super().row_prices()
            if self.fails and fault == "wrong prices":
                failures.append(True)
                return prices * rng.uniform(0, 2, len(prices))
            return prices

    failures = []
    monkeypatch.setattr(ensemble, "Relaxation", Unreliable)
    case = random_operated_case(tmp_path / "case", 1, {})
    result = sdmgbs.solve(case, tmp_path / "run", method=method, gap=1e-5, report=False)
    assert any(failures)
    assert result.bound - 1e-6 <= best_objective(load_case(case)) <= result.objective + 1e-6


@pytest.fixture
def sixty(tmp_path):
    """One block of 0.4 MW. Twenty days from 50 % to 107 % of it, and three outages."""
    seasons = {f"day{n}": (0.5 + 0.03 * n, 0.0) for n in range(20)}
    outages = {0: 0.25, 30: 0.25, 60: 0.5}
    loads = {"a": (400, True)}
    return write_case(tmp_path / "case", [("grid", "a")], loads, seasons=seasons, outages=outages)


def test_representatives_keep_the_probability_and_the_hardest_scenario(sixty):
    few = representatives(load_case(sixty), 6).scenarios
    assert len(few) <= 11
    assert sum(scenario.probability for scenario in few.values()) == pytest.approx(1)
    assert few.keys() & {"day19_30", "day19_60"}


@pytest.mark.parametrize("method", ["benders", "ph"])
def test_a_plan_sized_on_representatives_is_evaluated_on_all(sixty, tmp_path, monkeypatch, method):
    few = replace(TUNING, planning=replace(TUNING.planning, most_live_lps=2))
    monkeypatch.setattr(sizing, "TUNING", few)
    result = sdmgbs.solve(sixty, tmp_path / "run", method=method, gap=0.02)
    # Serving the heaviest day gains 42.8 / 20, far more than the larger battery costs.
    optimum = 1 + 1.07 * (0.75 + 2) - 40 * 0.785
    assert result.bound - 1e-6 <= optimum == pytest.approx(result.objective, rel=0.001)
    assert sdmgbs.verify(result.folder).scenarios == 60
