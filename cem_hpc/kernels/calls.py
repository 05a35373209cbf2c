"""Call a kernel with arrays whose types and lengths are checked."""

from __future__ import annotations

import ctypes
import functools
from typing import Any, NamedTuple

import numpy as np

from . import library
from .replay import do
from .signatures import CONSTANTS, evaluate, parameters

#: The NumPy types of the C types. `real` and `row` have the kernel's precision.
_TYPES = {
    "count": "i8",
    "int32_t": "i4",
    "uint8_t": "u1",
    "double": "f8",
    "exact_row": "f8",
    "group": "f8",
}


def call(name: str, *arguments: Any) -> None:
    """The first array of `row`s, or else of `real`s, picks the precision and the width."""
    count_places, model_place = _places(name)
    precision, lanes = "", 0
    if model_place is not None:
        model = arguments[model_place]
        is_vector = parameters(name)[model_place].type == "row"
        precision, lanes = model.dtype.char, model.shape[1] if is_vector else 1
    counts = tuple([arguments[k] for k in count_places])
    values = list(arguments)
    for k, label, dtype, least in _arrays(name, precision, lanes, counts):
        array = arguments[k]
        if array.dtype != dtype or not array.flags.c_contiguous:
            raise TypeError(f"{label} of the kernel {name} must be contiguous {dtype}")
        if array.size < least:
            raise ValueError(f"{label} of the kernel {name} needs {least} values, not {array.size}")
        values[k] = array.ctypes.data
    do(_function(library.variant(), name, precision, lanes), *values, owners=arguments)


@functools.cache
def _places(name: str) -> tuple[list[int], int | None]:
    """The positions of the whole numbers, and of the array that picks among the kernel's forms."""
    listed = parameters(name)
    counts = [k for k, p in enumerate(listed) if p.type == "count" and p.length is None]
    models = (k for kind in ("row", "real") for k, p in enumerate(listed) if p.type == kind)
    return counts, next(models, None)


class _Array(NamedTuple):
    position: int
    name: str
    dtype: np.dtype
    least: int


@functools.lru_cache(maxsize=2**12)
def _arrays(name: str, precision: str, lanes: int, counts: tuple[int, ...]) -> list[_Array]:
    listed = parameters(name)
    names = {listed[k].name: int(n) for k, n in zip(_places(name)[0], counts, strict=True)}
    names |= {**CONSTANTS, "LANES": lanes}
    per_item = {"row": lanes, "exact_row": lanes, "group": CONSTANTS["GROUP"]}
    return [
        _Array(
            k,
            p.name,
            np.dtype(_TYPES.get(p.type, precision)),
            evaluate(p.length, names) * per_item.get(p.type, 1),
        )
        for k, p in enumerate(listed)
        if p.length is not None
    ]


@functools.cache
def _function(variant: str, name: str, precision: str, lanes: int) -> Any:
    function = library.load(variant)[f"{name}_{precision}{lanes}" if lanes else name]
    counts = _places(name)[0]
    function.argtypes = [
        ctypes.c_int64 if k in counts else ctypes.c_void_p for k in range(len(parameters(name)))
    ]
    function.restype = None
    return function


@functools.cache
def lapack_address(routine: str) -> int:
    """Where SciPy's LAPACK has a routine, so that a kernel can call it."""
    from scipy.linalg import cython_lapack

    capsule = ctypes.py_object(cython_lapack.__pyx_capi__[routine])
    name_of, pointer_of = (ctypes.pythonapi[f"PyCapsule_Get{x}"] for x in ("Name", "Pointer"))
    name_of.restype, pointer_of.restype = ctypes.c_char_p, ctypes.c_void_p
    return pointer_of(capsule, name_of(capsule))
