"""Volumes, regions, wells and contacts, through the commands and in the files that they write."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkCellCenters
from vtkmodules.vtkIOHDF import vtkHDFReader

import cem_hpc as cem
from cases import blobs, medium, random_widths
from cem_hpc.case.template import starter
from cem_hpc.grid import Box, boxes
from cem_hpc.output import plots, vtk
from cem_hpc.storage import hdf5
from cem_hpc.storage.stored import StoredFields
from cem_hpc.storage.stored_basis import StoredBasis
from support import distance, read_json, read_u

pytestmark = pytest.mark.filterwarnings("ignore::cem_hpc.InputWarning")

CASE = """
[domain]
size = {size}
cells = {cells}
[medium]
value = "(1 + 9 * (x > y)) * (y < 0.8 + 0.1 * x)"
[method]
block = 4
[boundary]
xmin = "dirichlet"
ymax = {{ type = "neumann", follow = true }}
default = "neumann"
[[region]]
name = "café $x$"
type = "robin"
b = 3
where = "(x > 0.25) * (x < 0.5) * (y > 0.25) * (y < 0.5)"
[[region]]
name = "pump"
type = "well"
path = {path}
radius = 1e-3
[[contact]]
plane = {{ x = 0.5 }}
resistance = 0.2
[[load]]
name = "wet"
boundary = {{ xmin = 1, ymax = 0.5, pump = -2, "café $x$" = {{ ambient = 3 }} }}
"""
CELLS = {2: (16, 12), 3: (16, 12, 5)}
PATHS = {2: [0.8, 0.2], 3: [[0.8, 0.2, 0.1], [0.8, 0.2, 0.7]]}


@pytest.fixture(params=[2, 3])
def dim(request, case):
    dim = request.param
    text = CASE.format(size=[1.0] * dim, cells=list(CELLS[dim]), path=PATHS[dim])
    case.write_text(text, encoding="utf-8")
    return dim


@pytest.fixture
def figures(monkeypatch):
    """Those that the commands make. They are not rendered, which would take most of the time."""
    made = []
    monkeypatch.setattr(plots, "save", lambda figure, _: made.append(figure))
    return made


def read_mesh(path):
    reader = vtkHDFReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def names_in(axes):
    return {text.get_text(): text.xy for text in axes.texts}


def test_every_command_knows_them(dim, cli, figures):
    printed = cli("run", "case.toml", "--reference")
    assert "on finite volumes" in printed and "pump" in printed
    assert "on finite volumes" in cli("plan", "case.toml", "--report", "plan.json")
    assert read_json("plan.json")["fine_dofs"] == np.prod(CELLS[dim])
    cli("online", "results/basis.h5")
    assert read_u("solution.h5").shape == (1, *CELLS[dim])
    np.testing.assert_allclose(read_u("solution.h5"), read_u("results/solution.h5"), atol=1e-5)
    cli("export", "-o", "flows.csv")
    assert "flux_café $x$,flux_pump" in Path("flows.csv").read_text(encoding="utf-8")

    for source in ("case.toml", "results/basis.h5", "solution.h5"):
        described = cli("info", source)
        assert re.search(r"^discretization +volumes", described, re.M)
        assert re.search(
            rf"^region café \$x\$ +robin, {12 * 5 ** (dim - 2)} cells$", described, re.M
        )
        assert re.search(rf"^well pump .* through {4 ** (dim - 2)} cell", described, re.M)
        cli("plot", source)
        names = names_in(figures[-1].axes[0])
        np.testing.assert_allclose(names["café $x$"], (0.375, 0.375), atol=0.05)
        np.testing.assert_allclose(names["pump"], (0.8, 0.2))
        assert not any("corrector" in axes.get_title() for axes in figures[-1].axes)
    assert "correctors are drawn only for finite elements" in cli(
        "plot", "results/basis.h5", "--what", "correctors", status=2
    )


@pytest.mark.parametrize("discretization", ["elements", "volumes"])
@pytest.mark.parametrize("is_graded", [False, True])
def test_vtk_finds_the_regions_and_their_names(tmp_path, discretization, is_graded):
    cells, is_per_cell = (6, 5, 4), discretization == "volumes"
    regions = [{"name": "café", "type": "dirichlet", "where": "(x > 0.7) * (y > 0.5)"}]
    path = [(0.01, 0.01, 0.0), (0.01, 0.01, 1.0)]
    regions += [{"name": "pump", "type": "well", "path": path, "radius": 1e-5}] * is_per_cell
    widths = random_widths(cells, (1, 1, 1)) if is_graded else None
    problem = cem.Problem("z < 0.7", cells=cells, widths=widths, regions=regions)
    with cem.FineModel(problem, discretization=discretization) as model:
        solution = model.solve(1.0)
    solution.save(tmp_path / "s.h5")
    vtk.export(tmp_path / "s.h5", tmp_path / "s.vtkhdf")

    mesh, centres = read_mesh(tmp_path / "s.vtkhdf"), vtkCellCenters()
    arrays = {
        name: vtk_to_numpy(mesh.GetCellData().GetArray(name)).copy()
        for name in ("region", "vtkGhostType", "flux", *["u"] * is_per_cell)
    }
    texts = mesh.GetFieldData().GetAbstractArray("region_names")
    names = np.array([texts.GetValue(int(number)) for number in arrays["region"]])
    mesh.GetCellData().RemoveArray("vtkGhostType")
    centres.SetInputData(mesh)
    centres.Update()
    x, y, z = points = vtk_to_numpy(centres.GetOutput().GetPoints().GetData()).T
    at = tuple(w.cumsum().searchsorted(p) for w, p in zip(problem.widths, points, strict=True))
    np.testing.assert_array_equal(names == "café", (x > 0.7) & (y > 0.5))
    np.testing.assert_array_equal(names == "pump", (at[0] + at[1] == 0) & is_per_cell)
    np.testing.assert_array_equal(arrays["vtkGhostType"] > 0, (z > 0.7) & (names != "café"))
    assert distance(arrays["flux"], solution.flux()[at]) < 1e-12
    if is_per_cell:
        np.testing.assert_array_equal(arrays["u"], solution.u[at])


@pytest.mark.collective
def test_a_stored_flux_is_exact_at_sides_and_regions(common_path):
    """With `u'' = -1` between two held planes the flux is linear, and volumes get it exactly."""
    held = {"name": "end", "type": "dirichlet", "where": "x > 0.75"}
    boundary = {"xmin": "dirichlet", "default": "neumann"}
    problem = cem.Problem(1.0, boundary=boundary, cells=(8, 3), regions=[held])
    with cem.FineModel(problem, discretization="volumes") as model:
        model.solve(1.0).save(common_path / "s.h5")
    with hdf5.reading(common_path / "s.h5", "solution") as opened:
        flux = StoredFields(*opened).flux(0, Box.of((8, 3)))
    x = (np.arange(8)[:, None] + np.full(3, 0.5)) / 8
    np.testing.assert_allclose(flux, np.dstack([(x - 0.375) * (x < 0.75), 0 * x]), atol=1e-9)


@pytest.mark.collective
@pytest.mark.parametrize("cells", [(9, 8), (6, 5, 4)])
def test_a_flux_from_the_file_is_the_solvers(common_path, monkeypatch, cells):
    monkeypatch.setattr(boxes, "_SLAB_VALUES", 10)
    dim, size = len(cells), (1,) * len(cells)
    kappa = medium(cells, 1, contrast=50)
    kappa[:3, -1] = 0
    sides = {"xmax": {"type": "robin", "b": 2}, "ymax": {"type": "neumann", "follow": True}}
    regions = [
        {"name": "room", "type": "robin", "b": 1, "where": "(abs(x - 0.5) < 0.2) * (y < 0.4)"},
        {"name": "pump", "type": "well", "path": PATHS[dim], "radius": 1e-5},
    ]
    widths = random_widths(cells, size)
    contacts = [{"plane": {"y": widths[1][0]}, "resistance": 0.3}]
    problem = cem.Problem(
        kappa,
        None,
        {**sides, "xmin": "dirichlet"},
        widths=widths,
        regions=regions,
        contacts=contacts,
    )
    loads = [
        cem.Load("x", {"xmin": "y", "ymax": 1, "room": 2}),
        cem.Load(0, {"pump": 5, "xmax": 1}),
    ]
    with cem.FineModel(problem) as model:
        solutions = model.solve_many(loads)
    solutions.save(common_path / "s.h5")
    with hdf5.reading(common_path / "s.h5", "solution") as opened:
        for k, solution in enumerate(solutions):
            own = Box(*zip(*((part.start, part.stop) for part in solution.cells), strict=True))
            assert distance(StoredFields(*opened).flux(k, own), solution.flux()) < 1e-11


@pytest.mark.parametrize(
    ("name", "dataset"),
    [
        ("solution", "outflows"),
        ("solution", "outlets"),
        ("solution", "regions"),
        ("basis", "regions"),
    ],
)
@pytest.mark.parametrize("dim", [2], indirect=True)
def test_damage_to_what_they_add_is_found(dim, cli, name, dataset):
    cli("offline", "case.toml")
    cli("online")
    with h5py.File(f"{name}.h5", "r+") as file:
        file[dataset][0, 1] += 1
    assert f"/{dataset}" in cli("info", f"{name}.h5", status=2)
    if name == "basis":
        assert "corrupted" in cli("online", status=2)


@pytest.mark.parametrize(
    ("cells", "size", "block"),
    [((17, 14), (1, 1), 3), ((13, 7, 8), (1, 1, 1), 3), ((13, 7, 6), (1, 1, 0.01), (3, 3, 6))],
)
def test_a_drawn_function_of_volumes_is_the_solvers(tmp_path, cells, size, block):
    kappa = medium(cells, 1) * blobs(cells, 0.9)[..., None]
    room = {"name": "room", "type": "dirichlet", "where": "(abs(x - 0.5) < 0.1) * (y < 0.2)"}
    problem = cem.Problem(kappa, size, regions=[room])
    with cem.build(problem, discretization="volumes", block=block, modes=2) as model:
        model.save(tmp_path / "b.h5")
        functions = model.petsc.basis(assembled=True)
    with hdf5.reading(tmp_path / "b.h5", "basis") as (file, header):
        modes, element = file["elements/modes"][...], (1, 1, 0)[: len(cells)]
        found = StoredBasis(file, header).basis_function(element, 0)(Box.of(cells))
    column = modes.ravel()[: np.ravel_multi_index(element, modes.shape)].sum()
    assert found.shape == cells
    assert distance(found.ravel(), functions.getColumnVector(column).array) < 1e-12
    functions.destroy()


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_starters_regions_and_contact_work(tmp_path, dimension):
    keys = (
        r"\[\[region|\[\[contact|ymax|name|type|where|path|radius|plane|resistance|discretization"
    )
    (tmp_path / "case.toml").write_text(re.sub(rf"(?m)^# (?={keys})", "", starter(dimension)))
    case = cem.read_case(tmp_path / "case.toml")
    with cem.build(case.problem, **case.method) as model:
        flows = model.solve_many(case.loads)[0].side_fluxes()
    assert flows["pipe"] > 0 and flows["pump"] > 0
