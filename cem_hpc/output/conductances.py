"""The conductances between terminals, as a picture."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

_MOST_LABELS, _LONGEST_LABEL = 32, 16
_DECADES = 8  # of the colour scale


def draw_matrices(
    path: Path, names: Sequence[str], conductances: np.ndarray, resistances: np.ndarray
) -> None:
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure

    from .plots import save

    figure = Figure(figsize=(11.5, 5), layout="constrained")
    ticks = np.arange(0, len(names), -(-len(names) // _MOST_LABELS))
    labels = [names[k][:_LONGEST_LABEL].replace("$", r"\$") for k in ticks]
    panels = {"conductance between two terminals, -G": -conductances, "resistance": resistances}
    for axes, (title, values) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        shown = np.ma.masked_where(~((values > 0) & (values < np.inf)), values)
        high = float(shown.max()) if shown.count() else 1.0
        low = max(float(shown.min()) if shown.count() else 1.0, high / 10**_DECADES)
        image = axes.imshow(shown, norm=LogNorm(min(low, high / 2), high), interpolation="nearest")
        axes.set_xticks(ticks, labels, rotation=90, fontsize=8)
        axes.set_yticks(ticks, labels, fontsize=8)
        axes.set_title(title)
        figure.colorbar(image, ax=axes)
    save(figure, path)
