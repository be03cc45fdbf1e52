"""The errors and warnings that users are meant to see."""

import logging
import os
import re
import sys
import traceback
from collections.abc import Callable, Collection, Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path

from sdmgbs_decomp.this_rank import speaks


class InputError(ValueError):
    """Bad input. The message names the file, the place in it and the cause."""


class NoPlanError(RuntimeError):
    """The run ended without a plan whose schedules passed verification."""


def bad_input(file: Path | str, place: str, cause: str) -> InputError:
    return InputError(f"{file}, {place}: {cause}" if place else f"{file}: {cause}")


def describe(error: BaseException) -> str:
    """One line for an error. Setting SDMGBS_TRACEBACK gives the whole traceback."""
    if os.environ.get("SDMGBS_TRACEBACK"):
        return "".join(traceback.format_exception(error))
    if isinstance(error, InputError | NoPlanError):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return "It was interrupted."
    frames = traceback.extract_tb(error.__traceback__)[-1:]
    place = "".join(f" ({Path(x.filename).name}, line {x.lineno})" for x in frames)
    return f"{type(error).__name__}: {' '.join(str(error).split())}".removesuffix(": ") + place


def exit_status(error: BaseException) -> int:
    return 2 if isinstance(error, InputError) else 1


def print_error(error: BaseException) -> None:
    print(f"Error: {describe(error)}", file=sys.stderr, flush=True)


# Where a rank that has to end the job leaves the reason. Started ranks send it to their caller.
announce: Callable[[Exception], None] = print_error


def log_warning(message: str) -> None:
    """Without a logging set-up it goes to standard error."""
    logging.getLogger("sdmgbs_decomp").warning("Warning: %s", message)


# Started ranks send their warnings to their caller too, which may have said the same.
tell: Callable[[str], None] = log_warning
said: set[str] = set()


def warn(message: str) -> None:
    """Say something once in a job, however many ranks it has."""
    # A run's copy of a case has each workbook as CSV.
    key = re.sub(r"\.xls[xm]\b", ".csv", message)
    if key not in said and speaks():
        said.add(key)
        tell(message)


def listed(names: Sequence[str], most: int = 10) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def check_among(owner: Path | str, what: str, name: str, names: Collection[str]) -> None:
    if name not in names:
        known = f"its {what}s are {listed(list(names), 40)}" if names else f"it has no {what}s"
        raise bad_input(owner, "", f"has no {what} {name!r}; {known}")


def suggestion(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str:
    """A "did you mean" ending for a message, or nothing if no choice is close."""
    close = get_close_matches(word.lower(), list(choices), n=1, cutoff=cutoff)
    return f"; did you mean '{close[0]}'?" if close else ""
