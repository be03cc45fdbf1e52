import re

import numpy as np
import pytest
from scipy import stats
from support.commands import edit

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.sampling.generator import fresh_samples
from sdmgbs_decomp.sampling.weather import Spread, draw_days


def test_samples_have_the_moments_and_shapes_of_their_distributions():
    case = load_case("demo")
    days = draw_days(
        case, {540: 1}, case.most_steps, 20_000, Spread(0.1, 0.3), np.random.default_rng(1)
    )
    winter, mean = [day for day in days if day.name == "winter"], case.scenarios["winter_45"]
    load, pv = np.array([(day.load_pu, day.pv_pu) for day in winter]).swapaxes(0, 1)
    assert len(winter) == pytest.approx(10_000, rel=0.03)
    assert load.mean(axis=0) == pytest.approx(mean.load_pu, rel=0.005)
    assert load.std(axis=0) == pytest.approx(0.1 * mean.load_pu, rel=0.03)
    assert pv.mean(axis=0) == pytest.approx(mean.pv_pu, abs=0.005)
    assert pv.var(axis=0) == pytest.approx(0.09 * mean.pv_pu * (1 - mean.pv_pu), rel=0.08)
    assert stats.normaltest(load[:, 5]).pvalue > 0.001
    size, share = 1 / 0.09 - 1, mean.pv_pu[5]
    assert stats.kstest(pv[:, 5], stats.beta(share * size, (1 - share) * size).cdf).pvalue > 0.001
    assert np.corrcoef(load[:, 0], load[:, 8])[0, 1] == pytest.approx(np.exp(-0.5), abs=0.03)


@pytest.mark.parametrize("count", [1, 2, 7, 64])
def test_any_number_of_scenarios_keeps_the_means(tmp_path, count):
    def means(case):
        rows = [(s.outage_minutes, s.load_pu.mean()) for s in case.scenarios.values()]
        return np.average(rows, axis=0, weights=[s.probability for s in case.scenarios.values()])

    made = load_case(sdmgbs.scenarios("ieee123", tmp_path / "case", count))
    assert len(made.scenarios) == count
    assert all(re.fullmatch(r"[a-z]+-\d+_\d+", name) for name in made.scenarios)
    assert means(made) == pytest.approx(
        means(load_case("ieee123")), rel=0.02 if count > 7 else 0.08
    )


def test_the_seed_decides_the_set_and_tests_draw_other_days(tmp_path):
    first, same, other = (
        load_case(sdmgbs.scenarios("demo", tmp_path / name, 9, seed=seed))
        for name, seed in (("a", 3), ("b", 3), ("c", 4))
    )
    assert first.files == same.files != other.files
    planned = {tuple(s.load_pu) for s in first.scenarios.values()}
    fresh = fresh_samples(first, 2000, 3, Spread(0.08, 0.25))
    assert not planned & {tuple(s.load_pu) for s in fresh.scenarios.values()}


def test_blackouts_start_at_several_times_also_across_midnight(tmp_path):
    folder = sdmgbs.scenarios(
        "demo", tmp_path / "case", 8, starts=["12:00", "11 PM"], load_spread=0, pv_spread=0
    )
    scenarios = load_case(folder).scenarios.values()
    night = next(s for s in scenarios if s.start == 23 * 60 and s.name.startswith("winter"))
    assert {s.start for s in scenarios} == {720, 1380}
    assert night.load_pu[::4].tolist() == [0.66, 0.65, 0.66]
    assert not night.pv_pu.any()
    assert sdmgbs.solve(folder, tmp_path / "run", gap=0.1).objective < 0


def test_more_scenarios_than_different_days_are_refused(tmp_path):
    with pytest.raises(sdmgbs.InputError, match="2 different days and 2 outages make fewer than 5"):
        sdmgbs.scenarios("demo", tmp_path / "case", 5, load_spread=0, pv_spread=0)
    assert not (tmp_path / "case").exists()


def test_a_set_can_be_written_by_hand(demo):
    rows = "winter,45,0.5,\nWinter,45,0.2,18:00\nsummer,300,0.3,\n"
    (demo / "scenario_set.csv").write_text("season,outage_minutes,probability,start\n" + rows)
    scenarios = load_case(demo).scenarios
    assert list(scenarios) == ["winter_45_0900", "winter_45_1800", "summer_300"]
    assert scenarios["winter_45_1800"].load_pu[0] == 0.83
    edit(demo / "scenario_set.csv", "18:00", "9:00")
    with pytest.raises(sdmgbs.InputError, match="row 3: the scenario winter_45_0900 is already"):
        load_case(demo)


@pytest.mark.parametrize("count", [64, 256])
def test_the_bundled_studies_are_the_reference_with_more_scenarios(count):
    reference, sampled = load_case("ieee123"), load_case(f"ieee123-{count}")
    assert len(sampled.scenarios) == count
    assert sampled.settings == reference.settings
    assert all(sampled.files[name] == x for name, x in reference.files.items() if ".csv" in name)
