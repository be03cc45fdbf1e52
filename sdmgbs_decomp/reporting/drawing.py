"""A report's figure, which is described as Plotly traces, drawn by Matplotlib."""

import html
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.reporting.page import COLOURS, Figure, Trace

_DASHES = {"solid": "-", "dash": "--", "dot": ":", "dashdot": "-.", "longdash": (0, (8, 3))}
_MARKERS = {"circle": "o", "square": "s", "diamond": "D", "triangle-up": "^", "x": "X"}
_POINTS_PER_PIXEL = 0.75
_MOST_TICKS = 30
_LETTERS_ACROSS = 45

# For each axis of categories, the place of each name.
_Places = dict[str, dict[str, int]]


def drawn(figure: Figure) -> Drawing:
    drawing = Drawing(layout="constrained")
    axes, layout = drawing.subplots(), figure.layout
    places = {
        axis: _numbered([name for trace in figure.traces for name in trace[axis]])
        for axis in "xy"
        if layout[f"{axis}axis"].get("type") == "category"
    }
    stack: Floats | float = 0.0
    named: list[tuple[Artist, str]] = []
    for trace in figure.traces:
        x, y = (_values(trace, axis, places) for axis in "xy")
        if trace.get("type") == "heatmap":
            _heatmap(axes, trace, x, y)
        elif trace.get("type") == "bar":
            named.append((_bars(axes, trace, x, y, stack), trace["name"]))
            stack = stack + np.nan_to_num(y)
        else:
            named.append((_line(axes, trace, x, y), trace["name"]))
            axes.grid(visible=True, alpha=0.3)
    for limit in layout.get("shapes", ()):
        axes.axhline(limit["y0"], color=COLOURS["neutral"], linestyle="--", linewidth=1)
    axes.set(title=_text(figure.title), axisbelow=True)
    for axis in "xy":
        _scale(axes, axis, layout[f"{axis}axis"], list(places.get(axis, ())))
    for artist, name in named:
        artist.set_label(_text(name))
    if len(named) > 1 or (named and layout.get("showlegend")):
        axes.legend(handles=[artist for artist, _ in named], fontsize="small")
    return drawing


def _text(label: str) -> str:
    """Matplotlib would read a name with two dollar signs as a formula."""
    return html.unescape(label).replace("$", r"\$")


def _numbered(names: list[str]) -> dict[str, int]:
    return {name: number for number, name in enumerate(dict.fromkeys(names))}


def _values(trace: Trace, axis: str, places: _Places) -> Floats:
    values = [places[axis][name] for name in trace[axis]] if axis in places else trace[axis]
    return np.array(values, dtype=float)


def _line(axes: Axes, trace: Trace, x: Floats, y: Floats) -> Artist:
    line, marker, mode = trace["line"], trace.get("marker", {}), trace["mode"]
    symbol = marker.get("symbol", "circle")
    return axes.plot(
        x,
        y,
        color=line["color"],
        linestyle=_DASHES[line.get("dash", "solid")] if "lines" in mode else "none",
        linewidth=_POINTS_PER_PIXEL * line.get("width", 2),
        drawstyle="steps-post" if line.get("shape") == "hv" else "default",
        marker=_MARKERS[symbol.removesuffix("-open")] if "markers" in mode else "none",
        markersize=_POINTS_PER_PIXEL * marker.get("size", 6),
        fillstyle="none" if symbol.endswith("-open") else "full",
    )[0]


def _bars(axes: Axes, trace: Trace, x: Floats, y: Floats, bottom: Floats | float) -> Any:
    return axes.bar(x, y, trace.get("width", 0.8), bottom, color=trace["marker"]["color"])


def _heatmap(axes: Axes, trace: Trace, x: Floats, y: Floats) -> None:
    """`z` has a row for each `y` with `x` as its edges, or else one value for each `x` and `y`."""
    z, rows = np.array(trace["z"], dtype=float), np.arange(y.max() + 2) - 0.5
    if z.ndim == 1:
        cells = np.full((int(y.max()) + 1, int(x.max()) + 1), np.nan)
        cells[y.astype(int), x.astype(int)] = z
        x, z = np.arange(x.max() + 2) - 0.5, cells
    mesh = axes.pcolormesh(x, rows, z, cmap="cividis_r", vmin=trace.get("zmin"))
    axes.figure.colorbar(mesh, ax=axes, label=trace["colorbar"]["title"]["text"])


def _scale(axes: Axes, axis: str, layout: dict[str, Any], names: list[str]) -> None:
    own = axes.xaxis if axis == "x" else axes.yaxis
    own.set_label_text(_text(layout["title"]["text"]))
    if names:
        ticks = range(0, len(names), -(-len(names) // _MOST_TICKS))
        shown = [_text(names[tick]) for tick in ticks]
        crowded = axis == "x" and len(shown) * max(map(len, shown)) > _LETTERS_ACROSS
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        own.set_ticks(ticks, shown, minor=False, **slant)
        axes.set(**{f"{axis}lim": (-0.5, len(names) - 0.5)})
    else:
        axes.ticklabel_format(axis="x" if axis == "x" else "y", useOffset=False)
    if "range" in layout:
        axes.set(**{f"{axis}lim": layout["range"]})
    if layout.get("autorange") == "reversed":
        own.set_inverted(True)
