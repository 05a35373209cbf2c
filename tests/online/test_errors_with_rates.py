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


def wells(index, cells):
    return [
        {"name": name, "type": "well", "connections": [{"cell": cell, "index": index}]}
        for name, cell in zip("ab", cells, strict=True)
    ]


@pytest.mark.parametrize("seed", range(3))
def test_rates_flow_though_a_robin_side_has_nearly_all_the_energy(seed):
    """The well's level draws the offset far from the ambient value."""
    kappa = 10 ** np.random.default_rng(seed).uniform(-1, 1, (20, 20))
    sides = {"xmin": {"type": "robin", "b": 5}, "ymax": "dirichlet"}
    problem = cem.Problem(kappa, (20, 20), sides, regions=wells(1e-8, [(4, 4), (15, 9)]))
    data = {"xmin": {"ambient": 1e3}, "ymax": 1e3, "a": {"rate": 5e-7}, "b": 1e3}
    with cem.build(problem) as model:
        flows = model.solve(0, data).side_fluxes()
    assert [-flows["a"], flows["ymax"] + flows["xmin"]] == pytest.approx([5e-7] * 2, 2e-5)


@pytest.mark.parametrize("discretization", ["elements", "volumes"])
def test_a_small_rate_flows_beside_a_large_flow(discretization):
    region = {"name": "r", "type": "dirichlet", "where": "hypot(x - 25, y - 20) < 3"}
    problem = cem.Problem(
        KAPPA, CELLS, {"xmin": "dirichlet", "xmax": "dirichlet"}, regions=[region]
    )
    with cem.build(problem, discretization=discretization) as model:
        flows = model.solve(0, {"xmin": 1, "r": {"rate": 1e-5}}).side_fluxes()
    assert flows["r"] == pytest.approx(-1e-5, rel=2e-5) and flows["xmax"] > 0.1


def lens(contrast):
    kappa = np.full((20, 12), contrast)
    kappa[:5] = 1.0
    regions = wells(contrast, [(10, 3), (17, 8)])
    return cem.build(cem.Problem(kappa, (20, 12), {"xmin": "dirichlet"}, regions=regions))


def test_a_rate_that_rounding_hides_is_named():
    data = {"a": {"rate": 5}, "b": {"rate": 1e-3}}
    with lens(1e12) as model, pytest.warns(cem.InputWarning, match="at 'b' reads .* the contrast"):
        model.solve(0, data).side_fluxes()
    with lens(1e6) as model:
        assert model.solve(0, data).side_fluxes()["b"] == pytest.approx(-1e-3, rel=1e-4)


def test_a_stall_names_the_error_that_was_reached(model):
    """That is not the error of the first guess of the level, which knows no source."""
    with pytest.raises(cem.ConvergenceError, match=r"stalls near \d\.\de-1\d"):
        model.solve(0.01, {"w": {"rate": RATE}}, tolerance=1e-17)
