"""Readings, data and matrices as CSV."""

from __future__ import annotations

import contextlib
import csv
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..case.regions import is_side
from ..grid import probe_label
from ..storage import files, hdf5, inputs
from ..storage.sensitivity_file import KIND
from ..storage.stored import StoredFields


def write_csv(
    path: Path, loads: Sequence[Mapping[str, Any]], probes: Sequence[Sequence[float]]
) -> None:
    """One row per load, from the entries of a report."""
    sides = list(loads[0]["side_fluxes"])
    levels = list(dict.fromkeys(name for load in loads for name in load.get("levels", ())))
    regions = [name for name in loads[0].get("extremes", ()) if not is_side(name)]
    head = ["load", "estimate", *(f"flux_{side}" for side in sides), *map(probe_label, probes)]
    head += [f"level_{name}" for name in levels]
    head += [f"{end}_{name}" for name in regions for end in ("least", "greatest")]
    with _writing(path, head) as write:
        for load in loads:
            row = [load["estimate"], *load["side_fluxes"].values(), *load["probes"]]
            row += [load["levels"].get(name) for name in levels]
            row += [u for name in regions for u in load["extremes"].get(name, (None, None))]
            write(load["name"], row)


def write_histories(
    path: Path,
    loads: Sequence[Mapping[str, Any]],
    probes: Sequence[Sequence[float]],
    times: Sequence[float],
) -> None:
    """One row per history and time, from the entries of a report."""
    levels = list(dict.fromkeys(name for load in loads for name in load["levels"]))
    head = ["load", "time", "estimate", *(f"flux_{side}" for side in loads[0]["side_fluxes"])]
    head += [*map(probe_label, probes), *(f"level_{name}" for name in levels), "stored"]
    with _writing(path, head) as write:
        for load in loads:
            columns = [times, load["estimates"], *load["side_fluxes"].values()]
            columns += zip(*load["probes"], strict=True)
            columns += [load["levels"].get(name, [None] * len(times)) for name in levels]
            for row in zip(*columns, load["stored"], strict=True):
                write(load["name"], row)


def write_readings(path: Path, facts: Mapping[str, Any]) -> None:
    """From a report or the header of a solution file."""
    if "times" in facts:
        write_histories(path, facts["loads"], facts["probes"], facts["times"])
    else:
        write_csv(path, facts["loads"], facts["probes"])


def export_data(source: Path, target: Path) -> None:
    """From a sensitivity file, with one row per datum."""
    with hdf5.reading(source, KIND) as (file, header):
        inputs.protect(header, source, target)
        StoredFields(file, header).check_all()
    with _writing(target, ["load", "probe", "reads", "value"]) as write:
        for datum in header["data"]:
            write(datum["load"], [datum["probe"], datum["reads"], datum["value"]])


def write_matrix(path: Path, names: Sequence[str], matrix: np.ndarray) -> None:
    with _writing(path, ["terminal", *names]) as write:
        for name, row in zip(names, matrix.tolist(), strict=True):
            write(name, row)


@contextlib.contextmanager
def _writing(path: Path, head: Sequence[str]) -> Iterator[Callable[[str, Sequence[Any]], Any]]:
    """Gives a function that writes a row, from its name and its values."""
    with files.replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_as_text, head))
        yield lambda name, values: writer.writerow([_as_text(name), *values])


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
