"""The basis file: all that the online stage needs, laid out by element. See docs/formats.md."""

from __future__ import annotations

import dataclasses
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..case.reader import data_files
from ..discrete.digest import digest, subdomain_digest
from ..discrete.discretizations import OPERATORS
from ..grid import Box, Index, LayeredGrid, grid_of
from ..multiscale.basis.basis import Basis, Space
from ..multiscale.basis.galerkin_matrix import GalerkinMatrix
from ..multiscale.basis.memory_needs import check_online_memory
from ..multiscale.basis.numbering import CoarseNumbering
from ..multiscale.basis.settings import Settings
from ..multiscale.basis.stored_correctors import StoredCorrectors
from ..multiscale.elements.condensation import Element
from ..multiscale.elements.modes import Modes
from ..parallel.balance import balanced
from ..parallel.layout import Layout
from ..parallel.stack import PETSc
from ..parallel.team import Team
from . import hdf5, inputs
from .load_data import LoadWriter, read_load, read_probes, read_time
from .records import Record, Records, part_of, read_carried
from .share_file import ShareWriter, read_share

_ENERGIES = "terminal_energies"


def write_basis(path: str | os.PathLike[str], basis: Basis) -> None:
    operator, layout = basis.operator, basis.operator.layout
    grid, subdomain, stored = layout.grid, operator.subdomain, basis.correctors
    springs = (len(e.springs) for e in basis.elements.values() if isinstance(e, Element))
    loads = LoadWriter(basis.loads, layout)
    time = loads.time_entry(basis.time, operator)
    sources = [*subdomain.inputs, *data_files(None, basis.loads)]
    share = ShareWriter(subdomain, layout.team)
    header = {
        **grid.header(),
        **share.header,
        "settings": dataclasses.asdict(basis.settings),
        "correctors": stored.keys,
        "springs": layout.team.any(any(springs)),
        "loads": loads.entries,
        "time": time,
        "probes": loads.probe_entries(basis.probes, subdomain),
        "case": basis.case_text,
        "inputs": inputs.record(sources, Path(path), layout.team),
        "summary": basis.summary(),
        "operator_digest": subdomain_digest(subdomain, layout.team),
        "live_nodes": int(layout.team.sum(np.count_nonzero(operator.live[layout.owned]))),
        "modes_digest": _modes_digest(basis.numbering.modes.on(layout.elements), layout),
    }
    carried, energies = None, stored.energies
    if not basis.settings.kind.has_patches:
        header["line_axis"] = operator.lattice.line_axis
    elif stored.has_defects:
        header["corrector_sources"] = stored.sources
        parts = (stored.parts.get(index) for index in layout.elements)
        counts = [(len(part.ids), len(part.bubble_ids)) if part else (0, 0) for part in parts]
        carried = np.array(counts, np.int32).reshape(*layout.elements.shape, 2)
    records = Records(layout, basis.numbering, basis.settings, header, carried)
    datasets = {**records.datasets(), **share.datasets, **loads.datasets}
    if energies is not None:
        header["terminals_crc32"] = layout.team.share(_checksum(energies))
        datasets[_ENERGIES] = (energies.shape, "<f8")

    def arrays_of(index: Index) -> Record:
        element = basis.elements[index]
        record = {name: getattr(element, name) for name in element.ARRAYS}
        if (space := basis.functions) is not None:
            record["traces"] = space.traces[index]
            if part := stored.parts.get(index):
                record["correctors"], record["defects"] = part.traces, part.defects
                record |= {"ids": part.ids, "bubble_ids": part.bubble_ids, "bubbles": part.bubbles}
            record["coarse_rows"] = space.matrix.rows_of(index)
        return record

    def fill(file: Any) -> None:
        records.write(file, arrays_of)
        if energies is not None and layout.team.rank == 0:
            hdf5.put(file[_ENERGIES], (0, 0), energies)
        share.write(file)
        loads.write(file)

    hdf5.write_together(Path(path), layout.team, "basis", header, datasets, fill)


def read_basis(path: str | os.PathLike[str], team: Team) -> Basis:
    path = Path(path)
    PETSc.garbage_cleanup(team.comm)
    boxes = _balanced_boxes(path, team) if team.size > 1 else None
    with team.together(), hdf5.reading(path, "basis") as (file, header):
        settings, layout, modes = read_outline(file, header, team, boxes)
        if isinstance(layout.grid, LayeredGrid):
            layout.grid.surfaces.detach(layout.cells)
    if "modes_digest" in header and _modes_digest(modes, layout) != header["modes_digest"]:
        raise hdf5.corrupted(path, "its mode counts fail their checksum")
    numbering = CoarseNumbering(layout, modes, 2 * settings.reach)
    grid = layout.grid
    live = header.get("live_nodes", grid.box.nodes.size) / grid.box.nodes.size
    check_online_memory(layout, settings, numbering.total / layout.coarse.box.size, live)

    with team.together(), hdf5.reading(path, "basis") as (file, _):
        subdomain = read_share(file, header, grid, layout.cells)
        carried = read_carried(file, header, layout.elements)
        stored = _listed_correctors(file, header)
    if subdomain_digest(subdomain, team) != header["operator_digest"]:
        raise hdf5.corrupted(path, "the medium or the boundary fails its checksum")
    operator = OPERATORS[settings.discretization](subdomain, layout)

    records = Records(layout, numbering, settings, header, carried)
    elements: dict[Index, Modes] = {}
    space = None

    def element_of(kind: type[Modes], index: Index, record: Record) -> Modes:
        return kind(layout.coarse.shape(index), *(record[name] for name in kind.ARRAYS))

    def coarse_rows(space: Space) -> Iterator[tuple[Index, np.ndarray]]:
        with hdf5.reading(path, "basis") as (file, _):
            for index, record in records.read(file, path):
                elements[index] = element_of(Element, index, record)
                space.traces[index] = record["traces"]
                if len(record["correctors"]):
                    stored.parts[index] = part_of(record)
                yield index, record["coarse_rows"]

    if settings.kind.has_patches:
        space = Space(settings.reach, {}, GalerkinMatrix(layout, numbering, settings.reach))
        space.matrix.fill(coarse_rows(space))
    else:
        with team.together(), hdf5.reading(path, "basis") as (file, _):
            for index, record in records.read(file, path):
                elements[index] = element_of(Modes, index, record)
    loads = [read_load(path, k, entry, layout) for k, entry in enumerate(header["loads"])]
    return Basis(
        operator,
        settings,
        elements,
        numbering,
        space,
        stored,
        operator.terminals.resolve(loads),
        read_probes(path, header["probes"], operator),
        header["case"],
        read_time(path, header.get("time", {}), operator),
    )


def _listed_correctors(file: Any, header: dict[str, Any]) -> StoredCorrectors:
    """Still without their parts."""
    sources = header.get("corrector_sources")
    stored = StoredCorrectors(header["correctors"], sources or [], has_defects=sources is not None)
    if "terminals_crc32" in header:
        values = file[_ENERGIES][...]
        if _checksum(values) != header["terminals_crc32"]:
            raise hdf5.corrupted(Path(file.filename), "its terminals' energies fail their checksum")
        stored.energies = values
    return stored


def _checksum(values: np.ndarray) -> int:
    return zlib.crc32(values.astype("<f8").tobytes())


def read_outline(
    file: Any, header: dict[str, Any], team: Team, boxes: list[Box] | None = None
) -> tuple[Settings, Layout, np.ndarray]:
    """The settings, the layout, and the mode counts of this rank's elements."""
    grid = grid_of(header, file)
    settings = Settings(**{**header["settings"], "block": tuple(header["settings"]["block"])})
    layout = Layout(grid, settings.block, team, boxes)
    modes = file["elements/modes"]
    if (
        "modes_crc32" in header
        and zlib.crc32(modes[...].astype("<i4").tobytes()) != header["modes_crc32"]
    ):
        raise hdf5.corrupted(Path(file.filename), "its mode counts fail their checksum")  # format 1
    return settings, layout, modes[layout.elements.slices]


def _balanced_boxes(path: Path, team: Team) -> list[Box]:
    """Each rank's elements, such that all get a like share of the live cells. Collective."""
    with team.together(), hdf5.reading(path, "basis") as (file, header):
        even = read_outline(file, header, team)[1]
        nodes = even.grid.box.nodes.size
        is_all_live = header.get("live_nodes", nodes) >= nodes
        medium = np.ones(0) if is_all_live else file["medium"][even.cells.slices]
    return even.boxes if is_all_live else balanced(even, medium).boxes


def _modes_digest(modes: np.ndarray, layout: Layout) -> int:
    return digest(modes, layout.elements, layout.coarse.counts, layout.team)
