"""The kinds of basis. All that tells them apart is in this table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ..case.method import PAPER, STABILIZED


@dataclass(frozen=True)
class Kind:
    name: str
    #: Whether functions start from the modes made continuous, and correctors from data that is
    #: zero inside the box. They then hold the constants, and reach one ring beyond their patches.
    is_continuous: bool
    #: The automatic settings, by dimension. docs/accuracy.md gives the errors that they reach.
    layers: Mapping[int, int]
    threshold: Mapping[int, float]
    max_modes: Mapping[int, int]


KINDS = {
    kind.name: kind
    for kind in (
        Kind(STABILIZED, True, {2: 2, 3: 1}, {2: 1.0, 3: 0.4}, {2: 16, 3: 32}),
        Kind(PAPER, False, {2: 4, 3: 3}, {2: 1.0, 3: 0.4}, {2: 16, 3: 32}),
    )
}
