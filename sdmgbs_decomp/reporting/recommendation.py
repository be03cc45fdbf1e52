"""What to buy, what that gains over buying nothing, and how sure it is."""

from collections.abc import Iterator

from sdmgbs_decomp.reporting.darkness import compared_schedules
from sdmgbs_decomp.reporting.wording import buses, listed, own_sources
from sdmgbs_decomp.results.run_folder import Run

# Beyond either, a plan is not recommended. In money most of the objective is the same for any
# plan, so a small gap can hide much of the net benefit.
_WIDE_GAP, _WIDE_BENEFIT_GAP = 0.05, 0.25


def _doubts(run: Run) -> Iterator[str]:
    """Why the plan is not to be taken as advice."""
    summary, money = run.summary, run.summary.money
    value = sum(
        s.probability * run.value(n) for n, s in run.case.scenarios.items() if n in run.energies
    )
    if money and money.net_benefit <= -1:
        yield f"This plan loses money: {-money.net_benefit:,.0f} {money.currency} a year."
    elif not money and summary.investment > value:
        yield "This plan costs more than the value of all the load that it restores."
    better = "plan" if summary.bound_covers == "all_plans" else "way to run this plan"
    unsettled = f"This is not settled, and a much better {better} may exist:"
    if money and money.net_benefit_bound is not None:
        room = money.net_benefit_bound - money.net_benefit
        if room > max(_WIDE_BENEFIT_GAP * abs(money.net_benefit), 1):
            yield f"{unsettled} it could gain up to {room:,.0f} {money.currency} a year more."
            return
    if summary.gap > _WIDE_GAP:
        yield f"{unsettled} the gap to the proven bound is {summary.gap:.0%}."


def purchase(run: Run) -> str:
    bought = [battery for battery in run.plan.batteries if battery.bus not in run.case.owned]
    switches = [name for name in run.plan.sync_switches if name != run.case.feeder.grid_tie]
    doubts = " ".join(_doubts(run))
    buy, make = (f"{doubts} The plan buys", "It makes") if doubts else ("Buy", "Make")
    text = f"{buy} no battery."
    if bought:
        count = f"{len(bought)} grid-forming batter{'ies' if len(bought) > 1 else 'y'}"
        power, energy = (sum(getattr(b, x) for b in bought) for x in ("power_mva", "energy_mwh"))
        where = buses([battery.bus for battery in bought])
        text = f"{buy} {count}, at {where}: {power:.2f} MVA and {energy:.2f} MWh in all."
        if units := [f"{b.units} x {b.product} at bus {b.bus}" for b in bought if b.product]:
            text += f" That is {listed(units)}."
    if switches:
        text += (
            f" {make} switch{'es' * (len(switches) > 1)} {listed(switches)} able to synchronise."
        )
    if run.plan.batteries or run.case.feeder.forming:
        text += (
            f" The grid tie, {run.case.feeder.grid_tie}, must synchronise{' too' * bool(switches)}."
        )
    return text


def benefit_paragraphs(run: Run) -> Iterator[str]:
    if not (money := run.summary.money):
        return
    own = own_sources(run.case) if compared_schedules(run) else ""
    text = (
        f"It costs {money.capital_cost:,.0f} {money.currency}, or {money.annual_cost:,.0f} a "
        f"year, and avoids {money.avoided_loss:,.0f} a year in lost load"
        f"{f' beyond what {own} avoid' if own else ''}: a net benefit of "
        f"{money.net_benefit:,.0f} {money.currency} a year."
    )
    if run.summary.schedules_valued_until == "horizon_end":
        yield text
        return
    if money.net_benefit_bound is not None:
        gap = "" if money.net_benefit_gap is None else f", a gap of {money.net_benefit_gap:.1%}"
        text += f" By the proven bound it could be at most {money.net_benefit_bound:,.0f}{gap}."
    if money.payback_years is not None:
        text += f" Undiscounted, it pays for itself in {money.payback_years:,.1f} years."
    yield text + " It never pays for itself." * bool(money.capital_cost and not money.payback_years)


def sureness(run: Run) -> list[str]:
    summary = run.summary
    rival = "No plan" if summary.bound_covers == "all_plans" else "No schedule for this plan"
    early = {
        "time_limit": " The time limit ended the search.",
        "interrupted": " The search was interrupted.",
        "stalled": "" if summary.ac else " The search had stopped making progress.",
    }
    return [
        f"{rival} can do more than {summary.gap:.2%} better: the objective is "
        f"{summary.objective:.3f}, "
        f"and the proven bound is {summary.bound:.3f}.{early.get(summary.status, '')}",
    ]
