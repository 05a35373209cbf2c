"""A translated model, of which each rank reads only its own cells."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ...grid import AXES
from ...textfile import locate
from ..options import Options
from ..scratch import parsed_once
from ..source import Slices, Source, box_of
from .translation import translate

SIMULATION = "mfsim.nam"


class Translated:
    """One rank per node parses it, into a scratch file."""

    def __init__(self, path: Path, model: str | None, heads: Path | None) -> None:
        self.path = locate(SIMULATION, path) if path.is_dir() else locate(path.name, path.parent)
        self.heads = heads and locate(heads.name, heads.parent)
        if self.path.name.lower() != SIMULATION:
            raise InputError(f"give the simulation's {SIMULATION}, and not {path}")
        try:
            self._source = parsed_once(
                self.path,
                Options({"file": SIMULATION}, None, None),
                lambda: translate(self.path, model, self.heads),
                repr([model, str(self.heads)]),
            )
        except InputError as error:
            raise InputError(f"{self.path}: {str(error).removeprefix(f'{self.path}: ')}") from None
        self.facts, self.files = self._source.details, (self.path, *self._source.files)
        for note in self._source.notes:
            warn(f"{self.path}: {note}")

    def __contains__(self, name: str) -> bool:
        return name in self.facts["arrays"]

    def __getitem__(self, name: str) -> Stored:
        start, shape = self.facts["arrays"][name]
        return Stored(self._source, start, tuple(shape))

    def listed(self, package: str, key: str | None = None) -> Listed | float:
        """Some values in a package's cells, or without a `key` 1. If there are none it is 0."""
        if key is not None and f"{key} of {package}" not in self:
            return 0.0
        values = None if key is None else self[f"{key} of {package}"]
        return Listed(self["live"].shape, self[f"cells of {package}"], values)


@dataclass(frozen=True, eq=False)
class Stored:
    """Data per cell, in C order within a flat source."""

    source: Source
    start: int
    shape: tuple[int, ...]

    def flat(self, start: int, stop: int) -> np.ndarray:
        return self.source.fetch((slice(self.start + start, self.start + stop),))

    def read(self, part: Slices) -> np.ndarray:
        """It fetches the box's whole columns: as one run if it has all of y, else by a list."""
        box, step = box_of(part), math.prod(self.shape[2:])
        if not box.size:
            return np.zeros(box.shape + self.shape[len(part) :])
        starts = (np.arange(box.lo[0], box.hi[0]) * self.shape[1] + box.lo[1]) * step
        length = box.shape[1] * step
        if box.shape[1] == self.shape[1]:
            values = self.flat(starts[0], starts[-1] + length)
        else:
            places: Any = np.add.outer(self.start + starts, np.arange(length))
            values = self.source.fetch((places.ravel(),))
        values = values.reshape(box.shape[:2] + self.shape[2:])
        return np.array(values[(slice(None), slice(None), *part[2:])], order="C")


@dataclass(frozen=True, eq=False)
class Listed:
    """Data per cell that is zero outside some `cells`, whose flat numbers ascend."""

    shape: tuple[int, ...]
    cells: Stored
    values: Stored | None

    def read(self, part: Slices) -> np.ndarray:
        box, cells = box_of(part), self.cells.flat(0, self.cells.shape[0])
        found, plane = np.zeros(box.shape), math.prod(self.shape[1:])
        start, stop = cells.searchsorted([box.lo[0] * plane, box.hi[0] * plane]).tolist()
        if box.size and start < stop:
            places = np.transpose(np.unravel_index(cells[start:stop].astype(int), self.shape))
            ours = ((places >= box.lo) & (places < box.hi)).all(axis=1)
            values = 1.0 if self.values is None else self.values.flat(start, stop)[ours]
            found[tuple((places[ours] - box.lo).T)] = values
        return found


class Medium:
    """The coefficient, with the factors on its links that only finite volumes apply."""

    def __init__(self, model: Translated) -> None:
        self._model, self.shape, self.read = model, model["medium"].shape, model["medium"].read
        has_factors = any(f"factors {axis}" in model for axis in AXES)
        self.volume_keywords = ("NPF",) * has_factors
        self.is_harmonic = not model.facts["averaging"]

    def face_factors(self, axis: int, part: Slices) -> Any:
        name = f"factors {AXES[axis]}"
        return self._model[name].read(part) if name in self._model else 1.0
