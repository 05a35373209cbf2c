"""Run cem_hpc, sparse Cholesky and algebraic multigrid side by side.

    python benchmarks/compare.py [400] [1600] [spe10]

The media are read from the folder in CEM_HPC_DATA. docs/performance.md explains the columns.
"""

import argparse
import math
import tempfile

from launch import measure, print_table

RUNS = {  # ranks, and rivals; a Cholesky factor of SPE10 does not fit in a laptop
    "400": (1, ["cholesky", "usual-amg", "tuned-amg"]),
    "1600": (1, ["cholesky", "usual-amg", "tuned-amg"]),
    "spe10": (2, ["usual-amg", "tuned-amg"]),
}


def break_even(ours, rival):
    """From how many loads on we have taken less time in all."""
    saving, debt = rival["batch"] - ours["batch"], ours["setup"] - rival["setup"]
    if saving <= 0:
        return "never" if debt >= 0 else f"ahead up to {math.floor(debt / saving)}"
    return max(math.ceil(debt / saving), 1)


def compare(problem, folder):
    ranks, names = RUNS[problem]
    _, offline, online = (
        measure(problem, n, ranks, folder) for n in ("exact", "offline", "online")
    )
    ours = {
        **online,
        "setup": offline["seconds"]["total"] + online["setup"],
        "memory": max(offline["memory"], online["memory"]),
    }
    rivals = {}
    for name in names:
        found = measure(problem, name, ranks, folder)
        if name == "cholesky":
            rivals[f"Cholesky ({found['package']})"] = found
        else:
            rivals[f"{name} to 1e-8"] = found
            rivals[f"{name} to our error"] = {**found, **found["matched"]}

    def row(label, entry, *comparison):
        times = [entry["setup"], entry["batch"], entry.get("single", entry["batch"])]
        used = [entry.get("iterations") or "", round(entry["memory"]), f"{entry['error']:.1e}"]
        return [label, *times, *used, *comparison]

    print(f"\n## {problem}, {ranks} rank(s)\n")
    head = ["solver", "set-up (s)", "per load (s)", "one load (s)", "iterations", "memory (MB)"]
    rows = [row(k, r, r["batch"] / ours["batch"], break_even(ours, r)) for k, r in rivals.items()]
    print_table(
        [*head, "true error", "time per load over ours", "break-even (loads)"],
        [row("cem_hpc", ours, "", ""), *rows],
    )
    phases = ", ".join(f"{phase} {seconds:.3g}" for phase, seconds in offline["seconds"].items())
    usual, tuned = (
        offline["seconds"]["total"] / rivals[f"{name} to 1e-8"]["batch"] for name in names[-2:]
    )
    print(f"Offline (s): {phases}; that is {usual:.1f} usual or {tuned:.1f} tuned AMG solves.")
    print(f"Opening the basis: {online['setup']:.3g} s. Its file: {offline['file']:.0f} MB.")
    print(f"Coarse unknowns: {offline['coarse_dofs']}. Offline memory: {offline['memory']:.0f} MB.")
    if "estimate" in online:
        print(f"The estimate adds {online['estimate']:.3g} s per load.", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="*", default=list(RUNS), help=", ".join(RUNS))
    for chosen in parser.parse_args().problems:
        if chosen not in RUNS:
            parser.error(f"unknown problem {chosen}")
        with tempfile.TemporaryDirectory() as scratch:
            compare(chosen, scratch)
