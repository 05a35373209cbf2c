#!/usr/bin/env bash
# cem-hpc offline ARGS. Near the time limit it saves its progress and goes back into the queue.
#SBATCH --job-name=cem-offline
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
set -euo pipefail
source "${CEM_HPC_JOBS:=$SLURM_SUBMIT_DIR/jobs}/site.sh"

warned=0 status=0
$CEM_HPC_LAUNCHER "$CEM_HPC_PYTHON" -m cem_hpc offline "$@" &
launcher=$!
trap 'warned=1; kill -USR1 "$launcher"' USR1 # srun and mpirun pass it on to the ranks
wait "$launcher" || status=$?
if ((warned)); then # the signal cut the wait short
  trap '' USR1
  wait "$launcher" && exit 0 || status=$?
  if ((status != 2 && ${SLURM_RESTART_COUNT:-0} < CEM_HPC_MAX_REQUEUES)); then
    scontrol requeue "$SLURM_JOB_ID"
  fi
fi
exit "$status"
