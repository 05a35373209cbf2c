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
from cem_hpc.online import steady
from cem_hpc.online.system import check
from cem_hpc.parallel.components import Components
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
