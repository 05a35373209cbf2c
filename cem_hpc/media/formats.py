"""Choose the reader for a file."""

from __future__ import annotations

from pathlib import Path

from ..errors import InputError
from . import arrays, eclipse, images, tables
from .options import Options
from .source import Source, blamed_on

_READERS = {
    ".npy": arrays.read_npy,
    ".npz": arrays.read_npz,
    ".mat": arrays.read_mat,
    ".png": images.read_picture,
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".he5"), arrays.read_hdf5),
    **dict.fromkeys((".raw", ".bin", ".vol"), arrays.read_raw),
    **dict.fromkeys((".tif", ".tiff"), images.read_tiff),
    **dict.fromkeys((".grdecl", ".inc", ".data"), eclipse.read_deck),
    **dict.fromkeys((".txt", ".csv", ".tsv", ".dat", ".asc"), tables.read_table),
}


def open_source(path: Path, options: Options) -> Source:
    with blamed_on(path):
        reader = _READERS.get(path.suffix.lower())
        if reader is None:
            raise InputError(f"its ending is none of {' '.join(sorted(_READERS))}")
        if not path.stat().st_size:
            raise InputError("it is empty")
        source = reader(path, options)
        if 0 in source.shape:
            raise InputError(f"its array, of shape {source.shape}, is empty")
        return source
