"""Which correctors are made with a basis, and how a later load is known to have one of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from ...case.loads import CheckedLoad
from ...discrete.boundary import BoundaryValues
from ...discrete.loads import split_sources
from ...discrete.operator import FineOperator
from ...parallel.layout import Layout
from ..basis.kinds import Kind
from ..basis.stored_correctors import StoredCorrectors
from .loads import ElementLoads, Places, boundary_entries, source_entries, terminal_entries

#: The stored sources together may cover the box this many times. Each such cover takes the memory
#: of four fields, and adds a right-hand side to every patch.
MOST_COVERS = 16
_ALIKE = 1e-10
_SALTS = (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)


def case_loads(
    kind: Kind,
    operator: FineOperator,
    loads: Sequence[CheckedLoad],
    data: Mapping[str, BoundaryValues],
) -> tuple[StoredCorrectors, ElementLoads]:
    """The list of the correctors, still without their parts, and their loads. Collective.

    `data` are the distinct boundary values of the `loads`. The paper's basis carries no source.
    """
    places, is_smooth = Places(operator.layout), not kind.is_continuous
    if not is_smooth and operator.subdomain.surfaces.patches:  # with wells these would be many
        is_plain = uniform_levels(operator, list(data.values()))[1]
        data = {key: data[key] for key, plain in zip(data, is_plain, strict=True) if not plain}
    stored, entries = StoredCorrectors(list(data)), []
    for k, own in enumerate(data.values()):
        entries += boundary_entries(places, operator, own, k, smooth=is_smooth)
    prints, room = Fingerprints(operator.layout), MOST_COVERS * operator.layout.coarse.box.size
    for source in _sources(() if is_smooth else loads, operator):
        (mark,) = prints.of([source])
        if not mark.any() or multiple_of(mark, stored.sources):
            continue
        found = source_entries(places, source, stored.count)
        if (size := operator.team.sum(len(np.unique(places.elements(found.places))))) <= room:
            room -= size
            entries.append(found)
            stored.sources.append(mark.tolist())
    entries += terminal_entries(places, operator, stored.count)
    if len(operator.terminals.all):
        stored.energies = np.diag(operator.terminals.ties[operator.terminals.all])
    return stored, ElementLoads(places, entries)


def _sources(loads: Sequence[CheckedLoad], operator: FineOperator) -> Iterator[np.ndarray]:
    for load in loads:
        found = split_sources([load], operator)
        yield from found.spread[found.has_spread]
        yield from found.points.values()


def uniform_levels(
    operator: FineOperator, data: Sequence[BoundaryValues]
) -> tuple[np.ndarray, np.ndarray]:
    """Each terminal's mean level, as `(data, terminals)`, and which data are no more than those.

    Collective.
    """
    terminals, team = operator.terminals, operator.team
    inlets, count = terminals.inlets, len(terminals.names)
    lifts = terminals.lifts[:, terminals.fixed_points]
    alone = (lifts == 1).astype(float)  # elsewhere two terminals meet
    loads, is_tied = [own.inlet_loads() for own in data], inlets.ties > 0
    pairs = [(inlets.ties, np.ones(alone.shape[1]))]
    pairs += [(load, own.dirichlet) for load, own in zip(loads, data, strict=True)]
    sums = team.sum([np.bincount(inlets.owners, q * is_tied, count) + alone @ g for q, g in pairs])
    levels = sums[1:] / np.where(sums[0] > 0, sums[0], 1.0)
    varies = np.zeros(len(data), int)
    for k, ((load, given), level) in enumerate(zip(pairs[1:], levels, strict=True)):
        slack = _ALIKE / 10 * np.abs(level).max()
        varies[k] = (
            np.abs(load - inlets.ties * level[inlets.owners]) > slack * inlets.ties
        ).any() or (np.abs(given - lifts.T @ level) > slack).any()
    return levels[:, terminals.all], team.max(varies) == 0


class Fingerprints:
    """A source is known by its products with three fixed fields of noise.

    So it does not matter whether it was a formula, an array or a callable, or on how many ranks.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def of(self, sources: Sequence[np.ndarray]) -> np.ndarray:
        """Of additive vectors, as rows. Collective."""
        return np.asarray(self._layout.team.sum([self._noise @ source for source in sources]))

    @cached_property
    def _noise(self) -> np.ndarray:
        nodes, whole = self._layout.nodes, self._layout.grid.box.nodes
        lines = np.ix_(*map(np.arange, nodes.lo, np.add(nodes.lo, nodes.shape)))
        bits = np.ravel_multi_index(lines, whole.shape).ravel().astype(np.uint64) + np.uint64(1)
        rows = []
        for salt in (_SALTS[-1], *_SALTS):
            bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(salt)
            rows.append((bits >> np.uint64(11)) / 2.0**53 - 0.5)
        return np.array(rows[1:])


def multiple_of(mark: np.ndarray, known: Sequence[Sequence[float]]) -> tuple[int, float] | None:
    """The first of the `known` fingerprints of which `mark` is a multiple, and that factor."""
    if not known or not mark.any():
        return None
    sizes = np.abs(known).max(axis=1)
    units, size = np.array(known) / sizes[:, None], np.abs(mark).max()
    factors = units @ (mark / size) / np.square(units).sum(axis=1)
    found = np.flatnonzero(np.abs(mark / size - factors[:, None] * units).max(axis=1) < _ALIKE)
    return (int(found[0]), factors[found[0]] * size / sizes[found[0]]) if len(found) else None
