"""The method's settings, with nothing left open."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ...case.method import ELEMENTS
from ...grid import Index
from ...solvers.modes import Selection
from .kinds import KINDS, Kind


@dataclass(frozen=True)
class Settings:
    basis: str
    block: Index
    layers: int
    modes: int | None  # None: the eigenvalues below `threshold`, at most `max_modes` of them
    threshold: float
    max_modes: int
    discretization: str = ELEMENTS

    @property
    def kind(self) -> Kind:
        return KINDS[self.basis]

    @property
    def selection(self) -> Selection:
        return Selection(self.modes, self.threshold, self.max_modes)

    @property
    def reach(self) -> int:
        """The rings of elements around its own on which a basis function lives."""
        return self.layers + self.kind.is_continuous

    @property
    def stencil_points(self) -> int:
        """The entries in a row of the fine matrix."""
        dim = len(self.block)
        return 3**dim if self.discretization == ELEMENTS else 2 * dim + 1

    def table(self) -> dict[str, Any]:
        """The `[method]` keys that ask for exactly these settings."""
        table = {"basis": self.basis, "block": list(self.block), "layers": self.layers}
        if self.discretization != ELEMENTS:
            table["discretization"] = self.discretization
        if self.modes:
            return {**table, "modes": self.modes}
        return {**table, "threshold": self.threshold, "max_modes": self.max_modes}

    def __str__(self) -> str:
        modes = self.modes or f"below eigenvalue {self.threshold:g} (at most {self.max_modes})"
        text = self.kind.describe(self.block, self.layers, modes)
        return text if self.discretization == ELEMENTS else f"{text}, on finite volumes"
