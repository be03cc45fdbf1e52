"""Simulated annealing on the permits."""

import math
import random

from sdmgbs_decomp.algorithms.schedules.simulation.jit import compiled, inlined
from sdmgbs_decomp.algorithms.schedules.simulation.moves import change
from sdmgbs_decomp.algorithms.schedules.simulation.simulator import simulate
from sdmgbs_decomp.algorithms.schedules.simulation.tables import (
    DARK,
    Found,
    Permits,
    Starts,
    State,
    World,
)

_COOLING = 0.03  # The last temperature, as a share of the first.
_FEASIBLE_MWH = 1e-7


@compiled
def _copy(source: Permits, target: Permits) -> None:
    for n in range(source.shape[0]):
        for element in range(source.shape[1]):
            target[n, element] = source[n, element]


@inlined
def _score(w: World, found: Found, progress: float) -> float:
    """Breaking a limit a little is cheap at first, as the best schedules lie right at one."""
    (value, late, excess), rules = found, w.rules
    toll = 3 * progress * rules.typical_value if excess > _FEASIBLE_MWH else 0.0
    return value - rules.deadline_price * late - rules.excess_price * excess - toll


@inlined
def _is_better(found: Found, best: Found) -> bool:
    if max(found[2], best[2]) > _FEASIBLE_MWH:
        return found[2] < best[2]
    return found[1] < best[1] - 0.5 or (found[1] < best[1] + 0.5 and found[0] > best[0] + 1e-12)


@inlined
def _settle(s: State, accepted: bool) -> None:
    for n in range(len(s.changed) if accepted else 0):
        s.kept[n] = s.trial[n]
    source, target = (s.permits, s.kept_permits) if accepted else (s.kept_permits, s.permits)
    for element in range(len(s.touched)):
        if s.touched[element]:
            s.touched[element] = False
            for n in range(len(s.changed)):
                target[n, element] = source[n, element]


@compiled
def _begin_at(w: World, s: State, permits: Permits) -> Found:
    _copy(permits, s.permits)
    _copy(permits, s.kept_permits)
    found = simulate(w, s, True)
    _settle(s, True)
    return found


@compiled
def anneal(w: World, s: State, starts: Starts, moves: int, heat: float) -> Found:
    before = s.kept[len(w.nodes)]
    for block in range(len(w.blocks)):
        s.blocks[before, block].island = DARK
    for u in range(len(w.sources)):
        s.sources[before, u].store = w.sources[u].store
    best, first, most = (-math.inf, math.inf, math.inf), 0, -math.inf
    for number in range(len(starts)):
        found = _begin_at(w, s, starts[number])
        if _score(w, found, 0.3) > most:
            first, most = number, _score(w, found, 0.3)
        if _is_better(found, best):
            best = found
            _copy(s.permits, s.best_permits)
    kept = _begin_at(w, s, starts[first])
    for move in range(moves):
        change(w, s)
        found, progress = simulate(w, s, False), move / moves
        gain = _score(w, found, progress) - _score(w, kept, progress)
        temperature = heat * w.rules.typical_value * _COOLING**progress
        # Changes without an effect are dropped, or they would litter the permits for other plans.
        accepted = abs(gain) > 1e-12 and gain > temperature * math.log(1 - random.random())
        if _is_better(found, best):
            best = found
            _copy(s.permits, s.best_permits)
        _settle(s, accepted)
        kept = found if accepted else kept
    return _begin_at(w, s, s.best_permits)
