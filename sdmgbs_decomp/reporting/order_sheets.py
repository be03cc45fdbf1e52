"""`orders.html`: the orders and a labelled map on paper, with no script."""

from typing import Any

from markupsafe import Markup

from sdmgbs_decomp.case.horizon import time_of_day
from sdmgbs_decomp.reporting.day_order import Order
from sdmgbs_decomp.reporting.page import asset, template
from sdmgbs_decomp.reporting.wording import FORESIGHT, elapsed, listed
from sdmgbs_decomp.results.run_folder import Run

_WIDTH, _HEIGHT, _MARGIN = 1000, 760, 70
_SCHEMATIC_ROW = 60


def order_markup(run: Run, orders: list[Order]) -> list[Markup]:
    """Each with all that it assumes, as it may be printed alone."""
    page, operation = template("order.html"), run.case.settings.operation
    set_points = ["batteries.csv"]
    set_points += ["curtailment.csv"] * any(x.curtailed_mw for x in run.schedules.values())
    set_points += ["taps.csv"] * bool(run.case.feeder.regulators)
    shared = {
        "foresight": FORESIGHT if operation.knows_outage_length else "",
        "set_points": listed(set_points),
        "elapsed": elapsed,
        "time_of_day": time_of_day,
    }
    return [Markup(page.render(order=order, **shared)) for order in orders]


def order_sheets(run: Run, orders: list[Markup], data: dict[str, Any], *, verified: bool) -> str:
    """`data` is that of the report, so that both maps are alike."""
    wide, high = max(data["x"]) or 1, max(data["y"]) or 1
    across, down = (_WIDTH - 2 * _MARGIN) / wide, (_HEIGHT - 2 * _MARGIN) / high
    if data["toScale"]:
        across = down = min(across, down)
    else:
        down = min(down, _SCHEMATIC_ROW * len(set(data["y"])) / high)
    return template("orders.html").render(
        title=f"Black-start orders for {run.summary.case}",
        style=Markup(asset("page.css")),
        orders=orders,
        verified=verified,
        run=data,
        x=[round(_MARGIN + across * x, 1) for x in data["x"]],
        y=[round(_MARGIN + down * (high - y), 1) for y in data["y"]],
        size=(round(2 * _MARGIN + across * wide), round(2 * _MARGIN + down * high)),
    )
