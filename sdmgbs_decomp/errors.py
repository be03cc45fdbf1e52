"""The errors and warnings that users are meant to see."""

import logging
import os
import sys
import traceback
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from functools import cache
from pathlib import Path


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


@cache
def warn(message: str) -> None:
    """Say something once. Without a logging set-up it goes to standard error."""
    logging.getLogger("sdmgbs_decomp").warning("Warning: %s", message)


def suggestion(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str:
    """A "did you mean" ending for a message, or nothing if no choice is close."""
    close = get_close_matches(word.lower(), list(choices), n=1, cutoff=cutoff)
    return f"; did you mean '{close[0]}'?" if close else ""
