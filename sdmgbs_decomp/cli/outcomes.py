"""The lines of a run's printout on damage, deadlines, customers, dark load and its premises."""

import textwrap
from collections.abc import Iterator

from sdmgbs_decomp.case.horizon import duration
from sdmgbs_decomp.reporting.customers import deadlines, interruptions
from sdmgbs_decomp.reporting.damage import damage_summary
from sdmgbs_decomp.reporting.left_dark import dark_load_warnings
from sdmgbs_decomp.reporting.premises import premises
from sdmgbs_decomp.reporting.wording import counted, load_name
from sdmgbs_decomp.results.run_folder import Run

_MOST_DEADLINES = 4


def outcome_lines(run: Run) -> Iterator[str]:
    case = run.case
    if case.damaged:
        yield f"Damage     {damage_summary(case)}"
    found = deadlines(case, run.schedules)
    for bus, due, late, excused in found[:_MOST_DEADLINES]:
        yield (
            f"Deadline   {load_name(case.feeder, bus)}, {duration(case.feeder.deadlines[bus])}: "
            f"due in {counted(len(due), 'scenario')} and met in {len(due) - len(late):,}"
            + f"; damage excuses it in {len(excused):,}"
            * bool(excused)
        )
    if len(found) > _MOST_DEADLINES:
        yield f"           ... and {len(found) - _MOST_DEADLINES} more, in the report"
    if (minutes := interruptions(run)) is not None:
        plan, without = minutes @ [s.probability for s in case.scenarios.values()]
        yield (
            f"Customers  {plan:,.0f} customer-minutes of interruption expected in the horizon; "
            f"{without:,.0f} without the plan"
        )
    yield from (titled(title, text) for title, text in premises(case).items())
    yield from (titled("Warning", text) for text in dark_load_warnings(run))


def titled(title: str, text: str) -> str:
    """Names often have hyphens, and are kept whole."""
    return textwrap.fill(
        text,
        100,
        initial_indent=f"{title:<11}",
        subsequent_indent=" " * 11,
        break_on_hyphens=False,
        break_long_words=False,
    )
