"""Lane vectors: arrays of shape `(rows, lanes)`, with a lane for each load of a batch."""

from __future__ import annotations

import itertools
import mmap
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .calls import call
from .signatures import WIDTHS

_PAGE = 4096
_FEW_VALUES = 2**17
_OFFSETS = itertools.cycle(range(0, _PAGE, 640))


def is_lane_vector(array: np.ndarray) -> bool:
    is_real = array.dtype.char in "fd"
    return is_real and array.ndim == 2 and array.shape[1] in WIDTHS and array.flags.c_contiguous


def width_for(loads: int) -> int:
    return next(width for width in WIDTHS if width >= loads)


def chunks(loads: int) -> Iterator[slice]:
    """Groups of loads that each fit in a lane vector."""
    return (slice(k, min(k + WIDTHS[-1], loads)) for k in range(0, loads, WIDTHS[-1]))


def zeros(shape: Any, dtype: Any = float) -> np.ndarray:
    """For an array that is written all over: NumPy gives huge pages to `empty`, not to `zeros`."""
    array = np.empty(shape, dtype)
    array.fill(0)
    return array


def blank(size: int) -> np.ndarray:
    """Zeros that take memory only where they are written.

    NumPy's own may be cut from memory that is in use already, and then take all of it.
    """
    if size < _FEW_VALUES:
        return np.zeros(size)
    return np.frombuffer(mmap.mmap(-1, 8 * size, flags=mmap.MAP_PRIVATE))


def lane_vector(rows: int, lanes: int, dtype: Any = float, *, sparse: bool = False) -> np.ndarray:
    """Zeros, placed so that no row straddles cache lines.

    Each vector starts at another place in its page, or their rows would evict each other. A
    `sparse` one takes memory only where it is written.
    """
    size, offset = rows * lanes * np.dtype(dtype).itemsize, next(_OFFSETS)
    memory = (np.zeros if sparse else zeros)(size + _PAGE, np.uint8)
    start = (offset - memory.ctypes.data) % _PAGE
    return memory[start : start + size].view(dtype).reshape(rows, lanes)


def combine(a: float, x: np.ndarray, b: float, y: np.ndarray, out: np.ndarray) -> np.ndarray:
    """`out = a x + b y`, where `out` may be one of the two."""
    call("combine", len(out), np.array([a, b]), x, y, out)
    return out


def in_lanes(operation: Callable[[np.ndarray], np.ndarray], columns: np.ndarray) -> np.ndarray:
    """Apply an `operation` on lane vectors, which may overwrite them, to any number of columns."""
    results = []
    for part in chunks(columns.shape[1]):
        count = part.stop - part.start
        vector = np.zeros((len(columns), width_for(count)))
        vector[:, :count] = columns[:, part]
        results.append(operation(vector)[:, :count])
    return results[0] if len(results) == 1 else np.hstack(results)
