"""What two-point volumes need of a deck besides its permeabilities: NTG, and the faces' factors."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ...grid import Box
from ..faces import FACES, NET_TO_GROSS
from ..source import Fetch, Slices, box_of, pieces
from .geometry import Widths
from .keywords import GridSections
from .multipliers import TRANSMISSIBILITIES, face_factors
from .properties import PERMEABILITIES


class Faces:
    """A stated transmissibility becomes the factor that gives it with the deck's permeabilities."""

    def __init__(self, grid: GridSections, widths: Sequence[Widths]) -> None:
        self._grid, self._whole, self._edits = grid, grid.arrays.whole, grid.transmissibilities
        self._widths = [line for line in widths if line is not None]

    def edited_axes(self) -> tuple[list[str], list[str]]:
        """The transmissibilities whose edits are applied, and what no factor can express."""
        applied, lost = [], []
        for axis, name in enumerate(TRANSMISSIBILITIES):
            if self._edits.are_stated(axis) and len(self._widths) < 3:
                lost.append(name)
            elif self._edits.edits[axis]:
                applied.append(name)
                if self._edits.are_stated(axis) and self._joins_tight_cells(axis):
                    lost.append(f"{name} of cells without {PERMEABILITIES[axis]} or NTG")
        return applied, lost

    def companions(self, keywords: Sequence[str]) -> dict[str, Fetch]:
        """The arrays that these `keywords` call for."""
        found: dict[str, Fetch] = {NET_TO_GROSS: self._net_to_gross} if "NTG" in keywords else {}
        for axis, name in enumerate(FACES):
            is_edited = TRANSMISSIBILITIES[axis] in keywords
            has_arrays = any(keyword.startswith("MULT" + "XYZ"[axis]) for keyword in keywords)
            if is_edited or has_arrays or self._grid.faults.faces[axis]:
                found[name] = functools.partial(self._factors, axis, is_edited)
        return found

    def _read(self, name: str, box: Box) -> np.ndarray:
        """Exports put anything in inactive cells, and `floor` may make those conduct."""
        if name not in self._grid.arrays:
            return np.ones((1, 1, 1))
        return np.where(self._grid.active(box), self._grid.arrays.part(name, box), 1.0)

    def _net_to_gross(self, part: Slices) -> np.ndarray:
        return np.broadcast_to(self._read("NTG", box_of(part)), box_of(part).shape)

    def _factors(self, axis: int, is_edited: bool, part: Slices) -> np.ndarray:
        box = box_of(part)
        factors = face_factors(self._read, self._grid.faults, self._whole, axis, box)
        if not is_edited:
            return factors
        with np.errstate(all="ignore"):
            plain = self._plain(axis, box) if self._edits.are_stated(axis) else np.ones(1)
            edited = self._edits.edited(axis, box, factors * plain)
            return np.where(plain > 0, edited / plain, factors)

    def _joins_tight_cells(self, axis: int) -> bool:
        with np.errstate(all="ignore"):
            return any(
                (self._edits.edited(axis, box, 0 * plain)[plain == 0] > 0).any()
                for box in pieces(self._whole, 2)
                for plain in [self._plain(axis, box)]
            )

    def _plain(self, axis: int, box: Box) -> np.ndarray:
        """The upper faces' transmissibilities without multipliers, in the deck's unit.

        They are NaN where no active cell lies on one side.
        """
        grid, plain = self._grid, np.full(box.shape, np.nan)
        cells = box.along(axis, box.lo[axis], box.hi[axis] + 1) & self._whole
        lines = map(np.broadcast_to, self._widths, self._whole.shape)
        widths = np.ix_(*(line[part] for line, part in zip(lines, cells.slices, strict=True)))
        name = PERMEABILITIES[axis] if PERMEABILITIES[axis] in grid.arrays else "PERMX"
        kappa = grid.arrays.part(name, cells) * (self._read("NTG", cells) if axis < 2 else 1.0)
        kappa = np.where(grid.active(cells), kappa, np.nan)
        halves = widths[axis] ** 2 / (2 * kappa * widths[0] * widths[1] * widths[2])
        sums = np.delete(halves, -1, axis) + np.delete(halves, 0, axis)
        plain[tuple(map(slice, sums.shape))] = grid.units.darcy / sums
        return plain
