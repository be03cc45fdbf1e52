"""The proven gap of each method against time."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from sdmgbs_decomp.results.progress import Progress

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_STYLES = {
    "benders": ("Benders", "#0072B2", "-"),
    "ph": ("Progressive hedging", "#D55E00", "--"),
    "ef": ("Extensive form", "#009E73", "-."),
}
_SMALLEST_PERCENT = 1e-3


def plot_gaps(runs: dict[str, list[Progress]], target: float, path: Path) -> None:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for method, history in runs.items():
        label, colour, dashes = _STYLES[method]
        known = [
            (x.seconds, max(100 * x.gap, _SMALLEST_PERCENT)) for x in history if x.gap is not None
        ]
        axes.step(
            [seconds for seconds, _ in known],
            [percent for _, percent in known],
            where="post",
            label=label if known else f"{label} (no plan)",
            color=colour,
            linestyle=dashes,
            marker="o",
            markevery=[-1] if known else None,
        )
    axes.axhline(max(100 * target, _SMALLEST_PERCENT), color="0.4", linestyle=":", label="Target")
    axes.set(xlabel="Time (s)", ylabel="Proven gap (%)", yscale="log", xlim=(0, None))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=150)
