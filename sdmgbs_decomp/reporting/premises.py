"""What an answer rests on: the inputs that a planner should check before acting on it."""

from collections import Counter
from collections.abc import Iterable

from sdmgbs_decomp.case.assumptions import still_assumed
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.horizon import duration
from sdmgbs_decomp.case.io.text import MINUTES_PER_DAY, format_clock
from sdmgbs_decomp.reporting.wording import listed

# Of more lengths or times of day than this, only the range is given.
_MOST_LISTED = 4


def premises(case: Case) -> dict[str, str]:
    """Whole sentences, by a title of one word."""
    found = {"Blackouts": _blackouts(case), "Value": _value(case)}
    if assumed := still_assumed(case):
        found["Assumed"] = (
            "These inputs are still the import's assumptions, not data of this feeder: "
            f"{'; '.join(assumed)}."
        )
    return found


def _blackouts(case: Case) -> str:
    lengths, starts = Counter[int](), set[int]()
    for scenario in case.scenarios.values():
        if scenario.probability:
            lengths.update({scenario.outage_minutes: scenario.probability})
            starts.add(scenario.start % MINUTES_PER_DAY)
    if len(lengths) == 1:
        lasting = duration(min(lengths))
    elif len(lengths) <= _MOST_LISTED:
        lasting = _either(f"{duration(x)} ({100 * p:.3g}%)" for x, p in sorted(lengths.items()))
    else:
        mean = duration(round(sum(x * p for x, p in lengths.items())))
        lasting = f"{duration(min(lengths))} to {duration(max(lengths))}, {mean} on average"
    times = [format_clock(x) for x in sorted(starts)]
    when = f"{len(times):,} times of day, from {times[0]} to {times[-1]}"
    begins = (
        f"Every blackout begins at {times[0]}; no other hour was studied."
        if len(times) == 1
        else f"Blackouts begin at {_either(times) if len(times) <= _MOST_LISTED else when}."
    )
    text = f"The grid is out for {lasting}. {begins}"
    if money := case.settings.money:
        count = money.outages_per_year
        often = "is 1 blackout" if count == 1 else f"are {_number(count)} blackouts"
        return f"There {often} a year. {text}"
    return text


def _value(case: Case) -> str:
    """By the loads' own weights, since loads.csv may override those of case.toml."""
    money, spans = case.settings.money, []
    for critical, kind in ((True, "critical"), (False, "other")):
        loads = (x for x in case.feeder.loads.values() if x.critical == critical)
        if weights := [x.weight for x in loads if x.demand_mw.any()]:
            span = " to ".join(dict.fromkeys(map(_number, (min(weights), max(weights)))))
            spans.append(f"{span}{f' {money.currency} a kWh' if money else ''} for {kind} load")
    if not spans:
        return "The feeder has no load."
    if money:
        until = "the grid is back" + " and the repairs are done" * case.damaged
        return f"Lost load costs {listed(spans)}, and is priced only until {until}."
    worth = _number(case.settings.prices.value_per_weighted_mwh)
    return (
        f"A restored MWh is worth {worth} times its weight, which is {listed(spans)}. The case is "
        "not in money, and does not say how often blackouts come."
    )


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


def _either(texts: Iterable[str]) -> str:
    *others, last = texts
    return f"{', '.join(others)} or {last}"
