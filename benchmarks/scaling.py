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
    """One and two ranks take turns, so that a drift of the machine touches both alike."""
    rows, base = [], None
    for problem, repeats in (("400", 9), ("1600", 1)):
        pairs = [[measure(problem, "offline", n, folder) for n in (1, 2)] for _ in range(repeats)]
        one, two = (
            statistics.median(run["seconds"]["total"] for run in runs)
            for runs in zip(*pairs, strict=True)
        )
        cells = int(problem) ** 2
        base = base or one / cells
        memory = pairs[0][0]["memory"] * 2**20 / 1000 / cells
        rows.append([f"{problem}²", one, two, one / two, one / cells / base, memory])
    head = ["cells", "1 rank (s)", "2 ranks (s)", "speed-up", "time per cell, relative"]
    print_table([*head, "kB per cell"], rows)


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
