"""Progressive hedging on the scenarios' LP relaxations.

mpi-sppy keeps the consensus and the multipliers. Each subproblem solve also shows a plane that lies
below its scenario's cost; the best Lagrangian bound that these planes support is the bound.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from mpisppy.phbase import PHBase
from scipy import sparse

from sdmgbs_decomp.algorithms.benders import IntegerMaster
from sdmgbs_decomp.algorithms.checkpointing.position import Multipliers, Relaxed
from sdmgbs_decomp.algorithms.scenario_set import ScenarioSet
from sdmgbs_decomp.algorithms.search import Frontier, Search
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.inputs import Block
from sdmgbs_decomp.solvers.highs import Cut


class Hedging(ScenarioSet, PHBase):
    def __init__(self, search: Search) -> None:
        options = {
            "solver_name": "highs",
            "PHIterLimit": TUNING.hedging.most_iterations,
            "defaultPHrho": 1.0,
            "convthresh": 0.0,
            "verbose": False,
            "display_progress": False,
        }
        super().__init__(search.job, search.stage, options)
        self.PH_Prep()
        self.search, self.master, self._kind = search, search.master, "fixed"
        self._state = state = search.position.relaxed or _first_state(search)
        assert state.multipliers is not None
        start, kept = state.centre, state.multipliers
        self._typical, self._rho = np.array(kept.typical), np.array(kept.rho)
        # With a CVaR, the worst scenarios count for more. These factors follow their ranking.
        self._factors, self._rankings = dict(kept.factors), kept.rankings
        self._bounds = list(kept.bounds)
        self._set_multipliers(kept.by_scenario)
        for model in self.local_scenarios.values():
            for number, (key, variable) in enumerate(model._mpisppy_data.nonant_indices.items()):
                model._mpisppy_model.rho[key] = self._rho[number]
                model._mpisppy_model.xbars[key] = variable._value = start[number]

    def consensus(self) -> Floats:
        return _vector(next(iter(self.local_scenarios.values()))._mpisppy_model.xbars)

    def iterations(self, *, lagrangian: bool) -> Iterator[int]:
        """Hedge until the gap is reached or the bound stops rising. Yields after each iteration."""
        tracker, bounds = self.search.tracker, self._bounds
        if not self._state.iterations:
            self._start_multipliers()
        while not (self._state.converged or tracker.finished()):
            number = self._state.iterations + 1
            self.master.add(self.solve_as("proximal"))
            self.Compute_Xbar()
            self.Update_W(verbose=False)
            if lagrangian and number % TUNING.hedging.lagrangian_every == 0:
                self.master.add(self.solve_as("lagrangian"))
            bounds.append(self.raise_bound(f"hedging iteration {number}" if lagrangian else None))
            flat = number > TUNING.hedging.patience and (
                bounds[-1] - bounds[-1 - TUNING.hedging.patience] < tracker.tolerance() / 20
            )
            self._mark(number, flat or number == TUNING.hedging.most_iterations)
            yield number

    def _mark(self, iterations: int, converged: bool) -> None:
        own = {n: _vector(x._mpisppy_model.W).tolist() for n, x in self.local_scenarios.items()}
        scales = self._typical.tolist(), self._rho.tolist()
        ranking = dict(self._factors), self._rankings
        kept = Multipliers(self.job.bundles.merge(own), *scales, *ranking, list(self._bounds))
        self._state = Relaxed(iterations, converged, self.consensus().tolist(), multipliers=kept)
        self.search.mark(relaxed=self._state)

    def raise_bound(self, activity: str | None = None) -> float:
        bound = self.job.comm.on_leader(self.master.relax)[0].bound
        self.search.tracker.offer_bound(bound, activity)
        return bound

    def _start_multipliers(self) -> None:
        """The multipliers that would hold every scenario at the consensus, if it were optimal."""
        cuts = self.cuts_at(self.consensus())
        self.master.add(cuts)
        self._rank(cuts)
        slopes = {name: self._factors[name] * cut.slope for name, cut in cuts.items()}
        mean = sum(s.probability * slopes[name] for name, s in self.job.case.bundles.items())
        self._set_multipliers({name: (mean - slope).tolist() for name, slope in slopes.items()})

    def _set_multipliers(self, by_scenario: dict[str, list[float]]) -> None:
        for name, model in self.local_scenarios.items():
            for i, value in enumerate(by_scenario.get(name, ())):
                model._mpisppy_model.W["ROOT", i] = value

    def solve_as(self, kind: str) -> dict[str, Cut]:
        self._kind = kind
        self._rank(cuts := self.solve_all())
        self._kind = "fixed"
        return cuts

    def _rank(self, cuts: dict[str, Cut]) -> None:
        """A running mean, as the ranking can swap back and forth."""
        point, self._rankings = self.consensus(), self._rankings + 1
        factors, _ = self.job.risk.tangent({name: cut.at(point) for name, cut in cuts.items()})
        for name, factor in factors.items():
            self._factors[name] += (factor - self._factors[name]) / self._rankings

    def solve_scenario(self, name: str, model: Block) -> None:
        if self._kind == "fixed":
            super().solve_scenario(name, model)
            return
        plain, columns = self.program(name), self.stage.columns
        # Dividing the plan's terms by the factor keeps the cuts those of the plain cost.
        cost, factor = plain.cost.copy(), self._factors[name]
        cost[columns] = (self.stage.program.cost + _vector(model._mpisppy_model.W)) / factor
        priced = replace(plain, cost=cost)
        if self._kind == "lagrangian":
            self.solve_variant(self._kind, name, plain, priced)
            return
        consensus = self.stage.snapped(self.consensus())
        hedged = _with_proximal(priced, consensus, self._typical, self._rho / factor)
        x = self.solve_variant(self._kind, name, plain, hedged)
        # A scenario whose solve fails sits at the consensus, which leaves its multipliers alone.
        values = consensus if x is None else x[columns]
        for variable, value in zip(
            model._mpisppy_data.nonant_indices.values(), values, strict=True
        ):
            variable._value = float(value)


def progressive_hedging(search: Search) -> Frontier:
    hedging = Hedging(search)
    for number in hedging.iterations(lagrangian=True):
        if number % TUNING.hedging.rounding_every == 0:
            search.try_rounding(hedging.consensus())
    consensus = search.job.comm.on_leader(hedging.consensus)
    search.try_rounding(consensus)
    return IntegerMaster(search, hedging, consensus)


def _vector(parameter: Block) -> Floats:
    return np.array([parameter["ROOT", i].value for i in range(len(parameter))], dtype=float)


def _first_state(search: Search) -> Relaxed:
    start = search.interior_point()
    typical, rho = _scales(search, start)
    factors = dict.fromkeys(search.job.case.bundles, 1.0)
    kept = Multipliers({}, typical.tolist(), rho.tolist(), factors, 0, [])
    return Relaxed(0, False, start.tolist(), multipliers=kept)


def _scales(search: Search, point: Floats) -> tuple[Floats, Floats]:
    """Each variable's typical size, and a rho that weighs all of them alike in those units."""
    stage = search.stage
    batteries, typical = float(point[stage.built].sum()) or 1, np.ones(len(point))
    for columns in (stage.power, stage.energy):
        typical[columns] = point[columns].sum() / batteries or 1
    # Free batteries would give no scale, so a share of the value at stake stands in.
    price = max(float(stage.program.cost @ point), abs(search.tracker.bound) / 50, 1e-6) / batteries
    return typical, TUNING.hedging.stiffness * price / typical**2


def _with_proximal(program: Program, centre: Floats, typical: Floats, rho: Floats) -> Program:
    """Add the cost of the plan's distance from the centre. The plan's columns come first."""
    size, width = len(centre), len(program.cost)
    corners = np.array(TUNING.hedging.corners)
    lengths = np.outer(np.diff(corners), typical)
    lengths[-1] = np.maximum(lengths[-1], program.upper[:size])
    slopes = np.outer((corners[1:] + corners[:-1]) / 2, rho * typical)
    for _ in ("above", "below"):
        program = program.with_columns(np.zeros(lengths.size), lengths.ravel(), slopes.ravel())
    eye, pieces = sparse.eye_array(size), len(lengths)
    distance = sparse.hstack([sparse.eye_array(size, width), *[-eye] * pieces, *[eye] * pieces])
    return program.with_rows(distance, centre, centre)
