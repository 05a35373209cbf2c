"""From a solved survey to its file."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...case.loads import well_entries
from ...storage.sensitivity_file import write_sensitivities
from .products import rows
from .survey import Survey


def write_survey(path: Path, survey: Survey, provenance: Mapping[str, Any]) -> dict[str, Any]:
    """Returns what the file's header says of the survey. Collective."""
    facts = {
        "loads": [{"name": load.name, "wells": well_entries(load.wells)} for load in survey.loads],
        "probes": [probe.as_given() for probe in survey.probes],
        "data": [
            {
                "name": f"{survey.loads[k].name}_{j}",
                "load": survey.loads[k].name,
                "probe": j,
                "reads": str(survey.probes[j]),
                "value": None if math.isnan(value) else value,
            }
            for (k, j), value in zip(survey.pairs.tolist(), survey.data.tolist(), strict=True)
        ],
    }
    write_sensitivities(path, survey.operator, {**provenance, **facts}, rows(survey))
    return facts
