"""A run's time limit, as one rank sees it."""

import gc
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from sdmgbs_decomp import stopping
from sdmgbs_decomp.parallel import interruption
from sdmgbs_decomp.parallel.communicator import Communicator

T = TypeVar("T")

# Work that is nearly done when time runs out is worth waiting for.
_GRACE_SECONDS = 1.0

_garbage_waits = False


def attempt(
    work: Callable[[], T], is_over: Callable[[], bool], grace: float = _GRACE_SECONDS
) -> T | None:
    """None if it is given up, `grace` seconds after its time is over.

    Each rank decides alone, so the work must hold no collective.
    """
    until = math.inf
    if _garbage_waits and not is_over():
        _put_off_garbage(False)

    def is_due() -> bool:
        nonlocal until
        if until == math.inf and is_over():
            until = time.monotonic() + grace
        if due := time.monotonic() >= until:
            _put_off_garbage(True)
        return due

    try:
        with stopping.watched_by(is_due):
            return work()
    except stopping.GivenUp:
        return None


def _put_off_garbage(later: bool) -> None:
    """Freeing a half-built model takes seconds, so it waits until there is time again."""
    global _garbage_waits
    _garbage_waits = later
    (gc.freeze if later else gc.unfreeze)()


@dataclass
class Deadline:
    """Times are on this rank's monotonic clock. A signal to stop makes the time run out."""

    comm: Communicator
    at: float = math.inf
    with_plan: float = math.inf  # Takes over once there is a verified plan.
    timed_out: bool = False  # Whether the clock has cut a step short on this rank.

    @property
    def is_set(self) -> bool:
        return self.at < math.inf

    def seconds_left(self) -> float:
        return 0.0 if interruption.requested() else self.at - time.monotonic()

    def attempt(self, work: Callable[[], T]) -> T | None:
        """Work with no collective in it. None if time has run out before or during it."""
        found = attempt(work, self.is_over) if self.seconds_left() > 0 else None
        self.timed_out |= found is None and self.is_over()
        return found

    @contextmanager
    def within(self, seconds: float) -> Iterator[None]:
        """Time runs out after so long, if it has not before."""
        before, self.at = self.at, min(self.at, time.monotonic() + seconds)
        try:
            yield
        finally:
            self.at = before

    def is_over(self) -> bool:
        """On this rank."""
        return self.seconds_left() <= 0

    def has_passed(self) -> bool:
        """Collective, so that all ranks take the same branch."""
        late, stopped = zip(
            *self.comm.gather((self.seconds_left() <= 0, interruption.requested())), strict=True
        )
        if any(stopped):
            interruption.request()
        self.timed_out |= any(late)
        return any(late) or any(stopped)
