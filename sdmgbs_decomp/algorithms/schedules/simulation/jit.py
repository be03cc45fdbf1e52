"""How the simulator's functions are compiled: once each, by their annotations."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit, typeof, types

from sdmgbs_decomp.algorithms.schedules.simulation import tables
from sdmgbs_decomp.algorithms.schedules.simulation.tables import Permits, Rules, State, World

F = TypeVar("F", bound=Callable[..., Any])

_WORLD = World(
    Rules(*(kind(0) for kind in Rules.__annotations__.values())),
    np.zeros(1, tables.NODE),
    np.zeros((1, 1, 1, 1)),
    np.zeros((1, 1), np.int8),
    np.zeros((1, 1, 1), np.int8),
    np.zeros(1, tables.BLOCK),
    np.zeros(1, tables.ARC),
    np.zeros(1, tables.SWITCH),
    np.zeros(1, tables.SOURCE),
    np.zeros((1, 1)),
    np.zeros(1, np.int32),
    np.zeros(1, np.int32),
)
_TYPES = {
    World: typeof(_WORLD),
    State: typeof(tables.state_for(_WORLD)),
    Permits: typeof(_WORLD.allowed),
    tables.Starts: typeof(_WORLD.plain),
    tables.Found: types.UniTuple(types.float64, 3),
    int: types.int64,
    float: types.float64,
    bool: types.boolean,
}
# They allocate nothing, and counting references to their arrays would take most of their time.
_OPTIONS = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_declared: list[Any] = []


def signature(function: Callable[..., Any]) -> tuple[Any, ...]:
    return tuple(_TYPES[x] for name, x in function.__annotations__.items() if name != "return")


def compiled(function: F, **options: bool) -> F:
    """It can be called only from compiled code."""
    _declared.append(njit(error_model="numpy", **_OPTIONS, **options)(function))
    return cast(F, _declared[-1])


def inlined(function: F) -> F:
    """As `compiled`. A call would take longer to pass all the arrays than to do the work."""
    return compiled(function, forceinline=True)


def compile_all() -> None:
    """Left to itself, Numba would compile a function anew for each constant that it is given."""
    for function in _declared:
        if not function.signatures:
            function.compile(signature(function.py_func))
            function.disable_compile()
