"""Each kind of stored file of format 3 keeps opening, and means what it meant."""

import h5py
import numpy as np
import pytest

import cem_hpc as cem
from cases import STORED_REGIONS
from support import ROOT, read_u, shows_a_field

STORED = ROOT / "tests" / "format3"
CASE = cem.read_case(STORED / "case.toml", [f"region=[{STORED_REGIONS}]"])


@pytest.mark.collective
def test_a_basis_solves_as_it_did():
    with cem.load(STORED / "basis.h5") as model:
        (solution,) = model.solve_many()
        (found,) = model.jacobian(CASE.loads, CASE.probes).data.ravel()
    np.testing.assert_allclose(solution.gather(), read_u(STORED / "solution.h5")[0], atol=1e-5)
    with cem.FineModel(CASE.problem) as model:
        (fine,) = model.solve_many(CASE.loads)
    assert solution.levels() == pytest.approx(fine.levels(), abs=1e-5)
    assert [found] == pytest.approx(fine.probe(CASE.probes))


def test_a_history_and_its_compact_model_are_those_of_the_basis():
    load = cem.Load(0, {"xmin": 2, "pump": {"rate": -2}}, schedule=[[0, 1], [1, 0.5]])
    with h5py.File(STORED / "history.h5", "r") as file:
        times, fields = file["times"][...], file["u"][0]
    with cem.load(STORED / "basis.h5") as model:
        (history,) = model.evolve([load], times, initial=2, probes=CASE.probes, tolerance=1e-6)
    np.testing.assert_allclose([solution.u for solution in history], fields, atol=2e-3)
    readings = cem.load_compact(STORED / "compact.npz").respond(times)
    np.testing.assert_allclose(readings.probes, history.readings.probes, atol=2e-3)


@pytest.mark.parametrize("name", ["basis.h5", "solution.h5", "history.h5", "sensitivities.h5"])
def test_a_file_is_described_drawn_and_exported(tmp_path, cli, name):
    assert "version 3" in cli("info", STORED / name)
    cli("plot", STORED / name, "-o", tmp_path / "picture.png")
    assert shows_a_field(tmp_path / "picture.png")
    if name != "basis.h5":
        cli("export", STORED / name, "-o", tmp_path / "s.vtkhdf")
