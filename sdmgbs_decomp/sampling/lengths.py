"""Many outage lengths as a few, and what that does to the long ones."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.horizon import duration, shortfalls
from sdmgbs_decomp.errors import listed, warn

_MOST_COSTLY_LENGTHS = 8

# The lengths that each mean stands for.
Groups = dict[int, list[int]]
_Minutes = TypeVar("_Minutes", int, float)


def _lengths_are_costly(case: Case) -> bool:
    """Each is a branch of every day without foresight, and begins a step of an open horizon."""
    return not (case.settings.horizon.steps and case.settings.operation.knows_outage_length)


def grouped(case: Case, outages: dict[int, float], count: int | None = None) -> Groups:
    """For a set of `count` weighted scenarios, or else for independent draws."""
    most = len(outages) if count is None else max(count // 2, min(count, 4))
    if not _lengths_are_costly(case):
        return merged(outages, most, float)
    # By the square root, a few outages of weeks do not push all those of hours into one group.
    return merged(outages, min(most, _MOST_COSTLY_LENGTHS), math.sqrt)


def probabilities(groups: Groups, outages: dict[int, float]) -> dict[int, float]:
    return {mean: sum(outages[x] for x in lengths) for mean, lengths in groups.items()}


def merged(
    outages: dict[_Minutes, float], most: int, scale: Callable[[float], float]
) -> dict[int, list[_Minutes]]:
    """Neighbouring lengths become their mean, those first whose merging changes least."""
    groups = [[minutes] for minutes in sorted(outages)]
    points = [(float(minutes), probability) for minutes, probability in sorted(outages.items())]

    def change(number: int) -> float:
        (short, p), (long, q) = points[number : number + 2]
        return p * q / (p + q) * (scale(long) - scale(short)) ** 2

    while len(points) > most:
        number = min(range(len(points) - 1), key=change)
        (short, p), (long, q) = points[number : number + 2]
        points[number : number + 2] = [((p * short + q * long) / (p + q), p + q)]
        groups[number : number + 2] = [groups[number] + groups[number + 1]]
    rounded: dict[int, list[_Minutes]] = {}
    for (mean, _), group in zip(points, groups, strict=True):
        rounded.setdefault(round(mean), []).extend(group)
    return rounded


def warn_of_merging(made: Case, groups: Groups, outages: dict[int, float], file: str) -> None:
    horizon, any_one = made.settings.horizon, next(iter(made.scenarios.values()))
    covered = horizon.steps * horizon.step_minutes if horizon.steps else math.inf
    # Merging can hide the very outages that a fixed horizon is too short for.
    hidden = {
        mean: cut
        for mean, lengths in groups.items()
        if (cut := [minutes for minutes in lengths if minutes > max(covered, mean)])
    }
    if len(groups) < len(outages) and (_lengths_are_costly(made) or not hidden):
        warn(f"{file}: {_what_was_grouped(groups, outages)} {_how_to_keep_more(made, groups)}")
    for mean, cut in hidden.items():
        alone = replace(made, scenarios={any_one.name: replace(any_one, outage_minutes=cut[-1])})
        share = 100 * sum(outages[minutes] for minutes in cut)
        needed = f"at least {shortfalls(alone)[0].steps:,} steps"
        if not _lengths_are_costly(made):
            needed = f"a larger --count, and {needed}"
        warn(
            f"{file}: outages of up to {duration(cut[-1])} ({share:.3g} % of the probability) "
            f"outlast the horizon of {duration(covered)}, and were merged with shorter ones into "
            f"one of {mean:,} minutes. They need {needed}, where horizon.steps is {horizon.steps}."
        )


def _what_was_grouped(groups: Groups, outages: dict[int, float]) -> str:
    means, longest = listed([duration(x) for x in groups]), max(groups)
    text = (
        f"its {len(outages):,} lengths were grouped into {len(groups)}, each at its mean: {means}."
    )
    if cut := [minutes for minutes in outages if minutes > longest]:
        share = 100 * sum(outages[minutes] for minutes in cut)
        text += (
            f" So outages of up to {duration(max(cut))} ({share:.3g} % of the probability) are cut "
            f"short to {duration(longest)}."
        )
    return text


def _how_to_keep_more(case: Case, groups: Groups) -> str:
    if not _lengths_are_costly(case):
        return "A larger --count keeps more."
    if len(groups) < _MOST_COSTLY_LENGTHS:
        return f"A larger --count keeps up to {_MOST_COSTLY_LENGTHS}."
    return f"To choose them yourself, list at most {_MOST_COSTLY_LENGTHS}."
