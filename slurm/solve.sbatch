#!/bin/bash
# One solve, with a rank for each task. Activate the environment that has sdmgbs, then:
#   sbatch slurm/solve.sbatch CASE [OPTION...]
#SBATCH --job-name=sdmgbs
#SBATCH --ntasks=16
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
set -euo pipefail

# The time limit is below the job's, so that the best plan is written before SLURM ends it.
srun --mpi=pmi2 sdmgbs solve --time-limit 3000 --out "runs/job-$SLURM_JOB_ID" "$@"
