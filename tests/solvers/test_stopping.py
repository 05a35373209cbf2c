"""The stopping rules on scripted histories, and CG on a matrix whose spectrum is known."""

import numpy as np
import pytest

from cem_hpc.kernels import do
from cem_hpc.solvers.cg import CgRecord, Iterate, Step, conjugate_gradients
from cem_hpc.solvers.stopping import ResidualFalls, ToTolerance, UntilEstimated, error_per_product

TOLERANCE, CEILING = 1e-3, 0.2
GOAL = CEILING * (TOLERANCE / (1 + TOLERANCE)) ** 2  # for `rᵀz`, where the energy is 1


def seen(rule, product, *, true, history=None):
    history = history or CgRecord(np.size(product))
    history.product, history.is_true = np.array(product, float, ndmin=1), true
    history.energy[:] = 1.0
    return rule.decide(history)


def to_tolerance(lanes=1, most_steps=100):
    return ToTolerance(lanes, TOLERANCE, CEILING, most_steps)


def test_each_lane_is_accepted_by_its_own_true_residual():
    rule = to_tolerance(4)
    decision = seen(rule, [0.99 * GOAL, 1.01 * GOAL, 0.0, np.nan], true=True)
    assert rule.accepted.tolist() == [True, False, True, False]
    assert decision.moving.tolist() == [False, True, False, False]


def test_a_recursive_residual_accepts_nothing_but_asks_for_the_true_one():
    rule = to_tolerance()
    seen(rule, 1.0, true=True)
    decision = seen(rule, GOAL / 100, true=False)
    assert not rule.accepted and not decision.moving and decision.verify
    decision = seen(rule, 2 * GOAL, true=True)
    assert not rule.accepted and decision.moving and decision.restart


def test_true_residuals_that_hover_just_above_the_goal_end_in_a_stall():
    rule = to_tolerance()
    moving = [seen(rule, (1.2 + 0.1 * (k % 2)) * GOAL, true=True).moving[0] for k in range(40)]
    assert all(moving[:10]) and not moving[-1] and not rule.accepted


def test_a_lane_that_seems_done_waits_for_the_others():
    rule = to_tolerance(2)
    seen(rule, [1e-2, 1.0], true=True)
    decision = seen(rule, [GOAL / 2, 0.1], true=False)
    assert decision.moving.tolist() == [False, True] and not decision.verify


def test_the_step_that_should_be_the_last_is_verified_at_once():
    rule = to_tolerance()
    assert not seen(rule, 1000 * GOAL, true=True).verify
    assert not seen(rule, 100 * GOAL, true=False).verify
    assert seen(rule, 10 * GOAL, true=False).verify


def test_a_small_ritz_value_tightens_the_test():
    rule, history = to_tolerance(), CgRecord(1)
    history.of_lane[0].append(Step(product=1.0, beta=0.0, alpha=50.0))
    seen(rule, GOAL / 2, true=True, history=history)
    assert not rule.accepted and rule.bound.eigenvalue == pytest.approx(0.01)


def test_a_true_residual_that_stays_put_stalls_after_three_setbacks():
    rule, moves = to_tolerance(), []
    for _ in range(4):
        moves.append(bool(seen(rule, 10 * GOAL, true=True).moving))
        seen(rule, GOAL / 10, true=False)
    assert moves == [True, True, True, False] and not rule.accepted


def test_it_ends_on_a_true_residual_when_the_steps_run_out():
    rule, history = to_tolerance(most_steps=5), CgRecord(1)
    history.passes = 4
    assert seen(rule, 1.0, true=True, history=history).verify
    history.passes = 5
    decision = seen(rule, 0.5, true=True, history=history)
    assert not decision.moving and not decision.verify and not rule.accepted


class Diagonal:
    """Eigenvalues from 0.25 to 1.5, as a good cycle leaves them."""

    values = np.linspace(0.25, 1.5, 200)[:, None]

    def new_direction(self, beta, z, p, q):
        def renew():
            p[:] = z + beta * p
            q[:] = self.values * p
            curvature[:] = self.dot(p, q)

        curvature = np.empty(len(beta))
        do(renew)
        return curvature

    def dot(self, a, b):
        return np.sum(a * b, axis=0)


def run(rule, verified=False):
    """The history, the squared error at the end, and that of the zero field."""
    matrix, b = Diagonal(), np.random.default_rng(0).normal(size=(200, 4))
    it = Iterate.from_zero(matrix, lambda r, z, _: np.copyto(z, r), b.copy())

    def recompute_residual():
        it.r[:] = b - matrix.values * it.x
        return matrix.dot(it.x, matrix.values * it.x)

    history = conjugate_gradients(
        it._replace(recompute_residual=recompute_residual) if verified else it, rule
    )
    errors = (matrix.dot(miss, miss / matrix.values) for miss in (b - matrix.values * it.x, b))
    return history, *errors


def test_cg_meets_the_tolerance_and_knows_its_error():
    history, error, first = run(rule := to_tolerance(4), verified=True)
    assert rule.accepted.all() and history.is_true
    assert (error < TOLERANCE**2 * first).all() and (error > 0.01 * TOLERANCE**2 * first).all()
    np.testing.assert_allclose(history.gain, first - error, rtol=1e-12)
    np.testing.assert_allclose(error_per_product(history) * history.product, error, rtol=0.2)


def test_the_estimate_is_low_by_at_most_a_third():
    history, _, first = run(rule := UntilEstimated(4, CEILING, 100))
    assert not rule.failed.any() and history.passes <= 3
    assert (2 / 3 * first < history.gain).all() and (history.gain < first).all()
    run(rule := UntilEstimated(4, 1e-9, 3))
    assert rule.failed.all()


def test_ritz_values_find_the_ends_of_the_spectrum():
    history, error, first = run(rule := ResidualFalls(1e-12, 100))
    assert rule.has_fallen and (error < 1e-22 * first).all()
    assert 0.25 <= history.smallest_ritz_value(0) < 0.26
    run(rule := ResidualFalls(1e-12, 5))
    assert not rule.has_fallen
