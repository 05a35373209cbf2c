"""An array as a file holds it, before it is cropped, turned or mapped."""

from __future__ import annotations

import contextlib
import math
import tempfile
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import CemError, InputError

_KEPT_IN_MEMORY = 2**20  # bytes


class NeedsKeyError(InputError):
    """The file is sound, but does not say enough about itself."""


@dataclass(frozen=True)
class Source:
    format: str
    shape: tuple[int, ...]
    fetch: Callable[[tuple[slice, ...]], np.ndarray]  # slices of the leading axes
    space: int | None = None  # how many axes are spatial, if the format says
    named_components: bool = False  # the last axis joins arrays that are named for x, y and z
    is_colour: bool = False  # the values are 0xRRGGBB
    spacing: tuple[float, ...] | None = None


def held(format: str, values: np.ndarray, **facts: Any) -> Source:
    """A source that had to be read whole. A large one moves to a scratch file, off the heap."""
    check_real(values.dtype)
    if values.nbytes <= _KEPT_IN_MEMORY:
        return Source(format, values.shape, values.__getitem__, **facts)
    scratch = tempfile.TemporaryFile()  # noqa: SIM115  (it lives as long as the source)
    np.ascontiguousarray(values).tofile(scratch)
    scratch.flush()
    dtype, shape = values.dtype, values.shape

    def fetch(box: tuple[slice, ...]) -> np.ndarray:
        return np.array(np.memmap(scratch, dtype, "r", shape=shape)[box])

    weakref.finalize(fetch, scratch.close)
    return Source(format, shape, fetch, **facts)


def check_real(dtype: np.dtype) -> None:
    if dtype.kind not in "biuf":
        raise InputError(f"it holds {dtype} values, not real numbers")


def flat_shape(count: int, shape: tuple[int, ...] | None, order: str | None) -> tuple[int, ...]:
    """The shape of a list of `count` values: `shape`, once it and `order` are known to fit."""
    if shape is None:
        raise NeedsKeyError(
            f"it is a list of {count} values, whose shape is not known: give shape = [nx, ny, ...] "
            'and order = "x-fastest" or "x-slowest"'
        )
    cells = math.prod(shape)
    if count != cells:
        raise InputError(f"it has {count} values, but the shape {list(shape)} has {cells} cells")
    if order is None and sorted(shape)[-2] > 1:
        raise NeedsKeyError(
            'the order of its values is ambiguous: give order = "x-fastest" (Fortran, MATLAB, '
            'Eclipse, image stacks) or "x-slowest" (NumPy)'
        )
    return shape


@contextlib.contextmanager
def blamed_on(path: Path) -> Iterator[None]:
    """Name the file in errors. Libraries raise nearly anything on a damaged one."""
    try:
        yield
    except InputError as error:
        raise type(error)(
            f"{path}: {error}" if str(path) not in str(error) else str(error)
        ) from None
    except (CemError, MemoryError, ImportError):
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise InputError(
            f"{path} cannot be read; is it damaged, or of another format? ({cause})"
        ) from None
