"""Draw regions and wells over a field, with their names."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.collections import LineCollection
from scipy import ndimage

from ..case.regions import STAYING
from ..discrete.cells import are_in
from ..grid import Box
from .regions import RegionMap
from .sheets import Sheet

_MOST_NAMES = 100  # in one panel; more would hide the field and each other
_TINTS = colormaps["Pastel1"]([2, 3, 6, 7, 1])  # those least like the fields' own colours
_ROOM_FOR_A_NAME = 0.03  # of the panel, from a region's innermost cell to its edge

Name = tuple[str, np.ndarray, bool]  # the text, its place, and whether it stands beside that


def draw_regions(axes: Any, regions: RegionMap, cells: Box, plane: tuple[int, int]) -> None:
    """`cells` are one layer, and `plane` its axes: the one that points right, and the other."""
    if not regions.entries:
        return
    names = _fill(axes, regions, cells, plane) + _wells(axes, regions, cells, plane)
    for text, place, beside in names if len(names) <= _MOST_NAMES else ():
        _write(axes, text, place, beside)


def _fill(axes: Any, regions: RegionMap, cells: Box, plane: tuple[int, int]) -> list[Name]:
    """Outline the regions that the layer cuts, and tint those that have no field to show."""
    sheet = Sheet.of(regions.grid, cells, plane)
    owners, corners = sheet.laid(regions.owners(cells)), np.stack([sheet.x, sheet.y], axis=-1)
    if not owners.any():
        return []
    colours = _TINTS[(owners.T - 1) % len(_TINTS)]
    has_field = np.array([True, *(entry["type"] in STAYING for entry in regions.entries)])
    colours[has_field[owners.T]] = 0.0
    x, y = (sheet.x.T, sheet.y.T) if sheet.is_stepped else (sheet.x[:, 0], sheet.y[0])
    axes.pcolorfast(x, y, colours, zorder=1.5)
    i, j = np.nonzero(np.diff(owners, axis=0))
    upright = np.stack([corners[i + 1, j], corners[i + 1, j + 1]], axis=1)
    i, j = np.nonzero(np.diff(owners, axis=1))
    level = np.stack([corners[i, j + 1], corners[i + 1, j + 1]], axis=1)
    edges = LineCollection([*upright, *level], colors="black", linewidths=0.7, zorder=2)
    axes.add_collection(edges, autolim=False)

    names, centres = [], (corners[1:, 1:] + corners[:-1, :-1]) / 2
    sizes = np.abs(corners[1:, 1:] - corners[:-1, :-1]) / np.ptp(corners, axis=(0, 1))
    for number, window in enumerate(ndimage.find_objects(owners), 1):
        if window is not None:
            steps = sizes[window].mean(axis=(0, 1)).tolist()
            (a, b), depth = _innermost(owners[window] == number, steps)
            place = centres[window][a, b]
            names.append((regions.entries[number - 1]["name"], place, depth < _ROOM_FOR_A_NAME))
    return names


def _innermost(mask: np.ndarray, steps: list[float]) -> tuple[np.ndarray, float]:
    """The cell farthest from a mask's edge, and how far. Of several, it is the middle one."""
    depths = ndimage.distance_transform_edt(np.pad(mask, 1), steps)[1:-1, 1:-1]
    deepest = np.argwhere(depths == depths.max())
    middle = np.abs(deepest - deepest.mean(axis=0)).sum(axis=1).argmin()
    return deepest[middle], depths.max() - min(steps) / 2


def _wells(axes: Any, regions: RegionMap, cells: Box, plane: tuple[int, int]) -> list[Name]:
    """Each path is projected onto the layer, and dotted if it does not cross it."""
    names, rim = [], [patheffects.withStroke(linewidth=3.5, foreground="black")]
    for number, crossed in regions.well_cells.items():
        entry = regions.entries[number - 1]
        path = np.array(entry["path"])[:, plane]
        axes.plot(
            *path.T,
            color="white",
            linewidth=1.5,
            marker="o",
            markevery=[0],
            markersize=4,
            path_effects=rim,
            linestyle="solid" if are_in(crossed, cells).any() else (0, (1, 4)),
            zorder=2.5,
        )
        names.append((entry["name"], path[0], True))
    return names


def _write(axes: Any, text: str, place: np.ndarray, beside: bool) -> None:
    """A name beside its place stands on the side of the panel's middle, and so stays inside."""
    right, up = np.less(axes.transLimits.transform(place), 0.5)
    axes.annotate(
        text,
        place,
        (6 if right else -6, 5 if up else -5) if beside else (0, 0),
        textcoords="offset points",
        ha=("left" if right else "right") if beside else "center",
        va=("bottom" if up else "top") if beside else "center",
        fontsize=8,
        parse_math=False,
        bbox={"boxstyle": "round,pad=0.15", "color": "white", "alpha": 0.8},
        zorder=4,
    ).set_in_layout(False)
