"""What `cem-hpc info` says about a file."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import media
from ..case import toml_text
from ..case.reader import is_case, read_case
from ..discrete.cells import diagonal_of
from ..grid import AXES, Box, Grid, LayeredGrid, point_text, slabs
from ..storage import hdf5
from ..storage.sensitivity_file import DATASET
from ..storage.stored import StoredFields
from . import summary
from .regions import RegionMap

Rows = list[tuple[str, str]]
_REGIONS_SHOWN = 40


def describe(path: Path, overrides: Sequence[str]) -> str:
    """`overrides` are as for `--set`; for a medium file, keys of `[medium]`."""
    if is_case(path):
        rows, case = _case_rows(path, overrides), ""
    elif kind := hdf5.kind_of(path):
        rows, case = _stored_rows(path, kind)
    else:
        tables: dict[str, Any] = {"medium": {}}
        for assignment in overrides:
            toml_text.override(tables, "medium." + assignment.removeprefix("medium."))
        rows, case = media.describe_file(path, tables["medium"]), ""
    text = aligned([("file", str(path)), *rows])
    return f"{text}\n\nThe case:\n{textwrap.indent(case.strip(), '    ')}" if case else text


def aligned(rows: Rows) -> str:
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {value}" for label, value in rows)


def _case_rows(path: Path, overrides: Sequence[str]) -> Rows:
    case = read_case(path, overrides)
    names = ", ".join(str(load.name) for load in case.loads) or "none"
    problem = case.problem.definition
    discretization, reason = problem.discretization(case.method.get("discretization"))
    return [
        ("format", "case"),
        *_medium_rows(problem.grid, problem.read),
        ("discretization", f"{discretization} ({reason})" if reason else discretization),
        *_region_rows(RegionMap.of_case(problem)),
        *[("contacts", str(len(problem.contacts)))] * bool(problem.contacts),
        ("loads", names),
        *_time_rows(case.time.get("times", ())),
    ]


def _time_rows(times: Sequence[float]) -> Rows:
    return [("time", summary.times_line(list(times)))] if len(times) else []


def _stored_rows(path: Path, kind: str) -> tuple[Rows, str]:
    with hdf5.reading(path, kind) as (file, header):
        stored, facts = StoredFields(file, header), header["summary"]
        stored.check_all()
        rows = [("format", f"{kind}, version {header['format_version']}")]
        rows += _medium_rows(stored.grid, stored.medium)
        rows.append(("discretization", stored.discretization))
        rows += _region_rows(RegionMap.of_file(stored))
        if facts:
            dropped = facts["lambda_dropped_min"] or math.inf
            rows += [
                ("method", summary.method_line(facts)),
                ("unknowns", f"{facts['fine_dofs']:,} fine, {facts['coarse_dofs']:,} coarse"),
                (
                    "eigenvalues",
                    f"kept to {facts['lambda_kept_max']:.4g}, dropped from {dropped:.4g}",
                ),
            ]
        rows += _time_rows(header.get("time", header).get("times", ()))
        if kind == "basis":
            rows.append(("loads", ", ".join(stored.names) or "none"))
        for k, load in enumerate(header["loads"] if kind == "solution" else ()):
            span = _span(
                stored.nodal("u", stored.position(k, step), box)
                for step in range(len(stored.times) or 1)
                for box in slabs(stored.values_of(stored.grid.box))
            )
            rows.append((f"load {load['name']}", f"u {span}, {summary.load_line(load)}"))
        for k, datum in enumerate(header.get("data", ())):
            span = _span(stored.nodal(DATASET, k, box) for box in slabs(stored.grid.box))
            value = "no value" if datum["value"] is None else f"{datum['value']:.6g}"
            label = f"load {datum['load']}, probe {datum['probe']}"
            rows.append((label, f"{datum['reads']} = {value}, sensitivities {span}"))
    rows.append(
        ("made by", ", ".join(f"{name} {value}" for name, value in header["made_by"].items()))
    )
    return rows, header["case"]


def _medium_rows(grid: Grid, read: Callable[[Box], np.ndarray]) -> Rows:
    span = _span(diagonal_of(read(box), grid.dim) for box in slabs(grid.box))
    kind = ("scalar", "diagonal", "tensor")[read(Box.at((0,) * grid.dim)).ndim - grid.dim]
    if span.low < 0 or span.high <= 0:
        contrast = "none: not all values are positive"
    else:
        contrast = f"{span.high / span.least_positive:.3g}" + ", zeros aside" * (span.low == 0)
    return [
        ("cells", summary.times(grid.cells)),
        *_geometry_rows(grid),
        ("medium", f"{kind}, {span}"),
        ("contrast", contrast),
    ]


def _region_rows(regions: RegionMap) -> Rows:
    rows = []
    for entry, count in zip(regions.entries[:_REGIONS_SHOWN], regions.cell_counts(), strict=False):
        cells = f"{count:,} cell{'s' * (count != 1)}"
        if "path" in entry:
            first, *others = map(point_text, entry["path"])
            path = f"from {first} to {others[-1]}" if others else f"at {first}"
            bore = "as its connections list"
            if "radius" in entry:
                bore = f"radius {entry['radius']:g}, skin {entry['skin']:g}"
            rows.append((f"well {entry['name']}", f"{path}, through {cells}, {bore}"))
        else:
            rows.append((f"region {entry['name']}", f"{entry['type']}, {cells}"))
    if (more := len(regions.entries) - _REGIONS_SHOWN) > 0:
        rows.append(("", f"and {more:,} more"))
    return rows


def _geometry_rows(grid: Grid) -> Rows:
    """The size, and whatever sets the grid apart from equal cells that start at zero."""
    rows = [("size", summary.times(grid.size))]
    if not grid.has_equal_cells:
        spans = [
            f"{grid.median_widths[axis]:g}" if line is None else f"{line.min():g} to {line.max():g}"
            for axis, line in enumerate(grid.unequal)
        ]
        if isinstance(grid, LayeredGrid):
            spans[2] = f"layers, typically {grid.thickness:g} thick"
        rows.append(("widths", ", ".join(f"{AXES[a]} {span}" for a, span in enumerate(spans))))
    if any(grid.origin) or grid.z_is_depth:
        depth = f"; {AXES[grid.dim - 1]} is depth" * grid.z_is_depth
        rows.append(("origin", point_text(grid.origin) + depth))
    return rows


@dataclass
class _Span:
    """The range of some values, without those that are NaN."""

    low: float = math.inf
    high: float = -math.inf
    least_positive: float = math.inf
    missing: int = 0

    def __str__(self) -> str:
        if self.low > self.high:
            return "NaN everywhere"
        others = f" ({self.missing:,} NaN)" if self.missing else ""
        return f"from {self.low:.6g} to {self.high:.6g}{others}"


def _span(pieces: Iterable[np.ndarray]) -> _Span:
    span = _Span()
    for piece in pieces:
        known = piece[~np.isnan(piece)].astype(float, copy=False)
        span.missing += piece.size - known.size
        span.low, span.high = (
            float(known.min(initial=span.low)),
            float(known.max(initial=span.high)),
        )
        span.least_positive = float(known[known > 0].min(initial=span.least_positive))
    return span
