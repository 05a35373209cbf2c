"""What each element contributes to the basis functions and correctors.

All of them have one form. On every element `K` where it has a *seed*, a function starts from
continuous values `χ` with target moments `τ`, and gains the solution on the patch around `K` of

    a(x, v) + s(πx, πv) = (τ - Pᵀχ) · Pᵀv - a_K(χ, v) + ∫_∂K q v.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...discrete.fem.boundary_data import BoundaryData
from ...discrete.fem.operator import ElementOperator
from ...grid import Box, Index
from ..basis.kinds import Kind
from ..basis.numbering import CoarseNumbering
from ..elements.condensation import Condensed, Element
from ..elements.shapes import shared_rims


class Seed(NamedTuple):
    """One row for each function that starts on an element."""

    ids: np.ndarray
    rim: np.ndarray  # `χ` on the rim
    targets: np.ndarray  # `τ`
    natural: np.ndarray  # `∫ q N_i` on the rim

    def rim_loads(self, element: Condensed) -> np.ndarray:
        """The patch problem's right-hand side, condensed onto the element's rim."""
        pull = self.targets @ element.relaxation @ element.rim_moments.T
        return self.natural + pull - self.rim @ element.patch_matrix


Seeds = Callable[[Index], Seed | None]


def basis_seeds(
    kind: Kind,
    operator: ElementOperator,
    elements: Mapping[Index, Element],
    numbering: CoarseNumbering,
) -> Seeds:
    """`paper`: `χ = 0`, with an eigenvector's moments. `stabilized`: `χ` is it, made continuous."""
    coarse = operator.layout.coarse

    def targets_alone(index: Index) -> Seed:
        element = elements[index]
        zero = np.zeros((element.modes, len(element.shape.rim)))
        targets = element.eigenvectors.T @ element.moments
        return Seed(numbering.ids(Box.at(index)), zero, targets, zero)

    if not kind.is_continuous:
        return targets_alone
    rims = operator.layout.with_halo(_continuous_rims(operator, elements), 1)

    def continuous(index: Index) -> Seed:
        element, near = elements[index], coarse.around(index, 1)
        shape, ids = element.shape, numbering.ids(near)
        rim = np.zeros((len(ids), len(shape.rim)))
        targets = np.zeros((len(ids), element.modes))
        start = 0
        for other, (here, there) in zip(near, shared_rims(coarse, index), strict=True):
            rows = slice(start, start + len(rims[other]))
            rim[rows, here] = rims[other].take(there, axis=1)
            if other == index:
                inside = shape.interior
                targets[rows] = element.eigenvectors[inside].T @ element.moments[inside]
            start = rows.stop
        return Seed(ids, rim, targets + rim @ element.moments[shape.rim], np.zeros_like(rim))

    return continuous


def _continuous_rims(
    operator: ElementOperator, elements: Mapping[Index, Element]
) -> dict[Index, np.ndarray]:
    """Eigenvectors on the rim, times the element's share of the stiffness diagonal there."""
    layout, subdomain = operator.layout, operator.subdomain
    diagonal = layout.sum_nodes(subdomain.stiffness_diagonal(layout.cells).ravel())
    inverse = (operator.free / np.where(operator.live, diagonal, 1.0)).reshape(layout.nodes.shape)
    rims, own = {}, {}
    for index, element in elements.items():
        cells, rim = layout.coarse.cells_of(index), element.shape.rim
        if element not in own:
            own[element] = subdomain.stiffness_diagonal(cells)
        share = own[element] * inverse[cells.nodes.within(layout.nodes)]
        rims[index] = element.eigenvectors[rim].T * share.ravel()[rim]
    return rims


def corrector_seeds(
    kind: Kind,
    operator: ElementOperator,
    elements: Mapping[Index, Element],
    data: Sequence[BoundaryData],
    first_id: int,
) -> Seeds:
    """For each set of boundary data, the seeds of `g̃ - D g̃ + N q`: `χ = g̃` and `τ = Pᵀg̃`."""
    layout = operator.layout
    lifts = [
        (entry.lift(smooth=not kind.is_continuous) * operator.live).reshape(layout.nodes.shape)
        for entry in data
    ]

    def corrector(index: Index) -> Seed | None:
        element, cells = elements[index], layout.coarse.cells_of(index)
        nodes = cells.nodes
        values, natural = np.zeros((2, len(data), element.shape.size))
        for k, entry in enumerate(data):
            values[k] = lifts[k][nodes.within(layout.nodes)].ravel()
            entry.add_natural(natural[k].reshape(nodes.shape), cells)
        active = np.flatnonzero(values.any(axis=1) | natural.any(axis=1))
        if not len(active):
            return None
        values, rim = values[active], element.shape.rim
        targets = values @ element.moments
        return Seed(first_id + active, values[:, rim], targets, natural[active][:, rim])

    return corrector


def joined(*families: Seeds) -> Seeds:
    """Seeds of several families at once, so that each patch is factored only once."""

    def seeds(index: Index) -> Seed | None:
        found = [seed for family in families if (seed := family(index)) and len(seed.ids)]
        if len(found) > 1:
            return Seed(*map(np.concatenate, zip(*found, strict=True)))
        return found[0] if found else None

    return seeds
