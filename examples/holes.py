"""The error against the layers in a plate with holes, with and without the source's corrector."""

import sys

import matplotlib.pyplot as plt
from mpi4py import MPI

import cem_hpc as cem

strips = "1 + 1e4 * (abs(sin(4 * pi * y)) > 0.98) * (abs(x - 0.5) < 0.4)"
holes = [
    {"name": "cooled", "type": "dirichlet", "where": "hypot(x - 0.3, y - 0.25) < 0.09"},
    {"name": "leaky", "type": "robin", "b": 20, "where": "hypot(x - 0.7, y - 0.5) < 0.09"},
    {"name": "sealed", "type": "neumann", "where": "hypot(x - 0.35, y - 0.75) < 0.09"},
]
holes[1]["smooth"] = False  # the grid's own problem is the truth here, steps and all
problem = cem.Problem(strips, size=(1, 1), boundary="dirichlet", cells=(80, 80), regions=holes)
source = "not (" + " or ".join(hole["where"] for hole in holes) + ")"  # 1 outside the holes
layers, errors = [1, 2, 3, 4], {"without a corrector": [], "with a corrector": []}
for count in layers:
    # A source gets a corrector if the basis is built with it.
    for own, loads in zip(errors.values(), ([], [cem.Load(source)]), strict=True):
        with cem.build(problem, block=8, layers=count, loads=loads) as model:
            solution = model.solve(source, reference=True)
            own.append(solution.error_energy)
            u = solution.gather()

if MPI.COMM_WORLD.rank == 0:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.7), layout="constrained")
    figure.colorbar(left.imshow(u.T, origin="lower", extent=(0, 1, 0, 1)), label="u")
    left.set(title="A uniform source among three holes", xlabel="x", ylabel="y")
    for name, own in errors.items():
        right.semilogy(layers, own, "o-", label=name)
        print(f"{name}:", *(f"{error:.1e}" for error in own))
    right.set(title="One coarse solve", xlabel="layers", ylabel="relative energy error")
    right.set_xticks(layers)
    right.legend()
    figure.savefig(sys.argv[1] if sys.argv[1:] else "holes.png", dpi=100)
