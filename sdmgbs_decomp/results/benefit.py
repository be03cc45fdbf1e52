"""What a plan gains over buying nothing, and the range that the bounds leave for that."""

from typing import NamedTuple, Self


class Benefit(NamedTuple):
    """In the units of the objective. The names are those of `summary.json`."""

    do_nothing: float
    benefit: float
    benefit_low: float  # The least that this plan gains, however well the other case were run.
    benefit_high: float  # The most that any plan gains, of those that the bound covers.
    benefit_gap: float

    @classmethod
    def of(
        cls, objective: float, bound: float, do_nothing: float, its_bound: float, cheapest: float
    ) -> Self:
        benefit = do_nothing - objective
        gap = (objective - bound) / benefit_scale(benefit, cheapest)
        return cls(do_nothing, benefit, its_bound - objective, do_nothing - bound, gap)


def benefit_scale(benefit: float, cheapest_purchase: float) -> float:
    """A gap needs a scale even where nothing is worth buying."""
    return max(benefit, cheapest_purchase, 1e-9)
