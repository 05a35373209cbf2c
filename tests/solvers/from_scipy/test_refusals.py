"""What `factorize` cannot solve gets an error that names the cause, and never an answer."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import cem_hpc as cem
from cem_hpc.solvers.tuning import TUNING
from stencils import closed, grounded, loads_for, rough, with_entries
from support import script

PLAIN = grounded(np.ones((4, 5, 6)))


def raises(words, kind=cem.InputError):
    return pytest.raises(kind, match=".*".join(map(re.escape, words.split("..."))))


def linked(*pairs, weight=-0.5):
    return {place: weight for i, j in pairs for place in ((i, j), (j, i))}


@pytest.mark.parametrize("shape", [None, (4, 5, 6)])
@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ({(7, 8): np.nan, (9, 9): np.inf}, "entry (7, 8) is nan"),
        ({(8, 7): -1.001, (50, 51): -2}, "not symmetric...(7, 8) is -1.0, but (8, 7) is -1.001"),
        ({(100, 3): -1e-9}, "not symmetric...(3, 100) is 0.0, but (100, 3) is -1e-09"),
        (linked((9, 77), (40, 42)), "(9, 77) joins the points (0, 1, 3) and (2, 2, 5)"),
        (linked((5, 6)), "(5, 6) joins the points (0, 0, 5) and (0, 1, 0)...shape (4, 5, 6)"),
        (linked((7, 8), (20, 21), weight=0.5), "(7, 8) = 0.5 is positive like the diagonal"),
        ({(0, 0): -4, (9, 9): -6}, "(0, 0) is -4, but must be positive"),
        ({(44, 44): 0}, "(44, 44) is 0, but must be positive"),
        ({(44, 44): 5.9}, "(44, 44) = 5.9 is smaller than the rest of its row together, by 0.1"),
    ],
)
def test_the_first_entry_that_does_not_fit_is_named(entries, words, shape):
    with raises(words):
        cem.factorize(with_entries(PLAIN, entries), shape)


def test_periodic_sides_are_named():
    ring = [sp.diags([-1, -1, 2.1, -1, -1], [1 - n, -1, 0, 1, n - 1], (n, n)) for n in (9, 8)]
    with raises("(0, 7) joins the points (0, 0) and (0, 7)...(9, 8), which fits best. Periodic"):
        cem.factorize(sp.kronsum(ring[1], ring[0]))


def test_shuffled_rows_fit_no_lattice():
    order = np.random.default_rng(0).permutation(120)
    with raises("the entry (0, ...no neighbours"):
        cem.factorize(PLAIN[order][:, order])


def test_a_closed_medium_with_row_sums_below_zero_is_not_definite():
    with raises("(0, 0) = 2 is smaller than the rest of its row together, by 1e-09"):
        cem.factorize(closed(np.ones((6, 7))) - 1e-9 * sp.eye(42))


@pytest.mark.parametrize(
    ("matrix", "options", "words"),
    [
        (aslinearoperator(PLAIN), {}, "must be a SciPy sparse matrix"),
        (PLAIN[:, :-1], {}, "must be square...(120, 119)"),
        (np.zeros((0, 0)), {}, "not empty"),
        (1j * PLAIN, {}, "real numbers, not complex128"),
        (PLAIN, {"shape": (6, 5, 4)}, "(0, 6) joins...The last axis of shape goes fastest"),
        (PLAIN, {"shape": (4, 5, 5)}, "100 points, but the matrix has 120 rows"),
        (PLAIN, {"shape": (2, 2, 5, 6)}, "1, 2 or 3 axes"),
        (PLAIN, {"shape": 120}, "1, 2 or 3 axes"),
        (PLAIN, {"shape": (-20, -6)}, "at least 1, not -20"),
        (PLAIN, {"tolerance": 0}, "between 0 and 1"),
    ],
)
def test_bad_arguments(matrix, options, words):
    with raises(words):
        cem.factorize(matrix, **options)


@pytest.mark.parametrize(
    ("b", "words"),
    [
        (np.ones(119), "shape (120,) or (120, k), not (119,)"),
        (np.ones((3, 120)), "not (3, 120)"),
        (np.ones((120, 2, 2)), "not (120, 2, 2)"),
        (["1"] * 120, "must hold numbers"),
        (np.where(np.arange(120) == 17, np.nan, 1), "is nan in row 17"),
    ],
)
def test_bad_right_hand_sides(b, words):
    with raises(words):
        cem.factorize(PLAIN).solve(b)


def test_a_right_hand_side_without_a_solution():
    kappa = np.ones((9, 8))
    kappa[4] = 0.0
    matrix = grounded(kappa)
    factors, b = cem.factorize(matrix), matrix @ loads_for(matrix, 20)
    b[70, 18] += 1e-4
    with raises("right-hand side 18 has no solution...linked to row 49...not to 0.0001"):
        factors.solve(b)
    b[33, 2] = 1e-4
    with raises("right-hand side 2 has no solution: it is 0.0001 in row 33, which is empty"):
        factors.solve(b)


def test_a_stall_is_an_error():
    matrix = grounded(rough((20, 20), 1e8))
    with raises("right-hand side 0 stalled at an error of...tolerance 1e-17", cem.ConvergenceError):
        cem.factorize(matrix, tolerance=1e-17).solve(loads_for(matrix))


def test_running_out_of_steps_is_an_error(monkeypatch):
    monkeypatch.setattr(TUNING, "double_steps", 3)
    with raises("short of the tolerance 1e-08", cem.ConvergenceError):
        cem.factorize(PLAIN).solve(np.ones(120))


def test_an_indefinite_matrix_that_passes_the_checks_is_an_error(monkeypatch):
    """Its row sums are only just negative, but in a conductor that outweighs its surroundings."""
    monkeypatch.setattr(TUNING, "double_steps", 200)
    kappa = np.ones((30, 30))
    kappa[10:20, 10:20], kappa[0] = 1e8, 1e9
    matrix = grounded(kappa) - sp.diags(50.0 * (kappa.ravel() == 1e8))
    assert np.linalg.eigvalsh(matrix.toarray())[0] < 0
    with pytest.raises(cem.ConvergenceError, match="not definite"):
        cem.factorize(matrix).solve(np.ones(900))


def test_only_pymatsolver_needs_the_extra():
    text = """
        sys.modules["pymatsolver"] = None
        from cem_hpc import *
        print(factorize(2 * np.eye(1)).solve([1]))
        PymatSolver(np.eye(1))
    """
    result = script(text, status=1)
    assert result.stdout == "[0.5]\n" and "`pip install pymatsolver`" in result.stderr
