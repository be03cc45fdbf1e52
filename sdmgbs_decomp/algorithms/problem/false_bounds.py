"""Bounds held against verified schedules. One that such a schedule beats is a fault, not a gap."""

from functools import cached_property

import numpy as np

from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan, revised
from sdmgbs_decomp.model.scope import PlanSpace
from sdmgbs_decomp.solvers.highs import Cut

# The solvers and the replay each allow a rule to be missed by a little, which is worth this share.
ROUND_OFF = 1e-4


class FalseBoundError(RuntimeError):
    def __init__(self, what: str, bound: float, cost: float) -> None:
        super().__init__(what, bound, cost)

    def __str__(self) -> str:
        return (
            "{} is {:.9g}, but verified schedules reach {:.9g}. So the bound is false, through a "
            "fault in the solver or in this program, and the run gives no result"
        ).format(*self.args)


def is_beaten(bound: float, cost: float) -> bool:
    return bound > cost + ROUND_OFF * max(abs(cost), 1)


def at_most(bound: float, cost: float, what: str) -> float:
    """The bound, without the round-off that may have put it above a verified cost."""
    if is_beaten(bound, cost):
        raise FalseBoundError(what, bound, cost)
    return min(bound, cost)


class CutCheck:
    """Each bundle's cuts against its cost under every verified plan, whichever comes first."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._rounds: list[dict[str, Cut]] = []
        self._plans: list[tuple[Floats, dict[str, float]]] = []

    @cached_property
    def _stage(self) -> FirstStage:
        return FirstStage(self._case, PlanSpace.every_block(self._case))

    def add_rounds(self, so_far: list[dict[str, Cut]]) -> None:
        new, self._rounds = so_far[len(self._rounds) :], list(so_far)
        _check(new, self._plans)

    def add_plan(self, plan: Plan, costs: dict[str, float]) -> None:
        """`costs` are by bundle."""
        stand_ins = PlanSpace.stand_ins(self._case)
        moved = tuple(x.model_copy(update={"bus": stand_ins[x.bus]}) for x in plan.batteries)
        point = self._stage.point(revised(plan, batteries=moved))
        self._plans.append((point, costs))
        _check(self._rounds, self._plans[-1:])


def _check(rounds: list[dict[str, Cut]], plans: list[tuple[Floats, dict[str, float]]]) -> None:
    if not plans:
        return
    points = np.array([point for point, _ in plans])
    for cuts in rounds:
        for name, cut in cuts.items():
            for bound, (_, costs) in zip(cut.constant + points @ cut.slope, plans, strict=True):
                at_most(float(bound), costs[name], f"a cut on the cost of scenario {name}")
