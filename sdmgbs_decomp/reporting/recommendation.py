"""What to buy, what that gains over buying nothing, and how sure it is."""

from collections.abc import Iterator

from sdmgbs_decomp.reporting.benefit import amount, how_sure
from sdmgbs_decomp.reporting.darkness import compared_schedules
from sdmgbs_decomp.reporting.wording import buses, listed, own_sources
from sdmgbs_decomp.results.run_folder import Run

# Beyond either, a plan is not recommended. Most of the objective is the same for any plan, so a
# small gap can hide much of the benefit.
_WIDE_GAP, _WIDE_BENEFIT_GAP = 0.05, 0.25
_EARLY = {
    "time_limit": "The time limit ended the search.",
    "interrupted": "The search was interrupted.",
    "stalled": "The search had stopped making progress.",
}


def _doubts(run: Run) -> Iterator[str]:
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
    if _is_unsettled(run):
        better = "way to run this plan" if given else "plan"
        yield f"This is not settled, and a much better {better} may exist."


def _is_unsettled(run: Run) -> bool:
    summary, money = run.summary, run.summary.money
    if benefit := summary.gains:
        wide = benefit.benefit_gap > _WIDE_BENEFIT_GAP or "time_limit" in summary.do_nothing_caveats
    elif money and money.net_benefit_bound is not None:
        room = money.net_benefit_bound - money.net_benefit
        wide = room > max(_WIDE_BENEFIT_GAP * abs(money.net_benefit), 1)
    else:
        wide = False
    return wide or summary.gap > _WIDE_GAP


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
    benefit = run.summary.gains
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


def sureness(run: Run) -> list[str]:
    summary, money = run.summary, run.summary.money
    rival = "No plan" if summary.bound_covers == "all_plans" else "No schedule for this plan"
    if benefit := summary.gains:
        sentences = [*how_sure(run, benefit)]
    # The runs of earlier releases say less.
    elif money and money.net_benefit_bound is not None:
        most = f"{money.net_benefit_bound:,.0f} {money.currency} a year"
        sentences = [f"{rival} has a net benefit of more than {most}."]
    else:
        sentences = [
            f"{rival} can do more than {summary.gap:.2%} better: the objective is "
            f"{summary.objective:.3f}, and the proven bound is {summary.bound:.3f}."
        ]
    # The correction for OpenDSS can widen a gap that the search had closed.
    if summary.status in _EARLY and not (summary.status == "stalled" and summary.ac):
        sentences.append(_EARLY[summary.status])
    return [" ".join(sentences)]
