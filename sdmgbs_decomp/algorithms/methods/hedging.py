"""The loop of progressive hedging, which the default `ph` and the plain one share.

mpi-sppy's `PH` runs it, and keeps the consensus and the multipliers. After each iteration an
extension takes the residuals, the Lagrangian bound, plans and a checkpoint.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from mpisppy.extensions.extension import Extension, MultiExtension
from mpisppy.opt.ph import PH

from sdmgbs_decomp.algorithms.engine.checkpointing.position import Multipliers, Relaxed
from sdmgbs_decomp.algorithms.methods.search import Search
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.handover import nonants
from sdmgbs_decomp.model.inputs import Block
from sdmgbs_decomp.solvers.highs import Cut

# No user would choose this, so any other rho is known to be an extension's.
UNSET_RHO = 1 + 2**-30


class Lagrangian(NamedTuple):
    """The bound of the current multipliers, and any cuts that its solves have shown."""

    bound: float
    cuts: dict[str, Cut]


class Spokes(Protocol):
    def work_on(self, *, bound: bool, plans: bool, last: bool) -> None:
        """Find the bound and plans of the current iteration, now or on other ranks."""


class Hedging(PH):
    """A subclass builds and solves the subproblems, and calls `begin` once it has them."""

    search: Search
    stage: FirstStage
    rounding_every: int
    spokes: Spokes | None = None

    @staticmethod
    def arguments(extensions: Sequence[type] = (), **options: Any) -> dict[str, Any]:
        """For the constructor of mpi-sppy's class."""
        ours = {
            "PHIterLimit": 10**9,
            "defaultPHrho": UNSET_RHO,
            # mpi-sppy's measure of convergence changes with the number of ranks.
            "convthresh": 0.0,
            "verbose": False,
            "display_progress": False,
        }
        classes = {"ext_classes": [_Steering, *extensions]}
        return {
            "options": ours | options,
            "extensions": MultiExtension,
            "extension_kwargs": classes,
        }

    def begin(self, state: Relaxed | None) -> None:
        """With a state, the loop goes on from it. Otherwise it starts with iteration 0."""
        self.state = state or Relaxed(-1, False, [])
        self.options["iter0_from_pickle"] = state is not None
        self._bounds = list(state.multipliers.bounds) if state and state.multipliers else []
        self.is_fresh = state is None  # Whether the last solves have not been looked at.
        self.halted = False  # Whether this class has ended the loop, and not an extension.

    def run(self) -> None:
        """Collective: `begin`, and then mpi-sppy's `ph_main`."""
        raise NotImplementedError

    def get_ready(self) -> None:
        """For a spoke, which does not run the loop."""
        self.PH_Prep(attach_prox=False)

    def lagrangian(self) -> Lagrangian:
        """Collective: solve the subproblems without the proximal term."""
        raise NotImplementedError

    def try_plans(self, points: dict[str, Floats], *, last: bool) -> None:
        """Collective: verified plans from the scenarios' own, for the `last` time in a stage."""
        raise NotImplementedError

    def first_plan(self) -> None:
        """What a spoke for plans can do before the first iteration."""

    def tightened(self, state: Relaxed) -> Relaxed:
        """The state with which to go on, once the bound of these subproblems has stopped rising."""
        return state

    def adopt(self, state: Relaxed) -> None:
        """Take over what the subproblems depend on, besides the multipliers."""
        self.state = state

    def kept(self, multipliers: dict[str, list[float]], rho: list[float]) -> Multipliers:
        return Multipliers(multipliers, [], rho, {}, 0, list(self._bounds))

    def is_over(self) -> bool:
        return self.search.tracker.finished()

    def consensus(self) -> Floats:
        return vector(self._any_model()._mpisppy_model.xbars)

    def points(self) -> dict[str, Floats]:
        """Collective: each scenario's non-anticipative values."""
        models = self.local_scenarios
        return self.search.job.bundles.merge({name: point_of(x) for name, x in models.items()})

    def multipliers(self) -> dict[str, Floats]:
        """Collective."""
        own = {name: vector(x._mpisppy_model.W) for name, x in self.local_scenarios.items()}
        return self.search.job.bundles.merge(own)

    def mean(self, by_scenario: dict[str, Any]) -> Floats:
        weights = [self.search.job.case.bundles[name].probability for name in by_scenario]
        return np.asarray(np.average(list(by_scenario.values()), axis=0, weights=weights))

    def take(self, found: Lagrangian) -> None:
        if found.cuts:
            self.search.master.add(found.cuts)
        self.search.tracker.offer_own_bound(found.bound)

    def work_on(self, *, bound: bool, plans: bool, last: bool) -> None:
        """What two spokes would do, on the ranks of the hub."""
        if bound and not self.is_over():
            self.take(self.lagrangian())
        if plans:
            self.try_plans(self.points(), last=last)

    def step(self) -> None:
        """Collective: the consensus and the multipliers have been updated after an iteration."""
        tuning, before = TUNING.hedging, self.state
        number, self.is_fresh = before.iterations + 1, False
        primal, dual = self._residuals(before.centre)
        agreed = dual is not None and max(primal, dual) < tuning.converged
        self._bounds.append(self.search.tracker.method_bound)
        ended = agreed or self._has_stalled() or len(self._bounds) >= tuning.most_iterations
        self.state = self._state(number, before.level)
        bound = number > 0 and (ended or number % tuning.lagrangian_every == 0)
        plans = ended or number % self.rounding_every == 0
        (self.spokes or self).work_on(bound=bound, plans=plans, last=ended)
        activity = f"hedging iteration {number}" + ", on the hub" * bool(self.spokes)
        self.search.tracker.iterated(activity, number, primal, dual)
        if ended:
            self._bounds.clear()
            self.adopt(self.tightened(self._state(number, before.level, converged=True)))
        self.search.mark(relaxed=self.state)

    def _residuals(self, before: list[float]) -> tuple[float, float | None]:
        """How far the plans are from their mean, and how far that has moved, times rho."""
        plan, centre = self.stage.columns, self.consensus()
        squares = {name: np.square(x - centre)[plan].sum() for name, x in self.points().items()}
        moved = self._rho() * (centre - before) if before else None
        dual = None if moved is None else float(np.linalg.norm(moved[plan]))
        return math.sqrt(self.mean(squares)), dual

    def _has_stalled(self) -> bool:
        tracker, bounds, tuning = self.search.tracker, self._bounds, TUNING.hedging
        if len(bounds) <= tuning.patience:
            return False
        way = tracker.objective - tracker.absolute_gap - bounds[-1]
        least = max(tracker.tolerance() / 20, tuning.least_gain * way if way < math.inf else 0)
        return not bounds[-1] - bounds[-1 - tuning.patience] >= least

    def _state(self, number: int, level: int, *, converged: bool = False) -> Relaxed:
        multipliers = {name: x.tolist() for name, x in self.multipliers().items()}
        kept = self.kept(multipliers, self._rho().tolist())
        return Relaxed(number, converged, self.consensus().tolist(), multipliers=kept, level=level)

    def _rho(self) -> Floats:
        """Collective: the first scenario's, so that all ranks decide alike."""
        own = {name: vector(x._mpisppy_model.rho) for name, x in self.local_scenarios.items()}
        return next(iter(self.search.job.bundles.merge(own).values()))

    def _any_model(self) -> Block:
        return next(iter(self.local_scenarios.values()))

    def _iter0_use_pickled_solution(self) -> None:
        """mpi-sppy's place for a known start. With all plans at the consensus, W stays as it is."""
        kept = self.state.multipliers
        assert kept is not None
        for name, model in self.local_scenarios.items():
            data, own = model._mpisppy_data, model._mpisppy_model
            data.solution_available, data.outer_bound, data.inner_bound = True, -math.inf, math.inf
            for number, (key, variable) in enumerate(data.nonant_indices.items()):
                own.W[key], own.rho[key] = kept.by_scenario[name][number], kept.rho[number]
                variable.set_value(self.state.centre[number], skip_validation=True)


class _Steering(Extension):
    opt: Hedging

    def post_solve_loop(self) -> None:
        # A rank that waits inside mpi-sppy's next reduction would spin.
        self.opt.search.job.comm.wait()

    def enditer(self) -> None:
        self.opt.is_fresh = True

    def miditer(self) -> None:
        hedging = self.opt
        if hedging.is_fresh:
            hedging.step()
        if hedging.state.converged or hedging.is_over():
            hedging.halted, hedging.options["convthresh"] = True, math.inf

    def post_everything(self) -> None:
        """An extension's limit on the iterations ends the loop right after the solves."""
        if self.opt.is_fresh:
            self.opt.Compute_Xbar()
            self.opt.Update_W(verbose=False)
            self.opt.step()


def vector(parameter: Block) -> Floats:
    """One of mpi-sppy's parameters, by non-anticipative variable."""
    count = len(parameter.index_set())
    return np.array([parameter["ROOT", i].value for i in range(count)], dtype=float)


def point_of(model: Block) -> Floats:
    return np.array([variable.value for variable in nonants(model)], dtype=float)


def default_rho(stage: FirstStage, point: Floats, objective: float) -> tuple[Floats, Floats]:
    """Each variable's typical size, and a rho that weighs all of them alike in those units."""
    point = point[stage.columns]
    batteries, typical = float(point[stage.built].sum()) or 1, np.ones(len(point))
    for columns in (stage.power, stage.energy):
        typical[columns] = point[columns].sum() / batteries or 1
    # Free batteries would give no scale, so a share of the value at stake stands in.
    price = max(float(stage.program.cost @ point), abs(objective) / 50, 1e-6) / batteries
    return typical, TUNING.hedging.stiffness * price / typical**2
