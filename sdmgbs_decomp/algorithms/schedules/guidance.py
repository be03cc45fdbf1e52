"""What a plan's relaxation says of a bundle: a bound on its cost, and where a search can start.

The LP knows which blocks are worth their energy, and for how long. A rollout knows what the
frequency limits allow. Left to itself it takes every block that it can, and runs out early.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from enum import IntEnum

import numpy as np

from sdmgbs_decomp.algorithms.problem.approach import Approach, approach
from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.policy import Guide, Policy
from sdmgbs_decomp.algorithms.problem.relaxations import Level, levels
from sdmgbs_decomp.algorithms.problem.scenario_tree import whole
from sdmgbs_decomp.algorithms.problem.subproblem import Subproblem
from sdmgbs_decomp.algorithms.problem.timetabling.evolution import switching_of
from sdmgbs_decomp.algorithms.problem.timetabling.hints import hints
from sdmgbs_decomp.algorithms.schedules.branching import fractional_columns
from sdmgbs_decomp.algorithms.schedules.outlook import Outlook
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.bundles import Bundle
from sdmgbs_decomp.case.clock import TIE_DELAY
from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.model.compile.program import Program
from sdmgbs_decomp.model.pooled.program import pooled
from sdmgbs_decomp.model.scope import BOUNDING, PlanSpace
from sdmgbs_decomp.parallel import pulse
from sdmgbs_decomp.solvers.highs import Relaxation, Solution, dual_cut
from sdmgbs_decomp.solvers.presolve import Presolved

_USED = 0.05  # A smaller share of a decision is taken for none.
_HEAD_START = 4.0  # The factor on a block's priority for each step by which it is earlier,
_MOST_STEPS = 5  # up to so many.


class Depth(IntEnum):
    """How much work goes into a guide. Each bound is at least that of the one before."""

    LP = 0
    WHOLE_BLOCKS = 1  # The pooled relaxation as a MILP.
    EACH_BATTERY = 2  # The coarse LP.


@pulse.during("bounding schedules")
def guides(
    job: Job, plan: Plan, names: Collection[str], depth: Depth = Depth.LP
) -> dict[str, Guide]:
    """Collective. It leaves out the bundles that time runs out for."""
    space, known = PlanSpace.only(job.case, plan), job.guides_for(plan)
    timetabled = approach(job.case) is Approach.TIMETABLES
    depth = depth if timetabled else Depth.LP

    def guide(bundle: Bundle) -> Guide:
        if not timetabled:
            return _coarse(job, bundle, space)
        found = known.get(bundle.name, Guide(-math.inf, depth=-1))
        if found.depth < min(depth, Depth.WHOLE_BLOCKS):
            found = _pooled(job, bundle, plan, whole_blocks=depth > Depth.LP)
        if depth is Depth.EACH_BATTERY and Level.COARSE in levels(job.case):
            found = found._replace(bound=max(found.bound, _coarse(job, bundle, space).bound))
        return found._replace(depth=depth)

    wanted = {x for x in names if x not in known or known[x].depth < depth}
    known |= job.bundles.for_each(guide, wanted)
    return {name: known[name] for name in names if name in known}


def _coarse(job: Job, bundle: Bundle, space: PlanSpace) -> Guide:
    together = whole(job, bundle, space, BOUNDING)
    if (found := relaxed(job, together.program)).x is None:
        return Guide(found.bound)
    trunk, x = job.subproblem(bundle.trunk, space, BOUNDING), together.part(bundle.name, found.x)
    return Guide(found.bound, tuple(_policies(trunk, x)))


def _pooled(job: Job, bundle: Bundle, plan: Plan, *, whole_blocks: bool) -> Guide:
    case, tuning = job.case, TUNING.timetabling
    model = pooled(case, PlanSpace.only(case, plan), bundle, job.risk.shares(bundle))
    found = [relaxed(job, model.program)]
    if not whole_blocks or found[0].x is None:
        return Guide(found[0].bound)
    if fractional_columns(model.program, found[0].x).size:
        seconds = min(tuning.hint_seconds * len(bundle.members), job.deadline.seconds_left())
        tolerance = tuning.hint_gap * job.target.precision * abs(found[0].bound)
        found.insert(0, job.milp(model.program, tolerance, seconds))
    layout, points = switching_of(case, plan), [x.x for x in found if x.x is not None]
    backs = {s.name: case.clock(s).grid_step for s in bundle.members}
    own = {n: [w for x in points for w in hints(layout, model, n, t, x)] for n, t in backs.items()}
    # Staying dark is always feasible, so a claim of infeasibility is not believed.
    return Guide(max(x.bound for x in found if x.bound < math.inf), hints=own)


def relaxed(job: Job, program: Program) -> Solution:
    """The LP's solution, with a bound from its dual values."""
    seconds, nothing = job.deadline.seconds_left(), np.arange(0)
    if program.size.rows <= TUNING.improvement.most_rows_for_simplex:
        lp = Presolved(program)
        if (found := lp.solve(program, seconds)).x is not None:
            return replace(found, bound=lp.cut(nothing).constant) if lp.has_freedom else found
    # With a battery too small to start, the simplex method can stall.
    relaxation = Relaxation(program)
    found = relaxation.solve(program, seconds, interior=True, basis=False)
    return replace(found, bound=dual_cut(program, relaxation.row_prices(), nothing).constant)


def _policies(problem: Subproblem, x: Floats) -> Iterator[Policy]:
    """With each block's share rounded, and with a spell that has the LP's hours."""
    data = problem.data.with_scenario(problem.scenario, problem.data.detail)
    back, hours = Outlook(data).back, problem.clock.hours
    rows = zip(data.sites_in, x[problem.table("block_live")], strict=True)
    shares = {block: row[: back[block]] for block, row in rows if block != GRID}
    picked = zip(data.pickups, x[problem.tables["picked_up"]], strict=True)
    unused = frozenset(p for p, row in picked if row[: back[p.target]].max(initial=0) < _USED)
    waits = {block: _wait(row) for block, row in shares.items()}
    common = Policy(
        data.grid_step + TIE_DELAY,
        priority={block: _HEAD_START ** -min(wait, _MOST_STEPS) for block, wait in waits.items()},
        avoided=unused,
    )
    for spell in (_rounded, _of_equal_hours):
        spells = {block: spell(row, hours[: len(row)]) for block, row in shares.items()}
        policy = replace(
            common,
            live_from={block: first for block, (first, _) in spells.items()},
            dark_from={block: end for block, (_, end) in spells.items() if end < back[block]},
        )
        yield policy
        if data.space.sync_switches:
            yield replace(policy, synchronise_from=0, roaming=True)


def _wait(share: Floats) -> float:
    """The steps for which it is dark before its largest share is reached, parts included."""
    return float((1 - share[: share.argmax() + 1]).sum()) if share.size else 0.0


def _rounded(share: Floats, hours: Floats) -> tuple[int, int]:
    on = np.flatnonzero(share > 0.5)
    return (int(on[0]), int(on[-1]) + 1) if on.size else (0, 0)


def _of_equal_hours(share: Floats, hours: Floats) -> tuple[int, int]:
    """It begins where the LP's does, unless the LP holds it to the end and not from the start."""
    on = np.flatnonzero(share > _USED)
    if not on.size:
        return 0, 0
    first, end = int(on[0]), int(on[-1]) + 1
    lengths, total = hours[first:end], float(share @ hours)
    if share[end - 1] > share[first : first + 2].max() + _USED:
        return end - int((lengths[::-1].cumsum() - lengths[::-1] / 2 < total).sum()), end
    return first, first + int((lengths.cumsum() - lengths / 2 < total).sum())
