"""The solution file: the fields, with the medium and the case. See docs/formats.md."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..discrete.digest import Hasher, total_of
from ..discrete.operator import FineOperator
from ..discrete.solved_load import Answer, entry_of
from ..discrete.volumes.boundary import VolumeValues
from ..discrete.volumes.operator import VolumeOperator
from ..grid import Box
from ..parallel.stack import h5py
from . import hdf5, inputs
from .draft import Draft, drafting
from .share_file import cell_arrays, cell_checksums, cell_datasets

_WAITING_VALUES = 2**21  # per rank; fields wait until about this many can be written at once


class SolutionWriter:
    """Takes the answers one by one, and keeps only their summaries. All methods are collective."""

    def __init__(
        self,
        draft: Draft,
        operator: FineOperator,
        fields: Sequence[str],
        outlets: _OutletRows | None,
        times: np.ndarray | None = None,
    ) -> None:
        self._times = times
        self._draft, self._operator, self._outlets = draft, operator, outlets
        layout = self._layout = operator.layout
        grid, dim = layout.grid, layout.grid.dim
        nodal = Hasher(operator.numbering.box, operator.values_of(grid.box).shape)
        self._hashers = {
            name: Hasher(layout.cells, (*grid.cells, dim)) if name == "flux" else nodal
            for name in fields
        }
        self._starts = dict.fromkeys(fields, layout.cells.lo)
        if outlets is not None:
            self._hashers["outflows"] = Hasher(outlets.rows, (outlets.total,))
            self._starts["outflows"] = outlets.rows.lo
        largest = int(layout.team.max(sum(hasher.size for hasher in self._hashers.values())))
        self._step = max(_WAITING_VALUES // largest, 1)
        self._waiting: dict[str, list[np.ndarray]] = {name: [] for name in fields}
        self._checksums: dict[str, list[int]] = {name: [] for name in fields}
        self._written = self._taken = 0  # fields
        #: The header's and the report's entry for each answer so far.
        self.loads: list[dict[str, Any]] = []

    def add(self, answer: Answer, readings: Mapping[str, Any] | None = None) -> None:
        """`readings` adds entries, such as the side fluxes, to the load's summary."""
        self.loads.append(entry_of(answer, readings or {"levels": answer.levels}))
        self._take(answer)

    def add_history(self, entry: dict[str, Any], answers: Iterable[Answer]) -> None:
        """A load's `entry`, and its answer at each of the times."""
        self.loads.append(entry)
        for answer in answers:
            self._take(answer)
        self._flush()  # so that the waiting fields always belong to one load

    def _take(self, answer: Answer) -> None:
        for name, waiting in self._waiting.items():
            values = self._values(answer, name)
            self._checksums[name].append(self._hashers[name](values))
            waiting.append(values)
        self._taken += 1
        if self._taken - self._written == self._step:
            self._flush()

    def _flush(self) -> None:
        self._draft.fill(self._write_waiting)
        self._written = self._taken

    def _values(self, answer: Answer, name: str) -> np.ndarray:
        if name == "flux":
            return answer.flux()
        if name == "outflows":
            assert isinstance(answer.boundary, VolumeValues)
            return answer.boundary.face_outflows(answer.field.ravel())
        owned = self._operator.numbering.box.within(self._operator.values)
        # A copy, since a view would keep the answer's whole batch alive.
        return getattr(answer, name)[owned].copy()

    def _write_waiting(self, file: Any) -> None:
        first = (self._written,) if self._times is None else divmod(self._written, len(self._times))
        for name, waiting in self._waiting.items():
            if waiting:
                values = np.stack(waiting) if len(waiting) > 1 else waiting[0]
                hdf5.put(file[name], (*first, *self._starts[name]), values)
                waiting.clear()

    def publish(self, provenance: Mapping[str, Any]) -> None:
        """Write the rest, and give the file its name."""
        layout, share, outlets = self._layout, self._operator.subdomain, self._outlets
        grid, arrays = layout.grid, cell_arrays(share)

        def write_rest(file: Any) -> None:
            self._write_waiting(file)
            for name, values in arrays.items():
                hdf5.put(file[name], layout.cells.lo, values)
            if outlets is not None:
                outlets.write(file)

        self._draft.fill(write_rest)
        ours = self._checksums | ({"outlets": [outlets.checksum()]} if outlets else {})
        checksums = cell_checksums(share, arrays, layout.team)
        checksums |= {name: total_of(own, layout.team) for name, own in ours.items()}
        header = {
            **grid.header(),
            "discretization": self._operator.name,
            **provenance,
            "inputs": inputs.record(provenance["inputs"], self._draft.target, layout.team),
            "loads": self.loads,
            "regions": share.regions,
            "checksums": checksums,
        }
        times = np.zeros(0) if self._times is None else self._times
        if len(times):
            header["times"] = times.tolist()
        names = np.array([load["name"].encode() for load in self.loads])

        def extras(file: Any) -> None:
            file.attrs["size"], file.attrs["origin"] = grid.size, grid.origin
            file["names"] = names.astype(h5py.string_dtype("utf-8", names.itemsize))
            if len(times):
                file["times"] = times

        hdf5.publish(self._draft, "solution", header, extras, names.nbytes + times.nbytes)


@contextlib.contextmanager
def writing_solutions(
    path: Path,
    operator: FineOperator,
    count: int,
    *,
    error: bool,
    flux: bool,
    times: np.ndarray | None = None,
) -> Iterator[SolutionWriter]:
    """A writer for `count` answers, or with `times` for as many histories.

    Unless it gets to `publish`, nothing is left of its file.
    """
    grid, rows = operator.grid, (count,) if times is None else (count, len(times))
    fields = {"u": ((*rows, *operator.values_of(grid.box).shape), "<f8")}
    if error:
        fields["error"] = fields["u"]
    if flux:
        fields["flux"] = ((*rows, *grid.cells, grid.dim), "<f8")
    others = cell_datasets(operator.subdomain)
    outlets = _OutletRows(operator) if isinstance(operator, VolumeOperator) else None
    if outlets is not None:
        fields["outflows"] = ((*rows, outlets.total), "<f8")
        others["outlets"] = (outlets.shape, "<i4")
    with drafting(path, operator.team, {**fields, **others}) as draft:
        yield SolutionWriter(draft, operator, list(fields), outlets, times)


def write_solutions(
    path: str | os.PathLike[str],
    answers: Sequence[Answer],
    provenance: Mapping[str, Any],
    *,
    flux: bool = False,
) -> None:
    operator, error = answers[0].operator, answers[0].error_energy is not None
    with writing_solutions(Path(path), operator, len(answers), error=error, flux=flux) as writer:
        for answer in answers:
            writer.add(answer)
        writer.publish(provenance)


class _OutletRows:
    """This rank's rows of `/outlets`, and its columns of `/outflows`. Making it is collective.

    Volumes have no value on the boundary, so these flows cannot be worked out from `/u` alone.
    """

    def __init__(self, operator: VolumeOperator) -> None:
        surfaces, team = operator.terminals.outlets.surfaces, operator.team
        self._table = np.column_stack([surfaces.facing, surfaces.cells]).astype("<i4")
        starts = team.starts(len(surfaces)).tolist()
        self.rows, self.total = Box((starts[team.rank],), (starts[team.rank + 1],)), starts[-1]

    @property
    def shape(self) -> tuple[int, int]:
        return self.total, self._table.shape[1]

    def checksum(self) -> int:
        return Hasher(self.rows, self.shape)(self._table)

    def write(self, file: Any) -> None:
        hdf5.put(file["outlets"], (*self.rows.lo, 0), self._table)
