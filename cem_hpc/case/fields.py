"""Data that varies in space: a number, a formula, a callable or one value per cell."""

from __future__ import annotations

import abc
import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import number
from ..errors import InputError
from ..grid import AXES, point_text
from ..grid.layers import InLayers
from .formula import Formula


@dataclass(frozen=True)
class CellArray:
    """An array in memory, with the interface of a medium file."""

    values: np.ndarray

    @classmethod
    def of(cls, values: Any, what: str) -> CellArray:
        try:
            array = np.asarray(values)
        except ValueError as error:
            raise InputError(f"{what} is not a rectangular array: {error}") from None
        if array.dtype.kind not in "biuf":
            raise InputError(f"{what} must hold real numbers, not {array.dtype}")
        if np.ma.is_masked(values):
            raise InputError(f"{what} has masked entries: fill them first")
        return cls(array)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def read(self, box: tuple[slice, ...]) -> np.ndarray:
        return np.array(self.values[box], dtype=float, order="C")


def is_cell_data(value: Any) -> bool:
    """Whether `value` has a `shape` and can `read` a box of cells, as media files do."""
    return hasattr(value, "read") and hasattr(value, "shape")


class FaceData(abc.ABC):
    """Values that belong to faces of cells, and not to points."""

    @abc.abstractmethod
    def at(self, cells: Sequence[np.ndarray]) -> np.ndarray:
        """The faces are given by the cells just outside them, as an index array for each axis."""


class Function:
    """A number, formula or callable of the coordinates, checked when made and when evaluated.

    On a boundary it may also be `FaceData`, which needs the `cells` of the points' faces.
    """

    def __init__(self, value: Any, dim: int, what: str, extra: Sequence[str] = ()) -> None:
        self.what = what
        self.definition: float | str | Callable[..., Any] | FaceData
        self._formula: Formula | None = None
        if isinstance(value, str):
            try:
                self._formula = Formula(value, [*AXES[:dim], *["layer"] * (dim == 3), *extra])
            except InputError as error:
                raise InputError(f"{what}: {error}") from None
            self.definition = value
        elif callable(value) or isinstance(value, FaceData):
            self.definition = value
        elif isinstance(value, numbers.Real):
            self.definition = number(value, what)
        else:
            raise InputError(f"{what} must be a number or a formula, not {type(value).__name__}")

    @property
    def is_zero(self) -> bool:
        return self.definition == 0.0

    def power_of(self, variable: str) -> float | None:
        """As for a `Formula`. Nothing else has an extra variable."""
        return 0.0 if self._formula is None else self._formula.power_of(variable)

    def raw(
        self, points: Sequence[np.ndarray], cells: Sequence[np.ndarray] = (), **extra: np.ndarray
    ) -> np.ndarray:
        """Values on an open grid of `points`, finite or not; axes of length 1 may stay so."""
        shape = np.broadcast_shapes(*(axis.shape for axis in points))
        if self._formula is not None:
            if isinstance(points, InLayers):
                extra["layer"] = points.layer.astype(float)
            elif self._formula.uses("layer"):
                raise InputError(f"{self.what} uses layer, which needs top and bottoms: use z")
            values = self._formula(**dict(zip(AXES, points, strict=False)), **extra)
        elif isinstance(self.definition, FaceData):
            values = self.definition.at(cells)
        elif callable(self.definition):
            values = self._call(self.definition, np.broadcast_arrays(*points), shape)
        else:
            values = np.array(self.definition)
        return np.reshape(values, (1,) * (len(shape) - np.ndim(values)) + np.shape(values))

    def __call__(
        self,
        points: Sequence[np.ndarray],
        where: np.ndarray | None = None,
        cells: Sequence[np.ndarray] = (),
        **extra: np.ndarray,
    ) -> np.ndarray:
        """Finite values on an open grid of `points`; zero outside the mask `where`."""
        values = self.raw(points, cells, **extra)
        if where is not None:
            values = np.where(where, values, 0.0)
        if not math.isfinite(values.sum()):
            *spread, bad = np.broadcast_arrays(*points, ~np.isfinite(values))
            if bad.any():
                place = point_text(axis[bad][0] for axis in spread)
                raise InputError(f"{self.what} is not finite at {place}")
        return values

    def _call(
        self, function: Callable[..., Any], points: Sequence[np.ndarray], shape: tuple[int, ...]
    ) -> np.ndarray:
        if 0 in shape:
            return np.zeros(shape)
        values = CellArray.of(function(*points), self.what).values
        if values.shape not in (shape, ()):
            raise InputError(f"{self.what} returned shape {values.shape} for points of {shape}")
        return values.astype(float, copy=False)
