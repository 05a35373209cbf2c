"""What the package raises and warns about."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterable


class CemError(Exception):
    """A failure whose message is meant for the user. Commands exit with status 1."""


class InputError(CemError, ValueError):
    """The case, a data file or an argument is wrong. Commands exit with status 2."""


class ConvergenceError(CemError):
    """A solver broke down, or could not reach the accuracy asked of it."""


class InterruptedBuildError(CemError):
    """A signal stopped the offline stage after it had saved its progress."""


class InputWarning(UserWarning):
    """The input was accepted, but part of it is not applied or looks unintended."""


def warn(text: str) -> None:
    warnings.warn(text, InputWarning, stacklevel=2)


def suggestion(word: object, known: Iterable[str]) -> str:
    """Say which of `known` the user may have meant by `word`, or list them all."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(word).lower(), choices, n=1, cutoff=0.5)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(choices)}"


def check_keys(keys: Iterable[object], known: Iterable[str], where: str) -> None:
    """Refuse the first of `keys` that is not in `known`."""
    choices = list(known)
    for key in keys:
        if key not in choices:
            raise InputError(f"unknown key '{key}' in {where}; {suggestion(key, choices)}")
