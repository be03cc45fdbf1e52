"""A run's time limit, as one rank sees it."""

import math
import time
from dataclasses import dataclass

from sdmgbs_decomp.parallel import interruption
from sdmgbs_decomp.parallel.communicator import Communicator


@dataclass
class Deadline:
    """Times are on this rank's monotonic clock. A signal to stop makes the time run out."""

    comm: Communicator
    at: float = math.inf
    with_plan: float = math.inf  # Takes over once there is a verified plan.
    timed_out: bool = False  # Whether the clock has cut a step short on this rank.

    @property
    def is_set(self) -> bool:
        return self.at < math.inf

    def seconds_left(self) -> float:
        return 0.0 if interruption.requested() else self.at - time.monotonic()

    def has_passed(self) -> bool:
        """Collective, so that all ranks take the same branch."""
        late, stopped = zip(
            *self.comm.gather((self.seconds_left() <= 0, interruption.requested())), strict=True
        )
        if any(stopped):
            interruption.request()
        self.timed_out |= any(late)
        return any(late) or any(stopped)
