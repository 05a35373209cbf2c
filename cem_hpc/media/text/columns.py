"""Columns that are not conductivities: row numbers and coordinates."""

from __future__ import annotations

import dataclasses
import math
import re
from typing import Any

import numpy as np

from ...errors import InputError, suggestion
from ...grid import AXES
from ..arrays import COMPONENT
from ..options import Options
from ..source import NeedsKeyError, Source, in_memory, stated_spacing
from .lattice import even_places
from .numbers import Rows, fields

_INDEX_NAMES = re.compile(r"#|rows?|idx|ind|index|id|i|x|nr?|no|num|number|cell|line|unnamed.*")
_LONGITUDE = "lon|long|longitude"
_AXIS_NAMES = [
    re.compile(rf"({names})([ _.-]?(c|coord\w*|index|pos\w*|cent\w*|k?m|ft))?")
    for names in (f"i?x|i|east(ing)?|{_LONGITUDE}", "i?y|j|north(ing)?|lat(itude)?", "i?z|depth")
]
_FEWEST_UNNAMED = 6  # rows: in fewer, a lattice could be chance


def column_names(rows: Rows) -> list[str] | None:
    """The names in the line before the data, without units, if they fit its columns.

    There are more names than columns if the last columns are empty.
    """
    if rows.header is None:
        return None
    header, width = rows.header[1], int(rows.widths.max())
    text = re.sub(r"\s*[(\[][^()\[\]]*[)\]]", "", header.removeprefix("#")).rstrip(" \t;,")
    separator = next((mark for mark in ";\t," if mark in text), None)
    names = text.split("\t") if separator == "\t" else fields(text, separator)
    if len(names) == width - 1 and header.startswith('"'):  # as R saves a table
        names.insert(0, "")
    if names[:1] == [""] and header.startswith(("#", "\t")):  # it may be only indented
        names[0] = "#"
    fits = len(names) == width or (len(names) > width and rows.are_padded(len(names)))
    return [name.strip(' "').lower() for name in names] if fits else None


def counts_up(column: np.ndarray) -> bool:
    return len(column) > 1 and column[0] in (0, 1) and bool((np.diff(column) == 1).all())


def index_column(table: np.ndarray, names: list[str] | None, options: Options) -> int | None:
    """The column that the header, or the shape that the case expects, marks as row numbers."""
    rows, width = table.shape
    if {"skip", "crop"} & set(options) or width < 2 or options.shape == table.shape:
        return None
    if names and not names[0]:
        return 0
    for place, name in enumerate(names or ()):
        is_axis = name in ("i", "x") and (place > 0 or _named_coordinates(names or []))
        if name and _INDEX_NAMES.fullmatch(name) and not is_axis and counts_up(table[:, place]):
            return place
    if not counts_up(table[:, 0]):
        return None
    if names:
        if _named_coordinates(names) or COMPONENT.fullmatch(names[0]):
            return None
        first, *stems = (name.rstrip("0123456789") for name in names)
        if len(stems) > 1 and set(stems) == {stems[0]} != {first}:  # as in Zeile, S1, S2
            return 0
    is_list = width == 2 and math.prod(options.shape or [0]) == rows
    return 0 if is_list or options.shape == (rows, width - 1) else None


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
        if len(places) == width:
            raise InputError(f"it has the coordinates {', '.join(names)}, but no values")
        lattice = _lattice(table[:, places], options.shape)
        if lattice is None or math.prod(lattice[0]) > 100 * rows:
            raise InputError(
                f"its columns {', '.join(names[k] for k in places)} name coordinates, but these "
                "are not distinct points of an evenly spaced grid; interpolate them to one"
            )
        others = [k for k in range(width) if k not in places]
        columns = [others[k] for k in chosen([names[k] for k in others], options)]
        shape, flat, steps = lattice
        in_degrees = re.match(_LONGITUDE, names[places[0]])
        return _on_lattice(table[:, columns], shape, flat, [] if in_degrees else steps, options)
    expected = math.prod(options.shape or [0])
    if rows < _FEWEST_UNNAMED or table.size in (expected, expected * len(options.shape or ())):
        return None
    for dim in (dim for dim in (3, 2) if width - dim in (1, dim)):
        lattice = _lattice(table[:, :dim], options.shape)
        if lattice is not None and sorted(lattice[0])[-2] > 1:
            cells = math.prod(lattice[0])
            if rows == cells or rows > max(cells / 4, 4 * _FEWEST_UNNAMED):
                source = _on_lattice(table[:, dim:], *lattice, options)
                if not names and width == dim + 1 and min(lattice[0]) > 1:
                    return source
                return dataclasses.replace(source, notes=(*source.notes, _guess(dim, width)))
    return None


def _guess(dim: int, width: int) -> str:
    """What is assumed of columns that no known name explains."""
    axes = list(AXES[:dim])
    meant = axes + ([f"k{axis}" for axis in axes] if width > dim + 1 else ["k"])
    return (
        f"its columns are read as {', '.join(meant)}. If they are not, name them in a header "
        "line, with x, y and z for the coordinates, and pick the values with name"
    )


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
    return [x, y]


def _lattice(
    points: np.ndarray, expected: tuple[int, ...] | None
) -> tuple[tuple[int, ...], np.ndarray, list[float]] | None:
    """The counts of an even grid, each point's place in it with x fastest, and its steps."""
    if not (np.abs(points) < 1e100).all():
        return None
    counts, steps, indices = [], [], []
    for axis, column in enumerate(points.T):
        wanted = expected[axis] if expected and axis < len(expected) else None
        if (found := even_places(column, wanted)) is None:
            return None
        indices.append(found)
        counts.append(int(found.max()) + 1)
        steps.append(float(np.ptp(column)) / max(counts[-1] - 1, 1))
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
