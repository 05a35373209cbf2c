"""The rows of a solved survey's Jacobian, products with it, and its file. None solves anything.

With a load's field `u` and a reading's adjoint `v`, the reading's derivative is that at a fixed
field, less `vᵀ ∂(A u - load)`. All functions are collective.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...case.loads import well_entries
from ...discrete.derivatives import Slopes
from ...parallel.layout import Layout
from ...storage.sensitivity_file import write_sensitivities
from .survey import Survey, check_room


def rows(survey: Survey) -> Iterator[tuple[int, np.ndarray]]:
    """Each datum's position, and its derivatives on this rank's cells. They come load by load."""
    for data, weights, slopes, direct in _by_load(survey):
        direct = weights @ direct
        for row, position in enumerate(data.tolist()):
            readings, factors = _entries(weights, row)
            values = slopes.tested(survey.adjoints.combined(readings, -factors))
            np.add.at(values, *_entries(direct, row))
            yield position, _on_cells(values, survey.operator.layout)


def check_whole_fits(survey: Survey) -> None:
    count, operator = len(survey.pairs), survey.operator
    check_room(
        8.0 * count * operator.layout.cells.size,
        operator.team,
        f"all sensitivities of {count:,} data need",
        "use the matvec and rmatvec of Model.jacobian, which do not form them, or its save",
    )


def whole(survey: Survey) -> np.ndarray:
    check_whole_fits(survey)
    found = np.empty((len(survey.pairs), *survey.operator.layout.cells.shape))
    for position, values in rows(survey):
        found[position] = values
    return found


def times(survey: Survey, change: np.ndarray) -> np.ndarray:
    """The change of the data for a `change` of `ln A` in this rank's cells."""
    layout, found = survey.operator.layout, np.zeros(len(survey.pairs))
    spread = np.zeros(layout.nodes.shape)
    spread[layout.cells.within(layout.nodes)] = change
    spread = layout.sum_nodes(spread.ravel())
    for data, weights, slopes, direct in _by_load(survey):
        readings, residual = direct @ spread, slopes.along(spread)
        for k in np.unique(weights.indices):
            readings[k] -= survey.adjoints.fields[k] @ residual
        found[data] = weights @ readings
    return np.asarray(layout.team.sum(found))


def transposed_times(survey: Survey, factors: np.ndarray) -> np.ndarray:
    """The sum of all rows, each times its factor."""
    total = np.zeros(survey.operator.layout.nodes.size)
    for data, weights, slopes, direct in _by_load(survey):
        sums = weights.T @ factors[data]
        used = np.flatnonzero(sums)
        total += direct.T @ sums - slopes.tested(survey.adjoints.combined(used, sums[used]))
    return _on_cells(total, survey.operator.layout).copy()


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


def _by_load(survey: Survey) -> Iterator[tuple[np.ndarray, sp.csr_matrix, Slopes, sp.csr_matrix]]:
    """The positions of a load's data, their weights, and the derivatives at its fixed field."""
    derivatives = survey.adjoints.derivatives
    for k, data in survey.data_of.items():
        state = survey.state(k)
        direct = derivatives.of_readings(state)
        direct.resize(survey.adjoints.fields.shape)  # a mean has no such part
        yield data, survey.weights[k], derivatives.of_equations(state), direct


def _entries(matrix: sp.csr_matrix, row: int) -> tuple[np.ndarray, np.ndarray]:
    part = slice(*matrix.indptr[row : row + 2])
    return matrix.indices[part], matrix.data[part]


def _on_cells(additive: np.ndarray, layout: Layout) -> np.ndarray:
    return layout.sum_nodes(additive).reshape(layout.nodes.shape)[layout.cells.within(layout.nodes)]
