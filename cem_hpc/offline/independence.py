"""Whether the functions of a basis are linearly independent."""

from __future__ import annotations

import contextlib

import numpy as np

from ..errors import ConvergenceError
from ..multiscale.basis.basis import Basis
from ..multiscale.elements.condensation import Element
from ..multiscale.elements.stiffness_and_weight import HasMasses
from ..multiscale.galerkin_solver import GalerkinSolver


def is_independent(basis: Basis) -> bool:
    """Modes that are independent on each element's interior nodes give an independent basis. Where
    they are not, the coarse solver must recover a random vector from its product with the matrix.
    """
    team = basis.operator.team
    is_lumped = not isinstance(basis.operator.lattice.discretization, HasMasses)
    if not team.any(not all(_are_told_apart(e, is_lumped) for e in set(basis.elements.values()))):
        return True
    try:
        solver = GalerkinSolver(basis)
        with contextlib.ExitStack() as owned:
            known, product = solver.matrix.createVecs()
            for thing in (solver, known, product):
                owned.callback(thing.destroy)
            known.array[:] = np.random.default_rng(team.rank).normal(size=known.local_size)
            solver.matrix.mult(known, product)
            miss = solver.solve(product.array_r[None]) - known.array_r
    except ConvergenceError:
        return False
    return bool(team.sum(np.sum(miss**2)) < 1e-4)


def _are_told_apart(element: Element, is_lumped: bool) -> bool:
    inside = element.shape.telling(is_lumped)
    if not 0 < element.modes <= len(inside):
        return not element.modes
    inner_moments = element.eigenvectors[inside].T @ element.moments[inside]
    return bool(np.all(np.linalg.svd(inner_moments, compute_uv=False) > 1e-6))
