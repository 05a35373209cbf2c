"""A replayed cycle does what a direct one does, and coarse levels round only where that is safe."""

import functools

import numpy as np
import pytest

import cem_hpc as cem
from cem_hpc.kernels import Replayed, do, lane_vector
from cem_hpc.solvers import solver
from cem_hpc.solvers.cycle import cycle
from cem_hpc.solvers.tuning import TUNING

pytestmark = [pytest.mark.collective, pytest.mark.filterwarnings("ignore::cem_hpc.InputWarning")]
DROP = {"xmin": "dirichlet", "xmax": "dirichlet"}


@pytest.fixture
def made(monkeypatch):
    """The solvers that are made, in single precision and with several coarse levels."""
    found, init = [], solver.Solver.__init__
    monkeypatch.setattr(solver.Solver, "__init__", lambda *a: found.append(a[0]) or init(*a))
    for name, value in {"single_from_rows": 0, "small_band": 300, "band_per_row": 0}.items():
        monkeypatch.setattr(TUNING, name, value)
    return found


def islands(contrast):
    x, y = np.indices((64, 60))
    return cem.Problem(np.where((x % 16 > 2) & (y % 12 > 2), contrast, 1.0), (1, 1), DROP)


@pytest.mark.parametrize("coarse", ["auto", "direct"])
@pytest.mark.parametrize("discretization", ["elements", "volumes"])
def test_a_replay_answers_new_loads_as_a_direct_cycle_does(made, discretization, coarse):
    method = {"basis": "spectral", "block": 4, "discretization": discretization, "coarse": coarse}
    with cem.build(islands(10.0), **method):
        levels, network = made[0]._hierarchy(np.float32), made[0].network
        assert (len(levels.levels) > 2) == (coarse == "auto")
        r, z, direct, work = (lane_vector(network.stencil.size, 4, np.float32) for _ in range(4))
        replayed = Replayed(functools.partial(cycle, levels, 0))
        for seed in range(3):
            r[:] = np.random.default_rng(seed).normal(size=r.shape)
            network.border.halo.add(np.multiply(r, levels.levels[0].matrix.counted[:, None], r))
            replayed(r, z, work)
            cycle(levels, 0, r, direct, work)
            assert z.any() and abs(z - direct).max() <= 1e-5 * abs(direct).max()


def test_other_arrays_are_recorded_anew():
    calls = []
    double = Replayed(lambda x, out: calls.append(1) or do(np.add, x, x, out))
    first, second, out = np.ones(2), np.full(2, 5.0), np.zeros(2)
    for x, expected, recordings in ((first, 2, 1), (first, 4, 1), (second, 10, 2)):
        double(x, out)
        assert (out == expected).all() and len(calls) == recordings
        first += 1


def test_what_a_step_does_inside_is_not_recorded_beside_it():
    total = np.zeros(1)
    count = Replayed(lambda x: do(lambda: do(np.add, x, 1, x)))
    count(total), count(total)
    assert total == 2


@pytest.mark.parametrize(("contrast", "dtype"), [(10.0, np.float32), (1e8, np.float64)])
def test_coarse_levels_are_rounded_only_without_floating_conductors(made, contrast, dtype):
    with cem.build(islands(contrast), basis="spectral", block=4) as model:
        solution = model.solve(1.0, {"xmin": "y"}, tolerance=1e-7, reference=True)
        assert made[0].dtype == np.float32
        assert {level.dtype.type for level in made[0].coarse.levels} == {dtype}
    assert solution.error_energy < 1e-7


def test_a_conductor_inside_one_element_keeps_the_fine_grid_in_double_precision(made):
    kappa = np.ones((64, 60))
    kappa[33:35, 29:31] = 1e14
    with cem.build(cem.Problem(kappa, (1, 1), DROP), basis="spectral", block=4, coarse="iterative"):
        assert made[0].dtype == np.float64


def test_double_precision_gets_coarse_levels_of_its_own(made, monkeypatch):
    monkeypatch.setattr(TUNING, "single_steps", 2)
    with cem.build(islands(10.0), basis="spectral", block=4) as model:
        solution = model.solve(1.0, tolerance=1e-8, reference=True)
        assert {level.dtype.type for level in made[0]._hierarchy(np.float64).levels} == {np.float64}
    assert solution.error_energy < 1e-8
