"""Finding the files that a script names, as Windows would."""

import re
import unicodedata
from pathlib import Path

from sdmgbs_decomp.case.io.names import Names


def find_path(folder: Path, written: str, extension: str = "") -> Path | None:
    """A path from another machine is tried with fewer and fewer of its leading folders."""
    parts = [part for part in re.split(r"[\\/]+", written.strip()) if part not in ("", ".")]
    foreign = bool(re.match(r"[a-z]:|[\\/]", written.strip(), re.IGNORECASE))
    tries = [(Path("/"), parts)] if written.startswith("/") else []
    tries += [(folder, parts[skip:]) for skip in range(len(parts) if foreign else 1)]
    for start, steps in tries:
        if extension and steps:
            options = (_walk(start, [*steps[:-1], steps[-1] + end]) for end in ("", extension))
            found = next((path for path in options if path and not path.is_dir()), None)
        else:
            found = _walk(start, steps)
        if found:
            return found
    return None


def _walk(path: Path, steps: list[str]) -> Path | None:
    try:
        for step in steps:
            if not (path / step).exists():
                entries = {unicodedata.normalize("NFC", x.name): x.name for x in path.iterdir()}
                if (name := Names(entries).find(step)) is None:
                    return None
                step = entries[name]
            path /= step
    except OSError:
        return None
    return path
