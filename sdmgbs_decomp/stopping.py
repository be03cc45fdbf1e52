"""Places in long work at which it may be given up. `Deadline.attempt` decides whether it is."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")

# Of rows or variables, between two looks at the clock.
BATCH = 500

_watchers: list[Callable[[], bool | None]] = []


class GivenUp(BaseException):
    """Neither Pyomo nor a user's creator must take it for an error."""


@contextmanager
def watched_by(watcher: Callable[[], bool | None]) -> Iterator[None]:
    """It is called at each such place inside, and says whether to give up."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.pop()


def is_due() -> bool:
    return any(watcher() for watcher in _watchers)


def check() -> None:
    if is_due():
        raise GivenUp


def checked(items: Iterable[T]) -> Iterator[T]:
    """For many small pieces of work."""
    rest = iter(items)
    while batch := list(itertools.islice(rest, BATCH)):
        check()
        yield from batch
