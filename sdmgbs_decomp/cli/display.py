"""What the commands print: progress on standard error, results on standard output."""

import math
import sys
import textwrap
import time
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.live import Live
from rich.text import Text

from sdmgbs_decomp.api.runs import Verification
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.horizon import shortfalls
from sdmgbs_decomp.cli.outcomes import outcome_lines
from sdmgbs_decomp.reporting.benefit import amount, how_sure
from sdmgbs_decomp.reporting.generators import generator_table
from sdmgbs_decomp.reporting.protection import protection_sentences
from sdmgbs_decomp.reporting.recommendation import doubts
from sdmgbs_decomp.reporting.scenario_table import scenario_table
from sdmgbs_decomp.reporting.shortfalls import shortfall_sentence
from sdmgbs_decomp.reporting.wording import FORESIGHT, own_sources
from sdmgbs_decomp.results.ac_check import HELD_TOLERANCES, AcCheck
from sdmgbs_decomp.results.benefit import Benefit
from sdmgbs_decomp.results.progress import Progress, percent, progress_line
from sdmgbs_decomp.results.run_folder import Run, read_run, read_summary
from sdmgbs_decomp.results.summary import Money, Summary, relative_gap
from sdmgbs_decomp.this_rank import speaks

_MOST_ROWS = 32
_ENDINGS = {
    "gap_reached": "within the target of {target}",
    "time_limit": "the time limit came before the target of {target}",
    "stalled": "the search stopped making progress before the target of {target}",
    "interrupted": "interrupted before the target of {target}; --resume continues",
}


@contextmanager
def live_progress() -> Iterator[Callable[[Progress], None]]:
    """One line that keeps itself up to date on a terminal, and plain lines anywhere else."""
    if not sys.stderr.isatty() or not speaks():
        yield lambda now: print(progress_line(now, now.seconds), file=sys.stderr, flush=True)
        return
    began, latest = time.monotonic(), list[Progress]()

    def render() -> Text:
        seconds = time.monotonic() - began
        return Text(progress_line(latest[-1], seconds) if latest else f"{seconds:6.1f} s  starting")

    with Live(console=Console(stderr=True), get_renderable=render, redirect_stdout=False):
        yield latest.append


def print_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], left: Container[int] = (0,)
) -> None:
    """The columns in `left` are aligned left, the others right."""
    table = [header, *rows[:_MOST_ROWS]]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        cells = (f"{x:{'<' if n in left else '>'}{widths[n]}}" for n, x in enumerate(row))
        print(("  " + "  ".join(cells)).rstrip())
    if len(rows) > _MOST_ROWS:
        print(f"  ... and {len(rows) - _MOST_ROWS} more")


def print_run(folder: Path) -> None:
    run = read_run(folder)
    summary, tie = run.summary, run.case.feeder.grid_tie
    rows = [
        [
            b.bus + " (owned)" * (b.bus in run.case.owned),
            f"{b.power_mva:.3f}",
            f"{b.energy_mwh:.3f}",
            *[b.product or "-", str(b.units or "-")] * bool(run.case.products),
        ]
        for b in run.plan.batteries
    ]
    print("Batteries" if rows else "Batteries: none")
    if rows:
        print_table(["Bus", "MVA", "MWh", *["Product", "Units"] * bool(run.case.products)], rows)
    switches = (f"{name} (grid tie)" if name == tie else name for name in run.plan.sync_switches)
    print(f"Synchronising switches: {', '.join(switches)}")
    if (generators := generator_table(run)).rows:
        print("\nGenerators")
        print_table(generators.header, generators.rows)
    print("\nRestoration")
    table, notes = scenario_table(run)
    print_table(table.header, table.rows)
    print(*(f"  {note}" for note in notes), sep="\n")
    if outcomes := list(outcome_lines(run)):
        print("", *outcomes, sep="\n")
    scope = "no plan" if summary.bound_covers == "all_plans" else "no schedule for this plan"
    linear = " in the linear model" * bool(summary.ac)
    ranks = f"{summary.ranks} rank{'s' * (summary.ranks > 1)}"
    weight, level = run.case.settings.risk.cvar_weight, run.case.settings.risk.cvar_level
    risk = weight * (summary.unserved_cvar or 0)
    cvar = (
        f", plus {weight:g} times a CVaR of {summary.unserved_cvar:.3f} at {level:g}"
        if weight
        else ""
    )
    added = sum(run.case.scenarios[name].probability * x for name, x in run.added_costs.items())
    extra = f", plus {added:.3f} from {summary.module.name}" if summary.module else ""
    if summary.money:
        _print_money(summary.money, run.case)
    print()
    if doubted := " ".join(doubts(run)):
        _print_labelled("Caution", [doubted])
    _print_labelled("Islands", protection_sentences(run))
    if benefit := summary.gains:
        _print_labelled("Benefit", [_gain(run, benefit), *how_sure(run, benefit)])
    print(
        f"Objective  {summary.objective:.3f} (investment {summary.investment:.3f}, "
        f"less restored value {summary.investment + risk + added - summary.objective:.3f}"
        f"{extra}{cvar})\n"
        f"Bound      {summary.bound:.3f} ({scope} can do better{linear})\n"
        f"Stopped    {_ending(summary)}\n"
        f"Verified   {summary.scenarios} of {summary.scenarios} schedules{_held(summary)}\n"
        f"Run        {folder} ({summary.method_name}, {ranks}, {summary.wall_seconds:.0f} s)"
    )
    if (folder / "report.html").exists():
        print(f"Report     {folder / 'report.html'}")
    if (folder / "orders.html").exists():
        print(f"Orders     {folder / 'orders.html'}")
    foresight = FORESIGHT * run.case.settings.operation.knows_outage_length
    for note in filter(None, (shortfall_sentence(run), foresight)):
        _print_labelled("Note", [note])
    for shortfall in shortfalls(run.case):
        print(f"Warning    {shortfall.message}")


def _print_labelled(label: str, sentences: Sequence[str]) -> None:
    # A flag, and a number with its percent sign, stay on one line.
    wrapper = textwrap.TextWrapper(100, subsequent_indent=" " * 11, break_on_hyphens=False)
    for number, text in enumerate(sentences):
        wrapper.initial_indent = f"{'' if number else label:<11}"
        print(wrapper.fill(text.replace(" %", "\0%")).replace("\0", " "))


def _gain(run: Run, benefit: Benefit) -> str:
    risky = run.summary.money and run.case.settings.risk.cvar_weight
    weighed = ", with the weight on risk" if risky else ""
    return f"{amount(run, benefit.benefit)} over buying nothing{weighed}."


def _ending(summary: Summary) -> str:
    gaps = {"the objective": summary.target_gap, "the benefit": summary.target_benefit_gap}
    if summary.target_benefit_gap is not None and not summary.target_gap:
        del gaps["the objective"]
    target = " or ".join(f"{percent(x)} of {what}" for what, x in gaps.items() if x is not None)
    before = relative_gap(summary.ac.linear_objective, summary.bound) if summary.ac else math.inf
    if summary.status == "stalled" and before <= summary.target_gap:
        return f"within the target of {target}, before the correction"
    return _ENDINGS[summary.status].format(target=target)


def _held(summary: Summary) -> str:
    if not (held := summary.ac):
        return ""
    return (
        f"; in OpenDSS too, on {held.circuit}\nCorrected  {held.corrected_schedules} for "
        f"OpenDSS, from an objective of {held.linear_objective:.3f}"
    )


def _print_money(money: Money, case: Case) -> None:
    own, budget = own_sources(case), case.settings.money and case.settings.money.capital_budget
    within = "" if budget is None else f" of a budget of {budget:,.0f}"
    print(
        f"\nIn {money.currency}; the objective and the bound are in thousands a year\n"
        f"  Capital cost  {money.capital_cost:>12,.0f}{within}\n"
        f"  Annual cost   {money.annual_cost:>12,.0f}\n"
        f"  Avoided loss  {money.avoided_loss:>12,.0f} a year, "
        f"{f'beyond what {own} avoid' if own else 'against no battery'}\n"
        f"  Net benefit   {money.net_benefit:>12,.0f} a year"
    )
    if money.capital_cost:
        years = "never" if money.payback_years is None else f"{money.payback_years:,.1f}"
        print(f"  Payback       {years:>12}{' years, undiscounted' * (years != 'never')}")


def _print_ac(check: AcCheck) -> None:
    print(f"OpenDSS solved {check.steps:,} steps on {check.circuit}.")
    for title, extreme, form in (
        ("Lowest voltage", check.lowest_voltage_pu, "{:.4f} p.u."),
        ("Highest voltage", check.highest_voltage_pu, "{:.4f} p.u."),
        ("Linear model's error", check.linear_error_pu, "{:.4f} p.u."),
        ("Battery loading", check.battery_loading, "{:.1%} of rating"),
        ("Lowest state of charge", check.lowest_soc, "{:.3f}"),
        ("Highest state of charge", check.highest_soc, "{:.3f}"),
        ("Generator loading", check.generator_loading, "{:.1%} of rating"),
        ("Most fuel used", check.fuel_used, "{:.1%} of a tank"),
        ("Lowest on a secondary", check.lowest_secondary_pu, "{:.4f} p.u."),
    ):
        if extreme:
            place = f"{extreme.scenario}, step {extreme.step}, bus {extreme.bus}"
            print(f"  {title:<25}{form.format(extreme.value):<18}{place}")
    print(f"Tolerances: {check.tolerances}.\n")


def print_verification(folder: Path, verification: Verification) -> None:
    violations = verification.violations
    if verification.ac:
        _print_ac(verification.ac)
    if verification.passed:
        also = ", also in OpenDSS" if verification.ac else ""
        if verification.ac and (beyond := verification.ac.steps_beyond_limits):
            also += (
                f", but only within the tolerances: {beyond:,} of {verification.ac.steps:,} steps"
            )
            also += " there are outside a limit"
            also += ". With --ac, solve and evaluate correct them" * (
                verification.ac.tolerances != HELD_TOLERANCES
            )
        print(f"{folder}: verified. All {verification.scenarios} schedules keep every rule{also}.")
        if module := read_summary(folder).module:
            print(f"The rules and costs that {module.name} adds were checked by the run, not here.")
        return
    print(f"{folder}: verification failed. Violations: {len(violations)}")
    for violation in violations[:_MOST_ROWS]:
        print(f"  {violation}")
    if len(violations) > _MOST_ROWS:
        print(f"  ... and {len(violations) - _MOST_ROWS} more")
