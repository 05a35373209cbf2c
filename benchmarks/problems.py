"""The benchmark's problems. Every medium is multiplied by a smooth random field, or is SPE10, so
that no two elements are alike and none can be reused."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import cem_hpc as cem

DATA = Path(os.environ.get("CEM_HPC_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


@dataclass
class Benchmark:
    problem: cem.Problem
    loads: list
    method: dict
    tolerance: float | None = None


class Product:
    """A tiled two-phase image times a smooth field, made one box of cells at a time."""

    def __init__(self, image, cells):
        self.image, self.shape = image, (cells, cells)

    def read(self, box):
        i, j = np.ogrid[box]
        rng = np.random.default_rng(0)
        waves = zip(rng.normal(size=(12, 2)) / 40, rng.uniform(0, 7, 12), strict=True)
        smooth = np.exp(sum(np.sin(k[0] * i + k[1] * j + phase) for k, phase in waves) / 8)
        return smooth * np.where(self.image[i % 400, j % 400] >= 2, 1e6, 1.0)


def plane(cells, count):
    """The paper's cfg-a at contrast 1e6, with a different smooth source per cell for each load."""
    medium = Product(np.load(DATA / "paper" / "MediumA.npy"), cells)
    x, y = np.ix_(*[(np.arange(cells) + 0.5) / cells] * 2)
    waves = np.random.default_rng(1).uniform(1, 6, (count, 3))
    data = "x^2 + exp(x*y)"
    loads = [cem.Load(1 + np.sin(a * x + b * y + c), data) for a, b, c in waves]
    problem = cem.Problem(medium, (1, 1), "dirichlet")
    return Benchmark(problem, loads, {"block": 20, "modes": 3, "layers": 2})


def spe10():
    """All of SPE10 as a closed reservoir, with one injector and four producers per load."""
    with np.load(DATA / "spe10" / "spe10_model2_perm.npz") as file:
        permeability = np.stack([file[name] for name in ("kx", "ky", "kz")], axis=-1)
    problem = cem.Problem(permeability, (1200, 2200, 170), "neumann")
    rng = np.random.default_rng(2)
    depths = np.arange(1, 170, 2)

    def pattern():
        places = rng.uniform(0.02, 0.98, (5, 2)) * (1200, 2200)
        return [
            {"at": (*place, z), "rate": rate / len(depths)}
            for place, rate in zip(places, (4, -1, -1, -1, -1), strict=True)
            for z in depths
        ]

    method = {"block": (4, 6, 10), "layers": 0, "threshold": 0.1}
    return Benchmark(problem, [cem.Load(wells=pattern()) for _ in range(16)], method, 1e-6)


PROBLEMS = {"400": lambda: plane(400, 64), "1600": lambda: plane(1600, 12), "spe10": spe10}
