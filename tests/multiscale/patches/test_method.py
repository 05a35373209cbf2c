"""The condensed method against the method as the paper states it."""

import numpy as np
import pytest

import cem_hpc as cem
from cases import MIXED_DATA, f, medium, mixed_pair, mixed_problem
from cem_hpc.multiscale.patches import condensations, dissection
from cem_hpc.parallel.stack import MPI

pytestmark = pytest.mark.collective

SETUPS = {
    "2d": ((16, 12), (1.0, 0.7), 0, (4, 4), [[0, 4, 8, 12, 16], [0, 4, 8, 12]], 3, 1),
    "2d-uneven": (
        (23, 14),
        (2.0, 1.0),
        2,
        (4, 5),
        [[0, 3, 7, 11, 15, 19, 23], [0, 4, 9, 14]],
        2,
        2,
    ),
    "2d-no-layers": ((12, 15), (1.0, 1.0), 1, (4, 5), [[0, 4, 8, 12], [0, 5, 10, 15]], 3, 0),
    "2d-three-layers": ((27, 6), (3.0, 1.0), 0, (3, 3), [list(range(0, 28, 3)), [0, 3, 6]], 2, 3),
    "3d": (
        (10, 6, 9),
        (1.0, 0.5, 0.6),
        2,
        (3, 3, 3),
        [[0, 3, 6, 10], [0, 3, 6], [0, 3, 6, 9]],
        3,
        1,
    ),
    "3d-one-cell-thick": (
        (12, 1, 8),
        (1.0, 0.1, 1.0),
        1,
        (4, 1, 4),
        [[0, 4, 8, 12], [0, 1], [0, 4, 8]],
        2,
        1,
    ),
}


@pytest.mark.parametrize("basis", ["paper", "stabilized"])
@pytest.mark.parametrize("setup", SETUPS)
def test_agrees_with_the_uncondensed_method(setup, basis):
    cells, size, rank, block, edges, modes, layers = SETUPS[setup]
    problem, plain = mixed_pair(medium(cells, rank), size)
    expected = plain.multiscale(basis, edges, block, modes, layers)
    with cem.build(problem, basis=basis, block=block, modes=modes, layers=layers) as model:
        solution = model.solve(f, MIXED_DATA, reference=True)
    assert plain.energy(solution.gather() - expected) < 1e-8 * plain.energy(expected)
    assert solution.energy_norm == pytest.approx(plain.energy(expected), rel=1e-8)
    fine = plain.fine()
    true_error = plain.energy(expected - fine) / plain.energy(fine)
    assert solution.error_energy == pytest.approx(true_error, rel=1e-6)


@pytest.mark.parametrize("basis", ["paper", "stabilized"])
@pytest.mark.parametrize("cells", [(15, 12), (6, 9, 6)])
def test_global_patches_without_a_source_give_the_fine_solution(cells, basis):
    problem, plain = mixed_pair(medium(cells, 2), (1.0,) * len(cells), source=lambda *x: 0.0)
    with cem.build(problem, basis=basis, block=3, modes=2, layers=5) as model:
        u = model.solve(0.0, MIXED_DATA).gather()
    assert plain.energy(u - plain.fine()) < 1e-9 * plain.energy(u)


@pytest.mark.parametrize("cells", [(21, 18), (9, 12, 9)])
def test_slabs_cut_into_many_fronts_give_the_fine_solution(cells, monkeypatch):
    monkeypatch.setattr(dissection, "_SPLIT_ABOVE", 0)
    problem, plain = mixed_pair(medium(cells), (1.0,) * len(cells), source=lambda *x: 0.0)
    with cem.build(problem, block=3, modes=2, layers=6) as model:
        u = model.solve(0.0, MIXED_DATA).gather()
    assert plain.energy(u - plain.fine()) < 1e-9 * plain.energy(u)


def test_a_new_corrector_condenses_only_the_elements_near_its_data(monkeypatch):
    names, condense = set(), condensations.Condensed.of
    problem = cem.Problem(medium((24, 12)), (1, 1), {"xmin": "dirichlet"})
    with cem.build(problem, block=4, modes=2, layers=1, comm=MPI.COMM_SELF) as model:
        monkeypatch.setattr(
            condensations.Condensed, "of", lambda *given: names.add(given[-1]) or condense(*given)
        )
        model.solve(boundary={"xmin": "y"})
    assert names == {f"element {(i, j)}" for i in range(2) for j in range(3)}


@pytest.mark.parametrize("basis", ["paper", "stabilized"])
def test_global_patches_meet_theorem_1(basis):
    kappa, source = medium((20, 20)), np.random.default_rng(1).normal(size=(20, 20))
    problem = mixed_problem(kappa, (1.0, 1.0))
    with cem.build(problem, basis=basis, block=5, modes=3, layers=4) as model:
        solution = model.solve(source, MIXED_DATA, reference=True)
    with cem.FineModel(problem) as fine:
        error = solution.error_energy * fine.solve(source, MIXED_DATA).energy_norm
    weight = 24 * kappa / 0.25**2
    bound = np.sqrt(np.mean(source**2 / weight) / model.info["lambda_dropped_min"])
    assert 1e-6 < error <= bound
