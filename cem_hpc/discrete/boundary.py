"""A load's boundary values, as far as they are alike for both discretizations."""

from __future__ import annotations

import abc
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .. import advice
from ..case.boundary import DIRICHLET, NEUMANN, ROBIN
from ..case.loads import Ambient, CheckedLoad, Level
from ..case.regions import FIXED, LEAKY, SOURCE, WELL
from ..errors import InputError
from ..grid import Grid
from .surfaces import Surfaces, cells_outside, face_places


class BoundaryValues(abc.ABC):
    """The boundary values of one load, on this rank; without a load they are zero.

    The solvers find `u - offset`, so that a large pressure level costs no accuracy. The offset is
    the middle of the levels that the boundary sets: `g`, a well's pressure, and `q / b`.
    """

    def __init__(self, load: CheckedLoad | None, fixed: int, is_tied: bool) -> None:
        self.key = load.boundary_key if load else None
        self.is_zero = not (load and load.has_boundary_data)
        self.offset = 0.0
        #: The lowest and the highest level, less the offset; the wrong way round if none is set.
        self.levels = (0.0, 0.0) if is_tied else (math.inf, -math.inf)
        #: `g - offset` on the fixed points.
        self.dirichlet = np.zeros(fixed)

    @abc.abstractmethod
    def add_load(self, vector: np.ndarray) -> None:
        """Add what the boundary gives to a flat, additive load vector."""

    @abc.abstractmethod
    def inlet_loads(self) -> np.ndarray:
        """The same, for each of the terminals' `inlets`."""

    def smooth_lift(self) -> np.ndarray:
        """A flat field with the given values, and smooth between them, for the paper's basis."""
        raise NotImplementedError

    @abc.abstractmethod
    def inflows(self) -> np.ndarray:
        """For each side and region, the sum of what it adds to the load on this rank."""

    @abc.abstractmethod
    def given_levels(self) -> np.ndarray:
        """Those that it sets on this rank."""

    @abc.abstractmethod
    def subtract_offset(self, varies: bool) -> None:
        """Become the data of `u - offset`. Unless the levels still vary, they are exactly zero."""

    def take_offset(self, low: float, high: float, has_robin: bool) -> None:
        """From the least and the greatest of all ranks' `given_levels`."""
        self.levels, varies = (low, high), True
        # With Robin sides a constant has energy, so an offset changes the norm that errors are
        # relative to, and the published method. It is taken only where it hides the variation.
        if low <= high and not (has_robin and high - low > abs(high + low) / 8):
            self.offset = (low + high) / 2
            varies = bool(high - low > 4 * np.spacing(abs(self.offset)))  # beyond their rounding
            self.levels = (low - self.offset) * varies, (high - self.offset) * varies
        self.subtract_offset(varies)


class FaceValues(NamedTuple):
    """A load's data on each face of some surfaces."""

    levels: np.ndarray  # `g` at the centre of a Dirichlet face, or the level of a tie or a cell
    fluxes: np.ndarray  # the mean of `q` on the other faces, or a cell's given inflow

    def given_levels(self, surfaces: Surfaces) -> np.ndarray:
        """Those and `q / b`."""
        leaks = surfaces.of_kind(ROBIN) & (surfaces.strength > 0)
        ambient = self.fluxes[leaks] / surfaces.strength[leaks]
        return np.append(self.levels[surfaces.has_level], ambient)

    def less(self, offset: float, varies: bool, surfaces: Surfaces) -> FaceValues:
        """The data of `u - offset`. Levels that do not vary become exactly zero."""
        b = surfaces.strength * surfaces.of_kind(ROBIN)
        levels = (self.levels - offset) * varies * surfaces.has_level
        return FaceValues(levels, (self.fluxes - offset * b) * (varies | (b == 0)))


def face_values(load: CheckedLoad, surfaces: Surfaces, grid: Grid) -> FaceValues:
    values = FaceValues(*np.zeros((2, len(surfaces))))
    for number in np.flatnonzero(np.diff(surfaces.bounds)):
        name, part, kind = surfaces.patches[number]
        function, own = load.boundary[name][part], slice(*surfaces.bounds[number : number + 2])
        inflow = load.extras(name).get("inflow")
        if function.is_zero and not inflow:
            continue
        faces = (grid, surfaces.cells[own], surfaces.facing[own])
        outside = cells_outside(*faces[1:])
        if kind in (DIRICHLET, WELL, FIXED, LEAKY):
            centres, acts = face_places(*faces, (0.5,)), surfaces.has_level[own, None]
            values.levels[own] = function(centres, acts, outside)[:, 0]
            if inflow:
                values.fluxes[own] = inflow(centres, cells=outside)[:, 0]
        elif kind == SOURCE:
            values.fluxes[own] = function(face_places(*faces, (0.5,)), cells=outside)[:, 0]
        else:
            scale = surfaces.strength[own] if isinstance(function, Ambient) else 1.0
            values.fluxes[own] = scale * function(face_places(*faces), cells=outside).mean(axis=1)
    return values


def face_floors(load: CheckedLoad, surfaces: Surfaces, grid: Grid) -> np.ndarray | None:
    """Per face, with minus infinity where there is none; None if the load has none at all."""
    floors = None
    for number, patch in enumerate(surfaces.patches):
        if floor := load.extras(patch.name).get("floor"):
            floors = np.full(len(surfaces), -np.inf) if floors is None else floors
            own = np.flatnonzero((surfaces.patch == number) & surfaces.has_level)
            faces = surfaces.cells[own], surfaces.facing[own]
            floors[own] = floor(face_places(grid, *faces, (0.5,)), cells=cells_outside(*faces))[
                :, 0
            ]
    return floors


def check_ambients(load: CheckedLoad, kinds: Mapping[str, Sequence[str]]) -> None:
    for name, parts in kinds.items():
        for key, extra in load.extras(name).items() if tuple(parts) != (LEAKY,) else ():
            raise InputError(f"{extra.what} has the key {key}, which only a leaky region takes")
        for kind, function in zip(parts, load.boundary[name], strict=False):
            if isinstance(function, Level) and kind in (NEUMANN, SOURCE):
                raise InputError(
                    f"{function.what} has a level, but the type '{kind}' takes an inflow: "
                    f"give it as {advice.table(value=5)}"
                )
            if type(function) is Ambient and kind != ROBIN:
                remedy = "a list with an entry for each part" if parts[1:] else "a plain value"
                raise InputError(
                    f"{function.what} has an ambient value, which is for Robin faces, not "
                    f"{kind.title()} ones: give this side {remedy}"
                )
