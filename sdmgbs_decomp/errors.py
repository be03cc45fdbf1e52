"""The errors and warnings that users are meant to see."""

import logging
from collections.abc import Iterable
from difflib import get_close_matches
from functools import cache
from pathlib import Path


class InputError(ValueError):
    """Bad input. The message names the file, the place in it and the cause."""


class NoPlanError(RuntimeError):
    """The run ended without a plan whose schedules passed verification."""


def bad_input(file: Path | str, place: str, cause: str) -> InputError:
    return InputError(f"{file}, {place}: {cause}" if place else f"{file}: {cause}")


@cache
def warn(message: str) -> None:
    """Say something once. Without a logging set-up it goes to standard error."""
    logging.getLogger("sdmgbs_decomp").warning("Warning: %s", message)


def suggestion(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str:
    """A "did you mean" ending for a message, or nothing if no choice is close."""
    close = get_close_matches(word.lower(), list(choices), n=1, cutoff=cutoff)
    return f"; did you mean '{close[0]}'?" if close else ""
