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
from ..multiscale.basis.coarse_matrix import CoarseMatrix
from ..multiscale.basis.needs import check_online_memory
from ..multiscale.basis.numbering import CoarseNumbering
from ..multiscale.basis.settings import Settings
from ..multiscale.elements.condensation import Element
from ..multiscale.elements.modes import Modes
from ..parallel.balance import balanced
from ..parallel.layout import Layout
from ..parallel.stack import PETSc
from ..parallel.team import Team
from . import hdf5, inputs
from .load_data import LoadWriter, read_load, read_time
from .records import Record, Records
from .share_file import ShareWriter, read_share


def write_basis(path: str | os.PathLike[str], basis: Basis) -> None:
    operator, layout = basis.operator, basis.operator.layout
    grid, subdomain = layout.grid, operator.subdomain
    springs = (len(e.springs) for e in basis.elements.values() if isinstance(e, Element))
    loads = LoadWriter(basis.loads, layout)
    time = loads.time_entry(basis.time, operator)
    sources = [*subdomain.inputs, *data_files(None, basis.loads)]
    share = ShareWriter(subdomain, layout.team)
    header = {
        **grid.header(),
        **share.header,
        "settings": dataclasses.asdict(basis.settings),
        "correctors": basis.corrector_keys,
        "springs": layout.team.any(any(springs)),
        "loads": loads.entries,
        "time": time,
        "probes": basis.probes,
        "case": basis.case_text,
        "inputs": inputs.record(sources, Path(path), layout.team),
        "summary": basis.summary(),
        "operator_digest": subdomain_digest(subdomain, layout.team),
        "live_nodes": int(layout.team.sum(np.count_nonzero(operator.live[layout.owned]))),
        "modes_digest": _modes_digest(basis.numbering.modes.on(layout.elements), layout),
    }
    if not basis.settings.kind.has_patches:
        header["line_axis"] = operator.lattice.line_axis
    records = Records(layout, basis.numbering, basis.settings, header)
    datasets = {**records.datasets(), **share.datasets, **loads.datasets}

    def arrays_of(index: Index) -> Record:
        element = basis.elements[index]
        record = {name: getattr(element, name) for name in element.ARRAYS}
        if (space := basis.functions) is not None:
            record["traces"], record["correctors"] = space.traces[index], basis.correctors[index]
            record["coarse_rows"] = space.matrix.rows_of(index)
        return record

    def fill(file: Any) -> None:
        records.write(file, arrays_of)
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
    if subdomain_digest(subdomain, team) != header["operator_digest"]:
        raise hdf5.corrupted(path, "the medium or the boundary fails its checksum")
    operator = OPERATORS[settings.discretization](subdomain, layout)

    records = Records(layout, numbering, settings, header)
    elements: dict[Index, Modes] = {}
    space, correctors = None, {}

    def element_of(kind: type[Modes], index: Index, record: Record) -> Modes:
        return kind(layout.coarse.shape(index), *(record[name] for name in kind.ARRAYS))

    def coarse_rows(space: Space) -> Iterator[tuple[Index, np.ndarray]]:
        with hdf5.reading(path, "basis") as (file, _):
            for index, record in records.read(file, path):
                elements[index] = element_of(Element, index, record)
                space.traces[index], correctors[index] = record["traces"], record["correctors"]
                yield index, record["coarse_rows"]

    if settings.kind.has_patches:
        space = Space(settings.reach, {}, CoarseMatrix(layout, numbering, settings.reach))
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
        header["correctors"],
        correctors,
        operator.terminals.resolve(loads),
        tuple(map(tuple, header["probes"])),
        header["case"],
        read_time(path, header.get("time", {}), operator),
    )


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
