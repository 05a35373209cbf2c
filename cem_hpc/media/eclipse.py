"""Permeabilities from an Eclipse deck on a Cartesian grid. Its i, j, k are x, y, z."""

from __future__ import annotations

import math
import re
import warnings
from pathlib import Path

import numpy as np

from ..errors import InputError, InputWarning
from ..grid import Box
from .deck_tokens import Deck
from .options import Options
from .source import NeedsKeyError, Source, held

MAX_CELLS = 200_000_000
_PERMEABILITIES = ("PERMX", "PERMY", "PERMZ")
_WIDTHS = ("DX", "DY", "DZ")
_ARRAYS = (*_PERMEABILITIES, *_WIDTHS, "ACTNUM")
_EDITS = ("EQUALS", "COPY", "MULTIPLY", "ADD")
_KNOWN = (*_ARRAYS, *_EDITS, "DIMENS", "SPECGRID", "BOX", "ENDBOX")
# These take a list of records, which may begin with a word that looks like a keyword.
_LISTS = re.compile(
    r"(ADD|COPY|EQUAL|MULTI)REG|OPERATER?|COPYBOX|M(IN|AX)VALUE|FAULTS|MULTFLT|MULTREGT|(EDIT)?NNC"
)
_CHANGES_FLOW = re.compile(
    r"MULT[XYZR]-?|TRAN[XYZ]|PERM(XX|YY|ZZ|XY|YZ|ZX|R|THT)|COORD|ZCORN|NTG|D[XYZ]V|PINCH|MINPVV?|"
    r"CARFIN|RADIAL|GDFILE|IMPORT|THPRES"
)
_NOTED = re.compile(f"{_LISTS.pattern}|{_CHANGES_FLOW.pattern}|END|EDIT|PROPS")


def read_deck(path: Path, options: Options) -> Source:
    options.allow("an Eclipse deck", "shape")
    deck = Deck(path)
    grid = _DeckGrid(deck, options.shape if options.shape and len(options.shape) == 3 else None)
    try:
        grid.read()
    except InputError as error:
        raise type(error)(f"{deck.place}: {error}") from None
    if "shape" in options and grid.shape != options["shape"]:
        raise InputError(f"its grid is {grid.shape}, but shape is {options['shape']}")
    values, spacing = grid.permeability(), grid.spacing()
    if {"threshold", "labels"} & set(options) and not grid.active().all():
        raise InputError("threshold and labels would give its inactive cells a value; use floor")
    if grid.ignored:
        message = f"{path}: these change the flow, but are not applied: {', '.join(grid.ignored)}"
        warnings.warn(message, InputWarning, stacklevel=1)
    return held("Eclipse deck", values, space=3, spacing=spacing)


class _DeckGrid:
    """Arrays are NaN where the deck has not set them."""

    def __init__(self, deck: Deck, shape: tuple[int, ...] | None) -> None:
        self._deck = deck
        self.shape = shape
        self.ignored: dict[str, None] = {}
        self._arrays: dict[str, np.ndarray] = {}
        self._box: Box | None = None

    def read(self) -> None:
        for keyword in self._deck.keywords(_KNOWN, _NOTED):
            if keyword == "END":
                return
            if keyword in ("DIMENS", "SPECGRID"):
                self._set_shape(self._items(keyword, 5)[:3])
            elif keyword == "BOX":
                self._box = self._limits(self._items(keyword, 6), self._whole)
            elif keyword in ("ENDBOX", "EDIT", "PROPS"):
                self._box = None
            elif keyword in _ARRAYS:
                self._fill(keyword)
            elif keyword in _EDITS:
                self._edit(keyword)
            else:
                self._pass_over(keyword)

    def _pass_over(self, keyword: str) -> None:
        if keyword == "TITLE":
            self._deck.line()
        elif keyword in ("SKIP", "CARFIN"):  # a local grid's arrays are not the main grid's
            end = "ENDSKIP" if keyword == "SKIP" else "ENDFIN"
            while (line := self._deck.line()) is not None and not line.upper().lstrip().startswith(
                end
            ):
                pass
        if _LISTS.fullmatch(keyword):
            while list(self._deck.record(keyword)):
                pass
        if _LISTS.fullmatch(keyword) or _CHANGES_FLOW.fullmatch(keyword):
            self.ignored[keyword] = None

    @property
    def _whole(self) -> Box:
        if self.shape is None:
            raise NeedsKeyError("no DIMENS or SPECGRID comes first, so give shape = [nx, ny, nz]")
        if math.prod(self.shape) > MAX_CELLS:
            raise InputError(f"the grid has more than the limit of {MAX_CELLS:,} cells for a deck")
        return Box.of(self.shape)

    def _set_shape(self, items: list[str | None]) -> None:
        shape = tuple(_whole_number(item) for item in items)
        if self._arrays and shape != self.shape:
            raise InputError(f"the grid changes from {self.shape} to {shape}")
        self.shape = shape

    def _array(self, name: str) -> np.ndarray:
        if name not in self._arrays:
            self._arrays[name] = np.full(self._whole.shape, 1.0 if name == "ACTNUM" else np.nan)
        return self._arrays[name]

    def _items(self, keyword: str, most: int) -> list[str | None]:
        """One short record, with None for each item left to its default."""
        items: list[str | None] = []
        for word in self._deck.record(keyword):
            count, value = _repeat(word)
            if len(items) + count > most:
                raise InputError(f"{keyword} takes at most {most} items; is a / missing?")
            items += [value] * count
        return items + [None] * (most - len(items))

    def _limits(self, items: list[str | None], default: Box) -> Box:
        ends = [None if item is None else _whole_number(item) for item in items]
        lo = tuple(a if n is None else n - 1 for n, a in zip(ends[::2], default.lo, strict=True))
        box = Box(lo, tuple(n or b for n, b in zip(ends[1::2], default.hi, strict=True)))
        if not box.size or box & self._whole != box:
            raise InputError(f"the box {ends} is empty, or outside the grid {self.shape}")
        return box

    def _fill(self, name: str) -> None:
        box = self._box or self._whole
        values, filled = np.empty(box.size), 0
        for word in self._deck.record(name):
            count, value = _repeat(word)
            number = np.nan if value is None else _number(value, name)
            if filled + count > len(values):
                raise InputError(f"{name} has more values than the {box.size} cells that it fills")
            values[filled : filled + count] = number
            filled += count
        if name in _WIDTHS and filled == math.prod(box.shape[:2]):  # the top layer serves all
            values[:] = np.resize(values[:filled], box.size)
        elif filled < box.size:
            raise InputError(f"{name} has {filled} values, but fills {box.size} cells")
        values = values.reshape(box.shape, order="F")
        np.copyto(self._array(name)[box.slices], values, where=~np.isnan(values))

    def _edit(self, keyword: str) -> None:
        """A record's box defaults to that of the record before it."""
        box = self._box or self._whole
        while any(items := self._items(keyword, 8)):
            first, second = (str(item).upper() for item in items[:2])
            box = self._limits(items[2:], box)
            name = second if keyword == "COPY" else first
            if name not in _ARRAYS:
                if _CHANGES_FLOW.fullmatch(name):
                    self.ignored[name] = None
                continue
            if keyword != "EQUALS" and first not in self._arrays:
                raise InputError(f"{keyword} uses {first}, which is not set, or is not read")
            target = self._array(name)[box.slices]
            if keyword == "COPY":
                target[...] = self._arrays[first][box.slices]
            else:
                value = _number(second, keyword)
                target[...] = {"EQUALS": value, "ADD": target + value, "MULTIPLY": target * value}[
                    keyword
                ]

    def active(self) -> np.ndarray:
        return self._array("ACTNUM") != 0

    def permeability(self) -> np.ndarray:
        """Zero in inactive cells. It is a scalar if the deck has PERMX alone, or three alike."""
        names = [name for name in _PERMEABILITIES if name in self._arrays]
        if names not in (["PERMX"], list(_PERMEABILITIES)):
            missing = next(name for name in _PERMEABILITIES if name not in names)
            raise InputError(
                f"it does not set {missing}; give PERMX alone, or all of PERMX, PERMY, PERMZ"
            )
        active = self.active()
        parts = [np.where(active, self._arrays[name], 0.0) for name in names]
        for name, part in zip(names, parts, strict=True):
            if unset := np.count_nonzero(np.isnan(part)):
                raise InputError(f"{name} is not set in {unset} active cells")
        return parts[0] if all((part == parts[0]).all() for part in parts) else np.stack(parts, -1)

    def spacing(self) -> tuple[float, ...] | None:
        widths = {name: self._arrays[name] for name in _WIDTHS if name in self._arrays}
        uneven = [name for name, values in widths.items() if values.min() != values.max()]
        self.ignored.update(dict.fromkeys(f"uneven {name}" for name in uneven))
        return (
            tuple(v.flat[0] for v in widths.values()) if len(widths) == 3 and not uneven else None
        )


def _repeat(word: str) -> tuple[int, str | None]:
    count, star, value = word.partition("*")
    return (_whole_number(count), value or None) if star else (1, word)


def _whole_number(word: str | None) -> int:
    if word is None or not re.fullmatch(r"0*[1-9][0-9]{0,8}", word):
        raise InputError(f"'{str(word)[:20]}' is not a count from 1 to 999999999")
    return int(word)


def _number(word: str, keyword: str) -> float:
    try:
        value = float(word.replace("_", "?").lower().replace("d", "e"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"'{word[:20]}' in {keyword} is not a number; is a / missing before it?")
    return value
