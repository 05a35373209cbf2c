"""Stored files of format 2 keep opening, and a basis of format 1 can be saved in today's."""

import h5py
import numpy as np
import pytest

import cem_hpc as cem
from cem_hpc.grid import Box
from cem_hpc.storage import hdf5
from cem_hpc.storage.stored_basis import StoredBasis
from support import ROOT, check_exports, command, read_u, shows_a_field

OLDER, STORED = ROOT / "tests" / "format1", ROOT / "tests" / "format2"


def assert_agree(field, expected, bound):
    """NaN must stand in the same places, and not in all."""
    assert np.isfinite(expected).any()
    np.testing.assert_allclose(field, expected, rtol=0, atol=bound * np.nanmax(abs(expected)))


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_basis_solves_as_it_did(tmp_path, ranks):
    options = ("-o", tmp_path / "s.h5", "--tolerance", "inf")
    command("online", STORED / "basis.h5", *options, ranks=ranks)
    assert_agree(read_u(tmp_path / "s.h5"), read_u(STORED / "solution.h5"), 1e-9)


@pytest.mark.collective
@pytest.mark.parametrize("name", ["basis.h5", "spectral.h5"])
def test_a_basis_takes_its_own_loads_and_new_ones(name):
    case, new = cem.read_case(STORED / "case.toml"), cem.Load("x < 0.5", {"xmin": "y", "ymin": 2})
    with cem.load(STORED / name) as model:
        found = [*model.solve_many(tolerance=1e-8), *model.solve_many([new], tolerance=1e-8)]
    with cem.FineModel(case.problem) as model:
        for solution, fine in zip(found, model.solve_many([*case.loads, new]), strict=True):
            assert_agree(solution.gather(), fine.gather(), 1e-6)


@pytest.mark.parametrize("name", ["basis.h5", "spectral.h5", "solution.h5"])
def test_a_file_is_described_and_drawn(tmp_path, cli, name):
    assert "version 2" in cli("info", STORED / name)
    cli("plot", STORED / name, "-o", tmp_path / "picture.png")
    assert shows_a_field(tmp_path / "picture.png")


def test_a_solution_is_exported(tmp_path, cli):
    check_exports(cli, STORED / "solution.h5", tmp_path)


def test_a_basis_of_format_1_is_saved_again_without_its_dense_blocks(tmp_path, cli):
    with cem.load(OLDER / "basis.h5") as model:
        model.save(tmp_path / "basis.h5")
    cli("online", tmp_path / "basis.h5", "-o", tmp_path / "s.h5", "--tolerance", "inf")
    assert_agree(read_u(tmp_path / "s.h5"), read_u(OLDER / "solution.h5"), 1e-9)
    with h5py.File(OLDER / "basis.h5", "r") as old, h5py.File(tmp_path / "basis.h5", "r") as new:
        assert new.attrs["format_version"] == 4
        assert new["elements/data"].size < old["elements/data"].size / 2


@pytest.mark.parametrize("folder", [OLDER, STORED], ids=["1", "2"])
def test_the_functions_that_are_drawn_are_the_models(folder):
    with hdf5.reading(folder / "basis.h5", "basis") as (file, header):
        drawn = StoredBasis(file, header).basis_function((2, 1), 0)(Box.of((13, 8)))
        column = file["elements/modes"][...].ravel()[:-1].sum()
    with cem.load(folder / "basis.h5") as model:
        expected = model.petsc.basis(assembled=True).getColumnVector(column).array
    assert_agree(drawn.ravel(), expected, 1e-12)


@pytest.mark.collective
@pytest.mark.parametrize("basis", ["paper", "spectral"])
def test_a_basis_keeps_its_widths_and_origin(common_path, basis):
    widths, load = [[0.1, 0.3, 0.2] * 3, [0.5] * 6], cem.Load("x * y", "x + y")
    problem = cem.Problem("1 + x^2", widths=widths, origin=(-1, 2))
    with cem.build(problem, basis=basis, block=3, loads=[load]) as model:
        expected = model.solve_many(tolerance=1e-9)[0].gather()
        model.save(common_path / "basis.h5")
    with cem.load(common_path / "basis.h5") as model:
        assert ([line.tolist() for line in model.widths], model.origin) == (widths, (-1, 2))
        assert_agree(model.solve_many(tolerance=1e-9)[0].gather(), expected, 1e-8)


def test_the_digest_that_names_checkpoints_tells_grids_apart(tmp_path):
    grids = [
        {},
        {"origin": (1, 0)},
        {"widths": [[1, 2, 3], [2] * 3]},
        {"widths": [[3, 2, 1], [2] * 3]},
    ]
    digests = set()
    for keys in grids:
        with cem.build(cem.Problem(1.0, (6, 6), cells=(3, 3), **keys), basis="spectral") as model:
            model.save(tmp_path / "basis.h5")
        with hdf5.reading(tmp_path / "basis.h5", "basis") as (_, header):
            digests.add(str(header["operator_digest"]))
    assert len(digests) == len(grids)
