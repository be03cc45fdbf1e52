"""The page itself: sections, tables and figures in one file that needs no network."""

import base64
import gzip
import html
import json
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup

# Paul Tol's schemes, which colour-blind readers can tell apart. Each keeps one meaning.
COLOURS = {
    "critical": "#882255",
    "other": "#DDCC77",
    "pv": "#999933",
    "grid": "#222222",
    "dark": "#DDDDDD",
    "damage": "#EE7733",
    "neutral": "#777777",
}
BATTERY_COLOURS = ("#332288", "#44AA99", "#CC6677", "#88CCEE", "#117733", "#AA4499")
DASHES = ("solid", "dash", "dot", "dashdot", "longdash")

Trace = dict[str, Any]


@dataclass
class Table:
    header: list[str]
    rows: list[list[str]]


@dataclass
class Figure:
    """A Plotly figure. One without traces is drawn by the page for the chosen scenario."""

    name: str
    title: str
    traces: list[Trace] = field(default_factory=list)
    layout: dict[str, Any] = field(default_factory=dict)
    caption: str = ""
    wide: bool = True


@dataclass
class Section:
    """`controls` names a macro of the template that goes above the tables and figures."""

    name: str
    title: str
    paragraphs: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    controls: str = ""
    warnings: list[str] = field(default_factory=list)


def label(name: object) -> str:
    """A name for Plotly, which reads tags in its texts, and placeholders in its hover texts."""
    return html.escape(str(name), quote=False).replace("%", "&#37;")


def axes(x: str, y: str, **more: Any) -> dict[str, Any]:
    return {"xaxis": {"title": {"text": x}}, "yaxis": {"title": {"text": y}}} | more


def asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text("utf-8")


def template(name: str) -> jinja2.Template:
    return jinja2.Environment(autoescape=True).from_string(asset(name))


def render(title: str, sections: list[Section], run: dict[str, Any] | None = None) -> str:
    """`run` is what the page needs to show any scenario and step."""
    figures = {
        figure.name: {"traces": figure.traces, "layout": figure.layout}
        for section in sections
        for figure in section.figures
        if figure.traces
    }
    data = {"figures": figures, "run": run, "colours": COLOURS, "batteryColours": BATTERY_COLOURS}
    text = json.dumps(data | {"dashes": DASHES}, separators=(",", ":"), allow_nan=False)
    plotly = resources.files("plotly") / "package_data/plotly.min.js"
    return template("page.html").render(
        title=title,
        sections=sections,
        data=base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode(),
        style=Markup(asset("page.css")),
        plotly=Markup(plotly.read_text("utf-8")),
        scripts=[Markup(asset(name)) for name in ("map.js", "charts.js", "run.js", "page.js")],
    )
