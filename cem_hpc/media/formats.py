"""Choose the reader for a file."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from ..errors import InputError
from . import arrays
from .decks.reader import read_deck
from .options import Options
from .scans import metaimage, nrrd, pictures, slices, tiff, voxels
from .scratch import parsed_once
from .source import Source, blamed_on, listed, warn
from .text.tables import read_table
from .values import calibration_notes
from .vtk_grids import read_vtk

Reader = Callable[[Path, Options], Source]


def _once(reader: Reader) -> Reader:
    """For a format that cannot be read in parts."""
    return lambda path, options: parsed_once(path, options, lambda: reader(path, options))


_MAY_BE_GZIPPED: dict[str, Reader] = {
    **dict.fromkeys((".raw", ".bin", ".vol"), voxels.read_raw),
    **dict.fromkeys((".grdecl", ".inc", ".data"), _once(read_deck)),
    **dict.fromkeys((".txt", ".csv", ".tsv", ".dat", ".asc"), _once(read_table)),
    **dict.fromkeys((".gslib", ".sgems", ".out", ".xyz"), _once(read_table)),
}
_READERS: dict[str, Reader] = {
    **_MAY_BE_GZIPPED,
    ".npy": arrays.read_npy,
    ".npz": _once(arrays.read_npz),
    ".mat": arrays.read_mat,
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".he5", ".dream3d"), arrays.read_hdf5),
    **dict.fromkeys((".png", ".bmp"), pictures.read_picture),
    **dict.fromkeys((".tif", ".tiff"), tiff.read_tiff),
    **dict.fromkeys((".mhd", ".mha"), metaimage.read_metaimage),
    **dict.fromkeys((".nrrd", ".nhdr"), nrrd.read_nrrd),
    **dict.fromkeys((".vti", ".vtr"), _once(read_vtk)),
}


def open_source(path: Path, options: Options, volumes: bool = False) -> Source:
    """`path` is a file, a folder of slices or a pattern.

    With `volumes`, the warning leaves out the keywords that two-point volumes apply.
    """
    with blamed_on(path):
        source = _reader(path)(path, options)
        if not source.shape:
            raise InputError("it is a single number; give that as value")
        if 0 in source.shape:
            raise InputError(f"its array, of shape {source.shape}, is empty")
    warn(path, [*source.notes, *calibration_notes(source, options)])
    if names := (() if volumes else source.volume_keywords) + source.unapplied:
        start = f"{source.distrust}. These" if source.distrust else "these"
        warn(path, [f"{start} may change the flow, but are not applied: {listed(names, 24)}"])
    return source


def _reader(path: Path) -> Reader:
    if not path.is_file():
        return _once(slices.read_slices)
    ending, readers, after = path.suffix.lower(), _READERS, ""
    if ending == ".gz":
        ending, readers, after = Path(path.stem).suffix.lower(), _MAY_BE_GZIPPED, " before .gz"
    if ending not in readers:
        raise InputError(f"its ending is none of {' '.join(sorted(readers))}{after}")
    if not path.stat().st_size:
        raise InputError("it is empty")
    return readers[ending]
