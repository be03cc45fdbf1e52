"""What each step of the search has cost and gained: the rows of `search.csv`."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from sdmgbs_decomp.results.run_folder import StepTotals

OTHER = "other"  # Whatever happens outside every step.


class Steps:
    """Time and gains go to the innermost step, so the rows add up to those of the run.

    `standing` gives the run's seconds, objective and bound.
    """

    def __init__(
        self, earlier: Iterable[StepTotals], standing: Callable[[], tuple[float, float, float]]
    ) -> None:
        self._totals = {x.step: x for x in earlier}
        self._standing, self._open = standing, [OTHER]
        self._booked = sum(x.seconds for x in self._totals.values()), *standing()[1:]

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        self.book()
        self._add(StepTotals(name, calls=int(name not in self._open)))
        self._open.append(name)
        try:
            yield
        finally:
            self.book()
            self._open.pop()

    def book(self) -> None:
        """Put what has changed since the last call down to the current step."""
        (then, dearer, lower), now = self._booked, self._standing()
        seconds, objective, bound = self._booked = now
        # A first plan or a first bound has nothing to be measured from.
        gains = (x if math.isfinite(x) else 0.0 for x in (dearer - objective, bound - lower))
        self._add(StepTotals(self._open[-1], 0, seconds - then, int(objective < dearer), *gains))

    def totals(self) -> tuple[StepTotals, ...]:
        self.book()
        return tuple(self._totals.values())

    def _add(self, more: StepTotals) -> None:
        old = self._totals.get(more.step, StepTotals(more.step))
        sums = {x: getattr(old, x) + getattr(more, x) for x in StepTotals._fields[1:]}
        self._totals[more.step] = old._replace(**sums)
