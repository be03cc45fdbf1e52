"""Where a run is written: claimed before solving, and filled only once it has been verified."""

import itertools
import shutil
from pathlib import Path

from sdmgbs_decomp.case.folder import OPTIONAL_FILES
from sdmgbs_decomp.errors import bad_input

_DRAFT = ".partial"
# The file that is written last, and so marks a finished folder of each kind.
_MARKERS = {"run": "summary.json", "comparison": "comparison.json", "study": "study.json"}
# A folder inside that belongs to the result as a whole.
_PARTS = {"run": "no_battery", "study": "runs"}


class Destination:
    def __init__(
        self, out: Path | None, default_name: str, *, overwrite: bool, kind: str = "run"
    ) -> None:
        self._kind, self._marker = kind, _MARKERS[kind]
        self.folder = out if out is not None else _unused(Path("runs"), default_name)
        self.draft = self.folder / _DRAFT
        try:
            self._created = not self.folder.exists()
            if not self._created:
                self._check_replaceable(overwrite)
                shutil.rmtree(self.draft, ignore_errors=True)
            self.draft.mkdir(parents=True)
        except OSError as error:
            raise bad_input(self.folder, "", f"cannot be written ({error.strerror})") from None

    def _check_replaceable(self, overwrite: bool) -> None:
        if not self.folder.is_dir():
            raise bad_input(self.folder, "", "is a file, not a folder")
        names = {entry.name for entry in self.folder.iterdir()}
        if names and not names & {self._marker, _DRAFT}:
            raise bad_input(
                self.folder, "", f"holds files and is not a {self._kind} folder; choose another"
            )
        if names and not overwrite:
            state = "" if self._marker in names else " that is under way or was killed"
            cause = (
                f"already holds a {self._kind}{state}; choose another folder or pass --overwrite"
            )
            raise bad_input(self.folder, "", cause)

    def publish(self) -> None:
        """Move the draft into place. Other files in the folder stay; the summary goes in last."""
        summary = self.draft / self._marker
        (self.folder / summary.name).unlink(missing_ok=True)
        for derived in ("report.html", "switching_order.csv"):
            (self.folder / derived).unlink(missing_ok=True)
        if self._kind in _PARTS:
            shutil.rmtree(self.folder / _PARTS[self._kind], ignore_errors=True)
        files = [path for path in self.draft.rglob("*") if path.is_file()]
        # Equipment of the case that is being replaced must not pass for the new one's.
        for case in (path.parent for path in files if path.name == "case.toml"):
            for name in OPTIONAL_FILES:
                (self.folder / case.relative_to(self.draft) / name).unlink(missing_ok=True)
        for path in sorted(files, key=summary.__eq__):
            target = self.folder / path.relative_to(self.draft)
            target.parent.mkdir(parents=True, exist_ok=True)
            path.replace(target)
        shutil.rmtree(self.draft)

    def abandon(self) -> None:
        shutil.rmtree(self.draft, ignore_errors=True)
        if self._created and self.folder.is_dir() and not any(self.folder.iterdir()):
            self.folder.rmdir()


def _unused(parent: Path, name: str) -> Path:
    numbered = (parent / (name if n == 1 else f"{name}-{n}") for n in itertools.count(1))
    return next(folder for folder in numbered if not folder.exists())
