"""Signals that ask a run to stop: Ctrl-C, SIGTERM, and SIGUSR1 as SLURM's warning."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
# One key press can arrive twice, from the terminal and from a launcher.
_ECHO_SECONDS = 1.0

_asked_at: float | None = None
_received: int | None = None


def requested() -> bool:
    return _asked_at is not None


def request() -> None:
    global _asked_at
    _asked_at = _asked_at or time.monotonic()


def _handle(number: int, _frame: object) -> None:
    global _received
    again = _asked_at is not None and time.monotonic() - _asked_at > _ECHO_SECONDS
    if again and number == _received == signal.SIGINT:
        raise KeyboardInterrupt
    _received = number
    request()


@contextmanager
def deferred(*, pass_on: bool = True) -> Iterator[None]:
    """Inside, these signals only make `requested()` true. A second Ctrl-C is not deferred.

    With `pass_on`, the signal then takes its usual effect, so Ctrl-C still ends a caller's loop.
    """
    global _asked_at, _received
    if signal.getsignal(signal.SIGUSR1) is _handle:
        yield
        return
    allowed = _SIGNALS if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, _handle) for number in allowed}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        received, _asked_at, _received = _received, None, None
        if received and pass_on:
            signal.raise_signal(received)
