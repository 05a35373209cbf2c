"""An array as a file holds it, before it is cropped, turned or mapped."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import CemError, InputError, InputWarning
from ..grid import Box

Slices = tuple[slice, ...]
Fetch = Callable[[Slices], np.ndarray]
_PIECE = 2**21  # cells


class NeedsKeyError(InputError):
    """The file is sound, but does not say enough about itself."""


@dataclass(frozen=True)
class Source:
    format: str
    shape: tuple[int, ...]
    fetch: Fetch  # slices of the leading axes; never write to the result
    space: int | None = None  # how many axes are spatial, if the format says
    x_fastest: bool = False  # it is cheap to cut across its last spatial axis, not its first
    named_components: bool = False  # the last axis joins arrays that are named for x, y and z
    is_colour: bool = False  # the values are 0xRRGGBB
    is_bare_table: bool = False  # only its line breaks give its shape
    spacing: tuple[float, ...] | None = None  # the mean width of a cell along each axis
    unit: str = ""  # of the widths and the origin, if the file names it
    widths: tuple[Sequence[float] | None, ...] = ()  # by axis, each cell's own where they differ
    origin: tuple[float, ...] | None = None  # the lowest corner, in the file's coordinates
    keeps_origin: bool = False  # cases of this format are not measured from 0 by default
    z_is_depth: bool = False  # the third axis points down
    nodata: tuple[float, ...] = ()  # the values that the file itself marks as inactive
    calibration: tuple[float, float] | None = None  # stored values stand for factor v + offset
    has_holes: bool = False  # the reader has put NaN in the cells that are inactive
    files: tuple[Path, ...] = ()  # the further files that belong to it
    notes: tuple[str, ...] = ()  # warnings for the user
    unapplied: tuple[str, ...] = ()  # what the file says that would change the answer
    distrust: str = ""  # why some of that makes the answer worthless
    volume_keywords: tuple[str, ...] = ()  # more of that, which two-point volumes can apply
    companions: Mapping[str, Fetch] = field(default_factory=dict)  # further floats, one per cell
    details: Mapping[str, Any] = field(default_factory=dict)  # further facts, fit for JSON

    def companion(self, name: str) -> Source:
        shape = self.shape[: self.space]
        return Source(name, shape, self.companions[name], x_fastest=self.x_fastest)

    def uneven(self, axis: int) -> np.ndarray | None:
        """The cells' widths along an axis, or None unless the file says that they differ."""
        widths = self.widths[axis] if self.widths else None
        return None if widths is None else np.array(widths)


def in_memory(format: str, values: np.ndarray, **facts: Any) -> Source:
    check_real(values.dtype)
    x_fastest = bool(values.ndim) and abs(values.strides[0]) == values.itemsize
    return Source(format, values.shape, values.__getitem__, x_fastest=x_fastest, **facts)


def on_disk(
    file: Any, dtype: np.dtype, offset: int, shape: tuple[int, ...], order: Any = "C"
) -> Fetch:
    """A `fetch` that maps the file anew each time, so that its pages do not add up in memory."""
    return lambda box: np.array(np.memmap(file, dtype, "r", offset, shape, order)[box])


def box_of(part: Slices) -> Box:
    return Box(tuple(s.start for s in part), tuple(s.stop for s in part))


def pieces(box: Box, axis: int) -> Iterator[Box]:
    """Parts of `box`, cut across `axis`, that are small enough to hold."""
    step = max(_PIECE * box.shape[axis] // box.size, 1)
    for start in range(box.lo[axis], box.hi[axis], step):
        yield box.along(axis, start, min(start + step, box.hi[axis]))


def walk(source: Source) -> Iterator[np.ndarray]:
    """All values, piece by piece in the file's own order."""
    space = source.space or len(source.shape)
    for box in pieces(Box.of(source.shape[:space]), space - 1 if source.x_fastest else 0):
        yield source.fetch(box.slices)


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


def stated_spacing(lengths: Any) -> tuple[float, ...] | None:
    """A header's cell widths, or None if any is missing or makes no sense."""
    try:
        spacing = tuple(abs(float(length)) for length in lengths)
    except (TypeError, ValueError):
        return None
    return spacing if spacing and all(1e-100 < length < 1e100 for length in spacing) else None


def stated_origin(coordinates: Any) -> tuple[float, ...] | None:
    """A header's lowest corner, or None if any coordinate is missing or makes no sense."""
    try:
        origin = tuple(map(float, coordinates))
    except (TypeError, ValueError):
        return None
    return origin if origin and all(abs(x) < 1e100 for x in origin) else None


def stated_calibration(factor: Any, offset: Any) -> tuple[float, float] | None:
    """A header's factor and offset, of which either may be None; None if they change nothing."""
    try:
        pair = (float(1 if factor is None else factor), float(0 if offset is None else offset))
    except (TypeError, ValueError):
        pair = (math.nan, math.nan)
    if not all(map(math.isfinite, pair)):
        raise InputError("the scale or offset that it states for its values is not a number")
    return None if pair == (1, 0) else pair


def stated_widths(lines: Sequence[np.ndarray | None]) -> dict[str, Any]:
    """The `spacing` and `widths` of a source, from its cells' widths along each axis.

    One width may stand for all cells of an axis, and None for widths that are not known.
    """
    widths = [None if w is None or np.ptp(w) == 0 else w.tolist() for w in lines]
    means = [None if w is None else w[0] if np.ptp(w) == 0 else w.mean() for w in lines]
    return {"spacing": stated_spacing(means), "widths": tuple(widths)}


def evened(widths: np.ndarray, rounding: float) -> np.ndarray:
    """`widths`, or their mean alone if no face is further than `rounding` from an even place."""
    mean = widths.mean(keepdims=True)
    return mean if np.abs(np.cumsum(widths - mean)).max() <= rounding else widths


def listed(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def warn(path: Path, notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(f"{path}: {note}", InputWarning, stacklevel=1)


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
    except PermissionError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise InputError(
            f"{path} cannot be read; is it damaged, or of another format? ({cause})"
        ) from None
