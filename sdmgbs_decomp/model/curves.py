"""A scenario's curves, by which the levels are scaled.

A curve can be for one place, such as `load at 47`: the lateral that begins at that bus, or for
the curve `due` the load at it.
"""

import numpy as np

from sdmgbs_decomp.case.deadlines import due_steps
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case, demand_value
from sdmgbs_decomp.case.scenarios import Scenario

_AT = " at "
# A rarer scenario is priced as if it had this probability, to keep the solver's numbers moderate.
_LEAST_PROBABILITY = 1e-4


def at(curve: str, place: str | None) -> str:
    return curve if place is None else curve + _AT + place


class Curves:
    """If `endless`, the load of every step has its value, whether or not the grid is back."""

    def __init__(self, case: Case, scenario: Scenario, *, endless: bool = False) -> None:
        self._case, self._scenario, self._clock = case, scenario, case.clock(scenario)
        clock, load = self._clock, scenario.load_pu
        self._surges = np.append(case.settings.loads.cold_load_surge, 0)
        self._begins, self._steps = np.array(clock.edges[:-1]), np.arange(clock.steps)
        lost = case.settings.prices.lost_load and not endless
        out, length = clock.outage_share if lost else 1, clock.minutes / clock.step_minutes
        self._whole = {
            "load": load,
            "pv": scenario.pv_pu,
            "mended": np.ones(clock.steps),
            "length": length,
            "grid_out": length * out * load,
            "grid_back": length * (load - (self._with_laterals() if lost else 1) * load),
        }
        for age in range(len(self._surges) - 1):
            # The surge of a load that came on so many steps before.
            self._whole[f"surge {age}"] = load * self._surge(np.roll(self._begins, age))

    def __getitem__(self, name: str) -> Floats:
        curve, _, bus = name.partition(_AT)
        if curve == "due":
            first = due_steps(self._case, self._scenario).get(bus, self._clock.steps)
            return np.asarray(lateness_price(self._case, self._scenario) * (self._steps >= first))
        if bus not in self._scenario.damage.buses:
            return self._whole[curve]
        return self._behind_fuse(curve, self._clock.step_after(self._scenario.damage.buses[bus]))

    def _surge(self, since: Floats | int) -> Floats:
        ages = (self._begins - since) // self._clock.step_minutes
        return np.asarray(self._surges[ages.clip(0, len(self._surges) - 1).astype(int)])

    def _behind_fuse(self, curve: str, mended: int) -> Floats:
        """Its load is as cold as the repair is recent, unless its block has come on since."""
        whole, steps = self._whole[curve], self._steps
        cold = self._scenario.load_pu * self._surge(self._clock.edges[mended])
        if curve.startswith("surge"):
            return np.asarray((whole - cold) * (steps - int(curve.split()[1]) > mended))
        return np.asarray((whole + cold * (curve == "load")) * (steps >= mended + (curve == "pv")))

    def _with_laterals(self) -> Floats:
        """The share of the weighted load that does not yet count as back."""
        clock, loads, out = self._clock, self._case.feeder.loads, self._clock.outage_share
        weighted: dict[float, float] = {}
        for bus, minutes in self._scenario.damage.buses.items():
            if bus in loads and minutes > clock.cleared_minutes:
                mw = loads[bus].weight * float(loads[bus].demand_mw.sum())
                weighted[minutes] = weighted.get(minutes, 0) + mw
        later = sum(mw * (clock.share_before(x) - out) for x, mw in weighted.items())
        return np.asarray(out + later / (self._case.weighted_mw or 1))


def lateness_price(case: Case, scenario: Scenario) -> float:
    """Of each step for which a load is dark after its deadline: more than that could ever save.

    With a price in place of a rule, every plan has a cost that the search can follow, and that is
    a valid bound.
    """
    share = max(scenario.probability, _LEAST_PROBABILITY)
    return 1 + demand_value(case, scenario) + _dearest_plan(case) / share


def _dearest_plan(case: Case) -> float:
    prices, feeder = case.settings.prices, case.feeder
    if prices.most_investment < np.inf:
        return prices.most_investment
    mva, mwh = case.budget("power_mva"), case.budget("energy_mwh")
    sizes = prices.price_per_mva * mva + prices.price_per_mwh * mwh
    if case.products:
        orders = (
            x.price * min(mva / x.power_mva, mwh / x.energy_mwh) for x in case.products.values()
        )
        sizes = prices.per_catalogue_price * max(orders)
    return sizes + (prices.price_per_battery + (prices.price_per_sync_switch or 0)) * len(
        feeder.blocks
    )
