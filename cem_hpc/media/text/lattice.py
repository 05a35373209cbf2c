"""Find the evenly spaced points that a column of printed coordinates stands for."""

from __future__ import annotations

import numpy as np

_OFF = 0.02  # of a step: what any coordinate may be off
_MANY = 0.2  # of the gaps; where more would each hide a layer without rows, rounding made them


def even_places(column: np.ndarray, expected: int | None) -> np.ndarray | None:
    """Each coordinate's number along its axis, or None if no even spacing fits.

    Whole layers may be missing, and the coordinates may be rounded. `expected` is the count of
    layers, if the case gives it: it decides where both explain the gaps.
    """
    levels, inverse = np.unique(column, return_inverse=True)
    span = float(levels[-1] - levels[0])
    if not span:
        return np.zeros(len(column), np.int64)
    gaps = np.diff(levels)
    is_gap = gaps > 1e-7 * span
    with_holes = np.append(0, np.rint(gaps / gaps[is_gap].min()).cumsum()).astype(np.int64)
    full = np.append(0, is_gap.cumsum())

    def miss(places: np.ndarray) -> float:
        return float(np.abs(levels - levels[0] - places * span / places[-1]).max())

    step, digit = span / with_holes[-1], 0.999 * _last_digit(levels, span)
    is_rounded = miss(full) < digit
    if expected in (full[-1] + 1, with_holes[-1] + 1):
        rather_full = expected == full[-1] + 1
    else:
        rather_full = np.count_nonzero(np.diff(with_holes) > 1) > max(_MANY * full[-1], 1)
    if miss(with_holes) <= max(_OFF * step, min(digit, step / 10)):
        return (full if is_rounded and rather_full else with_holes)[inverse]
    return full[inverse] if is_rounded else None


def _last_digit(levels: np.ndarray, span: float) -> float:
    """The unit of the last decimal that the coordinates use, at most 1."""
    for unit in 10.0 ** -np.arange(16):
        if unit < span and np.abs(levels / unit - np.rint(levels / unit)).max() < 1e-6:
            return float(unit)
    return 0.0
