"""Checks of single values that users give."""

from __future__ import annotations

import numbers
from typing import Any, cast

import numpy as np

from .errors import InputError


def number(value: Any, what: str) -> float:
    """`value` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{what} must be a number, not {value!r}")
    if not abs(cast(float, value)) < 1e308:
        raise InputError(f"{what} must be finite, not {value!r}")
    return float(value)


def whole_number(value: Any, what: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number, at least {least}, not {value!r}")
    return int(value)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
