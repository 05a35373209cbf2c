"""The result of upscaling."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...grid import AXES

SEALED, LINEAR = SIDES = ("sealed", "linear")
LOWER, UPPER, BOTH = BOUNDS = ("lower", "upper", "both")


@dataclass(frozen=True, eq=False)
class Bracket:
    """The effective conductivity lies between `lower` and `upper`, which have a value per axis.

    A bound that was not asked for is None, and one along an axis that was not asked for is NaN.
    """

    sides: str
    upper: np.ndarray | None
    #: None also for a medium of full tensors.
    lower: np.ndarray | None
    #: With linear sides, the finite elements' `(d, d)` tensor, whose diagonal is `upper`.
    tensor: np.ndarray | None
    #: The share of the volume whose conductivity is not zero.
    conducting_fraction: float
    #: Per axis, whether conducting cells (in a pore image, pores) join both sides by their faces.
    connected: np.ndarray
    #: Both are None unless the medium is a pore image.
    porosity: float | None = None
    pore_conductivity: float | None = None
    #: The letters of the axes that were asked for.
    axes: str = "xyz"

    def asked_axes(self) -> dict[str, int]:
        """The number of each of `axes`."""
        return {name: k for k, name in enumerate(AXES[: len(self.connected)]) if name in self.axes}

    @property
    def formation_factor(self) -> np.ndarray | None:
        """The pores' conductivity over the effective one: per axis, the least and the most."""
        if self.pore_conductivity is None or self.sides == LINEAR:
            return None
        unknown = np.full(len(self.connected), np.nan)
        ends = [unknown if bound is None else bound for bound in (self.upper, self.lower)]
        with np.errstate(divide="ignore"):
            return self.pore_conductivity / np.stack(ends, axis=1)

    @property
    def tortuosity(self) -> np.ndarray | None:
        """The porosity times the formation factor."""
        factor = self.formation_factor
        return None if factor is None or self.porosity is None else self.porosity * factor


def report_of(bracket: Bracket) -> dict[str, Any]:
    """The entries of a report. JSON has no infinity and no NaN, so null stands for them."""

    def listed(values: np.ndarray) -> Any:
        return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()

    def by_axis(values: np.ndarray | None) -> dict[str, Any] | None:
        if values is None:
            return None
        return {name: listed(values)[axis] for name, axis in bracket.asked_axes().items()}

    facts = {
        "sides": bracket.sides,
        "effective_conductivity": by_axis(bracket.upper),
        "lower_bound": by_axis(bracket.lower),
        "conducting_fraction": bracket.conducting_fraction,
        "connected": by_axis(bracket.connected),
    }
    optional = {
        "tensor": None if bracket.tensor is None else listed(bracket.tensor),
        "porosity": bracket.porosity,
        "formation_factor": by_axis(bracket.formation_factor),
        "tortuosity": by_axis(bracket.tortuosity),
    }
    return facts | {key: value for key, value in optional.items() if value is not None}
