"""Scenario sets without a fixed horizon, and without foresight."""

import numpy as np
import pandas as pd
import pytest
from support.commands import edit
from support.feeders import TOWN, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import bundled_folder, load_case
from sdmgbs_decomp.sampling.generator import fresh_samples
from sdmgbs_decomp.sampling.weather import Spread

OUTAGES = {60: 0.5, 600: 0.3, 4320: 0.2}


def opened(demo, *, foresight, outages=OUTAGES):
    edit(demo / "case.toml", "\nsteps =", "\n# steps =")
    with (demo / "case.toml").open("a") as settings:
        settings.write(f"\n[operation]\nknows_outage_length = {str(foresight).lower()}\n")
    rows = "".join(f"{minutes},{share}\n" for minutes, share in outages.items())
    (demo / "outages.csv").write_text("outage_minutes,probability\n" + rows)
    return demo


def shares(scenarios):
    table = pd.DataFrame([(s.outage_minutes, s.probability) for s in scenarios])
    return table.groupby(0)[1].sum().to_dict()


def test_a_seed_still_gives_the_bundled_set(tmp_path):
    made = sdmgbs.scenarios("ieee123", tmp_path / "case", 64)
    for name in ("scenario_set.csv", "days.csv"):
        pd.testing.assert_frame_equal(
            pd.read_csv(made / name), pd.read_csv(bundled_folder("ieee123-64") / name)
        )


@pytest.mark.parametrize("foresight", [True, False])
def test_days_without_spread_keep_their_seasons_curves_for_days(demo, tmp_path, foresight):
    case = load_case(opened(demo, foresight=foresight))
    made = load_case(sdmgbs.scenarios(demo, tmp_path / "set", 6, load_spread=0, pv_spread=0))
    assert shares(made.scenarios.values()) == pytest.approx(OUTAGES)
    for x in (
        *made.scenarios.values(),
        *fresh_samples(case, 30, 0, Spread(0, 0)).scenarios.values(),
    ):
        same = case.scenarios[f"{x.name.partition('-')[0]}_{x.outage_minutes}"]
        assert np.r_[x.load_pu, x.pv_pu] == pytest.approx(np.r_[same.load_pu, same.pv_pu], abs=1e-4)


def test_without_foresight_every_day_has_every_length(demo, tmp_path, said):
    made = load_case(sdmgbs.scenarios(opened(demo, foresight=False), tmp_path / "set", 14))
    (warning,) = said
    assert "12 scenarios and not 14" in warning
    for case, days in ((made, 4), (fresh_samples(made, 5, 0, Spread(0.1, 0.2)), 5)):
        assert len(case.bundles) == days
        for bundle in case.bundles.values():
            whole = {minutes: bundle.probability * x for minutes, x in OUTAGES.items()}
            assert shares(bundle.members) == pytest.approx(whole)


def test_many_lengths_are_grouped_and_the_cut_is_said(demo, tmp_path, said):
    hours = [*range(1, 39), 70, 74]
    (tmp_path / "past.csv").write_text("outage_hours\n" + "\n".join(map(str, hours)))
    opened(demo, foresight=False)
    made = load_case(sdmgbs.scenarios(demo, tmp_path / "set", 16, outages=tmp_path / "past.csv"))
    kept = shares(made.scenarios.values())
    assert np.dot([*kept], [*kept.values()]) == pytest.approx(60 * np.mean(hours), abs=0.5)
    fresh = fresh_samples(made, 3, 0, Spread(0.1, 0.2))
    assert shares(fresh.scenarios.values()).keys() == kept.keys()
    assert [warning.partition(":")[0] for warning in said] == ["past.csv", "outages.csv"]
    for warning in said:
        assert "40 lengths were grouped into 8" in warning
        assert "up to 3.1 days (2.5 % of the probability) are cut short to 3 days" in warning


def test_measured_days_are_whole_and_repeat(demo, tmp_path):
    times = pd.date_range("2025-03-05", "2025-03-09", freq="15min")
    load = 0.5 + times.hour / 100
    table = pd.DataFrame({"timestamp": times, "load_kw": 1060 * load, "pv_kw": 5.0 * times.day})
    table.to_csv(tmp_path / "meter.csv", index=False)
    opened(demo, foresight=False)
    made = load_case(sdmgbs.scenarios(demo, tmp_path / "set", 6, data=tmp_path / "meter.csv"))
    assert len(made.bundles) == 2
    for trunk in (bundle.trunk for bundle in made.bundles.values()):
        clock = made.clock(trunk)
        hours = clock.times_of_day(trunk.start) // 60 % 24
        assert trunk.load_pu == pytest.approx(clock.averaged(0.5 + hours / 100))


def test_profiles_need_cover_only_the_hours_that_outages_reach(tmp_path):
    case = write_case(tmp_path / "case", *TOWN, outages={60: 0.5, 120: 0.5})
    edit(case / "case.toml", "steps = 5\n", "")
    assert len(load_case(sdmgbs.scenarios(case, tmp_path / "set", 4)).scenarios) == 4


def test_samples_that_miss_the_longest_outage_say_that_their_horizon_is_shorter(demo, said):
    case = load_case(opened(demo, foresight=True, outages={60: 0.999, 4320: 0.001}))
    fresh_samples(case, 2, 0, Spread(0.1, 0.2))
    (warning,) = said
    assert "do not compare with the case's for 3.1 days" in warning
