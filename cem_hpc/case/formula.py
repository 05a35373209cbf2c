"""Formulas in case files. A formula is parsed into a list of NumPy operations, never run."""

from __future__ import annotations

import ast
import functools
import math
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, suggestion

MAX_CHARACTERS = 10_000
MAX_OPERATORS = 1_000
MAX_BRACKET_DEPTH = 50

Operation = Callable[..., Any]
_CONSTANTS = {"pi": math.pi, "e": math.e}
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u00d7": "*", "\u2264": "<=", "\u2265": ">=", "\u03c0": "pi", "^": "**"}
)


def _folded(operation: Operation) -> Operation:
    return lambda *values: functools.reduce(operation, values)


_NUMPY_NAMES = "abs sqrt exp log log2 log10 sin cos tan sinh cosh tanh floor ceil sign round"
#: Each function's operation, and its fewest and most arguments.
FUNCTIONS: dict[str, tuple[Operation, int, float]] = {
    **{name: (getattr(np, name), 1, 1) for name in _NUMPY_NAMES.split()},
    **{a + f: (getattr(np, f"arc{f}"), 1, 1) for f in ("sin", "cos", "tan") for a in ("a", "arc")},
    **dict.fromkeys(("atan2", "arctan2"), (np.arctan2, 2, 2)),
    **dict.fromkeys(("min", "minimum"), (_folded(np.minimum), 2, math.inf)),
    **dict.fromkeys(("max", "maximum"), (_folded(np.maximum), 2, math.inf)),
    "hypot": (_folded(np.hypot), 2, math.inf),
    "pow": (np.power, 2, 2),
    "mod": (np.mod, 2, 2),
    "where": (np.where, 3, 3),
}
_OPERATORS: dict[type, Operation] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: _folded(np.logical_and),
    ast.Or: _folded(np.logical_or),
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}


class Formula:
    """Arithmetic on `variables`. Every value is a float: a comparison gives 0.0 or 1.0."""

    def __init__(self, text: str, variables: Sequence[str]) -> None:
        try:
            self._steps = _compiled(text, tuple(variables))
        except InputError as error:
            shown = " ".join(text[:60].split()) + ("..." if len(text) > 60 else "")
            raise InputError(f"bad formula '{shown}': {error}") from None

    def __call__(self, **values: np.ndarray) -> np.ndarray:
        """The result has the broadcast shape of the variables that the formula uses."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step, count in self._steps:
                if callable(step):
                    stack[-count:] = [np.asarray(step(*stack[-count:]), float)]
                else:
                    stack.append(values[step] if isinstance(step, str) else step)
        return np.asarray(stack[0], float)

    def uses(self, variable: str) -> bool:
        return any(isinstance(step, str) and step == variable for step, _ in self._steps)

    def power_of(self, variable: str) -> float | None:
        """`p`, if the formula is plainly `variable^p` times something without it."""
        stack: list[tuple[float, float]] = []  # a power and a constant value, or NaN for none
        with np.errstate(all="ignore"):
            for step, count in self._steps:
                if callable(step):
                    powers, values = zip(*stack[-count:], strict=True)
                    value = math.nan if np.isnan(values).any() else float(step(*values))
                    stack[-count:] = [(_power(step, powers, values), value)]
                else:
                    stack.append((step == variable, math.nan if isinstance(step, str) else step))
        return float(stack[0][0]) if math.isfinite(stack[0][0]) else None


def _power(step: Operation, powers: Sequence[float], values: Sequence[float]) -> float:
    """Of a variable in an operation's result, from those in its operands; NaN if it is no power."""
    first, last = powers[0], powers[-1]
    if not any(powers):
        return 0.0
    if step in (np.add, np.subtract, np.negative, np.positive, np.abs):
        return first if first == last else math.nan
    results = {np.multiply: first + last, np.divide: first - last, np.sqrt: first / 2}
    return first * values[-1] if step is np.power else results.get(step, math.nan)  # type: ignore[call-overload,no-any-return]


@functools.lru_cache(maxsize=64)
def _compiled(text: str, variables: tuple[str, ...]) -> Sequence[tuple[Any, int]]:
    """Many loads often share their boundary data, and one formula often serves all sides."""
    return _postfix(_parse(text), variables)


def _parse(text: str) -> ast.expr:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"it is longer than the limit of {MAX_CHARACTERS} characters")
    text = " ".join(text.translate(_TYPOGRAPHY).split())
    if not text:
        raise InputError("it is empty")
    if re.search(r"[&|]", text):
        raise InputError("write 'and' and 'or' in place of & and |")
    if stray := re.search(r"[^\w\s.,()+\-*/%<>=!]", text, re.ASCII):
        raise InputError(f"the character {stray[0]!r} is not allowed")
    if len(re.findall(r"\*\*|[<>=!]=|[-+*/%<>,]|\b(?:and|or|not)\b", text)) > MAX_OPERATORS:
        raise InputError(f"it has more than the limit of {MAX_OPERATORS} operators")
    if np.cumsum([(c == "(") - (c == ")") for c in text]).max() > MAX_BRACKET_DEPTH:
        raise InputError(f"its brackets nest deeper than the limit of {MAX_BRACKET_DEPTH}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError) as error:
        hint = "; a product needs *" if re.search(r"\b[\d.]+ ?[a-df-z(]|\) ?\w", text) else ""
        raise InputError(f"{getattr(error, 'msg', error)}{hint}") from None
    except (RecursionError, MemoryError):
        raise InputError("it nests too deeply") from None


def _postfix(root: ast.expr, variables: Sequence[str]) -> list[tuple[Any, int]]:
    """Each step is a number, a variable's name, or an operation with its count of operands."""
    steps, pending = [], [root]
    while pending:
        step, operands = _step(pending.pop(), variables)
        steps.append((step, len(operands)))
        pending += operands
    return steps[::-1]


def _step(node: ast.expr, variables: Sequence[str]) -> tuple[Any, list[ast.expr]]:
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return (float(value) if value < 1e308 else math.inf), []
        case ast.Name(id=name):
            return _variable(name, variables), []
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], [left, right]
        case ast.UnaryOp(unary, operand) if type(unary) in _OPERATORS:
            return _OPERATORS[type(unary)], [operand]
        case ast.BoolOp(joint, operands):
            return _OPERATORS[type(joint)], operands
        case ast.Compare(left, ops, rest) if all(type(op) in _OPERATORS for op in ops):
            return functools.partial(_chain, [_OPERATORS[type(op)] for op in ops]), [left, *rest]
        case ast.Call(ast.Name(id=name), arguments, []):
            return _function(name, len(arguments)), arguments
        case ast.Tuple():
            raise InputError("a comma separates a function's arguments; decimals take a point")
    raise InputError("only numbers, names, arithmetic, comparisons and functions are allowed")


def _variable(name: str, variables: Sequence[str]) -> str | float:
    if name in variables or name in _CONSTANTS:
        return _CONSTANTS.get(name, name)
    if name in FUNCTIONS:
        raise InputError(f"{name} is a function, so it needs brackets")
    reasons = {"z": "the domain is 2D", "kappa": "only a Robin side's b may use it"}
    reason = reasons.get(name) or suggestion(name, [*variables, *_CONSTANTS])
    raise InputError(f"unknown name '{name}'; {reason}")


def _function(name: str, count: int) -> Operation:
    if name not in FUNCTIONS:
        raise InputError(f"unknown function '{name}'; {suggestion(name, FUNCTIONS)}")
    operation, fewest, most = FUNCTIONS[name]
    if not fewest <= count <= most:
        wanted = fewest if fewest == most else f"{fewest} or more"
        raise InputError(f"{name} takes {wanted} argument(s), not {count}")
    return operation


def _chain(tests: Sequence[Operation], *values: Any) -> Any:
    results = (test(a, b) for test, a, b in zip(tests, values, values[1:], strict=False))
    return functools.reduce(np.logical_and, results)
