"""Each operating rule, and all together, against the best of all schedules of a tiny feeder."""

import pytest
from support import brute_force
from support.feeders import BOTH_RULES, MONEY, NO_FORESIGHT, SHEDDING, random_operated_case
from support.operating_optimum import best_objective

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case

SHORT = {"steps": 4}
RULES = {
    "shedding": {"operation": SHEDDING},
    "shedding twice": {"operation": SHEDDING | {"max_interruptions": 2}},
    "late starts only": {"operation": BOTH_RULES | {"max_interruptions": 0}},
    "no foresight": {"operation": NO_FORESIGHT},
    "both": {"operation": BOTH_RULES},
    "efficiencies": {"operation": {}, "lossy": True},
    "both with efficiencies": {"operation": BOTH_RULES, "lossy": True},
    "both in money": {
        "operation": BOTH_RULES,
        "money": MONEY | {"price_per_kva": 2, "price_per_kwh": 1},
    },
}


def solves_to_the_optimum(case, out, **options):
    optimum = best_objective(load_case(case))
    result = sdmgbs.solve(case, out, gap=1e-4, report=False, **options)
    assert result.bound <= optimum + 1e-6
    assert result.objective == pytest.approx(optimum, rel=1e-4)
    assert result.status == "gap_reached"


# With each of these seeds, the rules change the optimum. Seeds 10 and 20 have no surge.
@pytest.mark.parametrize(
    ("rules", "seed", "method"),
    [
        ("shedding", 14, "ph"),
        ("shedding", 20, "benders"),
        ("shedding twice", 10, "ef"),
        ("late starts only", 20, "ef"),
        ("no foresight", 14, "benders"),
        ("no foresight", 20, "ph"),
        ("both", 21, "benders"),
        ("efficiencies", 17, "ph"),
        ("both with efficiencies", 14, "ef"),
        ("both in money", 17, "ph"),
    ],
)
def test_every_method_finds_the_optimum(tmp_path, rules, seed, method):
    case = random_operated_case(tmp_path / "case", seed, horizon=SHORT, **RULES[rules])
    solves_to_the_optimum(case, tmp_path / "run", method=method)


@pytest.mark.parametrize("seed", range(3))
def test_by_the_papers_rules_both_brute_forces_agree(tmp_path, seed):
    case = load_case(random_operated_case(tmp_path / "case", seed, {}))
    assert best_objective(case) == pytest.approx(brute_force.best_objective(case))
