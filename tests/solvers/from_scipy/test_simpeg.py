"""SimPEG's answers with `PymatSolver` against those with SuperLU."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import cem_hpc as cem
from stencils import closed, loads_for, rough, with_entries
from support import distance

pytestmark = pytest.mark.filterwarnings("ignore:.*(SolverLU|splu)")


@pytest.fixture
def simulate():
    """Make a simulation of a small padded survey under air, and a model for it."""
    pytest.importorskip("simpeg")
    from discretize import TensorMesh
    from simpeg import maps
    from simpeg.electromagnetics.static import resistivity as dc

    def make(kind, bc_type, solver):
        padded = [(1.0, 4, -1.5), (1.0, 8), (1.0, 4, 1.5)]
        across = [[(1.0, 3, -1.5), (1.0, 4), (1.0, 3, 1.5)]] * ("3D" in kind)
        mesh = TensorMesh([padded, *across, [(1.0, 4, -1.5), (1.0, 6)]], "C" * len(across) + "CN")
        places = np.array([[x, *[0.3] * len(across), -2.6] for x in np.linspace(-3.5, 3.5, 7)])
        receivers = [dc.receivers.Dipole(places[2:-1], places[3:])]
        sources = [dc.sources.Dipole(receivers, *places[:2]), dc.sources.Pole(receivers, places[0])]
        model = np.log(rough((mesh.n_cells,), 30) / 100)
        model[mesh.cell_centers[:, -1] > -2] = np.log(1e-8)
        options = {"sigmaMap": maps.ExpMap(mesh), "bc_type": bc_type, "solver": solver}
        return getattr(dc, f"Simulation{kind}")(mesh, dc.Survey(sources), **options), model

    return make


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "bc_type"),
    [
        ("3DNodal", "Robin"),
        ("3DNodal", "Neumann"),
        ("3DCellCentered", "Robin"),
        ("3DCellCentered", "Neumann"),
        ("3DCellCentered", "Dirichlet"),
        ("2DNodal", "Robin"),
        ("2DCellCentered", "Robin"),
    ],
)
def test_data_and_jacobian_equal_those_of_a_direct_solver(simulate, kind, bc_type):
    from pymatsolver import SolverLU

    def answers(solver):
        simulation, model = simulate(kind, bc_type, solver)
        fields, random = simulation.fields(model), np.random.default_rng(0)
        return (
            simulation.dpred(model, f=fields),
            simulation.Jvec(model, random.normal(size=len(model)), f=fields),
            simulation.Jtvec(model, random.normal(size=8), f=fields),
        )

    ours, direct = answers(cem.PymatSolver), answers(SolverLU)
    np.testing.assert_allclose(ours[:2], direct[:2], rtol=1e-6)
    assert distance(ours[2], direct[2]) < 1e-6


def test_it_behaves_as_a_solver_of_pymatsolver():
    pymatsolver = pytest.importorskip("pymatsolver")
    matrix = with_entries(closed(rough((9, 8), 10)), {(0, 0): 1, (0, 1): 0, (0, 8): 0})
    b = loads_for(matrix, 3)
    exact, transposed = spsolve(matrix, b), spsolve(matrix.T.tocsc(), b)
    solver = cem.PymatSolver(matrix, shape=(9, 8), tolerance=1e-11, check_accuracy=True)
    assert isinstance(solver, pymatsolver.solvers.Base) and distance(exact, transposed) > 0.01
    assert distance(solver * b, exact) < 1e-10 and distance(solver @ b[:, 0], exact[:, 0]) < 1e-10
    assert distance(solver.T * b, transposed) < 1e-10 and distance(solver.T.T * b, exact) < 1e-10
    assert distance(b.T @ solver, transposed.T) < 1e-10
    solver.clean()
    assert distance(solver.T * b, transposed) < 1e-10
    assert solver.get_attributes()["tolerance"] == 1e-11
    with pytest.warns(UserWarning, match="tolerence"):
        cem.PymatSolver(matrix, tolerence=1e-3)
    with pytest.raises(cem.InputError, match="no neighbours"):
        cem.PymatSolver(matrix, shape=(8, 9))
