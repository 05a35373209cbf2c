"""With rates, the error is that of the field and that of the levels together."""

import numpy as np
import pytest
from plain_volumes import PlainVolumes
from scipy.sparse.linalg import spsolve

import cem_hpc as cem

pytestmark = [pytest.mark.collective, pytest.mark.filterwarnings("error::cem_hpc.InputWarning")]

CELLS, WELL, INDEX, RATE = (40, 36), (25, 20), 30.0, -3.0
KAPPA = 10 ** np.random.default_rng(0).uniform(-2, 2, CELLS)


@pytest.fixture(scope="module")
def model():
    well = {"name": "w", "type": "well", "connections": [{"cell": WELL, "index": INDEX}]}
    with cem.build(cem.Problem(KAPPA, CELLS, {"xmin": "dirichlet"}, regions=[well])) as built:
        yield built


def true_error(solution, source):
    """In the energy norm. A well in one cell acts on the field as a source there."""

    def outside(cell, axis, upper):
        return (cell[0], axis, upper) == (0, 0, 0) and ("xmin", "dirichlet", 0.0, lambda x, y: 0)

    plain = PlainVolumes(KAPPA[..., None] * np.ones(2), list(map(np.ones, CELLS)), (0, 0), outside)
    sources = np.full(CELLS, source)
    sources[WELL] += RATE
    plain.solve(sources)
    exact = spsolve(plain.matrix, plain.load)
    u = solution.gather()
    error, missed = u.ravel() - exact, INDEX * (solution.levels()["w"] - u[WELL]) - RATE
    squares = error @ plain.matrix @ error + missed**2 / INDEX
    return np.sqrt(squares / (exact @ plain.matrix @ exact + RATE**2 / INDEX))


@pytest.mark.parametrize("source", [0.0, 1e-5, 0.01])
@pytest.mark.parametrize("tolerance", [0.1, 1e-3, 1e-6])
def test_the_estimate_is_near_the_true_error(model, tolerance, source):
    solution = model.solve(source, {"w": {"rate": RATE}}, tolerance=tolerance)
    error = true_error(solution, source)
    assert error <= tolerance and error / 3 < solution.estimate < 3 * error


def test_a_good_field_at_the_wrong_level_is_not_accepted(model, monkeypatch):
    """The first guess of the level does not know of the source."""
    monkeypatch.setattr("cem_hpc.online.steady._MOST_ROUNDS", 1)
    with pytest.raises(cem.ConvergenceError, match="did not reach the tolerance"):
        model.solve(0.01, {"w": {"rate": RATE}})
