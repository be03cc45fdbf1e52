"""Progressive hedging on mpi-sppy's hub and spokes, each with a third of the ranks.

The hub iterates. One spoke turns its multipliers into Lagrangian bounds, and the other turns its
consensus into verified plans. The hub takes their results at set iterations, not as they come, so
that a run can be repeated.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from mpi4py import MPI

from sdmgbs_decomp.algorithms.engine.checkpointing.position import Checkpoint
from sdmgbs_decomp.algorithms.methods.hedging import Hedging
from sdmgbs_decomp.algorithms.methods.known_plan import offer_known_plan
from sdmgbs_decomp.algorithms.methods.plain.phase import Phase, StoppedError
from sdmgbs_decomp.algorithms.methods.plain.progressive_hedging import PlainHedging
from sdmgbs_decomp.algorithms.methods.progressive_hedging import CompiledHedging
from sdmgbs_decomp.algorithms.methods.search import Search
from sdmgbs_decomp.options import Options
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

    def _tasks(self, read_window: Callable[[], object]) -> Iterator[bool]:
        """Whether each is the last of its stage. The hub waits until its window has been read."""
        self.opt.get_ready()
        while (task := self._receive(_HUB)) is not None:
            read_window()
            self.strata_comm.send(None, _HUB)
            bound, state, last = task
            self.opt.search.tracker.offer_bound(bound)
            self.opt.adopt(state)
            yield last

    def finalize(self) -> None:
        """The hub has collected everything by now."""


class _Hub(_Cylinder, PHHub):
    def main(self) -> None:
        self.opt.spokes, self._busy = self, {_PLANS}
        # mpi-sppy would write to the windows at every iteration, while a spoke may be reading.
        self.opt._spcomm = None
        with self.opt.search.tracker.step("hub and spokes"):
            with suppress(StoppedError):
                self.opt.run()
            self._collect(self._busy)
        for spoke in (_BOUNDS, _PLANS):
            self.strata_comm.send(None, spoke)
        self.opt.search.tracker.note("gathered the hub and spokes")
        self.opt.search.mark()

    def work_on(self, *, bound: bool, plans: bool, last: bool) -> None:
        """A spoke has the time for a bound at every iteration."""
        spokes, tracker = {_BOUNDS, _PLANS} if plans else {_BOUNDS}, self.opt.search.tracker
        self._collect(spokes if tracker.best else {_BOUNDS, _PLANS})
        self.sync()
        for spoke in sorted(spokes):
            self.strata_comm.send((tracker.bound, self.opt.state, last), spoke)
            self._receive(spoke)
            self._busy.add(spoke)

    def _collect(self, spokes: set[int]) -> None:
        search = self.opt.search
        for spoke in sorted(spokes & self._busy):
            self._busy.remove(spoke)
            findings, stopped = self._receive(spoke)
            if stopped:
                interruption.request()
            if spoke == _BOUNDS:
                self.opt.take(findings)
                continue
            best, source, tried, search.candidates.network_binds, search.job.lazy_limits = findings
            search.candidates.tried |= tried
            if best:
                with search.tracker.plans_from(source):
                    search.tracker.offer_plan(best, "a spoke evaluated a plan")
            search.mark(first_plan_sought=True)

    def hub_finalize(self) -> None:
        """It would look for later bounds from the spokes, and there are none."""


class _LagrangianSpoke(_Cylinder, OuterBoundWSpoke):
    def main(self) -> None:
        for _ in self._tasks(self.update_Ws):
            self.opt.W_from_flat_list(self.localWs)
            self._reply(self.opt.lagrangian())


class _PlanSpoke(_Cylinder, InnerBoundNonantSpoke):
    def main(self) -> None:
        self._report(self.opt.first_plan)
        for last in self._tasks(self.update_nonants):
            local = np.reshape(self.localnonants, (len(self.opt.local_scenarios), -1))
            own = dict(zip(self.opt.local_scenarios, local.copy(), strict=True))
            self._report(
                partial(self.opt.try_plans, self.opt.search.job.bundles.merge(own), last=last)
            )

    def _report(self, work: Callable[[], None]) -> None:
        search = self.opt.search
        tracker, candidates, known = search.tracker, search.candidates, search.tracker.best
        work()
        found = None if tracker.best is known else tracker.best, tracker.plan_from
        self._reply((*found, candidates.tried, candidates.network_binds, search.job.lazy_limits))


def spin(
    comm: MPI.Intracomm, options: Options, new_search: Callable[[Communicator], Search]
) -> Checkpoint:
    """Collective, on a multiple of three ranks. The first rank returns where the hub stopped."""

    def hedging(mpicomm: MPI.Intracomm, all_scenario_names: list[str], is_spoke: bool) -> Hedging:
        search = new_search(Communicator(mpicomm))
        search.bound_without_solving()
        offer_known_plan(search, options.from_plan)
        if not options.plain:
            return CompiledHedging(search, options.rho or 1)
        phase = Phase(options, search, patient=True)
        return PlainHedging(phase, search.position.relaxed, is_spoke=is_spoke)

    def cylinder(key: str, kind: type) -> dict[str, Any]:
        # The names only go into a message of mpi-sppy's, which is not shown.
        arguments = {"all_scenario_names": [], "is_spoke": kind is not _Hub}
        return {key: kind, "opt_class": hedging, "opt_kwargs": arguments}

    spokes = [cylinder("spoke_class", kind) for kind in (_LagrangianSpoke, _PlanSpoke)]
    wheel = WheelSpinner(cylinder("hub_class", _Hub), spokes)
    wheel.spin(comm)
    mine: Hedging = wheel.spcomm.opt
    return mine.search.tracker.saved
