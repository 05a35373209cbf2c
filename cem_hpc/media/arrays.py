"""Binary arrays: NumPy, HDF5, MATLAB and raw voxels."""

from __future__ import annotations

import dataclasses
import math
import re
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..parallel.stack import h5py, open_unlocked
from .options import Options
from .source import NeedsKeyError, Source, check_real, flat_shape, held

_COMPONENT = re.compile(r"(.*/)?(k|perm|kappa|permeability)_?([xyz])\3?", re.IGNORECASE)
_COUPLING = re.compile(r"(.*/)?(k|perm|kappa|permeability)_?([xyz])(?!\3)[xyz]", re.IGNORECASE)
_MATLAB_NUMBERS = re.compile(r"double|single|logical|u?int\d+")


def read_npy(path: Path, options: Options) -> Source:
    options.allow("a .npy file", "shape", "order")
    with path.open("rb") as file:
        check_real(_npy_header(file)[1])

    def fetch(box: tuple[slice, ...]) -> np.ndarray:
        return np.array(np.load(path, mmap_mode="r")[box])

    return _unflattened(Source("NumPy array", np.load(path, mmap_mode="r").shape, fetch), options)


def _npy_header(file: Any) -> tuple[tuple[int, ...], np.dtype]:
    layout = np.lib.format
    first = layout.read_magic(file) == (1, 0)
    shape, _, dtype = (layout.read_array_header_1_0 if first else layout.read_array_header_2_0)(
        file
    )
    return shape, dtype


def read_npz(path: Path, options: Options) -> Source:
    shapes = {}
    with zipfile.ZipFile(path) as archive:
        for member in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(member) as file:
                shape, dtype = _npy_header(file)
            shapes[member[:-4]] = shape if dtype.kind in "biuf" else None
    with np.load(path) as arrays:
        return _chosen(shapes, lambda name: held("NumPy archive", arrays[name]), options)


def read_mat(path: Path, options: Options) -> Source:
    import scipy.io

    if h5py.is_hdf5(path):
        return read_hdf5(path, options)
    listed = scipy.io.whosmat(str(path))
    shapes = {
        name: shape if _MATLAB_NUMBERS.fullmatch(kind) else None for name, shape, kind in listed
    }

    def read(name: str) -> Source:
        return held("MATLAB", scipy.io.loadmat(str(path), variable_names=[name])[name])

    return _chosen(shapes, read, options)


def read_hdf5(path: Path, options: Options) -> Source:
    """MATLAB 7.3 files are HDF5 with the axes of each array reversed."""
    shapes: dict[str, tuple[int, ...] | None] = {}
    reversed_axes = set()

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):
            kind = np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()
            if "MATLAB_class" in item.attrs or path.suffix.lower() == ".mat":
                reversed_axes.add(name)
            shape = (item.shape or ())[:: -1 if name in reversed_axes else 1]
            shapes[name] = (
                shape if item.dtype.kind in "biuf" and _MATLAB_NUMBERS.fullmatch(kind) else None
            )

    def read(name: str) -> Source:
        shape = shapes[name] or ()

        def fetch(box: tuple[slice, ...]) -> np.ndarray:
            box += (slice(None),) * (len(shape) - len(box))
            with open_unlocked(path, "r") as file:
                return file[name][box[::-1]].T if name in reversed_axes else file[name][box]

        return Source("MATLAB 7.3" if name in reversed_axes else "HDF5", shape, fetch)

    with open_unlocked(path, "r") as file:
        file.visititems(visit)
    return _chosen(shapes, read, options)


def _chosen(
    shapes: Mapping[str, tuple[int, ...] | None], read: Callable[[str], Source], options: Options
) -> Source:
    """The array that `name` asks for, or the only suitable one. Non-numbers have no shape."""
    options.allow("a file of named arrays", "name", "shape", "order")
    listing = ", ".join(
        f"{name} {'(not numbers)' if s is None else s}" for name, s in shapes.items()
    )
    given = options.get("name")
    if given is None:
        names = _suitable(shapes)
    else:
        names = [name.lstrip("/") for name in ([given] if isinstance(given, str) else given)]
    if len(names) > 1 and (
        couplings := list(filter(_COUPLING.fullmatch, names if given else shapes))
    ):
        raise InputError(
            f"{couplings[0]} is off the diagonal: save a full tensor as one array of shape "
            "cells + (d, d), or list the diagonal alone in name"
        )
    if not names:
        raise NeedsKeyError(
            f'say which array to read with name = "..."; it holds {listing or "none"}'
        )
    for name in names:
        if name not in shapes:
            raise InputError(
                f"it has no array '{name}'; {suggestion(name, shapes)} It holds {listing}"
            )
        if shapes[name] is None:
            raise InputError(f"the array '{name}' does not hold real numbers")
    parts = [_unflattened(read(name), options) for name in names]
    label = f"{parts[0].format}, {', '.join(names)}"
    if len(parts) == 1:
        return dataclasses.replace(parts[0], format=label)
    if len({part.shape for part in parts}) > 1:
        raise InputError(f"the arrays {', '.join(names)} differ in shape; it holds {listing}")

    if len(parts) > len(parts[0].shape) and not all(map(_COMPONENT.fullmatch, names)):
        raise InputError(
            f"name lists {len(parts)} arrays, but they have {len(parts[0].shape)} axes"
        )

    def fetch(box: tuple[slice, ...]) -> np.ndarray:
        return np.stack([part.fetch(box) for part in parts], axis=-1)

    shape = parts[0].shape
    return Source(label, (*shape, len(parts)), fetch, len(shape), named_components=True)


def _suitable(shapes: Mapping[str, tuple[int, ...] | None]) -> list[str]:
    """The only field, or a whole set of kx, ky and kz; else nothing."""
    numeric = {name: shape for name, shape in shapes.items() if shape}
    fields = [name for name, shape in numeric.items() if sum(n > 1 for n in shape) > 1]
    fields = fields or [name for name, shape in numeric.items() if max(shape) > 3]
    matches = [found for name in fields if (found := _COMPONENT.fullmatch(name))]
    matches.sort(key=lambda found: found[3].lower())
    letters = "".join(found[3].lower() for found in matches)
    if letters in ("xy", "xyz"):
        return [found[0] for found in matches]
    return fields if len(fields) == 1 else []


def _unflattened(source: Source, options: Options) -> Source:
    """A vector is a flat list, and takes `shape` and `order` as one in a text file does."""
    is_vector = len(source.shape) == 1 or (len(source.shape) == 2 and 1 in source.shape)
    if not is_vector or source.shape == options.shape:
        if options.get("shape", source.shape) != source.shape or "order" in options:
            raise InputError(f"its array has the shape {source.shape} already; use axes or crop")
        return source
    values = source.fetch((slice(None),)).ravel()
    shape = flat_shape(values.size, options.shape, options.get("order"))
    return held(source.format, values.reshape(shape, order=options.get("order", "F")))


def read_raw(path: Path, options: Options) -> Source:
    options.allow("a raw file", "shape", "order", "dtype", "skip")
    skip = options.get("skip", 0)
    size = path.stat().st_size - skip
    if options.shape is None:
        raise NeedsKeyError(f"it has {size} bytes and no header: give shape, order and dtype")
    if "dtype" not in options and size != math.prod(options.shape):
        raise InputError(
            f"it has {size} bytes for {math.prod(options.shape)} cells: check shape, or give "
            'dtype, such as "uint16", "float32" or, if big-endian, ">u2"'
        )
    try:
        dtype = np.dtype(options.get("dtype", "uint8"))
    except (TypeError, ValueError, SyntaxError):
        raise InputError(f"unknown dtype '{options['dtype']}'") from None
    check_real(dtype)
    if size % dtype.itemsize:
        raise InputError(f"its {size} bytes are no whole number of {dtype} values")
    if size != math.prod(options.shape) * dtype.itemsize:  # a wrong dtype must not pass as kx, ky
        raise InputError(
            f"it has {size // dtype.itemsize} {dtype} values, not {list(options.shape)}"
        )
    shape = flat_shape(size // dtype.itemsize, options.shape, options.get("order"))

    def fetch(box: tuple[slice, ...]) -> np.ndarray:
        return np.array(np.memmap(path, dtype, "r", skip, shape, options.get("order", "F"))[box])

    return Source("raw voxels", shape, fetch, len(shape))
