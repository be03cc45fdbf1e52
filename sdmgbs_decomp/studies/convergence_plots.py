"""The panels of a run or a comparison, drawn by Matplotlib."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from sdmgbs_decomp.results.convergence import METHOD_COLOURS, SMALLEST_PERCENT, Panel

_GRID = [["bounds-time", "bounds-iterations"], ["residuals-time", "residuals-iterations"]]


def gap_figure(panels: dict[str, Panel], target: float) -> Figure:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    if target:
        axes.axhline(max(100 * target, SMALLEST_PERCENT), color="0.4", ls="--", label="Target")
    draw(axes, panels.get("gap"))
    return figure


def panel_figure(panel: Panel) -> Figure:
    figure = Figure(layout="constrained")
    draw(figure.subplots(), panel)
    return figure


def convergence_figure(panels: dict[str, Panel]) -> Figure:
    """Without the rows and columns that would be empty."""
    rows = [row for row in _GRID if set(row) & set(panels)] or _GRID[:1]
    grid = [row if "bounds-iterations" in panels else row[:1] for row in rows]
    figure = Figure(figsize=(5.5 * len(grid[0]), 3.75 * len(grid)), layout="constrained")
    for name, axes in figure.subplot_mosaic(grid).items():  # type: ignore[arg-type]
        draw(axes, panels.get(str(name)))
    return figure


def draw(axes: Axes, panel: Panel | None) -> None:
    if panel is None:
        axes.set_axis_off()
        return
    for method, label, x, y, second in panel.curves:
        style = "o:" if second else "o-"
        axes.step(
            x, y, style, where="post", label=label, color=METHOD_COLOURS.get(method, "k"), ms=3
        )
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    axes.set_xlim(0, 1.03 * max(max(curve.x) for curve in panel.curves) or 1)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if panel.log:
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        ticks = LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,))
        axes.yaxis.set_major_locator(MaxNLocator(6) if high < 5 * low else ticks)
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")
