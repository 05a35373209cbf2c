"""Draw one field of a 2D domain, or of a slice through a 3D one."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize, SymLogNorm

from ..errors import InputError
from ..grid import AXES, Box, Grid, LayeredGrid, coordinate_text
from .overlay import draw_regions
from .regions import RegionMap
from .sheets import Sheet

NO_VALUE = "0.82"  # a grey that none of the colour scales has
#: Matplotlib's marker and colour for each kind of point.
MARKERS = {"source": ("v", "#00e5ff"), "sink": ("^", "#ff3b30"), "probe": ("o", "white")}
Marks = Mapping[str, Sequence[Sequence[float]]]


@dataclass(frozen=True)
class Field:
    """`read(cells)` gives one number per cell of a box, or NaN where there is none."""

    title: str
    read: Callable[[Box], np.ndarray]
    scale: str = "linear"  # or "log"; "signed" and "signed log" are symmetric about zero
    colours: str = "viridis"


@dataclass(frozen=True)
class View:
    """A box of cells that is one cell thick across `normal`; in 2D there is no normal."""

    cells: Box
    normal: int | None = None


def views(cells: Box, request: str | None, through: tuple[int, ...] | None = None) -> list[View]:
    """All of a 2D box. Of a 3D one, the layer `request`, or one across each axis."""
    dim = len(cells.shape)
    if dim == 2:
        if request:
            raise InputError("--slice is for 3D, but this domain is 2D")
        return [View(cells)]
    if request is None:
        centre = through or tuple((a + b) // 2 for a, b in zip(cells.lo, cells.hi, strict=True))
        layers = [(a, centre[a]) for a in (2, 1, 0) if cells.shape[a] == 1]
        layers = layers[:1] or [(a, centre[a]) for a in (2, 1, 0)]
    elif found := re.fullmatch(r"\s*([xyz])\s*=\s*(\d{1,9})\s*", request.lower()):
        axis, layer = AXES.index(found[1]), int(found[2])
        if not cells.lo[axis] <= layer < cells.hi[axis]:
            limits = f"{cells.lo[axis]} to {cells.hi[axis] - 1}"
            raise InputError(f"--slice {request}: the layers along {found[1]} run from {limits}")
        layers = [(axis, layer)]
    else:
        raise InputError(f"--slice takes an axis and a layer of cells, as in z=10, not '{request}'")
    return [View(cells.along(axis, layer, layer + 1), axis) for axis, layer in layers]


def panels_of(
    field: Field, grid: Grid, chosen: Sequence[View], marks: Marks, regions: RegionMap | None = None
) -> list[Callable[[Any], None]]:
    """For each view, a function that draws it on some axes. They share one colour scale."""
    slices = [field.read(view.cells) for view in chosen]
    norm = _norm(np.concatenate([values.ravel() for values in slices]), field.scale)
    pairs = zip(chosen, slices, strict=True)
    return [
        partial(_draw, field, grid, view, values, norm, marks, regions) for view, values in pairs
    ]


def _draw(
    field: Field,
    grid: Grid,
    view: View,
    values: np.ndarray,
    norm: Normalize,
    marks: Marks,
    regions: RegionMap | None,
    axes: Any,
) -> None:
    """The first axis in the plane points right, and the second one up unless it is a depth."""
    across, up = (axis for axis in range(grid.dim) if axis != view.normal)
    cells = view.cells
    sheet = Sheet.of(grid, cells, (across, up))
    values = np.clip(sheet.laid(values).T, norm.vmin, None)
    x, y = ((line.min(), line.max()) for line in (sheet.x, sheet.y))
    style = {"norm": norm, "cmap": colormaps[field.colours].with_extremes(bad=NO_VALUE)}
    if grid.unequal[across] is None and grid.unequal[up] is None and not sheet.is_stepped:
        # An image is much quicker to draw than a mesh, but its pixels are all of one size.
        image = axes.imshow(values, origin="lower", extent=(x[0], x[-1], y[0], y[-1]), **style)
    else:
        image = axes.pcolormesh(sheet.x.T, sheet.y.T, values, rasterized=True, **style)
    axes.set_aspect("equal" if 1 / 4 <= np.ptp(x) / np.ptp(y) <= 4 else "auto")
    _mark(axes, marks, grid, view)
    axes.set_title(field.title + _place(grid, view), parse_math=False, fontsize=11)
    axes.set(xlabel=AXES[across], ylabel=AXES[up], xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    if grid.z_is_depth and up == grid.dim - 1:
        axes.set(ylim=(y[-1], y[0]), ylabel=f"{AXES[up]} (depth)")
    if regions is not None:
        limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
        draw_regions(axes, regions, cells, (across, up))
        axes.set(**limits)
    if any(grid.origin[:2] if isinstance(grid, LayeredGrid) else grid.origin):
        # Map coordinates are written out in full, and are long enough to collide.
        axes.ticklabel_format(useOffset=False, scilimits=(-5, 8))
        axes.locator_params(axis="x", nbins=4)
    axes.figure.colorbar(image, cax=axes.inset_axes([1.03, 0, 0.045, 1]))


def _place(grid: Grid, view: View) -> str:
    """Where a slice lies: the coordinate of its cells' centres, and its number for `--slice`."""
    if view.normal is None:
        return ""
    if view.normal == 2 and isinstance(grid, LayeredGrid):
        return f"\nlayer {view.cells.lo[2]}"
    centre = grid.centres(view.cells)[view.normal].item()
    return f"\n{AXES[view.normal]} = {coordinate_text(centre)} (layer {view.cells.lo[view.normal]})"


def _mark(axes: Any, marks: Marks, grid: Grid, view: View) -> None:
    """Points outside the layer are drawn small and faint, where they would project."""
    plane = [axis for axis in range(grid.dim) if axis != view.normal]
    axes.autoscale(False)
    for kind, (marker, colour) in MARKERS.items():
        if not len(points := np.reshape(marks.get(kind, ()), (-1, grid.dim))):
            continue
        scaled, cells = grid.indices(points), view.cells
        inside = ((scaled + 1e-9 > cells.lo) & (scaled - 1e-9 < cells.hi)).all(axis=1)
        size = 22 if kind == "probe" else 110  # a probe often sits in a well
        style = {"marker": marker, "color": colour, "edgecolors": "black", "clip_on": False}
        axes.scatter(*points[~inside][:, plane].T, size / 2, alpha=0.45, **style)
        axes.scatter(*points[inside][:, plane].T, size, label=kind, zorder=3, **style)


def _norm(values: np.ndarray, scale: str) -> Normalize:
    finite = values[np.isfinite(values)]
    positive = finite[finite > 0]
    if scale == "log" and positive.size and positive.max() > 10 * positive.min():
        # A few cells of stagnant flow should not use up the colours.
        return LogNorm(max(positive.min(), np.quantile(positive, 0.01) / 100), positive.max())
    if scale.startswith("signed"):
        limit = np.abs(finite).max(initial=0.0) or 1.0
        if scale == "signed log":
            return SymLogNorm(10.0 ** np.floor(np.log10(limit) - 3), vmin=-limit, vmax=limit)
        return Normalize(-limit, limit)
    if positive.size and np.ptp(finite) == 0:  # the middle of the medium's scale looks dead
        return Normalize(0, finite[0])
    return Normalize(finite.min(), finite.max()) if finite.size else Normalize(0, 1)
