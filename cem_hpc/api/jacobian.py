"""The Jacobian of a survey's data, which is applied without being formed."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..case.fields import CellArray
from ..errors import InputError
from ..studies.sensitivity import products
from ..studies.sensitivity.survey import Survey
from .threads import exclusive


class Jacobian:
    """`∂ datum / ∂ ln A`, with a row for each datum and a column for each of this rank's `cells`.

    It is made by `Model.jacobian`, and outlives the model. Its methods are collective. On one rank,
    `scipy.sparse.linalg.aslinearoperator` takes it.
    """

    dtype = np.dtype(float)

    def __init__(self, survey: Survey, provenance: Mapping[str, Any]) -> None:
        self._survey, self._provenance, cells = survey, provenance, survey.operator.layout.cells
        #: What the probes read, and the positions of each datum's load and probe.
        self.data, self.pairs = survey.data.copy(), survey.pairs.copy()
        self.cells, self.shape = cells.slices, (len(survey.pairs), cells.size)

    @exclusive
    def matvec(self, change: Any) -> np.ndarray:
        """The change of all data, for a `change` of `ln A` on our cells, shaped or flat."""
        shape = self._survey.operator.layout.cells.shape
        return products.times(self._survey, self._checked(change, shape, "this rank's cells"))

    @exclusive
    def rmatvec(self, factors: Any) -> np.ndarray:
        """The gradient of `factors @ data` on our cells. All ranks pass the same `factors`."""
        checked = self._checked(factors, self.shape[:1], "the data")
        return products.transposed_times(self._survey, checked)

    @exclusive
    def toarray(self) -> np.ndarray:
        """All rows, of shape `(data, *local cells)`, if they fit in memory."""
        return products.whole(self._survey)

    @exclusive
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a sensitivity file. The rows need not fit in memory together."""
        products.write_survey(Path(path), self._survey, self._provenance)

    def _checked(self, given: Any, shape: tuple[int, ...], what: str) -> np.ndarray:
        with self._survey.operator.team.together():
            values, size = CellArray.of(given, "the vector").values, math.prod(shape)
            if values.shape not in (shape, (size,), (size, 1)):
                raise InputError(f"the vector has shape {values.shape}, but {what} have {shape}")
            if not np.isfinite(values).all():
                raise InputError("the vector is not finite: give dead cells and missing data 0")
        return values.reshape(shape).astype(float, copy=False)
