"""Bounds for a creator's variables, and smaller big Ms, that leave every schedule its least cost.

Cuts from inexact solves are safest where every variable has finite bounds. A bound is given only
where it is proven, since any other would restrict the problem.
"""

import math

import numpy as np

from sdmgbs_decomp.case.additions import Added, Rule
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.compile.program import NO_BOUND, WIDEST_BOUND, sparse_rows

# A proven bound is widened to this, which keeps it well clear of any solution.
_ROOMY = 1e6
_MOST_ROUNDS = 200
# A weight on a binary is cut down once it is this many times what its rule needs.
_BIG_M = 1e4


def tightened(added: Added) -> Added:
    lower, upper = _proven_bounds(added)

    def bound(given: float, proven: float) -> float:
        roomy = max(proven + 1e-6 * abs(proven), _ROOMY)
        return given if given <= WIDEST_BOUND else min(given, roomy, NO_BOUND)

    variables = tuple(
        x._replace(lower=-bound(-x.lower, -low), upper=bound(x.upper, high))
        for x, low, high in zip(added.variables, lower.tolist(), upper.tolist(), strict=True)
    )
    # Released checkpoints have a digest of the text of these, which tells NumPy's numbers apart.
    variables = tuple(
        x._replace(lower=np.float64(x.lower), upper=np.float64(x.upper)) for x in variables
    )
    rules = tuple(_with_least_m(x, added, lower, upper) for x in added.rules)
    return added._replace(variables=variables, rules=rules)


def _proven_bounds(added: Added) -> tuple[Floats, Floats]:
    """Whatever the stock variables are, the creator's own have a cheapest choice within these."""
    count = len(added.variables)
    lower, upper, integer, own = (
        np.array([getattr(x, field) for x in added.variables], dtype=kind)
        for field, kind in (("lower", float), ("upper", float), ("integer", bool), ("own", bool))
    )
    # Each side of a rule, as terms <= limit.
    sides = [
        ({j: sign * weight for j, weight in x.terms}, sign * limit)
        for x in added.rules
        for sign, limit in ((1, x.upper), (-1, x.lower))
        if math.isfinite(limit)
    ]
    entries = sparse_rows([terms for terms, _ in sides], count).tocoo()
    row, column = entries.row, entries.col
    limits = np.array([limit for _, limit in sides])[row]
    cost = sparse_rows([dict(added.cost)], count).toarray()[0]

    def of_the_others(values: Floats, endless: float) -> Floats:
        """For each entry, the sum of the others in its row."""
        wide = np.abs(values) > WIDEST_BOUND * np.abs(entries.data)
        finite = np.where(wide, 0, values)
        sums = np.bincount(row, finite)[row] - finite
        return np.where(np.bincount(row, wide)[row] > wide, endless, sums)

    def highest(weights: Floats, cost: Floats, lower: Floats, upper: Floats) -> Floats:
        ends = weights * lower[column], weights * upper[column]
        least = of_the_others(np.minimum(*ends), -math.inf)
        most = of_the_others(np.maximum(*ends), math.inf)
        allowed, needed, rises = upper.copy(), lower.copy(), weights > 0
        np.minimum.at(allowed, column[rises], ((limits - least) / weights)[rises])
        # Where more of it saves nothing, no more is of use than the most that a rule can ask for.
        np.maximum.at(needed, column[~rises], ((limits - most) / weights)[~rises])
        needed = np.where(np.isneginf(needed), np.minimum(upper, 0), needed)
        needed = np.where(cost >= 0, np.where(integer, np.ceil(needed), needed), math.inf)
        return np.where(own, np.maximum(np.minimum(allowed, needed), lower), upper)

    for _ in range(_MOST_ROUNDS if own.any() else 0):
        before = lower, upper
        upper = highest(entries.data, cost, lower, upper)
        lower = -highest(-entries.data, -cost, -upper, -lower)
        if np.allclose(before, (lower, upper), rtol=0.01):
            break
    return lower, upper


def _with_least_m(rule: Rule, added: Added, lower: Floats, upper: Floats) -> Rule:
    """A solver takes a binary of 1e-7 for 0, which a big M would turn into a free allowance."""
    if math.isinf(rule.lower) == math.isinf(rule.upper):
        return rule
    sign = 1 if math.isinf(rule.lower) else -1
    weights = {j: sign * weight for j, weight in rule.terms}
    limit = rule.upper if sign > 0 else -rule.lower
    most = (max(w * lower[j], w * upper[j]) for j, w in weights.items())
    # The most by which the rule can be broken. Twice that is safe from round-off.
    excess = math.fsum([*most, -limit])
    enough = max([2 * excess, min(map(abs, weights.values()), default=0)])
    for j, weight in weights.items():
        x = added.variables[j]
        if x.integer and (x.lower, x.upper) == (0, 1) and abs(weight) > _BIG_M * enough:
            weights[j] = math.copysign(enough, weight)
            limit = math.fsum([limit, -max(weight, 0), max(weights[j], 0)])
    terms = tuple((j, sign * weight) for j, weight in weights.items())
    limits = (-math.inf, limit) if sign > 0 else (-limit, math.inf)
    return Rule(rule.name, terms, *limits)
