"""MODFLOW's binary head files, and the order of its arrays."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...errors import InputError
from .simulation import import_flopy, through_flopy

NO_HEAD = 1e30  # of an inactive cell; a dry one has its negative


def from_modflow(values: np.ndarray) -> np.ndarray:
    """From `[layer, row, column]`, whose first row lies furthest north, to `[x, y, layer]`."""
    return np.flip(values.T, 1)


def to_modflow(values: np.ndarray) -> np.ndarray:
    """The reverse, for the last three axes."""
    return np.flip(values, -2).swapaxes(-1, -3)


def cell_text(cell: Sequence[int]) -> str:
    """From MODFLOW's indices, counted from 0."""
    return "layer {}, row {}, column {}".format(*(int(index) + 1 for index in cell))


def read_heads(path: Path, shape: tuple[int, ...], period: int) -> np.ndarray | None:
    """The last that the file has for a stress period, with NaN in inactive and dry cells."""
    with through_flopy(f"the head file {path}"), import_flopy().utils.HeadFile(path) as file:
        if (found := (int(file.nlay), int(file.nrow), int(file.ncol))) != shape:
            raise InputError(
                f"the head file {path} is of another grid: it has {found} layers, rows and "
                f"columns, but the model has {shape}"
            )
        steps = [step for step in file.get_kstpkper() if step[1] == period]
        if not steps:
            return None
        heads = np.array(file.get_data(kstpkper=steps[-1]), float)
    return np.where(np.abs(heads) < NO_HEAD / 10, heads, np.nan)


def write_heads(file: BinaryIO, records: Iterable[tuple[dict[str, Any], np.ndarray]]) -> None:
    """Each record has the `kper`, `pertim`, `totim` and `ilay` of a layer, and its heads."""
    header = import_flopy().utils.BinaryHeader
    for facts, heads in records:
        rows, columns = heads.shape
        keys = {"kstp": 1, "nrow": rows, "ncol": columns, "text": "head", **facts}
        file.write(header.create(bintype="head", precision="double", **keys).tobytes())
        file.write(np.where(np.isnan(heads), NO_HEAD, heads).astype("<f8").tobytes())
