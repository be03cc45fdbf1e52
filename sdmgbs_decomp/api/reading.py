"""Finished runs, comparisons, studies and sweeps, opened in Python. The package exports them.

pandas and Matplotlib are imported on first use, as every command and every rank loads this module.
"""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sdmgbs_decomp.case.folder import StrPath
from sdmgbs_decomp.case.io.documents import read_json
from sdmgbs_decomp.case.plan import Plan, read_plan
from sdmgbs_decomp.errors import bad_input, check_among
from sdmgbs_decomp.results.run_folder import read_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from sdmgbs_decomp.studies.gallery import Gallery

_MARKERS = {
    "run": "summary.json",
    "comparison": "comparison.json",
    "study": "study.json",
    "sweep": "sweep.json",
}
_MOST_SUMMARY_MB = 100


class RunFolder:
    """What `read_run` returns. `kind` is "run", "comparison", "study" or "sweep"."""

    def __init__(self, folder: Path, kind: str) -> None:
        self.folder, self.kind = folder, kind

    def __repr__(self) -> str:
        return f"<{self.kind} in {self.folder}>"

    @property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`, `comparison.json`, `study.json` or `sweep.json`."""
        content: dict[str, Any] = read_json(self.folder / _MARKERS[self.kind], _MOST_SUMMARY_MB)
        return content

    @property
    def plan(self) -> Plan:
        """The plan of a run."""
        if self.kind != "run":
            raise AttributeError(f"a {self.kind} has no plan of its own; use .run(name).plan")
        return read_plan(self.folder / "plan.json")

    @property
    def tables(self) -> tuple[str, ...]:
        """The names that `table` takes."""
        paths = [*sorted(self.folder.glob("*.csv")), *sorted(self.folder.glob("no_battery/*.csv"))]
        return tuple(x.relative_to(self.folder).with_suffix("").as_posix() for x in paths)

    @property
    def figures(self) -> tuple[str, ...]:
        """The names that `figure` takes."""
        return self._gallery.names

    @property
    def runs(self) -> tuple[str, ...]:
        """The names that `run` takes: the finished runs of a comparison, a study or a sweep."""
        return tuple(sorted(x.parent.name for x in self._runs.glob("[!.]*/summary.json")))

    def table(self, name: str) -> "DataFrame":
        """A CSV file of the folder, named without its suffix. Names, as of buses, stay text."""
        from sdmgbs_decomp.results.frames import read_frame

        check_among(self.folder, "table", name, self.tables)
        return read_frame(self.folder / f"{name}.csv")

    def figure(self, name: str, scenario: str | None = None) -> "Figure":
        """A new Matplotlib figure.

        A run's figures of one scenario show `scenario`, or else the one with most unserved value.
        """
        check_among(self.folder, "figure", name, self.figures)
        return self._gallery.draw(name, scenario)

    def run(self, name: str) -> "RunFolder":
        """One of the runs behind a comparison, a study or a sweep."""
        name = name.removeprefix("runs/")  # As a study's tables name it.
        check_among(self.folder, "run", name, self.runs)
        return read_run(self._runs / name)

    @property
    def _runs(self) -> Path:
        return self.folder if self.kind == "comparison" else self.folder / "runs"

    @cached_property
    def _gallery(self) -> "Gallery":
        from sdmgbs_decomp.studies.gallery import gallery_of

        return gallery_of(self.folder, self.kind)


def read_run(path: StrPath) -> RunFolder:
    """Open the folder of a finished run, comparison, study or sweep.

    A sweep with runs that were not done is first collected again, as by `sweep --status`.

    Raises:
        InputError: The folder is none of these.
    """
    folder = Path(path).absolute()
    kind = next((kind for kind, name in _MARKERS.items() if (folder / name).is_file()), None)
    if kind is None:
        cause = "is not a finished run, comparison, study or sweep: it has none of "
        cause = cause + ", ".join(_MARKERS.values()) if folder.is_dir() else "is not a folder"
        raise bad_input(Path(path), "", cause)
    opened = RunFolder(folder, kind)
    if kind == "run":
        read_summary(folder)
    if kind == "sweep" and not _is_done(opened):
        from sdmgbs_decomp.studies.sweeps.run import collect

        collect(folder)
    return opened


def _is_done(sweep: RunFolder) -> bool:
    if "results" not in sweep.tables:
        return False
    table = sweep.table("results")
    return set(table["run"][table["state"] == "done"]) == {x["name"] for x in sweep.summary["runs"]}
