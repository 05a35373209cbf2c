"""The spectral basis and its cycle."""

import numpy as np
import pytest
from scipy import ndimage

import cem_hpc as cem
from cases import MIXED_DATA, f, medium, mixed_pair
from cem_hpc.solvers import hierarchy
from cem_hpc.solvers.tuning import TUNING

collective = pytest.mark.collective
DROP = {"xmin": "dirichlet", "xmax": "dirichlet"}


@pytest.fixture
def single(monkeypatch):
    """Single precision, which grids this small would not get."""
    monkeypatch.setattr(TUNING, "single_from_rows", 0)


def blobs(cells, contrast, seed=0):
    """Conductors a few cells wide, most of which float."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=cells), 1.2)
    return np.where(noise > np.quantile(noise, 0.85 if len(cells) == 3 else 0.7), contrast, 1.0)


def solved(coefficient, size, coarse="auto", tolerance=None, reference=True, **method):
    problem = cem.Problem(coefficient, size, DROP)
    with cem.build(problem, basis="spectral", coarse=coarse, **method) as model:
        return model.solve(1.0, {"xmin": "y"}, tolerance=tolerance, reference=reference)


@collective
@pytest.mark.parametrize("coarse", ["auto", "direct", "iterative"])
@pytest.mark.parametrize(
    ("cells", "rank", "block"),
    [((23, 14), 2, 4), ((7, 6, 8), 2, 3), ((12, 1, 8), 1, 4), ((6, 5), 0, 1)],
)
def test_agrees_with_the_plain_solver(cells, rank, block, coarse):
    size = (0.5, 0.7, 0.4)[: len(cells)]
    problem, plain = mixed_pair(medium(cells, rank), size)
    with cem.build(problem, basis="spectral", block=block, coarse=coarse) as model:
        solution = model.solve(f, MIXED_DATA)
        assert model.info["coarse_iterations"] == (coarse == "iterative")
    error = plain.energy(solution.gather() - plain.fine()) / plain.energy(plain.fine())
    assert error < 1e-6  # and below 1e-11 it is the plain solver's rounding
    assert 0.7 < max(solution.estimate, 1e-11) / max(error, 1e-11) < 1.5


@pytest.mark.parametrize("cells", [(64, 64), (20, 20, 20)])
@pytest.mark.long
def test_iterations_are_level_from_contrast_1e2_to_1e10(cells):
    found = [solved(blobs(cells, 10.0**k), (1,) * len(cells)) for k in (2, 4, 6, 8, 10)]
    assert all(s.error_energy < 1e-6 and 0.7 < s.estimate / s.error_energy < 1.5 for s in found)
    # The first guess is worse by the root of the contrast, which alone costs a step per decade.
    steps = [solution.iterations for solution in found]
    assert max(steps[:4]) <= 1.5 * steps[0] and steps[4] <= steps[3] + 4, steps


@pytest.mark.long
def test_iterations_are_level_with_the_size_of_the_grid():
    tile = blobs((64, 64), 1e6)
    steps = [
        solved(np.tile(tile, (k, k)), (1, 1), "iterative", reference=False, block=8).iterations
        for k in (2, 4, 8)
    ]
    assert max(steps) <= 1.25 * steps[0], steps


@collective
@pytest.mark.parametrize("count", [2, 5, 17])
def test_a_load_does_not_feel_its_batch(single, count):
    problem = cem.Problem(blobs((30, 24), 1e4), (1, 1), DROP)
    loads = [cem.Load(f"1e{20 * (k % 3 - 1)} * sin({k} * x)") for k in range(count)]
    with cem.build(problem, basis="spectral", block=6) as model:
        zero, *others = model.solve_many(loads, reference=True)
        alone = model.solve_many(loads[-1:])[0]
    assert not zero.gather().any() and (zero.iterations, zero.estimate) == (0, 0.0)
    assert all(solution.error_energy < 1e-6 for solution in others)
    assert alone.iterations == others[-1].iterations


@collective
@pytest.mark.parametrize(
    ("contrast", "tolerance", "dtype"), [(1e4, 1e-9, np.float32), (1e13, 1e-3, np.float64)]
)
def test_single_precision_is_used_only_where_it_is_safe(single, contrast, tolerance, dtype):
    """Layers across the flow, whose exact solution no reference solver could give at 1e13."""
    layers = np.where(np.random.default_rng(0).random(40) < 0.3, contrast, 1.0)
    problem = cem.Problem(np.tile(layers[:, None], 40), (1, 1), DROP)
    with cem.build(problem, basis="spectral") as model:
        u = model.solve(boundary={"xmax": 1.0}, tolerance=tolerance).gather()
        assert model._stage.system.cycle().dtype == dtype
    resistances = np.append(0, np.cumsum(1 / layers))
    miss = u - (resistances / resistances[-1])[:, None]
    # The two-point energy bounds that of Q1 from above, and the exact field's is 40 / resistance.
    on_lines = np.append(layers, 0) / 2 + np.append(0, layers) / 2
    energy = np.sum(layers @ np.diff(miss, axis=0) ** 2) + np.sum(on_lines @ np.diff(miss) ** 2)
    assert 0 < np.sqrt(energy * resistances[-1] / 40) < tolerance


def test_double_precision_finishes_what_single_cannot_and_changes_no_later_load(
    single, monkeypatch
):
    with cem.build(cem.Problem(blobs((40, 40), 1e4), (1, 1), DROP), basis="spectral") as model:
        before = model.solve(1.0)
        with monkeypatch.context() as patch:
            patch.setattr(TUNING, "single_steps", 3)
            finished = model.solve(1.0, reference=True)
        assert finished.iterations > 3 and finished.error_energy < 1e-6
        assert (finished.u != before.u).any() and (model.solve(1.0).u == before.u).all()


def rotated(cells, ratio):
    """In each cell, a tensor that conducts well along one random direction."""
    along = np.random.default_rng(0).normal(size=(*cells, len(cells)))
    along /= np.linalg.norm(along, axis=-1, keepdims=True)
    tensors = np.eye(len(cells)) + ratio * along[..., :, None] * along[..., None, :]
    return tensors * np.exp(3 * np.random.default_rng(1).normal(size=cells))[..., None, None]


@collective
@pytest.mark.parametrize(
    ("coefficient", "size"),
    [
        (np.exp(4 * np.random.default_rng(0).normal(size=(12, 12, 12, 3))), (100, 50, 1)),
        (rotated((40, 40), 1e4), (1, 1)),
        (rotated((10, 10, 10), 1e4), (1, 1, 1)),
    ],
    ids=["flat cells", "rotated 2d", "rotated 3d"],
)
def test_a_breakdown_of_the_factor_is_repaired(monkeypatch, coefficient, size):
    factor, calls = hierarchy.factor_fine, []
    monkeypatch.setattr(hierarchy, "factor_fine", lambda *given: calls.append(1) or factor(*given))
    solution = solved(coefficient, size)
    assert len(calls) > 1
    assert solution.error_energy < 1e-6 and 0.7 < solution.estimate / solution.error_energy < 1.5


@collective
def test_a_tolerance_below_rounding_stalls(single):
    with pytest.raises(cem.ConvergenceError, match="stalls"):
        solved(blobs((20, 20), 1e4), (1, 1), tolerance=1e-17)
