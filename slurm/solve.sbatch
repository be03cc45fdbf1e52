#!/bin/bash
# One large solve with a rank for each task, on as many nodes as that takes. Before its wall time
# it writes its best plan and queues again, to go on from its checkpoint.
# Activate the environment that has sdmgbs, then:
#   sbatch slurm/solve.sbatch CASE [OPTION...]
#   sbatch --nodes=4 --ntasks=256 slurm/solve.sbatch ieee123-256 --gap 0.005
#SBATCH --job-name=sdmgbs
#SBATCH --ntasks=16
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# What the submitting shell passes on: a choice of clusters, and a binding if it was in a step.
unset SLURM_CLUSTERS
[[ ${SLURM_STEP_ID-} ]] && unset "${!SLURM_CPU_BIND@}"

run=runs/job-$SLURM_JOB_ID
for word; do
  [[ ${last-} = --out ]] && run=$word
  [[ $word = --out=* ]] && run=${word#--out=}
  last=$word
done

# srun passes the signal on, and the ranks then write their best plan.
trap 'ending=warned; kill -USR1 $ranks' USR1
trap 'ending=cancelled; kill -USR1 $ranks' TERM
srun --mpi=pmi2 --kill-on-bad-exit=1 sdmgbs solve --out "$run" --resume "$@" &
ranks=$!
while wait $ranks; status=$?; kill -0 $ranks 2>/dev/null; do :; done

if [[ $status = 0 ]]; then
  grep -q '"status": "interrupted"' "$run/summary.json" || exit 0
elif [[ ${ending-} != warned ]]; then
  exit $status
fi
if [[ ${ending-} != cancelled && ${SLURM_RESTART_COUNT:-0} -lt 10 ]]; then
  scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
