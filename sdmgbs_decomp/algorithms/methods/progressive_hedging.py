"""The default `ph`: hedging on the scenarios' compiled LP relaxations, from the first plan.

Each solve also shows a plane that lies below its scenario's cost. Those are kept for the integer
master, which takes over if hedging ends with the gap still open.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sdmgbs_decomp.algorithms.engine.checkpointing.position import Multipliers, Relaxed
from sdmgbs_decomp.algorithms.methods.benders import IntegerMaster
from sdmgbs_decomp.algorithms.methods.hedging import Hedging, Lagrangian, default_rho, vector
from sdmgbs_decomp.algorithms.methods.scenario_set import ScenarioSet
from sdmgbs_decomp.algorithms.methods.search import MasterProblem, Search
from sdmgbs_decomp.algorithms.problem.relaxations import levels
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.handover import nonants
from sdmgbs_decomp.model.inputs import Block
from sdmgbs_decomp.solvers.highs import Cut


class CompiledHedging(ScenarioSet, Hedging):
    """`rho` scales the default."""

    def __init__(self, search: Search, rho: float) -> None:
        super().__init__(search.job, search.stage, **self.arguments(solver_name="highs"))
        self.search, self.rounding_every = search, TUNING.hedging.rounding_every
        self._kind, self._scale = "fixed", rho
        # With a CVaR, the worst scenarios count for more. These factors follow their ranking.
        self._factors, self._rankings = dict.fromkeys(search.job.case.bundles, 1.0), 0
        self._prox_approx = False

    def run(self) -> None:
        saved = self.search.position.relaxed
        state = saved if saved and saved.iterations else self._first_state()
        self.begin(state)
        self.adopt(state)
        self._kind = "proximal"
        # The proximal term goes into the compiled programs.
        self.ph_main(attach_prox=False)
        self._kind = "fixed"

    def _first_state(self) -> Relaxed:
        """The multipliers that would hold every scenario at the start, if that were optimal."""
        start = self.search.interior_point()
        level, cuts = self.tightest_at(start)
        self.search.master.add(cuts)
        self._rank(cuts, start)
        slopes = {name: self._factors[name] * cut.slope for name, cut in cuts.items()}
        mean = self.mean(slopes)
        multipliers = {name: (mean - x).tolist() for name, x in slopes.items()}
        typical, rho = default_rho(self.stage, start, self.search.tracker.bound)
        scales = typical.tolist(), (self._scale * rho).tolist()
        kept = Multipliers(multipliers, *scales, self._factors, self._rankings, [])
        return Relaxed(0, False, start.tolist(), multipliers=kept, level=level)

    def adopt(self, state: Relaxed) -> None:
        super().adopt(state)
        self.level = levels(self.job.case)[state.level]
        kept = state.multipliers
        assert kept is not None
        self._typical = np.array(kept.typical)
        self._factors, self._rankings = dict(kept.factors), kept.rankings

    def kept(self, multipliers: dict[str, list[float]], rho: list[float]) -> Multipliers:
        kept = replace(super().kept(multipliers, rho), typical=self._typical.tolist())
        return replace(kept, factors=dict(self._factors), rankings=self._rankings)

    def first_plan(self) -> None:
        self.search.find_first_plan()

    def try_plans(self, points: dict[str, Floats], *, last: bool) -> None:
        self.search.try_rounding(self.mean(points))

    def step(self) -> None:
        self.search.master.add(cuts := self.job.bundles.merge(dict(self.cuts)))
        self._rank(cuts, self.consensus())
        super().step()

    def lagrangian(self) -> Lagrangian:
        """By weak duality from the cuts, so it holds however well the LPs were solved."""
        before, self._kind = self._kind, "lagrangian"
        cuts, self._kind = self.solve_all(), before
        multipliers, plans = self.multipliers(), self.stage.program
        prices, least = plans.cost - self.mean(multipliers), {}
        for name, cut in cuts.items():
            slope = prices + multipliers[name] + self._factors[name] * cut.slope
            cheapest = np.minimum(slope * plans.lower, slope * plans.upper).sum()
            least[name] = self._factors[name] * cut.constant + cheapest
        return Lagrangian(float(self.mean(least)) + self.job.risk.constant(self._factors), cuts)

    def _rank(self, cuts: dict[str, Cut], point: Floats) -> None:
        """A running mean, as the ranking can swap back and forth."""
        self._rankings += 1
        factors, _ = self.job.risk.tangent({name: cut.at(point) for name, cut in cuts.items()})
        for name, factor in factors.items():
            self._factors[name] += (factor - self._factors[name]) / self._rankings

    def _create_solvers(self) -> None:
        """A subproblem keeps only its basis between solves."""
        for model in self.local_scenarios.values():
            model._solver_plugin = None

    def solve_scenario(self, name: str, model: Block) -> None:
        if self._kind == "fixed":
            super().solve_scenario(name, model)
            return
        plain, columns, own = self.program(name), self.stage.columns, model._mpisppy_model
        # Dividing the plan's terms by the factor keeps the cuts those of the plain cost.
        cost, factor = plain.cost.copy(), self._factors[name]
        cost[columns] = (self.stage.program.cost + vector(own.W)) / factor
        priced = replace(plain, cost=cost)
        if self._kind == "lagrangian":
            self.solve_variant(self._kind, name, plain, priced)
            return
        consensus = self.stage.snapped(self.consensus())
        hedged = _with_proximal(priced, consensus, self._typical, vector(own.rho) / factor)
        x = self.solve_variant(self._kind, name, plain, hedged)
        # A scenario whose solve fails sits at the consensus, which leaves its multipliers alone.
        values = consensus if x is None else x[columns]
        for variable, value in zip(nonants(model), values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)


def progressive_hedging(search: Search, rho: float) -> MasterProblem:
    hedging = CompiledHedging(search, rho)
    if not ((state := search.position.relaxed) and state.converged):
        with search.tracker.step("hedging"):
            hedging.run()
        state = hedging.state
    return IntegerMaster(search, hedging, np.array(state.centre), is_the_method=False)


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
