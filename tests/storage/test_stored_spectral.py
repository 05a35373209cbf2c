"""What is drawn of a spectral basis, whose file holds neither functions nor correctors."""

import numpy as np
import pytest

import cem_hpc as cem
from cases import MIXED, blobs, medium
from cem_hpc.grid import Box
from cem_hpc.multiscale.elements.solver import ElementSolver
from cem_hpc.storage import hdf5
from cem_hpc.storage.stored_basis import StoredBasis
from support import distance

LOAD = cem.Load(boundary={"xmin": "1 + y", "ymin": ["x", -1], "ymax": 2})


def drawn(path, function, cells):
    with hdf5.reading(path, "basis") as (file, header):
        return function(StoredBasis(file, header))(cells)


@pytest.mark.parametrize(
    ("cells", "size", "block"),
    [((13, 11), (1, 1), 3), ((10, 7, 8), (1, 1, 1), 3), ((10, 7, 6), (1, 1, 0.01), (3, 3, 6))],
)
def test_a_function_is_the_solvers(tmp_path, cells, size, block):
    """The last case has elements of whole lines."""
    kappa = medium(cells, 1) * blobs(cells, 0.85)[..., None]
    with cem.build(
        cem.Problem(kappa, size, MIXED), basis="spectral", block=block, modes=2
    ) as model:
        model.save(tmp_path / "b.h5")
        functions = model.petsc.basis(assembled=True)
        counts = model.info["elements"]
    with hdf5.reading(tmp_path / "b.h5", "basis") as (file, _):
        ends = file["elements/modes"][...].cumsum().reshape(counts)
    for element in ((0, 0, 0)[: len(cells)], (2, 1, 0)[: len(cells)]):
        column = ends[element] - 1
        mode = column - np.append(0, ends)[np.ravel_multi_index(element, counts)]
        found = drawn(
            tmp_path / "b.h5", lambda b, e=element, m=mode: b.basis_function(e, m), Box.of(cells)
        )
        assert distance(found.ravel(), functions.getColumnVector(column).array) < 1e-12
    functions.destroy()


@pytest.mark.parametrize(("cells", "live"), [((30, 26), 1), ((30, 26), 0.8), ((9, 15, 6), 1)])
def test_a_corrector_is_the_stabilized_basis_s(tmp_path, cells, live):
    kappa = medium(cells) * (blobs(cells, live) | (live == 1))
    problem = cem.Problem(kappa, (1,) * len(cells), MIXED)
    for basis in ("stabilized", "spectral"):
        with cem.build(problem, basis=basis, block=3, max_modes=6, loads=[LOAD]) as model:
            model.save(tmp_path / basis)
    whole = Box.of(cells)
    for box in (whole, whole.along(1, 5, 6)):
        found, stored = (
            drawn(tmp_path / basis, lambda b: b.corrector(0), box)
            for basis in ("spectral", "stabilized")
        )
        assert distance(found, stored) < 1e-9


def test_only_elements_near_the_data_and_the_picture_are_solved(tmp_path, monkeypatch):
    problem = cem.Problem(1.0, boundary={"xmin": "dirichlet"}, cells=(15, 3, 30))
    with cem.build(problem, block=3, loads=[cem.Load(boundary={"xmin": "z"})]) as model:
        model.save(tmp_path / "b.h5")
    solved, solve = [], ElementSolver.solve
    monkeypatch.setattr(
        ElementSolver, "solve", lambda s, t: solved.append(t.element) or solve(s, t)
    )
    assert drawn(tmp_path / "b.h5", lambda b: b.corrector(0), Box((0, 0, 1), (15, 3, 2))).any()
    assert sorted(solved) == list(Box.of((2, 1, 4)))
