"""The benchmark's problems. The 2D media are multiplied by a smooth random field, so that no two
elements are alike and none can be reused. The 3D ones are real, and get the automatic settings."""

import functools
import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

import cem_hpc as cem

DATA = Path(os.environ.get("CEM_HPC_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
SPECTRAL = {"basis": "spectral"}


@dataclass
class Benchmark:
    problem: cem.Problem
    loads: list
    method: dict
    tolerance: float | None = None
    amg: dict = field(default_factory=dict)  # the fastest options found, beyond the package's own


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


class Tiled:
    """Copies of a cube of random conductors at contrast 1e6, rippled so that no elements match."""

    def __init__(self, edge, across):
        random = np.random.default_rng(4)
        noise = ndimage.gaussian_filter(random.normal(size=(edge,) * 3), 2, mode="wrap")
        self.tile = np.where(noise > np.quantile(noise, 0.8), 1e6, 1.0)
        self.shape = (edge * across,) * 3

    def read(self, box):
        i, j, k = lines = np.ogrid[box]
        ripple = 1 + np.sin(i * i + np.sqrt(2) * j * j + np.sqrt(3) * k * k) / 10
        return ripple * self.tile[tuple(line % len(self.tile) for line in lines)]


def plane(cells, count, block=20, modes=3, layers=2):
    """The paper's cfg-a at contrast 1e6, with a different smooth source per cell for each load."""
    medium = Product(np.load(DATA / "paper" / "MediumA.npy"), cells)
    x, y = np.ix_(*[(np.arange(cells) + 0.5) / cells] * 2)
    waves = np.random.default_rng(1).uniform(1, 6, (count, 3))
    data = "x^2 + exp(x*y)"
    loads = [cem.Load(1 + np.sin(a * x + b * y + c), data) for a, b, c in waves]
    problem = cem.Problem(medium, (1, 1), "dirichlet")
    return Benchmark(problem, loads, {"block": block, "modes": modes, "layers": layers})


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

    return Benchmark(
        problem, [cem.Load(wells=pattern()) for _ in range(16)], SPECTRAL, 1e-6, {"agg_nl": 1}
    )


def berea(cells):
    """A corner of the scan at contrast 1e6, with 16 different pressure profiles on its inlet."""
    image = tifffile.imread(DATA / "samples" / "berea_400cube.tif", key=range(cells))
    pores = image.T[:cells, :cells] == 0
    ends = {"xmin": "dirichlet", "xmax": "dirichlet"}
    problem = cem.Problem(np.where(pores, 1e6, 1.0), (1, 1, 1), ends)
    waves = np.random.default_rng(3).uniform(0, 3, (16, 2))
    loads = [cem.Load(boundary={"xmin": f"1 + sin({a} * y + {b} * z) / 2"}) for a, b in waves]
    return Benchmark(problem, loads, SPECTRAL, 1e-6, {"agg_nl": 1, "strong_threshold": 0.4})


PROBLEMS = {
    "400": lambda: plane(400, 64),
    "1600": lambda: plane(1600, 12),
    **{f"coarse{n}": functools.partial(plane, n, 1, 10, None, 1) for n in (200, 400, 800, 1600)},
    "spe10": spe10,
    **{f"berea{cells}": functools.partial(berea, cells) for cells in (64, 128, 160)},
}
