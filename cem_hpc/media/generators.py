"""Seeded media, defined on the unit box and sampled at the cell centres.

All random numbers are drawn before any cell is looked at, and each cell's value comes from the
same operations whatever box it is in, so the result does not depend on the number of ranks.
`RandomState` draws alike in every NumPy version.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..errors import InputError
from .limits import check_memory
from .options import Options
from .source import Slices, Source

_MAX_COUNT = 100_000
_WAVES = 128


def generate(options: Options) -> Source:
    name, shape = options["generator"], options.shape
    keys = ("sigma", "length") if name == "lognormal" else ("contrast", "count")
    options.allow(f"the generator {name}", "generator", "shape", "seed", *keys)
    if shape is None:
        raise InputError(
            "a generator needs cells under [domain], or shape if it is cropped or turned"
        )
    if options.get("count", 0) > _MAX_COUNT or options.get("seed", 0) >= 2**32:
        raise InputError(f"count may be at most {_MAX_COUNT}, and seed must be below 2^32")
    check_memory(32.0 * sum(shape), f"a generated medium of shape {shape}")
    random = np.random.RandomState(options.get("seed", 0))
    centres = [(np.arange(n) + 0.5) / n for n in shape]
    if name == "lognormal":
        fetch = _lognormal(centres, random, options.get("sigma", 2.0), options.get("length", 0.05))
        return Source(name, shape, fetch, len(shape))
    bodies = (_channels if name == "channels" else _inclusions)(
        centres, random, options.get("count")
    )

    def two_phases(box: Slices) -> np.ndarray:
        inside = np.zeros([part.stop - part.start for part in box], bool)
        for body in bodies:
            body(box, inside)
        return np.where(inside, options.get("contrast", 1e4), 1.0)

    return Source(name, shape, two_phases, len(shape))


Body = Callable[[Slices, np.ndarray], None]  # marks its cells within a box


def _cut(lines: list[np.ndarray], box: Slices) -> tuple[np.ndarray, ...]:
    return np.ix_(*(line[part] for line, part in zip(lines, box, strict=True)))


def _inclusions(
    centres: list[np.ndarray], random: np.random.RandomState, count: int | None
) -> list[Body]:
    """Discs or balls that fill about a tenth of the box."""
    dim = len(centres)
    count = count or 60
    radius = (0.1 / count / (np.pi if dim == 2 else 4.2)) ** (1 / dim)
    return [
        _ball(centres, random.uniform(0, 1, dim), radius * random.uniform(0.6, 1.4))
        for _ in range(count)
    ]


def _ball(centres: list[np.ndarray], centre: np.ndarray, radius: float) -> Body:
    def mark(box: Slices, inside: np.ndarray) -> None:
        squares = [(x[part] - c) ** 2 for x, part, c in zip(centres, box, centre, strict=True)]
        near = [np.flatnonzero(square < radius**2) for square in squares]
        distance = sum(
            np.ix_(*(square[cells] for square, cells in zip(squares, near, strict=True)))
        )
        inside[np.ix_(*near)] |= distance < radius**2

    return mark


def _channels(
    centres: list[np.ndarray], random: np.random.RandomState, count: int | None
) -> list[Body]:
    """Winding channels that stop short of the sides, with small inclusions between them."""
    dim, count = len(centres), count or 14
    bodies = []
    for k in range(count):
        # Most run along x, evenly spread, so that few touch; short ones cross them.
        axis = 0 if k % 4 < 3 else 1 + k // 4 % (dim - 1)
        length = random.uniform(0.35, 0.7) if axis == 0 else random.uniform(0.15, 0.3)
        start = random.uniform(0.04, 0.96 - length)
        places = random.uniform(0.1, 0.9, dim)
        places[1] = 0.06 + 0.88 * (k + 0.5) / count
        bodies.append(_channel(centres, axis, (start, start + length), places, random))
    radii = random.uniform(0.005, 0.012, 3 * count) * (dim - 1) ** 2
    return bodies + [_ball(centres, random.uniform(0.05, 0.95, dim), radius) for radius in radii]


def _channel(
    centres: list[np.ndarray],
    axis: int,
    ends: tuple[float, float],
    places: np.ndarray,
    random: np.random.RandomState,
) -> Body:
    along = centres[axis]
    radius = max(0.006 * (len(centres) - 1) ** 2, 0.75 / max(map(len, centres)))
    paths = [
        p + 0.018 * np.sin(random.uniform(10, 22) * along + random.uniform(0, 7)) for p in places
    ]

    def mark(box: Slices, inside: np.ndarray) -> None:
        points = _cut(centres, box)
        t = points[axis]
        offsets = (
            x - paths[a][box[axis]].reshape(t.shape) for a, x in enumerate(points) if a != axis
        )
        inside |= (sum(offset**2 for offset in offsets) < radius**2) & (t > ends[0]) & (t < ends[1])

    return mark


def _lognormal(
    centres: list[np.ndarray], random: np.random.RandomState, sigma: float, length: float
) -> Callable[[Slices], np.ndarray]:
    """`exp(σ Z)`, where the sum of waves `Z` has the covariance `exp(-r² / 2 length²)`."""
    vectors = random.normal(size=(_WAVES, len(centres))) / length
    phases = random.uniform(0, 2 * np.pi, _WAVES)

    def fetch(box: Slices) -> np.ndarray:
        total = np.zeros([part.stop - part.start for part in box])
        for vector, phase in zip(vectors, phases, strict=True):
            *leading, last = _cut([k * x for k, x in zip(vector, centres, strict=True)], box)
            angle = sum(leading) + phase
            total += np.cos(angle) * np.cos(last) - np.sin(angle) * np.sin(last)
        return np.exp(sigma * np.sqrt(2 / _WAVES) * total)

    return fetch
