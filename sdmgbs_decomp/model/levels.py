"""Levels: the only place where a scenario's curves and the lengths of its steps enter the model.

A level is the multiple of a nominal load or of installed PV that flows at a step. It is defined
as a sum of terms, each a curve times a linear expression.
"""

from collections.abc import Callable, Mapping
from typing import Any

import pyomo.environ as pyo

from sdmgbs_decomp.model.curves import Curves, at
from sdmgbs_decomp.model.inputs import LASTING, Block, Expr, Inputs

DEFINES_A_LEVEL = "defines a level"


def add_level(
    m: Block,
    data: Inputs,
    names: tuple[str, str],
    keys: list[Any],
    terms: Mapping[str, Callable[..., Expr]],
    reach: tuple[float, float] | None = None,
    steps: range | None = None,
    places: Mapping[Any, str] | None = None,
) -> None:
    """`names` are the level's and its definition's. `terms` has an expression for each curve.

    `reach` is the level's range as multiples of the peak of its first curve. `places` has those
    keys whose curves are their own. A stand-in has a row for each term, which the template scales
    and adds up.
    """
    steps = steps or data.steps
    own = {(x, *_flat(key)): at(x, (places or {}).get(key)) for x in terms for key in keys}
    curves = None if data.stand_in else Curves(data.case, data.scenario)
    values = {name: curves[name].tolist() for name in {*own.values()} if curves}
    firsts = (values.get(name, [1]) for (x, *_), name in own.items() if x == next(iter(terms)))
    peak, (low, high) = max(map(max, firsts), default=1), reach or (0, data.surge)
    level = pyo.Var(keys, steps, bounds=(low * peak, high * peak), doc=LASTING)
    m.add_component(names[0], level)
    term = {name: terms[x] for (x, *_), name in own.items()}

    def one_term(_: Block, curve: str, *index: Any) -> Expr:
        return level[index] - term[curve](*index) == 0

    def all_terms(_: Block, *index: Any) -> Expr:
        scales = {x: values[own[x, *index[:-1]]][index[-1]] for x in terms}
        return level[index] - sum(scale * terms[x](*index) for x, scale in scales.items()) == 0

    rows, rule = (
        ([(x, *k[1:]) for k, x in own.items()], one_term) if data.stand_in else (keys, all_terms)
    )
    m.add_component(names[1], pyo.Constraint(rows, steps, rule=rule, doc=DEFINES_A_LEVEL))


def _flat(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)
