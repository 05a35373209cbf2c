"""The medium in an Eclipse deck on a rectilinear grid. Its i, j, k are x, y, z."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...grid import Box
from ..options import Options
from ..source import Slices, Source, box_of, pieces, stated_widths
from .faces import Faces
from .keywords import GridSections, is_known, later_keywords
from .properties import FACTORS, IN_EDIT, PERMEABILITIES
from .tokens import Deck

Field = Callable[[Box], np.ndarray]  # its values in a box, or one value for them all
_NOT_A_BOX = {
    **dict.fromkeys(
        ("RADIAL", "SPIDER"), "its grid is radial, but its radius and angle are read as x and y"
    ),
    **dict.fromkeys(
        ("DUALPORO", "DUALPERM"),
        "it has dual porosity: the first half of its layers is the matrix, and the second the "
        "fractures, but they are read as one box; crop takes either half",
    ),
}


def read_deck(path: Path, options: Options) -> Source:
    """The permeabilities, or the porosity if `name` asks for it. Inactive cells are NaN."""
    options.allow("an Eclipse deck", "shape", "name")
    if str(options.get("name", "poro")).lower() not in ("poro", "porosity"):
        raise InputError(
            'a deck gives its porosity with name = "porosity", and its permeabilities without name'
        )
    deck = Deck(path, is_known)
    given = options.shape if options.shape and len(options.shape) == 3 else None
    grid = GridSections(deck, given, options.get("nodata", ()))
    try:
        section = grid.read()
    except InputError as error:
        raise type(error)(f"{deck.place}: {error}") from None
    fields = _porosity(grid) if "name" in options else _permeabilities(grid)
    shape = grid.arrays.whole.shape
    if options.get("shape", shape) != shape:
        raise InputError(f"its grid is {shape}, but shape is {options['shape']}")
    grid.arrays.check_room(1)
    with np.errstate(all="ignore"):
        spacing = grid.geometry.spacing(grid.arrays)
        cells = stated_widths(spacing.widths)
        components = _distinct(grid, fields)
        factors, ignored = _keywords_that_matter(grid, cells["spacing"] is not None)
    ignored += later_keywords(deck, section)
    notes = list(dict.fromkeys(_NOT_A_BOX[name] for name in ignored if name in _NOT_A_BOX))
    faces = Faces(grid, spacing.widths)
    if "name" in options:
        factors = []  # the porosity has NTG in it, and the others do not bear on it
    else:
        notes += grid.faults.settle(grid.arrays.whole)
        applied, lost = faces.edited_axes()
        factors, ignored = factors + applied, ignored + lost

    def fetch(part: Slices) -> np.ndarray:
        box = box_of(part)
        active = grid.active(box)
        values = [np.where(active, component(box), math.nan) for component in components]
        values = [np.broadcast_to(component, box.shape) for component in values]
        return values[0] if len(values) == 1 else np.stack(values, axis=-1)

    return Source(
        "Eclipse deck, porosity" if "name" in options else "Eclipse deck",
        shape if len(components) == 1 else (*shape, 3),
        fetch,
        space=3,
        x_fastest=True,
        **cells,
        origin=spacing.origin,
        z_is_depth=True,
        has_holes=True,
        files=tuple(deck.included),
        notes=tuple(notes),
        unapplied=tuple(name for name in ignored + spacing.unapplied if name not in _NOT_A_BOX),
        distrust=spacing.distrust,
        volume_keywords=tuple(factors),
        companions=faces.companions(factors),
        details={"units": dataclasses.asdict(grid.units)},
    )


def _permeabilities(grid: GridSections) -> dict[str, Field]:
    names = [name for name in PERMEABILITIES if name in grid.arrays]
    if names not in (["PERMX"], list(PERMEABILITIES)):
        missing = next(name for name in PERMEABILITIES if name not in names)
        raise InputError(
            f"it does not set {missing}; give PERMX alone, or all of PERMX, PERMY, PERMZ"
        )
    return {name: functools.partial(grid.arrays.part, name) for name in names}


def _porosity(grid: GridSections) -> dict[str, Field]:
    if "PORO" not in grid.arrays:
        raise InputError("it does not set PORO")
    what = (
        "PORO, or the cells' volume that PORV is divided by," if "PORV" in grid.arrays else "PORO"
    )
    return {what: grid.porosities}


def _distinct(grid: GridSections, fields: dict[str, Field]) -> list[Field]:
    """The first field alone if all are alike, and else all. Each must be set where it is active."""
    unset = dict.fromkeys(fields, 0)
    components = list(fields.values())
    is_scalar = True
    for box in pieces(grid.arrays.whole, 2):
        active, first = grid.active(box), components[0](box)
        for name, field in fields.items():
            values = field(box)
            faulty = active & ~np.isfinite(values)
            unset[name] += np.count_nonzero(faulty) * (box.size // faulty.size)
            is_scalar &= not (active & (values != first)).any()
    for name, count in unset.items():
        if count:
            raise InputError(f"{name} is not set, or not finite, in {count} active cells")
    return components[:1] if is_scalar else components


def _keywords_that_matter(grid: GridSections, is_box: bool) -> tuple[list[str], list[str]]:
    """Those that would change the answer: first what two-point volumes apply, then the rest."""
    arrays = grid.arrays
    given = [name + end for name in FACTORS for end in ("", IN_EDIT) if name + end in arrays]
    found: set[str] = set()
    is_full, has_small_pores = True, False
    for box in pieces(arrays.whole, 2):
        active = grid.active(box)
        is_full &= bool(active.all())
        for name in given:
            if (active & (arrays.part(name, box) != 1)).any():
                found.add(name.removesuffix(IN_EDIT))
        if grid.least_pore_volume > 0:
            volumes = grid.pore_volumes(box) * arrays.part("MULTPV" + IN_EDIT, box)
            has_small_pores |= not is_box or (active & (volumes < grid.least_pore_volume)).any()
    factors = [name for name in FACTORS if name in found] + ["MULTFLT"] * grid.faults.has_factors
    ignored = ["MINPV", *grid.ignored] if has_small_pores else [*grid.ignored]
    if is_full and not has_small_pores and "PINCH" in ignored:  # it only bridges inactive cells
        ignored.remove("PINCH")
    return factors, ignored
