"""The derivatives of two-point volumes.

The links depend on the conductivity. So do the ties through half a cell, the wells' indices, the
share of a Robin inflow that passes, and the weights of probes and point sources.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...case.boundary import DIRICHLET
from ...case.probes import points_among
from ...case.regions import WELL
from ...solvers.network.lattice import strides_of
from ..cells import Entries, corners, sparse
from ..derivatives import Derivatives, Slopes, State, are_ambient, robin_powers
from ..gauges import Gauges
from ..readings import Points
from .readings import VolumeReader


class VolumeDerivatives(Derivatives):
    def __init__(self, reader: VolumeReader, points: Points, terminals: np.ndarray) -> None:
        self._reader, self._links, self._share = reader, reader.links, reader.terminals.share
        self._outlets = outlets = reader.outlets
        layout, surfaces, count = reader.layout, outlets.surfaces, len(outlets.points)
        self._strides = strides_of(layout.nodes.shape)
        self._of_links = np.array([self._link_slopes(axis) for axis in range(layout.grid.dim)])
        self._powers = robin_powers(self._share, surfaces.patches)[surfaces.patch]
        #: The outlets whose ties are proportional to the conductivity.
        self._is_scaled = surfaces.of_kind(DIRICHLET, WELL) & ~self._are_stated()

        gauges, shape = Gauges(reader, points), (len(points) + len(terminals), layout.nodes.size)
        self._weights = gauges.weights.copy()
        self._weights.resize(shape)
        self._of_weights = self._weight_slopes(points_among(points))
        self._places = {tuple(at): k for k, at in enumerate(points_among(points))}
        # Towards a boundary face, a point's value falls by the outflow times a resistance.
        self._falls = falls = gauges.faces.tocoo()
        falls.data /= outlets.halves[falls.col]
        owned = sparse(
            [(outlets.owners, np.arange(count), 1)], (len(reader.terminals.names), count)
        )
        self._sums = sp.vstack([sp.csr_matrix(falls.shape), owned[terminals]], "coo")
        on_faces = self._on_cells(-outlets.ties, outlets.ties)
        self.sources = self._weights + sparse(on_faces, shape)
        by_levels = (falls.row, outlets.owners[falls.col], falls.data * outlets.ties[falls.col])
        self.by_levels = sparse([by_levels], (len(points), len(reader.terminals.names)))

    def at_points(self, state: State) -> np.ndarray:
        falls = self._falls @ state.boundary.face_outflows(state.field)
        return np.asarray((self._weights @ state.field)[: len(falls)] - falls)

    def of_equations(self, state: State) -> Slopes:
        field, dim = state.field, len(self._strides)
        bands = np.zeros((1 + 2 * dim, len(field)))
        for axis, stride in enumerate(self._strides if len(field) else ()):
            lower, upper = self._of_links[axis, :, :-stride]
            rise = field[stride:] - field[:-stride]
            np.multiply(lower, rise, out=bands[1 + axis, :-stride])
            np.multiply(upper, np.negative(rise, out=rise), out=bands[1 + dim + axis, stride:])
        bands[0] = np.bincount(self._outlets.points, self._outflow_slopes(state), len(field))
        bands[0] -= bands[1:].sum(axis=0)
        steps = np.array([0, *self._strides, *-self._strides])
        return Slopes(steps, bands, self._well_slopes(state) if state.load.wells else [])

    def of_readings(self, state: State) -> sp.csr_matrix:
        rows, cells, nodes, slopes = self._of_weights
        entries = [(rows, cells, slopes * state.field[nodes])]
        if self._falls.nnz or self._sums.nnz:
            # The resistance to a face falls as fast as the conductivity rises.
            changes, flows = self._outflow_slopes(state), state.boundary.face_outflows(state.field)
            entries += self._on_cells(flows - changes, changes)
        return sparse(entries, self._weights.shape)

    def _on_cells(self, for_points: np.ndarray, for_flows: np.ndarray) -> list[Entries]:
        """Values per outlet, each weighted as in the readings, and put in its cell's column."""
        pairs = ((self._falls, for_points), (self._sums, for_flows))
        return [(m.row, self._outlets.points[m.col], m.data * x[m.col]) for m, x in pairs]

    def _well_slopes(self, state: State) -> list[Entries]:
        """Of the load's point sources. Those at the readings' points are known already."""
        places, rates = zip(*state.load.wells, strict=True)
        if all(at in self._places for at in places):
            wells, cells, nodes, slopes = self._of_weights
            totals = np.bincount([self._places[at] for at in places], rates, self._falls.shape[0])
        else:
            (wells, cells, nodes, slopes), totals = self._weight_slopes(places), np.array(rates)
        return [(cells, nodes, -totals[wells] * slopes)]

    def _are_stated(self) -> np.ndarray:
        """Per outlet, whether it is a well's connection with an index of its own."""
        laws, surfaces = self._share.laws, self._outlets.surfaces
        stated = np.zeros(len(surfaces), bool)
        for number, patch in enumerate(surfaces.patches):
            if laws and (cells := set(map(tuple, laws.stated_cells.get(patch.name, ())))):
                own = slice(*surfaces.bounds[number : number + 2])
                stated[own] = [tuple(cell) in cells for cell in surfaces.cells[own].tolist()]
        return stated

    def _outflow_slopes(self, state: State) -> np.ndarray:
        """Per outlet, the derivative of its outflow at a fixed field."""
        outlets, surfaces = self._outlets, self._outlets.surfaces
        flows = state.boundary.face_outflows(state.field)
        # A Robin face passes on the share `passed` of `b u - q`, and both factors can change.
        slopes = np.where(self._is_scaled, 1.0, (1 - outlets.passed) * (1 - self._powers)) * flows
        if self._powers.any():
            leaks = outlets.ties * (state.field[outlets.points] + state.boundary.offset)
            is_ambient = are_ambient(state.load, surfaces.patches)[surfaces.patch]
            slopes += self._powers * np.where(is_ambient, flows, leaks)
        return np.asarray(slopes)

    def _elasticities(self, link: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """`∂ ln(link) / ∂ ln A` of the cells at a link's ends: their shares of its resistance."""
        laws, is_open = self._share.laws, link > 0
        halves = np.where(is_open, [lower, upper], 1.0)
        has_contacts = laws is not None and laws.has_contacts
        return np.asarray(halves * (link if has_contacts else is_open / halves.sum(axis=0)))

    def _link_slopes(self, axis: int) -> np.ndarray:
        """Per own cell, the derivatives of its link to the next one, by each of the two."""
        layout, before = self._reader.layout, (slice(None),) * axis
        own, slopes = layout.cells, np.zeros((2, *layout.nodes.shape))
        if own.size:
            pairs = own.along(axis, own.lo[axis], own.hi[axis] + 1) & layout.grid.box
            link, halves = self._links.between(pairs, axis), self._links.resistances(pairs, axis)
            lower, upper = halves[(*before, slice(-1))], halves[(*before, slice(1, None))]
            part = (slice(None), *map(slice, link.shape))
            slopes[part] = link * self._elasticities(link, lower, upper)
        return slopes.reshape(2, layout.nodes.size)

    def _weight_slopes(self, points: Points) -> tuple[np.ndarray, ...]:
        """Flat lists of a point, a cell, a centre, and the derivative of that centre's weight."""
        layout, steps = self._reader.layout, np.array(corners(len(self._strides)))
        found, (own, first, shares) = self._reader.interpolation(points)
        parts = [[np.zeros(0, int)] * 4]
        for axis, stride in enumerate(self._strides if len(own) else ()):
            pair = np.where(np.arange(len(self._strides)) == axis, first, own)
            is_second, share = own[:, axis] - first[:, axis], shares[:, axis, None]
            # The way from a point's own centre is that cell's half resistance times the link.
            moves = self._elasticities(*self._links.at(pair, axis)) - [1 - is_second, is_second]
            moves *= shares[:, axis] - is_second
            # A weight has the factor `share` or `1 - share`, and all are scaled to the sum 1.
            factors = np.where(steps[:, axis], share, share - 1)
            turns = found.weights / np.where(factors == 0, 1.0, factors)
            turns -= found.weights * turns.sum(axis=1, keepdims=True)
            cells = (pair - layout.nodes.lo) @ self._strides + [[0], [stride]]
            lists = (found.ours[:, None], cells[..., None], found.nodes, moves[..., None] * turns)
            parts.append([x.ravel() for x in np.broadcast_arrays(*lists)])
        return tuple(map(np.concatenate, zip(*parts, strict=True)))
