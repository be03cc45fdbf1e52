"""Where a run is written: claimed before solving, and filled only once it has been verified."""

import itertools
import shutil
from contextlib import suppress
from pathlib import Path

from sdmgbs_decomp.case.folder import OPTIONAL_FILES, writing
from sdmgbs_decomp.errors import bad_input
from sdmgbs_decomp.results.storage import LOCK, Lock, flush, remove_drafts

CHECKPOINT = "checkpoint/checkpoint.json"
_RUNS = Path("runs")
_DRAFT = ".partial"
# The file that is written last, and so marks a finished folder of each kind.
_MARKERS = {"run": "summary.json", "comparison": "comparison.json", "study": "study.json"}
# A folder inside that belongs to the result as a whole.
_NOT_IN_EVERY_RUN = (
    "report.html",
    "orders.html",
    "switching_order.csv",
    "interruptions.csv",
    "steps.csv",
    "added_costs.csv",
    "generation.csv",
    "from_plan.json",
)
_PARTS = {"run": "no_battery", "study": "runs"}


class Destination:
    """No other job can claim the folder until this is closed."""

    def __init__(
        self,
        out: Path | None,
        default_name: str,
        *,
        overwrite: bool,
        resume: bool = False,
        kind: str = "run",
    ) -> None:
        self._kind, self._marker = kind, _MARKERS[kind]
        with writing(top := out or _RUNS):
            # What `close` removes again if it is empty, the innermost first.
            self._created = [] if top.exists() else [top]
            self.folder = out or _new(_RUNS, default_name)
            if out is None:
                self._created.insert(0, self.folder)
            self.draft = self.folder / _DRAFT
            self._check_ours()
            self.folder.mkdir(parents=True, exist_ok=True)
            self._lock = Lock(self.folder)
            try:
                if not overwrite:
                    self._check_free(resume)
                shutil.rmtree(self.draft, ignore_errors=True)
                remove_drafts(self.folder)
                self.draft.mkdir()
            except BaseException:
                self._lock.close()
                raise

    def _holds(self) -> tuple[bool, bool, bool]:
        """Whether there is a finished result, a checkpoint, and a draft."""
        finished, checkpoint, draft = (
            (self.folder / name).exists() for name in (self._marker, CHECKPOINT, _DRAFT)
        )
        return finished, checkpoint and self._kind == "run", draft

    def _check_ours(self) -> None:
        if self.folder.exists() and not self.folder.is_dir():
            raise bad_input(self.folder, "", "is a file, not a folder")
        if any(path.name != LOCK for path in self.folder.glob("*")) and not any(self._holds()):
            raise bad_input(
                self.folder, "", f"holds files and is not a {self._kind} folder; choose another"
            )

    def _check_free(self, resume: bool) -> None:
        finished, checkpoint, draft = self._holds()
        if resume and (checkpoint or not finished):
            return
        if finished or checkpoint or draft:
            state = " with no checkpoint" if resume else "" if finished else " that did not finish"
            flags = "--resume or --overwrite" if checkpoint else "--overwrite"
            cause = f"already holds a {self._kind}{state}; choose another folder or pass {flags}"
            raise bad_input(self.folder, "", cause)

    def publish(self) -> None:
        """Move the draft into place. Other files in the folder stay; the summary goes in last."""
        summary = self.draft / self._marker
        files = [path for path in self.draft.rglob("*") if path.is_file()]
        for path in files:
            flush(path)
        (self.folder / summary.name).unlink(missing_ok=True)
        # What the new run has no file for must not pass for its own.
        for run in {path.parent.relative_to(self.draft) for path in files} | {Path()}:
            for name in _NOT_IN_EVERY_RUN:
                (self.folder / run / name).unlink(missing_ok=True)
        if self._kind in _PARTS:
            shutil.rmtree(self.folder / _PARTS[self._kind], ignore_errors=True)
        # Equipment of the case that is being replaced must not pass for the new one's.
        for case in (path.parent for path in files if path.name == "case.toml"):
            for name in OPTIONAL_FILES:
                (self.folder / case.relative_to(self.draft) / name).unlink(missing_ok=True)
        for path in sorted(files, key=summary.__eq__):
            target = self.folder / path.relative_to(self.draft)
            target.parent.mkdir(parents=True, exist_ok=True)
            path.replace(target)
        shutil.rmtree(self.draft)

    def close(self) -> None:
        """Give the folder up, with whatever has not been published."""
        shutil.rmtree(self.draft, ignore_errors=True)
        self._lock.close()
        with suppress(OSError):
            for folder in self._created:
                folder.rmdir()


def _new(parent: Path, name: str) -> Path:
    """Making the folder is what takes its name, so jobs that start together get one each."""
    for number in itertools.count(1):
        folder = parent / (name if number == 1 else f"{name}-{number}")
        with suppress(FileExistsError):
            folder.mkdir(parents=True)
            break
    return folder
