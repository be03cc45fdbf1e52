"""`orders.html`: the orders and a labelled map on paper, with no script."""

from typing import Any

from markupsafe import Markup

from sdmgbs_decomp.case.horizon import time_of_day
from sdmgbs_decomp.reporting.day_order import Order
from sdmgbs_decomp.reporting.geometry import positions
from sdmgbs_decomp.reporting.map_labels import on_paper
from sdmgbs_decomp.reporting.page import asset, template
from sdmgbs_decomp.reporting.wording import FORESIGHT, elapsed, listed
from sdmgbs_decomp.results.run_folder import Run


def order_markup(run: Run, orders: list[Order], *, verified: bool) -> list[Markup]:
    """Each with all that it assumes, as it may be printed alone."""
    page, operation = template("order.html"), run.case.settings.operation
    set_points = ["batteries.csv"]
    set_points += ["curtailment.csv"] * any(x.curtailed_mw for x in run.schedules.values())
    set_points += ["taps.csv"] * bool(run.case.feeder.regulators)
    shared = {
        "foresight": FORESIGHT if operation.knows_outage_length else "",
        "verified": verified,
        "set_points": listed(set_points),
        "elapsed": elapsed,
        "time_of_day": time_of_day,
    }
    return [Markup(page.render(order=order, **shared)) for order in orders]


def order_sheets(run: Run, orders: list[Markup], data: dict[str, Any]) -> str:
    """`data` is that of the report, so that both maps are alike."""
    pixels, size = on_paper(*positions(run.case.feeder))
    x, y = zip(*(pixels[bus] for bus in data["names"]), strict=True)
    return template("orders.html").render(
        title=f"Black-start orders for {run.summary.case}",
        style=Markup(asset("page.css")),
        orders=orders,
        run=data,
        x=x,
        y=y,
        size=size,
    )
