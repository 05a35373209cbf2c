"""Whether a deck's grid is a box of equal cells, and their size if it is."""

from __future__ import annotations

import numpy as np

from ..source import stated_spacing
from .properties import WIDTHS, Properties

#: The keywords that describe the grid without giving one value per cell.
LINES = ("DXV", "DYV", "DZV", "COORD", "ZCORN")
_ROUNDING = 1e-3  # of a cell's width: exports print coordinates with few digits


def count_of(keyword: str, shape: tuple[int, ...]) -> int:
    nx, ny, nz = shape
    return (nx, ny, nz, 6 * (nx + 1) * (ny + 1), 8 * nx * ny * nz)[LINES.index(keyword)]


class Geometry:
    def __init__(self) -> None:
        self._widths: dict[str, float | None] = {}  # None where they are uneven
        self._corners: dict[str, tuple[float, ...] | None] = {}

    def add(self, keyword: str, values: np.ndarray, count: int, shape: tuple[int, ...]) -> None:
        if keyword not in ("COORD", "ZCORN"):
            self._widths[keyword[:2]] = _common(values)
        elif len(values) < count or count < count_of(keyword, shape):
            self._corners[keyword] = None
        else:
            self._corners[keyword] = (_pillars if keyword == "COORD" else _layers)(values, shape)

    def stated_widths(self) -> dict[str, float | None]:
        """Those that do not come from DX, DY and DZ."""
        pillars, layers = self._corners.get("COORD"), self._corners.get("ZCORN")
        return (
            dict(zip(WIDTHS, pillars + layers, strict=True)) if pillars and layers else self._widths
        )

    def result(self, arrays: Properties) -> tuple[tuple[float, ...] | None, list[str]]:
        """The size of a cell, if the deck gives one, and what keeps it from being a box."""
        if self._corners:
            uneven = [keyword for keyword, widths in self._corners.items() if widths is None]
            return None if uneven else stated_spacing(map(self.stated_widths().get, WIDTHS)), uneven
        given = {
            name: _common(arrays.part(name, arrays.whole)) for name in WIDTHS if name in arrays
        }
        widths = {**self._widths, **given}
        uneven = [f"uneven {name}" for name, width in widths.items() if width is None]
        tops = arrays["TOPS"][..., 0]
        if np.ptp(tops) > _ROUNDING * abs(widths.get("DZ") or 0):
            uneven.append("uneven TOPS")
        return stated_spacing(map(widths.get, WIDTHS)), uneven


def _common(values: np.ndarray) -> float | None:
    is_even = values.size and np.ptp(values) <= _ROUNDING * abs(values.flat[0])
    return float(values.flat[0]) if is_even else None


def _pillars(values: np.ndarray, shape: tuple[int, ...]) -> tuple[float, ...] | None:
    """The two widths, if the pillars are upright and stand on a rectangular lattice."""
    nx, ny, _ = shape
    ends = values.reshape(ny + 1, nx + 1, 2, 3)[..., :2]
    origin = ends[0, 0, 0]
    along_x, along_y = (ends[0, -1, 0] - origin) / nx, (ends[-1, 0, 0] - origin) / ny
    j, i = np.ogrid[: ny + 1, : nx + 1]
    lattice = origin + i[..., None] * along_x + j[..., None] * along_y
    dx, dy = float(np.hypot(*along_x)), float(np.hypot(*along_y))
    is_even = np.abs(ends - lattice[:, :, None]).max() < _ROUNDING * min(dx, dy)
    return (dx, dy) if is_even and abs(along_x @ along_y) < _ROUNDING * dx * dy else None


def _layers(values: np.ndarray, shape: tuple[int, ...]) -> tuple[float, ...] | None:
    """The thickness, if all layers are flat and alike, and leave no gaps."""
    planes = values.reshape(2 * shape[2], -1)
    dz = float(planes[-1, 0] - planes[0, 0]) / shape[2]
    depths = planes[0, 0] + dz * (np.arange(1, len(planes) + 1) // 2)
    worst = np.abs([planes.min(axis=1) - depths, planes.max(axis=1) - depths]).max()
    return (abs(dz),) if worst < _ROUNDING * abs(dz) else None
