"""The discretizations, by the names that users give them."""

from __future__ import annotations

from .fem.operator import ElementOperator
from .operator import FineOperator
from .volumes.operator import VolumeOperator

OPERATORS: dict[str, type[FineOperator]] = {
    ElementOperator.name: ElementOperator,
    VolumeOperator.name: VolumeOperator,
}
