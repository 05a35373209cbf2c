"""From stored numbers to conductivities: `threshold` or `labels`, then `scale`, then `floor`."""

from __future__ import annotations

import numpy as np

from ..errors import InputError
from .options import Options


def mapped(stored: np.ndarray, options: Options, rank: int, is_colour: bool) -> np.ndarray:
    """NaN stays NaN through every step, so that the solver can point to it."""
    values = np.array(stored, float, order="C")
    as_stored = (
        stored.dtype.type if stored.dtype.kind == "f" else float
    )  # float32's 0.7 is not ours
    if "threshold" in options:
        below, above = options["values"]
        values = np.where(
            np.isnan(values),
            np.nan,
            np.where(values < float(as_stored(options["threshold"])), below, above),
        )
    if "labels" in options:
        labels = {float(as_stored(label)): value for label, value in options["labels"].items()}
        values = _relabelled(values, labels, is_colour)
    values *= options.get("scale", 1.0)
    if "floor" in options:
        diagonal = np.einsum("...aa->...a", values) if rank == 2 else values
        np.maximum(diagonal, options["floor"], out=diagonal)
    return values


def _relabelled(values: np.ndarray, labels: dict[float, float], is_colour: bool) -> np.ndarray:
    found, positions = np.unique(values, return_inverse=True)
    if missing := [label for label in found.tolist() if label not in labels]:
        names = [f"#{int(label):06x}" if is_colour else f"{label:g}" for label in missing[:8]]
        more = ", ..." if len(missing) > 8 else ""
        raise InputError(f"labels gives no value for {', '.join(names)}{more}")
    return np.array([labels[label] for label in found.tolist()])[positions].reshape(values.shape)
