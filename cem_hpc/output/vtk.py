"""A solution file as VTKHDF image data, which ParaView opens."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..fem import q1
from ..grid import Box, Grid, slabs
from ..parallel.stack import open_unlocked
from ..storage import files, hdf5
from ..storage.stored import StoredFields

_HIDDEN_CELL = 32


def export(source: Path, target: Path) -> None:
    """Copy the medium, and each load's field, flux and error. One slab is in memory at a time."""
    with (
        hdf5.reading(source, "solution") as (file, header),
        files.replacing(target) as draft,
    ):
        stored = StoredFields(file, header)
        stored.check_all()
        grid = stored.grid
        values = grid.box.nodes.size * (9 + 5 * len(stored.names))
        files.reserve(draft, 8 * values)
        with open_unlocked(draft, "w") as output:
            root = _describe(output, grid)
            points, cells = root.create_group("PointData"), root.create_group("CellData")
            _copy(cells, "medium", grid.box, stored.medium)
            _hide_dead_cells(cells, stored)
            for k, label in enumerate(_labels(stored.names)):
                _copy(points, f"u{label}", grid.box.nodes, partial(stored.nodal, "u", k))
                _copy(cells, f"flux{label}", grid.box, partial(stored.flux, k))
                if stored.has_error:
                    _copy(
                        points, f"error{label}", grid.box.nodes, partial(stored.nodal, "error", k)
                    )


def _describe(output: Any, grid: Grid) -> Any:
    flat = 3 - grid.dim
    root = output.create_group("VTKHDF")
    root.attrs["Version"] = np.array([1, 0], np.int64)
    root.attrs["Type"] = np.bytes_("ImageData")  # VTK reads only fixed-length ASCII here
    root.attrs["WholeExtent"] = np.array([(0, n) for n in grid.cells + (0,) * flat]).ravel()
    root.attrs["Origin"] = np.zeros(3)
    root.attrs["Spacing"] = np.array(grid.spacing + (min(grid.spacing),) * flat)
    root.attrs["Direction"] = np.eye(3).ravel()
    return root


def _hide_dead_cells(cells: Any, stored: StoredFields) -> None:
    """VTK blanks a cell that has the bit `HIDDENCELL` in the array of ghost types."""
    grid = stored.grid
    for box in slabs(grid.box):
        dead = q1.diagonal_of(stored.medium(box), grid.dim)[..., 0] == 0
        if dead.any():
            types = cells.require_dataset("vtkGhostType", grid.cells[::-1], "u1", fillvalue=0)
            types[box.slices[::-1]] = dead.T * np.uint8(_HIDDEN_CELL)


def _labels(names: Sequence[str]) -> list[str]:
    """Endings for the arrays' names: none for a single load, else plain and distinct ones."""
    plain = [re.sub(r"[^\w-]", "_", name, flags=re.ASCII) for name in names]
    if len(set(plain)) < len(plain):
        plain = [f"{k}_{name}" for k, name in enumerate(plain)]
    return [f"_{name}" for name in plain] if len(names) > 1 else [""]


def _copy(group: Any, name: str, whole: Box, read: Callable[[Box], np.ndarray]) -> None:
    """VTK wants z, y, x order, and vectors and tensors with three dimensions."""
    dim = len(whole.shape)
    for box in slabs(whole):
        values = read(box)
        rank = values.ndim - dim
        values = np.pad(values, [(0, 0)] * dim + [(0, 3 - dim)] * rank)
        values = values.reshape(box.shape + ((3**rank,) if rank else ()))
        dataset = group.require_dataset(name, whole.shape[::-1] + values.shape[dim:], "<f8")
        dataset[box.slices[::-1]] = values.transpose(
            *reversed(range(dim)), *range(dim, values.ndim)
        )
