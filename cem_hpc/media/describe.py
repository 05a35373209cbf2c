"""What a medium file holds, as far as can be told without a case."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..grid import Box, slabs
from ..textfile import locate
from .formats import open_source
from .options import Options
from .source import NeedsKeyError, blamed_on


def describe_file(path: Path, keys: dict[str, Any]) -> list[tuple[str, str]]:
    """`keys` are those of `[medium]` that say how to read the file."""
    path = locate(str(path), Path())
    options = Options({**keys, "file": str(path)}, len(keys.get("shape", "xy")), None)
    try:
        source = open_source(path, options)
    except NeedsKeyError as error:
        return [("needs", f"{error} (here: --set KEY=VALUE)")]
    low, high, least = np.inf, -np.inf, np.inf
    unusable = not_finite = 0
    with blamed_on(path):
        for box in slabs(Box.of(source.shape[: source.space or 2])):
            values = source.fetch(box.slices).astype(float)
            finite = values[np.isfinite(values)]
            low, high = finite.min(initial=low), finite.max(initial=high)
            least = finite[finite > 0].min(initial=least)
            unusable += int(np.count_nonzero(finite <= 0))
            not_finite += values.size - finite.size
    rows = [
        ("format", source.format),
        ("shape", " x ".join(map(str, source.shape))),
        ("range", f"{low:.7g} to {high:.7g}"),
        ("contrast", f"{high / least:.3g} among the positive values" if high > 0 else "none"),
    ]
    if unusable:
        rows.append(
            ("not positive", f"{unusable} values; as a medium it needs floor, threshold or labels")
        )
    if not_finite:
        rows.append(("not finite", f"{not_finite} values"))
    return rows
