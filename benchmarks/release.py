"""The stabilized basis of this tree beside that of an older commit: time, file and memory.

    python benchmarks/release.py COMMIT [400] [berea64] [--ranks 1 2] [--runs 3]

Both run the commands `offline` and `online`, in turns, on the same case file. The media are read
from the folder in CEM_HPC_DATA.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import tifffile
from launch import print_table, python
from problems import DATA, Product

ROOT = Path(__file__).resolve().parents[1]
START = """
import runpy, sys
sys.path[0] = sys.argv.pop(1)
runpy.run_module("cem_hpc", run_name="__main__")
"""
PLANE = """
domain.size = [1, 1]
method = { basis = "stabilized", block = 20, modes = 3, layers = 2 }
boundary.default = "dirichlet"
load = [{ source = 1, boundary = { default = "x^2 + exp(x*y)" } }]
"""
ROCK = """
domain.size = [1, 1, 1]
method = { basis = "stabilized", block = 8, layers = 1 }
boundary = { default = "neumann", xmin = "dirichlet", xmax = "dirichlet" }
load = [{ boundary = { xmin = 1 } }]
"""


def plane(cells):
    return Product(np.load(DATA / "paper" / "MediumA.npy"), cells).read((slice(0, cells),) * 2)


def berea(cells):
    scan = tifffile.imread(DATA / "samples" / "berea_64cube.tif").T
    return np.where(scan[:cells, :cells, :cells] == 0, 1e6, 1.0)


CASES = {
    "400": (PLANE, plane, 400),
    "berea32": (ROCK, berea, 32),
    "berea64": (ROCK, berea, 64),
}


def export(commit, folder):
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"git could not export {commit}")
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def write_case(folder, text, medium):
    np.save(folder / "medium.npy", medium)
    (folder / "case.toml").write_text(f'medium.file = "medium.npy"\n{text}')


def run(tree, ranks, folder):
    """One run of each stage, with the package in `tree`."""
    basis, solution, report = (folder / name for name in ("basis.h5", "solution.h5", "r.json"))
    basis.unlink(missing_ok=True)  # so that deleting it is not timed
    reports, loads = [], folder / "loads.toml"
    loads.write_text("".join(f'[[load]]\nsource = "1 + sin({k} * y)"\n' for k in range(16)))
    iterated = ("--loads", loads, "--tolerance", 1e-6, "--no-estimate")
    for words in (
        ("offline", folder / "case.toml", "-o", basis),
        ("online", basis, "-o", solution),
        ("online", basis, "-o", folder / "iterated.h5", *iterated),
    ):
        python(ranks, "-c", START, tree, *words, "--report", report, "--quiet")
        reports.append(json.loads(report.read_text()))
    with h5py.File(solution, "r") as file:
        u = file["u"][...]
    offline, online = (2**20 * np.sum(found["per_rank"]["peak_rss_mb"]) for found in reports[:2])
    seconds, size = reports[0]["seconds"], basis.stat().st_size
    found = {"seconds": seconds, "file": size, "offline": offline, "online": online, "u": u}
    return found | {"iterating": reports[2]["seconds"]["solve"] / 16}


def compare(name, trees, rank_counts, runs, folder):
    text, make, cells = CASES[name]
    medium, rows, phases = make(cells), [], []
    for ranks in rank_counts:
        write_case(folder, text, medium[(slice(8),) * medium.ndim])
        idle = [run(tree, ranks, folder) for tree in trees]
        write_case(folder, text, medium)
        old, new = zip(
            *([run(tree, ranks, folder) for tree in trees] for _ in range(runs)), strict=True
        )

        figures = {
            "offline (s)": [
                statistics.median(r["seconds"]["total"] for r in side) for side in (old, new)
            ]
        }
        figures["per load to 1e-6, of 16 (s)"] = [
            statistics.median(r["iterating"] for r in side) for side in (old, new)
        ]
        figures["file (kB per cell)"] = [side[0]["file"] / medium.size / 1e3 for side in (old, new)]
        for stage in ("offline", "online"):
            figures[f"{stage} memory beyond idle (kB per cell)"] = [
                (side[0][stage] - empty[stage]) / medium.size / 1e3
                for side, empty in zip((old, new), idle, strict=True)
            ]
        rows += [[label, ranks, a, b, a / b] for label, (a, b) in figures.items()]
        for label, side in (("old", old), ("new", new)):
            times = ", ".join(f"{phase} {s:.3g}" for phase, s in side[-1]["seconds"].items())
            phases.append(f"{ranks} rank(s), {label} (s): {times}")
        miss = np.abs(new[0]["u"] - old[0]["u"]).max() / np.abs(old[0]["u"]).max()
        phases.append(f"{ranks} rank(s): the answers differ by {miss:.1e} of their largest value")
    print(f"\n## {name}\n")
    print_table(["", "ranks", "old", "new", "old over new"], rows)
    print("\n".join(phases), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commit")
    parser.add_argument("cases", nargs="*", default=["400", "berea64"], help=", ".join(CASES))
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--runs", type=int, default=1, help="times are the median of so many")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case {min(unknown)}")
    with tempfile.TemporaryDirectory() as scratch:
        older = export(arguments.commit, Path(scratch, "older"))
        for case in arguments.cases:
            compare(case, (older, ROOT), arguments.ranks, arguments.runs, Path(scratch))
