"""The results of a MODFLOW model, in MODFLOW's own terms. One rank does all of this."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..case.modflow import ModflowCase
from ..media.modflow import heads
from ..storage import files, hdf5
from ..storage.stored import StoredFields

_PERIODS_SHOWN = 12


def write_heads(path: str | os.PathLike[str], case: ModflowCase, fields: Iterable[Any]) -> None:
    """Write a binary head file, from one gathered field for each of `case.periods`.

    FloPy's `HeadFile` opens it. Under MPI, call this on one rank.
    """
    lengths = case.translated.facts["lengths"]
    files.check_outputs([Path(path)], case.problem.definition.inputs)

    def records() -> Iterator[tuple[dict[str, Any], np.ndarray]]:
        for own, period in zip(case.checked(fields), case.periods, strict=True):
            when = {"kper": period, "pertim": lengths[period - 1], "totim": sum(lengths[:period])}
            yield from ((when | {"ilay": k}, layer) for k, layer in enumerate(own, 1))

    with files.replacing(Path(path)) as draft, draft.open("wb") as file:
        heads.write_heads(file, records())


def export_heads(case: ModflowCase, solution: Path, target: Path) -> list[dict[str, float]]:
    """From the solution file of the case's own loads. Returns its `match`, if it has heads."""
    with hdf5.reading(solution, "solution") as (file, header):
        stored = StoredFields(file, header)

        def fields() -> Iterator[np.ndarray]:
            return (stored.nodal("u", k, stored.grid.box) for k in range(len(case.periods)))

        write_heads(target, case, fields())
        return case.match(fields()) if case.translated.heads else []


def match_lines(match: Sequence[Mapping[str, float]]) -> list[str]:
    worst = sorted(match, key=lambda own: -own["largest"])[:_PERIODS_SHOWN]
    return [
        f"period {own['period']}: the head file is matched to {own['largest']:.2g} (rms "
        f"{own['rms']:.2g}), in a range of {own['range']:.4g}"
        + f"; {own['unmatched']:,} cell(s) have a head in only one of the two"
        * bool(own["unmatched"])
        for own in match
        if own in worst
    ]
