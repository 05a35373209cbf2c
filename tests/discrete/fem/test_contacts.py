"""The warning about conductors that meet only at corners or edges."""

import warnings

import numpy as np
import pytest

import cem_hpc as cem
from cases import blobs, checkerboard, staircase

pytestmark = pytest.mark.collective


def warned(kappa, dim=None, block=3):
    size = kappa.shape[: dim or kappa.ndim]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cem.build(cem.Problem(kappa, size), basis="spectral", block=block).close()
    return [str(w.message) for w in caught if w.category is cem.InputWarning]


def wall(width, *slopes, cells=14):
    """Dead cells along a plane. It is watertight at the nodes if `width` is the slopes' sum."""
    level = sum(
        s * (i - cells // 2) for s, i in zip(slopes, np.indices([cells] * len(slopes)), strict=True)
    )
    return np.where((level >= 0) & (level < width), 0.0, 1.0)


def half_a_fault():
    kappa = wall(2, 1, 2, cells=30)
    kappa[20:] = 1.0
    return kappa


def fractured(seal):
    kappa = staircase(seal=seal) * np.random.default_rng(0).uniform(1, 50, (48, 32))
    kappa[:6, 4] = 1e8
    return kappa


def in_rough_rock(walled):
    """Its values leave no gap above the seal's."""
    kappa = np.exp(np.random.default_rng(0).normal(size=walled.shape))
    kappa[(0,) * (walled.ndim - 1)][:10] = 4.0 ** -np.arange(10)
    return np.where(walled > 0, kappa, 1e-5)


@pytest.mark.parametrize(
    ("kappa", "words"),
    [
        (in_rough_rock(staircase()), "at 31 node(s) from (9, 1) on"),
        (in_rough_rock(wall(1, 0, 1, 1)), "corners or edges"),
        (in_rough_rock(wall(2, 1, 1, 1)), "corners or edges"),
        (staircase(), "corners across a seal, at 31 node(s) from (9, 1) on"),
        (staircase(seal=1e-9), "at 31 node(s)"),
        (fractured(1e-9), "at 31 node(s)"),
        (1e-4 + 1 - staircase(), "at 31 node(s)"),  # a thin conductor
        (checkerboard(12, 3, 1e3), "at 9 node(s) from (3, 3) on"),
        (half_a_fault(), "corners across"),
        (wall(1, 1, 1, 0), "corners or edges"),
        (wall(2, 1, 1, 1), "corners or edges"),
    ],
)
def test_contacts_that_count(kappa, words):
    (message,) = warned(kappa, block=7)
    assert words in message and warned(kappa, block=99) == [message]


def test_a_diagonal_medium():
    assert len(warned(staircase(seal=1e-9)[..., None] * [1, 0.01], dim=2)) == 1


def test_contacts_that_do_not():
    pair = np.ones((20, 20))
    pair[5, 5] = pair[6, 6] = 0
    scan = blobs((24, 24, 24), 0.35) * 1.0
    scan[:3, :3, :3] = 0
    scan[0, 0, 0] = scan[1, 1, 1] = 1
    rough = np.exp(3 * np.random.default_rng(0).normal(size=(40, 40)))
    tight = wall(3, 1, 1, 1), wall(3, 1, 2), in_rough_rock(wall(3, 1, 2))
    for kappa in (pair, scan, checkerboard(12, 3, 10), rough, *tight):
        assert warned(kappa, block=6) == []


def test_a_thicker_seal_stops_the_flow():
    ends = {"xmin": "dirichlet", "xmax": "dirichlet"}

    def outflow(kappa):
        with cem.FineModel(cem.Problem(kappa, kappa.shape, ends)) as fine:
            return fine.solve(boundary={"xmin": 1}).side_fluxes()["xmax"]

    with pytest.warns(cem.InputWarning, match="volumes.*or thicken the seal"):
        assert outflow(staircase()) > 0.6
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert outflow(staircase(thickness=2)) == 0


def test_berea_passes(data_dir):
    medium = f'{{file = "{data_dir}/samples/berea_64cube.tif", labels = {{0 = 1.0, 255 = 0.0}}}}'
    case = cem.read_case(None, ["domain={size = [1, 1, 1]}", f"medium={medium}", "load=[]"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cem.build(case.problem, basis="spectral").close()
