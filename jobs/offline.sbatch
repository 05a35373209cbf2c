#!/usr/bin/env bash
# cem-hpc offline ARGS. Near the time limit it finishes, or else goes back into the queue.
#SBATCH --job-name=cem-offline
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
warned= # when the warning came
trap 'warned=${warned:-$SECONDS}' USR1
set -euo pipefail
source "${CEM_HPC_JOBS:=$SLURM_SUBMIT_DIR/jobs}/site.sh"

# The ranks ignore the signal while they have nothing to save, as when Python starts.
$CEM_HPC_LAUNCHER sh -c 'trap "" USR1; exec "$@"' sh "$CEM_HPC_PYTHON" -m cem_hpc offline "$@" &
launcher=$!

ends_within() { # seconds
  local until=$((SECONDS + $1))
  while kill -0 "$launcher" 2>/dev/null; do
    ((SECONDS < until)) || return 1
    sleep 0.2 || true
  done
}

# After the warning, the ranks get three quarters of the time left to save or to finish.
may_requeue=$((${SLURM_RESTART_COUNT:-0} < CEM_HPC_MAX_REQUEUES))
until ends_within 2; do
  [[ $warned ]] || continue
  if ((may_requeue && SECONDS - warned >= ${CEM_HPC_WARNING_SECONDS:-120} * 3 / 4)); then
    echo "no time is left to finish: stopping at the last checkpoint" >&2
    kill "$launcher" || true
    break
  fi
  kill -USR1 "$launcher" || true # srun and mpirun pass it on, once the ranks are there
done

status=1
if ends_within 10; then
  trap '' USR1
  wait "$launcher" && status=0 || status=$?
fi
if [[ $warned ]] && ((may_requeue && status != 0 && status != 2)); then
  scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
