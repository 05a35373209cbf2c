"""TIFF files. The stored values are used as they are, also where a tag says that zero is white."""

from __future__ import annotations

import functools
import logging
import re
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..limits import check_whole
from ..options import Options
from ..scratch import parsed_once
from ..source import Slices, Source, check_real, on_disk, stated_spacing
from .stack import Picture, packed, stacked, upright

_WHITE_IS_ZERO, _PALETTE = 0, 3
_FAX = (2, 3, 4)
_PIXEL_SCALE, _GEO_KEYS, _GDAL_NODATA = 33550, 34735, 42113
_IN_DEGREES = (1024, 0, 1, 2)  # among the GeoTIFF keys


def read_tiff(path: Path, options: Options) -> Source:
    options.allow("an image")
    tiff = Tiff(path, options.space)
    facts: dict[str, Any] = {"spacing": tiff.spacing(), "nodata": tiff.nodata()}
    facts["notes"] = tiff.notes
    if tiff.offset is None or options.names_only_colours:
        return parsed_once(
            path, options, lambda: stacked("TIFF", tiff.picture, tiff.count, options, **facts)
        )
    stored = on_disk(path, tiff.dtype, tiff.offset, tiff.shape)
    height = tiff.shape[-2]

    def fetch(box: Slices) -> np.ndarray:
        bottom, top, _ = box[1].indices(height)
        return upright(stored((*box[2:], slice(height - top, height - bottom), box[0])))

    return Source("TIFF", tiff.shape[::-1], fetch, len(tiff.shape), x_fastest=True, **facts)


class Tiff:
    """The one picture or stack in a file. `space` is the number of axes that the case expects."""

    def __init__(self, path: Path, space: int | None) -> None:
        import tifffile

        logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # its faults reach us as errors
        self._path, self._file = path, tifffile.TiffFile(path)
        weakref.finalize(self, self._file.close)
        file = self._file
        # tifffile passes over the pages that a damaged file lacks; a whole one ends its chain.
        file.filehandle.seek(file.pages.next_page_offset)
        if file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
            raise InputError(f"it is truncated or damaged after page {len(file.pages)}")
        series, *others = [s for s in file.series if not _is_extra(s.keyframe)] or file.series
        self._series, self._first = series, series.keyframe
        self._pages, axes, shape = series, series.axes, series.shape
        if others and (file.is_ome or "C" in axes):
            raise InputError(f"it holds {len(others) + 1} separate images; save a single one")
        if others:  # pages that were appended one by one
            self._pages = [page.aspage() for page in file.pages]
            self._pages = [page for page in self._pages if not _is_extra(page)]
            axes, shape = f"Z{self._first.axes}", (len(self._pages), *self._first.shape)
        self._check_tags()
        self._lay_out(axes, shape, space)
        self.dtype = np.dtype(series.dtype).newbyteorder(file.byteorder)
        check_real(self.dtype)
        is_plain = not others and self._samples is None and self._palette is None
        #: Where the values lie, if they can be read in place.
        self.offset = series.dataoffset if is_plain and self.dtype != bool else None

    def _check_tags(self) -> None:
        import tifffile

        first = self._first
        if first.tags.valueof("Orientation", 1) != 1:
            raise InputError("its orientation tag turns it; save it upright, without that tag")
        self._has_codec = first.compression in tifffile.TIFF.DECOMPRESSORS
        if not self._has_codec and first.compression not in _FAX:
            name = getattr(first.compression, "name", first.compression)
            raise InputError(f"imagecodecs has no decoder for its compression, {name}")
        self._palette = None
        if first.photometric == _PALETTE and first.colormap is not None:
            self._palette = packed(first.colormap.T >> 8 * int(first.colormap.max() > 255))

    def _lay_out(self, axes: str, shape: tuple[int, ...], space: int | None) -> None:
        self.notes: tuple[str, ...] = ()
        kept = [k for k, axis in enumerate(axes) if shape[k] > 1 or axis in "YX"]
        if len(shape) == 3 and "S" not in axes:
            kept = [0, 1, 2]
        axes, self._whole_shape = "".join(axes[k] for k in kept), tuple(shape[k] for k in kept)
        shape = self._whole_shape
        self._samples = axes.index("S") if "S" in axes and shape[axes.index("S")] <= 4 else None
        if self._samples is not None and len(shape) == space == 3:
            self._samples = None  # writers tag a stack 3 or 4 voxels thick as one colour picture
            self.notes = ("it is tagged as one colour picture, but read as a stack of greys",)
        self.shape = tuple(n for k, n in enumerate(shape) if k != self._samples)
        if len(self.shape) > 3:
            raise InputError(f"it has the axes {axes}, of shape {shape}; save a single channel")
        if "C" in axes:
            self.notes = ("its pages are tagged as channels, but read as z",)
        self.count = self.shape[0] if len(self.shape) == 3 else None

    def picture(self, index: int) -> Picture:
        is_stack = self.count is not None
        shape = self._whole_shape[is_stack:]
        if len(self._pages) == (self.count or 1) and (self._samples, is_stack) != (0, True):
            pixels = self._decoded(self._pages[index])
            if pixels.squeeze().shape != tuple(n for n in shape if n > 1):
                raise InputError(f"page {index} has the shape {pixels.shape}, not {shape}")
            pixels = pixels.reshape(shape)
            if self._samples is not None:
                pixels = np.moveaxis(pixels, self._samples - is_stack, -1)
        else:
            pixels = self._whole[index] if is_stack else self._whole
        return Picture.of(pixels, self._palette)

    @functools.cached_property
    def _whole(self) -> np.ndarray:
        """For a file whose pages are not its slices."""
        if self.offset is not None:
            return np.memmap(self._path, self.dtype, "r", self.offset, self.shape)
        check_whole(2.0 * self._series.nbytes, "its stack")
        pixels = self._series.asarray(maxworkers=1).reshape(self._whole_shape)
        return pixels if self._samples is None else np.moveaxis(pixels, self._samples, -1)

    def _decoded(self, page: Any) -> np.ndarray:
        if page is None:
            raise InputError("some of its pages are missing, or lie in other files")
        check_whole(3.0 * page.nbytes, "a page of it")
        if self._has_codec:
            return page.asarray(maxworkers=1)
        import imagecodecs  # whose libtiff decodes fax pages, but only to what a viewer shows

        data = np.memmap(self._path, np.uint8, "r")
        shown = imagecodecs.tiff_decode(data, index=page.index, asrgb=True)[..., 0] > 0
        return shown != (page.keyframe.photometric == _WHITE_IS_ZERO)

    def nodata(self) -> tuple[float, ...]:
        text = str(self._first.tags.valueof(_GDAL_NODATA, "")).strip("\0 ").replace(",", ".")
        try:
            return (float(text),) if text else ()
        except ValueError:
            raise InputError(f"its no-data tag, '{text}', is not a number") from None

    def spacing(self) -> tuple[float, ...] | None:
        """As GeoTIFF, OME or ImageJ state it. A bare resolution is only meant for printing."""
        tags, dim = self._first.tags, len(self.shape)
        if (scale := tags.valueof(_PIXEL_SCALE)) is not None:
            keys = np.reshape(tags.valueof(_GEO_KEYS, ()), -1).tolist()
            in_degrees = any(tuple(keys[k : k + 4]) == _IN_DEGREES for k in range(0, len(keys), 4))
            return stated_spacing(scale[:2]) if dim == 2 and not in_degrees else None
        if self._file.is_ome:
            pairs = re.findall(r'\bPhysicalSize(\w+)="([^"]*)"', self._file.ome_metadata)
            found = dict(pairs[::-1])
            units = {found.get(f"{axis}Unit", "µm") for axis in "XYZ"[:dim]}
            return stated_spacing(map(found.get, "XYZ"[:dim])) if len(units) == 1 else None
        notes = self._file.imagej_metadata or {}
        unit = notes.get("unit", "pixel")
        is_calibrated = "spacing" in notes or unit not in ("pixel", "pixels", "inch")
        if not is_calibrated or any(notes.get(key, unit) != unit for key in ("yunit", "zunit")):
            return None
        per_unit = [tags.valueof(f"{axis}Resolution", (1, 1)) for axis in "XY"]
        widths = [units / pixels if pixels else None for pixels, units in per_unit]
        return stated_spacing([*widths, notes.get("spacing", 1.0)][:dim])


def _is_extra(page: Any) -> bool:
    """A thumbnail, an overview or a mask."""
    return bool(page.is_reduced or page.is_mask)
