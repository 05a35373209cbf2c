"""Find the petsc4py and slepc4py of Debian and Ubuntu.

They lie in a folder for each release and kind of number, which only the large -dev packages link
into Python's path.
"""

from __future__ import annotations

import importlib.machinery
import importlib.util
import re
import sys
from pathlib import Path

_NAMES = ("petsc", "slepc")


def add_bindings() -> None:
    """Extend `sys.path` if the bindings are not on it. Nothing is imported."""
    # Any other Python, such as conda's, has an MPI and a NumPy of its own.
    if sys.base_prefix == "/usr" and not all(map(_is_found, _NAMES)):
        sys.path += [str(path) for path in binding_folders() if str(path) not in sys.path]


def _is_found(name: str) -> bool:
    return f"{name}4py" in sys.modules or importlib.util.find_spec(f"{name}4py") is not None


def binding_folders(lib: Path = Path("/usr/lib")) -> list[Path]:
    """Of the newest release that has both bindings, for real numbers and for this Python."""
    suffix = importlib.machinery.EXTENSION_SUFFIXES[0]
    releases: dict[tuple[int, ...], dict[str, Path]] = {}
    for name in _NAMES:
        for build in lib.glob(f"{name}dir/*/*-real"):
            folder = build / "lib/python3/dist-packages"
            release = re.fullmatch(rf"{name}(\d+)\.(\d+)", build.parent.name)
            if release and any(folder.glob(f"{name}4py/lib/**/*{suffix}")):
                releases.setdefault(tuple(map(int, release.groups())), {})[name] = folder
    whole = [release for release, folders in releases.items() if len(folders) == len(_NAMES)]
    return list(releases[max(whole)].values()) if whole else []
