"""The JSON report of a stage."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..parallel.monitor import Monitor, peak_rss_mb
from ..parallel.team import Team
from ..storage import files


def collect(facts: Mapping[str, Any], team: Team, monitor: Monitor) -> dict[str, Any]:
    """`facts`, with the time and what each rank used. Collective."""
    usage = np.zeros((3, team.size))
    usage[:, team.rank] = peak_rss_mb(), team.bytes_sent, monitor.work_seconds
    memory, sent, work = team.sum(usage)
    return {
        "ranks": team.size,
        **facts,
        "peak_rss_mb": float(memory.max()),
        "seconds": monitor.seconds(),
        "per_rank": {
            "peak_rss_mb": memory.round(1).tolist(),
            "bytes_sent": sent.astype(int).tolist(),
            "work_seconds": work.round(4).tolist(),
        },
    }


def write(path: Path, facts: Mapping[str, Any]) -> None:
    with files.replacing(path) as draft, draft.open("w") as file:
        json.dump(facts, file, indent=2, allow_nan=False)
        file.write("\n")
