"""Side fluxes and probes as CSV."""

from __future__ import annotations

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..storage import files


def write_csv(
    path: Path, loads: Sequence[Mapping[str, Any]], probes: Sequence[Sequence[float]]
) -> None:
    """One row per load, from the entries of a report."""
    sides = list(loads[0]["side_fluxes"])
    points = ["u(" + " ".join(f"{x:.10g}" for x in point) + ")" for point in probes]
    with files.replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["load", "estimate", *(f"flux_{side}" for side in sides), *points])
        for load in loads:
            flows = load["side_fluxes"].values()
            writer.writerow([_as_text(load["name"]), load["estimate"], *flows, *load["probes"]])


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
