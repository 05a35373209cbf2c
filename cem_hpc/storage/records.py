"""The basis file's per-element records: which arrays they hold, and where each one starts."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..grid import Box, Index
from ..multiscale.basis.numbering import CoarseNumbering
from ..multiscale.basis.settings import Settings
from ..multiscale.basis.stored_correctors import Part
from ..multiscale.elements.shapes import owned_rim, shape_of
from ..parallel.layout import Layout
from . import hdf5

_RUN_VALUES = 2**21  # records that follow each other in the file move in pieces of about this
_CARRIED = "elements/correctors"

Record = dict[str, np.ndarray]


class Records:
    """Records lie one after another in `/elements/data`, with the elements in C order."""

    def __init__(
        self,
        layout: Layout,
        numbering: CoarseNumbering,
        settings: Settings,
        header: dict[str, Any],
        carried: np.ndarray | None = None,
    ) -> None:
        """`carried` counts the correctors and the bubbles on each of our elements."""
        self._carried = carried
        self._layout = layout
        self._numbering = numbering
        self._reach, self._has_patches = settings.reach, settings.kind.has_patches
        self._correctors, self._springs = len(header["correctors"]), int(header.get("springs", 0))
        self._version = header.get("format_version", hdf5.FORMAT_VERSION)
        self._shapes = {index: self._array_shapes(index) for index in layout.elements}
        lengths = [_length(shapes) for shapes in self._shapes.values()]
        self._lengths = np.array(lengths, np.int64).reshape(layout.elements.shape)
        self._starts, self.total = layout.starts_in_order(self._lengths)

    def _array_shapes(self, index: Index) -> dict[str, tuple[int, ...]]:
        """A record's arrays, in their order."""
        coarse, numbering = self._layout.coarse, self._numbering
        shape, modes = shape_of(coarse.shape(index)), numbering.modes[index]
        shapes = {"eigenvalues": (modes + 1,), "eigenvectors": (shape.size, modes)}
        if not self._has_patches:
            return shapes
        shapes |= {"moments": (shape.size, modes), "springs": (self._springs, shape.size)}
        if self._version == 1:  # these two are only checked, since it is quick to do without them
            trace = len(shape.rim) + modes
            shapes |= {"extension": (len(shape.interior), trace), "energy": (trace, trace)}
        owned = len(owned_rim(shape.cells, coarse.is_last(index))) + modes
        shapes["traces"] = (numbering.count(coarse.around(index, self._reach)), owned)
        shapes["correctors"] = (self._correctors, owned)
        if self._carried is not None:
            place = np.subtract(index, self._layout.elements.lo)
            count, bubbles = self._carried[tuple(place)].tolist()
            shapes |= {
                "correctors": (count, owned),
                "ids": (count,),
                "defects": (count, len(shape.rim) + modes),
                "bubble_ids": (bubbles,),
                "bubbles": (bubbles, len(shape.interior)),
            }
        window = coarse.around(index, 2 * self._reach)
        return shapes | {"coarse_rows": (modes, numbering.count(window))}

    def datasets(self) -> hdf5.Datasets:
        counts = self._layout.coarse.counts
        carried: hdf5.Datasets = {} if self._carried is None else {_CARRIED: ((*counts, 2), "<i4")}
        return {
            **carried,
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

    def write(self, file: Any, arrays_of: Callable[[Index], Record]) -> None:
        own: Box = self._layout.elements
        data, checksums = file["elements/data"], []
        for start, stop, run in self._runs():
            buffer = np.empty(stop - start, "<f8")
            for index, record in self._cut(buffer, run):
                arrays = arrays_of(index)
                for name, view in self._views(index, record).items():
                    if view.size:
                        view[...] = arrays[name]
                checksums.append(zlib.crc32(record.data))
            hdf5.put(data, (start,), buffer)
        hdf5.put(file["elements/modes"], own.lo, self._numbering.modes.on(own))
        if self._carried is not None:
            hdf5.put(file[_CARRIED], own.lo, self._carried)
        hdf5.put(file["elements/start"], own.lo, self._starts)
        hdf5.put(file["elements/crc32"], own.lo, np.array(checksums, np.uint32).reshape(own.shape))

    def read(self, file: Any, path: Path) -> Iterator[tuple[Index, Record]]:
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
                yield index, {k: v.astype(float) for k, v in self._views(index, record).items()}

    def read_one(self, file: Any, index: Index) -> Record:
        start = int(file["elements/start"][index])
        stop = start + _length(self._shapes[index])
        record = file["elements/data"][start:stop]
        if zlib.crc32(record.data) != file["elements/crc32"][index]:
            raise hdf5.corrupted(Path(file.filename), f"element {index} fails its checksum")
        return self._views(index, record)

    def _cut(self, buffer: np.ndarray, run: list[Index]) -> Iterator[tuple[Index, np.ndarray]]:
        ends = np.cumsum([_length(self._shapes[index]) for index in run])
        return zip(run, np.split(buffer, ends[:-1]), strict=True)

    def _views(self, index: Index, record: np.ndarray) -> Record:
        views, start = {}, 0
        for name, shape in self._shapes[index].items():
            views[name] = record[start : (start := start + math.prod(shape))].reshape(shape)
        return views


def read_carried(file: Any, header: dict[str, Any], elements: Box) -> np.ndarray | None:
    """What `Records` takes as `carried`."""
    if "corrector_sources" not in header:
        return None
    return np.asarray(file[_CARRIED][elements.slices]).clip(0)


def part_of(record: Record) -> Part:
    """Before format 4, each element had every corrector's trace, and nothing more."""
    traces, none = record["correctors"], np.zeros((0, 0))
    if "ids" not in record:
        return Part(np.arange(len(traces)), traces, none, np.zeros(0, int), none)
    ids, bubble_ids = record["ids"].astype(int), record["bubble_ids"].astype(int)
    return Part(ids, traces, record["defects"], bubble_ids, record["bubbles"])


def _length(shapes: dict[str, tuple[int, ...]]) -> int:
    return sum(map(math.prod, shapes.values()))
