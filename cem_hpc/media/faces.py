"""A deck's factors on the faces between cells, carried through `crop`, `flip` and `refine`."""

from __future__ import annotations

import numpy as np

from ..errors import InputError
from ..grid import AXES, Box
from .placement import Placement
from .source import Source

#: The names of a source's companions: the factors on the upper faces along each stored axis,
#: and the net-to-gross ratio.
FACES = tuple(f"faces along {axis}" for axis in AXES)
NET_TO_GROSS = "NTG"


def factors_on_faces(source: Source, place: Placement, axis: int, box: Box) -> np.ndarray:
    """For each cell of `box`, the factor on its face with the next cell along `axis`.

    A deck's factor M divides the whole resistance between two centres, and `refine` must keep the
    resistance that results. A barrier, M < 1, stays on its face. That face now has only 1 / n of
    the way between the old centres, so its factor becomes M / (M + n (1 - M)). A face alone cannot
    take away more resistance than it has, so M > 1 acts on all faces between the old centres.
    """
    parents, n = place.unrefined(box), place.refine[axis]
    first = parents.lo[axis] - 1
    coarse = _unrefined(source, place, axis, parents.along(axis, first, parents.hi[axis]))
    parent, position = np.divmod(np.arange(box.lo[axis], box.hi[axis]), n)
    own = coarse.take(parent - first, axis)
    if n > 1:
        # Where the upper face of each fine cell lies in its parent, from 0 to 1.
        height = np.reshape((position + 1) / n, [-1] + [1] * (own.ndim - axis - 1))
        before = coarse.take(parent - first - 1, axis)
        share = (1 + np.sign(height - 0.5)) / 2  # a face at the centre serves both halves
        spread = 1 / (share / np.maximum(own, 1) + (1 - share) / np.maximum(before, 1))
        barrier = np.minimum(own, 1)
        own = np.where((height == 1) & (own < 1), barrier / (barrier + n * (1 - barrier)), spread)
    return place.refined(own, box, but=axis)


def _unrefined(source: Source, place: Placement, axis: int, box: Box) -> np.ndarray:
    """The factors on the upper faces of `box`. They are 1 on and beyond the domain's sides."""
    factors, stored_axis = np.ones(box.shape), place.stored_axes[axis]
    inner = box & box.along(axis, 0, place.counts[axis] - 1)
    if inner.size:
        # On a mirrored axis, the face is stored with the cell on its other side.
        shift = int(place.signs[axis] < 0)
        holders = inner.along(axis, inner.lo[axis] + shift, inner.hi[axis] + shift)
        factors[inner.within(box)] = place.fetch(source.companions[FACES[stored_axis]], holders)
    letter = AXES[stored_axis].upper()
    return _checked(factors, f"MULT{letter}, its minus form, MULTFLT or TRAN{letter}")


def factors_on_halves(source: Source, place: Placement, box: Box) -> np.ndarray:
    """For each cell of `box` and each axis, its NTG if the axis is a horizontal one, and else 1."""
    ratios = place.fetch(source.companions[NET_TO_GROSS], place.unrefined(box))
    ratios = place.refined(_checked(ratios, "NTG"), box)
    return np.where([axis < 2 for axis in place.stored_axes], ratios[..., None], 1.0)


def _checked(factors: np.ndarray, what: str) -> np.ndarray:
    if not ((factors >= 0) & (factors < np.inf)).all():
        raise InputError(f"{what} is negative, or not finite, in some cells")
    return factors
