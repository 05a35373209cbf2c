"""A MODFLOW 6 model as a case: its packages are regions, and its stress periods are loads."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..grid import AXES, Box
from ..media.modflow.arrays import Medium, Translated
from ..media.modflow.heads import read_heads, to_modflow
from .case import Case
from .loads import Load
from .problem import Problem
from .regions import FIXED, LEAKY, SOURCE

KEYS = ("file", "model", "heads")
_TYPES = {"chd": FIXED, "wel": SOURCE, "rch": SOURCE}
_Path = str | os.PathLike[str]


@dataclass(frozen=True)
class ModflowCase(Case):
    """Its *fields* are the gathered heads of its `loads`, or of its history at each time."""

    translated: Translated = field(kw_only=True, repr=False)

    @property
    def periods(self) -> list[int]:
        """The stress period of each field, counted from 1 as in MODFLOW."""
        return [period + 1 for period in self.translated.facts["periods"]]

    def to_modflow(self, field: Any) -> np.ndarray:
        """A gathered field as `(layers, rows, columns)`, with NaN in inactive and dry cells."""
        cells, values = self.problem.cells, np.asarray(field, float)
        if values.shape[-3:] != cells:
            raise InputError(f"the field has shape {values.shape}, but needs {cells}: gather it")
        live = self.translated["live"].read(Box.of(cells).slices)
        return to_modflow(np.where(live > 0, values, np.nan))

    def budget(self, solution: Any) -> dict[str, float]:
        """Each package's net inflow. In a history, `storage` is what the aquifer releases."""
        flows = solution.side_fluxes()
        found = {name: 0.0 - flows.get(name, 0.0) for name in self.translated.facts["packages"]}
        return found if solution.time is None else {"storage": sum(flows.values())} | found

    def match(self, fields: Iterable[Any], heads: _Path | None = None) -> list[dict[str, float]]:
        """How far the fields are from a head file, by default the one that it was read with.

        For each `period` that the file has: the `largest` and the `rms` difference, the `range` of
        the file's heads, and the number of cells that have a head in only one of the two.
        """
        if (path := self.translated.heads if heads is None else Path(heads)) is None:
            raise InputError("there are no heads to match: name a head file")
        found = []
        for period, own in zip(self.periods, self.checked(fields), strict=True):
            if (given := read_heads(path, own.shape, period - 1)) is not None:
                errors = (own - given)[~np.isnan(own + given)]
                sizes = (
                    np.abs(errors).max(initial=0.0),
                    np.sqrt(errors @ errors / (errors.size or 1)),
                )
                spread = np.nanmax(given) - np.nanmin(given)
                found.append(
                    {"period": period, "largest": float(sizes[0]), "rms": float(sizes[1])}
                    | {
                        "range": float(spread),
                        "unmatched": int((np.isnan(own) != np.isnan(given)).sum()),
                    }
                )
        return found

    def checked(self, fields: Iterable[Any]) -> Iterable[np.ndarray]:
        """One field after another in MODFLOW's order. It is not part of the public surface."""
        count = 0
        for count, own in enumerate(fields, 1):
            if count > len(self.periods):
                break
            yield self.to_modflow(own)
        if count != len(self.periods):
            raise InputError(
                f"give {len(self.periods)} field(s), one for each of the case's periods"
            )


def read_modflow(
    path: _Path, *, model: str | None = None, heads: _Path | None = None
) -> ModflowCase:
    """Read a MODFLOW 6 simulation from its `mfsim.nam`.

    `model` names one of several flow models. `heads` is the head file of a finished run, about
    which a water table, drains, evaporation and rivers are linearized.
    """
    if model is not None and not isinstance(model, str):
        raise InputError(f"model must be the name of a flow model, not {model!r}")
    own = Translated(Path(path), model, None if heads is None else Path(heads))
    facts = own.facts
    packages = {name: kind for name, kind in facts["packages"].items() if f"cells of {name}" in own}
    regions = []
    for name, kind in packages.items():
        regions.append({"name": name, "type": _TYPES.get(kind, LEAKY), "mask": own.listed(name)})
        if kind not in _TYPES:
            regions[-1]["conductance"] = own.listed(name, "conductance")
    barriers = {axis: name for axis in AXES if (name := f"barriers {axis}") in own}
    problem = Problem(
        Medium(own),
        boundary="neumann",
        widths=list(map(np.array, facts["widths"])),
        origin=facts["origin"],
        top=own["top"],
        bottoms=own["bottoms"],
        regions=regions,
        contacts=[{"across": axis, "resistance": own[name]} for axis, name in barriers.items()],
        capacity=own["capacity"] if facts["times"] else None,
    )
    inputs = tuple(file.resolve() for file in own.files)
    problem.definition = dataclasses.replace(problem.definition, inputs=inputs)
    loads = tuple(_load(own, packages, k, **entry) for k, entry in enumerate(facts["loads"]))
    time = {}
    if facts["times"]:
        initial = own["start"] if "start" in own else {"load": loads[0].name}
        time = {"times": np.array(facts["times"]), "initial": initial, "together": True}
    text = f"# The MODFLOW 6 model '{facts['model']}'\n"
    return ModflowCase(problem, {}, loads, (), text, {"probes": ()}, time=time, translated=own)


def _load(
    own: Translated, packages: Mapping[str, str], number: int, name: str, schedule: Any = None
) -> Load:
    """A load with a schedule is a change, which has no floors."""
    boundary: dict[str, Any] = {}
    for package, kind in packages.items():
        level, inflow = (own.listed(package, f"{key} {number}") for key in ("level", "inflow"))
        if kind in _TYPES:
            boundary[package] = level if kind == "chd" else inflow
            continue
        more = {"inflow": inflow, "floor": 0.0 if schedule else own.listed(package, "floor")}
        more = {key: values for key, values in more.items() if not isinstance(values, float)}
        boundary[package] = {"level": level, **more} if more else level
    return Load(boundary=boundary, name=name, schedule=schedule)
