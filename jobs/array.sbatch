#!/usr/bin/env bash
# BASIS LOADS...: task k solves the k-th loads file, NAME.toml, into NAME-solution.h5 and NAME.json.
#SBATCH --job-name=cem-array
set -euo pipefail
source "${CEM_HPC_JOBS:=$SLURM_SUBMIT_DIR/jobs}/site.sh"

arguments=("$@")
loads=${arguments[SLURM_ARRAY_TASK_ID]}
$CEM_HPC_LAUNCHER "$CEM_HPC_PYTHON" -m cem_hpc online "$1" --loads "$loads" \
  -o "${loads%.*}-solution.h5" --report "${loads%.*}.json"
