"""mpi-sppy's progressive hedging, with an extension for the Lagrangian bound and for plans."""

import math
from typing import Any

import numpy as np
from mpisppy.extensions.extension import Extension, MultiExtension
from mpisppy.opt.ph import PH

from sdmgbs_decomp.algorithms.plain.phase import OnOurRanks, Phase, StoppedError
from sdmgbs_decomp.algorithms.plain.plans import point_of
from sdmgbs_decomp.algorithms.plain.solver import TimedSolver
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.handover import nonants
from sdmgbs_decomp.model.inputs import Block


def progressive_hedging(phase: Phase) -> None:
    _Hedging(phase).ph_main()


class _Hedging(OnOurRanks, PH):
    def __init__(self, phase: Phase) -> None:
        self.phase, prices = phase, phase.stage.program.cost
        options = {
            "solver_name": phase.options.solver,
            "PHIterLimit": phase.iteration_limit(TUNING.plain.hedging_iterations),
            "defaultPHrho": float(prices[prices > 0].mean()) if (prices > 0).any() else 1.0,
            # mpi-sppy's measure of convergence changes with the number of ranks.
            "convthresh": 0.0,
            # HiGHS, CBC and GLPK solve no MIQP.
            "linearize_proximal_terms": True,
            "proximal_linearization_tolerance": TUNING.plain.proximal_tolerance,
            "verbose": False,
            "display_progress": False,
        }
        super().__init__(
            options,
            phase.names,
            phase.create,
            mpicomm=phase.job.comm.mpi,
            extensions=MultiExtension,
            extension_kwargs={"ext_classes": [_BoundsAndPlans, *phase.extensions]},
        )

    def _create_solvers(self) -> None:
        """Each solve gets an even share of the time left for this rank's pass."""
        for done, model in enumerate(self.local_scenarios.values()):
            waiting = len(self.local_scenarios) - done
            model._solver_plugin = TimedSolver(
                self.phase,
                lambda waiting=waiting: self.phase.seconds_left() / waiting,  # type: ignore[misc]
            )

    def solve_one(self, *arguments: Any, **options: Any) -> Any:
        # It would print every solve that ends without a solution.
        return super().solve_one(*arguments, **options | {"gripe": False})


class _BoundsAndPlans(Extension):
    """What a Lagrangian spoke and an incumbent spoke would do, on the ranks of the hub."""

    def __init__(self, hedging: _Hedging) -> None:
        super().__init__(hedging)
        self._phase, self._started = hedging.phase, False
        self._mean: Floats | None = None
        self._points: dict[str, Floats] = {}  # Of the scenarios whose last solve gave one.

    def post_solve_loop(self) -> None:
        """Iteration 0 gives the wait-and-see bound. mpi-sppy raises if it lacks a solution."""
        if self._started:
            return
        self._started = True
        self._offer_bound("progressive hedging, iteration 0")
        self.enditer()
        if not self._phase.job.bundles.covers(self._points):
            self._try_plans(self._points)
            raise StoppedError

    def miditer(self) -> None:
        phase, points = self._phase, self._points
        self._try_plans(points)
        if phase.job.bundles.covers(points) and not phase.finished():
            self._lagrangian_bound()
            if not (self._converged(points) or phase.finished()):
                return
        self.opt.options["convthresh"] = math.inf

    def enditer(self) -> None:
        """Before another extension solves the models for a purpose of its own."""
        models = self.opt.local_scenarios.items()
        own = {name: point_of(x) for name, x in models if x._mpisppy_data.solution_available}
        self._points = self._phase.job.bundles.merge(own)

    def _average(self, points: dict[str, Floats]) -> Floats:
        weights = [self._phase.job.case.bundles[name].probability for name in points]
        return np.asarray(np.average(list(points.values()), axis=0, weights=weights))

    def _converged(self, points: dict[str, Floats]) -> bool:
        before, self._mean = self._mean, self._average(points)
        if before is None:
            return False
        return bool(
            np.abs(np.array([*points.values(), before]) - self._mean).max() < TUNING.plain.converged
        )

    def _try_plans(self, points: dict[str, Floats]) -> None:
        """The plan of the scenario that is closest to the mean, and of each scenario in turn."""
        if points:
            mean, plans = self._average(points), list(points.values())
            self._phase.try_point(min(plans, key=lambda point: np.abs(point - mean).sum()))
            self._phase.try_point(plans[self.opt._PHIter % len(plans)])

    def _lagrangian_bound(self) -> None:
        """Solve without the proximal term, and leave the models' values as they are."""
        if self._any_fixed():
            return
        self.opt._disable_prox()
        for model in self.opt.local_scenarios.values():
            model._solver_plugin.solve(model, load_solutions=False)
        self.opt._reenable_prox()
        self._offer_bound(f"progressive hedging, iteration {self.opt._PHIter}", weighted=True)

    def _any_fixed(self) -> bool:
        """A model in which an extension has fixed part of the plan gives no bound."""
        fixed = any(x.fixed for model in self.opt.local_scenarios.values() for x in nonants(model))
        return any(self._phase.job.comm.gather(fixed))

    def _offer_bound(self, activity: str, *, weighted: bool = False) -> None:
        job, models = self._phase.job, self.opt.local_scenarios
        bound = job.bundles.expectation(
            job.bundles.for_own(lambda x: models[x.name]._solver_plugin.bound)
        )
        if weighted:
            # The multipliers cancel in the mean, unless an extension has changed them.
            left_over = self._average(job.bundles.for_own(lambda x: _multipliers(models[x.name])))
            box = self._phase.stage.program
            bound -= float(np.maximum(left_over * box.lower, left_over * box.upper).sum())
        self._phase.tracker.offer_bound(-math.inf if self._any_fixed() else bound, activity)


def _multipliers(model: Block) -> Floats:
    return np.array([model._mpisppy_model.W[x].value for x in model._mpisppy_data.nonant_indices])
