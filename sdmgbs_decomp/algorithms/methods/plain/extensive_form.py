"""mpi-sppy's extensive form, solved in stages on the first rank with its node's cores."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI
from mpisppy.extensions.extension import EFMultiExtension
from mpisppy.opt.ef import ExtensiveForm
from mpisppy.spbase import SPBase

from sdmgbs_decomp.algorithms.engine.checkpointing.position import Relaxed
from sdmgbs_decomp.algorithms.methods.hedging import point_of
from sdmgbs_decomp.algorithms.methods.plain.models import Stage
from sdmgbs_decomp.algorithms.methods.plain.phase import Phase, StoppedError
from sdmgbs_decomp.algorithms.methods.plain.solver import solver_for
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.case.feeder import Floats
from sdmgbs_decomp.model.compile.program import Size
from sdmgbs_decomp.model.handover import nonants
from sdmgbs_decomp.model.inputs import Block
from sdmgbs_decomp.solvers.highs import all_cores


def extensive_form(phase: Phase) -> None:
    state, form = phase.search.position.relaxed, None

    def solve(stage: Stage) -> tuple[float, Floats | None]:
        nonlocal form
        with suppress(StoppedError):
            if form is None or form.models is not stage.models:
                form = None  # Its memory is needed for the next.
                form = _Form(phase, stage)
            return form.solve_at(stage)
        return -math.inf, None

    for level, stage in list(enumerate(phase.stages))[state.level + 1 if state else 0 :]:
        phase.enter(stage)
        bound, point = phase.job.comm.on_leader(partial(solve, stage))
        phase.tracker.offer_own_bound(bound)
        if point is not None:
            phase.try_point(stage, point, last=True)
            phase.end_stage()
        phase.tracker.iterated("solved the extensive form", phase.tracker.iterations + 1)
        over = phase.finished()
        if point is None or any(phase.job.comm.gather(phase.cut_short)):
            return
        phase.search.mark(relaxed=Relaxed(level + 1, True, [], level=level))
        if over:
            return


class _OnOneRank(SPBase):
    """`ExtensiveForm` takes no communicator, and would wait for all ranks."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options, mpicomm=MPI.COMM_SELF)


class _Form(ExtensiveForm, _OnOneRank):
    def __init__(self, phase: Phase, stage: Stage) -> None:
        def create(name: str) -> Block:
            if not phase.has_time_for(TUNING.plain.handing_over * (len(phase.sizes) + 1) + 1):
                raise StoppedError
            return phase.create(name, stage)

        self._phase, self.models = phase, stage.models
        phase.sizes.clear()
        super().__init__(
            {"solver": phase.options.solver},
            phase.names,
            create,
            extensions=EFMultiExtension,
            extension_kwargs={"ext_classes": phase.extensions},
        )
        links = (len(phase.names) - 1) * len(stage.models.stage.columns)
        sizes = [*phase.sizes.values(), Size(rows=links, columns=0, binaries=0, nonzeros=2 * links)]
        phase.job.model_size = Size(*np.sum(sizes, axis=0).tolist())
        self.solver = solver_for(phase, lambda _: phase.seconds_left())

    def solve_at(self, stage: Stage) -> tuple[float, Floats | None]:
        models = list(self.local_scenarios.values())
        for model in models:
            stage.relax(model)
        self.extobject.pre_solve()
        # With part of the plan fixed by an extension, the solver's bound does not cover every plan.
        fixed = any(variable.fixed for model in models for variable in nonants(model))
        with self._phase.job.cores.borrowed() as threads, all_cores(threads):
            # `solve_extensive_form` would hand a persistent solver the model again.
            results = self.solver.solve(self.ef)
        solved = bool(len(results.solution))
        self.tree_solution_available = self.first_stage_solution_available = solved
        self.extobject.post_solve(results)
        return -math.inf if fixed else self.solver.bound, point_of(models[0]) if solved else None
