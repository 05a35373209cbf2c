"""Pictures and stacks. Columns are x, and y runs up from the bottom row, as in a viewer."""

from __future__ import annotations

import logging
import warnings
from pathlib import Path

import numpy as np

from ..errors import InputError, InputWarning
from .options import Options
from .source import Source, held


def read_picture(path: Path, options: Options) -> Source:
    from PIL import Image, ImageOps

    options.allow("an image")
    with Image.open(path) as file:
        if getattr(file, "n_frames", 1) > 1:
            raise InputError("it has several frames; save a stack as TIFF")
        image = ImageOps.exif_transpose(file) or file
        if image.mode in ("P", "PA"):
            image = image.convert("RGBA")
        pixels = np.asarray(image)
    return _source("PNG", pixels, has_samples=pixels.ndim == 3)


def read_tiff(path: Path, options: Options) -> Source:
    """The stored values are used as they are, also where the tag says that zero is white."""
    import tifffile

    options.allow("an image")
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # its faults reach us as errors
    with tifffile.TiffFile(path) as file:
        first = file.pages.first if hasattr(file.pages, "first") else file.pages[0]
        # tifffile passes over the pages that a damaged file lacks; a whole one ends its chain.
        file.filehandle.seek(file.pages.next_page_offset)
        if file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
            raise InputError(f"it is truncated or damaged after page {len(file.pages)}")
        if first.compression not in tifffile.TIFF.DECOMPRESSORS:
            pixels = _decoded_by_pillow(path, is_white_zero=first.photometric == 0)
            pixels, axes = (
                (pixels, f"Z{first.axes}") if len(pixels) > 1 else (pixels[0], first.axes)
            )
        elif len(file.series) > 1:  # pages that were appended one by one
            pixels, axes = np.stack([page.asarray() for page in file.pages]), f"Z{first.axes}"
        else:
            pixels, axes = file.series[0].asarray(), file.series[0].axes
        orientation = first.tags.get("Orientation")
        if orientation is not None and orientation.value != 1:
            raise InputError("its orientation tag turns it; save it upright, without that tag")
    # A stack 3 or 4 voxels wide is often tagged as one colour picture.
    has_samples = axes.endswith("S") and pixels.shape[-1] <= 4 and pixels.ndim > options.space
    if pixels.ndim - has_samples > 3:
        raise InputError(f"it has the axes {axes}, of shape {pixels.shape}; save a single channel")
    if "C" in axes:
        warnings.warn(f"{path}: its pages are tagged as channels, but read as z", InputWarning, 1)
    return _source("TIFF", pixels, has_samples=has_samples)


def _decoded_by_pillow(path: Path, *, is_white_zero: bool) -> np.ndarray:
    """The pages of a TIFF with LZW, fax or JPEG compression, for which tifffile has no codec."""
    from PIL import Image, ImageSequence

    with Image.open(path) as file:
        pages = np.stack([np.asarray(page) for page in ImageSequence.Iterator(file)])
        return (
            ~pages if is_white_zero and file.mode in ("1", "L") else pages
        )  # Pillow inverts these


def _source(format: str, pixels: np.ndarray, *, has_samples: bool) -> Source:
    """`pixels` has the axes (pages,) rows, columns (, samples)."""
    is_colour = False
    if has_samples:
        colours = pixels[..., : 3 if pixels.shape[-1] > 2 else 1]
        is_colour = bool((colours != colours[..., :1]).any())
        pixels = colours.astype(np.int64) @ [2**16, 2**8, 1] if is_colour else colours[..., 0]
    if pixels.dtype == bool:
        pixels = np.where(pixels, np.uint8(255), np.uint8(0))
    return held(format, np.flip(pixels, axis=-2).T, space=pixels.ndim, is_colour=is_colour)
