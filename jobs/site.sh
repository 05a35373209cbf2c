# Your cluster's settings. jobs/submit and every job script read this file, and no other.
# A variable that is already set in the environment wins.

# module load openmpi python
# export SBATCH_ACCOUNT=my-project SBATCH_PARTITION=compute
export SBATCH_TIMELIMIT=${SBATCH_TIMELIMIT:-02:00:00}

: "${CEM_HPC_PYTHON:=$CEM_HPC_JOBS/../.venv/bin/python}"
: "${CEM_HPC_LAUNCHER:=srun --mpi=pmix}" # or mpirun
: "${CEM_HPC_OFFLINE_RANKS:=64}"
: "${CEM_HPC_ONLINE_RANKS:=8}"
# Memory per rank, as in 4G; cem-hpc plan predicts the need. Empty leaves it to the partition.
: "${CEM_HPC_OFFLINE_MEMORY:=}"
: "${CEM_HPC_ONLINE_MEMORY:=}"
# How long before its time limit the offline job is warned. Allow for writing the basis.
: "${CEM_HPC_WARNING_SECONDS:=120}"
: "${CEM_HPC_MAX_REQUEUES:=10}"
