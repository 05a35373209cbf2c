"""Formulas are data: parsed, bounded and never run."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cem_hpc import InputError
from cem_hpc.case.formula import Formula

X = np.linspace(-1, 2, 7)
seeded = settings(derandomize=True, database=None, deadline=None)


def value(text):
    return Formula(text, ["x"])(x=X)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 2^3^2", -(X**2) + 512),
        ("(x > 0) + (x > 1) - (x < 0)", 1.0 * (X > 0) + (X > 1) - (X < 0)),
        ("-(0 < x <= 1)", -1.0 * ((X > 0) & (X <= 1))),
        ("x < 0 or not x < 1 and x != 2", (X < 0) | ((X >= 1) & (X != 2))),
        ("where(x > 0, max(x, 1, 0), cos(pi))", np.where(X > 0, np.maximum(X, 1), -1)),
        ("9^9^9^9", np.inf),
    ],
)
def test_meaning(text, expected):
    np.testing.assert_array_equal(value(text), expected)


@pytest.mark.parametrize(
    "text", ["x.real", "open('f')", "x[0]", "lambda: 1", "x if x else 1", "1j", "1,5", "sin", ""]
)
def test_anything_but_arithmetic_is_refused(text):
    with pytest.raises(InputError, match="bad formula"):
        value(text)


@pytest.mark.parametrize("text", ["1" * 10_001, "x+" * 1001 + "1", "(" * 51 + "x" + ")" * 51])
def test_limits_are_named(text):
    with pytest.raises(InputError, match="limit"):
        value(text)


def test_the_longest_sum_allowed_works():
    np.testing.assert_allclose(value("x+" * 1000 + "x"), 1001 * X)


OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "<": np.less}
LEAVES = st.just(("x", X)) | st.floats(0, 9).map(lambda number: (repr(abs(number)), number))


def combined(parts):
    def join(left, sign, right):
        return f"({left[0]} {sign} {right[0]})", 1.0 * OPERATIONS[sign](left[1], right[1])

    return st.builds(join, parts, st.sampled_from(list(OPERATIONS)), parts)


@seeded
@given(st.recursive(LEAVES, combined, max_leaves=12))
def test_a_random_expression_has_the_value_of_its_tree(tree):
    np.testing.assert_array_equal(value(tree[0]), tree[1])


@seeded
@given(st.text("x1.e+-*/^()<=, sinpotadr_") | st.text())
def test_any_text_is_a_formula_or_an_input_error(text):
    with contextlib.suppress(InputError):
        assert value(text).shape in ((), X.shape)
