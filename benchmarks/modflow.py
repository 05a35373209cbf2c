"""A million cells beside MODFLOW 6, steady and over 12 months, as whole processes.

    python benchmarks/modflow.py [--mf6 PATH] [--months 0 12] [--rows 258]

Each program reads the same files, solves, and writes a head file. The model is the valley of
examples/valley.py in 10 layers, with its arrays as text in the packages' files, as FloPy writes
them. MODFLOW takes three steps a month, by CG with MILU(0). Without --mf6, only our time is given.
"""

import argparse
import resource
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

from launch import print_row, print_table

OURS = """
import cem_hpc as cem
case = cem.read_modflow("mfsim.nam")
with cem.build(case.problem) as model:
    found = model.evolve(case.loads, **case.time)[0] if case.time else model.solve_many(case.loads)
    cem.write_heads("ours.hds", case, (own.gather() for own in found))
"""


def processor_seconds(words, folder):
    def used():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = used()
    subprocess.run(words, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return used() - before


def compare(folder, mf6):
    """Our seconds, MODFLOW's, their ratio, and the largest difference of the heads."""
    from flopy.utils import HeadFile

    ours = processor_seconds([sys.executable, "-c", OURS], folder)
    if mf6 is None:
        return f"{ours:.1f}", "", "", ""
    theirs = processor_seconds([mf6.resolve()], folder)
    a, b = (HeadFile(Path(folder, name)).get_alldata() for name in ("ours.hds", "valley.hds"))
    return f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.1f}", f"{abs(a - b).max():.1e}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--mf6", type=Path, help="the MODFLOW 6 program")
    parser.add_argument("--months", type=int, nargs="+", default=[0, 12])
    parser.add_argument("--rows", type=int, default=258)
    arguments = parser.parse_args()
    valley = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "valley.py"))["valley"]
    print_table(["months", "cem_hpc (s)", "MODFLOW (s)", "its time over ours", "heads differ (m)"])
    for months in arguments.months:
        with tempfile.TemporaryDirectory() as folder:
            shape = arguments.rows, arguments.rows * 3 // 2
            valley(folder, *shape, (4, 2, 4), months).write_simulation(silent=True)
            print_row(months, *compare(folder, arguments.mf6))


if __name__ == "__main__":
    main()
