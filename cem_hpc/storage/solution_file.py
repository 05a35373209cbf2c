"""The solution file: nodal fields, with the medium and the case. See docs/formats.md."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..parallel.stack import h5py
from . import hdf5
from .basis_file import medium_dataset

if TYPE_CHECKING:
    from ..online.solution import Solution


def write_solutions(
    path: str | os.PathLike[str],
    solutions: Sequence[Solution],
    *,
    flux: bool = False,
    readings: Sequence[Mapping[str, Any]] | None = None,
) -> None:
    """`readings` adds entries, such as the side fluxes, to each load's summary."""
    layout, subdomain = solutions[0]._layout, solutions[0]._operator.subdomain
    grid, count = layout.grid, len(solutions)
    header = {
        "cells": grid.cells,
        "size": grid.size,
        **solutions[0]._solver._provenance(),
        "loads": [
            {**solution._summary(), **extra}
            for solution, extra in zip(solutions, readings or [{}] * count, strict=True)
        ],
    }
    nodal = ((count, *grid.box.nodes.shape), "<f8")
    datasets = {"u": nodal, **medium_dataset(subdomain)}
    if solutions[0].error_energy is not None:
        datasets["error"] = nodal
    if flux:
        datasets["flux"] = ((count, *grid.cells, grid.dim), "<f8")

    def extras(file: Any) -> None:
        file.attrs["size"] = grid.size
        names = [solution.name for solution in solutions]
        file.create_dataset("names", data=names, dtype=h5py.string_dtype())

    def fill(file: Any) -> None:
        owned = layout.owned_nodes.within(layout.nodes)
        hdf5.put(file["medium"], layout.cells.lo, subdomain.coefficient)
        for k, solution in enumerate(solutions):
            start = (k, *layout.cells.lo)
            hdf5.put(file["u"], start, solution.u[owned])
            if solution._error is not None:
                hdf5.put(file["error"], start, solution._error[owned])
            if flux:
                hdf5.put(file["flux"], start, solution.flux())

    hdf5.write_together(Path(path), layout.team, "solution", header, datasets, fill, extras)
