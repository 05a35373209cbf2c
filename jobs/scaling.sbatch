#!/usr/bin/env bash
# cem-hpc offline ARGS on 1, 2, 4, ... ranks, up to the job's. The reports go to scaling-JOB/.
#SBATCH --job-name=cem-scaling
#SBATCH --exclusive
set -euo pipefail
source "${CEM_HPC_JOBS:=$SLURM_SUBMIT_DIR/jobs}/site.sh"

folder=scaling-$SLURM_JOB_ID
mkdir -p "$folder"
for ((ranks = 1; ranks <= SLURM_NTASKS; ranks *= 2)); do
  $CEM_HPC_LAUNCHER -n "$ranks" "$CEM_HPC_PYTHON" -m cem_hpc offline "$@" --quiet \
    --checkpoint-interval 0 -o "$folder/basis.h5" --report "$folder/$ranks.json"
  rm "$folder/basis.h5"
done

"$CEM_HPC_PYTHON" - "$folder"/*.json <<'END'
import json, pathlib, sys

reports = [json.loads(pathlib.Path(name).read_text()) for name in sys.argv[1:]]
rows = sorted((r["ranks"], r["seconds"]["total"], r["peak_rss_mb"]) for r in reports)
print("ranks  seconds  speed-up  MB per rank")
for ranks, seconds, memory in rows:
    print(f"{ranks:5} {seconds:8.1f} {rows[0][1] / seconds:9.2f} {memory:12.0f}")
END
