"""Signs of life from a long phase. They go to whoever watches, and into no file of the run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sdmgbs_decomp import stopping

_listeners: list[Callable[[str], None]] = []
_phases = [["searching", ""]]


@contextmanager
def heard_by(listener: Callable[[str], None]) -> Iterator[None]:
    _listeners.append(listener)
    try:
        with stopping.watched_by(beat):
            yield
    finally:
        _listeners.pop()


@contextmanager
def during(phase: str) -> Iterator[None]:
    """Names the work inside. It also serves as a decorator."""
    _phases.append([phase, ""])
    try:
        yield
    finally:
        _phases.pop()


def count(done: int, of: int) -> None:
    """How far a pass over the scenarios is."""
    _phases[-1][1] = f", {done:,} of {of:,}" * (len(_phases) > 1)
    beat()


def beat() -> None:
    """Cheap enough to call for every LP: the listener decides when a line is due."""
    if _listeners:
        _listeners[-1]("".join(_phases[-1]))
