"""A creator's variables and rules in units that suit a solver, whose tolerances are absolute.

A cost of 1e-10 for each joule would otherwise be taken for zero.
"""

import math
from collections import defaultdict

from sdmgbs_decomp.case.additions import Added, Rule, Terms

# Sizes within this factor of 1 stay as they are.
_ORDINARY = 1e4


def units_of(added: Added) -> list[float]:
    """For each variable, its size as a power of two. That of the stock variables is 1.

    A variable is as large as it must be to count in one of its rules. Whole variables and limits
    are asked last, since a large weight on those is often just a big M.
    """
    variables = added.variables
    sizes = {j: 1.0 for j, x in enumerate(variables) if not (x.own or x.integer)}
    _spread(sizes, [(x.terms, 0.0) for x in added.rules], added)
    sizes |= {j: 1.0 for j, x in enumerate(variables) if x.integer}
    rows = [(x.terms, _largest(x.lower, x.upper)) for x in added.rules]
    rows += [(((j, 1.0),), _largest(x.lower, x.upper)) for j, x in enumerate(variables)]
    _spread(sizes, rows, added)
    return [_unit(sizes.get(j, 1.0)) for j in range(len(variables))]


def in_units(added: Added, units: list[float]) -> Added:
    def terms(given: Terms) -> Terms:
        return tuple((j, weight * units[j]) for j, weight in given)

    variables = tuple(
        x._replace(lower=x.lower / unit, upper=x.upper / unit)
        for x, unit in zip(added.variables, units, strict=True)
    )
    rules = tuple(_near_one(x._replace(terms=terms(x.terms))) for x in added.rules)
    return added._replace(variables=variables, rules=rules, cost=terms(added.cost))


def _spread(sizes: dict[int, float], rows: list[tuple[Terms, float]], added: Added) -> None:
    """From the variables that have a size to the continuous ones that share a row with them."""
    rows_of = defaultdict(list)
    for number, (terms, _) in enumerate(rows):
        for j, _ in terms:
            rows_of[j].append(number)
    due = set(range(len(rows)))
    while due:
        found: dict[int, float] = {}
        for terms, limit in (rows[number] for number in due):
            known = max([limit, *(abs(w) * sizes[j] for j, w in terms if j in sizes)])
            for j, weight in terms:
                if known and j not in sizes and not added.variables[j].integer:
                    found[j] = min(found.get(j, math.inf), known / abs(weight))
        sizes |= found
        due = {number for j in found for number in rows_of[j]}


def _near_one(rule: Rule) -> Rule:
    """Scaled if all its weights are large, or all are small."""
    weights = [abs(weight) for _, weight in rule.terms] or [1.0]
    unit = _unit(min(max(min(weights), 1), max(weights)))
    terms = tuple((j, weight / unit) for j, weight in rule.terms)
    return Rule(rule.name, terms, rule.lower / unit, rule.upper / unit)


def _largest(*limits: float) -> float:
    return max((abs(x) for x in limits if math.isfinite(x)), default=0.0)


def _unit(size: float) -> float:
    return 1.0 if 1 / _ORDINARY <= size <= _ORDINARY else 2.0 ** round(math.log2(size))
