"""The widths of a deck's cells, as far as its grid is rectilinear."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from ...grid import Box
from ..source import evened, stated_origin
from .properties import WIDTHS, Properties

#: The keywords that describe the grid without giving one value per cell.
LINES = ("DXV", "DYV", "DZV", "COORD", "ZCORN", "DEPTHZ")
_ROUNDING = 1e-3  # of a cell's width: exports print coordinates with few digits
_CAUSES = {
    "COORD": "its pillars lean, or do not stand in rectangles",
    **dict.fromkeys(("ZCORN", "uneven DZ"), "its layers vary in thickness, or have none"),
    **{f"uneven D{a}": f"its cells' widths along {a.lower()} differ between rows" for a in "XY"},
    "uneven TOPS": "its columns are offset, so that a layer meets other layers",
}
#: The widths of the cells along one axis, or one width for all. None if there are no such widths.
Widths = np.ndarray | None


@dataclass(frozen=True)
class Spacing:
    widths: list[Widths]  # along x, y and z
    origin: tuple[float, ...] | None
    unapplied: list[str]  # what keeps the grid from being a box of such cells
    causes: list[str]  # why its flow is then far from that box's; a smooth dip is not among them

    @property
    def distrust(self) -> str:
        return "; ".join(self.causes) and (
            f"its flow cannot be trusted, whatever the size: {'; '.join(self.causes)}. Its cells "
            "are laid out as a box, each against its neighbours in i, j and k, so rates may be "
            "several times too high or too low. Export the model on a rectilinear grid, or use a "
            "simulator that follows corner points"
        )


def count_of(keyword: str, shape: tuple[int, ...]) -> int:
    nx, ny, nz = shape
    pillars = (nx + 1) * (ny + 1)
    return (nx, ny, nz, 6 * pillars, 8 * nx * ny * nz, pillars)[LINES.index(keyword)]


class Geometry:
    """Keeps what the `LINES` say, and not their data: ZCORN is eight times as large as the grid."""

    def __init__(self) -> None:
        self._given: set[str] = set()
        self._vectors: list[Widths] = [None] * 3  # from DXV, DYV and DZV
        self._corners: list[Widths] = [None] * 3  # from COORD and ZCORN
        self._first_pillar: tuple[float, ...] | None = None  # if i and j run along x and y
        self._top: float | None = None  # the depth of a flat top, from ZCORN
        self._surface: tuple[float, float] = (np.nan, np.nan)  # the range of DEPTHZ
        self._breaks: list[str] = []  # in the layers of ZCORN

    def add(self, keyword: str, values: np.ndarray, count: int, shape: tuple[int, ...]) -> None:
        """`values` has `count` entries, or one that stands for them all."""
        self._given.add(keyword)
        is_whole = count == count_of(keyword, shape)
        is_listed = is_whole and len(values) == count
        with np.errstate(all="ignore"):
            if keyword == "COORD":
                found = _pillars(values, shape) if is_listed else None
                self._corners[0], self._corners[1], self._first_pillar = found or (None,) * 3
            elif keyword == "ZCORN":
                self._corners[2], self._top = _layers(values, shape) if is_listed else (None, None)
                self._breaks = _breaks(values, shape) if is_listed else []
            elif keyword == "DEPTHZ":
                self._surface = (values.min(), values.max()) if count else (np.nan, np.nan)
            else:
                is_usable = is_whole or (count and _is_even(values))
                self._vectors[LINES.index(keyword)] = values if is_usable else None

    def stated_widths(self, axis: int, box: Box) -> np.ndarray:
        """The widths in `box` that do not come from DX, DY and DZ. They are NaN if none do."""
        widths = (self._corners if self._corners[axis] is not None else self._vectors)[axis]
        if widths is None or _is_even(widths):
            return np.full((1, 1, 1), np.nan if widths is None else abs(widths[0]))
        return np.abs(widths)[box.slices[axis]].reshape([-1 if a == axis else 1 for a in range(3)])

    def spacing(self, arrays: Properties) -> Spacing:
        if self._given & {"COORD", "ZCORN"}:
            return self._from_corners()
        widths, unapplied = [], []
        for axis, name in enumerate(WIDTHS):
            line = self._vectors[axis]
            if name in arrays:
                line = _along(arrays.part(name, arrays.whole), axis)
            widths.append(_positive(line[:1] if line is not None and _is_even(line) else line))
            if widths[-1] is None and (name in arrays or name + "V" in self._given):
                unapplied.append(f"uneven {name}")
        causes = [_CAUSES[name] for name in unapplied]
        name, tops = "TOPS", arrays["TOPS"][..., 0]
        if "DEPTHZ" in self._given:
            name, tops = "DEPTHZ", np.array(self._surface)
        if np.ptp(tops) > _ROUNDING * (0 if widths[2] is None else widths[2].min()):
            causes += [_CAUSES["uneven TOPS"]] * (name == "TOPS")
            return Spacing(widths, None, [*unapplied, f"uneven {name}"], causes)
        top = tops.flat[0] if name in arrays or name in self._given else 0
        return Spacing(widths, stated_origin((0, 0, top)), unapplied, causes)

    def _from_corners(self) -> Spacing:
        dx, dy, dz = self._corners
        is_down = dz is None or dz[0] > 0  # some exports give heights in place of depths
        widths = [
            _positive(line) for line in (dx, dy, -dz if dz is not None and not is_down else dz)
        ]
        unapplied = []
        if "COORD" in self._given and (widths[0] is None or widths[1] is None):
            unapplied.append("COORD")
        if "ZCORN" in self._given and (widths[2] is None or self._top is None):
            unapplied.append("ZCORN" if widths[2] is None else "uneven depths in ZCORN")
        corner = (*(self._first_pillar or (None, None)), self._top if is_down else None)
        causes = [_CAUSES[name] for name in unapplied if name in _CAUSES] + self._breaks
        return Spacing(widths, stated_origin(corner), unapplied, causes)


def _is_even(widths: np.ndarray) -> bool:
    return bool(np.ptp(widths) <= _ROUNDING * abs(widths[0]))


def _positive(widths: Widths) -> Widths:
    """A layer without thickness has no place in a lattice."""
    return widths if widths is not None and ((widths > 1e-100) & (widths < 1e100)).all() else None


def _along(values: np.ndarray, axis: int) -> Widths:
    """The widths along `axis`, if each is the same throughout its layer of cells."""
    others = tuple(a for a in range(3) if a != axis)
    first = np.moveaxis(values, axis, 0)[:, 0, 0]
    return first if (np.ptp(values, axis=others) <= _ROUNDING * first).all() else None


def _pillars(
    values: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, tuple[float, ...] | None] | None:
    """The widths along i and j, if the pillars are upright and stand on a rectangular lattice.

    The lattice may be rotated or mirrored on the map. If it is neither, its corner comes third.
    """
    nx, ny, _ = shape
    ends = values.reshape(ny + 1, nx + 1, 2, 3)[..., :2]
    corner = ends[0, 0, 0]
    edges = [ends[0, :, 0] - corner, ends[:, 0, 0] - corner]
    along_i, along_j = (edge[-1] / np.hypot(*edge[-1]) for edge in edges)
    x, y = edges[0] @ along_i, edges[1] @ along_j
    lattice = corner + x[:, None] * along_i + y[:, None, None] * along_j
    rounding = _ROUNDING * min(np.diff(x).min(), np.diff(y).min())
    # Each pillar is measured against two others, whose coordinates are rounded too.
    fits = np.abs(ends - lattice[:, :, None]).max() < 2 * rounding
    if not (fits and abs(along_i @ along_j) < _ROUNDING):
        return None
    is_aligned = np.abs(lattice[-1, -1] - corner - (x[-1], y[-1])).max() < rounding
    dx, dy = (evened(np.diff(line), 2 * rounding) for line in (x, y))
    return dx, dy, tuple(corner) if is_aligned else None


def _layers(values: np.ndarray, shape: tuple[int, ...]) -> tuple[Widths, float | None]:
    """The layers' thicknesses if each has one, and the top's depth if they are flat and touch."""
    planes = values.reshape(shape[2], 2, -1)  # each layer's top and bottom
    widths = planes[:, 1, 0] - planes[:, 0, 0]
    rounding = 2 * _ROUNDING * np.abs(widths)
    if not all(
        np.abs(bottom - top - width).max() <= allowed
        for (top, bottom), width, allowed in zip(planes, widths, rounding, strict=True)
    ):
        return None, None
    gaps = np.abs(planes[1:, 0, 0] - planes[:-1, 1, 0])
    is_flat = (np.ptp(planes[:, 0], axis=1) <= rounding).all() and (gaps <= rounding[1:]).all()
    return evened(widths, rounding.min()), float(planes[0, 0, 0]) if is_flat else None


def _breaks(values: np.ndarray, shape: tuple[int, ...]) -> list[str]:
    """Where ZCORN parts a cell from its neighbour in the lattice."""
    nx, ny, nz = shape
    layers = values.reshape(nz, 2, ny, 2, nx, 2)
    rounding = 2 * _ROUNDING * np.abs(layers[-1, 1] - layers[0, 0]).max() / nz
    throws = 0
    for layer in layers:
        for corners in (layer, layer.transpose(0, 3, 4, 1, 2)):
            offsets = np.abs(corners[..., 1:, 0] - corners[..., :-1, 1]).max(axis=(0, 2))
            throws += np.count_nonzero(offsets > rounding)
    found = [f"faults offset {throws:,} of its faces, which then meet other layers"] * bool(throws)
    if any(np.abs(b[0] - a[1]).max() > rounding for a, b in itertools.pairwise(layers)):
        found.append("its layers do not touch")
    return found
