"""What a plan from a catalogue orders, as a cell of a table."""

from sdmgbs_decomp.results.run_folder import Run


def order_of(run: Run) -> dict[str, object]:
    """No cell if the case has no catalogue."""
    bought = (f"{x.units} x {x.product} at {x.bus}" for x in run.plan.batteries if x.product)
    return {"order": "; ".join(bought)} if run.case.products else {}
