"""What the correctors reach: errors without iteration, and times beside CHOLMOD and the cycle.

    python benchmarks/correctors.py [PART ...] [--cells N] [--wells N] [--every N]

It runs on one rank. Times are the processor's, and where they are per load, both sides take turns
and have each been run once before. CHOLMOD is given its right-hand sides for free.
"""

import argparse
import math
import warnings

import numpy as np
from launch import print_table
from media import DATA, spe10_permeability
from meter import timed
from problems import plane_medium
from system import PETSc

import cem_hpc as cem

OWN = {"tolerance": math.inf}
BATCH, ROUNDS = 16, 3


def seconds(function):
    return timed(function)[0][1]


def taking_turns(*functions):
    """Each one's median time, after a first round that is not counted."""
    return np.median([[seconds(f) for f in functions] for _ in range(1 + ROUNDS)][1:], axis=0)


def wells_in(size, count):
    """Upright ones, scattered about the points of a lattice."""
    across = math.ceil(math.sqrt(count))
    places = np.argwhere(np.ones((across, across)))[:count]
    places = (places + np.random.default_rng(5).uniform(0.2, 0.8, (count, 2))) / across * size[:2]
    paths = [[(x, y, 0), (x, y, size[2])] if size[2:] else [(x, y)] for x, y in places.tolist()]
    radius = 1e-5 * size[0]
    return [
        {"name": f"w{k}", "type": "well", "path": path, "radius": radius}
        for k, path in enumerate(paths)
    ]


def scaled_error(found, exact):
    return (abs(found - exact) / np.sqrt(np.outer(*[exact.diagonal()] * 2))).max()


class Cholmod:
    """The factor of a model's fine matrix."""

    def __init__(self, model):
        self._matrix, self._ksp = model.petsc.matrix(), PETSc.KSP().create()
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._ksp.setOperators(self._matrix)
        self._ksp.setType("preonly")
        self._ksp.getPC().setType("cholesky")
        self._ksp.getPC().setFactorSolverType("cholmod")
        self.setup = seconds(self._ksp.setUp)

    def solver(self, count):
        """A function that solves for so many right-hand sides together."""
        arrays = np.random.default_rng(0).random((2, count, self._matrix.size[0]))
        blocks = [PETSc.Mat().createDense(a.shape[::-1], array=a.ravel()) for a in arrays]
        return lambda: self._ksp.getPC().matApply(*blocks)


def source(_):
    image = np.load(DATA / "paper" / "MediumC.npy")[:200, :200]
    problem, rows = cem.Problem(np.where(image >= 2, 1e4, 1.0), (1, 1), "dirichlet"), []
    for name, loads in (("given to build", [cem.Load(1.0)]), ("new", [])):
        with cem.build(problem, block=10, layers=2, loads=loads) as model:
            rows.append([name, f"{model.solve(1.0, reference=True).error_energy:.1e}"])
    print_table(["f = 1 on the corner of MediumC", "error"], rows)


def layers(options):
    """A dozen wells in each layer of SPE10, each raised to 1 in turn."""
    permeability, size, errors = spe10_permeability(), (1200, 2200), []
    for layer in range(0, 85, options.every):
        problem = cem.Problem(permeability[:, :, layer, 0], size, regions=wells_in(size, 12))
        loads = [cem.Load(boundary={f"w{k}": 1.0}) for k in range(12)]
        with cem.build(problem, layers=2) as model, cem.FineModel(problem) as fine:
            solutions = model.solve_many(loads, estimate=False, reference=True, **OWN)
            matrices = model.conductances(**OWN), fine.conductances(tolerance=1e-10)
        errors.append([max(s.error_energy for s in solutions), scaled_error(*matrices)])
    rows = zip(("field", "conductances"), np.median(errors, 0), np.max(errors, 0), strict=True)
    head = [f"largest error of 12 wells, in {len(errors)} layers", "median layer", "worst layer"]
    print_table(head, [[name, f"{median:.1e}", f"{worst:.1e}"] for name, median, worst in rows])


def block(_):
    size = (600, 600, 40)
    problem = cem.Problem(spe10_permeability()[:30, :60, :20], size, regions=wells_in(size, 9))
    loads = [cem.Load(1.0), *(cem.Load(boundary={f"w{k}": 1.0}) for k in range(9))]
    times, model = timed(lambda: cem.build(problem, layers=2, loads=loads))
    errors = [s.error_energy for s in model.solve_many(estimate=False, reference=True, **OWN)]
    row = [times[1], f"{errors[0]:.1e}", f"{max(errors[1:]):.1e}"]
    print_table(["SPE10, 30 × 60 × 20: build (s)", "error of f = 1", "of the worst well"], [row])


def boundary(_):
    rng, count = np.random.default_rng(1), 4 * BATCH

    def new():
        waves = rng.uniform(1, 6, (count, 3))
        return [cem.Load(0.0, f"sin({a} * x + {b} * y + {c})") for a, b, c in waves]

    with cem.build(cem.Problem(plane_medium(400), (1, 1), "dirichlet")) as model:
        first = seconds(lambda: model.solve_many(new(), estimate=False))
        ours, plain, theirs = taking_turns(
            lambda: model.solve_many(new()),
            lambda: model.solve_many(new(), estimate=False),
            Cholmod(model).solver(count),
        )
        error = max(s.error_energy for s in model.solve_many(new()[:4], reference=True))
    rows = [("with estimates", ours), ("without", plain), ("the first batch, without", first)]
    head = ["400², new boundary values", "ms per load", "CHOLMOD's over that"]
    print_table(head, [[name, 1e3 * time / count, theirs / time] for name, time in rows])
    print(f"\nCHOLMOD takes {1e3 * theirs / count:.3g} ms per load. Our error is {error:.1e}.")


def probes(options):
    rng = np.random.default_rng(2)
    points = rng.uniform(0.02, 0.98, (100, 2)).tolist()

    def new():
        patterns = rng.uniform(0.02, 0.98, (BATCH, 3, 2)).tolist()
        return [cem.Load(wells=[{"at": at, "rate": 1.0} for at in own]) for own in patterns]

    with cem.build(cem.Problem(plane_medium(options.cells), (1, 1), "dirichlet")) as model:
        found = model.readings(new(), points, **OWN)
        ours, theirs = taking_turns(
            lambda: model.readings(new(), points, **OWN), Cholmod(model).solver(BATCH)
        )
    head = [f"{options.cells}², 3 point wells: ms per load", "CHOLMOD's", "theirs over ours"]
    print_table(head, [[1e3 * ours / BATCH, 1e3 * theirs / BATCH, theirs / ours]])
    print(f"\nThe largest estimate is {max(entry['estimate'] for entry in found):.1e}.")
    print("By reciprocity, CHOLMOD needs no more than one solve for each probe, for all loads.")


def conductances(options):
    """The spectral basis and CHOLMOD solve two batches, and the second one stands for all."""
    count, wells = options.wells, wells_in((1, 1), options.wells)
    problem = cem.Problem(plane_medium(options.cells), (1, 1), "dirichlet", regions=wells)
    names = [well["name"] for well in wells]
    setup, model = timed(lambda: cem.build(problem, basis="stabilized"))
    solves, matrix = timed(lambda: model.conductances(names, tolerance=1e-5))
    rows = [["stabilized", setup[1], setup[1] + solves[1]]]
    model.close()
    setup, model = timed(lambda: cem.build(problem))
    model.conductances(names[-BATCH:], tolerance=1e-5)
    batch = seconds(lambda: model.conductances(names[:BATCH], tolerance=1e-5))
    rows.append(["spectral", setup[1], setup[1] + batch * count / BATCH])
    exact = model.conductances(names[:4], tolerance=1e-8)
    factor = Cholmod(model)
    (solve := factor.solver(BATCH))()
    batch = seconds(solve)
    rows.append(["CHOLMOD", factor.setup, factor.setup + batch * count / BATCH])
    head = [f"{options.cells}², {count} wells", "set-up (s)", "in all (s)", "over the stabilized"]
    print_table(head, [[*row, row[2] / rows[0][2]] for row in rows])
    print(f"\nAmong four wells, the error is {scaled_error(matrix[:4, :4], exact):.1e}.")


PARTS = {part.__name__: part for part in (source, layers, block, boundary, probes, conductances)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default, all")
    parser.add_argument("--cells", type=int, default=1600, help="for probes and conductances")
    parser.add_argument("--wells", type=int, default=1000, help="for conductances")
    parser.add_argument("--every", type=int, default=1, help="take every so many of SPE10's layers")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    warnings.simplefilter("ignore", cem.InputWarning)
    for name in arguments.parts or PARTS:
        PARTS[name](arguments)
        print()
