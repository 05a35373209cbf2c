"""Each kernel against SciPy, in both precisions and builds, for 1 to 17 loads."""

import functools

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from cases import medium, mixed_pair
from cem_hpc.basis.blocks import Blocks
from cem_hpc.fem.operator import FineOperator
from cem_hpc.fem.sampling import sample
from cem_hpc.fem.stencil import GUARD
from cem_hpc.kernels import call, chunks, in_lanes, library, width_for
from cem_hpc.parallel.layout import Layout
from cem_hpc.parallel.team import Team
from cem_hpc.solvers.smoother import FineRows

LOADS = range(1, 18)
ROUNDING = {np.float64: 1e-12, np.float32: 2e-5}
random = np.random.default_rng(0)


@pytest.fixture(autouse=True, params=library.runnable())
def build(request, monkeypatch):
    monkeypatch.setattr(library, "variant", lambda: request.param)


@pytest.fixture(params=[(13, 9), (5, 4, 7)], ids=["2d", "3d"])
def system(request):
    return make_system(request.param)


@functools.cache
def make_system(cells):
    """A medium with holes: its rows, and the plain solver's matrix on them, guards included."""
    conducts = np.random.default_rng(1).random(cells) < (0.6 if len(cells) == 2 else 0.45)
    values = medium(cells, 1, contrast=10) * conducts[..., None]
    problem, plain = mixed_pair(values, (1.0,) * len(cells))
    layout = Layout(problem.definition.grid, cells, Team())
    operator = FineOperator(sample(problem.definition, layout), layout)
    rows = FineRows(operator)
    live = np.flatnonzero(np.diag(plain.whole[0]))
    assert rows.stencil.nodes.tolist() == live.tolist() and len(live) < layout.nodes.size
    matrix = np.pad(plain.whole[0][np.ix_(live, live)], (GUARD, 1))
    return rows, matrix + np.diag(rows.stencil.sums - operator.stencil.sums)


def vectors(rows, count, dtype, how_many):
    """For each chunk of `count` loads, some random lane vectors."""
    for part in chunks(count):
        shape = (how_many, rows.stencil.size, width_for(part.stop - part.start))
        values = random.normal(size=shape).astype(dtype)
        values[:, :GUARD] = values[:, -1] = values[..., part.stop - part.start :] = 0
        yield values


def arguments(rows, dtype):
    stencil = rows.stencil
    return *stencil.pattern, stencil.weights.astype(dtype), stencil.sums.astype(dtype)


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
    rows, matrix = system
    some = np.arange(GUARD, len(matrix) - 1, 3, dtype=np.int32)
    for count in LOADS:
        for r, z, p, out in vectors(rows, count, dtype, 4):
            call("residual", *arguments(rows, dtype), r, z, out)
            check(out, r - matrix @ z, dtype)
            call("product_on", *arguments(rows, dtype), z, len(some), some, out[: len(some)])
            check(out[: len(some)], (matrix @ z)[some], dtype)

            lengths, ratios = random.normal(size=(2, r.shape[1]))
            x, dots, out[:] = r.astype(float), np.zeros_like(ratios), 0
            moved, turned = x + lengths * p, z + ratios * p
            call("turn", *arguments(rows, dtype), rows.reach, lengths, ratios, z, p, x, out, dots)
            check(x, moved)
            check(p, turned, dtype)
            check(out, matrix @ turned, dtype)
            check(dots, np.sum(turned * (matrix @ turned), axis=0), dtype)

            b, energy = z.astype(float), np.zeros_like(ratios)
            call("defect", *rows.stencil.arguments, b, x, ratios, out, energy)
            check(out, ratios * (b - matrix @ x), dtype)
            check(energy, np.sum(x * (matrix @ x), axis=0))
            call("energy", *rows.stencil.arguments, x, again := np.zeros_like(ratios))
            check(again, energy)


@pytest.mark.parametrize("dtype", ROUNDING)
def test_smoothing(system, dtype):
    rows, matrix = system
    links, pivots, lost = rows.factor(np.zeros(len(matrix)))
    factor = links.astype(dtype), (1 / pivots).astype(dtype)
    kept = np.ix_(rows.kept, rows.kept)
    # The pattern: neighbours that are linked, or whose lines both go on towards each other.
    places = np.array(np.unravel_index(rows.stencil.nodes, rows.stencil.row_of.shape)).T
    live = np.pad(rows.stencil.row_of > 0, 1)
    one, other = np.broadcast_arrays(places[:, None], places[None])
    mixed = np.moveaxis(np.concatenate([one[..., :-1], other[..., -1:]], -1), -1, 0)
    goes_on = live[tuple(mixed + 1)]
    pattern = np.pad((abs(one - other).max(axis=-1) <= 1) & goes_on & goes_on.T, (GUARD, 1))
    assert not lost.any() and not matrix[~pattern].any()
    lower, inverse = plain_ic0(matrix[kept], pattern[kept]), np.zeros_like(matrix)
    inverse[kept] = np.linalg.inv(lower @ lower.T)
    for count in LOADS:
        for r, q, z in vectors(rows, count, dtype, 3):
            lengths = random.normal(size=r.shape[1])
            stepped, dots = r - lengths * q, np.zeros_like(lengths)
            call("presmooth", *rows.stencil.pattern, *factor, lengths, q, r, z)
            check(r, stepped, dtype)
            check(z, inverse @ r, dtype)
            expected = z + inverse @ (r - matrix @ z)
            call("postsmooth", *arguments(rows, dtype), *factor, r, z, q, dots)
            check(z, expected, dtype)
            check(dots, np.sum(r * expected, axis=0), dtype)


def test_fields_go_into_lanes_and_back(system):
    stencil = system[0].stencil
    for count in range(1, 17):
        fields = random.normal(size=(count, stencil.row_of.size)) * (stencil.row_of.ravel() > 0)
        lanes, back = np.zeros((stencil.size, width_for(count))), np.zeros_like(fields)
        largest = stencil.to_rows(fields, lanes)
        stencil.to_fields(lanes, back)
        assert (lanes[GUARD:-1, :count] == fields[:, stencil.nodes].T).all()
        assert (back == fields).all() and (largest == abs(lanes).max(axis=0)).all()


@pytest.mark.parametrize("dtype", ROUNDING)
def test_blocks(system, dtype):
    rows, matrix = system
    lists = [GUARD + random.permutation(len(matrix) - GUARD - 1)[:40] for _ in range(14)]
    values = [random.normal(size=(40, width)).astype(dtype) for width in range(14)]
    dense = np.hstack([np.eye(len(matrix))[:, i] @ v for i, v in zip(lists, values, strict=True)])
    blocks = Blocks.of(lists, values)
    check(blocks.matrix(len(matrix)).toarray(), dense)
    check(blocks.galerkin(rows.stencil, len(lists)).toarray(), dense.T @ matrix @ dense)
    blocks = Blocks(blocks.table, blocks.rows, blocks.values.astype(dtype))
    for count in LOADS:
        for (vector,) in vectors(rows, count, dtype, 1):
            coefficients = blocks.restrict(vector)
            check(coefficients, dense.T @ vector, dtype)
            expected = vector + dense @ coefficients
            blocks.prolong(coefficients, vector)
            check(vector, expected, dtype)


def test_sparse_and_banded_matrices():
    size, width = 80, 11
    lower = sp.tril(sp.random(size, size, 0.5, random_state=0), -1)
    lower = sp.triu(lower, -width, "csr")
    matrix = (lower + lower.T + 7 * sp.eye(size)).tocsr()
    dense = matrix.toarray()
    band = [np.pad(dense.diagonal(-k), (0, k)) for k in range(width + 1)]
    band = np.ascontiguousarray(scipy.linalg.cholesky_banded(band, lower=True).T)
    pivots, lost = matrix.diagonal(), np.zeros(size, np.uint8)
    call("factor_sparse", size, lower.indptr, lower.indices, lower.data, pivots, lost, 0 * pivots)
    unit = np.eye(size) + lower.toarray()
    check(unit * np.sqrt(pivots), plain_ic0(dense, dense != 0))

    counts = np.array([3, 0, 1, 70, 6])
    whole, below, above = (Blocks.transposed(m, counts) for m in (matrix, lower, lower.T.tocsr()))

    def in_place(kernel, **options):
        return lambda x: (kernel(x, **options), x)[1]

    banded = in_place(functools.partial(call, "band_solve", size, width, band))
    for count in LOADS:
        x = random.normal(size=(size, count))
        check(in_lanes(whole.restrict, x), matrix @ x)
        check(in_lanes(banded, x), np.linalg.solve(dense, x))
        check(in_lanes(in_place(below.substitute, upper=False), x), np.linalg.solve(unit, x))
        check(in_lanes(in_place(above.substitute, upper=True), x), np.linalg.solve(unit.T, x))


def test_an_array_of_the_wrong_kind_is_refused():
    with pytest.raises(TypeError, match="contiguous float64"):
        call("band_solve", 2, 0, np.ones(4)[::2], np.ones((2, 1)))
