#!/usr/bin/env bash
# cem-hpc upscale ARGS, with its report in upscale-JOB.json unless ARGS name another.
#SBATCH --job-name=cem-upscale
set -euo pipefail
source "${CEM_HPC_JOBS:=$SLURM_SUBMIT_DIR/jobs}/site.sh"

$CEM_HPC_LAUNCHER "$CEM_HPC_PYTHON" -m cem_hpc upscale --report "upscale-$SLURM_JOB_ID.json" "$@"
