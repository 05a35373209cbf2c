"""MetaImage (MHD) and NRRD: a header in text, with the voxels after it or in another file.

The first axis is x and runs fastest. Directions in space give only the lengths of a voxel.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...textfile import decode, locate
from ..limits import check_whole, load_text
from ..options import Options
from ..scratch import parsed_once
from ..source import Source, flat_shape, in_memory, stated_spacing
from .voxels import Voxels

_LONGEST_HEADER = 2**22  # bytes
_META_INTEGERS = {"char": 1, "short": 2, "int": 4, "long": 4, "long_long": 8}
_META_TYPES = {
    **{name: f"i{size}" for name, size in _META_INTEGERS.items()},
    **{f"u{name}": f"u{size}" for name, size in _META_INTEGERS.items()},
    "float": "f4",
    "double": "f8",
}
_NRRD_TYPES = {
    "signed char|int8(_t)?": "i1",
    "(u|unsigned )char|uint8(_t)?": "u1",
    "(signed )?short( int)?|int16(_t)?": "i2",
    "(u|unsigned )short( int)?|uint16(_t)?": "u2",
    "(signed )?int|int32(_t)?": "i4",
    "(u|unsigned )int|uint32(_t)?": "u4",
    "(signed )?long ?long( int)?|int64(_t)?": "i8",
    "(u|unsigned )long ?long( int)?|uint64(_t)?": "u8",
    "float": "f4",
    "double": "f8",
}
_ENCODINGS = {
    "raw": None,
    **dict.fromkeys(("gz", "gzip"), "zlib"),
    **dict.fromkeys(("bz2", "bzip2"), "bzip2"),
    **dict.fromkeys(("txt", "text", "ascii"), "text"),
}


class _Header(dict[str, str]):
    """Fields, by their names in lower case without spaces."""

    lines = 0  # that it takes in its file

    def __missing__(self, key: str) -> str:
        raise InputError(f"its header has no {key}")

    def add(self, line: str, separator: str) -> None:
        self.lines += 1
        key, found, value = line.partition(separator)
        if found and not line.lstrip().startswith("#") and not value.startswith("="):
            self["".join(key.lower().split())] = value.strip()

    def says(self, *keys: str) -> bool:
        return any(self.get(key, "")[:1].lower() in ("t", "1") for key in keys)

    def whole_number(self, key: str) -> int:
        if not re.fullmatch(r"-1|\d{1,18}", self.get(key, "0")):
            raise InputError(f"its {key}, '{self[key]}', is not a whole number")
        return int(self.get(key, "0"))

    def shape(self, key: str) -> tuple[int, ...]:
        if not re.fullmatch(r"[1-9]\d{0,8}(\s+[1-9]\d{0,8}){1,2}", self[key]):
            raise InputError(f"its {key} is '{self[key]}', but must be 2 or 3 counts of voxels")
        return tuple(map(int, self[key].split()))


def read_metaimage(path: Path, options: Options) -> Source:
    options.allow("an MHD file")
    header, offset = _Header(), 0
    for line, end in _lines(path):
        header.add(line, "=")
        if header.get("elementdatafile", "").upper() == "LOCAL":
            offset = end
            break
    shape = header.shape("dimsize")
    code = _META_TYPES.get(header["elementtype"].lower().removeprefix("met_"))
    if code is None or header.get("elementnumberofchannels", "1") != "1":
        raise InputError(f"its voxels, of {header['elementtype']}, are not single numbers")
    is_big = header.says("binarydatabyteordermsb", "elementbyteordermsb")
    dtype = np.dtype((">" if is_big else "<") + code)
    data = path if offset else _data_file(header["elementdatafile"], path)
    encoding = "zlib" if header.says("compresseddata") else None
    if "binarydata" in header and not header.says("binarydata"):
        encoding = "text"
    skip = header.whole_number("headersize")
    offset, skip = (skip, 0) if skip > 0 else (offset, skip)
    widths = header.get("elementspacing", header.get("elementsize", "")).split()
    voxels = Voxels(data, shape, dtype, "F", offset, encoding, skip)
    return _source("MHD", path, voxels, header.lines * (data == path), widths, options)


def read_nrrd(path: Path, options: Options) -> Source:
    options.allow("an NRRD file")
    header, offset = _Header(), 0
    for line, end in _lines(path):
        if not offset and not line.startswith("NRRD"):
            raise InputError("it does not begin with NRRD")
        offset = end
        header.add(line, ":")
        if not line.strip() and "datafile" not in header and path.suffix.lower() != ".nhdr":
            break
    shape = header.shape("sizes")
    if re.search(r"color|vector|list|matrix|complex", header.get("kinds", "").lower()):
        raise InputError(f"its axes, of the kinds {header['kinds']}, are not all spatial")
    codes = [c for name, c in _NRRD_TYPES.items() if re.fullmatch(name, header["type"].lower())]
    if not codes or header["encoding"].lower() not in _ENCODINGS:
        raise InputError(f"'{header['type']}' encoded as '{header['encoding']}' is not supported")
    dtype = np.dtype((">" if header.get("endian", "").lower() == "big" else "<") + codes[0])
    data = path
    if "datafile" in header:
        data, offset = _data_file(header["datafile"], path), 0
    lines = max(header.whole_number("lineskip"), 0)
    with data.open("rb") as file:
        file.seek(offset)
        for _ in zip(range(lines), file, strict=False):
            offset = file.tell()
    widths: list[Any] = header.get("spacings", "").split()
    if vectors := re.findall(r"\(([^)]*)\)", header.get("spacedirections", "")):
        widths = [math.hypot(*_numbers(vector)) for vector in vectors]
    encoding, skip = _ENCODINGS[header["encoding"].lower()], header.whole_number("byteskip")
    voxels = Voxels(data, shape, dtype, "F", offset, encoding, skip)
    return _source("NRRD", path, voxels, lines + header.lines * (data == path), widths, options)


def _lines(path: Path) -> Iterator[tuple[str, int]]:
    """Each line, with the place at which the next one starts. Binary data may follow any."""
    with path.open("rb") as file:
        data = file.read(_LONGEST_HEADER)
    if b"\0" in data[:4] or b"\n" not in data:  # an editor has saved it, so it is all text
        yield from ((line, len(data)) for line in decode(data, path).split("\n"))
        return
    for line in re.finditer(rb"[^\n]*\n|[^\n]+", data):
        yield decode(line[0].replace(b"\0", b""), path).rstrip("\n"), line.end()


def _data_file(name: str, header: Path) -> Path:
    if name.upper().split()[:1] == ["LIST"] or re.search(r"%\d*d", name):
        raise InputError("its voxels lie in several files; join them, or name a folder of slices")
    return locate(name.strip('"'), header.parent)


def _numbers(text: str) -> np.ndarray:
    try:
        return np.array(text.replace(",", " ").split(), float)
    except ValueError as error:
        raise InputError(f"{str(error).partition(': ')[2][:40]} is not a number") from None


def _source(
    format: str, path: Path, voxels: Voxels, lines: int, widths: Any, options: Options
) -> Source:
    """`lines` come before the voxels, if those are text."""
    shape = voxels.shape
    spacing = stated_spacing(widths) if len(widths) == len(shape) else None
    facts: dict[str, Any] = {"spacing": spacing, "files": (voxels.path,)}

    def from_text() -> Source:
        check_whole(30.0 * voxels.path.stat().st_size, "its text")
        text = "\n".join(load_text(voxels.path).split("\n")[lines:])
        values = _numbers(text[max(voxels.skip, 0) :])
        values = values.reshape(flat_shape(values.size, shape, "F"), order="F")
        return in_memory(format, values, space=len(shape), **facts)

    if voxels.compression == "text":
        return parsed_once(path, options, from_text)
    if voxels.skip < 0:  # the voxels are the last thing in the file
        spare = voxels.path.stat().st_size - math.prod(shape) * voxels.dtype.itemsize
        if voxels.compression:
            raise InputError("a skip of -1 cannot be used with compressed voxels")
        voxels = Voxels(voxels.path, shape, voxels.dtype, "F", max(spare, 0))
    return voxels.source(format, path, options, **facts)
