"""Columns that are not conductivities: row numbers and coordinates."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from ...errors import InputError, suggestion
from ..arrays import COMPONENT
from ..options import Options
from ..source import NeedsKeyError, Source, in_memory, stated_spacing
from .numbers import Line, fields

_INDEX_NAMES = re.compile(r"|rows?|idx|ind|index|id|i|x|nr?|no|num|number|cell|line|unnamed.*")
_AXIS_NAMES = [
    re.compile(rf"({names})([ _.-]?(coord\w*|index|pos\w*|cent\w*|k?m|ft))?")
    for names in ("i?x|i|east(ing)?", "i?y|j|north(ing)?", "i?z")
]
_OFF_LATTICE = 0.02  # of a cell: coordinates are often rounded
_FEWEST_UNNAMED = 6  # rows: in fewer, a lattice could be chance


def column_names(header: Line | None, width: int) -> list[str] | None:
    """The names in the line before the data, without units, if there is one for each column."""
    if header is None:
        return None
    text = re.sub(r"\s*[(\[][^()\[\]]*[)\]]", "", header[1].removeprefix("#")).rstrip(" \t;,")
    separator = next((mark for mark in ";\t," if mark in text), None)
    names = [name.strip().lower() for name in text.split("\t")]
    if separator != "\t":
        names = [name.lower() for name in fields(text, separator)]
    if len(names) == width - 1 and header[1].startswith('"'):  # as R saves a table
        names.insert(0, "")
    return names if len(names) == width else None


def counts_up(column: np.ndarray) -> bool:
    return len(column) > 1 and column[0] in (0, 1) and bool((np.diff(column) == 1).all())


def is_index(table: np.ndarray, names: list[str] | None, options: Options) -> bool:
    """Whether the header, or the shape that the case expects, marks the first column as one."""
    if {"skip", "crop"} & set(options) or table.shape[1] < 2 or options.shape == table.shape:
        return False
    if names and not names[0]:
        return True
    if not counts_up(table[:, 0]):
        return False
    if names:
        if _AXIS_NAMES[1].fullmatch(names[1]) or COMPONENT.fullmatch(names[0]):
            return False
        stems = [name.rstrip("0123456789") for name in names]
        is_odd_one = len(set(stems[1:])) == 1 and stems[0] != stems[1] and len(names) > 2
        if is_odd_one or _INDEX_NAMES.fullmatch(names[0]):
            return True
    rows, width = table.shape
    return options.shape == (rows, width - 1) or (
        width == 2 and math.prod(options.shape or [0]) == rows
    )


def chosen(names: list[str], options: Options) -> list[int]:
    """The places of the columns that `name` asks for, or of the only suitable ones."""
    given = options.get("name")
    if given is None:
        found = [COMPONENT.fullmatch(name) for name in names]
        letters = {match[3]: place for place, match in enumerate(found) if match}
        if "".join(sorted(letters)) in ("xy", "xyz"):
            return [letters[letter] for letter in sorted(letters)]
        if len(names) > 1:
            raise NeedsKeyError(
                f'say which column to read with name = "..."; it holds {", ".join(names)}'
            )
        return [0]
    wanted = [name.lower() for name in ([given] if isinstance(given, str) else given)]
    for name in wanted:
        if name not in names:
            raise InputError(f"it has no column '{name}'; {suggestion(name, names)}")
    return [names.index(name) for name in wanted]


def read_points(table: np.ndarray, names: list[str] | None, options: Options) -> Source | None:
    """Rows of coordinates and values, in any order; None if the table is not of that kind."""
    rows, width = table.shape
    if places := _named_coordinates(names or []):
        assert names is not None
        lattice = _lattice(table[:, places])
        if lattice is None or math.prod(lattice[0]) > 100 * rows:
            raise InputError(
                f"its columns {', '.join(names[k] for k in places)} name coordinates, but these "
                "are not distinct points of an evenly spaced grid; interpolate them to one"
            )
        others = [k for k in range(width) if k not in places]
        columns = [others[k] for k in chosen([names[k] for k in others], options)]
        return _on_lattice(table[:, columns], *lattice, options)
    if rows < _FEWEST_UNNAMED or options.shape == table.shape:
        return None
    for dim in (dim for dim in (3, 2) if width - dim in (1, dim)):
        lattice = _lattice(table[:, :dim])
        if lattice is not None and sorted(lattice[0])[-2] > 1:
            cells = math.prod(lattice[0])
            if rows == cells or rows > max(cells / 4, 4 * _FEWEST_UNNAMED):
                return _on_lattice(table[:, dim:], *lattice, options)
    return None


def _named_coordinates(names: list[str]) -> list[int]:
    places = [
        next((k for k, name in enumerate(names) if pattern.fullmatch(name)), None)
        for pattern in _AXIS_NAMES
    ]
    x, y, z = places
    if x is None or y is None:
        return []
    if z is None and names[y] == "j" and "k" in names and len(names) > 3:
        z = names.index("k")
    if z is not None and len(names) > 3:  # of x, y, z alone, z is the value
        return [x, y, z]
    return [x, y] if len(names) > 2 else []


def _lattice(points: np.ndarray) -> tuple[tuple[int, ...], np.ndarray, list[float]] | None:
    """The counts of an even grid, each point's place in it with x fastest, and its steps."""
    if not (np.abs(points) < 1e100).all():
        return None
    counts, steps, indices = [], [], []
    for column in points.T:
        levels = np.unique(column)
        span = float(levels[-1] - levels[0])
        gaps = np.diff(levels)
        gaps = gaps[gaps > 1e-7 * span]
        count = int(np.rint(gaps / gaps.min()).sum()) + 1 if span else 1
        steps.append(span / (count - 1) if span else 0.0)
        places = (column - levels[0]) / (steps[-1] or 1.0)
        if np.abs(places - np.rint(places)).max() > _OFF_LATTICE:
            return None
        counts.append(count)
        indices.append(np.rint(places).astype(np.int64))
    if math.prod(counts) > 2**40:
        return None
    flat = np.ravel_multi_index(tuple(indices), counts, order="F")
    are_indices = set(steps) <= {0, 1} and set(points.min(axis=0).tolist()) <= {0, 1}
    is_distinct = len(np.unique(flat)) == len(flat)
    return (tuple(counts), flat, [] if are_indices else steps) if is_distinct else None


def _on_lattice(
    values: np.ndarray,
    shape: tuple[int, ...],
    places: np.ndarray,
    steps: list[float],
    options: Options,
) -> Source:
    if shape[2:] == (1,) and options.space != 3:
        shape, steps = shape[:2], steps[:2]
    options.check_shape(shape)
    cells, notes = math.prod(shape), []
    if len(values) < cells:
        if np.isnan(values).any() and not any(map(math.isnan, options.get("nodata", ()))):
            raise InputError("it holds NaN; if that marks inactive cells, give nodata = nan")
        notes.append(f"{cells - len(values)} of its {cells} cells have no row, and are inactive")
    filled = np.full((cells, values.shape[1]), np.nan, order="F")
    filled[places] = values
    return by_columns(
        "text, rows of coordinates",
        filled,
        shape,
        "F",
        spacing=stated_spacing(steps),
        has_holes=len(values) < cells,
        notes=tuple(notes),
    )


def by_columns(
    format: str, values: np.ndarray, shape: tuple[int, ...], order: Any, **facts: Any
) -> Source:
    """`values` has a row for each cell, and one column or one for each axis."""
    components = values.shape[1:] if values.shape[1] > 1 else ()
    array = values.reshape(shape + components, order=order)
    return in_memory(format, array, space=len(shape), named_components=bool(components), **facts)
