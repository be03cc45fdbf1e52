"""`--from-plan`: a plan that the user knows, as the first incumbent."""

from pathlib import Path

from sdmgbs_decomp.algorithms.methods.search import Search
from sdmgbs_decomp.algorithms.plans.plan_rules import admitted
from sdmgbs_decomp.algorithms.schedules.improvement import first_schedules
from sdmgbs_decomp.algorithms.schedules.milp import close_in
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan, checked_plan
from sdmgbs_decomp.errors import InputError, bad_input, listed, warn


def allowed_plan(case: Case, given: Plan | Path) -> Plan:
    """It must keep the first-stage rules of the case, and those of a creator."""
    try:
        plan = checked_plan(case, given)
    except InputError as error:
        raise bad_input("--from-plan", "", str(error)) from None
    if case.additions and admitted(case, plan) != plan:
        cause = f"breaks a rule of {case.additions.source} on what may be bought"
        raise bad_input("--from-plan", "", f"{given if isinstance(given, Path) else 'it'} {cause}")
    return plan


def offer_known_plan(search: Search, plan: Plan | Path | None) -> None:
    """Collective: schedule the plan, and say so if that gives no incumbent."""
    job, tracker = search.job, search.tracker
    if not isinstance(plan, Plan) or (tracker.chosen and tracker.chosen.plan == plan):
        return
    found = first_schedules(job, plan, tracker.tolerance() / (3 + 3 * job.risk.weight))
    if found and found.missed:
        # The quick search may miss the few schedules that keep a deadline.
        better = close_in(job, found, tracker.absolute_gap, TUNING.run.proof_seconds)
        found = next((x for x in better if not x.missed), found)
    if found and not found.missed:
        tracker.offer_plan(found, "evaluated the plan of --from-plan")
        return
    if found:
        buses = list(dict.fromkeys(bus for late in found.missed.values() for bus in late))
        cause = f"its schedules miss the deadline at bus {listed(buses, 5)}"
    elif job.deadline.has_passed():
        cause = "time ran out before it had a schedule in every scenario"
    else:
        rules = f" that keeps the rules of {added.source}" if (added := job.case.additions) else ""
        cause = f"in some scenario, no schedule was found for it{rules}"
    warn(f"--from-plan: the search does not start from this plan, as {cause}")
