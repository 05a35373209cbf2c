"""Read pieces of the fields in a stored file, in one process."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..fem import q1
from ..grid import Box, Grid


class StoredFields:
    """An open solution file; of a basis file, the medium."""

    def __init__(self, file: Any, header: Mapping[str, Any]) -> None:
        self._file = file
        self.grid = Grid(tuple(header["cells"]), tuple(header["size"]))
        self.names = [load["name"] for load in header["loads"]]
        self.has_error = "error" in file

    def medium(self, cells: Box) -> np.ndarray:
        return self._file["medium"][cells.slices]

    def nodal(self, dataset: str, load: int, nodes: Box) -> np.ndarray:
        return self._file[dataset][(load, *nodes.slices)]

    def flux(self, load: int, cells: Box) -> np.ndarray:
        if "flux" in self._file:
            return self._file["flux"][(load, *cells.slices)]
        return q1.cell_flux(
            self.nodal("u", load, cells.nodes), self.medium(cells), self.grid.spacing
        )


def load_position(names: list[str], name: str | None) -> int:
    """Which of the loads `name` is; None is the first."""
    if name is not None and name not in names:
        raise InputError(f"there is no load '{name}'; {suggestion(name, names)}")
    return 0 if name is None else names.index(name)
