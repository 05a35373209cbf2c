"""Run cem_hpc, sparse Cholesky and algebraic multigrid side by side.

    python benchmarks/compare.py [PROBLEM ...] [--ranks N ...] [--json FILE]

The media are read from the folder in CEM_HPC_DATA. docs/performance.md explains the columns.
"""

import argparse
import json
import math
import tempfile
from pathlib import Path

from launch import measure, print_table

PLANE, SOLID = ([1], ["cholesky", "amg"]), ([1, 2], ["amg"])  # a 3D factor would not fit a laptop
RUNS = {"400": PLANE, "1600": PLANE, "spe10": SOLID, "berea128": SOLID}


def break_even(ours, rival):
    """From how many loads on we have taken less time in all."""
    saving, debt = rival["batch"] - ours["batch"], ours["setup"] - rival["setup"]
    if saving <= 0:
        return "never" if debt >= 0 else f"ahead up to {math.floor(debt / saving)}"
    return max(math.ceil(debt / saving), 1)


def compare(problem, ranks, folder):
    offline, online = (measure(problem, name, ranks, folder) for name in ("offline", "online"))
    built = offline["seconds"]["total"]
    ours = {
        **online,
        "setup": built + online["setup"],
        "memory": max(offline["memory"], online["memory"]),
    }
    rivals = {name: measure(problem, name, ranks, folder) for name in RUNS[problem][1]}

    def row(label, entry, *comparison):
        times = [entry["setup"], entry["batch"], entry.get("single", entry["batch"])]
        used = [entry.get("iterations") or "", round(entry["memory"]), f"{entry['error']:.1e}"]
        return [label, *times, *used, *comparison]

    print(f"\n## {problem}, {ranks} rank(s)\n")
    head = ["solver", "set-up (s)", "per load (s)", "one load (s)", "iterations", "memory (MB)"]
    rows = [
        row(r.get("package", name), r, r["batch"] / ours["batch"], break_even(ours, r))
        for name, r in rivals.items()
    ]
    print_table(
        [*head, "true error", "time per load over ours", "break-even (loads)"],
        [row("cem_hpc", ours, "", ""), *rows],
    )
    phases = ", ".join(f"{phase} {seconds:.3g}" for phase, seconds in offline["seconds"].items())
    sizes = {"offline": offline["memory"], "online": online["memory"], "file": offline["file"]}
    per_cell = (f"{name} {mb * 2**20 / 1000 / online['cells']:.3g}" for name, mb in sizes.items())
    print(f"Method: {offline['method']}, with {offline['coarse_dofs']} coarse unknowns.")
    print(f"Offline (s): {phases}; that is {built / rivals['amg']['batch']:.1f} AMG solves.")
    print(f"Opening the basis: {online['setup']:.3g} s. In kB per cell: {', '.join(per_cell)}.")
    print(f"The estimate adds {online['estimate']:.3g} s per load.", flush=True)
    return {"problem": problem, "ranks": ranks, "cem_hpc": ours, **rivals}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="*", default=list(RUNS), help=", ".join(RUNS))
    parser.add_argument("--ranks", type=int, nargs="+", help="default: 1, and in 3D 2 as well")
    parser.add_argument("--json", type=Path, help="keep the figures, for chart.py")
    arguments, results = parser.parse_args(), []
    for chosen in arguments.problems:
        if chosen not in RUNS:
            parser.error(f"unknown problem {chosen}")
        counts = arguments.ranks or RUNS[chosen][0]
        with tempfile.TemporaryDirectory() as scratch:
            measure(chosen, "exact", max(counts), scratch)
            results += [compare(chosen, ranks, scratch) for ranks in counts]
        if arguments.json:
            arguments.json.write_text(json.dumps(results, indent=1))
