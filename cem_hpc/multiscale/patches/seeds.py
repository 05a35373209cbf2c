"""What each element contributes to the basis functions and correctors.

All of them have one form. On every element `K` where it has a *seed*, a function starts from
continuous values `χ` with target moments `τ`, and gains the solution on the patch around `K` of

    a(x, v) + s(πx, πv) = (τ - Pᵀχ) · Pᵀv - a_K(χ, v) + f_K(v),

where `f_K` is the element's part of the load: of a source, of `∫ q v`, or of a well's pull.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ...discrete.operator import FineOperator
from ...grid import Box, Index
from ..basis.kinds import Kind
from ..basis.numbering import CoarseNumbering
from ..elements.condensation import Condensed, Element
from ..elements.interior import Interior
from ..elements.shapes import shared_rims
from ..elements.stiffness_and_weight import ElementMatrices, constrained
from .loads import ElementLoads


class Seed(NamedTuple):
    """One row for each function that starts on an element."""

    ids: np.ndarray
    rim: np.ndarray  # `χ` on the rim
    targets: np.ndarray  # `τ`
    natural: np.ndarray  # `f_K`, condensed onto the rim

    def rim_loads(self, element: Condensed) -> np.ndarray:
        """The patch problem's right-hand side, condensed onto the element's rim."""
        pull = self.targets @ element.relaxation @ element.rim_moments.T
        return self.natural + pull - self.rim @ element.patch_matrix


Seeds = Callable[[Index], Seed | None]


def basis_seeds(
    kind: Kind,
    operator: FineOperator,
    elements: Mapping[Index, Element],
    numbering: CoarseNumbering,
    matrices: ElementMatrices,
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
    rims = operator.layout.with_halo(_continuous_rims(operator, elements, matrices), 1)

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
    operator: FineOperator, elements: Mapping[Index, Element], matrices: ElementMatrices
) -> dict[Index, np.ndarray]:
    """Eigenvectors on the rim, times the element's share of the stiffness diagonal there."""
    layout, own = operator.layout, {}
    total = np.zeros(layout.nodes.shape)
    places = {index: layout.coarse.cells_of(index).nodes.within(layout.nodes) for index in elements}
    for index, element in elements.items():
        if element not in own:
            own[element] = matrices.strengths(index).copy()
        total[places[index]] += own[element]
    layout.sum_nodes(total.reshape(-1))
    inverse = operator.free.reshape(total.shape) / np.where(total > 0, total, 1.0)
    rims = {}
    for index, element in elements.items():
        share, rim = own[element] * inverse[places[index]], element.shape.rim
        rims[index] = element.eigenvectors[rim].T * share.ravel()[rim]
    return rims


class Start(NamedTuple):
    """The fields of a corrector's `Seed`, and what its load leaves inside the element."""

    ids: np.ndarray
    rim: np.ndarray
    targets: np.ndarray
    natural: np.ndarray
    bubbles: np.ndarray  # `β`, as a `Part` has them
    energies: np.ndarray  # `f_i(β_j) + f_j(β_i) - a(β_i, β_j)`


class CorrectorSeeds:
    """The seeds of correctors, such as `g̃ - D g̃ + N q`: `χ = g̃` and `τ = Pᵀg̃`.

    A load on the interior is eliminated first. Its bubble `b` takes `A_RI b` off the load on the
    rim, and `Pᵀb` off the targets. The ids of the seeds count from `first_id`.
    """

    def __init__(
        self,
        matrices: ElementMatrices,
        elements: Mapping[Index, Element],
        loads: ElementLoads,
        first_id: int = 0,
    ) -> None:
        self._matrices, self._first_id = matrices, first_id
        self.starts = {at: self._start(at, elements[at], *loads.on(at)) for at in loads.spans}

    def __call__(self, index: Index) -> Seed | None:
        start = self.starts.get(index)
        return start and Seed(self._first_id + start.ids, start.rim, start.targets, start.natural)

    def _start(
        self, index: Index, element: Element, ids: np.ndarray, loads: np.ndarray, values: np.ndarray
    ) -> Start:
        shape, fixed = element.shape, self._matrices.fixed_inside(index)
        bubbles, targets = np.zeros(loads.shape), values @ element.moments
        bubbles[:, fixed], natural = values[:, fixed], loads[:, shape.rim]
        energies = np.zeros((len(ids),) * 2)
        if bubbles.any() or loads[:, shape.interior].any():
            whole = constrained(shape, self._matrices.plain(index), element.springs, fixed[:0])
            interior = Interior(
                shape, constrained(shape, whole, element.springs[:0], fixed), f"element {index}"
            )
            matrix, inside = shape.csr(whole), shape.inside.nodes
            inner = loads.T - matrix @ bubbles.T
            inner[fixed] = bubbles.T[fixed]  # their rows are those of the identity
            bubbles[:, inside] = interior.factor.solve(inner[inside]).T
            left = loads - (matrix @ bubbles.T).T
            natural, targets = left[:, shape.rim], targets - bubbles @ element.moments
            energies = left @ bubbles.T + bubbles @ loads.T
        return Start(
            ids, values[:, shape.rim], targets, natural, bubbles[:, shape.interior], energies
        )


def joined(*families: Seeds) -> Seeds:
    """Seeds of several families at once, so that each patch is factored only once."""

    def seeds(index: Index) -> Seed | None:
        found = [seed for family in families if (seed := family(index)) and len(seed.ids)]
        if len(found) > 1:
            return Seed(*map(np.concatenate, zip(*found, strict=True)))
        return found[0] if found else None

    return seeds
