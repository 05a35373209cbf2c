"""The error estimate, the iteration to a tolerance, and the automatic method."""

import numpy as np
import pytest

import cem_hpc as cem
from cases import (
    MIXED_DATA,
    answer,
    berea,
    f,
    medium,
    mixed_problem,
    paper_model,
    spe10,
)
from support import read_json

slow, collective = pytest.mark.slow, pytest.mark.collective
CONTRASTS = [1e2, 1e4, 1e6, 1e8]


def corner(data_dir, contrast):
    """The lower left 160² cells of the paper's cfg-a."""
    image = np.load(data_dir / "paper" / "MediumA.npy")[:160, :160]
    problem = cem.Problem(np.where(image >= 2, contrast, 1.0), (1, 1), "dirichlet")
    return problem, cem.Load(1.0, "x^2 + exp(x*y)")


def check_estimate(case, below=np.inf, **method):
    solution = answer(case, estimate=True, **method)
    print(f"error {solution.error_energy:.2e}, estimate {solution.estimate:.2e}")
    assert 0.7 < solution.estimate / solution.error_energy < 1.5
    assert solution.error_energy < below


@pytest.mark.parametrize("contrast", CONTRASTS)
@pytest.mark.parametrize("basis", ["paper", "stabilized"])
def test_estimate_on_a_corner_of_cfg_a(data_dir, basis, contrast):
    check_estimate(corner(data_dir, contrast), basis=basis, block=16, modes=3, layers=1)


@pytest.mark.parametrize("contrast", [1e2, 1e8])
def test_estimate_on_a_corner_of_berea(data_dir, contrast):
    check_estimate(berea(data_dir, contrast, slice(18)), basis="stabilized")


@pytest.mark.parametrize("method", [{"basis": "stabilized"}, {"block": 5, "modes": 1, "layers": 0}])
def test_estimate_on_a_small_spe10_crop(data_dir, method):
    check_estimate(spe10(data_dir, slice(15), slice(20), slice(40, 50)), **method)


@slow
@pytest.mark.parametrize("contrast", CONTRASTS)
@pytest.mark.parametrize("model", [1, 2, 3])
def test_defaults_on_the_papers_models(data_dir, model, contrast):
    check_estimate(paper_model(data_dir, model, contrast), below=2e-3)


@pytest.mark.parametrize(
    "z", [z if z in (0, 47) else pytest.param(z, marks=slow) for z in range(85)]
)
def test_defaults_on_spe10_layers(data_dir, z):
    check_estimate(spe10(data_dir, z=z), below=2e-3)


@slow
@pytest.mark.parametrize("top", [0, 50])
def test_the_stabilized_basis_on_spe10_crops(data_dir, top):
    case = spe10(data_dir, slice(30), slice(60), slice(top, top + 20))
    check_estimate(case, below=3e-2, basis="stabilized")


@slow
@pytest.mark.parametrize("contrast", [1e2, 1e6, 1e8])
def test_the_stabilized_basis_on_berea(data_dir, contrast):
    check_estimate(berea(data_dir, contrast), below=3e-2, basis="stabilized")


@slow
def test_a_poor_answer_on_berea_is_warned_of(data_dir):
    with pytest.warns(cem.InputWarning, match="estimated error of"):
        check_estimate((berea(data_dir, 1e6)[0], cem.Load(1.0)), basis="stabilized")


@collective
@pytest.mark.parametrize("tolerance", [1e-2, 1e-5, 1e-8])
@pytest.mark.parametrize(
    ("cells", "basis", "layers"),
    [((24, 20), "stabilized", 0), ((24, 20), "paper", 1), ((8, 8, 8), "stabilized", 1)],
)
def test_a_batch_reaches_the_tolerance(cells, basis, layers, tolerance):
    problem = mixed_problem(medium(cells, 1, contrast=1e6), (1.0,) * len(cells))
    well = {"at": (0.3,) * len(cells), "rate": 1.0}
    loads = [cem.Load(f, MIXED_DATA), cem.Load(), cem.Load(wells=[well]), cem.Load(1e-9)]
    with cem.build(problem, basis=basis, block=4, layers=layers) as model:
        solutions = model.solve_many(loads, tolerance=tolerance, reference=True)
    assert np.max([solution.error_energy for solution in solutions]) < tolerance
    assert solutions[2].iterations > 0 and solutions[1].iterations == 0


def test_iterations_do_not_grow_with_the_contrast(data_dir):
    solutions = [answer(corner(data_dir, c), 1e-8, block=10, modes=4, layers=1) for c in (1e2, 1e6)]
    assert np.max([solution.error_energy for solution in solutions]) < 1e-8
    assert abs(solutions[0].iterations - solutions[1].iterations) <= 3


@collective
def test_a_tolerance_below_rounding_is_not_reported_as_reached():
    problem = mixed_problem(medium((20, 20), contrast=1e10), (1.0, 1.0))
    with cem.build(problem, block=5) as model, pytest.raises(cem.ConvergenceError, match="stalls"):
        model.solve(f, MIXED_DATA, tolerance=1e-16)


@collective
@pytest.mark.parametrize(("unit", "length", "offset"), [(1e-15, 1, 0), (1, 3e3, 0), (1, 1, 2e7)])
@pytest.mark.parametrize("basis", ["paper", "stabilized"])
@pytest.mark.long
def test_units_do_not_matter(basis, unit, length, offset):
    def errors(unit, length, offset):
        kinds = {"xmin": "dirichlet", "xmax": "dirichlet"}
        problem = cem.Problem(unit * medium((30, 20), 1, 1e6), (length, length / 2), kinds)
        data = {"xmin": f"{offset} + y / {length}", "xmax": offset - 1, "ymin": unit / length}
        solution = answer((problem, cem.Load(unit / length**2, data)), estimate=True, basis=basis)
        return solution.error_energy, solution.estimate, solution.info["coarse_dofs"]

    assert errors(unit, length, offset) == pytest.approx(errors(1, 1, 0), rel=1e-4)


@collective
@pytest.mark.parametrize("cells", [(20, 20), (8, 6, 7)])
@pytest.mark.parametrize("xmin", ["dirichlet", {"type": "robin", "b": 1.0}])
@pytest.mark.parametrize("basis", ["stabilized", "spectral"])
def test_a_large_level_on_robin_sides_costs_no_accuracy(cells, xmin, basis):
    """The exact solution is linear: the drop of 1 is shared by resistances in series."""
    kinds = {"xmin": xmin, "xmax": {"type": "robin", "b": 2.0}}
    with cem.build(cem.Problem(1.0, boundary=kinds, cells=cells), basis=basis) as model:
        solution = model.solve(boundary={"xmin": 2e7 + 1, "xmax": 2 * 2e7}, tolerance=1e-5)
        flow = 1 / (1.5 if xmin == "dirichlet" else 2.5)
        assert solution.side_fluxes()["xmax"] == pytest.approx(flow, rel=1e-5)
    assert solution.gather()[-1] - 2e7 == pytest.approx(flow / 2, abs=1e-4)
    assert solution.energy_norm == pytest.approx(2e7 * (2 + (xmin != "dirichlet")) ** 0.5)


@collective
@pytest.mark.parametrize("cells", [(10, 10, 2), (3, 30), (2, 2), (40, 1, 12)])
@pytest.mark.parametrize("basis", [None, "stabilized"])
def test_defaults_cope_with_thin_grids(cells, basis):
    kinds = {"xmin": "dirichlet"} if 1 in cells else "dirichlet"
    case = cem.Problem(1.0, boundary=kinds, cells=cells), cem.Load(1.0)
    assert answer(case, 1e-6, basis=basis).error_energy < 1e-6


@pytest.mark.long
def test_blocks_follow_the_cell_shape_and_the_anisotropy():
    def block(coefficient, size):
        with cem.build(cem.Problem(coefficient, size, cells=(120, 120)), layers=0) as model:
            return model.info["method"]["block"]

    assert block(1.0, (1, 1)) == [5, 5]
    assert block(1.0, (3, 1)) == block([1.0, 9.0], (1, 1)) == [3, 9]


def test_the_commands_warn_of_a_poor_answer_and_time_the_estimate_apart(case, cli):
    cli("offline", case, "--set", "method.basis=paper", "--set", "method.modes=1")
    assert 'rebuild with basis = "stabilized"' in cli("online", "--report", "r.json")
    assert read_json("r.json")["seconds"]["estimate"] > 0
    assert "warning" not in cli("online", "--no-estimate", "--report", "r.json")
    assert read_json("r.json")["loads"][0]["estimate"] is None
    assert "warning" not in cli("online", "--tolerance", 1e-3)
    assert "did not reach" in cli("online", "--tolerance", 1e-17, "-o", "never.h5", status=1)
    assert not (case.parent / "never.h5").exists()


@pytest.mark.long
def test_rounding_does_not_spoil_elements_that_hold_a_channel_and_an_inclusion():
    def error(contrast):
        case = cem.read_case(None, ["domain.cells=[100, 100]", f"medium.contrast={contrast}"])
        return answer((case.problem, case.loads[0])).error_energy

    assert error(1e10) == pytest.approx(error(1e6), rel=0.01)


def test_a_cycle_for_estimates_is_smaller_and_serves_a_tolerance_too():
    problem = cem.Problem(medium((40, 40), contrast=10), boundary={"xmin": "dirichlet"})
    sizes, estimates = [], []
    for first in (None, 1e-2):
        with cem.build(problem, block=10, layers=1) as model:
            model.solve(1.0, tolerance=first)
            sizes.append(int(model._stage.system._iteration.describe().split()[-1]))
            rough, exact = (model.solve(1.0, tolerance=t, reference=True) for t in (None, 1e-8))
        estimates.append(rough.estimate / rough.error_energy)
        assert exact.error_energy < 1e-8
    assert sizes[0] < 0.7 * sizes[1] and estimates == pytest.approx([1, 1], abs=0.05)
