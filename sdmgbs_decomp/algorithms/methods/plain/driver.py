"""A plain run: what it refuses, and the steps before and after mpi-sppy's method."""

import time
from contextlib import suppress

from mpisppy.extensions.extension import EFExtension, Extension
from pyomo.contrib.benders.benders_cuts import solver_dual_sign_convention

from sdmgbs_decomp.algorithms.methods.plain.extensive_form import extensive_form
from sdmgbs_decomp.algorithms.methods.plain.l_shaped import l_shaped
from sdmgbs_decomp.algorithms.methods.plain.phase import Phase, StoppedError
from sdmgbs_decomp.algorithms.methods.plain.progressive_hedging import progressive_hedging
from sdmgbs_decomp.algorithms.methods.search import Search
from sdmgbs_decomp.algorithms.schedules.milp import close_in
from sdmgbs_decomp.algorithms.settings import TUNING
from sdmgbs_decomp.creators import Creator
from sdmgbs_decomp.errors import NoPlanError, bad_input
from sdmgbs_decomp.options import Options
from sdmgbs_decomp.parallel import interruption, pulse

_METHODS = {"benders": l_shaped, "ph": progressive_hedging, "ef": extensive_form}


def method_of(extension: Creator) -> str:
    """mpi-sppy's L-shaped method takes no extensions."""
    for method, base in (("ph", Extension), ("ef", EFExtension)):
        if isinstance(extension.function, type) and issubclass(extension.function, base):
            return method
    cause = f"{extension.name} is not a subclass of mpi-sppy's Extension or EFExtension"
    raise bad_input("extensions", "", cause)


def check_plain(options: Options) -> None:
    if options.method == "benders" and options.solver not in solver_dual_sign_convention:
        cause = f"the L-shaped method cannot read the duals of {options.solver}; it takes "
        known = ", ".join(sorted(set(solver_dual_sign_convention) - {"ipopt"}))
        raise bad_input("--solver", "", cause + known)
    for extension in options.extensions:
        if (method := method_of(extension)) != options.method:
            cause = f"{extension.name} is for the method {method}, not {options.method}"
            raise bad_input("extensions", "", cause)


def solve_plain(options: Options, search: Search) -> None:
    phase, job, tracker = Phase(options, search), search.job, search.tracker
    search.revive_saved_plan()
    if not tracker.finished():
        with (
            tracker.step(f"plain {options.method}"),
            suppress(StoppedError),
            pulse.during("building and solving the Pyomo models"),
        ):
            _METHODS[options.method](phase)
    if tracker.best and not tracker.finished():
        with tracker.step("MILP schedules"):
            for proved in close_in(job, tracker.best, phase.tolerance, TUNING.run.proof_seconds):
                tracker.offer_plan(proved, "improved its schedules")
    if any(job.comm.gather(phase.cut_short)):
        # The method's share of the time limit has ended the search, even if some of it is left.
        job.deadline.timed_out, job.deadline.at = True, min(job.deadline.at, time.monotonic())
        if not (tracker.chosen or tracker.nearest or interruption.requested()):
            raise NoPlanError(
                "the time limit came before any plan had a verified schedule in every scenario. "
                "With --plain, the first plan needs a solve of every scenario's Pyomo model: give "
                "it more time or more ranks, or leave out --plain"
            )
