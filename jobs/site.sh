# Your cluster's settings. jobs/submit and every job script read this file, and no other.
# A variable that is already set in the environment wins.

# module load openmpi python
# export SBATCH_ACCOUNT=my-project SBATCH_PARTITION=compute
export SBATCH_TIMELIMIT=${SBATCH_TIMELIMIT:-02:00:00}

: "${CEM_HPC_PYTHON:=$CEM_HPC_JOBS/../.venv/bin/python}"
: "${CEM_HPC_LAUNCHER:=srun --mpi=pmix}" # or mpirun
: "${CEM_HPC_OFFLINE_RANKS:=64}"
: "${CEM_HPC_ONLINE_RANKS:=8}"
: "${CEM_HPC_MAX_REQUEUES:=10}"
