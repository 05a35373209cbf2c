"""Refuse what will not fit in memory, before it is allocated."""

from __future__ import annotations

import gzip
import resource
from pathlib import Path

import psutil

from ..errors import InputError
from ..parallel.memory import node_memory
from ..textfile import decode

_ALWAYS_FITS = 2**26  # bytes
_COPIES_OF_TEXT = 4
_BYTES_PER_LINE = 200


def check_memory(needed: float, what: str, remedy: str = "") -> None:
    """`needed` bytes, on top of what this process holds."""
    if needed <= _ALWAYS_FITS:
        return
    held = psutil.Process().memory_info()
    room = node_memory() - held.rss
    own_limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if own_limit != resource.RLIM_INFINITY:
        room = min(room, own_limit - held.vms)
    if needed > room:
        raise InputError(
            f"{what} needs {needed / 2**30:.3g} GiB of memory, but the limit leaves "
            f"{max(room, 0) / 2**30:.3g} GiB{remedy and '; '}{remedy}"
        )


def check_whole(needed: float, what: str) -> None:
    """For what a format makes us hold in one piece."""
    check_memory(needed, what, ".npy, HDF5 and raw files are read in parts")


def load_text(path: Path) -> str:
    """The text of a data file, which may be gzipped, if there is room to parse it."""
    check_whole(_COPIES_OF_TEXT * path.stat().st_size, "its text")
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        unpacked = bytearray()
        with gzip.open(path) as file:
            while part := file.read(2**24):
                unpacked += part
                check_whole(_COPIES_OF_TEXT * len(unpacked), "its text")
        data = bytes(unpacked)
    lines = max(data.count(b"\n"), data.count(b"\r"))
    check_whole(_COPIES_OF_TEXT * len(data) + _BYTES_PER_LINE * lines, "its text")
    return decode(data, path)
