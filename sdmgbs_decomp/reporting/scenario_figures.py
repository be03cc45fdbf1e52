"""The figures of one scenario for Python. The page draws its own from the same numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdmgbs_decomp.reporting.page import (
    BATTERY_COLOURS,
    COLOURS,
    DASHES,
    Figure,
    Trace,
    axes,
    label,
)
from sdmgbs_decomp.reporting.run_data import DARK, scenario_data, source_data
from sdmgbs_decomp.results.run_folder import Run

_Series = Sequence[float | None]


def scenario_figures(run: Run, name: str) -> list[Figure]:
    """Those that the run has equipment for."""
    data, sources = scenario_data(run, run.case.scenarios[name])[0], source_data(run)
    settings, hours = run.case.settings, np.array(data["edges"]) / 60

    def figure(
        key: str, title: str, y: str, traces: list[Trace], limits: Sequence[float] = ()
    ) -> Figure:
        layout = axes("Hours since the blackout", y, showlegend=True)
        layout["xaxis"]["range"] = [0, data["shownMinutes"] / 60]
        layout["shapes"] = [{"y0": limit} for limit in limits]
        return Figure(key, f"{title} in {label(name)}", traces, layout)

    def curve(y: _Series, title: str, colour: str, dash: str = "solid") -> Trace:
        """A value for each step holds to the step's end. Otherwise there is one for each edge."""
        stairs = len(y) < len(hours)
        x, values = (hours.repeat(2)[1:-1], np.array(y).repeat(2)) if stairs else (hours, y)
        line = {"color": colour, "dash": dash}
        return {"x": x, "y": values, "name": label(title), "mode": "lines", "line": line}

    def each(units: list[dict[str, Any]], series: list[_Series]) -> list[Trace]:
        return [
            curve(y, unit["title"], *_style(unit["number"]))
            for unit, y in zip(units, series, strict=True)
        ]

    bars = [
        {"type": "bar", "x": (hours[:-1] + hours[1:]) / 2, "width": np.diff(hours)}
        | {"y": data[key], "name": title, "marker": {"color": COLOURS[colour]}}
        for key, title, colour in (
            ("critical", "Critical load", "critical"),
            ("other", "Other load", "other"),
            ("surge", "Cold-load surge", "dark"),
        )
    ]
    pv = curve(data["pv"], "PV output", COLOURS["pv"])
    band = [
        curve(data[key], key.title(), COLOURS["grid"], dash)
        for key, dash in (("highest", "solid"), ("lowest", "dot"))
    ]
    blocks = figure("blocks", "Restored load by block", "Block", [_blocks(run, data)])
    blocks.layout["yaxis"] |= {"type": "category", "autorange": "reversed"}
    volts = settings.network.voltage_min_pu, settings.network.voltage_max_pu
    soc = 100 * settings.battery.soc_min, 100 * settings.battery.soc_max
    hertz = settings.frequency.min_hz, settings.frequency.max_hz
    batteries, generators = sources["batteries"], sources["generators"]
    output = each(batteries + generators, data["output"] or _battery_output(run, name))
    frequency = each(sources["forming"], data["frequency"])
    figures = [
        figure("load", "Restored load and PV", "Power (MW)", [*bars, pv]),
        blocks,
        figure("voltage", "Voltage band", "Voltage (p.u.)", band, volts),
        figure("output", "Output of each source", "Power (MW)", output),
        figure("charge", "State of charge", "Charge (%)", each(batteries, data["soc"]), soc),
        figure("fuel", "Fuel used", "Fuel (litres)", each(generators, data["fuel"])),
        figure("frequency", "Frequency", "Frequency (Hz)", frequency, hertz),
    ]
    return [x for x in figures if x.traces]


def _style(number: int) -> tuple[str, str]:
    return BATTERY_COLOURS[number % len(BATTERY_COLOURS)], DASHES[number % len(DASHES)]


def _battery_output(run: Run, scenario: str) -> list[_Series]:
    """The page leaves it out where there is no generator."""
    return [x.p_mw.sum(axis=1).tolist() for x in run.schedules[scenario].batteries.values()]


def _blocks(run: Run, data: dict[str, Any]) -> Trace:
    dark = np.array(data["islands"]).T[:-1] == DARK
    return {
        "type": "heatmap",
        "x": np.array(data["edges"]) / 60,
        "y": [label(f"{name} (bus {buses[0]})") for name, buses in run.case.feeder.blocks.items()],
        "z": np.where(dark, np.nan, data["blocks"]),
        "zmin": 0,
        "colorbar": {"title": {"text": "MW; blank while dark"}},
    }
