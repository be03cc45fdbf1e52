"""The extensive form given straight to a MILP solver, with no first plan and no evaluation.

python benchmarks/milp_baseline.py scip|highs CASE SECONDS

SCIP needs `pip install pyscipopt`. The program is the relaxation that `--method ef` solves, so its
incumbent is an estimate and not an objective.
"""

import sys
import tempfile
import time
from pathlib import Path

from mpi4py import MPI

from sdmgbs_decomp.algorithms.comb import whole
from sdmgbs_decomp.algorithms.job import Job
from sdmgbs_decomp.algorithms.stacking import stacked
from sdmgbs_decomp.algorithms.target import Target
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.model.scope import BOUNDING, PlanSpace
from sdmgbs_decomp.parallel.communicator import Communicator
from sdmgbs_decomp.parallel.deadline import Deadline
from sdmgbs_decomp.solvers import highs

GAP = 0.01


def main(solver: str, folder: str, seconds: float) -> None:
    case = load_case(folder)
    alone = Communicator(MPI.COMM_SELF)
    job = Job(case, alone, Deadline(alone), highs.solve_milp, Target(GAP))
    space = PlanSpace.every_block(case)
    programs = {name: whole(job, x, space, BOUNDING).program for name, x in case.bundles.items()}
    program = stacked(job, space, programs).program
    began = time.monotonic()
    if solver == "highs":
        with highs.all_cores(2):
            model = highs._load(program, integers=True)
            highs._set(model, time_limit=seconds, mip_rel_gap=GAP, mip_lp_solver="ipx")
            model.run()
        incumbent, bound = model.getInfo().objective_function_value, model.getInfo().mip_dual_bound
    else:
        import pyscipopt

        model = pyscipopt.Model()
        model.hideOutput()
        with tempfile.TemporaryDirectory() as scratch:
            path = str(Path(scratch, "whole.mps"))
            highs._load(program, integers=True).writeModel(path)
            model.readProblem(path)
        model.setParams({"limits/time": seconds, "limits/gap": GAP})
        model.optimize()
        solver, incumbent, bound = (
            f"scip {model.version()}",
            model.getPrimalbound(),
            model.getDualbound(),
        )
    print(
        f"{solver}: {time.monotonic() - began:.0f} s, incumbent {incumbent:.6g}, bound {bound:.6g}"
    )


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], float(sys.argv[3]))
