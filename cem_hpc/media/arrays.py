"""Binary arrays: NumPy, HDF5 and MATLAB."""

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
from ..grid import replaced
from ..parallel.stack import h5py, open_unlocked
from .limits import check_whole
from .options import Options
from .scratch import parsed_once
from .source import (
    NeedsKeyError,
    Slices,
    Source,
    check_real,
    flat_shape,
    in_memory,
    on_disk,
    stated_calibration,
    stated_origin,
    stated_spacing,
)

COMPONENT = re.compile(r"(.*/)?(k|perm|kappa|permeability)_?([xyz])\3?", re.IGNORECASE)
COUPLING = re.compile(r"(.*/)?(k|perm|kappa|permeability)_?([xyz])(?!\3)([xyz])", re.IGNORECASE)
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_Z_FIRST = 'its axes are stored as z, y, x, but are read as x, y, z; axes = "zyx" turns them'
_MATLAB_NUMBERS = re.compile(r"double|single|logical|u?int\d+")


def read_npy(path: Path, options: Options) -> Source:
    options.allow("a .npy file", "shape", "order")
    with path.open("rb") as file:
        check_real(_npy_header(file)[1])
    array = np.load(path, mmap_mode="r")
    x_fastest = not array.flags.c_contiguous
    fetch = on_disk(path, array.dtype, array.offset, array.shape, "F" if x_fastest else "C")
    return _unflattened(Source("NumPy array", array.shape, fetch, x_fastest=x_fastest), options)


def _npy_header(file: Any) -> tuple[tuple[int, ...], np.dtype]:
    layout = np.lib.format
    first = layout.read_magic(file) == (1, 0)
    shape, _, dtype = (layout.read_array_header_1_0 if first else layout.read_array_header_2_0)(
        file
    )
    return shape, dtype


def read_npz(path: Path, options: Options) -> Source:
    shapes, sizes = {}, {}
    with zipfile.ZipFile(path) as archive:
        for member in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(member) as file:
                shape, dtype = _npy_header(file)
            shapes[member[:-4]] = shape if dtype.kind in "biuf" else None
            sizes[member[:-4]] = math.prod(shape) * dtype.itemsize

    def read(name: str) -> Source:
        check_whole(sizes[name], f"the array {name}")
        with np.load(path) as arrays:
            return in_memory("NumPy archive", arrays[name])

    return chosen_array(shapes, read, options)


def read_mat(path: Path, options: Options) -> Source:
    with path.open("rb") as file:  # h5py would start MPI
        head = file.read(520)
    if _HDF5_MARK in (head[:8], head[512:]):
        return read_hdf5(path, options)
    return parsed_once(path, options, lambda: _read_old_mat(path, options))


def _read_old_mat(path: Path, options: Options) -> Source:
    import scipy.io

    listed = scipy.io.whosmat(str(path))
    shapes = {
        name: shape if _MATLAB_NUMBERS.fullmatch(kind) else None for name, shape, kind in listed
    }

    def read(name: str) -> Source:
        check_whole(16.0 * math.prod(shapes[name] or ()), f"the array {name}")
        return in_memory("MATLAB", scipy.io.loadmat(str(path), variable_names=[name])[name])

    return chosen_array(shapes, read, options)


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

        def fetch(box: Slices) -> np.ndarray:
            box += (slice(None),) * (len(shape) - len(box))
            with open_unlocked(path, "r") as file:
                return file[name][box[::-1]].T if name in reversed_axes else file[name][box]

        is_matlab = name in reversed_axes
        if is_matlab:
            return Source("MATLAB 7.3", shape, fetch, x_fastest=True)
        with open_unlocked(path, "r") as file:
            return Source("HDF5", shape, fetch, **_stated_in_hdf5(file[name], options))

    with open_unlocked(path, "r") as file:
        file.visititems(visit)
    return chosen_array(shapes, read, options)


def _stated_in_hdf5(array: Any, options: Options) -> dict[str, Any]:
    """What the file says of an array, in the conventions of netCDF, Fiji and DREAM.3D."""

    def numbers(name: str) -> list[float]:
        values = np.ravel(array.attrs.get(name, ()))
        return values.astype(float).tolist() if values.dtype.kind in "iuf" else []

    factor, offset = (next(iter(numbers(name)), None) for name in ("scale_factor", "add_offset"))
    facts: dict[str, Any] = {
        "calibration": stated_calibration(factor, offset),
        "nodata": (*numbers("_FillValue"), *numbers("missing_value")),
    }
    if array.ndim < 3 or array.shape[3:] not in ((), (1,)):
        return facts
    geometry = array.parent.parent.get("_SIMPL_GEOMETRY", {})
    if "SPACING" in geometry and geometry["SPACING"].shape == (3,):
        facts["spacing"] = stated_spacing(geometry["SPACING"][()][::-1])
        if "ORIGIN" in geometry and geometry["ORIGIN"].shape == (3,):
            facts["origin"] = stated_origin(geometry["ORIGIN"][()][::-1])
    elif len(widths := numbers("element_size_um")) == 3:
        facts.update(spacing=stated_spacing(widths), unit="µm")
    else:
        return facts
    return {**facts, "space": 3, "notes": () if "axes" in options else (_Z_FIRST,)}


def chosen_array(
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
        couplings := list(filter(COUPLING.fullmatch, names if given else shapes))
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

    if len(parts) > len(parts[0].shape) and not all(map(COMPONENT.fullmatch, names)):
        raise InputError(
            f"name lists {len(parts)} arrays, but they have {len(parts[0].shape)} axes"
        )

    def fetch(box: Slices) -> np.ndarray:
        return np.stack([part.fetch(box) for part in parts], axis=-1)

    if len({part.calibration for part in parts}) > 1:
        raise InputError(f"the arrays {', '.join(names)} state different scales for their values")
    shape = parts[0].shape
    return dataclasses.replace(
        parts[0],
        format=label,
        shape=(*shape, len(parts)),
        fetch=fetch,
        space=len(shape),
        named_components=True,
        nodata=tuple(mark for part in parts for mark in part.nodata),
    )


def _suitable(shapes: Mapping[str, tuple[int, ...] | None]) -> list[str]:
    """The only field, or a whole set of kx, ky and kz; else nothing."""
    numeric = {name: shape for name, shape in shapes.items() if shape}
    fields = [name for name, shape in numeric.items() if sum(n > 1 for n in shape) > 1]
    fields = fields or [name for name, shape in numeric.items() if max(shape) > 3]
    matches = [found for name in fields if (found := COMPONENT.fullmatch(name))]
    matches.sort(key=lambda found: found[3].lower())
    letters = "".join(found[3].lower() for found in matches)
    if letters in ("xy", "xyz"):
        return [found[0] for found in matches]
    return fields if len(fields) == 1 else []


def _unflattened(source: Source, options: Options) -> Source:
    """A vector is a flat list, and takes `shape` and `order` as one in a text file does."""
    if source.shape[3:] == (1,):  # a single component, as DREAM.3D stores a scalar
        stored = source.fetch
        source = dataclasses.replace(
            source, shape=source.shape[:3], fetch=lambda box: stored(box)[..., 0]
        )
    is_vector = len(source.shape) == 1 or (len(source.shape) == 2 and 1 in source.shape)
    if not is_vector or source.shape == options.shape:
        if options.get("shape", source.shape) != source.shape or "order" in options:
            raise InputError(f"its array has the shape {source.shape} already; use axes or crop")
        return source
    shape = flat_shape(math.prod(source.shape), options.shape, options.get("order"))
    order = options.get("order", "F")
    slowest = len(shape) - 1 if order == "F" else 0
    plane = math.prod(shape) // shape[slowest]

    def fetch(box: Slices) -> np.ndarray:
        box += (slice(None),) * (len(shape) - len(box))
        start, stop, _ = box[slowest].indices(shape[slowest])
        run = slice(start * plane, stop * plane)
        values = source.fetch(tuple(run if n > 1 else slice(None) for n in source.shape))
        planes = values.reshape(replaced(shape, slowest, stop - start), order=order)
        return planes[(*box[:slowest], slice(None), *box[slowest + 1 :])]

    return dataclasses.replace(source, shape=shape, fetch=fetch, x_fastest=order == "F")
