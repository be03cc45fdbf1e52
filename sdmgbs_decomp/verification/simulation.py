"""The controllers of one island's sources, the paper's (2a), simulated in time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.settings import ControllerSettings

_STEPS = 400
_REFINEMENTS = 3


@dataclass(frozen=True)
class Response:
    """Frequency as a share of nominal, less 1. `output_mw` has a column for each source."""

    seconds: Floats
    deviation: Floats
    rate: Floats
    output_mw: Floats


class Island:
    """The sources turn as one rotor, and each droop acts on its own lagging measurement.

    The state is the deviation, each droop's power, and the load step, which stays as it is.
    """

    def __init__(self, sources: Sequence[tuple[float, ControllerSettings]]) -> None:
        self._inertia, self._damping, droop, lag = np.array(
            [
                (2 * x.inertia_s * mva, x.damping_pu * mva, x.droop_gain_pu * mva, x.pll_time_s)
                for mva, x in sources
            ]
        ).T
        self._system = system = np.zeros((len(lag) + 2,) * 2)
        system[0] = np.r_[-self._damping.sum(), np.ones(len(lag)), -1] / self._inertia.sum()
        system[1:-1, 0], system[1:-1, 1:-1] = -droop / lag, np.diag(-1 / lag)
        self._poles = np.linalg.eigvals(system[:-1, :-1])
        self.settling_seconds = float(25 / -self._poles.real.max())

    def respond(self, step_mw: float, start: float, end: float, steps: int = _STEPS) -> Response:
        """The system is linear, so its matrix exponential steps it without error."""
        states = np.zeros((steps + 1, len(self._system)))
        states[0] = expm(self._system * start)[:, -1] * step_mw
        advance = expm(self._system * (end - start) / steps)
        known = 1
        while known <= steps:  # Each round doubles them.
            more = min(known, steps + 1 - known)
            states[known : known + more] = states[:more] @ advance.T
            known, advance = known + more, advance @ advance
        deviation, rate = states[:, 0], states @ self._system[0]
        output = (
            states[:, 1:-1] - np.outer(rate, self._inertia) - np.outer(deviation, self._damping)
        )
        return Response(np.linspace(start, end, steps + 1), deviation, rate, output)

    def indices(self, step_mw: float) -> tuple[float, float, float]:
        """The fastest rate of change, the farthest deviation and the final one."""
        final = float(self.respond(step_mw, 0, self.settling_seconds, 1).deviation[-1])
        # An oscillation is at its farthest within its first turn.
        turn = 2 * np.pi / max(np.abs(self._poles.imag).max(), 1e-12)
        part = self.respond(step_mw, 0, min(turn, self.settling_seconds))
        rate = float(part.rate[np.abs(part.rate).argmax()])
        for _ in range(_REFINEMENTS):
            peak, last = int(np.abs(part.deviation).argmax()), len(part.seconds) - 1
            start, end = part.seconds[max(peak - 1, 0)], part.seconds[min(peak + 1, last)]
            part = self.respond(step_mw, start, end, 20)
        return (
            rate,
            max(float(part.deviation[np.abs(part.deviation).argmax()]), final, key=abs),
            final,
        )
