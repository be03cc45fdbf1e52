"""The intervals of `validate`, against paper and brute force.

Without a spread in the weather, the samples are drawn from the case's own scenarios.
"""

import json
import math

import pandas as pd
import pytest
from support.brute_force import best_objective, expected_value
from support.commands import sdmgbs as command
from support.feeders import (
    MONEY,
    NO_FORESIGHT,
    TOWN,
    random_balanced_case,
    storms,
    write_case,
)
from support.own_rules import creator

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.case.plan import investment, plan_document, read_plan

STEADY = {"load_spread": 0, "pv_spread": 0, "gap": 1e-5}
# In TOWN, outages of 0 and 120 minutes need 1.5 and 2.5 MWh to restore 40, at a price of 1 each.
# With less than 2.5 MWh, the longer one restores only the grid's 8.
TWO_OUTAGES = {0: 0.5, 120: 0.5}
CLINIC = {"loads": {"a": {"restore_within_minutes": 0}}}


def battery(energy_mwh, power_mva=2):
    return sdmgbs.Plan(
        batteries=[sdmgbs.Battery(bus="a", power_mva=power_mva, energy_mwh=energy_mwh)]
    )


def ends(study, name):
    return study.figures[f"{name}_low"], study.figures[f"{name}_high"]


def table(study, name):
    return pd.read_csv(study.folder / f"{name}.csv")


def page(study):
    return " ".join(sdmgbs.report(study.folder).read_text().split())


def test_the_benefit_and_the_advantage_on_paper(tmp_path):
    case = write_case(tmp_path / "case", *TOWN, outages={60: 0.5, 120: 0.5}, money=MONEY)
    study = sdmgbs.validate(
        case, battery(4), tmp_path / "out", samples=10, against=battery(5), **STEADY
    )
    rows, annuity = table(study, "samples"), 1 / (1 / 1.1 + 1 / 1.21)
    # An hour of 400 kW, three times a year at $10, is 12 thousand. The battery's price is 81.
    assert [*rows.benefit] == pytest.approx([*(12 * rows.outage_minutes / 60 - 81 * annuity)])
    long = (rows.outage_minutes == 120).mean()
    mean, half = 12 * (1 + long) - 81 * annuity, 2.262157 * 12 * math.sqrt(long * (1 - long) / 9)
    assert 0 < long < 1
    assert ends(study, "mean_benefit") == pytest.approx((mean - half, mean + half))
    # Both plans last every outage, so pairing leaves only the price of the other's further MWh.
    assert ends(study, "mean_advantage") == pytest.approx((10 * annuity, 10 * annuity))
    text = page(study)
    assert f"{round(1000 * (mean - half)):,} to {round(1000 * (mean + half)):,} USD a year" in text
    assert "costs more than it gains" in text
    assert "So this plan is better" in text
    assert sdmgbs.verify(study.folder / "runs/against").passed


def test_the_gap_interval_covers_what_brute_force_finds(tmp_path):
    case = load_case(folder := random_balanced_case(tmp_path / "case", 1))
    size = case.settings.battery.min_power_mva, case.settings.battery.min_energy_mwh
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="c", power_mva=size[0], energy_mwh=size[1])])
    value = expected_value(case, {case.feeder.block_of("c"): size}, ())
    true = investment(case, plan) - value - best_objective(case)
    sets = STEADY | {"samples": 10, "replications": 4, "replication_size": 3, "gap": 0.01}
    study = sdmgbs.validate(folder, plan, tmp_path / "out", **sets)
    low, high = ends(study, "optimality_gap")
    assert 0 < low <= true <= high < 2 * true


def test_a_poor_plans_gap_excludes_zero_and_the_best_plans_does_not(tmp_path):
    case = write_case(tmp_path / "case", *TOWN, outages=TWO_OUTAGES)
    best = sdmgbs.solve(case, tmp_path / "run", gap=1e-5, report=False).plan
    poor = battery(2, best.batteries[0].power_mva)
    sets = {"samples": 16, "replications": 6, "replication_size": 4}
    study = sdmgbs.validate(case, poor, tmp_path / "poor", **sets, **STEADY)
    low, high = ends(study, "optimality_gap")
    assert 0 < low < 0.5 * 32 - 0.5 < high
    gaps = table(study, "replications").optimality_gap
    # Each long outage of the four loses 32, and a set with none would have saved 0.5 MWh.
    assert all(min(abs(x - y) for y in (0.5, 7.5, 15.5, 23.5, 31.5)) < 0.01 for x in gaps)
    assert high == pytest.approx(gaps.mean() + 2.570582 * gaps.std() / math.sqrt(6))
    file = f"runs/replication-{study.figures['better_replication']:.0f}/plan.json"
    rival = read_plan(study.folder / file)
    assert rival.batteries[0].energy_mwh == pytest.approx(2.5, abs=0.01)
    assert file in page(study)
    study = sdmgbs.validate(case, best, tmp_path / "best", samples=4, replications=2, **STEADY)
    low, high = ends(study, "optimality_gap")
    assert low == 0 <= high < 1


def test_a_solve_that_stops_early_widens_the_interval(tmp_path):
    case = random_balanced_case(tmp_path / "case", 1)
    best = sdmgbs.solve(case, tmp_path / "run", gap=1e-5, report=False).plan
    sets = STEADY | {"samples": 2, "replications": 2, "gap": 0.9}
    study = sdmgbs.validate(case, best, tmp_path / "out", **sets)
    rows = table(study, "replications")
    assert [*rows.optimality_gap] == pytest.approx([*(rows.objective - rows.bound)])
    assert study.figures["optimality_gap"] >= study.figures["optimality_gap_unproven"] > 0.01


def test_the_gap_counts_the_risk_from_a_threshold_of_other_samples(tmp_path):
    """A set of one short outage has no tail of its own, and would miss the plan's CVaR of 32."""
    risk = {"cvar_weight": 1, "cvar_level": 0.75}
    case = write_case(tmp_path / "case", *TOWN, outages=TWO_OUTAGES, risk=risk)
    sets = {"samples": 12, "replications": 8, "replication_size": 1}
    study = sdmgbs.validate(case, battery(2, 1.5), tmp_path / "out", **sets, **STEADY)
    low, high = ends(study, "optimality_gap")
    # It has 0.75 MVA too much, and 0.5 MWh less than the best plan or more than a mild set's.
    assert 32 < low < 16 + 32 + 0.75 - 0.5 < high
    assert table(study, "replications").optimality_gap.min() == pytest.approx(33.25, abs=0.01)
    assert "without the weight on risk" in page(study)


@creator
def fee(model, plan, m, scenario):
    model.cost.expr += 2 * sum(plan.energy_mwh.values()) + 1


@pytest.mark.parametrize(
    ("settings", "arguments", "price"),
    [
        ({"outages": TWO_OUTAGES, "operation": NO_FORESIGHT}, {}, 1),
        ({"outages": {0: 1}, "tables": storms((0, 1, {"grid-a": 120}))}, {}, 1),
        ({"outages": {120: 1}, "tables": CLINIC}, {}, 1),
        ({"outages": {120: 1}}, {"scenario_creator": fee}, 3),
    ],
    ids=["no foresight", "damage", "deadline", "creator"],
)
def test_the_gap_of_too_large_a_battery_is_its_excess(tmp_path, settings, arguments, price):
    case = write_case(tmp_path / "case", *TOWN, **settings)
    run = sdmgbs.solve(case, tmp_path / "run", gap=1e-5, report=False, **arguments)
    (best,) = run.plan.batteries
    plan, sets = battery(best.energy_mwh + 2, best.power_mva), {"samples": 2, "replications": 2}
    study = sdmgbs.validate(case, plan, tmp_path / "out", **sets, **STEADY, **arguments)
    assert ends(study, "optimality_gap") == pytest.approx((2 * price, 2 * price), abs=0.01)
    assert ends(study, "mean_benefit") == pytest.approx([run.benefit - 2 * price] * 2, abs=0.01)


def test_the_gap_of_buying_nothing_is_the_best_plans_benefit(tmp_path):
    money = MONEY | {"outages_per_year": 9}
    case = write_case(tmp_path / "case", *TOWN, outages={60: 1}, money=money)
    nothing, sets = sdmgbs.Plan(batteries=[]), {"samples": 2, "replications": 2}
    study = sdmgbs.validate(case, nothing, tmp_path / "out", **sets, **STEADY)
    assert ends(study, "mean_benefit") == (0, 0)
    benefit = 36 - 36 / (1 / 1.1 + 1 / 1.21)
    assert ends(study, "optimality_gap") == pytest.approx((benefit, benefit), abs=0.01)


@pytest.mark.parametrize(("long", "where"), [(0.9, "sample"), (0.15, "replication")])
def test_a_plan_that_misses_a_deadline_has_no_gap(tmp_path, long, where):
    case = write_case(tmp_path / "case", *TOWN, outages={0: 1 - long, 120: long}, tables=CLINIC)
    sets = {"samples": 2, "replications": 2, "replication_size": 10}
    study = sdmgbs.validate(case, battery(1.6), tmp_path / "out", **sets, **STEADY)
    assert (study.figures["replications"], "optimality_gap" in study.figures) == (0, False)
    assert f"misses a deadline in a {where}" in page(study)


def test_another_plan_that_misses_a_deadline_is_not_called_better(tmp_path):
    case = write_case(tmp_path / "case", *TOWN, outages={120: 1}, tables=CLINIC)
    study = sdmgbs.validate(
        case, battery(19), tmp_path / "out", samples=2, against=battery(0.5), **STEADY
    )
    shares = [study.figures[f"{x}missed_deadline_share"] for x in ("", "against_")]
    assert shares == [0, 1]
    text = page(study)
    assert ("The other plan misses a deadline" in text, "is better on" in text) == (True, False)


def test_three_ranks_give_the_intervals_of_one(tmp_path):
    case = write_case(tmp_path / "case", *TOWN, outages=TWO_OUTAGES, hours=24)
    for name, size in (("plan", 2), ("other", 4)):
        (tmp_path / f"{name}.json").write_text(json.dumps(plan_document(battery(size))))
    words = "validate case --plan plan.json --against other.json --samples 4 --replications 4"
    words += " --start 10:00 --start 13:00 --gap 1e-5 --out three"
    done = command(*words.split(), cwd=tmp_path, ranks=3)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("On 4 fresh samples, the plan's benefit over buying nothing is")
    assert done.stdout.count("That is the optimality gap, from 4 replications") == 1
    assert set(pd.read_csv(tmp_path / "three/samples.csv").start) <= {"10:00", "13:00"}
    sets = {"samples": 4, "replications": 4, "starts": ["10:00", "13:00"], "gap": 1e-5}
    one = sdmgbs.validate(case, battery(2), tmp_path / "one", against=battery(4), **sets)
    three = json.loads((tmp_path / "three/study.json").read_text())["figures"]
    assert three == pytest.approx(one.figures, abs=0.01)


def test_a_study_from_before_the_benefit_is_still_drawn(tmp_path):
    case = write_case(tmp_path / "case", *TOWN, outages=TWO_OUTAGES)
    study = sdmgbs.validate(case, battery(2), tmp_path / "out", samples=2)
    figures = {name: x for name, x in study.figures.items() if "benefit" not in name}
    document = {"format": 1, "kind": "validate", "figures": figures}
    (study.folder / "study.json").write_text(json.dumps(document))
    table(study, "samples").drop(columns="benefit").to_csv(
        study.folder / "samples.csv", index=False
    )
    assert "The mean objective on 2 samples" in page(study)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"replications": 1}, "--replications: must be at least 2"),
        ({"replications": 200}, "--replication-size: must be from 2 to 10,000, not 20000"),
        ({"replication_size": 5}, "does nothing without --replications"),
        ({"replications": 2, "replication_size": 0}, "--replication-size: must be at least 1"),
        ({"against": "absent.json"}, "absent.json"),
        ({"starts": "noon-ish"}, "--start"),
    ],
)
def test_senseless_options_are_refused_before_any_solve(tmp_path, arguments, message):
    case, heard = write_case(tmp_path / "case", *TOWN), []
    with pytest.raises(sdmgbs.InputError, match=message):
        sdmgbs.validate(case, battery(2), tmp_path / "out", progress=heard.append, **arguments)
    assert (heard, (tmp_path / "out").exists()) == ([], False)
