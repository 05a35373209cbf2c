"""Warnings of sources and boundary data that fall on dead cells, and so are not applied.

A share is that of the data's magnitude, taken at the centres of the cells or faces. A condition
that sets a level has no total, so its share is that of its area.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import advice
from ..case.boundary import DIRICHLET, KINDS, NEUMANN, ROBIN
from ..case.fields import FaceData, Function
from ..case.loads import CheckedLoad
from ..grid import AXES, Side
from .cells import diagonal_of, read_source
from .findings import Finding, warn_of_worst
from .share import face_cells
from .staircases import excess_text
from .terminals import Terminals

_LEAST_SHARE = 1e-3
# A drop across a rock is meant to act on the pores alone, however many grains touch the inlet.
_MOST_OF_A_DIRICHLET_SIDE = 0.99


class _Lines(NamedTuple):
    """For each face that this rank has on a side, the fate of the line of cells behind it."""

    part: np.ndarray  # that the face is meant for, or -1
    areas: np.ndarray
    lost: np.ndarray  # whether no live face takes the side's data
    follows: bool
    #: For a side that follows, whether the line has no live cell at all.
    is_empty: np.ndarray | bool = False


class DroppedData:
    """All methods are collective."""

    def __init__(self, terminals: Terminals) -> None:
        self._terminals = terminals

    def warn(self, loads: Sequence[CheckedLoad]) -> None:
        """Without `loads`, it still names the sides whose condition is dropped."""
        if loads:
            warn_of_worst(self._sources(loads))
            warn_of_worst(self._inflows(loads))
            warn_of_worst(self._staircases(loads), "region")
        for kind in (ROBIN, DIRICHLET):
            warn_of_worst(self._levels(loads, kind), "side")

    @cached_property
    def _cells(self) -> str:
        regions = list(self._terminals.kinds.values())[2 * self._terminals.grid.dim :]
        is_taken = any(kinds[0] in KINDS for kinds in regions)
        return "cells that do not conduct" + " or that regions have taken" * is_taken

    def _shares(self, sums: np.ndarray) -> np.ndarray:
        """From this rank's dropped and whole amounts along the last axis, all ranks' share."""
        dropped, whole = np.moveaxis(self._terminals.team.sum(sums), -1, 0)
        return np.asarray(dropped / np.where(whole > 0, whole, 1.0))

    def _sources(self, loads: Sequence[CheckedLoad]) -> Iterator[Finding]:
        terminals, sums = self._terminals, np.zeros((len(loads), 2))
        grid, cells = terminals.grid, terminals.layout.cells
        with terminals.team.together():
            for k, load in enumerate(loads if cells.size else ()):
                if not isinstance(load.source, Function):
                    values = read_source(load, cells)
                elif load.source.is_zero:
                    continue
                else:
                    values = load.source.raw(grid.centres(cells))
                sums[k] = _amounts(values, grid.volumes(cells), ~terminals.share.conducts)
        for load, share in zip(loads, self._shares(sums), strict=True):
            if share >= _LEAST_SHARE:
                yield Finding(
                    load.name,
                    share,
                    f"in load '{load.name}', {_percent(share)} of the source falls on "
                    f"{self._cells}, and is dropped. To keep it, move it to live cells, or give "
                    'it as the inflow of a region of type "neumann". If that is meant, make the '
                    "source zero there",
                )

    @cached_property
    def _lines(self) -> dict[Side, _Lines]:
        terminals, found = self._terminals, {}
        following = {patch.name for patch in terminals.share.surfaces.patches}
        for side, faces in terminals.share.faces.items():
            areas = terminals.grid.face_areas(faces.cells, side.axis)
            if side.name in following:
                reached, is_live = self._followed(side)
                found[side] = _Lines(faces.stated_part, areas, ~reached, True, ~is_live)
            else:
                found[side] = _Lines(faces.stated_part, areas, faces.part < 0, False)
        return found

    def _followed(self, side: Side) -> tuple[np.ndarray, np.ndarray]:
        """For our faces on `side`: whether the line behind has a face of it, and a live cell."""
        terminals, axis = self._terminals, side.axis
        share, grid = terminals.share, terminals.grid
        planes = np.zeros((2, *grid.box.along(axis, 0, 1).shape), np.int32)
        cells = share.surfaces.cells[terminals.owners == grid.sides.index(side)]
        planes[(0, *(cells * (np.arange(grid.dim) != axis)).T)] = 1
        if share.cells.size:
            planes[1][share.cells.along(axis, 0, 1).slices] = share.conducts.any(
                axis, keepdims=True
            )
        own = share.faces[side].cells
        ours = own.along(axis, 0, own.shape[axis]).slices
        reached, is_live = terminals.team.max(planes) > 0
        return reached[ours], is_live[ours]

    def _inflows(self, loads: Sequence[CheckedLoad]) -> Iterator[Finding]:
        terminals, lines = self._terminals, self._lines
        sums = np.zeros((len(loads), len(lines), 2))
        with terminals.team.together():
            for k, load in enumerate(loads):
                sums[k] = [self._inflow(load, side, own) for side, own in lines.items()]
        shares = self._shares(sums)
        for k, number in np.argwhere(shares >= _LEAST_SHARE):
            name, side = loads[k].name, terminals.grid.sides[number]
            remedies = ["move it to the lines of cells that end in a live face"]
            on_dead_cells, on_regions = self._lost_to(side)
            if on_dead_cells and not lines[side].follows:
                remedies = [_follow()]
            if on_regions:
                remedies.append(
                    "where a region lies on that side, give the region its own inflow under its "
                    'name, or the type "fixed" or "leaky", whose cells stay in the medium'
                )
            remedy = ("; and " if on_dead_cells else "; or ").join(remedies)
            yield Finding(
                name,
                shares[k, number],
                f"in load '{name}', {_percent(shares[k, number])} of the inflow through "
                f"{side.name} falls on {self._cells}, and is dropped. To keep it, {remedy}. If "
                "that is meant, make it zero there",
            )

    def _lost_to(self, side: Side) -> list[bool]:
        """Whether `side` loses any face to a cell that is dead, and any to a region's."""
        share, lost = self._terminals.share, self._lines[side].lost
        taken = np.zeros(lost.shape, bool)
        if share.owners is not None and lost.size:
            taken = share.owners[share.faces[side].cells.within(share.cells)] > 0
        return [self._terminals.team.any((lost & own).any()) for own in (~taken, taken)]

    def _staircases(self, loads: Sequence[CheckedLoad]) -> Iterator[Finding]:
        """The reverse: an inflow that acts on more area than was meant."""
        for entry in self._terminals.share.regions:
            name, excess = entry["name"], entry.get("staircase")
            if excess and any(not load.boundary[name][0].is_zero for load in loads):
                yield Finding(name, excess, excess_text(f"the surface of region '{name}'", excess))

    def _inflow(self, load: CheckedLoad, side: Side, lines: _Lines) -> np.ndarray:
        grid, faces = self._terminals.grid, self._terminals.share.faces[side]
        sums = np.zeros(2)
        for part, function in enumerate(load.boundary[side.name] if faces.cells.size else ()):
            # The faces that a Robin side loses are named by `_levels`, whatever its data.
            if faces.kinds[part] != NEUMANN or function.is_zero:
                continue
            centres = grid.on_side(side, grid.centres(faces.cells))
            values = function.raw(centres, face_cells(side, faces.cells))
            # Only a map says anything of the lines that lie outside a clipped raster.
            is_map = isinstance(function.definition, FaceData)
            meant = (lines.part == part) & (is_map | ~np.asarray(lines.is_empty))
            sums += _amounts(values, lines.areas * meant, lines.lost)
        return sums

    def _levels(self, loads: Sequence[CheckedLoad], kind: str) -> Iterator[Finding]:
        for side, lines in self._lines.items():
            kinds = self._terminals.kinds[side.name]
            for part in (k for k, own in enumerate(kinds) if own == kind and not lines.follows):
                share, is_left = self._lost_areas[side][part]
                is_used = any(not load.boundary[side.name][part].is_zero for load in loads)
                what = (
                    f"part {part + 1} of " * (len(kinds) > 1)
                    + f"the {kind.title()} side {side.name}"
                )
                is_much = share >= (_LEAST_SHARE if kind == ROBIN else _MOST_OF_A_DIRICHLET_SIDE)
                if is_much and self._is_tight(side):
                    yield Finding(
                        side.name,
                        share,
                        f"{_percent(share)} of {what} lies on cells that do not conduct along "
                        f"{AXES[side.axis]}, where its condition is dropped. If that is meant, "
                        f"make it Neumann there; or raise the zeros with {advice.floor()}",
                    )
                elif is_much:
                    yield Finding(
                        side.name,
                        share,
                        f"{_percent(share)} of {what} lies on cells that do not conduct, where "
                        f"its condition is dropped. Make those cells a {_region()} of type "
                        f'"{kind}" if they stand for air or water, or {_follow()}',
                    )
                elif is_used and not is_left:
                    yield Finding(
                        side.name,
                        1.0,
                        f"all of {what} lies on {self._cells}, so its value is dropped: give "
                        "that value to the region, under its name",
                    )

    def _is_tight(self, side: Side) -> bool:
        """Whether any live cell on `side` does not conduct across it."""
        share = self._terminals.share
        own = share.faces[side].cells.within(share.cells)
        across = diagonal_of(share.coefficient, share.grid.dim)[own][..., side.axis]
        return self._terminals.team.any((share.conducts[own] & (across == 0)).any())

    @cached_property
    def _lost_areas(self) -> dict[Side, list[tuple[float, bool]]]:
        """For each part of each side: the share of it on dead cells, and whether any is left."""
        found = {}
        for side, lines in self._lines.items():
            parts = range(len(self._terminals.kinds[side.name]))
            own = [_amounts(lines.part == part, lines.areas, lines.lost) for part in parts]
            sums = self._terminals.team.sum(np.array(own)).tolist()
            found[side] = [(lost / (whole or 1.0), whole > lost) for lost, whole in sums]
        return found


def _amounts(values: np.ndarray, weights: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """The weighted sum of the finite `|values|` where they are `lost`, and everywhere."""
    sizes = np.where(np.isfinite(values), np.abs(values), 0.0) * weights
    sizes = np.broadcast_to(sizes, lost.shape)
    return np.array([sizes.sum(where=lost), sizes.sum()])


def _percent(share: float) -> str:
    """Three digits, but never 100% while something is left."""
    text = f"{100 * round(share, 9):.3g}%"
    return "over 99.9%" if text == "100%" and share < 1 - 1e-9 else text


def _follow() -> str:
    how = advice.either("follow = true on the side under [boundary]", '"follow": True on the side')
    return f"set {how}, so that it acts on the first live faces"


def _region() -> str:
    return advice.either("[[region]]", "region")
