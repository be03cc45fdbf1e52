"""A job on one rank with no time limit, for tests of single steps of the search."""

import math

from mpi4py import MPI

from sdmgbs_decomp.algorithms.problem.job import Job
from sdmgbs_decomp.algorithms.problem.target import Target
from sdmgbs_decomp.parallel.communicator import Communicator
from sdmgbs_decomp.parallel.deadline import Deadline
from sdmgbs_decomp.solvers.milp import milp_solver


def job_for(case):
    comm = Communicator(MPI.COMM_SELF)
    return Job(case, comm, Deadline(comm, math.inf), milp_solver("highs"), Target(0.01))
