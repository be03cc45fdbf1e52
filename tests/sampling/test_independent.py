"""Scenario sets of equally likely, independent draws."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.commands import sdmgbs as command
from support.feeders import NO_FORESIGHT, TOWN, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.sampling.generator import fresh_samples, replication_samples
from sdmgbs_decomp.sampling.storms import Storm
from sdmgbs_decomp.sampling.weather import Spread

OUTAGES = {60: 0.7, 120: 0.3}


def drawn(case, out, count, **arguments):
    made = load_case(sdmgbs.scenarios(case, out, count, independent=True, **arguments))
    return list(made.scenarios.values())


def test_the_draws_follow_their_distributions(tmp_path):
    tables = {"switches": {"grid-a": {"failure_probability": 0.2, "repair_minutes": 60}}}
    case = write_case(tmp_path / "case", *TOWN, outages=OUTAGES, tables=tables)
    draws = drawn(case, tmp_path / "out", 400, load_spread=0.1)
    assert [s.probability for s in draws] == pytest.approx([1 / 400] * 400)
    assert stats.kstest([s.load_pu[0] for s in draws], "norm", (1, 0.1)).pvalue > 0.01
    long = np.array([s.outage_minutes == 120 for s in draws])
    broken = np.array([bool(s.damage.elements) for s in draws])
    for hits, chance in ((long, 0.3), (broken, 0.2), (long & broken, 0.06)):
        assert stats.binomtest(int(hits.sum()), 400, chance).pvalue > 0.01


def test_one_seed_gives_other_days_to_plan_to_test_and_to_replicate(tmp_path):
    case, spread = write_case(tmp_path / "case", *TOWN, outages=OUTAGES), Spread(0.08, 0.25)
    sets = [
        drawn(case, tmp_path / "out", 5),
        fresh_samples(load_case(case), 5, 0, spread).scenarios.values(),
        replication_samples(load_case(case), 5, 0, spread, Storm(), ()).scenarios.values(),
    ]
    assert len({s.load_pu.tobytes() for draws in sets for s in draws}) == 15


def test_measured_days_are_drawn_with_replacement(tmp_path):
    case = write_case(tmp_path / "case", *TOWN, outages={60: 1})
    hours = pd.date_range("2025-07-01", periods=72, freq="h")
    meter = pd.DataFrame({"timestamp": hours, "load_kw": 100 * (hours.day + 1) + hours.hour})
    meter.to_csv(tmp_path / "meter.csv", index=False)
    draws = drawn(case, tmp_path / "out", 30, data=tmp_path / "meter.csv")
    assert [s.probability for s in draws] == pytest.approx([1 / 30] * 30)
    assert {round(400 * s.load_pu[0]) for s in draws} == {208, 308, 408}


def test_without_foresight_the_days_are_equally_likely(tmp_path):
    write_case(tmp_path / "case", *TOWN, outages=OUTAGES, operation=NO_FORESIGHT)
    done = command("scenarios", "case", "--independent", "--count", 7, "--out", "out", cwd=tmp_path)
    assert "has 6 scenarios and not 7" in done.stderr
    bundles = load_case(tmp_path / "out").bundles.values()
    shares = [s.probability for bundle in bundles for s in bundle.members]
    assert shares == pytest.approx([0.1, 0.7 / 3] * 3)


@pytest.mark.parametrize(
    ("count", "arguments", "message"),
    [(1, {}, "--count: must be at least 2"), (4, {"patterns": 2}, "nothing with --independent")],
)
def test_what_cannot_be_drawn_is_refused(tmp_path, count, arguments, message):
    case = write_case(tmp_path / "case", *TOWN, outages=OUTAGES, operation=NO_FORESIGHT)
    with pytest.raises(sdmgbs.InputError, match=message):
        drawn(case, tmp_path / "out", count, **arguments)
