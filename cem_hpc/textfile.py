"""Find and decode the text files that users save, on any system."""

from __future__ import annotations

import codecs
import contextlib
import os
import re
import warnings
from pathlib import Path

from .errors import InputError, InputWarning

_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def locate(name: str, base: Path, *, slices: bool = False) -> Path:
    """The file that `name` means, from `base`, with backslashes and letter case as on Windows.

    With `slices` it may be a folder, or a pattern with `*`.
    """
    if not name.isprintable():
        raise InputError(f"the file name {name!r} has a control character; write paths with /")
    given = path = base / os.path.expanduser(name.strip().replace("\\", "/"))
    if not os.path.exists(given):
        path = Path(given.anchor)
        for part in given.parts[bool(given.anchor) :]:
            with contextlib.suppress(OSError):
                alike = [entry for entry in os.listdir(path) if entry.lower() == part.lower()]
                part = alike[0] if len(alike) == 1 else part
            path /= part
    if not (os.path.isfile(path) or (slices and (os.path.isdir(path) or "*" in name))):
        raise InputError(
            f"{given} is not a file" if os.path.exists(path) else f"there is no file {given}"
        )
    return path


def read_text(path: Path) -> str:
    """The text, with `\\n` ending its lines."""
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"there is no file {path}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return decode(data, path)


def decode(data: bytes, path: Path) -> str:
    """The text in the bytes of the file `path`."""
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")  # numbers and keys read alike in all code pages
        if path.suffix.lower() == ".toml" and re.search(
            r"^[^#\n]*[^\x00-\x7f]", text, re.MULTILINE
        ):
            message = (
                f"{path} is not UTF-8, so its names are read as Windows-1252; save it as UTF-8"
            )
            warnings.warn(message, InputWarning, stacklevel=1)
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:400]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    return "utf-8"
