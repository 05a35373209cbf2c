"""Find each load its correctors: among those stored, as a sum of others, or from new patches."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..discrete.batch import Batch
from ..discrete.boundary import BoundaryValues
from ..parallel.monitor import Monitor
from .basis.basis import Basis
from .basis.traces import TraceSpace, lane_vectors
from .corrector_sums import Family, Sum
from .elements.stiffness_and_weight import sprung_residual
from .inlet_correctors import InletCorrectors
from .patches.basis_functions import FunctionBuilder
from .patches.case_loads import Fingerprints, multiple_of, uniform_levels
from .patches.loads import ElementLoads, Entries, Places, boundary_entries, source_entries

_REMEMBERED = 16  # sets of boundary data
#: A new source is *small*, and gets a corrector, if it touches no more elements than this, and no
#: more than an eighth of all.
_SMALL = 32


class Correctors:
    """All methods are collective."""

    def __init__(self, basis: Basis, traces: TraceSpace) -> None:
        self._basis, self._traces, self._operator = basis, traces, basis.operator
        self._places, self._prints = Places(traces.layout), Fingerprints(traces.layout)
        self._keys = {key: row for row, key in enumerate(basis.correctors.keys)}
        self._lacking = set() if basis.correctors.has_defects else set(self._keys)
        self._recent: dict[str, tuple[Family, int]] = {}
        self._is_published = not basis.settings.kind.is_continuous
        self._monitor, self._new_data = Monitor(basis.operator.team), 0

    def of(
        self, batch: Batch, monitor: Monitor, is_final: np.ndarray
    ) -> tuple[list[Sum], np.ndarray | None]:
        """The loads' correctors, and what these leave of the load vectors, if anything.

        A source gets a new corrector only if its answer `is_final`, and so is not iterated. The
        batch's `sources` are used up.
        """
        self._monitor, sources, batch.sources = monitor, batch.sources, None
        sums = self._for_boundaries(batch.boundary)
        if sources is None:
            return sums, _without_boundaries(batch)
        own = [(k, sources.spread[k], False) for k in np.flatnonzero(sources.has_spread)]
        own += [(k, vector, True) for k, vector in sources.points.items()]
        carried = self._for_sources(own, is_final, sums)
        if self._operator.is_singular:  # the loads were balanced as a whole
            rest = _without_boundaries(batch)
            for k, vector, _ in (own[j] for j in carried):
                rest[k] -= vector
            return sums, rest
        if len(carried) == len(own):
            return sums, None
        for j, (k, vector, is_points) in enumerate(own):
            if is_points and j not in carried:
                sources.spread[k] += vector
            elif not is_points and j in carried:
                sources.spread[k] = 0.0
        return sums, sources.spread

    def of_levels(self, levels: np.ndarray) -> Sum:
        """For rows of `levels` on the terminals, if the basis has their correctors."""
        stored = self._basis.correctors
        return Sum(self.stored, np.pad(levels, [(0, 0), (stored.first_terminal, 0)]))

    @cached_property
    def stored(self) -> Family:
        stored = self._basis.correctors
        return Family.of(stored.parts, stored.count, self._traces)

    def _solved(self, entries: list[Entries], count: int) -> Family:
        basis = self._basis
        builder = FunctionBuilder(basis.operator, basis.elements, basis.numbering, basis.settings)
        parts = builder.correctors(self._monitor, ElementLoads(self._places, entries))
        return Family.of(parts, count, self._traces)

    # Boundary data.

    def _for_boundaries(self, boundary: Sequence[BoundaryValues]) -> list[Sum]:
        def spread(sums: list[Sum], some: list[BoundaryValues]) -> list[Sum]:
            """From a row for each of `some` to a row for each load."""
            chosen = np.array([[own is data for data in some] for own in boundary], float)
            return [Sum(family, chosen @ weights) for family, weights in sums]

        sums, left = [], [data for data in dict.fromkeys(boundary) if not data.is_zero]
        for way in (self._known, self._by_levels, self._by_inlets, self._by_patches):
            if left:
                some, found = way(left)
                sums += spread(found, some) if some else []
                left = [data for data in left if data not in some]
        return sums

    def _known(self, data: list[BoundaryValues]) -> tuple[list[BoundaryValues], list[Sum]]:
        found = {}
        for own in data:
            if own.key in self._keys:
                found[own] = self.stored, self._keys[own.key]
                if own.key in self._lacking:
                    self._add_defect(own, self._keys[own.key])
                    self._lacking.remove(own.key)
            elif own.key in self._recent:
                found[own] = self._recent[own.key] = self._recent.pop(own.key)
        weights = {f: np.zeros((len(found), f.traces.shape[0])) for f, _ in found.values()}
        for k, (family, row) in enumerate(found.values()):
            weights[family][k, row] = 1.0
        return list(found), [Sum(*pair) for pair in weights.items()]

    def _by_levels(self, data: list[BoundaryValues]) -> tuple[list[BoundaryValues], list[Sum]]:
        if self._is_published or self._basis.correctors.energies is None:
            return [], []
        levels, is_plain = uniform_levels(self._operator, data)
        some = [data[k] for k in np.flatnonzero(is_plain)]
        return some, [self.of_levels(levels[is_plain])] if some else []

    def _by_inlets(self, data: list[BoundaryValues]) -> tuple[list[BoundaryValues], list[Sum]]:
        """These correctors cost more than those of one set of data, so they wait for a second."""
        if self._is_published:  # its `g̃` has values all over the box
            return [], []
        self._new_data += len(data)
        sums = self._inlets.sums(data, may_grow=self._new_data > 1)
        return ([], []) if sums is None else (data, sums)

    @cached_property
    def _inlets(self) -> InletCorrectors:
        return InletCorrectors(self._basis, self._solved)

    def _by_patches(self, data: list[BoundaryValues]) -> tuple[list[BoundaryValues], list[Sum]]:
        places, smooth, entries = self._places, self._is_published, []
        for k, own in enumerate(data):
            entries += boundary_entries(places, self._operator, own, k, smooth=smooth)
        family = self._solved(entries, len(data))
        self._recent |= {own.key: (family, k) for k, own in enumerate(data) if own.key}
        self._recent = dict(list(self._recent.items())[-_REMEMBERED:])
        return data, [Sum(family, np.eye(len(data)))]

    def _add_defect(self, data: BoundaryValues, row: int) -> None:
        """For a corrector of an older file, from its residual on the fine grid."""
        traces, family, operator = self._traces, self.stored, self._operator
        unit = np.eye(1, family.traces.shape[0], row)
        Sum(family, unit).add_traces(vectors := lane_vectors(traces.size, 1))
        traces.extend(vectors, owned := np.empty((1, traces.nodes.sizes[0])))
        load = np.zeros(operator.layout.nodes.size)
        if operator.layout.cells.size:
            data.add_load(load)
        residual = sprung_residual(operator, load[None], traces.nodes.to_fields(owned))
        (defect,) = traces.condense(traces.nodes.to_rows(residual))
        family.defects += sp.csr_matrix(unit.T) @ sp.csr_matrix(defect[:, :1].T)

    # Sources.

    def _for_sources(
        self, sources: list[tuple[int, np.ndarray, bool]], is_final: np.ndarray, sums: list[Sum]
    ) -> set[int]:
        """Add to `sums`, and return the positions of the sources that are carried by them.

        Each source has its load's position, its vector, and whether that is of point wells.
        """
        stored, carried = self._basis.correctors, set[int]()
        # A basis from a file of an earlier format answers as it did.
        if self._is_published or not stored.has_defects or not sources:
            return carried
        if stored.sources:
            weights = np.zeros((len(is_final), stored.count))
            for j, mark in enumerate(self._prints.of([vector for _, vector, _ in sources])):
                if found := multiple_of(mark, stored.sources):
                    weights[sources[j][0], len(stored.keys) + found[0]] += found[1]
                    carried.add(j)
            sums += [Sum(self.stored, weights)] if carried else []
        wanted = [j for j, (k, _, _) in enumerate(sources) if is_final[k] and j not in carried]
        if new := self._local({j: sources[j] for j in wanted}):
            sums.append(Sum(self._solved(list(new.values()), len(is_final)), np.eye(len(is_final))))
        return carried | set(new)

    def _local(self, sources: dict[int, tuple[int, np.ndarray, bool]]) -> dict[int, Entries]:
        """The entries of those that are point wells or small."""
        team, places, found = self._operator.team, self._places, {}
        most = min(_SMALL, self._operator.layout.coarse.box.size // 8)
        counts = team.max([np.count_nonzero(vector) for _, vector, _ in sources.values()])
        for (j, (k, vector, is_points)), count in zip(sources.items(), counts, strict=True):
            if is_points or count <= most * places.width:
                found[j] = source_entries(places, vector, k)
        sizes = team.sum([len(np.unique(places.elements(own.places))) for own in found.values()])
        return {
            j: found[j] for j, n in zip(found, sizes, strict=True) if sources[j][2] or n <= most
        }


def _without_boundaries(batch: Batch) -> np.ndarray:
    rest = np.zeros(batch.loads.shape)
    for vector, data in zip(rest, batch.boundary, strict=True):
        if len(vector):
            data.add_load(vector)
    return np.subtract(batch.loads, rest, out=rest)
