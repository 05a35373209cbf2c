"""Both stages on many ranks, at sizes where a parallel factor or a coarse level can fail."""

import numpy as np
import pytest
from scipy import ndimage

from support import python, read_json, read_u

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
    return np.where(noise > np.quantile(noise, 0.9), 1e4, 1.0), [1, 1, 1], 'basis = "stabilized"'


def spe10(data):
    with np.load(data / "spe10" / "spe10_model2_perm.npz") as file:
        rock = np.stack([file[name] for name in ("kx", "ky", "kz")], axis=-1)
    return rock, [1200, 2200, 170], 'discretization = "volumes"'


def both_stages(folder, ranks):
    options = {"ranks": ranks, "cwd": folder, "timeout": 3000}
    python("-m", "cem_hpc.offline", "case.toml", **options)
    tolerance = ("--tolerance", "1e-8") * ("volumes" in (folder / "case.toml").read_text())
    python("-m", "cem_hpc.online", *tolerance, "--report", "report.json", **options)
    report = read_json(folder / "report.json")
    assert report["ranks"] == ranks
    return read_u(folder / "solution.h5"), report


@pytest.mark.parametrize("make", [plane, cube, spe10])
def test_64_ranks_give_the_answers_of_one(make, data_dir, tmp_path):
    coefficient, size, method = make(data_dir)
    np.save(tmp_path / "medium.npy", coefficient)
    (tmp_path / "case.toml").write_text(CASE.format(size=size, method=method))
    (expected, alone), (found, report) = (both_stages(tmp_path, ranks) for ranks in (1, 64))
    assert report["method"] == alone["method"] and report["coarse_dofs"] == alone["coarse_dofs"]
    for field, serial in zip(found, expected, strict=True):
        assert abs(field - serial).max() < 1e-6 * abs(serial).max()
