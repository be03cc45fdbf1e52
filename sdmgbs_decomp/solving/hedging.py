"""Progressive hedging on the scenarios' LP relaxations.

mpi-sppy keeps the consensus and the multipliers. Each subproblem solve also shows a plane that lies
below its scenario's cost; the best Lagrangian bound that these planes support is the bound.
"""

from dataclasses import replace

import numpy as np
from mpisppy.phbase import PHBase
from scipy import sparse

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.inputs import Block
from sdmgbs_decomp.model.program import Program
from sdmgbs_decomp.solving.benders import IntegerMaster
from sdmgbs_decomp.solving.closing import Frontier, Search
from sdmgbs_decomp.solving.ensemble import Ensemble
from sdmgbs_decomp.solving.highs import Cut
from sdmgbs_decomp.solving.master import FirstStage, Master

# HiGHS's simplex takes no quadratic term, so the proximal term is piecewise linear, with its
# corners at these multiples of each variable's typical size.
_CORNERS = np.array([0, 0.004, 0.015, 0.04, 0.1, 0.25, 0.6, 1.5, 4])
# Moving one variable by its typical size costs half of this many typical batteries.
_STIFFNESS = 0.5
_MOST_ITERATIONS = 100
_LAGRANGIAN_EVERY = 3
_ROUNDING_EVERY = 12
# Hedging ends when this many iterations have hardly raised the bound.
_PATIENCE = 6


class _Hedging(Ensemble, PHBase):
    def __init__(self, search: Search, start: Floats) -> None:
        options = {
            "solver_name": "highs",
            "PHIterLimit": _MOST_ITERATIONS,
            "defaultPHrho": 1.0,
            "convthresh": 0.0,
            "verbose": False,
            "display_progress": False,
        }
        super().__init__(search.job, search.stage, options)
        self.PH_Prep()
        self._hedging = False
        typical, rho = _scales(search, start)
        self._hedged = {
            n: _with_proximal(p, self.stage, typical, rho) for n, p in self.programs.items()
        }
        for model in self.local_scenarios.values():
            for number, (key, variable) in enumerate(model._mpisppy_data.nonant_indices.items()):
                model._mpisppy_model.rho[key] = rho[number]
                model._mpisppy_model.xbars[key] = variable._value = start[number]

    def start_multipliers(self, point: Floats) -> dict[str, Cut]:
        """The multipliers that would hold every scenario at the point, if it were optimal."""
        cuts = self.cuts_at(point)
        mean = sum(s.probability * cuts[name].slope for name, s in self.job.case.scenarios.items())
        for name, model in self.local_scenarios.items():
            for i, value in enumerate(mean - cuts[name].slope):
                model._mpisppy_model.W["ROOT", i] = float(value)
        return cuts

    def consensus(self) -> Floats:
        return _vector(next(iter(self.local_scenarios.values()))._mpisppy_model.xbars)

    def iterate(self, *, proximal: bool) -> dict[str, Cut]:
        """One hedging iteration; or, without the proximal term, the Lagrangian subproblems."""
        self._hedging, self._proximal = True, proximal
        cuts = self.solve_all()
        self._hedging = False
        if proximal:
            self.Compute_Xbar()
            self.Update_W(verbose=False)
        return cuts

    def solve_one(self, options: object, name: str, model: Block, **_: object) -> None:
        if not self._hedging:
            super().solve_one(options, name, model)
            return
        program, columns = self._hedged[name], self.stage.columns
        cost = program.cost.copy()
        cost[columns] = self.stage.program.cost + _vector(model._mpisppy_model.W)
        program = replace(program, cost=cost)
        if not self._proximal:
            # A consensus that is free to move costs nothing to stay near.
            self.solve_extended(name, program)
            return
        consensus = self.stage.snapped(self.consensus())
        centre = len(self.programs[name].cost) + columns
        x = self.solve_extended(name, program.fixed(centre, consensus))
        # A scenario whose solve fails sits at the consensus, which leaves its multipliers alone.
        values = consensus if x is None else x[columns]
        for variable, value in zip(
            model._mpisppy_data.nonant_indices.values(), values, strict=True
        ):
            variable._value = float(value)


def progressive_hedging(search: Search) -> Frontier:
    job, tracker = search.job, search.tracker
    hedging, master = _Hedging(search, search.interior_point()), Master(search.stage)
    master.add(hedging.start_multipliers(search.interior_point()))
    bounds = []
    for number in range(1, _MOST_ITERATIONS + 1):
        master.add(hedging.iterate(proximal=True))
        if number % _LAGRANGIAN_EVERY == 0:
            master.add(hedging.iterate(proximal=False))
        bounds.append(job.team.on_leader(master.relax)[0].bound)
        tracker.offer_bound(bounds[-1], f"hedging iteration {number}")
        if number % _ROUNDING_EVERY == 0:
            search.try_rounding(hedging.consensus())
        flat = number > _PATIENCE and bounds[-1] - bounds[-1 - _PATIENCE] < tracker.allowance / 20
        if tracker.finished() or flat:
            break
    consensus = job.team.on_leader(hedging.consensus)
    search.try_rounding(consensus)
    return IntegerMaster(search, hedging, master, consensus)


def _vector(parameter: Block) -> Floats:
    return np.array([parameter["ROOT", i].value for i in range(len(parameter))], dtype=float)


def _scales(search: Search, point: Floats) -> tuple[Floats, Floats]:
    """Each variable's typical size, and a rho that weighs all of them alike in those units."""
    stage = search.stage
    batteries, typical = point[stage.built].sum(), np.ones(len(point))
    for columns in (stage.power, stage.energy):
        typical[columns] = point[columns].sum() / batteries
    # Free batteries would give no scale, so a share of the value at stake stands in.
    price = max(stage.program.cost @ point, abs(search.tracker.bound) / 50, 1e-6) / batteries
    return typical, _STIFFNESS * price / typical**2


def _with_proximal(program: Program, stage: FirstStage, typical: Floats, rho: Floats) -> Program:
    """Add the first stage's rows, a column per consensus value, and the distance from it."""
    first, size, width = stage.program, len(stage.columns), len(program.cost)
    program = program.with_columns(first.lower, first.upper, np.zeros(size))
    lengths = np.outer(np.diff(_CORNERS), typical)
    lengths[-1] = np.maximum(lengths[-1], first.upper)
    slopes = np.outer((_CORNERS[1:] + _CORNERS[:-1]) / 2, rho * typical)
    for _ in ("above", "below"):
        program = program.with_columns(np.zeros(lengths.size), lengths.ravel(), slopes.ravel())
    eye, pieces = sparse.eye_array(size), len(lengths)
    distance = sparse.hstack(
        [sparse.eye_array(size, width), -eye, *[-eye] * pieces, *[eye] * pieces]
    )
    program = program.with_rows(distance, np.zeros(size), np.zeros(size))
    rules = first.matrix @ sparse.eye_array(size, len(program.cost))
    return program.with_rows(rules, first.row_lower, first.row_upper)
