"""Reports, descriptions, pictures, CSV and ParaView files."""

import csv

import h5py
import numpy as np
import pytest
from PIL import Image

import cem_hpc as cem
from cases import medium
from cem_hpc.grid import Box
from cem_hpc.storage import hdf5
from cem_hpc.storage.stored_basis import StoredBasis
from support import distance, read_json, read_u, shows_a_field


def test_reports_and_the_solution_file_have_their_promised_names(case, cli):
    cli("offline", case, "--report", "off.json")
    cli("online", "--reference", "--report", "on.json")
    common = {"ranks", "fine_dofs", "coarse_dofs", "lambda_kept_max", "lambda_dropped_min"}
    for report in (read_json("off.json"), read_json("on.json")):
        assert (
            common < set(report) and report["fine_dofs"] == 31 * 23 and report["peak_rss_mb"] > 10
        )
    assert 0 < report["seconds"]["solve"] < report["seconds"]["total"]
    keys = {"name", "energy_norm", "l2_norm", "estimate", "iterations", "error_energy", "error_l2"}
    assert keys < set(report["loads"][0])
    with h5py.File("solution.h5", "r") as file:
        assert (file["u"].shape, file["u"].dtype) == ((2, 31, 23), np.float64)
        assert list(file["names"].asstr()) == ["first", "well"]
        assert file.attrs["format_version"] == 4


def test_stored_boundary_data_and_new_sources_need_no_patch(case, cli, monkeypatch):
    from cem_hpc.multiscale.patches.sweep import PatchSweep

    cli("offline", case)
    solved, solve = [], PatchSweep.solve
    monkeypatch.setattr(PatchSweep, "solve", lambda *a: (solved.append(a[1]), solve(*a)))
    with cem.load("basis.h5") as model:
        model.solve_many()
        model.solve("x", cem.read_case(case).loads[0].boundary)
        assert not solved
        model.solve(boundary={"ymax": "x > 0.9"})
    assert solved == [(5, 3)]


def test_csv_keeps_a_name_from_becoming_a_formula(case, cli):
    cli("run", case, "--set", "load.0.name==1+1", "--csv", "direct.csv")
    cli("export", "results/solution.h5", "-o", "later.csv")
    assert (case.parent / "direct.csv").read_text() == (case.parent / "later.csv").read_text()
    with open("direct.csv") as file:
        first, well = csv.DictReader(file)
    assert first["load"] == "'=1+1"
    assert float(first["u(1 0.8)"]) == pytest.approx(read_u("results/solution.h5")[0, -1, -1])
    assert sum(float(well[key]) for key in well if key.startswith("flux")) == pytest.approx(2.0)


@pytest.mark.parametrize("cells", [(7, 4), (3, 5, 7)])
def test_vtk_finds_everything_in_its_place(tmp_path, cli, cells):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOHDF import vtkHDFReader

    dim = len(cells)
    size, kappa = (1.0, 3.0, 0.5)[:dim], medium(cells, contrast=5)
    with cem.FineModel(cem.Problem(kappa, size)) as model:
        solution = model.solve("x", "x * y")
    solution.save(tmp_path / "s.h5")
    cli("export", tmp_path / "s.h5")
    reader = vtkHDFReader()
    reader.SetFileName(str(tmp_path / "s.vtkhdf"))
    reader.Update()
    image = reader.GetOutput()

    points = [image.GetPoint(k)[:dim] for k in range(image.GetNumberOfPoints())]
    assert len(points) == solution.u.size
    u = vtk_to_numpy(image.GetPointData().GetArray("u"))
    np.testing.assert_allclose(u, solution.probe(points), atol=1e-12, equal_nan=False)
    corners = np.array([image.GetCell(k).GetBounds()[: 2 * dim : 2] for k in range(kappa.size)])
    index = tuple(np.rint(corners / size * cells).astype(int).T)
    np.testing.assert_array_equal(
        vtk_to_numpy(image.GetCellData().GetArray("medium")), kappa[index]
    )
    flux = vtk_to_numpy(image.GetCellData().GetArray("flux"))
    np.testing.assert_allclose(flux[:, :dim], solution.flux()[index], equal_nan=False)


def test_a_picture_is_drawn_the_same_way_up_as_in_a_viewer(tmp_path, cli):
    pixels = np.ones((20, 20), np.uint8)
    pixels[:8, :8] = 200
    Image.fromarray(pixels).save(tmp_path / "k.png")
    (tmp_path / "k.toml").write_text('domain.size = [1, 1]\nmedium.file = "k.png"')
    cli("plot", tmp_path / "k.toml")
    drawn = np.asarray(Image.open(tmp_path / "k-medium.png")).astype(int)
    yellowness = drawn[..., 0] - drawn[..., 2]
    assert yellowness[100, 120] > 100 and max(yellowness[300, 120], yellowness[100, 320]) < 0


@pytest.mark.parametrize("dim", [2, 3])
def test_init_run_info_and_every_picture(tmp_path, cli, monkeypatch, dim):
    monkeypatch.chdir(tmp_path)
    cli("init", "--dim", dim)
    assert "true error" in cli(
        "run", "case.toml", "--reference", "--set", f"domain.cells={[12] * dim}"
    )
    for name in ("results/basis.h5", "results/solution.h5"):
        text = cli("info", name)
        assert all(part in text for part in ("12 x 12", "1e+04", "petsc", "--set domain.cells"))
    pictures = {
        "basis": ("spectra", "basis", "correctors"),
        "solution": ("medium", "solution", "flux", "error"),
    }
    drawn = set()
    for kind, choices in pictures.items():
        for what in choices:
            cut = ["--slice", "z=5"] if dim == 3 else []
            cli("plot", f"results/{kind}.h5", "--what", what, "-o", "p.png", *cut)
            drawn.add((tmp_path / "p.png").read_bytes())
    assert len(drawn) == 7


def test_info_describes_a_medium(tmp_path, cli):
    np.save(tmp_path / "k.npy", np.arange(2.0, 107).reshape(3, 5, 7))
    text = cli("info", tmp_path / "k.npy").replace(str(tmp_path), "")  # which has numbers too
    assert all(part in text for part in ("3 x 5 x 7", "106", "53"))


def test_the_basis_function_that_is_drawn_is_the_models(case, cli):
    cli("offline", case)
    with hdf5.reading(case.parent / "basis.h5", "basis") as (file, header):
        drawn = StoredBasis(file, header).basis_function((0, 0), 1)(Box.of((30, 22)))
    with cem.load("basis.h5") as model:
        column = model.petsc.basis(assembled=True).getColumnVector(1).array
    assert distance(drawn.ravel(), column) < 1e-13


def test_pictures_of_a_basis_whose_middle_element_is_dead(case, cli):
    kappa = np.ones((30, 22))
    kappa[8:22, 5:18] = 0
    np.save("kappa.npy", kappa)
    case.write_text(case.read_text().split("[[load]]")[0] + '[[load]]\nboundary = { xmin = "y" }')
    cli("offline", case, "--set", "medium={ file = 'kappa.npy' }")
    cli("plot", "basis.h5", "-o", "basis.png")
    assert shows_a_field("basis.png")
    assert "no modes" in cli("plot", "basis.h5", "--element", "3", "2", status=2)
