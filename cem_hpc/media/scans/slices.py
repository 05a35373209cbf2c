"""A scan as a folder or a pattern of pictures, one for each z."""

from __future__ import annotations

import collections
import itertools
import os
import re
from pathlib import Path

from ...errors import InputError
from ..options import Options
from ..source import Source, blamed_on
from .pictures import decode_picture
from .stack import Picture, stacked
from .tiff import Tiff

_TIFF = (".tif", ".tiff")
_ENDINGS = (*_TIFF, ".png", ".bmp")
_NUMBER = re.compile(r"(\d+)")


def read_slices(path: Path, options: Options) -> Source:
    options.allow("a folder of slices")
    is_folder = path.is_dir()
    found = [
        entry
        for entry in _matching(path / "*" if is_folder else path)
        if entry.suffix.lower() in _ENDINGS and entry.is_file()
    ]
    if not found:
        raise InputError(f"there is no slice here; their names end in {' '.join(_ENDINGS)}")
    files, notes = _series(sorted(found, key=_natural), is_folder)

    def picture(index: int) -> Picture:
        with blamed_on(files[index]):
            if files[index].suffix.lower() not in _TIFF:
                return decode_picture(files[index])
            tiff = Tiff(files[index], 2)
            if (tiff.count or 1) > 1:
                raise InputError("it is a stack, not a slice; name it alone as the file")
            return tiff.picture(0)

    with blamed_on(files[0]):
        nodata = Tiff(files[0], 2).nodata() if files[0].suffix.lower() in _TIFF else ()
    format = f"{len(files)} slices, {files[0].name} to {files[-1].name}"
    facts = {"files": tuple(files), "nodata": nodata}
    return stacked(format, picture, len(files), options, notes=(*notes, *_gaps(files)), **facts)


def _matching(pattern: Path) -> list[Path]:
    """Only `*` is special, letter case does not count, and hidden files are left out."""
    if pattern.exists() or "*" not in str(pattern):
        return [pattern]
    name = re.compile(".*".join(map(re.escape, pattern.name.split("*"))), re.IGNORECASE)
    return [
        folder / entry
        for folder in _matching(pattern.parent)
        if folder.is_dir()
        for entry in os.listdir(folder)
        if name.fullmatch(entry) and not entry.startswith(".")
    ]


def _natural(path: Path) -> list[int | str]:
    """2 comes before 10."""
    parts = _NUMBER.split(str(path).lower())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)]


def _series(found: list[Path], is_folder: bool) -> tuple[list[Path], list[str]]:
    """The largest family of names that differ only in their numbers."""
    families = collections.defaultdict(list)
    for path in found:
        families[_NUMBER.sub("*", str(path).lower())].append(path)
    files, *others = sorted(families.values(), key=len, reverse=True)
    if len(files) == 1:
        if is_folder and others:
            raise InputError(
                "its pictures are not numbered; a pattern such as *.tif takes them by name"
            )
        return found, []
    rivals = [family for family in others if len(family) > 1]
    counters = _counters(files)
    if (rivals and 2 * len(rivals[0]) > len(files)) or (is_folder and not counters):
        second = rivals[0][0] if rivals else files[-1]
        raise InputError(
            f"it holds several series, such as {files[0].name} and {second.name}; "
            "choose one with a pattern that has *"
        )
    return files, [
        f"{len(family)} pictures named like {family[0].name} are not read" for family in rivals
    ]


def _counters(files: list[Path]) -> list[list[int]]:
    """Each place in the names at which no two files have the same number."""
    places = zip(*(map(int, _NUMBER.findall(str(path))) for path in files), strict=False)
    return [list(numbers) for numbers in places if len(set(numbers)) == len(files)]


def _gaps(files: list[Path]) -> list[str]:
    counters = _counters(files)
    steps = [b - a for a, b in itertools.pairwise(counters[0])] if counters else []
    gaps = [k for k, step in enumerate(steps) if step != min(steps)]
    if not gaps:
        return []
    more = f", and {len(gaps) - 1} more" if len(gaps) > 1 else ""
    return [
        f"there is a gap in the numbers between {files[gaps[0]].name} and "
        f"{files[gaps[0] + 1].name}{more}; slices are missing, and the others close up"
    ]
