"""Where does a heat source warm a sensor most? One basis answers a sweep over many positions."""

import itertools

import numpy as np
from mpi4py import MPI

import cem_hpc as cem

strips = "1 + 1e4 * (abs(sin(5 * pi * y)) > 0.99) * (abs(x - 0.5) < 0.35)"
problem = cem.Problem(strips, size=(1, 1), boundary="dirichlet", cells=(120, 120))
places = list(itertools.product(np.linspace(0.2, 0.8, 7), repeat=2))
loads = [cem.Load(f"exp(-100 * ((x - {a})^2 + (y - {b})^2))") for a, b in places]

with cem.build(problem) as model:
    solutions = model.solve_many(loads)
    readings = [solution.probe([(0.5, 0.5)])[0] for solution in solutions]

if MPI.COMM_WORLD.rank == 0:
    a, b = places[np.argmax(readings)]
    print(f"warmest: {max(readings):.4g}, from the source at ({a:.1f}, {b:.1f})")
    print(f"largest estimated error: {max(solution.estimate for solution in solutions):.1e}")
