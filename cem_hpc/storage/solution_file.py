"""The solution file: nodal fields, with the medium and the case. See docs/formats.md."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..fem.answer import Answer
from ..parallel.stack import h5py
from . import hdf5
from .basis_file import medium_dataset


def write_solutions(
    path: str | os.PathLike[str],
    answers: Sequence[Answer],
    provenance: Mapping[str, Any],
    *,
    flux: bool = False,
    readings: Sequence[Mapping[str, Any]] | None = None,
) -> None:
    """`readings` adds entries, such as the side fluxes, to each load's summary."""
    layout, subdomain = answers[0].operator.layout, answers[0].operator.subdomain
    grid, count = layout.grid, len(answers)
    header = {
        "cells": grid.cells,
        "size": grid.size,
        **provenance,
        "loads": [
            {**answer.summary(), **extra}
            for answer, extra in zip(answers, readings or [{}] * count, strict=True)
        ],
    }
    nodal = ((count, *grid.box.nodes.shape), "<f8")
    datasets = {"u": nodal, **medium_dataset(subdomain)}
    if answers[0].error_energy is not None:
        datasets["error"] = nodal
    if flux:
        datasets["flux"] = ((count, *grid.cells, grid.dim), "<f8")

    def extras(file: Any) -> None:
        file.attrs["size"] = grid.size
        names = [answer.name for answer in answers]
        file.create_dataset("names", data=names, dtype=h5py.string_dtype())

    def fill(file: Any) -> None:
        owned = layout.owned_nodes.within(layout.nodes)
        hdf5.put(file["medium"], layout.cells.lo, subdomain.coefficient)
        for k, answer in enumerate(answers):
            start = (k, *layout.cells.lo)
            hdf5.put(file["u"], start, answer.u[owned])
            if answer.error is not None:
                hdf5.put(file["error"], start, answer.error[owned])
            if flux:
                hdf5.put(file["flux"], start, answer.flux())

    hdf5.write_together(Path(path), layout.team, "solution", header, datasets, fill, extras)
