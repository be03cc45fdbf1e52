"""When a search may stop, and how exactly its solvers need work until then."""

import math
from dataclasses import dataclass

from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.results.benefit import benefit_scale


@dataclass(frozen=True)
class Target:
    """The search stops at whichever gap it reaches first. Neither is asked for if it is 0."""

    gap: float
    benefit_gap: float = 0.0
    cheapest_purchase: float = 0.0

    @property
    def precision(self) -> float:
        """A share of the objective for solves that come before the benefit is known."""
        on_benefit = TUNING.run.typical_benefit * self.benefit_gap
        return max(self.gap, on_benefit, TUNING.run.smallest_gap)

    def absolute_gap(self, objective: float, do_nothing: float) -> float:
        """The stopping rule: how far the bound may be from this objective."""
        return max(self._of_objective(objective), self._of_benefit(do_nothing - objective))

    def tolerance(
        self, objective: float, bound: float, do_nothing: float, at_stake: float
    ) -> float:
        """The amount that the solvers' tolerances are shares of.

        Early plans gain little, and would make every solve slow, so it goes by the most that any
        plan can gain. `at_stake` is the share of the objective that a plan has a say in.
        """
        most = do_nothing - bound if bound > -math.inf else 0.0
        return max(at_stake * self._of_objective(objective), self._of_benefit(most))

    def _of_objective(self, objective: float) -> float:
        return max(self.gap, TUNING.run.smallest_gap) * max(abs(objective), 1e-9)

    def _of_benefit(self, benefit: float) -> float:
        known = math.isfinite(benefit)
        return self.benefit_gap * benefit_scale(benefit if known else 0.0, self.cheapest_purchase)
