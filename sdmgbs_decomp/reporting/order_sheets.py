"""`orders.html`: the orders and a labelled map on paper, with no script."""

from typing import Any

from markupsafe import Markup

from sdmgbs_decomp.case.horizon import time_of_day
from sdmgbs_decomp.reporting.day_order import Order, stores
from sdmgbs_decomp.reporting.geometry import positions
from sdmgbs_decomp.reporting.map_labels import on_paper
from sdmgbs_decomp.reporting.page import asset, template
from sdmgbs_decomp.reporting.wording import FORESIGHT, elapsed, listed
from sdmgbs_decomp.results.run_folder import Run


def order_markup(run: Run, orders: list[Order], *, verified: bool) -> list[Markup]:
    """Each with all that it assumes, as it may be printed alone."""
    page, operation = template("order.html"), run.case.settings.operation
    generators = bool(run.case.feeder.generators)
    set_points = ["batteries.csv"] * bool(run.plan.batteries or not generators)
    set_points += ["generation.csv"] * generators
    set_points += ["curtailment.csv"] * any(x.curtailed_mw for x in run.schedules.values())
    set_points += ["taps.csv"] * bool(run.case.feeder.regulators)
    shared = {
        "foresight": FORESIGHT if operation.knows_outage_length else "",
        "verified": verified,
        "set_points": listed(set_points),
        "stores": stores(run),
        "generators": generators,
        "forming": bool(run.case.feeder.forming),
        "secondary_control": operation.secondary_control,
        "unswitched": any(x.with_block and not x.critical for x in run.case.feeder.loads.values()),
        "elapsed": elapsed,
        "time_of_day": time_of_day,
    }
    return [Markup(page.render(order=order, **shared)) for order in orders]


def order_sheets(run: Run, orders: list[Order], sheets: list[Markup], data: dict[str, Any]) -> str:
    """`data` is that of the report, so that both maps are alike."""
    index: dict[str, list[tuple[int, str]]] = {}
    for number, order in enumerate(orders if run.case.damaged else (), start=1):
        index.setdefault(order.damage, []).append((number, order.title))
    pixels, size = on_paper(*positions(run.case.feeder))
    x, y = zip(*(pixels[bus] for bus in data["names"]), strict=True)
    return template("orders.html").render(
        title=f"Black-start orders for {run.summary.case}",
        style=Markup(asset("page.css")),
        orders=sheets,
        index=sorted(index.items(), key=lambda x: (x[0] != "nothing", x[0])),
        run=data,
        x=x,
        y=y,
        size=size,
    )
