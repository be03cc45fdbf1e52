"""mpi-sppy's extensive form, solved on the first rank with its node's cores."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from mpi4py import MPI
from mpisppy.extensions.extension import EFMultiExtension
from mpisppy.opt.ef import ExtensiveForm
from mpisppy.spbase import SPBase

from sdmgbs_decomp.algorithms.plain.phase import Phase, StoppedError
from sdmgbs_decomp.algorithms.plain.plans import point_of
from sdmgbs_decomp.algorithms.plain.solver import TimedSolver
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.compile.program import Size
from sdmgbs_decomp.model.handover import nonants
from sdmgbs_decomp.model.inputs import Block
from sdmgbs_decomp.solvers.highs import all_cores


class _OnOneRank(SPBase):
    """`ExtensiveForm` takes no communicator, and would wait for all ranks."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options, mpicomm=MPI.COMM_SELF)


class _Form(ExtensiveForm, _OnOneRank):
    pass


def extensive_form(phase: Phase) -> None:
    def solve() -> tuple[float, Floats | None]:
        with suppress(StoppedError):
            return _solve(phase)
        return -math.inf, None

    bound, point = phase.job.comm.on_leader(solve)
    if point is not None:
        phase.tracker.offer_bound(bound, "extensive form")
        phase.try_point(point)


def _solve(phase: Phase) -> tuple[float, Floats | None]:
    def create(name: str) -> Block:
        if not phase.has_time_for(TUNING.plain.handing_over * (len(phase.sizes) + 1) + 1):
            raise StoppedError
        return phase.create(name)

    form = _Form(
        {"solver": phase.options.solver},
        phase.names,
        create,
        extensions=EFMultiExtension,
        extension_kwargs={"ext_classes": phase.extensions},
    )
    links = (len(phase.names) - 1) * len(phase.stage.columns)
    sizes = [*phase.sizes.values(), Size(rows=links, columns=0, binaries=0, nonzeros=2 * links)]
    phase.job.model_size = Size(*np.sum(sizes, axis=0).tolist())
    form.solver = solver = TimedSolver(phase, phase.seconds_left)
    form.extobject.pre_solve()
    models = list(form.local_scenarios.values())
    # With part of the plan fixed by an extension, the solver's bound does not cover every plan.
    fixed = any(variable.fixed for model in models for variable in nonants(model))
    with phase.job.cores.borrowed() as threads, all_cores(threads):
        # `solve_extensive_form` would hand a persistent solver the model itself.
        results = solver.solve(form.ef)
    solved = form.tree_solution_available = form.first_stage_solution_available = bool(
        len(results.solution)
    )
    form.extobject.post_solve(results)
    return -math.inf if fixed else solver.bound, point_of(models[0]) if solved else None
