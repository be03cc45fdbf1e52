"""What to buy, what that gains over buying nothing, and how sure it is."""

from collections.abc import Iterator

from sdmgbs_decomp.case.plan import buys_nothing
from sdmgbs_decomp.reporting.benefit import amount, how_sure
from sdmgbs_decomp.reporting.darkness import compared_schedules
from sdmgbs_decomp.reporting.wording import buses, listed, own_sources
from sdmgbs_decomp.results.run_folder import Run

# Beyond these a plan is not recommended. The first is for stored runs that have no benefit.
_WIDE_GAP, _WIDE_BENEFIT_GAP = 0.05, 0.25
_EARLY = {
    "time_limit": "The time limit ended the search.",
    "interrupted": "The search was interrupted.",
    "stalled": "The search had stopped making progress.",
}


def doubts(run: Run) -> Iterator[str]:
    """Why the plan is not to be taken as advice."""
    summary, money, benefit = run.summary, run.summary.money, run.summary.gains
    if given := summary.bound_covers == "this_plan":
        yield "This plan was given, and no other plan was compared with it."
    value = sum(
        s.probability * run.value(n) for n, s in run.case.scenarios.items() if n in run.energies
    )
    if money and money.net_benefit <= -1:
        yield f"This plan loses money: {-money.net_benefit:,.0f} {money.currency} a year."
    elif not money and (round(benefit.benefit, 3) < 0 if benefit else summary.investment > value):
        yield "This plan costs more than the value of the load that it restores."
    elif benefit and round(benefit.benefit_low, 3) < 0 < round(benefit.benefit, 3):
        yield "This plan is not proven to be better than buying nothing."
    if _is_unsettled(run):
        better = "way to run this plan" if given else "plan"
        yield f"This is not settled, and a much better {better} may exist."


def _is_unsettled(run: Run) -> bool:
    summary, money = run.summary, run.summary.money
    if benefit := summary.gains:
        return benefit.benefit_gap > _WIDE_BENEFIT_GAP or "time_limit" in summary.do_nothing_caveats
    if money and money.net_benefit_bound is not None:
        room = money.net_benefit_bound - money.net_benefit
        return room > max(_WIDE_BENEFIT_GAP * abs(money.net_benefit), 1)
    return summary.gap > _WIDE_GAP


def purchase(run: Run) -> str:
    bought = [battery for battery in run.plan.batteries if battery.bus not in run.case.owned]
    switches = [name for name in run.plan.sync_switches if name != run.case.feeder.grid_tie]
    doubted = " ".join(doubts(run))
    buy, make = (f"{doubted} The plan buys", "It makes") if doubted else ("Buy", "Make")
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
    benefit = run.summary.gains
    if benefit and buys_nothing(run.case, run.plan):
        yield "Benefits are measured from buying nothing, so this plan's benefit is 0."
        return
    if not (money := run.summary.money):
        if benefit:
            yield (
                f"Its benefit over buying nothing is {amount(run, benefit.benefit)}. That is the "
                "value of the further load that it restores, less its cost, by the case's weights."
            )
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
    if benefit and run.case.settings.risk.cvar_weight:
        text += f" With the weight on risk, its benefit is {amount(run, benefit.benefit)}."
    if money.payback_years is not None:
        text += f" Undiscounted, it pays for itself in {money.payback_years:,.1f} years."
    yield text + " It never pays for itself." * bool(money.capital_cost and not money.payback_years)


def sureness(run: Run) -> str:
    summary, money = run.summary, run.summary.money
    # The correction for OpenDSS can widen a gap that the search had closed.
    ending = "" if summary.status == "stalled" and summary.ac else _EARLY.get(summary.status, "")
    if benefit := summary.gains:
        return " ".join(how_sure(run, benefit, ending))
    # The runs of earlier releases say less.
    rival = "No plan" if summary.bound_covers == "all_plans" else "No schedule for this plan"
    if money and money.net_benefit_bound is not None:
        most = f"{money.net_benefit_bound:,.0f} {money.currency} a year"
        return f"{rival} has a net benefit of more than {most}. {ending}".strip()
    return (
        f"{rival} can better the objective by more than {summary.gap:.2%}. The objective includes "
        "load that the grid serves anyway, so a larger share of the benefit may be open. Run the "
        f"case again for the benefit and its proven range. {ending}"
    ).strip()
