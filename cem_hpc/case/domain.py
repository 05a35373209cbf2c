"""The keys of `[domain]`, checked, and the grid that they describe."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import advice
from ..checks import cell_counts, is_list, number, whole_number
from ..errors import InputError, check_keys
from ..grid import AXES, Grid, Index, coordinate_text

KEYS = ("size", "cells", "widths", "origin", "z_is_depth")

_RUN_KEYS = ("cells", "width", "length", "growth", "reverse")
_MOST_WIDTHS = 10**7  # along one axis; every rank holds them all
_SAME_LENGTH = 1e-6  # the share by which `size` may differ from the sum of the widths
_LEAST_STEPS = 64  # of double precision across a cell, so that the points in it stay apart


@dataclass(frozen=True, eq=False)
class Domain:
    """What the user says of the box. None leaves a fact to the medium, or to its default.

    With `widths`, `size` and `cells` are always those that the widths give.
    """

    size: tuple[float, ...] | None
    cells: Index | None
    widths: tuple[np.ndarray, ...] | None
    origin: tuple[float, ...] | None
    z_is_depth: bool

    @classmethod
    def of(
        cls,
        size: Any = None,
        cells: Any = None,
        widths: Any = None,
        origin: Any = None,
        z_is_depth: Any = False,
    ) -> Domain:
        size = None if size is None else _lengths(size)
        cells = None if cells is None else cell_counts(cells, "cells")
        if cells and size and len(cells) != len(size):
            raise InputError(f"size has {len(size)} entries, but cells has {len(cells)}")
        if widths is not None:
            widths = checked_widths(widths)
            size, cells = _box_of(widths, size, cells)
        origin = None if origin is None else _origin(origin)
        return cls(size, cells, widths, origin, _flag(z_is_depth, "z_is_depth"))

    def grid(self, cells: Index) -> Grid:
        """The grid of a medium with these `cells`. Without a size it fills the unit box."""
        dim, origin = len(cells), self.origin or ()
        if origin and len(origin) != dim:
            raise InputError(f"origin has {len(origin)} entries, but the domain is {dim}D")
        if self.widths is None:
            grid = Grid(cells, self.size or (1.0,) * dim, origin)
        else:
            check_counts(self.widths, cells)
            grid = Grid.of_widths(self.widths, origin)
        _check_precision(grid)
        return dataclasses.replace(grid, z_is_depth=self.z_is_depth)


def checked_widths(widths: Any) -> tuple[np.ndarray, ...]:
    """One array for each axis, from lists that may mix single widths with runs of cells."""
    if not is_list(widths) or len(widths) not in (2, 3):
        raise InputError(
            "widths must hold one list for each of 2 or 3 axes, as in [[1, 2, 4], [0.5, 0.5]]"
        )
    return tuple(_line(line, f"widths along {AXES[axis]}") for axis, line in enumerate(widths))


def split_widths(widths: Sequence[np.ndarray], factors: Sequence[int]) -> tuple[np.ndarray, ...]:
    """The widths after each cell is split into equal parts, `factors` of them along each axis."""
    for axis, line, factor in zip(AXES, widths, factors, strict=False):
        _check_length(len(line) * factor, f"widths along {axis}, once refined,")
    return tuple(np.repeat(line / n, n) for line, n in zip(widths, factors, strict=True))


def refine_remedy(factors: int | list[int]) -> str:
    """How a warning tells the user to split the cells."""
    return advice.either(
        f"split the cells with refine = {factors} under [medium], times any that is set (if "
        "[domain] has cells, multiply those by it; a formula then needs no refine)",
        f"split the cells into {factors} parts along the axes, with np.repeat on the coefficient, "
        f"or with more cells or widths (in a case file, refine = {factors})",
    )


def _a_run() -> str:
    return advice.table(cells=10, width=2.5)


def check_counts(widths: Sequence[np.ndarray], cells: Sequence[int], hint: str = "") -> None:
    """Refuse widths that do not fit the `cells` of a medium."""
    for axis, line, count in zip(AXES, widths, cells, strict=False):
        if len(line) != count:
            raise InputError(
                f"widths lists {len(line)} cell(s) along {axis}, but the medium has {count}{hint}"
            )


def check_points(points: Any, grid: Grid, what: str) -> tuple[tuple[float, ...], ...]:
    """`points` as tuples of coordinates, each inside the domain."""
    if not is_list(points):
        raise InputError(f"{what} must be a list of points, not {points!r}")
    checked = []
    for point in points:
        if not is_list(point) or len(point) != grid.dim:
            raise InputError(f"{what}: a point needs {grid.dim} coordinates, not {point!r}")
        place = tuple(number(x, f"a coordinate in {what}") for x in point)
        # Ranks that lack some columns must agree, so `place` looks at those points later.
        if fault := grid.outside(place) if grid.is_known else Grid.outside(grid, place):
            raise InputError(f"{what}: {place} {fault}")
        checked.append(place)
    return tuple(checked)


def _lengths(size: Any) -> tuple[float, ...]:
    if not is_list(size) or len(size) not in (2, 3):
        raise InputError(f"size must list 2 or 3 lengths, not {size!r}")
    lengths = tuple(number(length, "each size") for length in size)
    if min(lengths) <= 0:
        raise InputError(f"each size must be positive, not {min(lengths):g}")
    return lengths


def _origin(origin: Any) -> tuple[float, ...]:
    if not is_list(origin) or len(origin) not in (2, 3):
        raise InputError(f"origin must list 2 or 3 coordinates, not {origin!r}")
    return tuple(number(x, f"the origin along {AXES[axis]}") for axis, x in enumerate(origin))


def _flag(value: Any, what: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{what} must be true or false, not {value!r}")
    return bool(value)


def _line(entries: Any, what: str) -> np.ndarray:
    """The widths along one axis. A single run needs no list around it."""
    if isinstance(entries, Mapping):
        entries = [entries]
    if not is_list(entries) or not len(entries):
        raise InputError(
            f"{what} must be a list of widths, or of runs such as {_a_run()}, not {entries!r}"
        )
    if isinstance(entries, np.ndarray) and entries.ndim == 1 and entries.dtype.kind in "iuf":
        line = np.ma.filled(entries.astype(float), math.nan)
    else:
        parts, count = [], 0
        for entry in entries:
            parts.append(_run(entry, what) if isinstance(entry, Mapping) else _single(entry, what))
            _check_length(count := count + len(parts[-1]), what)
        line = np.concatenate(parts)
    if not (is_sound := np.isfinite(line) & (line > 0)).all():
        cell = is_sound.argmin()
        raise InputError(f"{what} must be positive and finite, but cell {cell} has {line[cell]:g}")
    with np.errstate(over="ignore"):
        number(float(line.sum()), f"the sum of the {what}")
    return line


def _single(width: Any, what: str) -> np.ndarray:
    if isinstance(width, bool) or not isinstance(width, numbers.Real):
        raise InputError(f"{what} must be numbers, or runs such as {_a_run()}, not {width!r}")
    return np.array([width if isinstance(width, float) else number(width, f"each of the {what}")])


def _run(table: Mapping[str, Any], what: str) -> np.ndarray:
    """`cells` cells, each `growth` times as wide as the one before it."""
    where = f"a run of the {what}"
    check_keys(table, _RUN_KEYS, where)
    if "cells" not in table or ("width" in table) == ("length" in table):
        raise InputError(f"{where} needs cells, and either width or length, as in {_a_run()}")
    count = whole_number(table["cells"], f"cells in {where}", 1)
    _check_length(count, what)
    values = {"growth": 1.0}
    for key in (key for key in ("width", "length", "growth") if key in table):
        values[key] = number(table[key], f"{key} in {where}")
        if values[key] <= 0:
            raise InputError(f"{key} in {where} must be positive, not {values[key]:g}")
    with np.errstate(all="ignore"):  # the caller refuses the widths that overflow
        line = values["growth"] ** np.arange(count)
        line *= values["width"] if "width" in values else values["length"] / line.sum()
    return line[::-1] if _flag(table.get("reverse", False), f"reverse in {where}") else line


def _check_length(count: int, what: str) -> None:
    if count > _MOST_WIDTHS:
        raise InputError(f"{what} would list {count:,} cells, but the limit is {_MOST_WIDTHS:,}")


def _box_of(
    widths: Sequence[np.ndarray], size: tuple[float, ...] | None, cells: Index | None
) -> tuple[tuple[float, ...], Index]:
    """The size and the cells that `widths` give. Those that the user gave too must agree."""
    sums = tuple(map(math.fsum, widths))
    counts = cell_counts([len(line) for line in widths], "the count of the widths")
    for key, given, found, slack, fact in (
        ("size", size, sums, _SAME_LENGTH, "sum to {:.9g}"),
        ("cells", cells, counts, 0.0, "make {} cell(s)"),
    ):
        if given and len(given) != len(widths):
            raise InputError(f"{key} has {len(given)} entries, but widths has {len(widths)}")
        for axis, stated, own in zip(AXES, given or (), found, strict=False):
            if abs(stated - own) > slack * own:
                raise InputError(
                    f"the widths along {axis} {fact.format(own)}, but {key} has {stated:.9g} "
                    f"there; leave {key} out, since widths takes its place"
                )
    return sums, counts


def _check_precision(grid: Grid) -> None:
    """Refuse cells that double precision cannot tell apart at their coordinates."""
    for axis, start in enumerate(grid.origin):
        farthest = max(abs(start), abs(start + grid.size[axis]))
        line = grid.unequal[axis]
        least = grid.median_widths[axis] if line is None else line.min()
        if not least >= _LEAST_STEPS * np.spacing(farthest):
            raise InputError(
                f"along {AXES[axis]}, a cell of width {least:g} is lost to rounding among "
                f"coordinates up to {coordinate_text(farthest)}: use wider cells, or an origin "
                "nearer to zero"
            )
