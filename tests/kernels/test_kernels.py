"""Each kernel against SciPy, in both precisions and builds, for 1 to 17 loads."""

import functools

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from cases import medium, mixed_pair
from cem_hpc.discrete.fem.operator import ElementOperator
from cem_hpc.discrete.sampling import sample
from cem_hpc.kernels import GROUP, GUARD, WIDTHS, call, chunks, in_lanes, library, width_for
from cem_hpc.parallel.layout import Layout
from cem_hpc.parallel.team import Team
from cem_hpc.solvers.blocks import products
from cem_hpc.solvers.blocks.blocks import Blocks
from cem_hpc.solvers.fine_level import factor_fine, fine_matrix
from networks import random_network

LOADS = range(1, 18)
ROUNDING = {np.float64: 1e-12, np.float32: 2e-5}
random = np.random.default_rng(0)


@pytest.fixture(autouse=True, params=library.runnable())
def build(request, monkeypatch):
    monkeypatch.setattr(library, "variant", lambda: request.param)


@pytest.fixture(params=["9 points", "27 points", "5 points", "7 points"])
def system(request):
    return make_system(request.param)


@functools.cache
def make_system(form):
    """A network with holes, and a plain matrix on its rows, guards included."""
    cells = (13, 9) if form[0] in "95" else (5, 4, 7)
    if form[0] in "57":
        network, whole = random_network(cells, cells, contrast=10, dead=0.3, strong=1)
        whole = whole.toarray()
    else:
        conducts = np.random.default_rng(1).random(cells) < (0.6 if len(cells) == 2 else 0.45)
        values = medium(cells, 1, contrast=10) * conducts[..., None]
        problem, plain = mixed_pair(values, (1.0,) * len(cells))
        layout = Layout(problem.definition.grid, (2,) * len(cells), Team())
        operator = ElementOperator(sample(problem.definition, layout), layout)
        network, whole = operator.pinned_network(), plain.whole[0].copy()
        whole[(operator.pieces.pins.nodes,) * 2] += operator.pieces.pins.strengths
    points = network.stencil.points
    assert sorted(points) == np.flatnonzero(np.diag(whole)).tolist() and len(points) < len(whole)
    return network, np.pad(whole[np.ix_(points, points)], (GUARD, 1))


def vectors(network, count, dtype, how_many):
    """For each chunk of `count` loads, some random lane vectors."""
    for part in chunks(count):
        shape = (how_many, network.stencil.size, width_for(part.stop - part.start))
        values = random.normal(size=shape).astype(dtype)
        values[:, :GUARD] = values[:, -1] = values[..., part.stop - part.start :] = 0
        yield values


def check(found, expected, dtype=np.float64):
    assert abs(found - expected).max() <= ROUNDING[dtype] * abs(expected).max()


def plain_ic0(matrix, pattern):
    """`L` with `L Lᵀ` equal to the matrix on its pattern."""
    lower = np.zeros_like(matrix)
    for i, j in np.argwhere(np.tril(pattern)):
        rest = matrix[i, j] - lower[i, :j] @ lower[j, :j]
        lower[i, j] = np.sqrt(rest) if i == j else rest / lower[j, j]
    return lower


@pytest.mark.parametrize("dtype", ROUNDING)
def test_products(system, dtype):
    network, matrix = system
    level, some = fine_matrix(network, dtype), np.arange(GUARD, len(matrix) - 1, 3, dtype=np.int32)
    scaled, counted = level.unit * matrix, level.counted.view(np.uint8)
    check(level.diagonal, np.diag(scaled) * level.counted)
    for count in LOADS:
        for r, z, p, out in vectors(network, count, dtype, 4):
            level.residual(r, z, out)
            check(out, expected := r * level.counted[:, None] - scaled @ z, dtype)
            call("residual_on", *level.arguments, counted, r, z, len(some), some, out[: len(some)])
            check(out[: len(some)], expected[some], dtype)
            check(level.dot(z, z + r), np.sum((z * (z + r))[level.counted], axis=0), dtype)

            lengths, ratios = random.normal(size=(2, r.shape[1]))
            turned, out[:] = z + ratios * p, 0
            curvature = level.new_direction(ratios, z, p, out)
            check(p, turned, dtype)
            check(out, scaled @ turned, dtype)
            check(curvature, np.sum(turned * (scaled @ turned), axis=0), dtype)
            x = r.astype(float)
            moved, stepped = x + lengths * p, r - ratios * out
            call("advance", len(x), lengths, p, x, ratios, out, r)
            check(x, moved)
            check(r, stepped, dtype)
            call("add_multiple", len(r), lengths, p, r)
            check(r, stepped + lengths * p, dtype)
            call("extremes", len(r), r, *(ends := np.zeros((2, r.shape[1]), dtype)))
            assert (ends == [r.min(axis=0), r.max(axis=0)]).all()

            b, energy = z.astype(float), np.zeros_like(ratios)
            call("true_residual", *network.stencil.arguments, b, x, ratios, out, energy)
            check(out, ratios * (b - matrix @ x), dtype)
            check(energy, np.sum(x * (matrix @ x), axis=0))
            call("energy", *network.stencil.arguments, x, again := np.zeros_like(ratios))
            check(again, energy)


@pytest.mark.parametrize("dtype", ROUNDING)
def test_smoothing(system, dtype):
    network, matrix = system
    level, stencil = fine_matrix(network, dtype), network.stencil
    smoother, lost = factor_fine(level, np.zeros(len(matrix)))
    matrix, kept = level.unit * matrix, np.ix_(level.counted, level.counted)
    # The pattern: neighbours whose lines both go on towards each other.
    places = np.array(np.unravel_index(stencil.points, stencil.row_of.shape)).T[:, stencil.axes]
    live = np.pad(stencil.row_of.transpose(stencil.axes) > 0, 1)
    one, other = np.broadcast_arrays(places[:, None], places[None])
    mixed = np.moveaxis(np.concatenate([one[..., :-1], other[..., -1:]], -1), -1, 0)
    goes_on = live[tuple(mixed + 1)]
    distance = (np.max if stencil.has_diagonal_links else np.sum)(abs(one - other), axis=-1)
    pattern = np.pad((distance <= 1) & goes_on & goes_on.T, (GUARD, 1))
    assert not lost.any() and not matrix[~pattern].any()
    lower, inverse = plain_ic0(matrix[kept], pattern[kept]), np.zeros_like(matrix)
    inverse[kept] = np.linalg.inv(lower @ lower.T)
    for count in LOADS:
        for r, work, z in vectors(network, count, dtype, 3):
            smoother.presmooth(r, z)
            check(z, inverse @ r, dtype)
            expected = z + inverse @ (r - matrix @ z)
            smoother.postsmooth(r, z, work)
            check(z, expected, dtype)


def test_fields_go_into_lanes_and_back(system):
    stencil = system[0].stencil
    for count in range(1, 17):
        fields = random.normal(size=(count, stencil.row_of.size)) * (stencil.row_of.ravel() > 0)
        fields[:, ::5] = 0.0
        lanes, back = np.zeros((stencil.size, width_for(count))), np.zeros_like(fields)
        lanes[GUARD:-1] = 9.0
        largest = stencil.to_rows(fields, lanes)
        stencil.to_fields(lanes, back)
        assert (lanes[GUARD:-1, :count] == fields[:, stencil.points].T).all()
        assert (back == fields).all() and (largest == abs(lanes).max(axis=0)).all()


def random_blocks(height, dtype=float):
    """Of widths 0 to 13, on rows that are no guards; and the same matrix, dense."""
    lists = [GUARD + random.permutation(height - GUARD - 1)[:40] for _ in range(14)]
    values = [random.normal(size=(40, width)).astype(dtype) for width in range(14)]
    dense = np.hstack([np.eye(height)[:, i] @ v for i, v in zip(lists, values, strict=True)])
    return Blocks.of(lists, values, height), dense


@pytest.mark.parametrize("dtype", ROUNDING)
def test_blocks_times_vectors(dtype):
    network, matrix = make_system("7 points")
    blocks, dense = random_blocks(len(matrix), dtype)
    check(blocks.csr().toarray(), dense)
    blocks = products.scaled(blocks, 1.0, dtype)
    for count in LOADS:
        for (vector,) in vectors(network, count, dtype, 1):
            coefficients = blocks.restrict(vector)
            check(coefficients, dense.T @ vector, dtype)
            expected = vector + dense @ coefficients
            blocks.prolong(coefficients, vector)
            check(vector, expected, dtype)


def test_galerkin_products(system):
    network, matrix = system
    blocks, dense = random_blocks(len(matrix))
    panels, coarse = products.with_stencil(blocks, network.stencil), dense.T @ matrix @ dense
    check(panels.csr().toarray(), coarse)
    check(panels.values[products.diagonal_places(panels)], np.diag(coarse))
    below, step = random_blocks(len(coarse))
    found = products.with_panels(below, panels, 0, range(below.count))
    check(found.csr().toarray(), step.T @ coarse @ step)


def test_jumps():
    blocks, _ = random_blocks(60)
    weights, box = random.random(len(blocks.rows)), np.arange(blocks.count) % 2
    fixed, owners = np.arange(60) % 7 == 0, blocks.strip_blocks()
    strips = scipy.linalg.block_diag(*(blocks.block(b)[1] for b in range(blocks.count)))
    together = (blocks.rows[:, None] == blocks.rows) & (box[owners][:, None] == box[owners])
    means = together * weights / (together @ weights)[:, None] * ~fixed[blocks.rows, None]
    jumps = strips - means @ strips
    found = products.with_jumps(blocks, weights, box, fixed)
    check(found.csr().toarray(), jumps.T * weights @ jumps)


def test_banded_matrices_and_the_factor_of_panels():
    widths, width = [3, 0, 1, 19, 6, 9, 2, 8], 30
    near = np.eye(len(widths), dtype=bool) | (random.random((len(widths),) * 2) < 0.3)
    owners = np.arange(len(widths)).repeat(widths)
    pattern, size = (near | near.T)[np.ix_(owners, owners)], len(owners)
    lower = np.triu(np.tril(random.normal(size=(size, size)) * pattern, -1), -width)
    dense = lower + lower.T + 20 * np.eye(size)
    band = [np.pad(dense.diagonal(-k), (0, k)) for k in range(width + 1)]
    band = np.ascontiguousarray(scipy.linalg.cholesky_banded(band, lower=True).T)

    own = [np.flatnonzero(owners == b) for b in range(len(widths))]
    rows = [np.flatnonzero(pattern[c].any(axis=0) & (owners <= b)) for b, c in enumerate(own)]
    factor = Blocks.of(rows, [dense[np.ix_(r, c)] for r, c in zip(rows, own, strict=True)], size)
    pivots, lost, work = dense.diagonal().copy(), np.zeros(size, np.uint8), np.zeros((size, GROUP))
    call("factor_blocks", *factor.arguments, factor.column_blocks(), pivots, lost, work)
    expected = plain_ic0(dense, pattern)
    check((np.eye(size) + sp.tril(factor.csr().T, -1).toarray()) * np.sqrt(pivots), expected)

    def banded(x):
        call("band_solve", size, width, band, x)
        return x

    def incomplete(x):
        call("solve_blocks", *factor.arguments, 1 / pivots, x, 19, np.empty((19, x.shape[1])))
        return x

    for count in LOADS:
        x = random.normal(size=(size, count))
        check(in_lanes(banded, x), np.linalg.solve(dense, x))
        check(in_lanes(incomplete, x), np.linalg.solve(expected @ expected.T, x))


@pytest.mark.parametrize("size", [1, 3, 4, 14])
@pytest.mark.parametrize("width", [0, 1, 2, 3, 4, 6])
def test_bands_that_are_narrower_or_shorter_than_a_group_of_columns(size, width):
    lower = np.triu(np.tril(random.normal(size=(size, size)), -1), -width) + 3 * np.eye(size)
    band = np.zeros((size, width + 1))
    for k in range(min(width + 1, size)):
        band[: size - k, k] = lower.diagonal(-k)
    for lanes in WIDTHS:
        x = random.normal(size=(size, lanes))
        expected = np.linalg.solve(lower @ lower.T, x)
        call("band_solve", size, width, band, x)
        check(x, expected)


def test_an_array_of_the_wrong_kind_or_length_is_refused():
    with pytest.raises(TypeError, match="contiguous float64"):
        call("band_solve", 2, 0, np.ones(4)[::2], np.ones((2, 1)))
    with pytest.raises(ValueError, match="factor of the kernel band_solve needs 6 values, not 5"):
        call("band_solve", 2, 2, np.ones(5), np.ones((2, 1)))
    with pytest.raises(ValueError, match="x of the kernel band_solve needs 12 values, not 8"):
        call("band_solve", 3, 0, np.ones(3), np.ones((2, 4)))
