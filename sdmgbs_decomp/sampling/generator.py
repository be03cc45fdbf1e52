"""Cases with scenario sets of their own: clustered to plan on, or raw to test a plan."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from sdmgbs_decomp.case.cutoff import last_repair
from sdmgbs_decomp.case.damage import Damage
from sdmgbs_decomp.case.days import DAY_COLUMNS
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.horizon import duration, horizon_minutes
from sdmgbs_decomp.case.io.tables import table_text
from sdmgbs_decomp.case.io.text import MINUTES_PER_DAY, format_clock, parse_clock
from sdmgbs_decomp.case.variants import Sample, with_scenarios
from sdmgbs_decomp.errors import bad_input, warn
from sdmgbs_decomp.sampling.clustering import clustered, crossed, day_features, numbered
from sdmgbs_decomp.sampling.lengths import grouped, probabilities, warn_of_merging
from sdmgbs_decomp.sampling.measurements import measured_days, read_record, seasonal_means
from sdmgbs_decomp.sampling.meter import open_meter
from sdmgbs_decomp.sampling.pairing import keeps_outages, paired
from sdmgbs_decomp.sampling.past_outages import open_log, read_past_outages
from sdmgbs_decomp.sampling.roles import Roles
from sdmgbs_decomp.sampling.stamps import Calendar
from sdmgbs_decomp.sampling.storms import Storm, drawn_patterns, weighted_patterns
from sdmgbs_decomp.sampling.weather import Spread, case_starts, draw_days, sampled_steps

_MOST = 10_000
_LEAST_DAYS = 2000
_DAYS_PER_SCENARIO = 5
# The two uses of one seed draw different days, so that a test never meets those planned for.
_PLANNING, _TESTING = 0, 1
_AS_WRITTEN = Calendar()
_AS_THE_CASE = Storm()
_BY_HEADINGS = Roles()


def generate(
    case: Case,
    count: int,
    seed: int,
    starts: Sequence[str],
    source: Spread | Sequence[Path],
    past_outages: Path | None,
    calendar: Calendar = _AS_WRITTEN,
    storm: Storm = _AS_THE_CASE,
    roles: Roles = _BY_HEADINGS,
) -> Case:
    """The days are drawn with a spread, or are those of tables of readings."""
    rng, texts = _generator("--count", count, 1, seed, _PLANNING), {}
    step, minutes = case.settings.horizon.step_minutes, _start_minutes(starts) or case_starts(case)
    meters = [] if isinstance(source, Spread) else [open_meter(path, roles) for path in source]
    log = open_log(past_outages, roles) if past_outages else None
    roles.check(meters, log)
    if log:
        outages = read_past_outages(log, step, calendar, roles)
        texts["outages.csv"] = table_text(["outage_minutes", "probability"], outages.items())
    else:
        outages = case.outages
    groups = grouped(case, outages, count)
    # A bundle is one scenario with foresight, and one for each outage without.
    each = 1 if case.settings.operation.knows_outage_length else len(groups)
    lengths, for_damage = probabilities(groups, outages), _for_damage(rng)
    turn = _for_damage(rng).random()
    fits = partial(keeps_outages, lengths, count, turn)
    patterns = weighted_patterns(case, storm, count // each, len(groups) // each, fits, for_damage)
    steps = sampled_steps(case, _waits(groups, patterns))
    if isinstance(source, Spread):
        drawn = max(_LEAST_DAYS, _DAYS_PER_SCENARIO * count)
        days = draw_days(case, minutes, steps, drawn, source, rng)
    else:
        record = read_record(meters, case, calendar, roles)
        days = measured_days(record, case, list(minutes), steps)
        means = ((x, format_clock(t), load, pv) for x, t, load, pv in seasonal_means(record, step))
        texts["profiles.csv"] = table_text(DAY_COLUMNS, means)
    count = _possible(case, days, lengths, len(patterns), count, measured=bool(meters))
    if patterns:
        samples = paired(case, days, lengths, patterns, count, turn, rng)
    else:
        samples = clustered(case, days, lengths, count, rng)
    made = with_scenarios(case, samples, texts)
    warn_of_merging(made, groups, outages, past_outages.name if past_outages else "outages.csv")
    return made


def _possible(
    case: Case,
    days: list[Sample],
    outages: dict[int, float],
    patterns: int,
    count: int,
    *,
    measured: bool,
) -> int:
    """A record may hold few different days, and the set that has them all is exact."""
    distinct = len(np.unique(day_features(case, days, outages), axis=0))
    if count <= (most := distinct * len(outages) * max(patterns, 1)):
        return count
    kinds = [f"{distinct:,} different day{'s' * (distinct > 1)}"]
    kinds.append(f"{len(outages)} outage{'s' * (len(outages) > 1)}")
    if patterns:
        kinds.append(f"{patterns:,} kinds of damage")
    cause = f"{', '.join(kinds[:-1])} and {kinds[-1]} make fewer than {count:,}"
    if not measured:
        raise bad_input("--count", "", cause)
    warn(f"--count: {cause} scenarios, so the set has all {most:,} of them")
    return most


def fresh_samples(
    case: Case, count: int, seed: int, spread: Spread, storm: Storm = _AS_THE_CASE
) -> Case:
    """Independent draws of season, start, weather, damage and outage.

    Without foresight each of the `count` days has every outage.
    """
    rng = _generator("--samples", count, 2, seed, _TESTING)
    groups = grouped(case, case.outages)
    merged = len(groups) < len(case.outages)
    # The draws depend on the order of the outages, which is the file's if none are merged.
    outages = probabilities(groups, case.outages) if merged else case.outages
    patterns = drawn_patterns(case, storm, count, _for_damage(rng))
    steps = sampled_steps(case, _waits(outages, patterns))
    days = draw_days(case, case_starts(case), steps, count, spread, rng)
    days = [replace(day, damage=damage) for day, damage in zip(days, patterns, strict=True)]
    if case.settings.operation.knows_outage_length:
        lengths = rng.choice([*outages], size=count, p=[*outages.values()]).tolist()
        drawn = numbered([replace(x, outage_minutes=n) for x, n in zip(days, lengths, strict=True)])
    else:
        drawn = crossed(numbered(days), outages)
    made = with_scenarios(case, drawn)
    warn_of_merging(made, groups, case.outages, "outages.csv")
    if (minutes := horizon_minutes(made)) != (own := horizon_minutes(case)):
        longest = "outage or repair" if case.damaged or made.damaged else "outage"
        warn(
            f"the samples' longest {longest} is not the case's, so their objectives count "
            f"{duration(minutes)} of load, and do not compare with the case's for {duration(own)}"
        )
    return made


def _for_damage(rng: np.random.Generator) -> np.random.Generator:
    """A stream of its own, so that a seed gives the same weather with and without damage."""
    return rng.spawn(1)[0]


def _waits(outages: Iterable[int], patterns: Iterable[Damage]) -> list[int]:
    """The minutes that an open horizon must cover."""
    return [*outages, *(math.ceil(last_repair(damage)) for damage in patterns)]


def _generator(flag: str, count: int, least: int, seed: int, use: int) -> np.random.Generator:
    if not least <= count <= _MOST:
        raise bad_input(flag, "", f"must be from {least} to {_MOST:,}, not {count}")
    if seed < 0:
        raise bad_input("--seed", "", f"must be at least 0, not {seed}")
    return np.random.default_rng([seed, use])


def _start_minutes(starts: Sequence[str]) -> dict[int, float]:
    if [text.lower() for text in starts] == ["any"]:
        return dict.fromkeys(range(0, MINUTES_PER_DAY, 60), 1.0)
    try:
        return dict.fromkeys((parse_clock(text) % MINUTES_PER_DAY for text in starts), 1.0)
    except ValueError as error:
        raise bad_input("--start", "", str(error)) from None
