#!/usr/bin/env bash
# cem-hpc online ARGS. "jobs/submit both" makes it wait for the offline job.
#SBATCH --job-name=cem-online
#SBATCH --kill-on-invalid-dep=yes
set -euo pipefail
source "${CEM_HPC_JOBS:=$SLURM_SUBMIT_DIR/jobs}/site.sh"

$CEM_HPC_LAUNCHER "$CEM_HPC_PYTHON" -m cem_hpc online "$@"
