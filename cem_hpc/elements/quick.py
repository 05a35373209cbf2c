"""An element's lowest modes, roughly: enough for a preconditioner, and far quicker than SLEPc.

The mass is lumped. A block of vectors takes two steps of inverse iteration with a banded factor.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy.linalg import blas, lapack

from ..grid import Index
from ..kernels.calls import call
from .banded import check_pivots
from .modes import Modes, Selection
from .shapes import shape_of

# Each step leaves `_SHIFT / λ` of a higher mode in the tiny ones. These must be sharp, or the
# iterations would grow with the contrast; the others need not be.
_SHIFT = 1e-6
_WIDTH = 8  # vectors that join the block at a time
_SPARE = 3  # Ritz values beyond those kept, as a sign that none is missing


def quick_modes(
    cells: Index, stiffness: np.ndarray, mass: np.ndarray, selection: Selection, name: str
) -> Modes:
    """`mass` is the diagonal of `S`, which is zero on dead nodes; so are the modes."""
    order, entries, rows, columns = _narrow_pattern(cells)
    live = mass[order] > 0
    if not live.all():
        number, kept = live.cumsum() - 1, live[rows] & live[columns]
        order, entries, rows, columns = (
            order[live],
            entries[kept],
            number[rows[kept]],
            number[columns[kept]],
        )
    if not len(order):
        return Modes(cells, np.array([math.inf]), np.zeros((len(mass), 0)))
    root = np.sqrt(mass[order])
    below = rows - columns
    band = np.zeros((len(order), below.max() + 1))
    band[columns, below] = stiffness[entries] / (root[rows] * root[columns])
    band[:, 0] += _SHIFT
    check_pivots(lapack.dpbtrf(band.T, lower=True, overwrite_ab=True)[1], name)

    values, vectors, count = _search(band, root, selection)
    modes = np.zeros((len(mass), count))
    modes[order] = vectors[:, :count] / root[:, None]
    modes *= np.copysign(1.0, mass @ modes)
    return Modes(cells, np.append(values, math.inf)[: count + 1], modes)


def _search(
    band: np.ndarray, root: np.ndarray, selection: Selection
) -> tuple[np.ndarray, np.ndarray, int]:
    """Ritz pairs of the matrix whose shifted factor is `band`, and how many to keep."""
    size = len(band)
    basis = images = np.zeros((size, 0))  # the images are under the shifted matrix
    while True:
        known = basis.shape[1]
        block = _starts(size, _WIDTH, known)[:, : size - known].copy()
        if not known:
            block[:, 0] = root
        for _ in range(2):
            block, image = _inverse_step(band, block, basis, images)
        basis, images = np.concatenate([basis, block], 1), np.concatenate([images, image], 1)
        values, rotation, _ = lapack.dsyevd(basis.T @ images)
        values = np.maximum(values - _SHIFT, 0.0)
        count = selection.modes or min(
            int((values < selection.threshold).sum()), selection.max_modes
        )
        count = min(max(count, 1), size)
        if count + _SPARE <= len(values) or len(values) == size:
            return values, basis @ rotation[:, :count], count


def _inverse_step(
    band: np.ndarray, block: np.ndarray, basis: np.ndarray, images: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The next block, orthonormal and orthogonal to `basis`, and its image under the matrix."""
    count = block.shape[1]
    if basis.size:
        block = block - basis @ (basis.T @ block)
    solved = np.zeros((len(band), _WIDTH))
    solved[:, :count] = block
    call("band_solve", len(band), band.shape[1] - 1, band, solved)
    solved = solved[:, :count]
    for _ in range(2 if basis.size else 0):
        overlaps = basis.T @ solved
        solved, block = solved - basis @ overlaps, block - images @ overlaps
    reflectors, scales = lapack.dgeqrf(solved)[:2]
    image = blas.dtrsm(1.0, reflectors[:count], block, side=1)
    return lapack.dorgqr(reflectors, scales, overwrite_a=True)[0], image


@functools.lru_cache(maxsize=32)
def _narrow_pattern(cells: Index) -> tuple[np.ndarray, ...]:
    """The nodes, longest axis slowest, and the lower triangle's entries, rows and columns."""
    shape = shape_of(cells)
    order = shape.index.transpose(np.argsort(np.negative(cells), kind="stable")).ravel()
    position = np.argsort(order)
    rows, columns = position[shape.rows], position[shape.columns]
    entries = np.flatnonzero(rows >= columns)
    return order, entries, rows[entries], columns[entries]


def _starts(size: int, count: int, seed: int) -> np.ndarray:
    return _probes(1 << (size - 1).bit_length(), count, seed)[:size]


@functools.lru_cache(maxsize=64)
def _probes(size: int, count: int, seed: int) -> np.ndarray:
    """Fixed vectors in general position. `RandomState` draws alike in every NumPy version."""
    return np.random.RandomState(seed).uniform(-1, 1, (size, count))
