"""mpi-sppy's scenario set, with this project's share-out of scenarios and compiled subproblems."""

from collections.abc import Collection, Hashable
from functools import partial
from typing import Any

import highspy
import numpy as np
from mpisppy.spopt import SPOpt

from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.master import floor_cut
from sdmgbs_decomp.algorithms.problem.relaxations import Level, levels, relaxation
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.inputs import Block
from sdmgbs_decomp.model.pooled.coverage import is_seen_in_part
from sdmgbs_decomp.model.scenario_creator import plan_creator
from sdmgbs_decomp.parallel import pulse
from sdmgbs_decomp.solvers.highs import Cut, Relaxation, dual_cut

_LARGEST_COEFFICIENT = 1e12
_TIE = 1e-4  # Two relaxations whose costs are within this share are equally tight.


class ScenarioSet(SPOpt):
    """To mpi-sppy, each bundle is a scenario. It holds their copies of the plan, and their second
    stages come from a template.

    Between solves a scenario keeps only its basis, so memory hardly grows with their number.
    """

    def __init__(
        self, job: Job, stage: FirstStage, options: dict[str, Any] | None = None, **more: Any
    ) -> None:
        self.job, self.stage = job, stage
        self.cuts: dict[str, Cut] = {}
        self.level = levels(job.case)[0]
        self._kept: dict[tuple[Level, str], Program] = {}
        self._near: Hashable = None
        self._wanted: Collection[str] = job.case.bundles
        self._bases: dict[tuple[Hashable, object], highspy.HighsBasis] = {}
        names = list(job.case.bundles)
        create = partial(plan_creator, case=job.case, space=stage.space)
        super().__init__(options or {}, names, create, mpicomm=job.comm.mpi, **more)

    def _calculate_scenario_ranks(self) -> None:
        # mpi-sppy deals contiguous slices, and for some counts drops the last scenario.
        shares = self.job.bundles.shares
        ranks = {name: rank for rank, share in enumerate(shares) for name in share}
        self.scenario_names_to_rank = {"ROOT": ranks}
        self.local_scenario_names = shares[self.cylinder_rank]

    def program(self, name: str) -> Program:
        return relaxation(self.job, self.job.case.bundles[name], self.stage.space, self.level)

    def _second_stage(self, name: str) -> Program:
        """The plan's own rows are the master's business; round-off in them must not count here."""
        if program := self._kept.get((self.level, name)):
            return program
        program = self.program(name)
        used = program.matrix[:, len(self.stage.columns) :].indices
        program = program.only_rows(np.bincount(used, minlength=len(program.row_lower)) > 0)
        if self.level is Level.POOLED and len(self._kept) < TUNING.benders.most_kept_programs:
            self._kept[self.level, name] = program
        return program

    def solve_variant(
        self, kind: Hashable, name: str, plain: Program, variant: Program, *, cold: bool = False
    ) -> Floats | None:
        """Solve a scenario's program with other costs or bounds, or added rows, and keep its cut.

        It starts from the scenario's last solve of that kind, or else from a similar scenario's.
        If `cold`, it takes the interior-point method and keeps no basis.
        """
        own = (kind, self.level), name
        case = self.job.case
        similar = (
            (kind, self.level, variant.matrix.shape),
            tuple(
                (case.clock(x).edges, case.clock(x).grid_step, x.damage.name)
                for x in case.bundles[name].members
            ),
        )
        basis = self._bases.get(own) or (
            None if self.job.case.additions else self._bases.get(similar)
        )
        size = variant.size
        self.job.model_size = max(self.job.model_size or size, size)
        lp = Relaxation(variant, basis)
        # Presolve takes much from the LP of a nearly whole plan.
        small = self._near is not None and size.rows <= TUNING.improvement.most_rows_for_simplex
        small |= (
            self.level is Level.POOLED and size.rows <= TUNING.benders.most_rows_for_cold_simplex
        )
        seconds = self.job.deadline.seconds_left()
        interior = cold or (basis is None and not small)
        found = lp.solve(variant, seconds, interior=interior, basis=not cold)
        if found.x is not None and not cold:
            self._bases[own] = self._bases[similar] = lp.basis()
        prices = lp.row_prices()[: len(plain.row_lower)]
        cut = dual_cut(plain, prices, self.stage.columns)
        # An LP that gave up can leave prices so wild that the master's solver would refuse them.
        tame = np.abs(np.append(cut.slope, cut.constant)).max() < _LARGEST_COEFFICIENT
        self.cuts[name] = cut if tame else floor_cut(self.stage, name)
        return found.x

    @pulse.during("solving LP relaxations")
    def solve_all(self, names: Collection[str] = ()) -> dict[str, Cut]:
        """One pass over these scenarios, or else all, on every rank; returns their cuts."""
        self._wanted = {*names} or self.job.case.bundles
        self.solve_loop()
        return self.job.bundles.merge({n: x for n, x in self.cuts.items() if n in self._wanted})

    def cuts_at(
        self,
        point: Floats,
        names: Collection[str] = (),
        near: Hashable = None,
        up_to: Level | None = None,
    ) -> dict[str, Cut]:
        """Benders cuts from the first relaxation, or the best from all up to another.

        Only points with the same `near` share their bases. One from far off is worse than none.
        """
        known = levels(self.job.case)
        each = self._cuts_of(known[: known.index(up_to or known[0]) + 1], point, names, near)[::-1]
        return {n: max((x[n] for x in each), key=lambda cut: cut.at(point)) for n in each[0]}

    def tightest_at(self, point: Floats) -> tuple[int, dict[str, Cut]]:
        """For a method that has room for one relaxation: its place in `levels`, and its cuts.

        The first will do unless it sees the case only in part. Then it must be the tighter here.
        """
        case = self.job.case
        each = self._cuts_of(levels(case)[: None if is_seen_in_part(case) else 1], point)
        costs = [self.job.risk.total({n: cut.at(point) for n, cut in x.items()}) for x in each]
        number = 0 if costs[0] - costs[-1] > _TIE * abs(costs[-1]) else len(each) - 1
        return number, each[number]

    def _cuts_of(
        self,
        used: tuple[Level, ...],
        point: Floats,
        names: Collection[str] = (),
        near: Hashable = None,
    ) -> list[dict[str, Cut]]:
        self._near, self.fixed_point, each = near, self.stage.snapped(point), []
        for self.level in reversed(used):
            each.append(self.solve_all(names))
        return each[::-1]

    def solve_one(self, options: object, name: str, model: Block, **_: object) -> None:
        if name not in self._wanted:
            return
        done = self.local_scenario_names.index(name) * self.job.comm.size
        pulse.count(done, len(self.job.case.bundles))
        self.job.deadline.attempt(partial(self.solve_scenario, name, model))
        if name not in self.cuts:
            self.cuts[name] = floor_cut(self.stage, name)

    def solve_scenario(self, name: str, model: Block) -> None:
        program, plan = self._second_stage(name), self.stage.columns
        joined, fixed = self.job.case.bundles[name].branches, program.fixed(plan, self.fixed_point)
        cold = bool(joined) and program.size.rows > TUNING.benders.most_joined_rows_for_simplex
        self.solve_variant(("fixed", self._near), name, program, fixed, cold=cold)
