"""One case of ranks.py, on the ranks that were started, by the clock of clock.c."""

import ctypes
import warnings

import numpy as np
from media import spe10_permeability
from meter import WORLD, serve
from mpi4py import MPI
from problems import plane_medium

import cem_hpc as cem

ENDS = {"ymin": "dirichlet", "ymax": "dirichlet"}
VOLUMES = {"discretization": "volumes"}
SHARE = 46  # cells along each axis of a rank's cube


def spe10():
    return cem.Problem(spe10_permeability(), (1200, 2200, 170), ENDS), VOLUMES


def lens():
    """A third of SPE10's cells are live, in a band from one corner to the opposite one."""
    along_x, along_y = np.ix_(np.arange(60) / 59, np.arange(220) / 219)
    is_live = np.abs(along_x - along_y) < 0.2
    rock = np.where(is_live[..., None, None], spe10_permeability(), 0.0)
    return cem.Problem(rock, (1200, 2200, 170), ENDS), VOLUMES


def stabilized():
    return cem.Problem(plane_medium(1200), (1, 1), ENDS), {"basis": "stabilized"}


def weak():
    """The grid grows with the ranks. Its medium repeats `kx` of SPE10's 50 lower layers."""
    tile, cells = (
        spe10_permeability()[..., 35:, 0].copy(),
        (round(SHARE * WORLD.size ** (1 / 3)),) * 3,
    )

    def rock(x, y, z):
        return tile[x.astype(int) % 60, y.astype(int) % 220, z.astype(int) % 50]

    return cem.Problem(rock, cells, ENDS, cells=cells), VOLUMES


CASES = {case.__name__: case for case in (spe10, lens, stabilized, weak)}


def simulated(function):
    """The seconds until the last rank is done, and the result."""
    clock = ctypes.CDLL(None).simulated_seconds
    clock.restype = ctypes.c_double
    WORLD.Barrier()
    start, result = clock(), function()
    return WORLD.allreduce(clock() - start, MPI.MAX), result


def run(case):
    warnings.simplefilter("ignore", cem.InputWarning)
    problem, method = CASES[case]()
    cem.build(cem.Problem(np.ones((20, 20, 5)), None, ENDS), comm=MPI.COMM_SELF).solve(1.0)
    build, model = simulated(lambda: cem.build(problem, **method))
    loads = [cem.Load(f"1 + cos({k} * x / {problem.size[0]})") for k in range(16)]

    def solve():
        return max(solution.iterations for solution in model.solve_many(loads))

    (first, _), (further, steps) = simulated(solve), simulated(solve)
    return {"build": build, "first batch": first, "further batch": further, "steps": steps}


if __name__ == "__main__":
    serve(run)
