"""A basis with correctors and a solution of format 4 keep opening, and mean what they meant."""

import math
import shutil

import h5py
import numpy as np
import pytest

import cem_hpc as cem
from cases import STORED_REGIONS
from cem_hpc.grid import Box
from cem_hpc.multiscale.patches.sweep import PatchSweep
from cem_hpc.storage import hdf5
from cem_hpc.storage.stored_basis import StoredBasis
from support import ROOT, read_json, read_u, shows_a_field

STORED = ROOT / "tests" / "format4"
LAKE = '{name = "lake", type = "fixed", where = "x < -0.7 and y > 2.9"}'
CASE = cem.read_case(STORED / "case.toml", [f"region=[{STORED_REGIONS}, {LAKE}]"])


@pytest.mark.collective
def test_the_stored_correctors_answer_without_a_patch_or_an_iteration(monkeypatch):
    with cem.FineModel(CASE.problem) as fine:
        (exact,), matrix = fine.solve_many(CASE.loads), fine.conductances(tolerance=1e-10)
        field = exact.gather()
    monkeypatch.delattr(PatchSweep, "solve")
    with cem.load(STORED / "basis.h5") as model:
        (load,) = CASE.loads
        own = model.solve(load.source, load.boundary | {"pump": 0.0}, tolerance=math.inf)
        assert own.iterations == 0 and own.estimate < 1e-8
        np.testing.assert_allclose(model.conductances(tolerance=math.inf), matrix, atol=1e-7)
    np.testing.assert_allclose(read_u(STORED / "solution.h5")[0], field, atol=1e-5)


def test_a_drawn_function_of_volumes_is_the_solvers():
    with cem.load(STORED / "basis.h5") as model:
        psi = model.petsc.basis(assembled=True)
        first = psi.getValues(range(psi.size[0]), [0]).reshape(model.cells)
        psi.destroy()
    with hdf5.reading(STORED / "basis.h5", "basis") as (file, header):
        drawn = StoredBasis(file, header).basis_function((0, 0), 0)(Box.of(first.shape))
    assert first.any()
    np.testing.assert_allclose(drawn, first, atol=1e-12)


def test_damage_to_the_terminals_energies_is_found(tmp_path):
    with h5py.File(shutil.copy(STORED / "basis.h5", tmp_path), "r+") as file:
        file["terminal_energies"][0, 1] += 1e-3
    with pytest.raises(cem.InputError, match="energies fail their checksum"):
        cem.load(tmp_path / "basis.h5")


def test_the_command_takes_conductances_from_a_stabilized_basis(tmp_path, cli):
    report = ("-o", tmp_path, "--report", tmp_path / "r.json")
    cli("conductances", STORED / "case.toml", "--tolerance", "inf", *report)
    with cem.FineModel(cem.read_case(STORED / "case.toml").problem) as fine:
        expected = fine.conductances(tolerance=1e-10)
    np.testing.assert_allclose(read_json(tmp_path / "r.json")["conductances"], expected, atol=1e-7)


@pytest.mark.parametrize("name", ["basis.h5", "solution.h5"])
def test_a_file_is_described_and_drawn(tmp_path, cli, name):
    assert "version 4" in cli("info", STORED / name)
    cli("plot", STORED / name, "-o", tmp_path / "picture.png")
    assert shows_a_field(tmp_path / "picture.png")
