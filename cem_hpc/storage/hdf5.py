"""Open the project's HDF5 files, and write them from all ranks."""

from __future__ import annotations

import contextlib
import datetime
import errno
import json
import os
import platform
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..grid import replaced
from ..parallel.stack import MPI, PETSc, SLEPc, h5py, open_unlocked
from ..parallel.team import Team
from ..version import __version__
from . import files

FORMAT_VERSION = 1
CHUNK_BYTES = 2**28  # MPI-IO moves less than 2 GB in one call
_METADATA_BYTES = 2**20

Datasets = Mapping[str, tuple[tuple[int, ...], Any]]  # name: shape and type


def write_together(
    path: Path,
    team: Team,
    kind: str,
    header: Mapping[str, Any],
    datasets: Datasets,
    fill: Callable[[Any], None],
    extras: Callable[[Any], None] | None = None,
) -> None:
    """Write one file from all ranks. An earlier file at `path` stays until this one is whole.

    Rank 0 lays the file out, adds `extras` and reserves its space, so that a full disk shows
    before any rank writes. Then every rank calls `fill(file)`, which must not communicate: all
    at once where h5py has MPI, else one after another.
    """
    draft = Path(team.share(str(files.draft_of(path))))
    flusher = files.Flusher()
    try:
        with team.together(), files.write_errors(path):
            if team.rank == 0:
                files.check_writable(path)
                _lay_out(draft, kind, header, datasets, extras)
                flusher.start(draft)
        if team.size > 1 and h5py.get_config().mpi:
            with files.write_errors(path):
                file = h5py.File(draft, "r+", driver="mpio", comm=team.comm)
            try:
                with team.together(), files.write_errors(path):
                    fill(file)
            finally:
                with files.write_errors(path):
                    file.close()
            team.comm.Barrier()
        else:
            for turn in range(team.size):
                with team.together(), files.write_errors(path):
                    if turn == team.rank:
                        with open_unlocked(draft, "r+") as file:
                            fill(file)
        with team.together(), files.write_errors(path):
            if team.rank == 0:
                flusher.finish()
                files.publish(draft, path)
    finally:
        flusher.stop()
        if team.rank == 0:
            with contextlib.suppress(OSError):
                draft.unlink()


def _lay_out(
    draft: Path,
    kind: str,
    header: Mapping[str, Any],
    datasets: Datasets,
    extras: Callable[[Any], None] | None,
) -> None:
    text = json.dumps({**header, "made_by": _versions()})
    data = sum(int(np.prod(shape)) * np.dtype(dtype).itemsize for shape, dtype in datasets.values())
    reserve(draft, data + 3 * len(text) + _METADATA_BYTES)
    with open_unlocked(draft, "w") as file:
        file.attrs["format"] = f"cem_hpc {kind}"
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["header_crc32"] = zlib.crc32(text.encode())
        file["header"] = np.frombuffer(text.encode(), np.uint8)
        if extras:
            extras(file)
        for name, (shape, dtype) in datasets.items():
            plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            plan.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            file.create_dataset(name, shape, dtype, dcpl=plan)
    reserve(draft, draft.stat().st_size)


def reserve(path: Path, size: int) -> None:
    """Ask the system for room first, since HDF5 does not recover from a failed write."""
    with path.open("ab") as file:
        if hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(file.fileno(), 0, size)
            except OSError as error:
                if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                    raise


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
    """For the project's own files, "basis" or "solution"; None for any other."""
    try:
        with open_unlocked(path, "r") as file:
            return _kind(file)
    except (OSError, KeyError, RuntimeError):
        return None


def _kind(file: Any) -> str | None:
    label = str(file.attrs.get("format", ""))
    return label.removeprefix("cem_hpc ") if label.startswith("cem_hpc ") else None


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[tuple[Any, dict[str, Any]]]:
    """An open file of this `kind` and its header. What goes wrong inside is laid to the file."""
    if not path.is_file():
        hint = "; make one with cem-hpc offline" if kind == "basis" else ""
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
    return dict(json.loads(text))


def corrupted(path: Path, detail: str) -> InputError:
    return InputError(f"{path} is corrupted: {detail}")
