"""Progressive hedging on mpi-sppy's hub and spokes, each with a third of the ranks.

The hub iterates. One spoke turns its multipliers into Lagrangian cuts, and the other turns its
consensus into verified plans. The hub takes their results at set iterations, not as they come, so
that a run can be repeated.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from mpi4py import MPI

from sdmgbs_decomp.algorithms.checkpointing.position import Checkpoint
from sdmgbs_decomp.algorithms.progressive_hedging import Hedging
from sdmgbs_decomp.algorithms.search import Search
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.parallel import interruption
from sdmgbs_decomp.parallel.communicator import Communicator, sleep_until

# These modules would each create a log file in the working directory.
with mock.patch("mpisppy.log.setup_logger"):
    from mpisppy.cylinders.hub import PHHub
    from mpisppy.cylinders.spoke import InnerBoundNonantSpoke, OuterBoundWSpoke
    from mpisppy.spin_the_wheel import WheelSpinner

CYLINDERS = 3
_HUB, _BOUNDS, _PLANS = range(CYLINDERS)


class _Cylinder:
    """`strata_comm` joins each rank to its counterparts in the other two."""

    opt: Hedging
    strata_comm: MPI.Intracomm

    def _receive(self, source: int) -> Any:
        sleep_until(lambda: self.strata_comm.iprobe(source))
        return self.strata_comm.recv(source=source)

    def _reply(self, findings: object) -> None:
        sleep_until(self.strata_comm.isend((findings, interruption.requested()), _HUB).Test)

    def _tasks(self, read_window: Callable[[], object]) -> Iterator[float]:
        """The hub's bound for each task. It leaves its window alone until that has been read."""
        while (bound := self._receive(_HUB)) is not None:
            read_window()
            self.strata_comm.send(None, _HUB)
            yield bound

    def finalize(self) -> None:
        """The hub has collected everything by now."""


class _Hub(_Cylinder, PHHub):
    def main(self) -> None:
        search = self.opt.search
        self._busy = {_PLANS}
        for count, number in enumerate(self.opt.iterations(lagrangian=False)):
            rounds = number % TUNING.hedging.rounding_every == 0
            self._collect({_BOUNDS, _PLANS} if rounds or count == 0 else {_BOUNDS})
            search.tracker.note(f"hedging iteration {number}, on the hub")
            self.sync()
            for spoke in (_BOUNDS, _PLANS) if rounds else (_BOUNDS,):
                self.strata_comm.send(search.tracker.bound, spoke)
                self._receive(spoke)
                self._busy.add(spoke)
        self._collect(self._busy)
        for spoke in (_BOUNDS, _PLANS):
            self.strata_comm.send(None, spoke)
        self.opt.raise_bound("gathered the hub and spokes")
        search.mark()

    def _collect(self, spokes: set[int]) -> None:
        search = self.opt.search
        for spoke in sorted(spokes & self._busy):
            self._busy.remove(spoke)
            findings, stopped = self._receive(spoke)
            if stopped:
                interruption.request()
            if spoke == _BOUNDS:
                search.master.add(findings)
                continue
            best, tried, search.candidates.network_binds, search.job.lazy_limits = findings
            search.candidates.tried |= tried
            if best:
                search.tracker.offer_plan(best, "a spoke evaluated a plan")
            search.mark(first_plan_sought=True)

    def hub_finalize(self) -> None:
        """It would look for later bounds from the spokes, and there are none."""


class _LagrangianSpoke(_Cylinder, OuterBoundWSpoke):
    def main(self) -> None:
        for _ in self._tasks(self.update_Ws):
            self.opt.W_from_flat_list(self.localWs)
            self._reply(self.opt.solve_as("lagrangian"))


class _PlanSpoke(_Cylinder, InnerBoundNonantSpoke):
    def main(self) -> None:
        search, job = self.opt.search, self.opt.job
        self._report(search.find_first_plan)
        for bound in self._tasks(self.update_nonants):
            search.tracker.offer_bound(bound)
            local = np.reshape(self.localnonants, (len(self.opt.local_scenarios), -1))
            plans = job.bundles.merge(dict(zip(self.opt.local_scenarios, local, strict=True)))
            weights = [bundle.probability for bundle in job.case.bundles.values()]
            mean = np.average(list(plans.values()), axis=0, weights=weights)
            self._report(partial(search.try_rounding, mean))

    def _report(self, work: Callable[[], None]) -> None:
        search = self.opt.search
        candidates, known = search.candidates, search.tracker.best
        work()
        best = None if search.tracker.best is known else search.tracker.best
        self._reply((best, candidates.tried, candidates.network_binds, search.job.lazy_limits))


def spin(comm: MPI.Intracomm, new_search: Callable[[Communicator], Search]) -> Checkpoint:
    """Collective, on a multiple of three ranks. The first rank returns where the hub stopped."""

    def hedging(mpicomm: MPI.Intracomm, all_scenario_names: list[str]) -> Hedging:
        search = new_search(Communicator(mpicomm))
        search.bound_without_solving()
        return Hedging(search)

    def cylinder(key: str, kind: type) -> dict[str, Any]:
        # The names only go into a message of mpi-sppy's, which is not shown.
        return {key: kind, "opt_class": hedging, "opt_kwargs": {"all_scenario_names": []}}

    spokes = [cylinder("spoke_class", kind) for kind in (_LagrangianSpoke, _PlanSpoke)]
    wheel = WheelSpinner(cylinder("hub_class", _Hub), spokes)
    wheel.spin(comm)
    mine: Hedging = wheel.spcomm.opt
    return mine.search.tracker.saved
