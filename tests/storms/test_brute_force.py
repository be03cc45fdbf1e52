"""Random damage, generators, catalogues and deadlines against the best of all schedules."""

import math
from dataclasses import replace

import pytest
from support import operating_optimum
from support.feeders import BOTH_RULES, NO_FORESIGHT, SHEDDING, random_operated_case
from support.storm_cases import random_storm_case, solves_to
from support.storm_optimum import best_objective

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.methods import benders
from sdmgbs_decomp.algorithms.problem.master import Master
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.folder import load_case

RULES = {"paper": {}, "shedding": SHEDDING, "blind": NO_FORESIGHT, "both": BOTH_RULES}


# In each, the optimum buys something. Among them are both kinds of generator, blown fuses,
# catalogues and deadlines.
@pytest.mark.parametrize(
    ("seed", "rules", "money", "method"),
    [
        (2, "blind", False, "benders"),
        (21, "shedding", True, "ef"),
        (26, "blind", True, "benders"),
        (28, "paper", False, "ph"),
        (31, "both", True, "ph"),
        (33, "shedding", False, "ef"),
        (39, "both", False, "benders"),
        (47, "both", False, "ef"),
        (50, "blind", True, "benders"),
    ],
)
def test_every_method_finds_the_optimum(tmp_path, seed, rules, money, method):
    case = random_storm_case(tmp_path / "case", seed, RULES[rules], money)
    assert solves_to(best_objective(load_case(case)), case, method).plan.batteries


def test_a_deadline_that_no_schedule_meets(tmp_path):
    case = random_storm_case(tmp_path / "case", 42, NO_FORESIGHT)
    assert best_objective(load_case(case)) == math.inf
    with pytest.raises(sdmgbs.NoPlanError, match=r"bus b .* day_60_storm.*max_energy_mwh"):
        sdmgbs.solve(case, tmp_path / "run", method="ph", report=False)


@pytest.mark.parametrize("rules", ["paper", "both"])
def test_without_a_storm_both_brute_forces_agree(tmp_path, rules):
    case = random_operated_case(tmp_path / "case", 13, RULES[rules], horizon={"steps": 4})
    optimum = operating_optimum.best_objective(load_case(case))
    assert best_objective(load_case(case)) == pytest.approx(optimum)


def test_cuts_in_batches_prove_the_same_optimum_and_are_checkpointed(tmp_path, monkeypatch):
    """With two scenarios, each is a batch of its own."""
    batched = replace(TUNING.benders, most_in_one_batch=1, batches=(0.5, 1.0))
    monkeypatch.setattr(benders, "TUNING", replace(TUNING, benders=batched))
    sizes, add = [], Master.add
    monkeypatch.setattr(
        Master, "add", lambda self, cuts: (sizes.append(len(cuts)), add(self, cuts))
    )
    case = random_storm_case(tmp_path / "case", 22, SHEDDING, True)
    run = solves_to(best_objective(load_case(case)), case, "benders")
    assert 1 in sizes
    again = sdmgbs.solve(case, tmp_path / "run", gap=1e-5, resume=True, report=False)
    assert again.objective == pytest.approx(run.summary.objective, rel=1e-4)
