"""Sampled and listed damage: its probabilities on paper, and what a reduction must keep."""

import math
from collections import Counter

import numpy as np
import pytest
from support.feeders import NO_FORESIGHT, add_tables, storms, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.cutoff import Cutoff
from sdmgbs_decomp.case.damage import damage_of
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.case.horizon import shortfalls
from sdmgbs_decomp.case.reduction import representatives
from sdmgbs_decomp.case.variants import with_scenarios_of
from sdmgbs_decomp.sampling import failures, generator
from sdmgbs_decomp.sampling.storms import Storm
from sdmgbs_decomp.sampling.strata import reduced
from sdmgbs_decomp.sampling.weather import Spread

SPREAD, OUTAGES = Spread(0.1, 0), {0: 0.25, 60: 0.75}
LATERALS = [f"a-l{n}" for n in range(8)]


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr(generator, "_LEAST_DAYS", 60)
    monkeypatch.setattr(failures, "_DRAWS", 800)


def town(folder, tables=None, **settings):
    """Eight fused laterals of 1 km with homes. A clinic is on a loop of switches, in block c."""
    switches = [("grid", "a"), ("a", "b"), ("b", "c"), ("a", "c")]
    lines = [*(("a", f"l{n}", 0) for n in range(8)), ("c", "clinic", 0)]
    loads = {f"l{n}": (100 + 20 * n, False) for n in range(8)} | {"clinic": (1, True)}
    cells = {name: {"length_km": 1, "fuse": "yes"} for name in LATERALS}
    own = {"lines": cells | {"c-clinic": {"length_km": 0}}}
    settings = {"outages": OUTAGES, "horizon": {"steps": 8}, "tables": own} | settings
    return add_tables(write_case(folder, switches, loads, lines, **settings), **(tables or {}))


def made(case, count, **options):
    return load_case(sdmgbs.scenarios(case, case.with_name(f"{case.name}+"), count, **options))


def shares(case, key=lambda s: s.damage.name):
    found = Counter()
    for scenario in case.scenarios.values():
        found[key(scenario)] += scenario.probability
    return dict(found)


def test_damage_follows_length_and_rate(tmp_path):
    case = made(town(tmp_path / "case"), 40, failure_rate=0.1, repair_minutes=[60, 180])
    assert len(case.scenarios) == 40
    assert shares(case)[""] == pytest.approx(math.exp(-0.8))
    broken = sum(s.probability * len(s.damage.elements) for s in case.scenarios.values())
    assert broken == pytest.approx(8 * -math.expm1(-0.1), rel=0.1)
    assert {x for d in case.patterns.values() for x in d.elements.values()} == {60, 180}
    assert shares(case, lambda s: s.outage_minutes) == pytest.approx(OUTAGES)


def test_rare_patterns_that_cut_off_critical_load_survive(tmp_path):
    # The clinic is dark if its own line breaks, and islanded only if two switches do.
    rare = {"failure_probability": 1e-4}
    tables = {"lines": {"c-clinic": rare}, "switches": {"b-c": rare, "a-c": rare}}
    case = made(town(tmp_path / "case", tables), 8, failure_rate=0.1, repair_minutes=[120])
    cutoff = Cutoff(case.feeder)
    dark = shares(case, lambda s: cutoff.waits(s.damage, 999).dark[-1])
    islanded = shares(case, lambda s: cutoff.waits(s.damage, 999).islanded[-1])
    assert dark[120] == pytest.approx(1e-4, rel=0.5)
    assert 1e-9 < islanded[120] < 1e-7


def test_a_cut_that_finds_no_room_is_named(tmp_path, said):
    tables = {"lines": {"c-clinic": {"failure_probability": 1e-4}}}
    made(town(tmp_path / "case", tables), 4, failure_rate=0.1, repair_minutes=[60], patterns=1)
    assert "those that cut off the critical load at clinic" in said[0]


def test_a_reduction_is_unbiased_and_merges_equal_effects(tmp_path):
    feeder, rng = load_case(town(tmp_path / "case")).feeder, np.random.default_rng(0)
    patterns = {damage_of(feeder, "", dict.fromkeys(LATERALS[:n], 60)): n / 36 for n in range(1, 9)}
    draws = [reduced(feeder, patterns, 2, rng) for _ in range(150)]
    assert [sum(x.values()) for x in draws] == pytest.approx([1] * 150)
    # The largest is the centre of no cluster.
    largest = [sum(p for d, p in x.items() if len(d.elements) == 8) for x in draws]
    assert np.mean(largest) == pytest.approx(8 / 36, abs=0.07)

    feeder = load_case("ieee123-storm").feeder
    trunk = {damage_of(feeder, "", {line: 60}): 0.25 for line in ("1-7", "7-8", "8-13", "1-2")}
    assert sorted(reduced(feeder, trunk, 4, rng).values()) == [0.25, 0.75]


def test_own_probabilities_and_many_repair_times(tmp_path, said):
    own = {
        name: {"failure_probability": 0.1, "repair_minutes": 60 + 7 * n}
        for n, name in enumerate(LATERALS)
    }
    case = made(town(tmp_path / "case", {"lines": own}), 30)
    assert shares(case)[""] == pytest.approx(0.9**8)
    assert len({x for d in case.patterns.values() for x in d.elements.values()}) == 6
    assert "8 times of repair were grouped into 6" in said[1]
    assert "1 of 9 lines never break" in said[0]
    assert said[0].endswith("--failure-rate is not given: c-clinic")


def test_a_line_without_a_length_and_an_assumed_repair_are_named(tmp_path, said):
    made(town(tmp_path / "case", {"lines": {"a-l3": {"length_km": ""}}}), 4, failure_rate=0.1)
    assert said[0].endswith("no length_km: a-l3")
    assert "a repair is assumed to take 2 hours" in said[1]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ({"length_km": ""}, {"failure_rate": 1}, "--failure-rate: breaks nothing"),
        ({"failure_probability": 5}, {}, "failure_probability: must be from 0 to 1, not 5"),
        ({}, {"repair_minutes": [60]}, "--failure-rate: is missing"),
        ({}, {"failure_rate": math.nan}, "--failure-rate: must be above 0"),
        ({}, {"failure_rate": 1, "repair_minutes": [-1]}, "--repair-minutes: must be 0 or more"),
        ({}, {"failure_rate": 1, "damage": "none"}, "--damage: none samples nothing"),
        ({}, {"failure_rate": 1, "patterns": 4}, "--patterns: must be from 1 to 3"),
        ({}, {"patterns": 2}, "--patterns: does nothing without damage"),
        ({}, {"damage": "listed"}, "has no patterns in damage.csv"),
    ],
)
def test_bad_options_for_damage(tmp_path, cells, options, message):
    with pytest.raises(sdmgbs.InputError, match=message):
        made(town(tmp_path / "case", {"lines": dict.fromkeys(LATERALS, cells)}), 4, **options)


@pytest.mark.parametrize("operation", [{}, NO_FORESIGHT])
def test_listed_patterns_are_crossed_with_days_and_outages(tmp_path, operation):
    tables = storms((60, 0.9, {}), (0, 0.08, {"a-b": ""}), (60, 0.02, {"a-l1": 90, "a-c": 30}))
    source = town(tmp_path / "case", tables, operation=operation)
    case = made(source, 12)
    expected = {"": 0.9, "d1": 0.08, "d2": 0.02}
    crossed = {(d, x): p * q for d, p in expected.items() for x, q in OUTAGES.items()}
    assert shares(case, lambda s: (s.damage.name, s.outage_minutes)) == pytest.approx(crossed)
    assert case.files["damage.csv"] == (source / "damage.csv").read_bytes()
    assert (len(case.bundles), shortfalls(case)) == (6 if operation else 12, [])


@pytest.mark.parametrize("seed", range(12))
def test_outages_keep_their_probabilities_beside_listed_damage(tmp_path, said, seed):
    rng = np.random.default_rng(seed)
    outages = dict(zip((0, 60, 120, 180), rng.dirichlet([2] * 4).tolist(), strict=True))
    whole, *broken = rng.dirichlet([rng.choice([1, 20]), *[1] * 8]).tolist()
    listed = [(60, p, {name: 60}) for name, p in zip(LATERALS, broken, strict=True)]
    source = town(tmp_path / "case", storms((60, whole, {}), *listed), outages=outages)
    case = made(source, count := 5 + 2 * seed, seed=seed)
    assert len(case.scenarios) == count
    found = shares(case, lambda s: s.outage_minutes)
    assert found == pytest.approx(outages, abs=1e-5 if count >= 12 else 0.02)
    assert shares(case)[""] == pytest.approx(whole, abs=1e-5)
    if not any("were reduced" in warning for warning in said):
        assert sorted(shares(case).values()) == pytest.approx(sorted([whole, *broken]), abs=1e-5)


def test_patterns_that_crowd_out_an_outage_draw_a_warning(tmp_path, said):
    tables = storms((60, 0.9, {}), (60, 0.05, {"a-l0": 60}), (60, 0.05, {"a-l1": 60}))
    made(town(tmp_path / "case", tables), 3, patterns=2)
    assert said[-1].endswith("too few scenarios for it. These patterns need --count 4")


def test_patterns_without_probabilities_are_equally_likely(tmp_path, said):
    damage = storms((0, 1, {"a-b": 60}), (0, 1, {"a-c": 60}))["damage"]
    assert shares(made(town(tmp_path / "case", {"damage": damage}), 4)) == {"d0": 0.5, "d1": 0.5}
    assert any("assumed to be equally likely" in x for x in said)


def test_damage_is_lost_only_on_request_or_with_a_warning(tmp_path, said):
    tables = storms((60, 0.4, {}), *((60, 0.1, {x: ""}) for x in LATERALS[:6]))
    case = load_case(source := town(tmp_path / "case", tables))
    few = generator.generate(case, 4, 0, (), SPREAD, None)
    assert "its 6 patterns were reduced to 2" in said[0]
    assert shares(few, lambda s: s.outage_minutes) == pytest.approx(OUTAGES)
    assert [[*x.elements.values()] for x in few.patterns.values()] == [[math.inf]] * 2
    assert shares(few)[""] == pytest.approx(0.4)
    with pytest.raises(sdmgbs.InputError, match="leaves no room for damage"):
        generator.generate(case, 1, 0, (), SPREAD, None)

    listed = generator.fresh_samples(case, 200, 0, SPREAD)
    assert shares(listed)[""] == pytest.approx(0.4, abs=0.1)
    assert "drawn from the case's own patterns" in said[1]
    fresh = generator.fresh_samples(case, 200, 0, SPREAD, Storm(None, 0.2, [30]))
    assert shares(fresh)[""] == pytest.approx(math.exp(-1.6), abs=0.08)

    whole = made(source, 3, damage="none")
    assert "damage.csv" not in whole.files
    with_scenarios_of(case, whole)
    assert "have no damage, unlike those of" in said[-1]


def test_representatives_keep_what_strains_a_deadline(tmp_path):
    # By load and PV the last three are like the others, and they cut off next to nothing.
    common = [(60 * (n % 3), 0.04, {LATERALS[n % 8]: 60 * (1 + n // 8)}) for n in range(24)]
    strains = [(0, 0.01, {"b-c": 60}), (0, 0.01, {"a-c": 60})]
    strains += [(0, 0.01, {"a-c": 60, "b-c": 60}), (0, 0.01, {"a-c": 300, "b-c": 300})]
    tables = storms(*common, *strains) | {"loads": {"clinic": {"restore_within_minutes": 60}}}
    few = representatives(load_case(town(tmp_path / "case", tables)), 6)
    assert len(few.scenarios) <= 12
    assert sum(shares(few).values()) == pytest.approx(1)
    assert (shares(few)["d26"], shares(few)["d27"]) == pytest.approx((0.01, 0.01))
    # The laterals' patterns differ in nothing but damage and three outages.
    assert len({name for name in shares(few) if int(name[1:]) < 24}) > 3


def test_a_horizon_that_ends_before_a_repair_or_a_deadline(tmp_path):
    tables = storms((0, 0.5, {"a-l0": 360, "a-l1": ""}), (0, 0.5, {"a-l0": 361}))
    tables["loads"] = {"clinic": {"restore_within_minutes": 480}}
    repair, deadline = shortfalls(load_case(town(tmp_path / "case", tables)))
    assert (repair.steps, repair.message[:20]) == (9, "In 1 of 2 scenarios ")
    assert (deadline.steps, "binds nothing at bus clinic" in deadline.message) == (9, True)


def test_damage_that_has_one_outage_keeps_its_foresight(tmp_path):
    tables = storms((0, 0.3, {}), (60, 0.3, {}), (60, 0.1, {"a-b": 60}), (0, 0.3, {"a-c": 60}))
    (found,) = shortfalls(load_case(town(tmp_path / "case", tables, operation=NO_FORESIGHT)))
    assert "1 of 4 scenarios (10 % of the probability)" in found.message
    assert "day, start and damage" in found.message
