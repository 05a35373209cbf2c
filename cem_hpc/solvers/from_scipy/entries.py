"""Read a matrix's entries as links, ties and given values, or name the first that does not fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...errors import InputError
from .placement import RowPoints, place_links

# This share of a row's diagonal is taken for the rounding of its assembly. Inside a good conductor
# it would act as a leak to ground, so a row sum this small counts as zero.
_ROUNDING = 16 * np.finfo(float).eps
# Cancellation in the assembly can leave more. A row sum may lie below zero by this share of its
# diagonal, and then stays in the matrix as it is.
_DEFICIT = 1e-6


@dataclass(frozen=True, eq=False)
class Entries:
    """A matrix `A` whose rows are *given*, with no entry off the diagonal, or else *free*.

    On the free rows and columns, `unit` times `A` is the matrix of the `links` and `ties`.
    """

    placement: RowPoints
    free: np.ndarray  # per row
    diagonal: np.ndarray  # of `A` itself; it is zero on an empty row
    coupling: sp.csr_matrix  # the entries of `A` in the free rows and the given columns
    unit: float  # a power of two, with the sign of the free rows' diagonal
    links: sp.coo_matrix  # above the diagonal, and positive
    ties: np.ndarray  # per row


def read_entries(matrix: Any, shape: Sequence[int] | None) -> Entries:
    """The user's `matrix` is left as it is. Without a `shape`, the lattice is found."""
    whole = _canonical(matrix)
    diagonal = whole.diagonal()
    free = np.diff(whole.indptr) > (diagonal != 0)
    rows, columns = _rows_of(whole), whole.indices
    to_free = free[columns]
    coupling = _part(whole, ~to_free & (rows != columns))
    upper, lower = (_part(whole, to_free & half) for half in (columns > rows, columns < rows))
    noise = _ROUNDING * np.abs(diagonal)
    links = _mean_of(upper, lower.T.tocsr(), noise)

    sign = 1.0 if np.sign(diagonal[free]).sum() >= 0 else -1.0
    links.data *= -sign
    is_small = np.abs(links.data) <= np.minimum(noise[links.row], noise[links.col])
    links.data[is_small & (links.data < 0)] = 0.0
    links.eliminate_zeros()
    placement = place_links(links, shape)
    _check_signs(diagonal, free, links, sign)

    # The sums include the given columns, so that a weak link to a given point outlives the noise.
    sums = whole @ np.ones(len(free))
    sums[np.abs(sums) <= noise] = 0.0
    ties = sign * free * (sums - coupling @ np.ones(len(free)))
    if (is_short := ties < -_DEFICIT * np.abs(diagonal)).any():
        row = int(is_short.argmax())
        raise deficit_error(row, diagonal[row], ties[row])

    size = float(np.ldexp(1.0, -np.frexp(np.abs(diagonal[free]).max(initial=0.0))[1]))
    links.data *= size
    return Entries(placement, free, diagonal, coupling, sign * size, links, ties * size)


def deficit_error(row: int, diagonal: float, tie: float) -> InputError:
    return InputError(
        f"the diagonal entry ({row}, {row}) = {diagonal:.6g} is smaller than the rest of its row "
        f"together, by {abs(tie):.3g}: the matrix must be diagonally dominant"
    )


def _canonical(matrix: Any) -> sp.csr_matrix:
    """A copy in double precision, with sorted columns and with no duplicate and no zero."""
    if not (sp.issparse(matrix) or isinstance(matrix, np.ndarray)):
        raise InputError(f"the matrix must be a SciPy sparse matrix, not a {type(matrix).__name__}")
    if len(matrix.shape) != 2 or not matrix.shape[0] == matrix.shape[1] > 0:
        raise InputError(
            f"the matrix must be square and not empty, but has the shape {matrix.shape}"
        )
    if matrix.dtype.kind not in "fiu":
        raise InputError(f"the matrix must hold real numbers, not {matrix.dtype}")
    whole = sp.csr_matrix(matrix, dtype=float, copy=True)
    whole.sum_duplicates()
    whole.eliminate_zeros()
    if not np.isfinite(whole.data).all():
        k = np.isfinite(whole.data).argmin()
        raise InputError(f"the entry ({_rows_of(whole)[k]}, {whole.indices[k]}) is {whole.data[k]}")
    return whole


def _rows_of(matrix: sp.csr_matrix) -> np.ndarray:
    return np.arange(matrix.shape[0], dtype=matrix.indices.dtype).repeat(np.diff(matrix.indptr))


def _part(matrix: sp.csr_matrix, kept: np.ndarray) -> sp.csr_matrix:
    places = np.flatnonzero(kept)
    arrays = matrix.data[places], matrix.indices[places], places.searchsorted(matrix.indptr)
    return sp.csr_matrix(arrays, matrix.shape)


def _mean_of(upper: sp.csr_matrix, mirrored: sp.csr_matrix, noise: np.ndarray) -> sp.coo_matrix:
    """Of the two triangles, which must agree to the `noise` of both rows."""
    gap = (mirrored - upper).tocoo()
    if (differs := np.abs(gap.data) > np.minimum(noise[gap.row], noise[gap.col])).any():
        i, j = gap.row[differs.argmax()], gap.col[differs.argmax()]
        raise InputError(
            f"the matrix is not symmetric: the entry ({i}, {j}) is {float(upper[i, j])}, but "
            f"({j}, {i}) is {float(mirrored[i, j])}. If its rows were divided by the cells' "
            "volumes, multiply them and the right-hand side by those again"
        )
    return (upper + gap / 2).tocoo()


def _check_signs(diagonal: np.ndarray, free: np.ndarray, links: sp.coo_matrix, sign: float) -> None:
    usual = "positive" if sign > 0 else "negative"
    if (is_wrong := free & (sign * diagonal <= 0)).any():
        row = is_wrong.argmax()
        raise InputError(
            f"the diagonal entry ({row}, {row}) is {diagonal[row]:.6g}, but must be {usual} like "
            "the others: the matrix is not definite"
        )
    if (is_wrong := links.data < 0).any():
        k = is_wrong.argmax()
        raise InputError(
            f"the entry ({links.row[k]}, {links.col[k]}) = {-sign * links.data[k]:.6g} is {usual} "
            "like the diagonal, but must have the other sign. For full tensors, and for finite "
            "elements on stretched cells, give the medium itself to cem_hpc.Problem"
        )
