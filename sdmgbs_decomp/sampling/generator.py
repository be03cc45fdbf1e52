"""Cases with scenario sets of their own: weighted clusters, or independent draws."""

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
from sdmgbs_decomp.sampling.clustering import (
    clustered,
    crossed,
    day_features,
    numbered,
    warn_of_remainder,
)
from sdmgbs_decomp.sampling.lengths import Groups, grouped, probabilities, warn_of_merging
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
# The uses of one seed draw different days, so that a test never meets those planned for.
_PLANNING, _TESTING, _REPLICATING = 0, 1, 2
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
    *,
    independent: bool = False,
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
    groups = grouped(case, outages, None if independent else count)
    # A bundle is one scenario with foresight, and one for each outage without.
    each = 1 if case.settings.operation.knows_outage_length else len(groups)
    lengths, for_damage = probabilities(groups, outages), _for_damage(rng)
    turn = _for_damage(rng).random()
    if independent:
        drawn = _whole_days(count, each)
        storm = replace(storm, source=storm.source_for_planning(case))
        damages = drawn_patterns(case, storm, drawn, for_damage, "--count")
    else:
        drawn = max(_LEAST_DAYS, _DAYS_PER_SCENARIO * count)
        fits = partial(keeps_outages, lengths, count, turn)
        room = count // each, len(groups) // each
        damages = list(patterns := weighted_patterns(case, storm, *room, fits, for_damage))
    steps = sampled_steps(case, _waits(groups, damages))
    if isinstance(source, Spread):
        days = draw_days(case, minutes, steps, drawn, source, rng)
    else:
        record = read_record(meters, case, calendar, roles)
        days = measured_days(record, case, list(minutes), steps)
        means = ((x, format_clock(t), load, pv) for x, t, load, pv in seasonal_means(record, step))
        texts["profiles.csv"] = table_text(DAY_COLUMNS, means)
    if independent:
        days = [days[x] for x in rng.integers(len(days), size=drawn)] if meters else days
        samples = _with_blackouts(case, days, damages, lengths, rng)
    else:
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


def _whole_days(count: int, lengths: int) -> int:
    if count < lengths:
        cause = f"must be at least {lengths}, as without foresight a day has every outage length"
        raise bad_input("--count", "", cause)
    warn_of_remainder(count - count % lengths, count, lengths)
    return count // lengths


def fresh_samples(
    case: Case,
    count: int,
    seed: int,
    spread: Spread,
    storm: Storm = _AS_THE_CASE,
    starts: Sequence[str] = (),
) -> Case:
    """Independent draws of season, start, weather, damage and outage.

    Without foresight each of the `count` days has every outage.
    """
    rng = _generator("--samples", count, 2, seed, _TESTING)
    made, groups = _independent(case, count, spread, storm, starts, rng)
    warn_of_merging(made, groups, case.outages, "outages.csv")
    if (minutes := horizon_minutes(made)) != (own := horizon_minutes(case)):
        longest = "outage or repair" if case.damaged or made.damaged else "outage"
        warn(
            f"the samples' longest {longest} is not the case's, so their objectives count "
            f"{duration(minutes)} of load, and do not compare with the case's for {duration(own)}"
        )
    return made


def replication_samples(
    case: Case, count: int, seed: int, spread: Spread, storm: Storm, starts: Sequence[str]
) -> Case:
    """As `fresh_samples`, and independent of those."""
    rng = _generator("--replications times --replication-size", count, 2, seed, _REPLICATING)
    return _independent(case, count, spread, storm, starts, rng)[0]


def _independent(
    case: Case,
    count: int,
    spread: Spread,
    storm: Storm,
    starts: Sequence[str],
    rng: np.random.Generator,
) -> tuple[Case, Groups]:
    groups = grouped(case, case.outages)
    merged = len(groups) < len(case.outages)
    # The draws depend on the order of the outages, which is the file's if none are merged.
    outages = probabilities(groups, case.outages) if merged else case.outages
    damages = drawn_patterns(case, storm, count, _for_damage(rng), "--samples")
    steps = sampled_steps(case, _waits(outages, damages))
    days = draw_days(case, _start_minutes(starts) or case_starts(case), steps, count, spread, rng)
    return with_scenarios(case, _with_blackouts(case, days, damages, outages, rng)), groups


def _with_blackouts(
    case: Case,
    days: list[Sample],
    damages: list[Damage],
    outages: dict[int, float],
    rng: np.random.Generator,
) -> list[Sample]:
    """Equally likely days. Each draws its outage, or without foresight has them all."""
    days = numbered(
        [
            replace(day, probability=1 / len(days), damage=damage)
            for day, damage in zip(days, damages, strict=True)
        ]
    )
    if not case.settings.operation.knows_outage_length:
        return crossed(days, outages)
    lengths = rng.choice([*outages], size=len(days), p=[*outages.values()]).tolist()
    return [replace(x, outage_minutes=n) for x, n in zip(days, lengths, strict=True)]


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
