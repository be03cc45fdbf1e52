"""Progressive hedging on the scenarios' Pyomo models, from iteration 0 and in stages."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from mpisppy.extensions.extension import Extension

from sdmgbs_decomp.algorithms.engine.checkpointing.position import Relaxed
from sdmgbs_decomp.algorithms.methods.hedging import UNSET_RHO, Hedging, Lagrangian, default_rho
from sdmgbs_decomp.algorithms.methods.plain.models import Stage, Whole
from sdmgbs_decomp.algorithms.methods.plain.phase import OnOurRanks, Phase, StoppedError
from sdmgbs_decomp.algorithms.methods.plain.solver import solver_for
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.handover import nonants
from sdmgbs_decomp.model.inputs import Block
from sdmgbs_decomp.parallel import pulse


def progressive_hedging(phase: Phase) -> None:
    """One `PH` for the coarse models, and another that takes its multipliers to the detailed."""
    state = phase.search.position.relaxed
    while not phase.finished():
        if state and state.converged:
            if state.level + 1 >= len(phase.stages):
                return
            state = _carried_over(state, *phase.stages[state.level :][:2])
        hedging = PlainHedging(phase, state)
        hedging.run()
        state = hedging.state
        del hedging


class PlainHedging(OnOurRanks, Hedging):
    def __init__(self, phase: Phase, state: Relaxed | None, *, is_spoke: bool = False) -> None:
        self.phase, self.search, self._start = phase, phase.search, state
        self.rounding_every = TUNING.plain.rounding_every
        self._now = phase.stages[state.level if state else 0]
        self.stage = self._now.models.stage
        arguments = self.arguments(
            [_FirstPass, *([] if is_spoke else phase.extensions)],
            solver_name=phase.options.solver,
            # HiGHS, CBC and GLPK solve no MIQP.
            linearize_proximal_terms=True,
            proximal_linearization_tolerance=TUNING.plain.proximal_tolerance,
        )
        super().__init__(
            all_scenario_names=phase.names,
            scenario_creator=partial(phase.create, stage=self._now),
            mpicomm=phase.job.comm.mpi,
            rho_setter=None if state else self._set_rho,
            **arguments,
        )

    def run(self) -> None:
        self.phase.enter(self._now)
        self.begin(self._start)
        self.ph_main()
        if not self.state.converged:
            self.phase.try_point(self._now, self.consensus(), last=True)
        if not self.halted:
            self.state = replace(self.state, converged=True, level=len(self.phase.stages) - 1)
            self.search.mark(relaxed=self.state)

    def get_ready(self) -> None:
        super().get_ready()
        self._create_solvers()
        self._reenable_W()

    def PH_Prep(self, **arguments: Any) -> None:  # noqa: N802
        # Otherwise the solver would get each model anew after iteration 0, and lose its basis.
        super().PH_Prep(**arguments, defer_attach=False)

    def _create_solvers(self) -> None:
        """A MILP gets an even share of the time left for this rank's pass, up to a cap."""

        def seconds(waiting: int, whole: bool) -> float:
            left = self.phase.seconds_left()
            return min(left / waiting, TUNING.plain.milp_seconds) if whole else left

        for done, model in enumerate(self.local_scenarios.values()):
            limit = partial(seconds, len(self.local_scenarios) - done)
            model._solver_plugin = solver_for(self.phase, limit)

    def solve_one(self, options: object, name: str, *arguments: Any, **more: Any) -> Any:
        pulse.count(self.local_scenario_names.index(name) * self.n_proc, len(self.phase.names))
        # It would print every solve that ends without a solution.
        return super().solve_one(options, name, *arguments, **more | {"gripe": False})

    def is_over(self) -> bool:
        return self.phase.finished()

    def _set_rho(self, model: Block) -> list[tuple[int, float]]:
        """mpi-sppy calls it after iteration 0. It leaves alone what an extension has set."""
        rho, variables = model._mpisppy_model.rho, model._mpisppy_data.nonant_indices.items()
        each = zip(variables, self.first_rho.tolist(), strict=True)
        return [(id(x), value) for (key, x), value in each if rho[key].value == UNSET_RHO]

    def end_first_pass(self) -> None:
        """Collective: it gives the wait-and-see bound, and the scale of rho."""
        models = self.local_scenarios.values()
        if not all(self.job.comm.gather(all(x._mpisppy_data.solution_available for x in models))):
            raise StoppedError
        self.take(Lagrangian(self._bound(), {}))
        points = self.points()
        mean, plan = self.mean(points), len(self.stage.columns)
        rho = default_rho(self.stage, mean, self.search.tracker.bound)[1]
        # The CVaR's threshold gets its price over its spread, as Watson and Woodruff suggest.
        spread = self.mean({name: np.abs(x - mean)[plan:] for name, x in points.items()})
        least = abs(self.search.tracker.bound) / 100 or 1
        risk = self.job.case.settings.risk.cvar_weight / spread.clip(min=least)
        self.first_rho: Floats = (self.phase.options.rho or 1) * np.append(rho, risk)

    def lagrangian(self) -> Lagrangian:
        """It leaves the models' values as they are."""
        was_on = not self.prox_disabled
        self._disable_prox()
        for model in self.local_scenarios.values():
            pulse.beat()
            model._solver_plugin.solve(model, load_solutions=False, aside=True)
        if was_on:
            self._reenable_prox()
        # The multipliers cancel in the mean, unless an extension has changed them.
        left_over, box = self.mean(self.multipliers()), self._now.models.box
        return Lagrangian(self._bound() - float((left_over * box).max(axis=0).sum()), {})

    def _bound(self) -> float:
        """A model in which an extension has fixed part of the plan gives none."""

        def bound(model: Block) -> float:
            fixed = any(x.fixed for x in nonants(model))
            return -math.inf if fixed else float(model._solver_plugin.bound)

        bundles = self.job.bundles
        return bundles.expectation(bundles.for_own(lambda x: bound(self.local_scenarios[x.name])))

    def try_plans(self, points: dict[str, Floats], *, last: bool) -> None:
        """The consensus, and once plans are whole, the one nearest to it and one other in turn."""
        phase, mean, plans = self.phase, self.mean(points), list(points.values())
        phase.try_point(self._now, mean, last=last)
        if self._now.whole is not Whole.NONE:
            plan, turn = self.stage.columns, self.state.iterations // self.rounding_every
            phase.try_point(
                self._now, min(plans, key=lambda x: np.abs(x - mean)[plan].sum()), last=last
            )
            phase.try_point(self._now, plans[turn % len(plans)])
        if last:
            phase.end_stage()

    def tightened(self, state: Relaxed) -> Relaxed:
        later = self.phase.stages[state.level + 1 :]
        if not later or later[0].models is not self._now.models:
            return state
        self.phase.enter(later[0])
        return replace(state, converged=False, level=state.level + 1)

    def adopt(self, state: Relaxed) -> None:
        super().adopt(state)
        if (stage := self.phase.stages[state.level]) != self._now:
            self._now = stage
            for model in self.local_scenarios.values():
                stage.relax(model)


class _FirstPass(Extension):
    opt: PlainHedging
    _is_over = False

    def post_solve_loop(self) -> None:
        """mpi-sppy would raise an error if iteration 0 had left a scenario without a solution."""
        if self.opt.state.iterations < 0 and not self._is_over:
            self._is_over = True
            self.opt.end_first_pass()


def _carried_over(state: Relaxed, coarse: Stage, detailed: Stage) -> Relaxed:
    """Each bus gets the multipliers of the one that stood for it."""
    kept = state.multipliers
    assert kept is not None
    origin, same = detailed.models.counterparts(coarse.models)
    multipliers = {name: np.take(x, origin).tolist() for name, x in kept.by_scenario.items()}
    kept = replace(kept, by_scenario=multipliers, rho=np.take(kept.rho, origin).tolist())
    centre = (same * np.take(state.centre, origin)).tolist()
    return replace(state, converged=False, centre=centre, multipliers=kept, level=state.level + 1)
