"""Parse a file once per node, into a scratch file from which each rank reads its own box.

No MPI is involved, so a rank may read a case alone. The ranks of a node find the scratch file by
its name, which stands for the host, the user, the source file and the keys. Whoever gets the
exclusive lock parses. The others wait for a shared lock, and hold it while they use the file. The
last to let go removes it, and so does any later run that finds one unlocked. A process without
peers uses a file that has no name.

The file holds the values, then a description in JSON, then `_END` with that description's place.
"""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import fcntl
import hashlib
import json
import math
import os
import socket
import struct
import tempfile
import time
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..errors import CemError, InputError
from ..parallel import launcher
from ..version import __version__
from .options import Options
from .source import NeedsKeyError, Slices, Source, blamed_on, on_disk, walk

_KEPT_IN_MEMORY = 2**17  # values
_END = struct.Struct("<Q16s")
_SEAL = b"cem-hpc scratch."
_named: set[Path] = set()
#: A file that one process reads twice is parsed twice: its time stamp may hide a change.
_readings: collections.Counter[str] = collections.Counter()


def parsed_once(path: Path, options: Options, parse: Callable[[], Source]) -> Source:
    """What `parse` gives, off the heap. Its `fetch` is called piece by piece, in order."""
    shared = _join(path, options) if launcher.size() > 1 else None
    if shared is None:
        return _private(parse())
    file, name = shared
    try:
        source = _shared(file, path, parse)
    except BaseException:
        _leave(file, name)
        raise
    if source is None:
        _leave(file, name)
        return _private(parse())
    weakref.finalize(source.fetch, _leave, file, name)
    return source


def withdraw_scratch() -> None:
    """Once all ranks have opened their files, drop the names: even a kill then leaves nothing."""
    while _named:
        with contextlib.suppress(OSError):
            _named.pop().unlink()


def _private(source: Source) -> Source:
    if 0 in source.shape:
        return source
    if math.prod(source.shape) <= _KEPT_IN_MEMORY:
        (values,) = walk(source)
        return dataclasses.replace(source, fetch=np.array(values).__getitem__)
    with _scratch_errors():
        file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  (it lives as long as the source)
    try:
        source = _opened(file, _store(file, source))
    except BaseException:
        file.close()
        raise
    weakref.finalize(source.fetch, file.close)
    return source


def _join(path: Path, options: Options) -> tuple[BinaryIO, Path] | None:
    """The node's scratch file for this reading, or None where the system cannot give one."""
    anchor = path if path.exists() else path.parent  # a pattern is no file
    reading = repr([__version__, str(path.resolve()), _stamp(anchor), options.identity])
    _readings[reading] += 1
    prefix = f"cem-hpc-{os.getuid()}-{_digest(socket.gethostname())[:8]}-"
    try:
        folder = Path(tempfile.gettempdir())
        for other in folder.glob(f"{prefix}*.scratch"):
            with contextlib.suppress(OSError):
                if time.time() - other.lstat().st_mtime > 10:  # a new one may not be locked yet
                    _leave(_open(other, 0), other)
        name = folder / f"{prefix}{_digest(f'{reading}{_readings[reading]}')}.scratch"
        file = _open(name, os.O_CREAT)
    except OSError:
        return None
    _named.add(name)
    return file, name


def _open(name: Path, flags: int) -> BinaryIO:
    descriptor = os.open(name, os.O_RDWR | os.O_NOFOLLOW | flags, 0o600)
    if os.fstat(descriptor).st_uid != os.getuid():
        os.close(descriptor)
        raise PermissionError(name)
    return open(descriptor, "r+b", buffering=0)


def _leave(file: BinaryIO, name: Path) -> None:
    with file, contextlib.suppress(OSError):
        with contextlib.suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_UN)
        if _try_lock(file) is not False and os.path.samestat(os.fstat(file.fileno()), name.stat()):
            name.unlink()
    _named.discard(name)


def _try_lock(file: BinaryIO) -> bool | None:
    """Whether this process now has the file to itself; None if the file system has no locks."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if isinstance(error, BlockingIOError) else None
    return True


def _shared(file: BinaryIO, path: Path, parse: Callable[[], Source]) -> Source | None:
    """None if this process must parse for itself."""
    while True:
        alone = _try_lock(file)
        if alone is None:
            return None
        if alone and _description(file) is None:
            _fill(file, path, parse)
        fcntl.flock(file, fcntl.LOCK_SH)
        if (facts := _description(file)) is not None:
            break
        fcntl.flock(file, fcntl.LOCK_UN)  # the one who parsed has died
        time.sleep(0.001 * (1 + os.getpid() % 37))
    if "error" in facts:
        kind = {kind.__name__: kind for kind in (NeedsKeyError, InputError)}
        raise kind.get(facts["kind"], CemError)(facts["error"])
    is_current = facts["stamps"] == [_stamp(Path(name)) for name in facts["source"]["files"]]
    return _opened(file, facts) if is_current else None


def _fill(file: BinaryIO, path: Path, parse: Callable[[], Source]) -> None:
    """A refusal is stored too, so that the other ranks need not find it one after another."""
    try:
        with blamed_on(path):
            _store(file, parse())
    except CemError as error:
        with contextlib.suppress(CemError):
            _rewind(file)
            _seal(file, {"error": str(error), "kind": type(error).__name__})
        raise


def _store(file: BinaryIO, source: Source) -> dict[str, Any]:
    _rewind(file)
    space = source.space or len(source.shape)
    axes = [*range(space)[:: -1 if source.x_fastest else 1], *range(space, len(source.shape))]
    dtype = np.dtype(float)
    for values in walk(source) if all(source.shape) else ():
        dtype = values.dtype
        _write(file, np.ascontiguousarray(values.transpose(axes)).reshape(-1).view(np.uint8).data)
    described = {**vars(source), "fetch": None, "files": [str(name) for name in source.files]}
    stamps = [_stamp(name) for name in source.files]
    facts = {"source": described, "dtype": dtype.str, "axes": axes, "stamps": stamps}
    _seal(file, facts)
    return facts


def _opened(file: BinaryIO, facts: dict[str, Any]) -> Source:
    described: dict[str, Any] = {
        key: tuple(value) if isinstance(value, list) else value
        for key, value in facts["source"].items()
    }
    axes, shape = facts["axes"], described["shape"]  # `axes` is its own inverse
    stored = on_disk(file, np.dtype(facts["dtype"]), 0, tuple(shape[axis] for axis in axes))

    def fetch(box: Slices) -> np.ndarray:
        box += (slice(None),) * (len(shape) - len(box))
        return stored(tuple(box[axis] for axis in axes)).transpose(axes)

    described.update(fetch=fetch, files=tuple(map(Path, described["files"])))
    return Source(**described)


def _description(file: BinaryIO) -> dict[str, Any] | None:
    end = os.fstat(file.fileno()).st_size - _END.size
    if end < 0:
        return None
    start, seal = _END.unpack(os.pread(file.fileno(), _END.size, end))
    return json.loads(os.pread(file.fileno(), end - start, start)) if seal == _SEAL else None


def _seal(file: BinaryIO, facts: dict[str, Any]) -> None:
    _write(file, memoryview(json.dumps(facts).encode() + _END.pack(file.tell(), _SEAL)))


def _rewind(file: BinaryIO) -> None:
    with _scratch_errors():
        file.truncate(file.seek(0))


def _write(file: BinaryIO, data: memoryview) -> None:
    with _scratch_errors():
        while data:
            data = data[file.write(data) :]


@contextlib.contextmanager
def _scratch_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        folder = tempfile.tempdir or os.environ.get("TMPDIR", "/tmp")
        raise CemError(
            f"the scratch folder {folder} is full, or cannot be written ({error.strerror}); "
            "set TMPDIR to a folder with room for the medium"
        ) from None


def _stamp(path: Path) -> str:
    try:
        status = path.stat()
    except OSError:
        return "absent"
    return f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]
