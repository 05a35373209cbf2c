"""Both bounds, against exact values and against finite volumes that are solved directly."""

import contextlib
import itertools
import math
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import cem_hpc as cem
from cases import blobs, checkerboard, medium, random_widths, staircase
from cem_hpc.offline.spectral_stage import rough_elements
from cem_hpc.parallel import ksp as linear
from cem_hpc.parallel.stack import PETSc
from cem_hpc.solvers import hierarchy
from cem_hpc.solvers.network import network
from cem_hpc.solvers.tuning import TUNING

pytestmark = pytest.mark.collective
strict = pytest.mark.filterwarnings("error::cem_hpc.InputWarning")
wide = pytest.mark.filterwarnings("ignore::cem_hpc.InputWarning")


def bracket(kappa, size=None, **options):
    return cem.bracket(cem.Problem(kappa, size or kappa.shape), **options)


@contextlib.contextmanager
def volumes_options(**values):
    options = PETSc.Options("volumes_")
    for name, value in values.items():
        options[name] = value
    try:
        yield
    finally:
        for name in values:
            del options[name]


def plain_volumes(kappa, size, axis, sides="sealed"):
    """`kappa` has a positive value for each cell and axis. One face at a time, and sparse LU.

    Each entry of `size` is the length of an axis of equal cells, or the list of its cells' widths.
    """
    cells, dim = kappa.shape[:-1], len(size)
    widths = [s if np.ndim(s) else np.full(n, s / n) for s, n in zip(size, cells, strict=True)]
    number = np.arange(math.prod(cells)).reshape(cells)
    drops, conductances, levels = sp.dok_matrix((2 * dim * number.size, number.size)), [], []
    for cell, a, step in itertools.product(np.ndindex(cells), range(dim), (-1, 1)):
        other = tuple(i + step * (b == a) for b, i in enumerate(cell))
        inside, row = 0 <= other[a] < cells[a], len(levels)
        if (inside and step < 0) or not (inside or a == axis or sides == "linear"):
            continue
        drops[row, number[cell]] = 1
        if inside:
            drops[row, number[other]] = -1
        h = np.array([line[i] for line, i in zip(widths, cell, strict=True)])
        resistance = sum(widths[a][c[a]] / 2 / kappa[c][a] for c in [cell, other][: 1 + inside])
        conductances.append(h.prod() / h[a] / resistance)
        centre = widths[axis][: cell[axis]].sum() + h[axis] / 2
        levels.append(0 if inside else centre + step * (a == axis) * h[axis] / 2)
    drops, weights = drops.tocsr()[: len(levels)], sp.diags(conductances)
    u = np.zeros(number.size)
    for _ in range(3):
        u += spsolve(
            (drops.T @ weights @ drops).tocsc(), drops.T @ (weights @ (levels - drops @ u))
        )
    return conductances @ (levels - drops @ u) ** 2 / math.prod(map(sum, widths))


def fine_value(kappa, size, axis):
    name = "xyz"[axis]
    ends = {f"{name}min": "dirichlet", f"{name}max": "dirichlet"}
    with cem.FineModel(cem.Problem(kappa, size, ends)) as fine:
        return fine.solve(boundary=dict.fromkeys(ends, name)).energy_norm ** 2 / math.prod(size)


@pytest.mark.parametrize("cells", [(14, 9), (7, 11, 6)])
@pytest.mark.parametrize("unit", [1e-18, 1.0])
@strict
def test_both_bounds_are_exact_for_layers(cells, unit):
    layers = unit * 10 ** np.random.default_rng(0).uniform(-3, 3, cells[-1])
    found = bracket(np.broadcast_to(layers, cells), (3.0, 1.0, 2.0)[: len(cells)], block=4)
    exact = np.array([*[layers.mean()] * (len(cells) - 1), 1 / (1 / layers).mean()])
    np.testing.assert_allclose([found.lower, found.upper], [exact, exact], rtol=1e-8)
    assert (found.lower <= exact * (1 + 1e-13)).all() and (found.upper >= exact * (1 - 1e-13)).all()
    assert found.connected.all() and found.conducting_fraction == 1
    assert found.tensor is found.porosity is found.formation_factor is None


@pytest.mark.parametrize("basis", ["spectral", "stabilized"])
@pytest.mark.parametrize("cells", [(7, 9), (5, 4, 6)])
@strict
def test_both_bounds_are_exact_for_uneven_layers(cells, basis):
    dim, layers = len(cells), 10 ** np.random.default_rng(0).uniform(-2, 2, cells[-1])
    widths = random_widths(cells, (3.0, 1.0, 2.0)[:dim])
    problem = cem.Problem(np.broadcast_to(layers, cells), widths=widths, origin=[1e9] * dim)
    found = cem.bracket(problem, basis=basis, block=3)
    along, across = (np.average(k, weights=widths[-1]) for k in (layers, 1 / layers))
    exact = [along] * (dim - 1) + [1 / across]
    np.testing.assert_allclose([found.lower, found.upper], [exact, exact], rtol=1e-8)
    assert found.conducting_fraction == 1


@pytest.mark.parametrize("sides", ["sealed", "linear"])
@pytest.mark.parametrize("cells", [(9, 7), (4, 5, 4)])
@wide
def test_the_lower_bound_on_random_widths_is_the_plain_one(cells, sides):
    kappa, widths = medium(cells, 1, contrast=30), random_widths(cells, (3, 1, 2)[: len(cells)])
    found = cem.bracket(cem.Problem(kappa, widths=widths), sides=sides, block=3, tolerance=1e-6)
    expected = [plain_volumes(kappa, widths, axis, sides) for axis in range(len(cells))]
    np.testing.assert_allclose(found.lower, expected, rtol=1e-8)


@strict
def test_porosity_is_a_share_of_the_volume():
    found = cem.bracket(cem.Problem("5 * (y < 1)", widths=[[1, 2, 3], [0.25, 0.75, 7]]))
    assert [found.porosity, found.conducting_fraction] == pytest.approx([1 / 8] * 2)
    assert found.tortuosity[0] == pytest.approx([1, 1])


@pytest.mark.parametrize("z", [0.0, 0.1, 1e4])
@strict
def test_obnosovs_square_lies_in_a_bracket_that_closes(z):
    exact, widths = math.sqrt((1 + 3 * z) / (3 + z)), []
    for n in (16, 64):
        kappa = np.ones((n, n))
        kappa[n // 4 : -n // 4, n // 4 : -n // 4] = z
        found = bracket(kappa)
        assert (found.lower < exact).all() and (exact < found.upper).all()
        widths.append(found.upper[0] / found.lower[0] - 1)
    assert widths[1] < widths[0] / 5 < 0.01


def test_a_checkerboard_gets_its_warning():
    with pytest.warns(cem.InputWarning, match=r"far apart along x .* at 49 node") as caught:
        found = bracket(checkerboard(64, 8, 1e4))
    assert len(caught) == 1 and not found.connected.any()
    assert found.lower == pytest.approx(4.59588, rel=2e-6)  # the exact value is 100
    assert found.upper == pytest.approx(1891.46, rel=2e-6)


@strict
def test_a_sealed_staircase_and_its_remedy():
    with pytest.warns(cem.InputWarning, match="only at corners.*Take the lower bound.*thicken"):
        found = bracket(staircase())
    with pytest.warns(cem.InputWarning, match="only at corners.*alone with .*lower"):
        assert bracket(staircase(), bound="upper").upper == pytest.approx(found.upper)
    assert bracket(staircase(), bound="lower").lower == pytest.approx(found.lower)
    assert found.lower == pytest.approx([0, 0.652987], rel=1e-6, abs=0)
    assert found.upper == pytest.approx([0.959897, 0.964200], rel=1e-6)
    assert found.connected.tolist() == [False, True] and found.formation_factor[0, 1] == math.inf
    thick = bracket(staircase(thickness=2))
    assert thick.upper[0] == thick.lower[0] == 0 < thick.lower[1]


@strict
def test_refining_narrows_a_wide_bracket():
    kappa = np.exp(2.2 * np.random.default_rng(0).normal(size=(10, 10)))
    with pytest.warns(cem.InputWarning, match="refine = 2"):
        coarse = bracket(kappa)
    fine = bracket(np.kron(kappa, np.ones((8, 8))))
    assert (coarse.lower < fine.lower).all() and (fine.upper < coarse.upper).all()


@wide
@pytest.mark.parametrize("sides", ["sealed", "linear"])
@pytest.mark.parametrize("cells", [(24, 17), (9, 8, 10), (12, 9, 1), (1, 1)])
@pytest.mark.parametrize("tolerance", [0.1, 1e-4])
def test_the_lower_bound_is_below_the_plain_volumes_by_the_tolerance(cells, sides, tolerance):
    size = (2.0, 1.0, 0.5)[: len(cells)]
    kappa = np.exp(3 * np.random.default_rng(1).normal(size=(*cells, len(cells))))
    found = bracket(kappa, size, sides=sides, tolerance=tolerance, block=4)
    ratios = found.lower / [plain_volumes(kappa, size, a, sides) for a in range(len(cells))]
    assert (ratios < 1 + 1e-12).all() and (ratios > 1 - tolerance**2).all()


@wide
@pytest.mark.parametrize("solver", ["cycle", "hypre", "gamg"])
@pytest.mark.parametrize("porosity", [0.08, 0.4])
@pytest.mark.long
def test_pores_in_nearly_dead_grains(monkeypatch, porosity, solver):
    """Pores that float in the grains are what an iteration could stop short of."""
    if solver == "gamg":
        monkeypatch.setattr(linear, "has_package", lambda name: False)
    kappa = np.where(blobs((14, 13, 12), porosity), 1.0, 1e-9)
    with volumes_options(**{} if solver == "cycle" else {"ksp_type": "cg"}):
        found = bracket(kappa, block=5)
    ratio = found.lower[0] / plain_volumes(np.stack([kappa] * 3, -1), kappa.shape, 0)
    assert 1 - 1e-8 < ratio < 1 + 1e-11 and found.connected[0] == (porosity > 0.1)
    assert 1 - 1e-11 < found.upper[0] / fine_value(kappa, kappa.shape, 0) < 1 + 1e-8


def test_each_axis_gets_coarse_levels_that_hold_its_floating_pores(monkeypatch):
    """With the levels of x, the steps along y rise to over 100, and CG may stop before them."""
    monkeypatch.setattr(TUNING, "small_band", 10)
    monkeypatch.setattr(TUNING, "band_per_row", 0.01)
    monkeypatch.setattr(TUNING, "double_steps", 50)
    kappa = np.where(blobs((60, 50), 0.3), 1.0, 1e-9)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # the fine solver may not take over
        found = bracket(kappa, bound="lower", tolerance=1e-6)
    exact = plain_volumes(np.stack([kappa] * 2, -1), kappa.shape, 1)
    assert found.lower[1] == pytest.approx(exact, rel=1e-10)


@wide
def test_a_scan_gets_larger_elements_and_the_same_values(capfd):
    pores = blobs((18, 17, 16), 0.3) * 1.0
    found, small = bracket(pores, progress=True), bracket(pores, block=5)
    assert "block 5" not in capfd.readouterr().err and found.lower.any()
    np.testing.assert_allclose([found.lower, found.upper], [small.lower, small.upper], rtol=2e-8)


@wide
def test_a_dead_end_with_linear_sides_carries_nothing():
    kappa = np.zeros((12, 10))
    kappa[:8, 4:6] = 1.0
    found = bracket(kappa, sides="linear", block=4)
    assert found.lower[0] < 1e-20 and 0 < found.lower[1] < found.upper[1]


@wide
def test_dead_grains_are_the_limit_of_poor_ones():
    pores = blobs((14, 13, 12), 0.35)
    for sides in ("sealed", "linear"):
        dead, poor = (bracket(pores + grains, sides=sides, block=5) for grains in (0.0, 1e-9))
        np.testing.assert_allclose(
            [dead.lower, dead.upper], [poor.lower, poor.upper], rtol=1e-6, equal_nan=False
        )


@strict
def test_a_straight_pore_and_a_dead_end():
    kappa = np.zeros((12, 10, 8))
    kappa[:, 2:4, 3:5] = kappa[:6, 7, 1] = kappa[8:10, 7:9, 5:7] = 5.0
    found = bracket(kappa, (6, 1, 2), block=4)
    np.testing.assert_allclose([found.lower, found.upper], [[5 / 20, 0, 0]] * 2, rtol=1e-8)
    assert found.connected.tolist() == [True, False, False]
    assert found.porosity == found.conducting_fraction == 62 / 960
    np.testing.assert_allclose(found.formation_factor, [[20, 20], *[[math.inf] * 2] * 2])
    np.testing.assert_allclose(found.tortuosity[0], 62 / 48)


def test_linear_sides_return_a_uniform_tensor_and_no_lower_bound():
    tensor = [[3.0, 1.0, -0.5], [1.0, 2.0, 0.25], [-0.5, 0.25, 1.0]]
    found = cem.bracket(cem.Problem(tensor, (1, 2, 3), cells=(6, 5, 4)), sides="linear", block=3)
    np.testing.assert_allclose(found.tensor, tensor, rtol=1e-9)
    assert found.lower is None
    diagonal = cem.bracket(cem.Problem([[3.0, 0], [0, 2.0]], cells=(4, 4)))
    assert diagonal.lower == pytest.approx([3, 2])


def test_tilted_layers_have_an_off_diagonal_term():
    i, j = np.ogrid[:32, :32]
    kappa = np.where((i + j) // 4 % 2, 100.0, 1.0)
    found = bracket(kappa, sides="linear")
    with cem.FineModel(cem.Problem(kappa, kappa.shape, "dirichlet")) as fine:
        along, across = (fine.solve(boundary=g).energy_norm ** 2 / 2048 for g in ("x-y", "x+y"))
    assert np.linalg.eigvalsh(found.tensor) == pytest.approx([across, along], rel=1e-7)
    assert found.tensor[0, 1] < -20 and along == pytest.approx(50.5, rel=0.01)


@pytest.mark.parametrize(
    "method",
    [
        {},
        {"layers": 2},
        {"modes": 1, "block": 6},
        {"threshold": 1.0, "max_modes": 4},
        {"block": 99},  # one element, so that other ranks have none
        {"basis": "stabilized"},
        {"basis": "paper", "layers": 1, "modes": 2, "block": (5, 4)},
    ],
    ids=str,
)
@wide
def test_any_method_gives_the_same_values(method):
    kappa, size = np.where(blobs((20, 16), 0.4), 1e5, 1.0), (2.0, 1.0)
    exact = [fine_value(kappa, size, axis) for axis in range(2)]
    assert cem.upscale(cem.Problem(kappa, size), **method) == pytest.approx(exact, rel=1e-8)
    found = bracket(kappa, size, **method)
    assert found.upper == pytest.approx(exact, rel=1e-8)
    assert found.lower[1] == pytest.approx(plain_volumes(np.stack([kappa] * 2, -1), size, 1))


@pytest.mark.parametrize(
    ("bound", "expected"),
    [("both", ["elements", "volumes"]), ("lower", ["volumes"]), ("upper", ["elements"])],
)
def test_each_bound_asked_for_computes_its_modes_once(monkeypatch, bound, expected):
    calls, solve = [], rough_elements
    monkeypatch.setattr(
        "cem_hpc.studies.upscaling.drops.rough_elements",
        lambda *a: calls.append(a[0].name) or solve(*a),
    )
    found = cem.bracket(cem.Problem("1 + x * y * z", cells=(6, 6, 6)), bound=bound, block=3)
    assert calls == expected
    assert (found.lower is None, found.upper is None) == (bound == "upper", bound == "lower")


@wide
def test_each_bound_is_assembled_once_for_all_axes(monkeypatch):
    calls, assemble = [], network.assemble
    monkeypatch.setattr(network, "assemble", lambda on: calls.append(on) or assemble(on))
    cem.bracket(cem.Problem(blobs((9, 8, 7), 0.7) * 1.0))
    assert [on.discretization.has_diagonal_links for on in calls] == [True, False]


@wide
@pytest.mark.parametrize("pores", [126, 127, 128, 129])
def test_more_separate_pores_than_a_byte_can_number(pores):
    kappa = np.zeros((4, 2 * pores))
    kappa[:, ::2] = np.arange(1, pores + 1)
    found = bracket(kappa, block=4)
    for bound in (found.lower, found.upper):
        assert bound == pytest.approx([(pores + 1) / 4, 0], rel=1e-8, abs=0)


@wide
@pytest.mark.parametrize("sides", ["sealed", "linear"])
def test_some_axes_have_the_values_that_they_have_among_all(sides):
    problem = cem.Problem(blobs((9, 8, 7), 0.7) * 1.0)
    every, some = (cem.bracket(problem, sides=sides, axes=axes) for axes in (None, "zx"))
    assert some.axes == "xz" and (every.lower > 0).all()
    for ours, theirs in [(some.lower, every.lower), (some.upper, every.upper)]:
        np.testing.assert_allclose(ours, theirs * [1, math.nan, 1], rtol=1e-7)
    if sides == "linear":
        np.testing.assert_allclose(some.tensor[::2, ::2], every.tensor[::2, ::2], atol=1e-4)
    else:
        alone = cem.upscale(problem, axes=["y"])
        np.testing.assert_allclose(alone, every.upper * [math.nan, 1, math.nan], rtol=1e-7)


@strict
def test_clusters_that_span_different_axes_share_their_modes():
    kappa = np.zeros((12, 10, 8))
    kappa[:, 2:4, 1] = kappa[3, 2:8, 1] = 5.0  # along x, with a dead end
    kappa[5:8, :, 4], kappa[0, :, 6], kappa[10, 6:9, 6] = 2.0, 3.0, 1.0
    found = bracket(kappa, block=4, bound="lower")
    assert found.lower == pytest.approx([10 / 80, 9 / 96, 0], rel=1e-8, abs=0)


@pytest.mark.parametrize("reason", ["would be slow", "broke down", "stalled"])
@pytest.mark.parametrize("bound", ["lower", "upper"])
def test_the_fine_solver_takes_over(monkeypatch, bound, reason):
    def break_down(*_):
        raise cem.ConvergenceError("the coarse system is not positive definite")

    kappa, size = medium((12, 10), 1, contrast=100), (2.0, 1.0)
    exact = (plain_volumes if bound == "lower" else fine_value)(kappa, size, 0)
    if reason == "would be slow":
        monkeypatch.setattr(TUNING, "patience", 0.0)
        monkeypatch.setattr(TUNING, "fine_solver_lead", 0.0)
    elif reason == "broke down":
        monkeypatch.setattr(hierarchy, "BandSolver", break_down)
    else:
        monkeypatch.setattr(TUNING, "double_steps", 1)
    with pytest.warns(cem.InputWarning, match=f"{reason}.*fine solver takes its place"):
        found = bracket(kappa, size, block=3, axes="x", bound=bound)
    assert getattr(found, bound)[0] == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize(
    "options",
    [{"pc_type": "jacobi"}, {"pc_type": "jacobi", "ksp_rtol": 0.3}, {"pc_type": "gamg"}],
    ids=str,
)
@pytest.mark.parametrize("tolerance", [0.1, 1e-4])
def test_petscs_solver_gives_a_lower_bound_too(options, tolerance):
    kappa, size = np.exp(3 * np.random.default_rng(1).normal(size=(14, 11, 2))), (2.0, 1.0)
    with volumes_options(**options):
        found = bracket(kappa, size, bound="lower", axes="x", tolerance=tolerance)
    assert 1 - tolerance**2 < found.lower[0] / plain_volumes(kappa, size, 0) < 1 + 1e-12


def test_bad_requests_are_refused(monkeypatch):
    problem = cem.Problem("1 + 99 * x * y", cells=(30, 30))
    for options, words in [
        ({"sides": "lineal"}, "did you mean 'linear'"),
        ({"tolerance": math.inf}, "tolerance"),
        ({"tolerance": 0}, "between 0 and 1"),
        ({"bound": "lover"}, "did you mean 'lower'"),
        *(({"axes": axes}, "letters x, y of this 2D") for axes in ("z", "", "x1", 0, [0], ["xy"])),
        ({"layer": 1}, "did you mean 'layers'"),
    ]:
        with pytest.raises(cem.InputError, match=words):
            cem.bracket(problem, **options)
    with pytest.raises(cem.InputError, match="full tensors has no lower bound"):
        cem.bracket(cem.Problem([[2.0, 0.5], [0.5, 1.0]], cells=(4, 4)), bound="lower")
    with (
        volumes_options(ksp_max_it=1),
        pytest.raises(cem.ConvergenceError, match="see the -volumes_ options"),
    ):
        cem.bracket(problem)
