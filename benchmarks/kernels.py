"""How near the cycle's kernels come to the memory's bandwidth, on the stencil of SPE10.

    python benchmarks/kernels.py

The bytes counted are those that a pass must move at least: each array once for each sweep that
reads it, and once more if that writes it.
"""

import time

import numpy as np
from launch import print_table
from problems import spe10

from cem_hpc.discrete.fem.operator import ElementOperator
from cem_hpc.discrete.sampling import sample
from cem_hpc.kernels import GUARD, lane_vector
from cem_hpc.parallel.layout import Layout
from cem_hpc.parallel.team import Team
from cem_hpc.solvers.fine_level import factor_fine, fine_matrix


def quickest(function, *arguments):
    times = []
    for _ in range(5):
        start = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - start)
    return min(times)


def passes(matrix, lanes):
    """Per kernel: its call, and its sweeps over matrices and over single-precision vectors."""
    size = len(matrix.diagonal)
    smoother, _ = factor_fine(matrix, np.full(size, 0.1))
    r, z, p, q = (lane_vector(size, lanes, np.float32) for _ in range(4))
    for vector in (r, z, p, q):
        vector[GUARD:-1] = 1.0
    return {
        "new_direction": ((matrix.new_direction, np.zeros(lanes), z, p, q), 1, 4),
        "presmooth": ((smoother.presmooth, r, z), 2, 4),
        "residual": ((matrix.residual, r, z, q), 1, 3),
        "postsmooth": ((smoother.postsmooth, r, z, q), 2.6, 7),
    }


def spe10_matrix():
    problem = spe10().problem.definition
    layout = Layout(problem.grid, (1,) * problem.grid.dim, Team())
    return fine_matrix(
        ElementOperator(sample(problem, layout), layout).pinned_network(), np.float32
    )


if __name__ == "__main__":
    fine = spe10_matrix()
    a, b = np.ones((2, 2**25))
    stream = 3 * a.nbytes / quickest(np.add, a, b, a) / 1e9
    print(f"One core adds two arrays in place at {stream:.1f} GB/s.\n")
    table = []
    for width in (16, 1):
        for name, (given, matrices, vectors) in passes(fine, width).items():
            seconds = quickest(*given)
            rate = len(fine.diagonal) * (88 * matrices + 4 * width * vectors) / seconds / 1e9
            table.append([name, width, 1e3 * seconds, rate, f"{rate / stream:.0%}"])
    print_table(["kernel", "loads", "ms", "GB/s", "of the bandwidth"], table)
