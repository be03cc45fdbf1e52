"""How sure a run's benefit is, in the same words on the terminal and in the report."""

from collections.abc import Iterator

from sdmgbs_decomp.case.plan import buys_nothing, cheapest_purchase
from sdmgbs_decomp.results.benefit import Benefit, benefit_scale
from sdmgbs_decomp.results.progress import percent
from sdmgbs_decomp.results.run_folder import Run

_LOOSE = 0.05
_THOUSAND = 1000
CAVEATS = {
    "deadlines": "Buying nothing misses a deadline, so it is valued as if there were none.",
    "creator": "Buying nothing is valued without the scenario creator's rules and costs, as no "
    "schedule was found that keeps them.",
    "time_limit": "The run ended before buying nothing had a schedule for every scenario. It "
    "counts as dark in the others, so the benefit flatters the plan, and only the "
    "range is sure. --resume completes it.",
}


def amount(run: Run, value: float) -> str:
    return amounts(run.summary.money.currency if run.summary.money else None, value)


def amounts(currency: str | None, *values: float) -> str:
    """A difference of objectives, or a range of them, in money where the case has it."""
    if currency:
        return " to ".join(f"{round(_THOUSAND * x):,}" for x in values) + f" {currency} a year"
    return " to ".join(f"{round(x, 3) + 0:.3f}" for x in values)


def how_sure(run: Run, benefit: Benefit, ending: str = "") -> Iterator[str]:
    """`ending` says why the search stopped, and comes before the advice that follows from it."""
    summary, given = run.summary, run.summary.bound_covers == "this_plan"
    rival = "no way of running it" if given else "no plan"
    most = f"{rival} gains more than {amount(run, benefit.benefit_high)}"
    if buys_nothing(run.case, run.plan):
        text = f"It is proven that {most}"
    else:
        text = f"It is proven that it gains at least {amount(run, benefit.benefit_low)}, and {most}"
    linear = " in the linear model" * bool(summary.ac)
    scale = benefit_scale(benefit.benefit, cheapest_purchase(run.case))
    whole = "the benefit found" if scale == benefit.benefit else "the cheapest purchase's cost"
    yield (
        f"{text}{linear}. That leaves a benefit gap of {percent(benefit.benefit_gap)}: the most "
        f"that {'better schedules' if given else 'a better plan'} could add, as a share of {whole}."
    )
    if benefit.benefit - benefit.benefit_low > _LOOSE * scale:
        yield "The least gain allows for better schedules of buying nothing than were found."
    yield from filter(None, (ending, _advice(run, benefit)))
    yield from (CAVEATS[x] for x in summary.do_nothing_caveats)


def _advice(run: Run, benefit: Benefit) -> str | None:
    summary, target = run.summary, run.summary.target_benefit_gap
    if benefit.benefit_gap <= (_LOOSE if target is None else target):
        return None
    flags = [f"--benefit-gap {_LOOSE:g}"] if target is None else []
    if summary.status == "gap_reached" and target is not None:
        return "To stop on --benefit-gap alone, leave out --gap."
    if summary.status == "stalled":
        return f"Even {flags[0]} may not narrow the gap." if flags else None
    if summary.status == "time_limit":
        flags.append("a longer --time-limit")
    if summary.status == "interrupted":
        flags.append("--resume")
    return f"To narrow the gap, run again with {' and '.join(flags)}." if flags else None
