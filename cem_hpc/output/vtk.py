"""A solution or sensitivity file as VTKHDF, which ParaView opens."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..discrete.cells import are_live
from ..grid import Box, LayeredGrid, slabs
from ..parallel.stack import open_unlocked
from ..storage import files, hdf5, inputs
from ..storage.sensitivity_file import DATASET, KIND
from ..storage.stored import StoredFields
from .regions import RegionMap
from .vtk_meshes import CELLS, POINTS, Columns, Hexahedra, Image, Mesh

_HIDDEN_CELL = 32


def export(source: Path, target: Path) -> None:
    """Copy the medium, the regions, and the fields of each load or datum, a slab at a time."""
    has_data = hdf5.kind_of(source) == KIND
    with (
        hdf5.reading(source, KIND if has_data else "solution") as (file, header),
        files.replacing(target) as draft,
    ):
        inputs.protect(header, source, target)
        stored = StoredFields(file, header)
        stored.check_all()
        grid = stored.grid
        kind: type[Mesh] = Image if grid.has_equal_cells else Hexahedra
        if isinstance(grid, LayeredGrid):
            kind = Columns
        fields = (1 if has_data else 5) * len(stored.names) * (len(stored.times) or 1)
        values = grid.box.nodes.size * (kind.VALUES_PER_NODE + 10 + fields)
        files.reserve(draft, 8 * values)
        with open_unlocked(draft, "w") as output:
            mesh = kind(output, grid, stored.times)
            mesh.describe()
            mesh.copy(CELLS, "medium", stored.medium)
            _hide_dead_cells(mesh, stored)
            if stored.regions:
                mesh.copy(CELLS, "region", RegionMap.of_file(stored).with_wells)
                mesh.add_texts("region_names", ["", *(entry["name"] for entry in stored.regions)])
            points = CELLS if stored.is_per_cell else POINTS
            for k, label in enumerate(_labels(stored.names)):
                if has_data:
                    mesh.copy(CELLS, f"sensitivity{label}", partial(stored.nodal, DATASET, k))
                    continue
                series = [stored.position(k, step) for step in range(len(stored.times) or 1)]
                mesh.copy(points, f"u{label}", *(partial(stored.nodal, "u", n) for n in series))
                mesh.copy(CELLS, f"flux{label}", *(partial(stored.flux, n) for n in series))
                if stored.has_error:
                    mesh.copy(points, f"error{label}", partial(stored.nodal, "error", k))


def _hide_dead_cells(mesh: Mesh, stored: StoredFields) -> None:
    """VTK blanks a cell that has the bit `HIDDENCELL` in the array of ghost types.

    The regions' cells stay, since ParaView could neither colour nor select hidden ones.
    """

    def ghost_types(box: Box) -> np.ndarray:
        dead = ~are_live(stored.medium(box), stored.grid.dim)
        return (dead & (stored.owners(box) == 0)) * np.uint8(_HIDDEN_CELL)

    if any(ghost_types(box).any() for box in slabs(stored.grid.box)):
        mesh.copy(CELLS, "vtkGhostType", ghost_types)


def _labels(names: Sequence[str]) -> list[str]:
    """Endings for the arrays' names: none for a single load, else plain and distinct ones."""
    plain = [re.sub(r"[^\w-]", "_", name, flags=re.ASCII) for name in names]
    if len(set(plain)) < len(plain):
        plain = [f"{k}_{name}" for k, name in enumerate(plain)]
    return [f"_{name}" for name in plain] if len(names) > 1 else [""]
