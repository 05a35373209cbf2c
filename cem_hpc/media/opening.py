"""Open the data that a case names, and see that it fits the domain."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, InputWarning
from ..grid import AXES
from ..textfile import locate
from .centres import widths_text
from .formats import open_source
from .generators import generate
from .options import Options
from .source import blamed_on
from .view import CellView

#: Besides powers of ten: the metre against the foot and the inch.
_UNITS = (1.0, 0.3048, 1 / 0.3048, 0.0254, 1 / 0.0254)


def open_cells(
    table: Mapping[str, Any],
    base: Path,
    size: tuple[float, ...] | None,
    cells: tuple[int, ...] | None,
    *,
    widths: Sequence[np.ndarray] | None = None,
    signed: bool = False,
    volumes: bool = False,
    dim: int | None = None,
) -> CellView:
    """The data that a `[medium]` table, or with `signed` a `source` table, describes.

    File names start from `base`. Without `size` or `dim`, the file must state its cell size. If the
    domain has its `widths` already, a file that states others gets a warning. With `volumes`, none
    names the view's `volume_keywords`: the caller applies them, or calls `warn_of_volume_keywords`.
    """
    needs_size, dim = (
        dim is None,
        dim or len(size or cells or ()) or (2 if "layer" in table else None),
    )
    options = Options(table, dim, cells)
    if "file" in options:
        path = locate(options["file"], base, slices=True)
        source = open_source(path, options, volumes)
    else:
        path, source = Path(options["generator"]), generate(options)
    with blamed_on(path):
        if needs_size and size is None and source.spacing is None:
            caution = "; even then its flow cannot be trusted, as its cells are not those of a box"
            raise InputError(
                "it does not state the size of its cells, so [domain] needs size, the lengths of "
                "the box, as in size = [1.0, 1.0]" + caution * bool(source.distrust)
            )
        if dim is None:
            dim = len(source.spacing or ())
            options = Options(table, dim, cells)
        view = CellView(source, options, path, dim, signed)
        view.has_warned = not volumes
        found = view.shape[:dim]
        if cells and found != cells:
            hint = "; axes says which axis is which" if sorted(found) == sorted(cells) else ""
            raise InputError(f"it gives the shape {found}, but the domain has {cells} cells{hint}")
    is_guess = source.is_bare_table and not (cells or "shape" in options)
    if size and (doubt := _other_widths(view, size, widths) or _doubt(view, size, is_guess)):
        warnings.warn(f"{path}: {doubt}", InputWarning, stacklevel=1)
    return view


def _other_widths(
    view: CellView, size: tuple[float, ...], widths: Sequence[np.ndarray] | None
) -> str | None:
    stated = widths and (view.graded_widths(size) or view.widths)
    for axis, own, used in zip(AXES, stated or (), widths or (), strict=False):
        if not _in_proportion(own, used):
            return (
                f"its cells along {axis} are {widths_text(own)} wide, but the domain's widths "
                f"are used, which are {widths_text(used)}"
            )
    return None


def _doubt(view: CellView, size: tuple[float, ...], shape_is_guess: bool) -> str | None:
    if view.size and not _is_same_box(size, view.size):
        return (
            f"its own cell size gives size = {_listed(view.size)}, but the case has "
            f"{_listed(size)}, which is used; leave size out to use the file's"
        )
    if shape_is_guess and not any(_in_proportion(size, n) for n in (view.counts, view.shape)):
        return (
            f"its lines and columns give {view.shape[0]} x {view.shape[1]} cells, which are not "
            f"square in size = {_listed(size)}. If its rows are wrapped over several lines, give "
            f"shape and order; if it is right, give cells = {list(view.shape)} under [domain]"
        )
    return None


def _in_proportion(size: ArrayLike, other: ArrayLike) -> bool:
    ratios = np.log(size) - np.log(other)
    return bool(np.ptp(ratios) < 1e-3)


def _is_same_box(size: Sequence[float], stated: Sequence[float]) -> bool:
    """The case may use another unit of length, or one side of the box as its unit."""
    decades = [math.log10(size[0]) - math.log10(stated[0] * unit) for unit in _UNITS]
    return _in_proportion(size, stated) and (
        1.0 in size or any(abs(decade - round(decade)) < 5e-4 for decade in decades)
    )


def _listed(lengths: Sequence[float]) -> str:
    return f"[{', '.join(f'{length:g}' for length in lengths)}]"
