"""How the offline stage scales.

python benchmarks/scaling.py speed     # 1 and 2 ranks; 400² and 1600² cells
python benchmarks/scaling.py shares    # each rank's memory, traffic and work, oversubscribed
"""

import argparse
import json
import statistics
import tempfile
from pathlib import Path

from launch import measure, print_table, python


def speed(folder):
    rows, base = [], None
    for problem, ranks, repeats in (("400", 1, 5), ("400", 2, 5), ("1600", 1, 1), ("1600", 2, 1)):
        runs = [measure(problem, "offline", ranks, folder) for _ in range(repeats)]
        seconds = statistics.median(run["seconds"]["total"] for run in runs)
        cells = int(problem) ** 2
        base = base or seconds / cells
        memory = runs[0]["memory"] * 2**20 / 1000 / cells
        rows.append([f"{problem}²", ranks, seconds, seconds / cells / base, memory])
    print_table(["cells", "ranks", "offline (s)", "time per cell, relative", "kB per cell"], rows)


def shares(folder):
    rows, report = [], Path(folder, "report.json")
    for ranks in (1, 4, 16, 64):
        python(ranks, "-m", "cem_hpc.offline", "-q", "-o", Path(folder, "b.h5"), "--report", report)
        used = json.loads(report.read_text())["per_rank"]
        work, sent = used["work_seconds"], used["bytes_sent"]
        memory = round(max(used["peak_rss_mb"]))
        rows.append([ranks, memory, max(sent) / 2**20, max(work) / statistics.mean(work)])
    print_table(["ranks", "largest memory (MB)", "most sent (MB)", "largest work over mean"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=("speed", "shares"))
    with tempfile.TemporaryDirectory() as scratch:
        {"speed": speed, "shares": shares}[parser.parse_args().study](scratch)
