"""A stored array as the domain sees it: turned, cropped, mapped and refined, a box at a time."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..checks import cell_counts
from ..errors import InputError, InputWarning
from ..grid import AXES, Box
from .faults import Inspector
from .limits import check_memory
from .options import Options
from .source import Slices, Source, blamed_on, pieces
from .values import Conversion


class CellView:
    """Steps, in order: `axes`, `crop`, `layer`, `flip`, the mapping of values, and `refine`."""

    def __init__(
        self, source: Source, options: Options, path: Path, dim: int, signed: bool = False
    ) -> None:
        self._source, self._refine, self.path = source, options.refine, path
        self.format = source.format
        #: All that it reads, which no output may replace.
        self.files = (path, *source.files) if "file" in options else ()
        space = _spatial_axes(source, options, dim)
        names = options.get("axes", tuple(range(space)))
        if sorted(names) != list(range(space)):
            raise InputError(f"axes must name each of {', '.join(AXES[:space])} once")
        #: For each of x, y and z, its axis in the stored array and the indices taken along it.
        self._stored_axes = [names.index(axis) for axis in range(space)]
        self._ranges = _ranges([source.shape[a] for a in self._stored_axes], options)
        self._kept = [axis for axis in range(space) if axis not in options.get("layer", ())]
        if len(self._kept) > dim:
            self._kept.remove(max(axis for axis in self._kept if len(self._ranges[axis]) == 1))
        kept_as_stored = [self._stored_axes[axis] for axis in self._kept]
        slowest = max(kept_as_stored) if source.x_fastest else min(kept_as_stored)
        self._slowest = kept_as_stored.index(slowest)
        #: The cell counts before `refine`, and the box's lengths if the file states them.
        self.counts = tuple(len(self._ranges[axis]) for axis in self._kept)
        self.size = source.spacing and tuple(
            source.spacing[axis] * n for axis, n in zip(kept_as_stored, self.counts, strict=True)
        )

        self._rank = len(source.shape) - space
        self._components = self._kept
        if self._rank and not source.named_components:
            self._components = kept_as_stored
            if source.space is None and names != tuple(range(space)):
                message = f"{path}: axes reorders the components too, along with their axes"
                warnings.warn(message, InputWarning, stacklevel=1)
        cells = [n * factor for n, factor in zip(self.counts, self._refine, strict=True)]
        self.shape = (*cell_counts(cells, "the medium's shape"), *[dim] * self._rank)
        if source.is_colour and "labels" not in options:
            raise InputError('it is in colour: map the colours, as in labels = { "#ff0000" = 1e4 }')
        self._convert = Conversion(source, options, self._rank)
        self._inspector = Inspector(self._convert, options, source.is_colour, signed)
        self._is_cleared = False

    def read(self, box: Slices) -> np.ndarray:
        """The values on a box of cells, as a new array of floats. Little else is held meanwhile."""
        wanted = Box(tuple(part.start for part in box), tuple(part.stop for part in box))
        shape = wanted.shape + self.shape[len(box) :]
        with blamed_on(self.path):
            check_memory(8.0 * math.prod(shape), "one rank's share of it", "use more nodes")
            result = np.empty(shape)
            for piece in pieces(wanted, self._slowest) if wanted.size else ():
                picks = [
                    np.arange(lo, hi) // factor
                    for lo, hi, factor in zip(piece.lo, piece.hi, self._refine, strict=True)
                ]
                unrefined = Box(*zip(*((int(p[0]), int(p[-1]) + 1) for p in picks), strict=True))
                values = self._checked(np.ascontiguousarray(self._stored(unrefined)))
                for axis, pick in enumerate(picks):
                    if self._refine[axis] > 1:
                        values = values.take(pick - pick[0], axis)
                result[piece.within(wanted)] = values
        if self._rank == 2:  # mirroring an axis changes the sign of its couplings
            signs = [self._ranges[axis].step for axis in self._kept]
            result *= np.outer(signs, signs)
        return result

    def survey(self, share: int = 0, shares: int = 1) -> tuple[float, float, int]:
        """Check one of several shares of the medium.

        Gives its least positive and its largest diagonal entry, and its cells that are all zero.
        """
        low, high, zeros = math.inf, 0.0, 0
        with blamed_on(self.path):
            for piece in itertools.islice(self._pieces(), share, None, shares):
                diagonal = self._convert.diagonal(self._checked(self._stored(piece)))
                conducts = diagonal > 0
                least = diagonal.min()
                low = min(low, least if least > 0 else np.where(conducts, diagonal, low).min())
                high = max(high, diagonal.max())
                zeros += piece.size - int(np.count_nonzero(conducts.any(axis=-1)))
        return low, high, zeros * math.prod(self._refine)

    def _pieces(self) -> Iterator[Box]:
        return pieces(Box.of(self.counts), self._slowest)

    def _stored(self, box: Box) -> np.ndarray:
        """The stored values on a box of unrefined cells, with the domain's axes."""
        ranges = list(self._ranges)
        for axis, part in zip(self._kept, box.slices, strict=True):
            ranges[axis] = ranges[axis][part]
        ends = [sorted((indices[0], indices[-1])) for indices in ranges]
        as_stored = (ends[self._stored_axes.index(axis)] for axis in range(len(ranges)))
        values = self._source.fetch(tuple(slice(first, last + 1) for first, last in as_stored))
        values = np.moveaxis(values, self._stored_axes, range(len(ranges)))
        values = values[
            tuple(slice(None, None, r.step) if a in self._kept else 0 for a, r in enumerate(ranges))
        ]
        for axis in range(len(self._kept), values.ndim):
            values = values.take(self._components, axis)
        return values

    def _checked(self, stored: np.ndarray) -> np.ndarray:
        values = self._convert(stored)
        if not self._is_cleared and self._inspector.is_suspect(stored, values):
            self._inspector.judge((piece, self._stored(piece)) for piece in self._pieces())
            self._is_cleared = True
        return values


def _spatial_axes(source: Source, options: Options, dim: int) -> int:
    shape = source.shape
    space = source.space or options.space or dim
    if source.space is None and len(shape) == 3 and 1 in shape[:3] and shape[2:] != (space,):
        space = 3
    components = shape[space:]
    fits = components in ((), (space,), (space, space)) or (
        source.named_components and shape[-1] >= dim
    )
    if (
        len(shape) >= space
        and fits
        and (space == options.space or (space > dim and 1 in shape[:3]))
    ):
        return space
    if dim == 2 and "layer" not in options and (source.space or len(shape)) >= 3:
        remedy = "give size three lengths, or take one layer, as in layer = { z = 0 }"
    else:
        remedy = f"it needs {options.space} axes of cells, and may have components after them"
    raise InputError(f"its shape {shape} does not fit a {dim}D domain: {remedy}")


def _ranges(counts: list[int], options: Options) -> list[range]:
    ranges = [range(count) for count in counts]
    layers = {axis: (index, index + 1) for axis, index in options.get("layer", {}).items()}
    crops, flips = options.get("crop", {}), options.get("flip", ())
    if max([0, *crops, *flips]) >= len(counts):
        raise InputError("it is 2D, so it has no z to crop or flip")
    if set(layers) & set(crops):
        raise InputError("crop and layer name the same axis")
    for axis, (start, stop) in {**crops, **layers}.items():
        if not start < stop <= counts[axis]:
            asked = f"layer {start}" if axis in layers else f"crop [{start}, {stop}]"
            raise InputError(
                f"{asked} does not fit the {counts[axis]} cells along {AXES[axis]}; "
                "indices count from 0, and a crop stops before its second one"
            )
        ranges[axis] = range(start, stop)
    return [indices[::-1] if axis in flips else indices for axis, indices in enumerate(ranges)]
