"""Values that are no conductivities: notice them in any box, and report them for the whole.

A message describes the whole medium, so it is the same whichever rank meets the fault.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..grid import Box, Index
from .options import Options
from .values import HUGE, Conversion

_GAP = 1e12  # between a huge value and all the others, if it is a mark
_LISTED = 8


@dataclass
class _Finding:
    count: int = 0
    first: Index = ()
    value: float = math.nan  # as stored, in the first cell
    is_uniform: bool = True

    def add(self, bad: np.ndarray, stored: np.ndarray, box: Box) -> None:
        """`bad` and `stored` cover `box`, and may have components."""
        if not bad.any():
            return
        place = np.unravel_index(np.argmax(bad), bad.shape)
        cell = tuple(int(i) + lo for i, lo in zip(place, box.lo, strict=False))
        self.is_uniform &= bool(
            (stored[bad] == (self.value if self.count else stored[place])).all()
        )
        if not self.count or cell < self.first:
            self.first, self.value = cell, float(stored[place])
        self.count += int(np.count_nonzero(bad.reshape(box.size, -1).any(axis=1)))

    def __str__(self) -> str:
        several = f"{self.count} cells, first in " if self.count > 1 else ""
        return f"in {several}cell {self.first}"


class Inspector:
    """`signed` allows negative values, as a source may have."""

    def __init__(self, convert: Conversion, options: Options, is_colour: bool, signed: bool):
        self._convert, self._options = convert, options
        self._is_colour, self._signed = is_colour, signed
        self._may_be_marked = (
            "file" in options and "labels" not in options and options.get("nodata") != ()
        )

    def is_suspect(self, stored: np.ndarray, values: np.ndarray) -> bool:
        if not (np.isfinite(values.min()) and np.isfinite(values.max())):
            return True
        if not self._signed and self._convert.diagonal(values).min() < 0:
            return True
        return bool(
            self._may_be_marked
            and stored.dtype.kind == "f"
            and not -HUGE < float(stored.min()) <= float(stored.max()) < HUGE
            and self._convert.magnitudes(stored).max() >= HUGE
        )

    def judge(self, whole: Iterable[tuple[Box, np.ndarray]]) -> None:
        """Raise the fault, if there is one. `whole` gives the stored values, box by box."""
        undefined, infinite, negative, huge = (_Finding() for _ in range(4))
        unknown: set[float] = set()
        ordinary, least_huge = 0.0, math.inf
        for box, stored in whole:
            values = self._convert(stored)
            undefined.add(np.isnan(values) & np.isnan(stored), stored, box)
            if "labels" in self._options:
                unlabelled = np.unique(stored[np.isnan(values) & ~np.isnan(stored)])
                unknown.update(unlabelled[: _LISTED + 1].tolist())
            else:
                infinite.add(~np.isfinite(values), stored, box)
            if not self._signed:
                diagonal = self._convert.diagonal
                negative.add(diagonal(values) < 0, diagonal(stored), box)
            if self._may_be_marked:
                sizes = self._convert.magnitudes(stored)
                huge.add(sizes >= HUGE, stored, box)
                ordinary = sizes[sizes < HUGE].max(initial=ordinary)
                least_huge = sizes[sizes >= HUGE].min(initial=least_huge)
        if undefined.count:
            raise InputError(f"it is NaN {undefined}; {_remedy(undefined)}")
        if unknown:
            raise InputError(f"labels gives no value for {self._names(sorted(unknown))}")
        if huge.count and 0 < _GAP * ordinary <= least_huge:
            raise InputError(
                f"it holds {huge.value:.7g}, far beyond its other values, {huge}; {_remedy(huge)}, "
                "or nodata = [] if it is a true value"
            )
        if infinite.count:
            raise InputError(f"it gives an infinite value {infinite}; {_remedy(infinite)}")
        if negative.count:
            raise InputError(f"it gives a negative conductivity {negative}{self._why(negative)}")

    def _names(self, labels: list[float]) -> str:
        names = [f"#{int(x):06x}" if self._is_colour else f"{x:.15g}" for x in labels[:_LISTED]]
        return ", ".join(names) + (", ..." if len(labels) > _LISTED else "")

    def _why(self, negative: _Finding) -> str:
        if negative.value >= 0 or {"threshold", "labels", "log"} & set(self._options):
            return "; check scale, values and labels"
        logarithms = 'if the values are logarithms, log = "e" or log = 10 undoes them'
        if negative.is_uniform:
            return f"; {_remedy(negative)}; {logarithms}"
        return f"; {logarithms}; if some value marks inactive cells, give it as nodata"


def _remedy(finding: _Finding) -> str:
    mark = f"{finding.value:.7g}" if abs(finding.value) >= HUGE else f"{finding.value:.15g}"
    return f"if that marks inactive cells, give nodata = {mark}"
