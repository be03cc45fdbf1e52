"""Replay of the totals: the objective with its risk term, and the money."""

from sdmgbs_decomp.case.folder import Case, demand_value
from sdmgbs_decomp.case.plan import Plan, investment
from sdmgbs_decomp.results.summary import Money

_THOUSAND = 1000


def expected(case: Case, values: dict[str, float]) -> float:
    return sum(scenario.probability * values[name] for name, scenario in case.scenarios.items())


def unserved_cvar(case: Case, values: dict[str, float]) -> float:
    """The mean unserved value of the worst scenarios, as far as the level leaves probability."""
    tail = left = 1 - case.settings.risk.cvar_level
    unserved = (
        (demand_value(case, s) - values[n], s.probability) for n, s in case.scenarios.items()
    )
    total = 0.0
    for value, probability in sorted(unserved, reverse=True):
        total += value * min(probability, left)
        left = max(left - probability, 0)
    return total / tail


def objective(case: Case, plan: Plan, values: dict[str, float]) -> float:
    risk = case.settings.risk.cvar_weight * unserved_cvar(case, values)
    return investment(case, plan) - expected(case, values) + risk


def money(
    case: Case, plan: Plan, values: dict[str, float], without: dict[str, float], bound: float
) -> Money:
    """`without` holds the restored values if nothing is bought. `bound` is on the objective."""
    prices = case.settings.money
    assert prices is not None
    annual = _THOUSAND * investment(case, plan)
    avoided = _THOUSAND * (expected(case, values) - expected(case, without))
    capital, net = annual / prices.annuity, avoided - annual
    room = _THOUSAND * max(objective(case, plan, values) - bound, 0)
    # With a risk term, the bound says nothing of the expected benefit.
    bounded = not case.settings.risk.cvar_weight
    return Money(
        currency=prices.currency,
        capital_cost=capital,
        annual_cost=annual,
        avoided_loss=avoided,
        net_benefit=net,
        net_benefit_bound=net + room if bounded else None,
        net_benefit_gap=room / abs(net) if bounded and abs(net) >= 1 else None,
        payback_years=capital / avoided if capital and avoided >= 1 else None,
    )
