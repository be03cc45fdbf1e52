"""Broken rules, and how far a number may miss before it counts as one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# Well above a solver's feasibility tolerance, and far below anything a meter would show.
POWER_TOLERANCE_MW = 1e-5
SOC_TOLERANCE = 1e-5
VOLTAGE_TOLERANCE_PU = 1e-5
FREQUENCY_TOLERANCE_HZ = 1e-4
FUEL_TOLERANCE_LITRES = 1e-3
VALUE_TOLERANCE = 1e-6
ISLAND_TOLERANCE_MVA = 1e-4  # For a sum over an island, or over three phases.


@dataclass(frozen=True)
class Violation:
    """A rule that a run breaks. `element` is the bus or the equipment concerned, if any."""

    rule: str
    message: str
    scenario: str | None = None
    step: int | None = None
    element: str | None = None

    def __str__(self) -> str:
        place = [self.scenario, None if self.step is None else f"step {self.step}"]
        return f"{', '.join(filter(None, [*place, self.rule]))}: {self.message}"


class Findings:
    """The violations of one scenario's schedule."""

    def __init__(self, scenario: str) -> None:
        self._scenario = scenario
        self.violations: list[Violation] = []

    def add(self, rule: str, step: int, element: str, message: str) -> None:
        self.violations.append(Violation(rule, message, self._scenario, int(step), element))

    def require(
        self,
        rule: str,
        element: str,
        holds: NDArray[np.bool_],
        values: NDArray[np.floating],
        before: str,
        after: str,
    ) -> None:
        """Note the first step at which a rule does not hold, with the value there."""
        for step in np.flatnonzero(~holds)[:1]:
            self.add(rule, step, element, f"{before} {values[step]:.6g} {after}")
