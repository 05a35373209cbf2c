"""The coarse spaces below the first one, from boxes of elements.

Each box keeps the lowest eigenvectors of its own energy, in the span of the level above. That
energy is the sum of its elements' energies and of the jumps between them, so it needs only the
modes and no fine matrix. The modes are orthonormal, so the mass is the identity.

Every inclusion has a tiny eigenvalue, in boxes of any size. Once it lies within one member of a
box, the smoother solves for it, and it is left behind: the levels would otherwise never shrink.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import scipy.linalg

from ..errors import ConvergenceError
from ..grid import Box, ranges, split_evenly
from ..kernels import GROUP, call
from .blocks import products
from .blocks.blocks import Blocks
from .blocks.shared import SharedMatrix
from .modes import ElementModes, search_arguments
from .network.network import Network
from .stability import Verdict
from .tuning import TUNING


@dataclass(eq=False)
class Aggregates:
    """This rank's unknowns on one coarse level. They belong to boxes of elements, in C order.

    On the first level each box is one element, and the unknowns are its modes. The levels below
    are made on demand and then kept, so that networks with other ties can share them.
    """

    modes: ElementModes
    held: np.ndarray  # flat, per point: whether it is fixed or has a spring
    edges: list[np.ndarray]  # per axis, the boxes' bounds in elements
    counts: np.ndarray  # of unknowns, per box
    #: From each level to the one above it, from the second level down to this one.
    prolongations: tuple[Blocks, ...] = ()
    threshold: float = field(default_factory=lambda: TUNING.box_threshold)  # for the level below
    verdict: Verdict = field(default_factory=Verdict)  # on the smoother above the first level
    _coarser: Aggregates | None = None

    @classmethod
    def of(cls, modes: ElementModes, network: Network) -> Aggregates:
        own, held = modes.lattice.elements, network.fixed.copy()
        held[network.springs] = True
        edges = [np.arange(a, a + n + 1) for a, n in zip(own.lo, own.shape, strict=True)]
        return cls(modes, held, edges, modes.counts)

    def centres(self) -> np.ndarray:
        """Of the boxes, as `(boxes, d)`."""
        centres = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in self.edges), indexing="ij")
        return np.stack(centres, -1).reshape(-1, len(self.edges))

    def boxes_across(self) -> np.ndarray:
        """Per axis, how many boxes of our size would reach across the whole lattice."""
        widths = [np.diff(edge).mean() if len(edge) > 1 else np.inf for edge in self.edges]
        return np.divide(self.modes.lattice.coarse.counts, widths)

    def coarser(self, matrix: SharedMatrix) -> Aggregates:
        """The level below this one, whose matrix is `matrix`. This never communicates."""
        if self._coarser is None:
            self._coarser = _coarsen(self, matrix)
        return self._coarser


def _coarsen(above: Aggregates, matrix: SharedMatrix) -> Aggregates:
    shape = above.counts.shape
    across = TUNING.box_members[above.modes.lattice.cut_axes]
    cuts = [split_evenly(n, across) for n in shape]
    edges = [edge[cut] for edge, cut in zip(above.edges, cuts, strict=True)]
    energy = _box_energies(above, edges)
    counts = np.zeros([len(cut) - 1 for cut in cuts], int)
    numbers = np.arange(above.counts.size).reshape(shape)
    rows, vectors = [], []
    for index in Box.of(counts.shape):
        members = numbers[tuple(slice(*cut[i : i + 2]) for cut, i in zip(cuts, index, strict=True))]
        members = members.ravel()
        own = ranges(energy.table[members, 1], above.counts.flat[members])
        stiffness = energy.dense(members, own)
        lowest = _lowest(stiffness, above.threshold)
        if lowest.shape[1] > max(len(own) // TUNING.shrinking, 1):
            whole = matrix.panels.dense(members, own + matrix.offset)
            lowest = _beyond_the_smoother(lowest, stiffness, whole)
        rows.append(own)
        vectors.append(lowest)
        counts[index] = lowest.shape[1]
    steps = (*above.prolongations, Blocks.of(rows, vectors, matrix.size))
    return Aggregates(above.modes, above.held, edges, counts, steps, above.threshold / across**2)


def _box_energies(above: Aggregates, edges: list[np.ndarray]) -> Blocks:
    """The own energy of each box between `edges`, as panels in the unknowns of `above`."""
    modes, lattice = above.modes, above.modes.lattice
    lines = np.ix_(*(np.arange(len(edge) - 1).repeat(np.diff(edge)) for edge in edges))
    boxes = np.ravel_multi_index(lines, [max(len(edge) - 1, 1) for edge in edges]).ravel()
    energy = products.with_jumps(modes.vectors, modes.weights, boxes, above.held)
    # In a uniform medium, this factor gives a jump between two constants the energy that `χ` has.
    energy.values[:] *= 1 / (6 * np.sum(lattice.cut_widths**-2.0) or 1.0)
    energy.values[products.diagonal_places(energy)] += modes.eigenvalues
    for step in above.prolongations:
        energy = products.with_panels(step, energy, 0, range(step.count))
    return energy


def _lowest(matrix: np.ndarray, threshold: float) -> np.ndarray:
    """The eigenvectors below `threshold`, and as many optional ones as there is room for."""
    size = len(matrix)
    if not size:
        return matrix
    room = max(size // TUNING.shrinking, 1)
    vectors, dropped = _search(matrix, TUNING.optional_modes * threshold, room)
    return vectors if dropped >= threshold else _search(matrix, threshold, size)[0]


def _search(matrix: np.ndarray, threshold: float, most: int) -> tuple[np.ndarray, float]:
    """Rough eigenvectors below `threshold`, and the first eigenvalue that they leave out."""
    size, kept = len(matrix), np.zeros(1, np.int64)
    width = int((np.arange(size) - np.argmax((matrix != 0) | np.eye(size, dtype=bool), 1)).max())
    band = np.zeros(size * (width + GROUP + 1) + GROUP)
    # Each row of the upper triangle, from its diagonal on, is a column of the band.
    padded = np.zeros(size * (size + width + 1))
    padded[: size * (size + width)].reshape(size, -1)[:, :size] = matrix
    band[:-GROUP].reshape(size, -1)[:, : width + 1] = padded.reshape(size, -1)[:, : width + 1]
    shift = max(TUNING.mode_shift * threshold, 1e-13 * matrix.diagonal().max())
    search = search_arguments(size, threshold, shift, 1, most)
    call("band_modes", size, width, band, *search, kept)
    if kept[0] < 0:
        raise ConvergenceError("the energy of a box of elements is not positive definite")
    *_, images, values, _ = search
    vectors = images.reshape(-1, size, GROUP)[: -(-kept[0] // GROUP)].swapaxes(0, 1)
    return vectors.reshape(size, -1)[:, : kept[0]].copy(), values[kept[0]]


def _beyond_the_smoother(vectors: np.ndarray, own: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """The part of the span of `vectors` whose `own` energy is small beside that of its diagonal.

    `whole` is the level's matrix, which also knows of a conductor that leaves the box. The result
    makes it diagonal, so that the next level sees each inclusion apart from such conductors.
    """
    diagonal = np.abs(whole.diagonal()) + own.diagonal()
    diagonal += 1e-13 * diagonal.max() or 1.0
    pencil = (vectors.T @ own @ vectors, vectors.T * diagonal @ vectors)
    shares, weights = scipy.linalg.eigh(*pencil, check_finite=False)
    count = max(shares.searchsorted(TUNING.smoothed_share), 1)
    kept = vectors @ np.linalg.qr(weights[:, :count])[0]
    return kept @ np.linalg.eigh(kept.T @ whole @ kept)[1]
