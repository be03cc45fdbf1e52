"""The way into the compiled search, which Numba keeps in its cache."""

import hashlib
import random
import threading
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, cast

from numba import njit
from numba.extending import overload

from sdmgbs_decomp.algorithms.schedules.simulation.annealing import anneal
from sdmgbs_decomp.algorithms.schedules.simulation.jit import compile_all, signature
from sdmgbs_decomp.algorithms.schedules.simulation.tables import Found, Starts, State, World
from sdmgbs_decomp.errors import warn
from sdmgbs_decomp.parallel import interruption

Anneal = Callable[[World, State, Starts, int, float, int], Found]
_COMPILED = ("annealing", "jit", "moves", "power", "set_points", "simulator", "tables")


def _anneal(w: World, s: State, starts: Starts, moves: int, heat: float) -> Found:
    """A name for compiled code to call. Its overload is the real one."""
    raise NotImplementedError


@overload(_anneal, strict=False)
def _compile(w: Any, s: Any, starts: Any, moves: Any, heat: Any) -> Any:
    """Numba calls this only if its cache lacks the search."""
    warn("the first run compiles the simulator, which takes about half a minute on top")
    compile_all()
    return lambda w, s, starts, moves, heat: anneal(w, s, starts, moves, heat)


def prepare() -> float:
    """Load the search, or compile it. Returns the seconds of compiling, which a signal ends."""
    search, began = cast(Any, annealer()), time.monotonic()
    if search.signatures:
        return 0.0
    worker = threading.Thread(target=search.compile, args=(signature(search.py_func),), daemon=True)
    worker.start()
    while worker.is_alive() and not interruption.requested():
        worker.join(0.1)
    return 0.0 if search.stats.cache_hits else time.monotonic() - began


@cache
def annealer() -> Anneal:
    """From the best of some permits, for so many moves. The state ends at the best ones found."""
    # Numba would notice a change to this file alone, but keys its cache by a closure's contents.
    sources = (Path(__file__).with_stem(name).read_bytes() for name in _COMPILED)
    version = int.from_bytes(hashlib.sha256(b"".join(sources)).digest()[:7])

    def seeded(w: World, s: State, starts: Starts, moves: int, heat: float, seed: int) -> Found:
        random.seed(seed + 0 * version)
        return _anneal(w, s, starts, moves, heat)

    try:
        found: Anneal = njit(cache=True)(seeded)
    except RuntimeError:
        warn("no folder can keep the compiled simulator; name one with NUMBA_CACHE_DIR")
        found = njit(seeded)
    return found
