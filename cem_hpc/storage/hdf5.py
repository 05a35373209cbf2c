"""What the project's HDF5 files have in common: their label, version and header."""

from __future__ import annotations

import contextlib
import datetime
import json
import platform
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import advice
from ..errors import InputError
from ..grid import replaced
from ..parallel.stack import MPI, PETSc, SLEPc, h5py, open_unlocked
from ..parallel.team import Team
from ..version import __version__
from . import files
from .draft import Datasets, Draft, Writer, drafting

FORMAT_VERSION = 4
CHUNK_BYTES = 2**28  # MPI-IO moves less than 2 GB in one call


def write_together(
    path: Path, team: Team, kind: str, header: Mapping[str, Any], datasets: Datasets, fill: Writer
) -> None:
    """Write one file, with every rank calling `fill(file)` once."""
    with drafting(path, team, datasets) as draft:
        draft.fill(fill)
        publish(draft, kind, header)


def publish(
    draft: Draft,
    kind: str,
    header: Mapping[str, Any],
    extras: Writer | None = None,
    extra_bytes: int = 0,
) -> None:
    """Add the header and `extras` to a filled draft, and give it its name. Collective.

    Nothing may have a variable length: HDF5 keeps such data without a checksum, and crashes on
    damage to it.
    """
    text = json.dumps({**header, "made_by": _versions()}).encode()

    def finish(file: Any) -> None:
        file.attrs["format"] = np.bytes_(f"cem_hpc {kind}")
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["header_crc32"] = zlib.crc32(text)
        file["header"] = np.frombuffer(text, np.uint8)
        if extras:
            extras(file)

    draft.publish(finish, len(text) + extra_bytes)


def _versions() -> dict[str, str]:
    return {
        "cem_hpc": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "slepc": ".".join(map(str, SLEPc.Sys.getVersion())),
        "hdf5": h5py.version.hdf5_version,
        "mpi": MPI.Get_library_version().strip("\0").split(",")[0].splitlines()[0],
        "date": datetime.datetime.now(datetime.timezone.utc).isoformat(timespec="seconds"),
    }


def put(dataset: Any, start: tuple[int, ...], values: np.ndarray) -> None:
    """Write a block whose first corner is `start`, in pieces of at most `CHUNK_BYTES`."""
    if not values.size:
        return
    values = values.reshape((1,) * (dataset.ndim - values.ndim) + values.shape)
    if values.nbytes > CHUNK_BYTES and values.size > 1:
        axis = next(axis for axis, length in enumerate(values.shape) if length > 1)
        first, second = np.array_split(values, 2, axis)
        start = start + (0,) * (dataset.ndim - len(start))
        put(dataset, start, first)
        put(dataset, replaced(start, axis, start[axis] + first.shape[axis]), second)
    else:
        dataset[tuple(slice(a, a + n) for a, n in zip(start, values.shape, strict=False))] = values


def kind_of(path: Path) -> str | None:
    """For the project's own files, "basis", "solution" or "sensitivity"; None for any other."""
    try:
        with open_unlocked(path, "r") as file:
            return _kind(file)
    except (OSError, KeyError, RuntimeError):
        return None


def _kind(file: Any) -> str | None:
    if not all(name in file.attrs for name in ("format", "format_version", "header_crc32")):
        return None
    if file.attrs.get_id("format").dtype.kind == "O":  # format 1's, which is not safe to read
        return "basis" if "elements" in file else "solution"
    label = bytes(file.attrs["format"]).decode(errors="replace")
    return label.removeprefix("cem_hpc ") if label.startswith("cem_hpc ") else None


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[tuple[Any, dict[str, Any]]]:
    """An open file of this `kind` and its header, with the file's `format_version` added.

    What goes wrong inside is laid to the file.
    """
    if not path.is_file():
        maker = advice.either("cem-hpc offline", "build and save")
        hint = f"; make one with {maker}" if kind == "basis" else ""
        raise InputError(f"there is no {kind} file {path}{hint}")
    try:
        with open_unlocked(path, "r") as file:
            yield file, _header(file, path, kind)
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, IndexError) as error:
        text = files.cause(error)
        if "truncated" in text:
            raise InputError(f"{path} is truncated: it ends before its data does") from None
        if "signature not found" in text:
            raise InputError(f"{path} is not a {kind} file: it is not HDF5") from None
        if getattr(error, "errno", None) or "lock" in text:
            raise InputError(f"cannot read {path}: {text}") from None
        raise corrupted(path, text) from None


def _header(file: Any, path: Path, kind: str) -> dict[str, Any]:
    found = _kind(file)
    if found != kind:
        what = f"a {found} file" if found else "an HDF5 file from another program"
        raise InputError(f"{path} is not a {kind} file: it is {what}")
    version = int(file.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than this cem_hpc reads "
            f"({FORMAT_VERSION}); upgrade cem_hpc"
        )
    text = file["header"][...].tobytes()
    if version < 1 or zlib.crc32(text) != file.attrs["header_crc32"]:
        raise corrupted(path, "its header fails its checksum")
    return {**json.loads(text), "format_version": version}


def corrupted(path: Path, detail: str) -> InputError:
    return InputError(f"{path} is corrupted: {detail}")
