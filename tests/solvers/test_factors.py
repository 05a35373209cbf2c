"""The choice between a factor and iterating."""

import numpy as np
import pytest

from cem_hpc.parallel import ksp as linear
from cem_hpc.parallel.stack import PETSc
from cem_hpc.solvers import factors

PLENTY = 2.0**40  # bytes


def offer(monkeypatch, packages, integers=np.int32):
    for module in (factors, linear):
        monkeypatch.setattr(module, "has_package", packages.__contains__)
    monkeypatch.setattr(PETSc, "IntType", integers)


@pytest.mark.parametrize(
    ("packages", "integers", "ranks", "direct"),
    [
        (["suitesparse", "mumps"], np.int32, 1, False),
        (["suitesparse", "mumps"], np.int64, 1, True),
        (["suitesparse", "mumps"], np.int32, 2, True),
        (["mumps"], np.int32, 1, True),
    ],
)
def test_cholmod_gets_no_factor_that_it_cannot_index(
    monkeypatch, packages, integers, ranks, direct
):
    """For 3000² nodes CHOLMOD's analysis finds 8.1e8 entries, so for 5000² there are over 2³¹."""
    offer(monkeypatch, packages, integers)
    assert factors.factor_share((3000, 3000), 1, 1, ranks, PLENTY)
    assert bool(factors.factor_share((5000, 5000), 1, 1, ranks, PLENTY)) == direct


def test_petscs_own_solver_has_the_same_limit(monkeypatch):
    offer(monkeypatch, [])
    assert factors.factor_share((5 * 10**6, 8), 1, 1, 1, PLENTY)
    assert factors.factor_share((25 * 10**6, 8), 1, 1, 1, PLENTY) is None


def test_free_memory_decides_only_against_a_factor_without_room():
    size = factors.factor_share((1000, 1000), 1, 1, 1, PLENTY)
    assert factors.factor_share((1000, 1000), 1, 1, 1, 2.1 * size, free=1.01 * size) == size
    assert factors.factor_share((1000, 1000), 1, 1, 1, 2.1 * size, free=0.99 * size) is None
    assert factors.factor_share((1000, 1000), 1, 1, 1, 1.9 * size, free=1.5 * size) is None
    assert factors.factor_share((50, 50), 1, 1, 1, PLENTY, free=0.0)
