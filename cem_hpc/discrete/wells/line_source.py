"""What a line source gives in a uniform medium: exactly, and on the cells of two-point volumes.

The conductivity is 1. Both values are integrals of a heat kernel over all times, and each is
infinite in a closed room. Their difference is not, and arises within a few cells of the line. So
both integrals stop at a time in which heat spreads over a few cells, and the rest is extrapolated.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

CLOSED, FIXED = 1, -1  # a wall, as the sign of the image behind it
_ENDS = np.array([0.25, 0.5, 1.0])  # the times at which the integrals stop, over the last
# The rest falls as the time to the power -1/2 between close walls, and else to the power -1.
_WEIGHTS = np.linalg.solve(_ENDS ** np.array([[0.0], [-0.5], [-1.0]]), [1.0, 0.0, 0.0])
_FARTHEST = 7.0  # image that counts, in spreads
_PAIRS_AT_ONCE = 2**12


class Room(NamedTuple):
    """A box of cells with a wall on each side."""

    edges: Sequence[np.ndarray]  # for each of three axes, from 0
    walls: np.ndarray  # `(3, 2)`
    spread: float  # the root of the last time


def on_cells(room: Room, sources: np.ndarray) -> np.ndarray:
    """From each cell's inflow, its value."""
    values, shapes = zip(*map(_modes, room.edges, room.walls), strict=True)
    rates = np.maximum(sum(np.ix_(*values)), 1e-30 / room.spread**2)
    for shape in shapes:  # each product moves its axis to the end
        sources = np.tensordot(sources, shape, (0, 0))
    ends = zip(_ENDS * room.spread**2, _WEIGHTS, strict=True)
    sources *= sum(-weight * np.expm1(-rates * end) for end, weight in ends) / rates
    for shape in shapes:
        sources = np.tensordot(sources, shape, (0, 1))
    return sources


def _modes(edges: np.ndarray, walls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and vectors of a line of cells."""
    from scipy.linalg import eigh_tridiagonal

    widths = np.diff(edges)
    links = 2 / (widths[1:] + widths[:-1])
    ties = 2 / widths[[0, -1]] * (walls == FIXED)
    diagonal = (np.append(ties[0], links) + np.append(links, ties[1])) / widths
    values, vectors = eigh_tridiagonal(diagonal, -links / np.sqrt(widths[1:] * widths[:-1]))
    return values, vectors / np.sqrt(widths)[:, None]


def on_bore(room: Room, lines: np.ndarray, pieces: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """The mean value on the bore of some `pieces`, while `lines` give off 1 per length.

    Both are lists of straight segments, with the shape `(segments, 2, 3)`.
    """
    from scipy.special import erf, i0e

    shares, means = _gauss(0.0, 1.0, 4)
    points = pieces[:, :1] + shares[:, None] * (pieces[:, 1:] - pieces[:, :1])
    points, bores = points.reshape(-1, 1, 3), radii.repeat(len(shares))[:, None, None]
    times, weights = _times(float(radii.min()), room.spread)
    images, signs = _images(room, lines, pieces)
    values, some = np.zeros(len(points)), max(_PAIRS_AT_ONCE // len(points), 1)
    for start in range(0, len(images), some):
        first, last = images[start : start + some].swapaxes(0, 1)
        lengths = np.linalg.norm(last - first, axis=1)
        along = ((points - first) * (last - first)).sum(axis=2) / lengths
        across = points - first - along[..., None] * (last - first) / lengths[:, None]
        gaps = np.linalg.norm(across, axis=2, keepdims=True)
        decay = np.exp(-((gaps - bores) ** 2) / (4 * times)) * i0e(gaps * bores / (2 * times))
        ends = (erf(way[..., None] / np.sqrt(4 * times)) for way in (along, lengths - along))
        values += decay * sum(ends) @ weights @ signs[start : start + some] / (8 * math.pi)
    return np.asarray(values.reshape(len(pieces), -1) @ means)


def _gauss(start: float, stop: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = np.polynomial.legendre.leggauss(count)
    return start + (stop - start) * (points + 1) / 2, weights * (stop - start) / 2


def _times(radius: float, spread: float) -> tuple[np.ndarray, np.ndarray]:
    """A rule for `∫ dt / t`, from before heat reaches the `radius`, with the extrapolation."""
    ends = np.log(np.append(min(radius, spread) ** 2 / 80, _ENDS * spread**2))
    counts = (8 + 2 * int(ends[1] - ends[0]), 3, 3)
    logs, weights = zip(*map(_gauss, ends, ends[1:], counts), strict=True)
    shares = _WEIGHTS[::-1].cumsum()[::-1]
    return np.exp(np.concatenate(logs)), np.concatenate(weights) * shares.repeat(counts)


def _images(room: Room, lines: np.ndarray, pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `lines` and those of their mirror images that reach the `pieces`, with their signs."""
    signs, gaps, reach = np.ones(len(lines)), np.zeros(len(lines)), _FARTHEST * room.spread
    for axis, (edges, (lower, upper)) in enumerate(zip(room.edges, room.walls, strict=True)):
        most = int(reach / (2 * edges[-1])) + 1
        turns, flips = np.arange(-most, most + 1).repeat(2), np.tile([1, -1], 2 * most + 1)
        places = flips[:, None, None] * lines[..., axis] + 2 * edges[-1] * turns[:, None, None]
        own = pieces[..., axis]
        beyond = np.maximum(places.min(axis=2) - own.max(), own.min() - places.max(axis=2))
        gaps = np.hypot(gaps, beyond.clip(0))
        copy, line = np.nonzero(gaps <= reach)
        lines, gaps = lines[line], gaps[copy, line]
        lines[..., axis] = places[copy, line]
        factors = np.where(turns % 2, lower * upper, 1) * np.where(flips < 0, lower, 1)
        signs = signs[line] * factors[copy]
    return lines, signs
