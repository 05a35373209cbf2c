"""What defines the operator, in a file: the medium, and the boundary. See docs/formats.md."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..discrete.cells import are_in
from ..discrete.digest import digest
from ..discrete.share import Faces, Laws, Share
from ..discrete.surfaces import Patch, Surfaces
from ..grid import Box, Grid, Side, replaced
from ..parallel.team import Team
from . import hdf5, inputs

_ROWS_AT_ONCE = 2**18


def cell_arrays(share: Share) -> dict[str, np.ndarray]:
    """Those that both kinds of file hold, by the names of their datasets."""
    arrays = {
        "medium": share.coefficient,
        "face_factors": share.face_factors,
        "regions": share.owners,
        "capacity": share.capacity,
        "elevations": share.elevations,
    }
    return {name: values for name, values in arrays.items() if values is not None}


def cell_datasets(share: Share) -> dict[str, Any]:
    cells = share.grid.cells
    return {
        name: (cells + values.shape[len(cells) :], "<i4" if name == "regions" else "<f8")
        for name, values in cell_arrays(share).items()
    }


def cell_checksums(share: Share, names: Iterable[str], team: Team) -> dict[str, list[int]]:
    """Of some of the `cell_arrays`, as a header lists them. Collective."""
    arrays = cell_arrays(share)
    return {name: [digest(arrays[name], share.cells, share.grid.cells, team)] for name in names}


class ShareWriter:
    """Making it is collective."""

    def __init__(self, share: Share, team: Team) -> None:
        self._share, grid, surfaces = share, share.grid, share.surfaces
        self.header: dict[str, Any] = {
            "boundary": {side.name: faces.kinds for side, faces in share.faces.items()},
            "regions": share.regions,
        }
        if share.laws is not None:
            self.header["laws"] = dataclasses.asdict(share.laws)
        self.datasets = cell_datasets(share)
        # The medium's checksum is part of the operator's.
        others = [name for name in self.datasets if name != "medium"]
        self.header["checksums"] = cell_checksums(share, others, team)
        for side, faces in share.faces.items():
            shape = replaced(grid.cells, side.axis, 1)
            self.datasets[f"boundary/{side.name}/part"] = (shape, "i1")
            self.datasets[f"boundary/{side.name}/b"] = ((*shape, faces.robin.shape[-1]), "<f8")
        if surfaces.patches:
            starts = team.starts(len(surfaces))
            self._first_row = int(starts[team.rank])
            self.header["patches"] = [list(patch) for patch in surfaces.patches]
            self.datasets["surfaces"] = ((int(starts[-1]), surfaces.table().shape[1]), "<f8")

    def write(self, file: Any) -> None:
        share = self._share
        for name, values in cell_arrays(share).items():
            hdf5.put(file[name], share.cells.lo, values)
        for side, faces in share.faces.items():
            start = replaced(faces.cells.lo, side.axis, 0)
            hdf5.put(file[f"boundary/{side.name}/part"], start, faces.part)
            hdf5.put(file[f"boundary/{side.name}/b"], start, faces.robin)
        if len(share.surfaces):
            hdf5.put(file["surfaces"], (self._first_row, 0), share.surfaces.table())


def read_share(file: Any, header: dict[str, Any], grid: Grid, cells: Box) -> Share:
    faces = {
        side: _read_faces(file, header, side, grid.cells_at(side, cells)) for side in grid.sides
    }
    factors, owners, capacity = (
        file[name][cells.slices] if name in file else None
        for name in ("face_factors", "regions", "capacity")
    )
    surfaces = Surfaces.none()
    if "patches" in header:
        table, ours = file["surfaces"], []
        for start in range(0, len(table), _ROWS_AT_ONCE):
            rows = table[start : start + _ROWS_AT_ONCE]
            ours.append(rows[are_in(rows[:, 2 : 2 + grid.dim], cells)])
        surfaces = Surfaces.of([Patch(*patch) for patch in header["patches"]], ours, grid.dim)
    medium, regions = file["medium"][cells.slices], tuple(header.get("regions", ()))
    sources = inputs.recorded(header, Path(file.filename))
    laws = Laws(**header["laws"]) if "laws" in header else None
    return Share(
        grid, cells, medium, faces, surfaces, factors, regions, owners, sources, capacity, laws
    )


def _read_faces(file: Any, header: dict[str, Any], side: Side, cells: Box) -> Faces:
    part = cells.along(side.axis, 0, cells.shape[side.axis]).slices
    group = file[f"boundary/{side.name}"]
    return Faces(tuple(header["boundary"][side.name]), cells, group["part"][part], group["b"][part])
