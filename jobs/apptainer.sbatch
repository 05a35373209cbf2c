#!/usr/bin/env bash
# IMAGE ARGS: cem-hpc run ARGS in the container of docker/cem-hpc.def, one instance for each rank.
# The host's launcher reaches the container's Open MPI through PMIx.
#SBATCH --job-name=cem-apptainer
set -euo pipefail
source "${CEM_HPC_JOBS:=$SLURM_SUBMIT_DIR/jobs}/site.sh"

export PMIX_MCA_gds=hash # the shared-memory store needs the same PMIx release on both sides
$CEM_HPC_LAUNCHER apptainer exec "$1" cem-hpc run "${@:2}"
