"""Which smoothers are tested by Lanczos's method, and that the others are stable without it."""

import numpy as np
import pytest

import cem_hpc as cem
from cases import blobs
from cem_hpc.parallel.team import Team
from cem_hpc.solvers import stability
from cem_hpc.solvers.fine_level import FineMatrix, factor_fine, fine_matrix
from cem_hpc.solvers.tuning import TUNING
from networks import random_network


def stable(matrix, **options):
    return stability.stable_smoother(matrix, lambda raised: factor_fine(matrix, raised), **options)


@pytest.fixture
def tested(monkeypatch):
    """The matrices on the fine grid whose smoother was tested."""
    found, test = [], stability._unstable_rows

    def noting(matrix, smoother):
        found.extend([matrix] * isinstance(matrix, FineMatrix))
        return test(matrix, smoother)

    monkeypatch.setattr(stability, "_unstable_rows", noting)
    return found


def elements(kappa, size):
    with cem.FineModel(cem.Problem(kappa, size, {"default": "neumann", "xmin": "dirichlet"})) as m:
        return m._stage.operator.pinned_network()


def largest_eigenvalue(matrix, smoother):
    """Of `M⁻¹ A`, from all its columns."""
    rows, columns = np.flatnonzero(matrix.counted), []
    for row in rows:
        unit, image, column = np.zeros((3, len(matrix.counted), 1))
        unit[row] = -1.0
        matrix.residual(np.zeros_like(unit), unit, image)
        smoother.presmooth(image, column)
        columns.append(column[rows, 0])
    return np.linalg.eigvals(columns).real.max()


@pytest.mark.parametrize(
    "network",
    [
        lambda: random_network((7, 6, 6), (3, 3, 3), 1e8, dead=0.2, ties=1e-6)[0],
        lambda: elements(np.where(blobs((7, 7, 6), 0.2), 1e8, 1.0), (0.7, 0.7, 0.6)),
        lambda: elements(np.where(blobs((20, 18), 0.3), 1e8, 1.0), (20, 21)),
    ],
    ids=["two-point links", "cubes", "nearly squares"],
)
def test_a_monotone_factor_is_stable_without_a_test(tested, network):
    matrix = fine_matrix(network(), np.float64)
    smoother = stable(matrix)
    assert not tested
    assert TUNING.monotone_weight <= largest_eigenvalue(matrix, smoother) < 1.85


@pytest.mark.parametrize("contrast", [1.0, 1e10])
def test_flat_cells_are_tested_even_where_they_conduct_poorly(tested, contrast):
    kappa = np.ones((6, 6, 6, 3))
    kappa[:3, ..., 2], kappa[3:] = 30.0, contrast
    stable(fine_matrix(elements(kappa, (1, 1, 1)), np.float64))
    assert tested


@pytest.mark.collective
@pytest.mark.filterwarnings("ignore::cem_hpc.InputWarning")
@pytest.mark.parametrize("bound", ["lower", "upper"])
def test_the_overlap_of_ranks_is_tested_once_for_all_axes(tested, bound):
    cem.bracket(cem.Problem(blobs((9, 9, 9), 0.7) * 1.0), bound=bound, block=3)
    assert len(tested) == (Team().size > 1)


@pytest.mark.collective
def test_a_verdict_leaves_room_for_ties_that_bring_an_eigenvalue_near_2():
    network, verdict = elements(np.ones((9, 9)), (1, 1)), stability.Verdict()
    matrix = fine_matrix(network, np.float64)
    plain = factor_fine(matrix, np.zeros(len(matrix.diagonal)))[0]
    for _ in range(2):
        smoother = stable(matrix, verdict=verdict)
        assert (smoother.inverse <= TUNING.monotone_weight * plain.inverse).all()
