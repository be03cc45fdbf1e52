"""Progressive hedging on mpi-sppy's hub and spokes, each with a third of the ranks.

The hub iterates. One spoke turns its multipliers into Lagrangian bounds, and the other turns its
consensus into verified plans, so that neither holds the iterations up.
"""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from mpi4py import MPI

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.program import Size
from sdmgbs_decomp.model.scope import Watched
from sdmgbs_decomp.results.run_folder import ConvergencePoint
from sdmgbs_decomp.solving.benders import IntegerMaster
from sdmgbs_decomp.solving.closing import Frontier, Search
from sdmgbs_decomp.solving.ensemble import Ensemble
from sdmgbs_decomp.solving.evaluation import Evaluation
from sdmgbs_decomp.solving.hedging import Hedging
from sdmgbs_decomp.solving.highs import Cut
from sdmgbs_decomp.solving.master import Master, Siting
from sdmgbs_decomp.solving.team import Team

# These modules would each create a log file in the working directory.
with mock.patch("mpisppy.log.setup_logger"):
    from mpisppy.cylinders.hub import PHHub
    from mpisppy.cylinders.spoke import InnerBoundNonantSpoke, OuterBoundWSpoke
    from mpisppy.spin_the_wheel import WheelSpinner

CYLINDERS = 3
_IDLE_SECONDS = 0.02


class Findings(NamedTuple):
    """What one cylinder has learnt when the wheel stops."""

    cuts: list[dict[str, Cut]]
    bound: float
    consensus: Floats
    best: Evaluation | None
    tried: dict[Siting, bool]
    watched: Watched
    history: list[ConvergencePoint]
    model_size: Size | None


class _Cylinder:
    opt: Hedging
    fullcomm: MPI.Intracomm

    def finalize(self) -> None:
        # mpi-sppy's own barrier, which comes next, would spin while a plan is being finished.
        Team(self.fullcomm).wait()


class _Hub(_Cylinder, PHHub):
    def main(self) -> None:
        tracker = self.opt.search.tracker
        for number in self.opt.iterations(lagrangian=False):
            self.BestOuterBound = tracker.bound
            self.sync()
            tracker.verified_elsewhere = self.BestInnerBound
            tracker.offer_bound(self.BestOuterBound, f"hedging iteration {number}, on the hub")

    def hub_finalize(self) -> None:
        """The findings are gathered whole instead."""


class _LagrangianSpoke(_Cylinder, OuterBoundWSpoke):
    def main(self) -> None:
        while not self.got_kill_signal():
            if self.update_Ws():
                self.opt.W_from_flat_list(self.localWs)
                self.opt.solve_lagrangian()
                self.send_bound(self.opt.raise_bound())
            else:
                time.sleep(_IDLE_SECONDS)


class _PlanSpoke(_Cylinder, InnerBoundNonantSpoke):
    def main(self) -> None:
        search, job = self.opt.search, self.opt.job
        search.find_first_plan()
        sent = math.inf
        while not self.got_kill_signal():
            if search.tracker.objective < sent:
                self.send_bound(sent := search.tracker.objective)
            if self.update_hub_bounds():
                search.tracker.offer_bound(self.hub_outer_bound)
            if self.update_nonants():
                local = np.reshape(self.localnonants, (len(self.opt.local_scenarios), -1))
                plans = job.merge(dict(zip(self.opt.local_scenarios, local, strict=True)))
                weights = [scenario.probability for scenario in job.case.scenarios.values()]
                search.try_rounding(np.average(list(plans.values()), axis=0, weights=weights))
            else:
                time.sleep(_IDLE_SECONDS)


def spin(comm: MPI.Intracomm, new_search: Callable[[Team], Search]) -> Findings | None:
    """Collective, on a multiple of three ranks. Each cylinder's first rank returns its findings."""

    def hedging(mpicomm: MPI.Intracomm, all_scenario_names: list[str]) -> Hedging:
        search = new_search(Team(mpicomm))
        search.bound_without_solving()
        return Hedging(search)

    def cylinder(key: str, kind: type) -> dict[str, Any]:
        # The names only go into a message of mpi-sppy's, which is not shown.
        return {key: kind, "opt_class": hedging, "opt_kwargs": {"all_scenario_names": []}}

    spokes = [cylinder("spoke_class", kind) for kind in (_LagrangianSpoke, _PlanSpoke)]
    wheel = WheelSpinner(cylinder("hub_class", _Hub), spokes)
    wheel.spin(comm)
    mine: Hedging = wheel.spcomm.opt
    job, tracker, tried = mine.job, mine.search.tracker, mine.search.candidates.tried
    if not job.team.leads:
        return None
    learnt = mine.master.added, tracker.bound, mine.consensus(), tracker.best, tried
    return Findings(*learnt, job.watched, tracker.history, job.model_size)


def take_over(search: Search, findings: list[Findings]) -> Frontier:
    """Carry on with all ranks from where the hub and the two spokes stopped."""
    hub, _, plans = findings
    job, tracker, master = search.job, search.tracker, Master(search.stage)
    job.watched, job.model_size, tracker.history = plans.watched, hub.model_size, hub.history
    search.candidates.tried |= plans.tried
    tracker.best = plans.best
    tracker.offer_bound(max(found.bound for found in findings), "gathered the hub and spokes")
    for found in findings:
        for cuts in found.cuts:
            master.add(cuts)
    search.try_rounding(hub.consensus)
    return IntegerMaster(search, Ensemble(job, search.stage), master, hub.consensus)
