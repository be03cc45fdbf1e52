"""mpi-sppy's scenario set, with this project's share-out of scenarios and compiled subproblems."""

from typing import Any

import pyomo.environ as pyo
from mpisppy.spopt import SPOpt
from pyomo.common.gc_manager import PauseGC

from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.inputs import Block
from sdmgbs_decomp.model.program import Program, compile_model
from sdmgbs_decomp.model.scenario_creator import scenario_creator
from sdmgbs_decomp.model.scope import COARSE
from sdmgbs_decomp.solving.highs import Cut, Relaxation, dual_cut
from sdmgbs_decomp.solving.job import Job
from sdmgbs_decomp.solving.master import FirstStage


class Ensemble(SPOpt):
    """One relaxed model per scenario. `programs` hold the second stage alone, cost and rows."""

    def __init__(self, job: Job, stage: FirstStage, options: dict[str, Any] | None = None) -> None:
        self.job, self.stage = job, stage
        self.programs: dict[str, Program] = {}
        self.cuts: dict[str, Cut] = {}
        self._relaxations: dict[str, Relaxation] = {}
        names = list(job.case.scenarios)
        super().__init__(options or {}, names, self._create, mpicomm=job.team.comm)

    def _calculate_scenario_ranks(self) -> None:
        # mpi-sppy deals contiguous slices, and for some counts drops the last scenario.
        shares = self.job.shares
        ranks = {name: rank for rank, share in enumerate(shares) for name in share}
        self.scenario_names_to_rank = {"ROOT": ranks}
        self.local_scenario_names = shares[self.cylinder_rank]

    def _create(self, name: str) -> Block:
        with PauseGC():
            model = scenario_creator(name, self.job.case, self.stage.space, COARSE)
            for constraint in model.plan.component_objects(ctype=pyo.Constraint):
                constraint.deactivate()
            self.programs[name] = compile_model(model)
        self.programs[name].cost[self.stage.columns] = 0
        # From here on mpi-sppy needs the first stage only; the rest would only take memory.
        model.cost.expr = model.plan.investment
        model.del_component(model.restoration)
        return model

    def solve_extended(self, name: str, program: Program) -> Floats | None:
        """Solve a scenario's program with rows and columns added, and keep its cut.

        With the plan free, one solve is too far from the last for a warm start to pay.
        """
        relaxation = Relaxation(program)
        found = relaxation.solve(program, self.job.seconds_left(), interior=True, basis=False)
        self._keep_cut(name, relaxation)
        return found.x

    def _keep_cut(self, name: str, relaxation: Relaxation) -> None:
        program = self.programs[name]
        prices = relaxation.row_prices()[: len(program.row_lower)]
        self.cuts[name] = dual_cut(program, prices, self.stage.columns)

    def solve_all(self) -> dict[str, Cut]:
        """One pass over the scenarios on every rank; returns all their cuts."""
        self.solve_loop()
        return self.job.merge(self.cuts)

    def cuts_at(self, point: Floats) -> dict[str, Cut]:
        """Benders cuts: each scenario's LP relaxation with the plan fixed."""
        self.fixed_point = self.stage.snapped(point)
        return self.solve_all()

    def solve_one(self, options: object, name: str, model: Block, **_: object) -> None:
        program = self.programs[name].fixed(self.stage.columns, self.fixed_point)
        if first := name not in self._relaxations:
            self._relaxations[name] = Relaxation(program)
        self._relaxations[name].solve(program, self.job.seconds_left(), interior=first)
        self._keep_cut(name, self._relaxations[name])
