"""Lines and switches that break independently of each other, and the patterns that they make."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdmgbs_decomp.case.damage import NO_DAMAGE, Damage, damage_of
from sdmgbs_decomp.case.feeder import Branch, Feeder, Floats
from sdmgbs_decomp.case.horizon import duration
from sdmgbs_decomp.errors import bad_input, listed, warn
from sdmgbs_decomp.sampling.lengths import merged

ASSUMED_REPAIR_MINUTES = (120.0, 180.0, 240.0, 300.0)
# Each time of repair in a pattern adds short steps to its scenarios.
_MOST_REPAIR_TIMES = 6
_DRAWS = 12_000


@dataclass(frozen=True, eq=False)
class Failures:
    """For each element that can break: its chance, and its equally likely minutes to repair."""

    feeder: Feeder
    names: list[str]
    chances: Floats
    repairs: list[tuple[float, ...]]

    def draw(self, count: int, rng: np.random.Generator) -> list[Damage]:
        """Independent and equally likely."""
        return [self._repaired(x, rng) for x in _broken(self.chances, count, rng)]

    def population(self, rng: np.random.Generator) -> dict[Damage, float]:
        """No damage and each single failure with their exact probabilities, however small.

        A weighted sample shares the rest. It has about one more failure a pattern than is
        likely, so that elements that seldom break are seen to break together.
        """
        chances, sure = self.chances, self.chances == 1
        odds = chances / np.where(sure, 1, 1 - chances)
        others_hold = float(np.prod(1 - chances[~sure]))
        found = {NO_DAMAGE: others_hold * (not sure.any())}
        for number, name in enumerate(self.names):
            alone = others_hold * odds[number] * (sure.sum() == sure[number])
            for minutes in self.repairs[number] if alone else ():
                found[damage_of(self.feeder, "", {name: minutes})] = alone / len(
                    self.repairs[number]
                )
        rest, raised = 1 - math.fsum(found.values()), chances + (1 - chances) / (len(chances) + 1)
        several = [x for x in _broken(raised, _DRAWS, rng) if len(x) > 1]
        if several and rest > 0:
            # Each element holds less often by the same factor, so only the broken ones differ.
            ratio = np.log(chances / raised * len(chances) / (len(chances) + 1))
            logs = np.array([ratio[x].sum() for x in several])
            weights = np.exp(logs - logs.max())
            for broken, share in zip(several, weights / weights.sum(), strict=True):
                found[self._repaired(broken, rng)] = rest * share
        return {damage: float(x) for damage, x in found.items() if x > 0}

    def _repaired(self, broken: list[int], rng: np.random.Generator) -> Damage:
        repairs = {
            self.names[x]: self.repairs[x][int(rng.random() * len(self.repairs[x]))] for x in broken
        }
        return damage_of(self.feeder, "", repairs) if repairs else NO_DAMAGE


def _broken(chances: Floats, count: int, rng: np.random.Generator) -> list[list[int]]:
    patterns: list[list[int]] = [[] for _ in range(count)]
    for number, times in enumerate(rng.binomial(count, chances)):
        for pattern in rng.choice(count, times, replace=False):
            patterns[pattern].append(number)
    return patterns


def has_probabilities(feeder: Feeder) -> bool:
    return any(x.failure_probability for x in (*feeder.lines.values(), *feeder.switches.values()))


def failures_of(feeder: Feeder, rate: float | None, repair_minutes: Sequence[float]) -> Failures:
    """`rate` is per km and blackout. An element's own probability and repair time go first."""
    if rate is not None and not 0 < rate < math.inf:
        raise bad_input("--failure-rate", "", f"must be above 0, not {rate:g}")
    for minutes in (x for x in repair_minutes if not 0 <= x < math.inf):
        raise bad_input("--repair-minutes", "", f"must be 0 or more, and finite, not {minutes:g}")
    for name in feeder.lines.keys() & feeder.switches.keys():
        raise bad_input("lines.csv", "", f"'{name}' is both a line and another switch; rename one")
    branches = feeder.lines | feeder.switches
    chances = {name: _chance(branch, rate) for name, branch in branches.items()}
    if not (breakable := {name: x for name, x in chances.items() if x}):
        if rate is None:
            cause = "is missing, and no line or switch has a failure_probability above 0"
        else:
            cause = "breaks nothing; give the lines a length_km or a failure_probability"
        raise bad_input("--failure-rate", "", cause)
    ideal = set(feeder.switches_without_line)
    if unknown := [name for name, x in chances.items() if x is None and name not in ideal]:
        lack = "--failure-rate is not given" if rate is None else "no length_km"
        warn(
            f"lines.csv: {len(unknown):,} of {len(branches) - len(ideal):,} lines never break, as "
            f"they have no failure_probability and {lack}: {listed(unknown)}"
        )
    repairs = _repairs({branches[name]: x for name, x in breakable.items()}, repair_minutes)
    return Failures(feeder, list(breakable), np.array([*breakable.values()]), repairs)


def _chance(branch: Branch, rate: float | None) -> float | None:
    if branch.failure_probability is not None:
        return branch.failure_probability
    if rate is None or branch.length_km is None:
        return None
    return -math.expm1(-rate * branch.length_km)


def _repairs(chances: dict[Branch, float], given: Sequence[float]) -> list[tuple[float, ...]]:
    usual = tuple(map(float, given)) or ASSUMED_REPAIR_MINUTES
    if not given and any(x.repair_minutes is None for x in chances):
        warn(
            f"a repair is assumed to take {', '.join(map(duration, usual))}, all equally likely; "
            "pass --repair-minutes, or give the lines a column repair_minutes"
        )
    repairs = [usual if x.repair_minutes is None else (x.repair_minutes,) for x in chances]
    shares: dict[float, float] = {}
    for times, chance in zip(repairs, chances.values(), strict=True):
        for minutes in times:
            shares[minutes] = shares.get(minutes, 0) + chance / len(times)
    if len(shares) <= _MOST_REPAIR_TIMES:
        return repairs
    groups = merged(shares, _MOST_REPAIR_TIMES, math.sqrt)
    warn(
        f"the {len(shares):,} times of repair were grouped into {len(groups)}, each at its mean: "
        + ", ".join(map(duration, groups))
    )
    means = {minutes: float(mean) for mean, group in groups.items() for minutes in group}
    return [tuple(means[x] for x in times) for times in repairs]
