"""The solver: CG on a network, preconditioned by the cycle.

Fields and loads have the shape `(loads, points)`. Fields are consistent and have their given values
on the fixed points; loads are additive. Errors are relative, in the energy norm.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..kernels import Replayed, call, chunks, lane_vector, width_for, zeros
from . import hierarchy
from .aggregates import Aggregates
from .blocks.blocks import Blocks
from .cg import CgRecord, Iterate, conjugate_gradients
from .continuous import continuous_modes
from .cycle import Hierarchy, cycle, half_cycle
from .fine_level import FineMatrix, border_residual
from .network.network import Anchors, Network, part_of
from .stopping import ToTolerance, UntilEstimated, error_per_product
from .tuning import TUNING

_MAGNITUDE = 2.0**20  # of the data in single precision: products then stay far from both its limits
# An estimate is relative to the exact solution's norm, so a very poor field is first improved,
# on a copy, until it gives that norm to within this.
_NORM_ACCURACY = 0.1
_HIGHEST_CEILING = 0.2
_ROUNDING = 1e-9  # of the norm that counts the ties from zero


class Outcome(NamedTuple):
    """Of `Solver.solve`, with an entry for each load."""

    steps: np.ndarray
    accepted: np.ndarray
    bound: np.ndarray  # on the error; a load is accepted by this
    estimate: np.ndarray  # of the error
    unrest: np.ndarray  # how far a further step would move any point, over the field's range
    energy: np.ndarray  # of the final field, with the springs; NaN if it is not known

    @classmethod
    def empty(cls, loads: int) -> Outcome:
        return cls(np.zeros(loads, int), np.zeros(loads, bool), *np.zeros((4, loads)))


class Estimate(NamedTuple):
    errors: np.ndarray  # NaN where none could be found
    corrections: dict[int, np.ndarray]  # what the steps would add to some of the fields
    energy: np.ndarray  # of each given field, with the springs


class Solver:
    """All methods are collective. `request` is as in `choice.py`.

    The `aggregates` hold the modes and the coarse spaces. They may be shared by networks that
    differ only in their ties and fixed points; the matrices and smoothers are made anew here.
    """

    def __init__(self, network: Network, aggregates: Aggregates, request: str = "auto") -> None:
        self.network, self.aggregates, self._modes = network, aggregates, aggregates.modes
        self._ceiling = _ceiling(aggregates, network)
        self._vectors: dict[str, np.ndarray] = {}
        self._cycles: dict[Any, Replayed[None]] = {}  # on those vectors, by precision
        self._request, rows = request, network.team.sum(network.stencil.size)
        functions = continuous_modes(self._modes, network)
        #: The coarse levels of the first attempt.
        self.coarse = hierarchy.below_fine(network, functions, aggregates, request)
        #: The precision in which each batch is tried first.
        self.dtype: Any = np.float32 if rows >= TUNING.single_from_rows else np.float64
        self._hierarchies = {self.dtype: self._whole(functions, self.dtype, self.coarse)}
        del functions
        if self.dtype == np.float32:
            self._choose_precisions()

    def _choose_precisions(self) -> None:
        """Each matrix stays in single precision only if no vector has too little energy in it."""
        coarse_ratio, lattice = hierarchy.least_ratio(self.coarse), self._modes.lattice
        ratio = 0.0
        if coarse_ratio >= TUNING.coarse_single_from_ratio and not lattice.has_whole_lines:
            # Fields of low energy are sums of modes, whose weights are `6 / n²` of the diagonal.
            least = self.network.team.min(self.coarse.levels[0].matrix.diagonal.min(initial=np.inf))
            ratio = coarse_ratio * least * 6 / max(lattice.coarse.block) ** 2
        limit = TUNING.single_from_ratio
        if not (ratio >= 10 * limit or self._least_ratio() >= limit):
            self.dtype, self._hierarchies = np.float64, {}
        elif coarse_ratio >= TUNING.coarse_single_from_ratio:
            fine = self._hierarchies.pop(np.float32).levels[0]
            self.coarse = hierarchy.in_single(self.coarse)
            self._hierarchies[np.float32] = self.coarse.below(fine)

    def solve(
        self,
        fields: np.ndarray,
        loads: np.ndarray,
        tolerance: float,
        anchors: Anchors | None = None,
    ) -> Outcome:
        """Improve `fields` in place until each is accepted by `ToTolerance`, or stalls.

        What single precision does not finish goes on in double precision.
        """
        total = Outcome.empty(len(fields))
        for part in chunks(len(fields)):
            ceiling = self._ceiling
            for dtype, most_steps in self._attempts():
                it = self._iterate(fields[part], loads[part], dtype, part_of(anchors, part))
                rule = ToTolerance(it.x.shape[1], tolerance, ceiling, most_steps)
                history = conjugate_gradients(it, rule)
                found = self._outcome(it, history, rule)
                if not found.accepted.all():  # the next run is too short to find `λ` again
                    ceiling = min(ceiling, _least_ritz_value(history) / 2)
                if np.isfinite(found.bound).all():  # after a breakdown the first fields stand
                    self.network.stencil.to_fields(it.x, fields[part])
                del it
                found.steps[: len(fields[part])] += total.steps[part]
                for whole, values in zip(total, found, strict=True):
                    whole[part] = values[: part.stop - part.start]
                if found.accepted.all():
                    break
        return total

    def estimate(
        self,
        fields: np.ndarray,
        loads: np.ndarray,
        anchors: Anchors | None = None,
        notable: Any = 0.0,
    ) -> Estimate:
        """The errors of `fields`, from below, by the rule `UntilEstimated`.

        A correction whose values all lie within `notable` of each other may be left out.
        """
        gains, energies = np.zeros((2, len(fields)))
        corrections: dict[int, np.ndarray] = {}
        for part in chunks(len(fields)):
            count = part.stop - part.start
            for dtype, most_steps in self._attempts():
                it = self._iterate(fields[part], loads[part], dtype, part_of(anchors, part))
                assert it.recompute_residual is not None
                energy = it.recompute_residual()
                # It gathers the corrections, times `it.scale`. They need only a few digits.
                moves = self._vector("moves", it.x.shape[1], dtype)
                shortcut = functools.partial(half_cycle, self._hierarchy(dtype))
                rough = it._replace(x=moves, scale=1.0, recompute_residual=None, shortcut=shortcut)
                rule = UntilEstimated(it.x.shape[1], self._ceiling, most_steps)
                history = conjugate_gradients(rough, rule)
                if not rule.failed.any():
                    break
            found = np.array([energy, np.where(rule.failed, np.nan, history.gain)])
            energies[part], gains[part] = self._unscaled(found, it)[:, :count]
            spans = (self._extremes(moves).sum(axis=0) / it.scale)[:count]
            is_notable = spans > np.broadcast_to(notable, len(fields))[part]
            if (is_notable | _is_poor(gains[part], energies[part])).any():
                np.divide(moves, it.scale, out=it.x)
                self.network.stencil.to_fields(it.x, some := zeros(fields[part].shape))
                corrections.update(enumerate(some, part.start))
        exact = energies.copy()
        if poor := np.flatnonzero(_is_poor(gains, energies)).tolist():
            better = fields[poor] + [corrections[k] for k in poor]
            own = part_of(anchors, poor)
            accepted = self.solve(better, loads[poor], _NORM_ACCURACY, own).accepted
            exact[poor] = np.where(accepted, self.network.energy_norms(better, own) ** 2, np.nan)
            better -= fields[poor]
            corrections.update(zip(poor, better, strict=True))
            gains[poor] = np.maximum(gains[poor], self.network.energy_norms(better) ** 2)
        return Estimate(np.sqrt(gains / np.where(exact == 0, 1.0, exact)), corrections, energies)

    def precondition(self, residual: np.ndarray) -> np.ndarray:
        """One cycle in double precision, from an additive flat field to a consistent one."""
        stencil, result = self.network.stencil, np.zeros((1, len(residual)))
        r, z, q = (self._vector(name, 1, np.float64) for name in "rzq")
        stencil.to_rows(residual[None], r)
        cycle(self._hierarchy(np.float64), 0, self.network.border.halo.add(r), z, q)
        stencil.to_fields(z, result)
        return result[0]

    def destroy(self) -> None:
        self._vectors.clear()
        self._cycles.clear()
        for solver in dict.fromkeys(
            h.coarse_solver for h in (self.coarse, *self._hierarchies.values())
        ):
            solver.destroy()
        self._hierarchies.clear()

    def _attempts(self) -> Iterator[tuple[Any, int]]:
        """The precisions to try in turn, each with its most steps."""
        if self.dtype == np.float32:
            yield np.float32, TUNING.single_steps
        yield np.float64, TUNING.double_steps

    def _hierarchy(self, dtype: Any) -> Hierarchy:
        """That in double precision is made on first use, with new coarse levels if it must."""
        if dtype not in self._hierarchies:
            functions, coarse = continuous_modes(self._modes, self.network), self.coarse
            if coarse.levels and coarse.levels[0].dtype != dtype:
                coarse = hierarchy.below_fine(
                    self.network, functions, self.aggregates, self._request
                )
            self._hierarchies[dtype] = self._whole(functions, dtype, coarse)
        return self._hierarchies[dtype]

    def _whole(self, functions: Blocks, dtype: Any, coarse: Hierarchy) -> Hierarchy:
        fine = hierarchy.fine_level(self.network, functions, dtype, self.aggregates.verdict)
        return coarse.below(fine)

    def _matrix(self, dtype: Any) -> FineMatrix:
        matrix = self._hierarchy(dtype).levels[0].matrix
        assert isinstance(matrix, FineMatrix)
        return matrix

    def _vector(self, name: str, lanes: int, dtype: Any) -> np.ndarray:
        """A lane vector that is kept for the next batch, since fresh pages are slow."""
        found = self._vectors.pop(name, None)
        if found is None or (found.shape[1], found.dtype) != (lanes, dtype):
            if found is not None:
                self._cycles.clear()
            del found
            found = lane_vector(self.network.stencil.size, lanes, dtype, sparse=name == "b")
        elif name in ("p", "moves"):
            found[:] = 0.0  # an earlier run that broke down may have left NaN in `p`
        self._vectors[name] = found
        return found

    def _iterate(
        self, fields: np.ndarray, loads: np.ndarray, dtype: Any, anchors: Anchors | None
    ) -> Iterate:
        network, stencil, matrix = self.network, self.network.stencil, self._matrix(dtype)
        lanes = width_for(len(fields))
        x, b = (self._vector(name, lanes, np.float64) for name in "xb")
        r, z, p, q = (self._vector(name, lanes, dtype) for name in "rzpq")
        sizes = np.maximum(stencil.to_rows(fields, x), stencil.to_rows(loads, b) * matrix.unit)
        scale = np.ldexp(_MAGNITUDE, -np.frexp(network.team.max(sizes))[1].clip(-400, 400))
        has_levels = anchors is not None and network.team.any(anchors.levels.any())

        def recompute_residual() -> np.ndarray:
            factor, energy, border = scale * matrix.unit, np.zeros(lanes), network.border
            call("true_residual", *stencil.arguments, b, x, factor, r, energy)
            if len(border.rows):
                every = np.ones(stencil.size, bool)
                r[border.rows] = border_residual(network, stencil.arguments, every, b, x) * factor
            if anchors is not None and has_levels:
                # What rounding leaves of a field that is constant must still be acceptable.
                energy = _ROUNDING**2 * energy + _anchored_energies(network, anchors, x)
            return np.maximum(network.team.sum(energy), 0.0) * scale * factor

        if dtype not in self._cycles:
            self._cycles[dtype] = Replayed(functools.partial(cycle, self._hierarchy(dtype), 0))
        return Iterate(matrix, self._cycles[dtype], x, r, z, p, q, scale, recompute_residual)

    def _outcome(self, it: Iterate, history: CgRecord, rule: ToTolerance) -> Outcome:
        relative = history.product / np.where(history.energy > 0, history.energy, 1.0)
        ratio = np.minimum(error_per_product(history), 1 / rule.bound.eigenvalue)
        span, move = (self._extremes(vector) for vector in (it.x, it.z))
        unrest = ratio * move.max(axis=0) / it.scale / np.maximum(span.sum(axis=0), 1e-300)
        bound, estimate = np.sqrt(relative / rule.bound.eigenvalue), np.sqrt(relative * ratio)
        energy = self._unscaled(history.energy, it)
        return Outcome(history.steps, rule.accepted, bound, estimate, unrest, energy)

    def _unscaled(self, energies: np.ndarray, it: Iterate) -> np.ndarray:
        """From CG's units to the network's."""
        return energies / (np.square(it.scale) * self._matrix(it.r.dtype.type).unit)

    def _extremes(self, vector: np.ndarray) -> np.ndarray:
        """Per lane, how far a vector reaches below zero, and how far above."""
        low, high = np.zeros((2, vector.shape[1]), vector.dtype)
        call("extremes", len(vector), vector, low, high)
        return self.network.team.max(np.array([-low, high], float))

    def _least_ratio(self) -> float:
        """Of `uᵀ A u` to `uᵀ diag(A) u`, roughly, by inverse iteration with the cycle."""
        levels, matrix, team = (
            self._hierarchy(np.float32),
            self._matrix(np.float32),
            self.network.team,
        )
        field = np.random.default_rng(team.rank).uniform(0, 1, len(matrix.diagonal))
        z, work = (self._vector(name, 1, np.float32) for name in "zq")

        def weighted_square() -> float:
            return float(team.sum(np.einsum("i,i,i", field, field, matrix.diagonal))) or 1.0

        for _ in range(3):
            field /= math.sqrt(weighted_square())
            field *= matrix.diagonal
            cycle(levels, 0, matrix.vector(field), z, work)
            field[:], energy = z[:, 0], np.zeros(1)
            call("energy", *self.network.stencil.arguments, field[:, None], energy)
            ratio = float(team.sum(energy[0])) * matrix.unit / weighted_square()
            if ratio > 1e4 * TUNING.single_from_ratio:  # further steps would not bring it that low
                break
        return ratio


def _anchored_energies(network: Network, anchors: Anchors, x: np.ndarray) -> np.ndarray:
    """This rank's part, for each lane of `x`."""
    stencil, energies, count = network.stencil, np.zeros(x.shape[1]), len(anchors.levels)
    call("energy", *stencil.untied().arguments, x, energies)
    energies[:count] += anchors.energies(x[stencil.row_of.ravel()[anchors.points], :count].T)
    return energies


def _is_poor(gains: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Whether a field is too far off to give the exact solution's norm."""
    return gains > _NORM_ACCURACY**2 * energies


def _least_ritz_value(history: CgRecord) -> float:
    values = [history.smallest_ritz_value(lane) for lane in np.flatnonzero(history.steps)]
    return min((value for value in values if value > 1e-12), default=math.inf)


def _ceiling(aggregates: Aggregates, network: Network) -> float:
    """A cautious value for the smallest eigenvalue of the preconditioned matrix.

    What the modes miss has at least `Λ × 12 d / n²` of the energy that the diagonal sees, for the
    smallest eigenvalue `Λ` that they drop, and `n` cells across an element. The smoother gains a
    factor of 4 or more on the diagonal. Even a good cycle has eigenvalues down to about 0.2.
    """
    dropped = float(network.team.min(aggregates.modes.dropped.min(initial=math.inf)))
    widths = aggregates.modes.lattice.cut_widths
    widths = widths[np.isfinite(widths)]
    share = dropped / sufficient_eigenvalue(widths.max(), len(widths))
    return float(np.clip(share * _HIGHEST_CEILING, 1e-12, _HIGHEST_CEILING))


def sufficient_eigenvalue(cells: float, axes: int) -> float:
    """The `Λ` beyond which `_ceiling` rises no more, for elements so many `cells` wide."""
    return _HIGHEST_CEILING * cells**2 / (48 * axes)
