"""What a medium's cells tell without a solve: its porosity, and which of them are connected."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...discrete.share import Share
from ...discrete.volumes.operator import VolumeOperator
from ...grid import Side
from ...parallel.cells import Clusters
from ...parallel.layout import Layout
from ...parallel.team import Team

_GRAIN_SHARE = 1e-3  # the most that grains conduct, beside the pores


class Facts(NamedTuple):
    """The members of a `Bracket` that have these names."""

    conducting_fraction: float
    connected: np.ndarray
    porosity: float | None
    pore_conductivity: float | None


class _Compartments(Clusters):
    """The clusters of a medium in which some faces let nothing through."""

    def __init__(self, medium: Share, layout: Layout) -> None:
        pieces = VolumeOperator(medium, layout).pieces
        self._layout = layout
        self.labels, self.components = pieces.of_cells(layout.cells), pieces.components


def conducting_clusters(medium: Share, layout: Layout) -> Clusters:
    """Collective, as are all functions here."""
    if medium.face_factors is not None and layout.team.any(not medium.face_factors.all()):
        return _Compartments(medium, layout)
    return Clusters(medium.conducts, layout)


def may_carry_flow(clusters: Clusters, axes: Sequence[int], held: Sequence[Side]) -> np.ndarray:
    """Per cell, whether its cluster joins the two sides across one of `axes`, or touches `held`."""
    found = [*map(clusters.span, axes), *map(clusters.touch, held)]
    return np.any(found, axis=0)[clusters.labels]


def facts_of(medium: Share, clusters: Clusters, layout: Layout) -> Facts:
    """`clusters` are the `conducting_clusters`."""
    grid, team = layout.grid, layout.team

    def share(mask: np.ndarray) -> float:
        """Of the box's volume. It is exactly 1 if the mask holds everywhere."""
        if grid.has_equal_cells:
            return float(team.sum(np.count_nonzero(mask))) / grid.box.size
        volumes = np.broadcast_to(grid.volumes(layout.cells), mask.shape)
        inside, outside = team.sum([volumes.sum(where=mask), volumes.sum(where=~mask)])
        return float(inside / (inside + outside))

    def spans(clusters: Clusters) -> np.ndarray:
        return np.array([team.any(clusters.span(axis).any()) for axis in range(grid.dim)])

    fraction, connected = share(medium.conducts), spans(clusters)
    if not (fluid := _pore_conductivity(medium, team)):
        return Facts(fraction, connected, None, None)
    pores = medium.coefficient == fluid
    if fraction == 1:
        connected &= spans(Clusters(pores, layout))
    return Facts(fraction, connected, share(pores), fluid)


def has_full_tensors(medium: Share, team: Team) -> bool:
    values, dim = medium.coefficient, medium.grid.dim
    return values.ndim == dim + 2 and team.any(values[(..., *np.triu_indices(dim, 1))].any())


def _pore_conductivity(medium: Share, team: Team) -> float | None:
    """The higher value of a scalar medium that has just two, of which the lower hardly conducts."""
    values = medium.coefficient
    if values.ndim > medium.grid.dim:
        return None
    low, high = team.min(values.min(initial=math.inf)), team.max(values.max(initial=0.0))
    if low > _GRAIN_SHARE * high or team.any(((values > low) & (values < high)).any()):
        return None
    return float(high)
