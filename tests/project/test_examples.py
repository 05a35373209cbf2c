"""Everything in examples/ runs, and gives the right numbers."""

import importlib.util
import re
import runpy

import numpy as np
import pytest

import cem_hpc as cem
from support import ROOT, python, read_json, shows_a_field

EXAMPLES = ROOT / "examples"


@pytest.mark.parametrize("model", [1, 2, 3])
def test_paper_models_on_a_generated_medium(tmp_path, cli, model):
    smaller = ("--set", "domain.cells=[160, 160]", "--set", "method.block=8")
    cli("run", EXAMPLES / f"paper_model{model}.toml", *smaller, "--reference", "-o", tmp_path)
    assert read_json(tmp_path / "report.json")["loads"][0]["error_energy"] < 5e-3


@pytest.mark.parametrize(
    ("model", "name", "published"),
    [(1, "MediumA", 2.841), (2, "MediumC", 0.2206), (3, "MediumC", 0.2342)],
)
def test_paper_models_have_the_published_energy(data_dir, model, name, published):
    medium = f'medium={{file = "{data_dir}/paper/{name}.npy", threshold = 2, values = [1, 1e4]}}'
    case = cem.read_case(EXAMPLES / f"paper_model{model}.toml", [medium])
    with cem.FineModel(case.problem) as fine:
        assert fine.solve_many(case.loads)[0].energy_norm == pytest.approx(published, rel=1e-3)


def test_spe10_wells(data_dir, tmp_path, cli):
    medium = f"medium.file={data_dir}/spe10/spe10_model2_perm.npz"
    options = ("--set", medium, "--reference", "-o", tmp_path)
    cli("run", EXAMPLES / "spe10_wells.toml", *options)
    five_spot, doublet = read_json(tmp_path / "report.json")["loads"]
    assert max(five_spot["error_energy"], doublet["error_energy"]) < 1e-6
    # A unit doublet's energy is the pressure drop between its wells.
    assert -np.diff(doublet["probes"])[0] == pytest.approx(doublet["energy_norm"] ** 2, rel=1e-4)


def test_rock_scan(data_dir, tmp_path, cli):
    medium = f"medium.file={data_dir}/samples/berea_64cube.tif"
    cli("upscale", EXAMPLES / "rock_scan.toml", "--set", medium, "--report", tmp_path / "r.json")
    problem = cem.read_case(
        EXAMPLES / "rock_scan.toml", [medium, "boundary={zmin='dirichlet', zmax='dirichlet'}"]
    ).problem
    with cem.FineModel(problem) as fine:
        outflow = fine.solve(boundary={"zmin": 1.0}).side_fluxes()["zmax"]
    assert read_json(tmp_path / "r.json")["effective_conductivity"]["z"] == pytest.approx(outflow)


@pytest.mark.parametrize(
    "method",
    [
        [],
        ["method.basis=spectral", "medium.refine=2"],
        ["method.discretization=volumes", "medium.refine=2"],
    ],
)
def test_the_thermal_bridge_meets_iso_10211(method):
    case = cem.read_case(EXAMPLES / "thermal_bridge.toml", method)
    with cem.build(case.problem, **case.method) as model:
        (solution,) = model.solve_many(case.loads, tolerance=1e-6)
        flows = solution.side_fluxes()
    assert [-flows["ymin"], flows["ymax"]] == pytest.approx([9.5, 9.5], abs=0.1)
    standard = [7.1, 0.8, 7.9, 6.3, 0.8, 16.4, 16.3, 16.8, 18.3]
    assert solution.probe(case.probes) == pytest.approx(standard, abs=0.1)


def test_source_sweep():
    printed = python(EXAMPLES / "source_sweep.py", ranks=2).stdout
    strips = "1 + 1e4 * (abs(sin(5 * pi * y)) > 0.99) * (abs(x - 0.5) < 0.35)"
    with cem.FineModel(cem.Problem(strips, cells=(120, 120))) as fine:
        (expected,) = fine.solve("exp(-100 * ((x - 0.5)^2 + (y - 0.5)^2))").probe([(0.5, 0.5)])
    warmest = re.match(r"warmest: (\S+), from the source at \(0.5, 0.5\)", printed)[1]
    assert float(warmest) == pytest.approx(expected, rel=1e-3)


def test_holes(tmp_path):
    lines = python(EXAMPLES / "holes.py", tmp_path / "holes.png").stdout.splitlines()
    without, corrected = np.array([line.split()[3:] for line in lines], float)
    assert (without > 1e-2).all() and (corrected[1:] < corrected[:-1] / 8).all()
    assert shows_a_field(tmp_path / "holes.png")


def test_own_ksp():
    steps, largest = re.findall(r"\d[\d.]*", python(EXAMPLES / "own_ksp.py", ranks=2).stdout)
    problem = cem.Problem("1 + 1e6 * (sin(23 * x) * sin(31 * y) > 0.7)", cells=(120, 120))
    with cem.FineModel(problem) as fine:
        assert float(largest) == pytest.approx(fine.solve(1.0).u.max(), abs=1e-6)
    assert int(steps) < 30


def test_simpeg_survey():
    if not importlib.util.find_spec("simpeg"):
        pytest.skip("SimPEG is not installed")
    lines = python(EXAMPLES / "simpeg_survey.py").stdout.splitlines()
    half_space, conductor = np.array([line.split()[3:] for line in lines], float)
    # The grid's error is that of a point source on cells a sixth of the spacing wide.
    assert half_space == pytest.approx([100] * 4, rel=0.02)
    assert (conductor < 0.8 * half_space).all()


@pytest.mark.long
def test_the_pumping_test_is_fitted():
    fit = runpy.run_path(str(EXAMPLES / "fit_pumping_test.py"))["fit"]
    assert np.exp(fit.x) == pytest.approx([450, 2e-4], rel=0.02)
    page = (ROOT / "docs" / "pumping-test.md").read_text("utf-8")
    assert f"{np.exp(fit.x[0]):.0f} m² a day and {1e4 * np.exp(fit.x[1]):.2f}e-4" in page
