"""Read pieces of the fields in a stored file, in one process, and refuse damaged ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..case.method import ELEMENTS, VOLUMES
from ..discrete.digest import Hasher
from ..discrete.fem import q1
from ..discrete.volumes.flux import stored_flux
from ..discrete.volumes.links import Transmissibilities
from ..errors import InputError, suggestion
from ..grid import Box, grid_of, slabs
from . import hdf5

_SMALL_BYTES = 2**30  # a file that is checked in seconds
_PER_LOAD = ("u", "error", "flux", "outflows", "sensitivities")


class StoredFields:
    """An open solution file; of a basis file, the medium and the regions.

    A field is checked whole, a slab at a time, before any piece of it is given out. All fields
    are checked at once if the file is small, or on demand by `check_all`.

    A `load` below is a field's position. In a file with times, `position` gives it.
    """

    def __init__(self, file: Any, header: Mapping[str, Any]) -> None:
        self._file, self._path = file, Path(file.filename)
        self.grid = grid_of(header, file)
        # A sensitivity file has a field for each datum, where a solution has one for each load.
        self.names = [entry["name"] for entry in header.get("data", header["loads"])]
        self.times: list[float] = header.get("times", [])
        self.has_error = "error" in file
        self.regions: list[dict[str, Any]] = header.get("regions", [])
        self.discretization: str = header.get("settings", header).get("discretization", ELEMENTS)
        #: Whether `u` and `error` have a value in each cell, and not at each node.
        self.is_per_cell = self.discretization == VOLUMES
        checksums = header.get("checksums", {})  # a solution of format 1 has none
        if "operator_digest" in header:
            checksums = {**checksums, "medium": header["operator_digest"][-1][:1]}
        elif checksums and file["names"][...].tolist() != [name.encode() for name in self.names]:
            raise hdf5.corrupted(self._path, "/names differs from the names in its header")
        if self.times and file["times"][...].tolist() != self.times:
            raise hdf5.corrupted(self._path, "/times differs from the times in its header")
        self._unchecked = {name: dict(enumerate(values)) for name, values in checksums.items()}
        if file.id.get_filesize() <= _SMALL_BYTES:
            self.check_all()
        self._check("elevations", [0])

    def position(self, load: int, step: int = -1) -> int:
        """Of a load's field at `times[step]`; or of its only one, if it is steady."""
        return load * len(self.times) + step % len(self.times) if self.times else load

    def _index(self, position: int) -> tuple[int, ...]:
        return divmod(position, len(self.times)) if self.times else (position,)

    def check_all(self) -> None:
        for name, checksums in self._unchecked.items():
            self._check(name, list(checksums))

    def _check(self, name: str, loads: Sequence[int]) -> None:
        expected = self._unchecked.get(name, {})
        found = {k: 0 for k in loads if k in expected}
        if not found:
            return
        dataset, per_load = self._file[name], name in _PER_LOAD
        shape = dataset.shape[len(self._index(0)) * per_load :]
        leading = shape[: self.grid.dim]
        for box in slabs(Box((0,) * len(leading), leading)):
            hasher = Hasher(box, shape)
            for k in found:
                found[k] += hasher(dataset[self._index(k) * per_load + box.slices])
        for k, checksum in found.items():
            if checksum % 2**64 != expected[k]:
                whose = f" of load '{self.names[self._index(k)[0]]}'" if per_load else ""
                raise hdf5.corrupted(self._path, f"/{name}{whose} fails its checksum")
            del expected[k]

    def medium(self, cells: Box) -> np.ndarray:
        self._check("medium", [0])
        return self._file["medium"][cells.slices]

    def owners(self, cells: Box) -> np.ndarray:
        """The number, from 1, of the region that has taken each cell, or 0."""
        if not self.regions:
            return np.zeros(cells.shape, np.int32)
        self._check("regions", [0])
        return self._file["regions"][cells.slices]

    @cached_property
    def _outlets(self) -> np.ndarray:
        self._check("outlets", [0])
        return self._file["outlets"][...]

    def values_of(self, cells: Box) -> Box:
        """The points at which `u` and `error` have values, for some `cells`."""
        return cells if self.is_per_cell else cells.nodes

    def nodal(self, dataset: str, load: int, nodes: Box) -> np.ndarray:
        self._check(dataset, [load])
        return self._file[dataset][(*self._index(load), *nodes.slices)]

    def at_centres(self, dataset: str, load: int, cells: Box) -> np.ndarray:
        values = self.nodal(dataset, load, self.values_of(cells))
        return values if self.is_per_cell else q1.at_centres(values)

    def flux(self, load: int, cells: Box) -> np.ndarray:
        if "flux" in self._file:
            return self.nodal("flux", load, cells)
        if self.is_per_cell:
            around, factors = cells.grown(1, self.grid.cells), None
            if "face_factors" in self._file:
                self._check("face_factors", [0])
                factors = self._file["face_factors"][around.slices]
            links = Transmissibilities(self.grid, around, self.medium(around), factors)
            self._check("outflows", [load])
            u, outflows = self.nodal("u", load, around), self._file["outflows"][self._index(load)]
            return stored_flux(u, links, cells, self._outlets, outflows)
        u = self.nodal("u", load, cells.nodes)
        flux = q1.cell_flux(u, self.medium(cells), self.grid.widths(cells))
        return np.where(np.isnan(flux), 0.0, flux)  # nothing flows where `u` has no meaning


def load_position(names: list[str], name: str | None) -> int:
    """Which of the loads `name` is; None is the first."""
    if name is not None and name not in names:
        raise InputError(f"there is no load '{name}'; {suggestion(name, names)}")
    return 0 if name is None else names.index(name)
