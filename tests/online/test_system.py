"""`LinearSystem` against dense algebra, and what its callers ask of it."""

import contextlib
import gc
import math
import weakref

import numpy as np
import pytest

import cem_hpc as cem
from cases import medium
from cem_hpc.discrete.batch import Batch
from cem_hpc.discrete.loads import assemble_loads
from cem_hpc.multiscale.answer import Multiscale
from cem_hpc.multiscale.patches.basis_functions import FunctionBuilder
from cem_hpc.online import steady
from cem_hpc.online.system import check
from cem_hpc.parallel.components import Components
from cem_hpc.parallel.monitor import Monitor
from cem_hpc.parallel.team import Team
from cem_hpc.solvers.solver import Outcome, Solver

pytestmark = [
    pytest.mark.collective,
    pytest.mark.filterwarnings("ignore::cem_hpc.InputWarning"),
]
both = pytest.mark.parametrize("discretization", ["elements", "volumes"])
SIDES = {"xmin": "dirichlet", "xmax": {"type": "robin", "b": 3}, "default": "neumann"}


def walled(capacity=None):
    """Three strips across x: one that is held, one that floats, and one with a Robin side."""
    kappa = medium((18, 8), contrast=10)
    kappa[5] = kappa[12] = 0
    return cem.Problem(kappa, boundary=SIDES, capacity=capacity)


@contextlib.contextmanager
def system_of(problem, **method):
    with cem.build(problem, block=4, **method) as model:
        yield model._stage.system


def batch_of(system, *loads):
    return assemble_loads(system.terminals.resolve(loads), system.operator)


def test_an_infinite_tolerance_keeps_that_load_s_first_answer():
    loads = [cem.Load(1.0, {"xmin": "y"}), cem.Load("x", {"xmin": "y^2"})]
    with system_of(cem.Problem(medium((16, 12)), boundary=SIDES), layers=0) as system:
        first, exact, mixed = (batch_of(system, *loads) for _ in range(3))
        system.start(first)
        system.reference.solve(exact, 1e-10)
        outcome = system.solve(mixed, [math.inf, 1e-8])
        errors = system.operator.network.energy_norms(mixed.fields - exact.fields)
    assert outcome.accepted.tolist() == [False, True] and outcome.steps[0] == 0 < outcome.steps[1]
    np.testing.assert_array_equal(mixed.fields[0], first.fields[0])
    assert errors[0] > 1e-3 and errors[1] < 1e-7


@both
def test_a_piece_without_flow_is_exact_however_loose_the_tolerance(discretization):
    loads = [cem.Load("x > 0.8", {"xmin": 7, "xmax": 1}), cem.Load("x > 0.8", {"xmin": -2})]
    with cem.build(walled(), block=4, basis="spectral", discretization=discretization) as model:
        for solution, level in zip(model.solve_many(loads, tolerance=0.01), (7, -2), strict=True):
            np.testing.assert_allclose(solution.gather()[:5], level, rtol=1e-15)


@both
@pytest.mark.parametrize("tied", [slice(None), slice(13, None)], ids=["all", "the last strip"])
def test_a_shifted_system_has_its_ties_and_floats_only_without_them(discretization, tied):
    capacity = np.zeros((18, 8))
    capacity[tied] = 50.0
    with system_of(walled(), basis="spectral", discretization=discretization) as system:
        operator, cells = system.operator, system.operator.layout.cells.slices
        ties = operator.lumped(capacity[cells])
        loads = operator.lumped(np.tile(np.linspace(-1, 1, 8), (18, 1))[cells])[None]
        with system.shifted(ties) as shifted:
            shifted.solve(batch := Batch(["a load"], loads), 1e-10)
            assert (shifted.pieces.floating is None) == (tied == slice(None))
        residual = operator.residual(loads, batch.fields) - ties * batch.fields
        assert system.team.max(np.abs(operator.numbering.to_rows(residual)).max(initial=0)) < 1e-9
        assert operator.is_singular  # the steady system is as it was
        with pytest.raises(cem.CemError, match="closed"):
            shifted.solve(batch, 1e-3)


@pytest.mark.parametrize(
    ("bound", "enough", "message"),
    [
        (1e-4, None, r"b did not reach the tolerance 1e-06: the error stalls near 1.0e-04 after 9"),
        (1e-4, 1e-5, r"b did not converge: .* Lower the contrast"),
        (math.nan, 1e-2, "b did not converge"),
        (1e-4, 1e-3, None),
        (math.nan, math.inf, None),
    ],
)
def test_a_stall_is_refused_by_name_unless_it_is_close_enough(bound, enough, message):
    outcome = Outcome.empty(2)
    outcome.accepted[0], outcome.bound[1], outcome.steps[1] = True, bound, 9
    refusal = pytest.raises(cem.ConvergenceError, match=message)
    with refusal if message else contextlib.nullcontext():
        check(["a", "b"], outcome, 1e-6, enough)


@both
def test_collective_calls_do_not_grow_with_the_loads_of_a_batch(discretization, monkeypatch):
    """The solver's own depend on its steps, and are left out."""
    calls, is_counting = [], [True]

    def counted(reduce):
        return lambda *given: calls.extend(is_counting) or reduce(*given)

    def uncounted(*given, solve=Solver.solve):
        is_counting.clear()
        found = solve(*given)
        is_counting.append(True)
        return found

    for owner in (Team, Components):
        monkeypatch.setattr(owner, "_reduce", counted(owner._reduce))
    monkeypatch.setattr(Solver, "solve", uncounted)
    loads = [cem.Load(0.0, {"xmin": f"y + {k}", "xmax": {"rate": 0}}) for k in range(16)]
    counts = []
    with cem.build(walled(), block=4, basis="spectral", discretization=discretization) as model:
        for some in (loads[:4], loads[:4], loads):
            calls.clear()
            model.readings(some, [(0.1, 0.5)], tolerance=1e-9)
            counts.append(len(calls))
    assert 0 < counts[2] == counts[1]


def test_a_response_is_not_iterated_beyond_its_tolerance_on_any_ranks(monkeypatch):
    asked, solve = [], Solver.solve
    monkeypatch.setattr(Solver, "solve", lambda *given: asked.append(given[3]) or solve(*given))
    problem = cem.Problem(1.0, cells=(12, 12), boundary=SIDES)
    with cem.build(problem, block=4, discretization="volumes") as model:
        matrix = model.conductances(tolerance=1e-4)
    assert matrix[0, 0] == pytest.approx(1 / (1 + 1 / 3), rel=1e-3) and min(asked) > 1e-7


def test_the_source_of_a_load_with_rates_is_evaluated_once(monkeypatch):
    calls, rounds, missing = [], [], steady._missing
    monkeypatch.setattr(steady, "_missing", lambda *given: rounds.append(1) or missing(*given))
    with cem.build(cem.Problem(1.0, cells=(12, 12), boundary=SIDES), block=4) as model:
        solution = model.solve(lambda x, y: calls.append(1) or 2 + 0 * x, {"xmax": {"rate": 1}})
        assert solution.side_fluxes()["xmin"] == pytest.approx(3)
    assert len(rounds) > 1 and len(calls) == 1


@both
def test_no_part_keeps_its_operator_alive(discretization):
    """Upscaling makes one for each axis, and has no room to wait for Python's collector."""
    with system_of(walled(), basis="spectral", discretization=discretization) as system:
        operator = type(system.operator)(system.operator.subdomain, system.operator.layout)
        loads = system.terminals.resolve([cem.Load(0.0, {"xmin": 1})])
    operator.warn_of_loads(loads)
    assert assemble_loads(loads, operator).hidden is not None and operator.is_singular
    operator.reader.locate([(0.1, 0.1)])
    gc.disable()
    try:
        gone = weakref.ref(operator), weakref.ref(operator.pieces)
        del operator
        assert [part() for part in gone] == [None, None]
    finally:
        gc.enable()


def test_loads_with_tolerances_of_their_own_each_reach_theirs():
    with system_of(cem.Problem(medium((16, 12)), boundary=SIDES), basis="spectral") as system:
        outcome = system.solve(batch_of(system, cem.Load(1.0), cem.Load("x")), [0.1, 1e-9])
    assert outcome.bound[1] < 1e-9


class TestInAClosedMedium:
    @pytest.fixture
    def system(self):
        problem = cem.Problem(medium((16, 12), contrast=10), boundary="neumann")
        with system_of(problem, layers=0) as system:
            yield system

    @pytest.fixture
    def batch(self, system):
        return batch_of(system, cem.Load("x - 0.5"), cem.Load("cos(pi * y) * x"))

    def test_the_energy_of_a_rough_answer_leaves_out_the_spring(self, system, batch):
        batch.fields = np.zeros(batch.loads.shape)
        energies = system.solve(batch, 0.3).energy
        exact = batch.energy_norms(system.operator.network) ** 2
        np.testing.assert_allclose(energies, exact, rtol=1e-9)

    def test_what_is_left_of_a_balance_is_taken_off(self, system):
        load = batch_of(system, cem.Load("x - 0.5 + 1e-8")).loads[0]
        assert abs(system.team.sum(load.sum())) < 1e-15

    def test_the_load_that_does_not_balance_is_the_one_named(self, system):
        with pytest.raises(cem.InputError, match=r"load 'second' does not balance.* is 2 "):
            batch_of(system, cem.Load("x - 0.5"), cem.Load(2.0, name="second"))

    def test_a_solved_batch_needs_no_further_step(self, system, batch):
        system.solve(batch, 1e-10)
        assert not system.solve(batch, 1e-6).steps.any()

    def test_corrections_have_the_mean_zero_as_the_fields_do(self, system, batch):
        system.solve(batch, math.inf)
        system.prepare(Monitor(system.team))
        moves = np.array(list(system.estimate(batch).corrections.values()))
        means, sizes = system.team.sum(
            np.array([moves, abs(moves)]) @ system.operator.point_volumes
        )
        assert len(moves) == 2 and (abs(means) < 1e-12 * sizes).all()


def test_a_rate_s_level_costs_no_new_corrector(monkeypatch):
    with cem.build(cem.Problem(1.0, cells=(12, 12), boundary=SIDES), block=4) as model:
        monkeypatch.delattr(FunctionBuilder, "correctors")
        assert model.solve(0.0, {"xmax": {"rate": 1}}).levels()["xmax"] == pytest.approx(4 / 3)


def test_closing_frees_the_basis_s_solver_once(monkeypatch):
    freed, destroy = [], Multiscale.destroy
    monkeypatch.setattr(Multiscale, "destroy", lambda own: freed.append(1) or destroy(own))
    with cem.build(cem.Problem(1.0, cells=(8, 8)), block=4) as model:
        model.close()
    assert freed == [1]


@both
def test_a_piece_that_only_leaks_through_a_robin_side_is_not_still(discretization):
    kappa = np.ones((8, 5))
    kappa[:, 4] = 0
    problem = cem.Problem(kappa, boundary=SIDES)
    with cem.build(problem, basis="spectral", discretization=discretization) as model:
        assert model.solve(0.0, {"xmin": 1}).probe([(1.0, 0.3)]) == pytest.approx(0.25, rel=1e-5)


def test_a_part_of_a_batch_keeps_its_anchors():
    """Without them, the error would be relative to the far larger energy of the ties."""
    problem = cem.Problem(medium((16, 12)), boundary={"xmin": "dirichlet", "xmax": "dirichlet"})
    with system_of(problem, discretization="volumes") as system:
        batch = batch_of(system, cem.Load(1.0), cem.Load(0.0, {"xmin": 1}))
        energy = system.solve(batch, [math.inf, 1e-6]).energy[1]
        assert energy == pytest.approx(batch.energy_norms(system.operator.network)[1] ** 2)


@both
def test_a_terminal_that_is_alone_takes_no_solve(discretization, monkeypatch):
    with cem.build(walled(), basis="spectral", discretization=discretization) as model:
        monkeypatch.delattr(Solver, "solve")
        assert not model.conductances().any()


def test_conductances_are_found_again_for_a_smaller_tolerance():
    problem = cem.Problem(medium((24, 20)), boundary=SIDES)
    with cem.FineModel(problem) as fine, cem.build(problem, basis="spectral") as model:
        exact = fine.conductances(tolerance=1e-10)
        rough, better = (model.conductances(tolerance=t) / exact - 1 for t in (0.1, 1e-10))
    assert abs(better).max() < 1e-9 < abs(rough).max()


def test_an_initial_load_is_warned_of_as_a_steady_one_is():
    initial = cem.Load("x < 0.33", name="before")  # a sixth of it lies in the first wall
    with (
        cem.build(walled(capacity=1.0), basis="spectral") as model,
        pytest.warns(cem.InputWarning, match="in load 'before', 16.7% of the source"),
    ):
        model.evolve([cem.Load()], [1.0], initial=initial)
