"""The basis file's per-element records: which arrays they hold, and where each one starts."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..basis.numbering import CoarseNumbering
from ..basis.settings import Settings
from ..elements.shapes import owned_rim, shape_of
from ..grid import Box, Index
from ..parallel.layout import Layout
from . import hdf5

_RUN_VALUES = 2**21  # records that follow each other in the file move in pieces of about this


class Records:
    """Records lie one after another in `/elements/data`, with the elements in C order."""

    def __init__(
        self, layout: Layout, numbering: CoarseNumbering, settings: Settings, correctors: int
    ) -> None:
        self._layout = layout
        self._numbering = numbering
        self._reach, self._has_patches = settings.reach, settings.kind.has_patches
        self._correctors = correctors
        self._shapes = {index: self._array_shapes(index) for index in layout.elements}
        lengths = np.zeros(layout.coarse.counts, np.int64)
        for index, shapes in self._shapes.items():
            lengths[index] = sum(map(math.prod, shapes))
        lengths = layout.team.sum(lengths)
        self.total = int(lengths.sum())
        own = layout.elements.slices
        self._lengths = lengths[own].copy()
        self._starts = (lengths.cumsum().reshape(lengths.shape) - lengths)[own].copy()

    def _array_shapes(self, index: Index) -> list[tuple[int, ...]]:
        """The shapes of `Element.ARRAYS`, the basis traces, the correctors and the coarse rows."""
        coarse, numbering = self._layout.coarse, self._numbering
        shape, modes = shape_of(coarse.shape(index)), int(numbering.modes[index])
        if not self._has_patches:
            return [(modes + 1,), (shape.size, modes)]
        trace = len(shape.rim) + modes
        owned = len(owned_rim(shape.cells, coarse.is_last(index))) + modes
        return [
            (modes + 1,),
            (shape.size, modes),
            (shape.size, modes),
            (len(shape.interior), trace),
            (trace, trace),
            (numbering.count(coarse.around(index, self._reach)), owned),
            (self._correctors, owned),
            (modes, numbering.count(coarse.around(index, 2 * self._reach))),
        ]

    def datasets(self) -> hdf5.Datasets:
        counts = self._layout.coarse.counts
        return {
            "elements/data": ((self.total,), "<f8"),
            "elements/modes": (counts, "<i4"),
            "elements/start": (counts, "<i8"),
            "elements/crc32": (counts, "<u4"),
        }

    def _runs(self) -> Iterator[tuple[int, int, list[Index]]]:
        """The start, stop and elements of each stretch of our records."""
        run: list[Index] = []
        start = stop = 0
        for index, first, length in zip(
            self._shapes, self._starts.flat, self._lengths.flat, strict=True
        ):
            if run and (first != stop or stop - start > _RUN_VALUES):
                yield start, stop, run
                run = []
            start = start if run else int(first)
            stop = int(first + length)
            run.append(index)
        if run:
            yield start, stop, run

    def write(self, file: Any, arrays_of: Callable[[Index], Sequence[np.ndarray]]) -> None:
        own: Box = self._layout.elements
        data, checksums = file["elements/data"], []
        for start, stop, run in self._runs():
            buffer = np.empty(stop - start, "<f8")
            for index, record in self._cut(buffer, run):
                for view, array in zip(self._views(index, record), arrays_of(index), strict=True):
                    view[...] = array
                checksums.append(zlib.crc32(record.data))
            hdf5.put(data, (start,), buffer)
        hdf5.put(file["elements/modes"], own.lo, self._numbering.modes[own.slices])
        hdf5.put(file["elements/start"], own.lo, self._starts)
        hdf5.put(file["elements/crc32"], own.lo, np.array(checksums, np.uint32).reshape(own.shape))

    def read(self, file: Any, path: Path) -> Iterator[tuple[Index, list[np.ndarray]]]:
        own, data = self._layout.elements, file["elements/data"]
        if (
            data.shape != (self.total,)
            or (file["elements/start"][own.slices] != self._starts).any()
        ):
            raise hdf5.corrupted(path, "its table of elements does not match their data")
        checksums = iter(file["elements/crc32"][own.slices].ravel())
        for start, stop, run in self._runs():
            for index, record in self._cut(data[start:stop], run):
                if zlib.crc32(record.data) != next(checksums):
                    raise hdf5.corrupted(path, f"element {index} fails its checksum")
                yield index, [view.astype(float) for view in self._views(index, record)]

    def read_one(self, file: Any, index: Index) -> list[np.ndarray]:
        """One record's arrays, unchecked."""
        start = int(file["elements/start"][index])
        length = sum(map(math.prod, self._shapes[index]))
        return list(self._views(index, file["elements/data"][start : start + length]))

    def _cut(self, buffer: np.ndarray, run: list[Index]) -> Iterator[tuple[Index, np.ndarray]]:
        ends = np.cumsum([sum(map(math.prod, self._shapes[index])) for index in run])
        return zip(run, np.split(buffer, ends[:-1]), strict=True)

    def _views(self, index: Index, record: np.ndarray) -> Iterator[np.ndarray]:
        start = 0
        for shape in self._shapes[index]:
            yield record[start : (start := start + math.prod(shape))].reshape(shape)
