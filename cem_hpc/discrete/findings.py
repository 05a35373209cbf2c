"""Many findings of one kind make one warning."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from ..errors import warn


class Finding(NamedTuple):
    subject: str  # such as a load, a side or a well
    size: float
    text: str


def warn_of_worst(findings: Iterable[Finding], noun: str = "load") -> None:
    """One warning for all `findings` of a kind, with the text of the largest."""
    if found := list(findings):
        # Of those that differ only by rounding, any number of ranks picks the first.
        worst = max(found, key=lambda finding: float(f"{finding.size:.6g}"))
        others = len({finding.subject for finding in found}) - 1
        more = f". The same goes for {others} more {noun}(s)" * bool(others)
        warn(worst.text + more)
