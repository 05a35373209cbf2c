"""Probes as weights on a field: those of points, and of means over surfaces and cells."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..case.probes import Mean
from ..errors import InputError
from ..grid import Box, Grid, probe_label
from .cells import Entries, sparse
from .readings import Reader
from .share import Share


class Gauges:
    """Making it is collective. Its matrices have a row for each place, and are this rank's part."""

    def __init__(self, reader: Reader, places: Sequence[Any]) -> None:
        self._reader, layout = reader, reader.layout
        rows = np.array([k for k, own in enumerate(places) if not isinstance(own, Mean)], int)
        found = reader.locate(points := [places[k] for k in rows])
        #: Whether each has a value at all.
        self.conducts = np.ones(len(places), bool)
        self.conducts[rows] = found.conducts
        faces = reader.towards_faces(points).tocoo()
        inner: list[Entries] = [(rows[found.ours, None], found.nodes, found.weights)]
        outer: list[Entries] = [(rows[faces.row], faces.col, faces.data)]
        for k, place in enumerate(places):
            if isinstance(place, Mean):
                for entries, weights in zip((inner, outer), self._of_mean(place), strict=True):
                    entries.append((k, used := np.flatnonzero(weights), weights[used]))
        #: On the points. With volumes, `faces` has the shares of the way from a centre to a face.
        self.weights = sparse(inner, (len(places), layout.nodes.size))
        self.faces = sparse(outer, (len(places), faces.shape[1]))

    def _of_mean(self, mean: Mean) -> tuple[np.ndarray, np.ndarray]:
        reader, team = self._reader, self._reader.layout.team
        if mean.cells is None:
            inner, outer = reader.on_surface(reader.terminals.names.index(mean.surface))
        else:
            with team.together():
                mask = mean.cells.select(Selector(reader.terminals.share), reader.layout.cells)
            inner, outer = reader.on_cells(mask & reader.terminals.share.conducts), np.zeros(0)
        if not (total := team.sum(inner.sum())) > 0:
            raise InputError(f"the probe {probe_label(mean)} covers no cell that conducts")
        return inner / total, outer / total

    def beyond(self, field: np.ndarray, boundary: Any) -> Any:
        """What the boundary adds to the weighted field."""
        return self.faces @ self._reader.rises(field, boundary) if self.faces.nnz else 0.0

    def gaps(self, hidden: np.ndarray | None) -> np.ndarray:
        """NaN for those that have no value, if some points are `hidden`; else 0."""
        is_hidden = False if hidden is None else self.weights @ hidden.ravel() > 0
        return np.where(self.conducts & ~np.asarray(is_hidden), 0.0, np.nan)


class Selector:
    """What a region needs of a problem to find its cells, from a share of it."""

    def __init__(self, share: Share) -> None:
        self.grid: Grid = share.grid
        self._labels = share.labels

    def labels(self, cells: Box, what: str) -> np.ndarray:
        if self._labels is None:
            raise InputError(f"{what} needs the medium's file, which a basis lacks: give a mask")
        return self._labels(cells, what)
