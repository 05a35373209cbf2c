"""Histories, against the exponential of a small dense system and against exact solutions."""

import math

import numpy as np
import pytest
import scipy.linalg
from plain_volumes import PlainVolumes
from scipy.special import erfc, exp1

import cem_hpc as cem
from cases import random_widths
from cem_hpc.parallel.stack import MPI
from support import script

pytestmark = [
    pytest.mark.filterwarnings("error::cem_hpc.InputWarning"),
    pytest.mark.filterwarnings("ignore:.*falls on cells that do not conduct"),
]
collective = pytest.mark.collective
both = pytest.mark.parametrize("discretization", ["elements", "volumes"])

CELLS = (14, 12)
WIDTHS = random_widths(CELLS, (1.0, 1.0))
VOLUMES = np.outer(*WIDTHS)
TIMES = np.geomspace(1e-4, 10, 21)


def dense_history(matrix, mass, load, times, start=0.0):
    """`mass u' + matrix u = load`, by the eigenvectors of the pencil, where a mass may be zero."""
    masses, modes = scipy.linalg.eigh(np.diag(mass), matrix + np.diag(mass))
    masses = np.maximum(masses, 1e-300)
    stiffness = np.einsum("im,ij,jm->m", modes, matrix, modes)
    rises = -np.expm1(-np.outer(np.maximum(times, 0), stiffness / masses)) / stiffness
    return start + (rises * (modes.T @ (load - matrix @ (start + 0 * load)))) @ modes.T


def errors_of(history, expected, mass):
    found = np.array([np.nan_to_num(solution.gather()).ravel() for solution in history])
    sizes = np.maximum.accumulate(np.sqrt(expected**2 @ mass))
    return np.sqrt((found - expected) ** 2 @ mass) / sizes


def rough_pair(contrast):
    """Inclusions, a dead cell, and a capacity with a contrast and zeros of its own."""
    random = np.random.default_rng(7)
    kappa = np.where(random.random(CELLS) < 0.25, contrast, 1.0)
    capacity = 10 ** random.uniform(-3, 0, CELLS) * (random.random(CELLS) < 0.8)
    kappa[5, 5] = 0.0
    kinds = {"xmin": "dirichlet", "xmax": {"type": "robin", "b": 3.0}}
    sides = {
        (0, 0): ("xmin", "dirichlet", 0.0, lambda x, y: 1 + y),
        (0, 1): ("xmax", "robin", 3.0, lambda x, y: 2.0),
    }

    def outside(cell, axis, upper):
        return cell[axis] == upper * (CELLS[axis] - 1) and sides.get((axis, upper))

    plain = PlainVolumes(kappa[..., None] * np.ones(2), WIDTHS, (0, 0), outside)
    plain.solve(np.full(CELLS, 5.0))
    problem = cem.Problem(kappa, boundary=kinds, widths=WIDTHS, capacity=capacity)
    return problem, plain, (capacity * VOLUMES * (kappa > 0)).ravel()


DATA = {"source": 5.0, "boundary": {"xmin": "1 + y", "xmax": 2.0}}


@collective
@pytest.mark.parametrize(("contrast", "tolerance"), [(1.0, 1e-6), (1e4, 1e-3), (1e8, 1e-3)])
def test_the_exact_exponential(contrast, tolerance):
    problem, plain, mass = rough_pair(contrast)
    expected = dense_history(plain.matrix.toarray(), mass, plain.load, TIMES)
    with cem.build(problem, discretization="volumes", block=4) as model:
        (history,) = model.evolve([cem.Load(**DATA)], TIMES, tolerance=tolerance)
    errors = errors_of(history, expected, mass)
    assert errors.max() < tolerance and errors.max() / 3 < history.estimate <= tolerance
    assert [solution.time for solution in history] == TIMES.tolist()
    flows = plain.outflows(expected[12].reshape(CELLS))
    assert history[12].side_fluxes() == pytest.approx(flows | {"ymin": 0, "ymax": 0}, rel=2e-2)


@collective
@pytest.mark.parametrize("basis", ["stabilized", "spectral"])
def test_elements_match_their_dense_system(basis):
    kappa = np.ones(CELLS)
    kappa[3:12, 2] = kappa[:4, 8:10] = kappa[7:9, 5:] = 1e8
    problem = cem.Problem(kappa, boundary={"xmin": "dirichlet"}, widths=WIDTHS, capacity="1 + x")
    with cem.build(problem, comm=MPI.COMM_SELF, basis="spectral") as alone:
        sparse, vector = alone.petsc.matrix(), alone.petsc.rhs("y", {"xmin": 2})
        matrix, load = sparse[:, :], vector[:]  # copies, where a view would outlive its owner
        sparse.destroy()
        vector.destroy()
    cells = np.pad(VOLUMES * (1 + np.cumsum(WIDTHS[0]) - WIDTHS[0] / 2)[:, None], 1) / 4
    mass = (cells[1:, 1:] + cells[:-1, 1:] + cells[1:, :-1] + cells[:-1, :-1]).ravel()
    # The Dirichlet nodes take their values at once, as nodes without mass do.
    expected = dense_history(matrix, mass * (np.arange(len(mass)) > CELLS[1]), load, TIMES)
    with cem.build(problem, basis=basis, block=4) as model:
        (history,) = model.evolve([cem.Load("y", {"xmin": 2})], TIMES)
    assert errors_of(history, expected, mass).max() < 1e-3


@collective
def test_schedules_are_summed_from_an_initial_state():
    problem, plain, mass = rough_pair(1e3)
    matrix, start = plain.matrix.toarray(), np.add.outer(*plain.lines) * plain.live
    pulse = np.zeros(CELLS)
    pulse[9, 3] = 400.0
    loads = [
        cem.Load(**DATA, schedule=[[0, 1], [0.02, -0.5]]),
        cem.Load(pulse, schedule=[[0.005, 1], [0.01, 0]]),
    ]
    times = np.array([0, 1e-3, 0.005, 0.006, 0.01, 0.012, 0.021, 0.1, 1])
    expected = dense_history(matrix, mass, plain.load, times, start.ravel())
    for load, time, step in (
        (plain.load, 0.02, -1.5),
        (pulse * VOLUMES, 0.005, 1),
        (pulse * VOLUMES, 0.01, -1),
    ):
        expected += step * dense_history(matrix, mass, load.ravel(), times - time)
    with cem.build(problem, discretization="volumes", block=4) as model:
        for initial in ("x + y", start):
            with pytest.warns(cem.InputWarning, match="multiplies all its data"):
                (history,) = model.evolve(
                    loads, times, initial=initial, together=True, tolerance=1e-5
                )
            assert errors_of(history, expected, mass).max() < 1e-5


@collective
@both
def test_a_steady_state_stays(discretization):
    problem, _, _ = rough_pair(10.0)
    base = cem.Load(**DATA, name="base")
    with cem.build(problem, discretization=discretization, basis="spectral") as model:
        steady = model.solve(**DATA, tolerance=1e-10)
        for initial in (base, {"load": "base"}, steady):
            (history,) = model.evolve([base], [0.01, 1], initial=initial)
            np.testing.assert_allclose(history[1].gather(), steady.gather(), rtol=1e-5)
            np.testing.assert_allclose(history[0].flux(), steady.flux(), atol=1e-3)
            assert history[0].side_fluxes() == pytest.approx(steady.side_fluxes(), abs=1e-3)
        points = [(0, 0.3), (0.99, 0.5)]
        assert history.compact(points).respond([1]).probes[0] == pytest.approx(
            steady.probe(points), 1e-5
        )


def aquifer():
    """A confined aquifer, in metres and days, with a well in its middle."""
    run = {"cells": 42, "width": 2.0, "growth": 1.15}
    widths = [{**run, "reverse": True}, 2.0, run]
    half = 1 + 2 * (1.15**42 - 1) / 0.15
    well = {"name": "pump", "type": "well", "path": [(0, 0)], "radius": 0.15}
    return cem.Problem(
        460.0,
        boundary="neumann",
        widths=[widths] * 2,
        origin=(-half, -half),
        regions=[well],
        capacity=2e-4,
    )


def theis(radius, times, rate=-790.0):
    with np.errstate(divide="ignore"):
        return (
            rate / (4 * math.pi * 460) * exp1(radius**2 * 2e-4 / (4 * 460 * np.maximum(times, 0)))
        )


@collective
def test_theis_s_drawdown_and_recovery():
    times = np.concatenate([np.geomspace(2e-3, 0.5, 12), 0.5 + np.geomspace(2e-3, 0.5, 12)])
    load = cem.Load(0, {"pump": {"rate": -790}}, schedule=[[0, 1], [0.5, 0]])
    with cem.build(aquifer()) as model:
        (history,) = model.evolve([load], times, probes=[(30, 0)], fields=False)
    readings = history.readings
    for found, radius in ((readings.probes[:, 0], 30), (readings.levels["pump"], 0.15)):
        expected = theis(radius, times) - theis(radius, times - 0.5)
        np.testing.assert_allclose(found, expected, atol=0.005 * -expected.min())
    assert readings.side_fluxes["pump"] == pytest.approx(790 * (times <= 0.5))
    assert readings.stored == pytest.approx(-790 * np.minimum(times, 0.5), rel=1e-8)
    with pytest.raises(cem.CemError, match="has kept no fields"):
        history[0]


@both
def test_the_error_function_in_a_half_space(discretization):
    widths = [{"cells": 120, "width": 2e-3, "growth": 1.04}, [1.0] * 3]
    problem = cem.Problem(2.0, boundary={"xmin": "dirichlet"}, widths=widths, capacity=8.0)
    times, depths = np.geomspace(0.02, 2, 7), np.array([0.05, 0.2, 0.6])
    with cem.build(problem, discretization=discretization, basis="spectral") as model:
        load = cem.Load(0, {"xmin": 301})
        (history,) = model.evolve([load], times, initial=300, probes=[(x, 1) for x in depths])
    # The level of 300 costs no digits.
    expected = erfc(depths / np.sqrt(times)[:, None])
    np.testing.assert_allclose(history.readings.probes - 300, expected, atol=2e-3)
    assert history.readings.side_fluxes["xmin"] == pytest.approx(-12 / np.sqrt(np.pi * times), 5e-3)


@collective
@both
def test_what_flows_in_is_stored(discretization):
    kappa = 10 ** np.random.default_rng(2).uniform(-2, 2, CELLS)
    kappa[9] = 0.0  # it closes off a room, which only a source feeds
    regions = [{"name": "plate", "type": "dirichlet", "where": "hypot(x - 0.3, y - 0.5) < 0.12"}]
    kinds = {"xmin": {"type": "robin", "b": 2}}
    problem = cem.Problem(kappa, boundary=kinds, regions=regions, capacity="1 + 9 * y")
    load = cem.Load("x > 5 / 7", {"plate": {"rate": 3}, "xmin": {"ambient": -1}, "ymax": 0.5})
    # Gauss-Legendre points between 0.1 and 0.4, and both ends.
    points, weights = np.polynomial.legendre.leggauss(24)
    with cem.build(problem, discretization=discretization) as model:
        (history,) = model.evolve([load], [0.1, *(0.25 + 0.15 * points), 0.4])
    inflow = 2 / 7 - sum(history.readings.side_fluxes.values())
    stored = history.readings.stored
    assert stored[-1] - stored[0] == pytest.approx(0.15 * weights @ inflow[1:-1], rel=1e-7)


@collective
def test_each_load_has_its_own_controls_and_ends_steady():
    regions = [
        {"name": name, "type": "well", "path": [place], "radius": 1e-3}
        for name, place in (("a", (2.5 / 14, 3.5 / 12)), ("b", (11.5 / 14, 7.5 / 12)))
    ]
    kappa = 10 ** np.random.default_rng(3).uniform(-1, 3, CELLS)
    problem = cem.Problem(kappa, boundary="neumann", regions=regions, capacity=0.1)
    controls = [{"a": {"rate": 2}, "b": 0}, {"a": 5, "b": {"rate": -1}}, {"a": 1, "b": 3}, {}]
    loads = [cem.Load(0, data) for data in controls]
    with cem.build(problem) as model:
        for history, steady in zip(
            model.evolve(loads, [0.01, 50]), model.solve_many(loads), strict=True
        ):
            assert history[1].levels() == pytest.approx(steady.levels(), rel=1e-3)
            assert history[1].side_fluxes() == pytest.approx(steady.side_fluxes(), rel=1e-3)
            assert history[1].wells()["a"]["pressure"] == pytest.approx(
                steady.wells()["a"]["pressure"], rel=1e-3
            )


def test_a_compact_model_takes_new_schedules_without_mpi(tmp_path):
    from scipy.signal import lsim

    with cem.build(aquifer()) as model:
        load = cem.Load(0, {"pump": {"rate": -790}}, name="test")
        (history,) = model.evolve([load], [1e-3, 1], probes=[(30, 0)])
    compact, times = history.compact(), np.linspace(0, 1, 41)
    schedule = [[0, 1], [0.25, 2.5], [0.6, 0]]
    found = compact.respond(times, schedule).probes[:, 0]
    expected = theis(30, times) + 1.5 * theis(30, times - 0.25) - 2.5 * theis(30, times - 0.6)
    np.testing.assert_allclose(found, expected, atol=0.005 * -expected.min())
    factors = np.repeat([1, 2.5, 0], [10, 14, 17])
    outputs = lsim(compact.state_space(), factors, times, interp=False)[1]
    np.testing.assert_allclose(outputs[:, compact.output_names.index("u(30 0)")], found, atol=1e-6)
    for times in ([2.0], [0.2501]):
        with pytest.raises(cem.InputError, match=r"holds from 0\.001 after a switch until 1"):
            compact.respond(times, {"test": schedule})

    compact.save(tmp_path / "model.npz")
    text = f"""
        model = cem.load_compact(sys.argv[1])
        print(model.respond([1.0], {schedule}).probes[0, 0], "mpi4py.MPI" in sys.modules)
    """
    value, has_mpi = script(text, tmp_path / "model.npz").stdout.split()
    assert float(value) == pytest.approx(found[-1]) and has_mpi == "False"
    whole = (tmp_path / "model.npz").read_bytes()
    for spoilt in (whole[:900], whole[:2000] + bytes([whole[2000] ^ 1]) + whole[2001:], b""):
        (tmp_path / "model.npz").write_bytes(spoilt)
        with pytest.raises(cem.InputError, match="not a compact model, or is damaged"):
            cem.load_compact(tmp_path / "model.npz")


@collective
def test_a_basis_file_keeps_capacity_and_schedules(tmp_path):
    path = MPI.COMM_WORLD.bcast(tmp_path) / "basis.h5"
    problem = cem.Problem(1.0, boundary="neumann", cells=(9, 9), capacity=4.0)
    cem.build(problem, loads=[cem.Load(2.0, schedule=[[1, 1], [3, 0]])]).save(path)
    with cem.load(path) as model:
        (history,) = model.evolve(None, [0.5, 2, 5])
    assert [s.probe([(0.3, 0.3)])[0] for s in history] == pytest.approx([0, 0.5, 1], abs=1e-9)


def test_batches_shrink_to_the_free_memory(monkeypatch):
    from cem_hpc.multiscale.basis.batches import HistorySizes
    from cem_hpc.studies.transient import pipeline

    problem = cem.Problem(1.0, boundary="neumann", cells=(9, 9), capacity=1.0)
    loads, sizes, build = [cem.Load(float(k)) for k in range(5)], [], pipeline._build
    monkeypatch.setattr(
        pipeline, "_build", lambda d, *rest: sizes.append(len(d)) or build(d, *rest)
    )
    with cem.build(problem, basis="spectral") as model:
        room = pipeline.krylov.expected_vectors(1, 1, 1e-3)
        two = HistorySizes(5, 1, 1, room, 0).bytes_of(2, 100)
        monkeypatch.setattr(pipeline, "free_per_rank", lambda _: two)
        stored = [history.readings.stored[0] for history in model.evolve(loads, [1])]
        monkeypatch.setattr(pipeline, "free_per_rank", lambda _: 0)
        with pytest.raises(cem.InputError, match=r"needs about .* GiB of memory"):
            model.evolve(loads, [1])
    assert sizes == [2, 2, 1] and stored == pytest.approx(range(5))


@collective
@pytest.mark.parametrize(
    ("capacity", "keys", "message"),
    [
        (1, {"times": [-1, 2]}, "the times must not be negative"),
        (1, {"times": [2, 1]}, "the times must increase, but 1 follows 2"),
        (1, {"times": [1, math.inf]}, "each of the times"),
        (1, {"times": [1, math.nan]}, "each of the times"),
        (1, {"times": [1e-9, 1e9]}, "too wide for the tolerance 0.001"),
        (1, {"schedule": [[2, 1], [1, 0]]}, "the times in the schedule of load 'load0' must inc"),
        (1, {"schedule": [1, 0]}, "must list pairs of a time and a factor"),
        (None, {"schedule": [[0, 1]]}, "has a schedule, but the problem has no capacity"),
        (None, {}, "a history needs a capacity"),
        ("x - 0.2", {}, r"the capacity is negative in 8 cells, first in cell \(0, 0\)"),
        (0, {}, "the capacity is zero in every cell"),
        (np.ones((3, 3)), {}, r"the capacity has shape \(3, 3\)"),
        (1, {"initial": np.ones((4, 8))}, r"has shape \(4, 8\), but u has shape \(5, 9\)"),
        (1, {"initial": {"load": "lode0"}}, "names the unknown load 'lode0'"),
    ],
)
def test_bad_input_is_named(capacity, keys, message):
    with pytest.raises(cem.InputError, match=message):
        loads = [cem.Load(1.0, schedule=keys.get("schedule"))]
        model = cem.build(
            cem.Problem(1.0, cells=(4, 8), capacity=capacity), loads=loads, basis="spectral"
        )
        model.evolve(loads, keys.get("times", [1]), initial=keys.get("initial"))


def test_a_steady_answer_says_that_it_leaves_the_schedule_out():
    with (
        cem.build(cem.Problem(1.0, cells=(8, 8), capacity=1)) as model,
        pytest.warns(cem.InputWarning, match="is not applied"),
    ):
        model.solve_many([cem.Load(1.0, schedule=[[0, 2]])], tolerance=1e-3)


def wells_at(**places):
    return [{"name": n, "type": "well", "path": [at], "radius": 1e-3} for n, at in places.items()]


@collective
@pytest.mark.parametrize(("last", "seed"), [(1e4, 1), (1e10, 1), (1e10, 6), (1e10, 7)])
def test_a_strong_tie_does_not_drain_a_closed_medium(last, seed):
    kappa = np.random.default_rng(seed).uniform(0.5, 2, (8, 8))
    kappa[1, 1] *= 1e10
    problem = cem.Problem(kappa, boundary="neumann", regions=wells_at(a=(0.2, 0.2)), capacity=2.0)
    times = np.array([last / 10, last])
    with cem.build(problem, block=4) as model:
        (history,) = model.evolve([cem.Load(0, {"a": {"rate": 3}})], times, tolerance=1e-5)
    assert history.readings.stored == pytest.approx(3 * times, rel=1e-12)
    assert history.readings.levels["a"] == pytest.approx(1.5 * times, rel=2e-3)


@collective
def test_a_sealed_room_keeps_its_state_beside_a_strong_well():
    kappa = np.random.default_rng(1).uniform(0.5, 2, (16, 1))
    kappa[[3, 5, 8]], kappa[[4, 9]] = 0.0, 1e8
    wells = wells_at(a=(4.5, 0.5), b=(9.5, 0.5))
    problem = cem.Problem(kappa, boundary="neumann", size=(16, 1), regions=wells, capacity=0.1)
    with cem.build(problem, block=4) as model:
        (history,) = model.evolve(
            [cem.Load(0, {"a": 0, "b": 0})], [0.1, 1e4], initial=1, tolerance=1e-5
        )
        rooms = history[1].gather()[[0, 1, 2, 6, 7]]
    assert rooms == pytest.approx(1, rel=1e-5)


@collective
def test_rates_without_a_capacity_are_named():
    kappa, capacity = np.ones((2, 8, 4))
    kappa[4], capacity[4:] = 0.0, 0.0
    wells = wells_at(a=(0.2, 0.3), b=(0.8, 0.3))
    problem = cem.Problem(kappa, boundary="neumann", regions=wells, capacity=capacity)
    with cem.build(problem) as model, pytest.raises(cem.InputError, match="of 'b' have no hist"):
        model.evolve([cem.Load(0, {"a": {"rate": 1}, "b": {"rate": 1}})], [1])


@both
def test_no_load_has_acted_at_time_zero(discretization):
    problem = cem.Problem(1.0, boundary={"xmin": "dirichlet"}, cells=(8, 8), capacity=1.0)
    with cem.build(problem, discretization=discretization, basis="spectral") as model:
        (history,) = model.evolve([cem.Load(0, {"xmin": 1})], [0, 1], probes=[(0.01, 0.5)])
        assert history[0].probe([(0.01, 0.5)]) == history.readings.probes[0] == 0
    assert history.readings.side_fluxes["xmin"][0] == 0


@pytest.mark.parametrize("seed", range(4))
def test_a_rough_state_in_good_conductors_dies_out(seed):
    random = np.random.default_rng(seed)
    kappa = np.where(random.random((9, 8)) < 0.3, 1e10, 1.0) * random.uniform(0.5, 2, (9, 8))
    problem = cem.Problem(kappa, boundary={"xmin": "dirichlet"}, capacity=1.0)
    with cem.build(problem, discretization="volumes", block=4) as model:
        (history,) = model.evolve([cem.Load()], [1e2, 1e6], initial=random.normal(size=(9, 8)))
        assert max(solution.l2_norm for solution in history) < 1e-4


@collective
def test_a_rough_state_in_a_closed_medium_ends_at_its_mean():
    random = np.random.default_rng(0)
    kappa = np.where(random.random((9, 8)) < 0.3, 1e10, 1.0) * random.uniform(0.5, 2, (9, 8))
    problem, state = cem.Problem(kappa, boundary="neumann", capacity=1.0), random.random((9, 8))
    with cem.build(problem, discretization="volumes", block=4) as model:
        (history,) = model.evolve([cem.Load()], [1e2, 1e4], initial=state)
        assert history[1].gather() == pytest.approx(state.mean(), rel=1e-4)
