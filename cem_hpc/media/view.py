"""A stored array as the domain sees it: turned, cropped, mapped and refined, a box at a time."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, InputWarning
from ..grid import AXES
from ..textfile import locate
from .formats import open_source
from .generators import generate
from .options import Options
from .source import Source, blamed_on
from .values import mapped


def open_cells(
    table: Mapping[str, Any], base: Path, size: tuple[float, ...], cells: tuple[int, ...] | None
) -> CellView:
    """The data that a `[medium]` or `source` table describes. File names start from `base`."""
    options = Options(table, len(size), cells)
    path = locate(options["file"], base) if "file" in options else Path(options["generator"])
    source = open_source(path, options) if "file" in options else generate(options)
    with blamed_on(path):
        view = CellView(source, options, path, len(size))
        found = view.shape[: len(size)]
        if cells and found != cells:
            hint = "; axes says which axis is which" if sorted(found) == sorted(cells) else ""
            raise InputError(f"it gives the shape {found}, but the domain has {cells} cells{hint}")
    view.check_proportions(size)
    return view


class CellView:
    """Steps, in order: `axes`, `crop`, `layer`, `flip`, the mapping of values, and `refine`."""

    def __init__(self, source: Source, options: Options, path: Path, dim: int) -> None:
        self._source, self._options, self.path = source, options, path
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

        self._rank = len(source.shape) - space
        self._components = self._kept
        if self._rank and not source.named_components:
            self._components = [self._stored_axes[axis] for axis in self._kept]
            if source.space is None and names != tuple(range(space)):
                message = f"{path}: axes reorders the components too, along with their axes"
                warnings.warn(message, InputWarning, stacklevel=1)
        counts = (len(self._ranges[a]) * r for a, r in zip(self._kept, options.refine, strict=True))
        self.shape = (*counts, *[dim] * self._rank)
        if source.is_colour and "labels" not in options:
            raise InputError('it is in colour: map the colours, as in labels = { "#ff0000" = 1e4 }')

    def read(self, box: tuple[slice, ...]) -> np.ndarray:
        """The values on a box of cells, as a new array of floats."""
        dim = len(box)
        if any(part.stop <= part.start for part in box):
            return np.zeros([max(part.stop - part.start, 0) for part in box] + [dim] * self._rank)
        picks = [np.array(indices[:1]) for indices in self._ranges]
        for axis, part, factor in zip(self._kept, box, self._options.refine, strict=True):
            indices = self._ranges[axis]
            picks[axis] = indices.start + indices.step * (
                np.arange(part.start, part.stop) // factor
            )
        stored = [picks[self._stored_axes.index(axis)] for axis in range(len(picks))]
        with blamed_on(self.path):
            slab = self._source.fetch(tuple(slice(int(p.min()), int(p.max()) + 1) for p in stored))
            values = np.moveaxis(slab, self._stored_axes, range(len(picks)))
            values = values[np.ix_(*(p - p.min() for p in picks))]
            values = values.reshape(
                [len(picks[a]) for a in self._kept] + [*values.shape[len(picks) :]]
            )
            for axis in range(dim, dim + self._rank):
                values = values.take(self._components, axis)
            values = mapped(values, self._options, self._rank, self._source.is_colour)
        if self._rank == 2:  # mirroring an axis changes the sign of its couplings
            signs = [self._ranges[axis].step for axis in self._kept]
            values *= np.outer(signs, signs)
        return values

    def check_proportions(self, size: tuple[float, ...]) -> None:
        """The box's size comes from the case, in its own units, even if the file has one."""
        if spacing := self._source.spacing:
            own = [spacing[self._stored_axes[a]] * len(self._ranges[a]) for a in self._kept]
            if not np.allclose(np.divide(own, size), own[0] / size[0], rtol=1e-3, atol=0):
                lengths = ", ".join(f"{length:g}" for length in own)
                message = f"{self.path}: DX, DY and DZ are not applied, and give size = [{lengths}]"
                warnings.warn(message, InputWarning, stacklevel=1)


def _spatial_axes(source: Source, options: Options, dim: int) -> int:
    shape = source.shape
    space = source.space or options.space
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
