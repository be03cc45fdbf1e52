"""A sweep's folder: its list of runs, the state of each, and the table of their results."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from pydantic import ConfigDict

from sdmgbs_decomp.case.folder import write_files, writing
from sdmgbs_decomp.case.io.documents import FORMAT, Section, read_json, validate, write_json
from sdmgbs_decomp.case.plan import plan_document
from sdmgbs_decomp.errors import InputError, bad_input
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.results.destination import CHECKPOINT
from sdmgbs_decomp.results.measures import measures
from sdmgbs_decomp.results.run_folder import read_run, read_summary
from sdmgbs_decomp.results.schedule_tables import write_results
from sdmgbs_decomp.results.storage import LOCK, is_locked, write_whole
from sdmgbs_decomp.studies.orders import order_of
from sdmgbs_decomp.studies.sweeps.grid import Point

# Starts the line that each attempt first writes into its log.
ATTEMPT = "== "
TO_RUN = ("missing", "failed", "interrupted")
ACTIVE = ("queued", "running")
# Settings whose name is that of a result.
_COLUMNS = {"gap": "target_gap", "benefit_gap": "target_benefit_gap", "scenarios": "scenario_set"}
_ALWAYS = [
    "status",
    "objective",
    "bound",
    "gap",
    "benefit",
    "benefit_gap",
    "buses",
    "power_mva",
    "energy_mwh",
    "served_share",
    "wall_seconds",
]
_MOST_LIST_MB = 100


class Job(NamedTuple):
    """A task of a SLURM array. Each cluster has ids of its own; None is the local one."""

    id: str | None
    cluster: str | None


class Entry(Section):
    """`job` and `cluster` say what was last submitted for the run."""

    name: str
    settings: dict[str, str]
    job: str | None = None
    cluster: str | None = None

    @property
    def submitted(self) -> Job:
        return Job(self.job, self.cluster)


class _Listing(Section):
    model_config = ConfigDict(extra="ignore")

    runs: list[Entry]


class Task(NamedTuple):
    """The paths in `options` start from the sweep's folder."""

    name: str
    options: Options


class State(NamedTuple):
    state: str
    message: str = ""


class SweepFolder:
    def __init__(self, path: Path) -> None:
        self.path, self._listing = path, path / "sweep.json"
        self.entries: dict[str, Entry] = {}
        if self._listing.is_file():
            listing = validate(_Listing, read_json(self._listing, _MOST_LIST_MB), self._listing)
            self.entries = {entry.name: entry for entry in listing.runs}
        elif path.is_file() or any(x.name != LOCK for x in path.glob("*")):
            raise bad_input(path, "", "holds files and is not a sweep folder; choose another")
        for name in self.entries:
            if not re.fullmatch(r"\w[\w.-]*", name):
                raise bad_input(self._listing, "key runs", f"'{name}' is not the name of a run")

    @property
    def settings(self) -> list[str]:
        """The columns of the table that come from the grid."""
        return list(dict.fromkeys(key for x in self.entries.values() for key in x.settings))

    def plan(self, points: list[Point]) -> list[Task]:
        """Make these the sweep's runs. One that the folder knows keeps its name and its job."""
        earlier = [*self.entries, *(path.name for path in self.path.glob("runs/*"))]
        names = {name.rpartition("-")[2]: name for name in earlier}
        old, self.entries, tasks = self.entries, {}, []
        for point in points:
            name = names.get(point.digest, f"{point.label}-{point.digest}")
            job, cluster = old[name].submitted if name in old else (None, None)
            settings = {_COLUMNS.get(key, key): text for key, text in point.values.items()}
            self.entries[name] = Entry(name=name, settings=settings, job=job, cluster=cluster)
            case, out = f"cases/{point.options.case}", Path("runs", name)
            options = replace(point.options, case=case, out=out, resume=True, checkpoints=True)
            tasks.append(Task(name, options))
        return tasks

    def write(self, points: list[Point]) -> None:
        """Runs solve these copies, so that editing a file cannot change a job in the queue."""
        self.record({})
        with writing(self.path):
            (self.path / "logs").mkdir(exist_ok=True)
            for digest, files in {str(x.options.case): x.files for x in points}.items():
                if not (folder := self.path / "cases" / digest).exists():
                    write_files(files, draft := folder.with_name(f".{digest}.partial"))
                    draft.rename(folder)
            for name, plan in {k: plan for x in points for k, plan in x.plans.items()}.items():
                (self.path / name).parent.mkdir(exist_ok=True)
                write_whole(self.path / name, partial(write_json, content=plan_document(plan)))

    def record(self, jobs: dict[str, Job]) -> None:
        for name, job in jobs.items():
            update = {"job": job.id, "cluster": job.cluster}
            self.entries[name] = self.entries[name].model_copy(update=update)
        runs = [
            entry.model_dump(exclude=None if entry.cluster else {"cluster"})
            for entry in self.entries.values()
        ]
        content = {"format": FORMAT, "runs": runs}
        with writing(self.path):
            write_whole(self._listing, partial(write_json, content=content))

    def log(self, name: str) -> Path:
        return self.path / "logs" / f"{name}.log"

    def states(self, queue: dict[Job, str]) -> dict[str, State]:
        """`queue` has the state of each of this sweep's jobs that SLURM still holds."""
        return {
            name: State(queue[x.submitted]) if x.submitted in queue else self._state(name)
            for name, x in self.entries.items()
        }

    def _state(self, name: str) -> State:
        run, log = self.path / "runs" / name, self.log(name)
        if is_locked(run):
            return State("running")
        with suppress(InputError):
            if read_summary(run).status != "interrupted":
                return State("done")
        text = log.read_text("utf-8", errors="replace") if log.exists() else ""
        attempt = f"\n{text}".rpartition(f"\n{ATTEMPT}")[2]
        error = re.search("^Error: (.*)", attempt, re.MULTILINE)
        if error and "was interrupted" not in error[1]:
            return State("failed", error[1])
        if error or (run / CHECKPOINT).exists():
            return State("interrupted")
        return (
            State("failed", f"ended with no result; see logs/{log.name}")
            if text
            else State("missing")
        )

    def collect(self, states: dict[str, State]) -> None:
        rows = [self._row(name, state) for name, state in states.items()]
        keys = ["run", "state", *self.settings, *_ALWAYS, *(key for row in rows for key in row)]
        header = [*(key for key in dict.fromkeys(keys) if key != "message"), "message"]
        cells = [[row.get(key) for key in header] for row in rows]
        with writing(self.path):
            write_whole(
                self.path / "results.csv", partial(write_results, header=header, rows=cells)
            )

    def _row(self, name: str, state: State) -> dict[str, object]:
        row: dict[str, object] = {"run": name, **state._asdict(), **self.entries[name].settings}
        folder = self.path / "runs" / name
        if state.state in ACTIVE or not (folder / "summary.json").exists():
            return row
        try:
            run = read_run(folder, with_schedules=False)
        except InputError as error:
            return row | {"message": str(error)}
        shown = {"status", "wall_seconds", "peak_memory_mb", "scenarios", "resumes"}
        shown |= {"iterations", "plan_from"}
        buses = " ".join(battery.bus for battery in run.plan.batteries)
        row |= run.summary.model_dump(include=shown) | {"buses": buses}
        row |= {"currency": run.summary.money.currency} if run.summary.money else {}
        return row | order_of(run) | measures(run)
