"""The figures that a finished run, comparison, study or sweep offers in Python."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure as Drawing

from sdmgbs_decomp.errors import bad_input, check_among
from sdmgbs_decomp.reporting.comparison_page import method_folders
from sdmgbs_decomp.reporting.critical import critical_figures
from sdmgbs_decomp.reporting.drawing import drawn
from sdmgbs_decomp.reporting.page import Figure
from sdmgbs_decomp.reporting.run_data import hardest_scenario
from sdmgbs_decomp.reporting.scenario_figures import scenario_figures
from sdmgbs_decomp.reporting.study_pages import study_sections
from sdmgbs_decomp.reporting.sweep_page import sweep_figures
from sdmgbs_decomp.results.convergence import panels
from sdmgbs_decomp.results.run_folder import Run, read_run
from sdmgbs_decomp.studies.convergence_plots import convergence_figure, panel_figure
from sdmgbs_decomp.studies.sweeps.folder import SweepFolder

_Makers = dict[str, Callable[[], Drawing]]


@dataclass(frozen=True)
class Gallery:
    """`whole` draws the figures that are not of one scenario. A `run` has the others too."""

    folder: Path
    whole: _Makers
    run: Run | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.whole, *self._of_scenario(None))

    def draw(self, name: str, scenario: str | None) -> Drawing:
        if name not in self.whole:
            return self._of_scenario(scenario)[name]()
        if scenario is not None:
            raise bad_input("scenario", "", f"does not apply, as '{name}' is not of one scenario")
        return self.whole[name]()

    def _of_scenario(self, scenario: str | None) -> _Makers:
        if self.run is None:
            return {}
        scenario = hardest_scenario(self.run) if scenario is None else scenario
        check_among(self.folder, "scenario", scenario, self.run.case.scenarios)
        return _makers(scenario_figures(self.run, scenario))


def gallery_of(folder: Path, kind: str) -> Gallery:
    if kind == "comparison":
        return Gallery(folder, _convergence(method_folders(folder)))
    if kind == "study":
        sections = study_sections(folder)[1]
        return Gallery(folder, _makers(x for section in sections for x in section.figures))
    if kind == "sweep":
        figures = sweep_figures(folder, SweepFolder(folder).settings)
        return Gallery(folder, {name: partial(drawn, x) for name, x in figures.items()})
    run = read_run(folder)
    whole = _convergence({run.summary.method: folder}) | _makers(critical_figures(run))
    return Gallery(folder, whole, run)


def _makers(figures: Iterable[Figure]) -> _Makers:
    return {figure.name: partial(drawn, figure) for figure in figures}


def _convergence(runs: dict[str, Path]) -> _Makers:
    found = panels(runs)
    each: _Makers = {name: partial(panel_figure, panel) for name, panel in found.items()}
    return {"convergence": partial(convergence_figure, found), **each} if found else {}
