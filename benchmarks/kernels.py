"""How near the cycle's kernels come to the memory's bandwidth, on the stencil of SPE10.

    python benchmarks/kernels.py

The bytes counted are those that a pass must move at least: each array once for each sweep that
reads it, and once more if that writes it.
"""

import time

import numpy as np
from launch import print_table
from problems import spe10

from cem_hpc.fem.operator import FineOperator
from cem_hpc.fem.sampling import sample
from cem_hpc.kernels import call, lane_vector
from cem_hpc.parallel.layout import Layout
from cem_hpc.parallel.team import Team
from cem_hpc.solvers.smoother import FineRows


def quickest(function, *arguments):
    times = []
    for _ in range(5):
        start = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - start)
    return min(times)


def passes(rows, lanes):
    """Per kernel: its arguments, and its sweeps over matrices and over single-precision vectors."""
    stencil = rows.stencil
    links, pivots, _ = rows.factor(np.full(stencil.size, 0.1))
    matrix = [x.astype(np.float32) for x in (stencil.weights, stencil.sums)]
    factor = [x.astype(np.float32) for x in (links, 1 / pivots)]
    r, z, p, q = (lane_vector(stencil.size, lanes, np.float32) for _ in range(4))
    x, zero, dots = lane_vector(stencil.size, lanes), np.zeros(lanes), np.zeros(lanes)
    for vector in (r, z, p, q, x):
        vector[3:-1] = 1.0
    return {
        "turn": ((*matrix, rows.reach, zero, zero, z, p, x, q, dots), 1, 8),
        "presmooth": ((*factor, zero, q, r, z), 2, 6),
        "residual": ((*matrix, r, z, q), 1, 3),
        "postsmooth": ((*matrix, *factor, r, z, q, dots), 2.6, 8),
    }


def spe10_rows():
    problem = spe10().problem.definition
    layout = Layout(problem.grid, problem.grid.cells, Team())
    return FineRows(FineOperator(sample(problem, layout), layout))


if __name__ == "__main__":
    fine = spe10_rows()
    a, b = np.ones((2, 2**25))
    stream = 3 * a.nbytes / quickest(np.add, a, b, a) / 1e9
    print(f"One core adds two arrays in place at {stream:.1f} GB/s.\n")
    table = []
    for width in (16, 1):
        for name, (given, matrices, vectors) in passes(fine, width).items():
            seconds = quickest(call, name, *fine.stencil.pattern, *given)
            rate = fine.stencil.size * (88 * matrices + 4 * width * vectors) / seconds / 1e9
            table.append([name, width, 1e3 * seconds, rate, f"{rate / stream:.0%}"])
    print_table(["kernel", "loads", "ms", "GB/s", "of the bandwidth"], table)
