"""The schedules that are not proven to be near the best for their plan."""

from sdmgbs_decomp.reporting.page import Section, Table
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.results.summary import FAR_FROM_BOUND


def shortfall_sentence(run: Run) -> str:
    """Empty if there are none."""
    if not (far := run.far_from_bound):
        return ""
    worst, limit = max(far, key=far.__getitem__), f"{100 * FAR_FROM_BOUND:g} %"
    return (
        f"In {len(far):,} of {len(run.case.scenarios):,} scenarios the schedule is more than "
        f"{limit} below its own bound, by up to {100 * far[worst]:.1f} % in {worst}. A better one "
        "may exist for this plan, or the bound may be loose."
    )


def shortfall_sections(run: Run) -> list[Section]:
    if not (far := run.far_from_bound):
        return []
    texts = [shortfall_sentence(run)]
    if not run.case.settings.operation.knows_outage_length:
        texts.append("The bound is for an operator who knows when the grid returns.")
    if run.summary.ac:
        texts.append("The bound is that of the linear model.")
    rows = [
        [
            name,
            f"{run.case.scenarios[name].probability:.3g}",
            *(f"{x:,.3f}" for x in (run.value(name), run.value_bounds[name])),
            f"{100 * far[name]:.1f} %",
        ]
        for name in sorted(far, key=lambda x: -far[x])
    ]
    table = Table(["Scenario", "Probability", "Value", "Bound", "Short by"], rows)
    return [Section("shortfalls", "Schedules that may not be the best", texts, [table])]
