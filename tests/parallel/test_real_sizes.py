"""Both stages on many ranks, at sizes where a parallel factor or a coarse level can fail."""

import numpy as np
import pytest
from scipy import ndimage

from support import distance, python, read_json, read_u

pytestmark = pytest.mark.slow

CASE = """
medium.file = "medium.npy"
boundary = {{ ymin = "dirichlet", ymax = "dirichlet" }}
domain.size = {size}
method = {{ {method} }}
[[load]]
source = "1 + x / {size[0]}"
[[load]]
boundary = {{ ymin = "1 + x / {size[0]}" }}
"""


def plane(data):
    image, x = np.load(data / "paper" / "MediumA.npy"), np.arange(1200) / 1200
    ripple = np.exp(np.outer(np.sin(19 * x), np.cos(21 * x)))
    return np.where(np.tile(image, (3, 3)) >= 2, 1e6, 1.0) * ripple, [1, 1], 'basis = "stabilized"'


def cube(_):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(64,) * 3), 2)
    method = 'basis = "stabilized", block = 4, modes = 2'  # so that 64 ranks fit in 16 GB
    return np.where(noise > np.quantile(noise, 0.9), 1e4, 1.0), [1, 1, 1], method


def spe10(data):
    with np.load(data / "spe10" / "spe10_model2_perm.npz") as file:
        rock = np.stack([file[name] for name in ("kx", "ky", "kz")], axis=-1)
    return rock, [1200, 2200, 170], 'discretization = "volumes"'


def run(stage, folder, ranks, *words):
    options = {"ranks": ranks, "cwd": folder, "timeout": 3000}
    python("-m", f"cem_hpc.{stage}", *words, "--report", "report.json", **options)
    report = read_json(folder / "report.json")
    assert report["ranks"] == ranks
    return report["method"], report["coarse_dofs"]


@pytest.mark.parametrize(("make", "odd"), [(plane, 48), (cube, 17), (spe10, 33)])
def test_64_ranks_give_the_answers_of_one(make, odd, data_dir, tmp_path):
    """The basis from 64 ranks is also opened on an `odd` number of them."""
    coefficient, size, method = make(data_dir)
    np.save(tmp_path / "medium.npy", coefficient)
    (tmp_path / "case.toml").write_text(CASE.format(size=size, method=method))
    tolerance = ("--tolerance", "1e-8") * (make is spe10)

    def answers(ranks):
        run("online", tmp_path, ranks, *tolerance)
        return read_u(tmp_path / "solution.h5")

    basis, expected = run("offline", tmp_path, 1, "case.toml"), answers(1)
    assert run("offline", tmp_path, 64, "case.toml") == basis
    for ranks in (64, odd):
        assert max(map(distance, answers(ranks), expected)) < 1e-6
