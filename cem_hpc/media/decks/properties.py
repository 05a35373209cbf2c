"""The arrays of a deck, one value per cell. They are NaN where the deck has not set them."""

from __future__ import annotations

import contextlib
import itertools
import math
import re
from collections.abc import Iterator

import numpy as np

from ...errors import InputError
from ...grid import Box
from ..limits import check_whole
from ..source import NeedsKeyError
from .tokens import Deck, Items, number, repeat, whole_number

PERMEABILITIES = ("PERMX", "PERMY", "PERMZ")
WIDTHS = ("DX", "DY", "DZ")
REGIONS = {"M": "MULTNUM", "F": "FLUXNUM", "O": "OPERNUM"}
#: What scales the flow between cells. Only two-point volumes can apply it.
FACTORS = ("NTG", *(f"MULT{axis}{sign}" for axis in "XYZ" for sign in ("", "-")))
ALIASES = {"PERMR": "PERMX", "PERMTHT": "PERMY"}
IN_EDIT = " in EDIT"  # a multiplier in that section comes on top of the one in GRID
_ONE_BY_DEFAULT = (*FACTORS, "ACTNUM", "MULTPV", "MULTNUM")
_ARRAYS = (*PERMEABILITIES, *WIDTHS, *REGIONS.values(), *_ONE_BY_DEFAULT, "PORO", "PORV", "TOPS")
_WORDS_AT_ONCE = 2**16


def is_array(name: str) -> bool:
    return name in _ARRAYS or name in ALIASES or bool(re.fullmatch(r"WORK\d+", name))


class Properties:
    """An array that is constant, or a copy of another, takes no memory until it is changed."""

    def __init__(self, shape: tuple[int, ...] | None) -> None:
        self.shape = shape
        self._arrays: dict[str, np.ndarray] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def __getitem__(self, name: str) -> np.ndarray:
        """To be read only."""
        if name in self._arrays:
            return self._arrays[name]
        default = 1.0 if name.removesuffix(IN_EDIT) in _ONE_BY_DEFAULT else np.nan
        return np.broadcast_to(0.0 if name.startswith("WORK") else default, self.whole.shape)

    @property
    def whole(self) -> Box:
        if self.shape is None:
            raise NeedsKeyError("no DIMENS or SPECGRID comes first, so give shape = [nx, ny, nz]")
        return Box.of(self.shape)

    def set_shape(self, shape: tuple[int, ...]) -> None:
        if self._arrays and shape != self.shape:
            raise InputError(f"the grid changes from {self.shape} to {shape}")
        self.shape = shape
        self.check_room(1)

    def check_room(self, arrays: float) -> None:
        check_whole(8.0 * arrays * self.whole.size, f"a grid of {self.shape} cells")

    def limits(self, items: Items, inherited: Box) -> Box:
        """A box is inherited only if all six limits are defaulted; else they are the grid's."""
        if not any(items):
            return inherited
        whole = self.whole
        ends = [None if item is None else whole_number(item) for item in items]
        lo = tuple((n or 1) - 1 for n in ends[::2])
        box = Box(lo, tuple(n or b for n, b in zip(ends[1::2], whole.hi, strict=True)))
        if not box.size or box & whole != box:
            raise InputError(f"the box {ends} is empty, or outside the grid {self.shape}")
        return box

    def assign(self, name: str, box: Box, values: np.ndarray, where: np.ndarray | None) -> None:
        """Set the cells of `box`, or those among them that `where` picks."""
        if box == self.whole and where is None:
            values.setflags(write=False)  # it may now belong to two names
            self._arrays[name] = np.broadcast_to(values, box.shape)
            return
        if not self[name].flags.writeable:
            self.check_room(1)
            self._arrays[name] = np.array(self[name], order="F")
        np.copyto(self._arrays[name][box.slices], values, where=True if where is None else where)

    def part(self, name: str, box: Box) -> np.ndarray:
        """The values in `box`; just one, if the array is constant."""
        values = self[name]
        if not any(values.strides):
            return values[:1, :1, :1]
        if box == self.whole:
            values.setflags(write=False)  # the caller may give it a second name
        return values[box.slices]

    def fill(self, name: str, box: Box, values: np.ndarray, count: int, from_top: bool) -> None:
        """Set `box` from the data of a keyword. Defaulted entries leave their cells as they are."""
        layer = math.prod(box.shape[:2])
        if name in (*WIDTHS, "TOPS") and layer <= count < box.size:  # each repeats the one above
            self.check_room(2)
            if len(values) > 1:
                values = np.append(values, np.resize(values[-layer:], box.size - count))
            count = box.size
        values = on_box(name, box, values, count)
        defaulted = np.isnan(values)
        self.assign(name, box, values, ~defaulted if defaulted.any() else None)
        if from_top and box.lo[2] == 0 and box.hi[2] < self.whole.hi[2]:
            columns = box.along(2, 0, self.whole.hi[2])
            self.assign(name, columns, values[..., :1], np.isnan(self[name][columns.slices]))


def on_box(name: str, box: Box, values: np.ndarray, count: int) -> np.ndarray:
    """What `read_data` gave, in the shape of `box`, or as one value for all of it."""
    if count < box.size:
        raise InputError(f"{name} has {count} values, but fills {box.size} cells")
    return values.reshape(box.shape if len(values) > 1 else (1, 1, 1), order="F")


def read_data(deck: Deck, name: str, most: int, nan_as: float | None) -> tuple[np.ndarray, int]:
    """The values of a data keyword, and their count. One run, `N*value`, gives a single value."""
    values, filled = np.empty(0), 0
    for numbers, counts in _runs(deck, name, nan_as):
        added = int(counts.sum())
        if filled + added > most:
            raise InputError(f"{name} has more values than the {most} that it fills")
        if not filled and len(numbers) == 1:
            values = numbers
        else:
            if len(values) < most:
                check_whole(16.0 * most, f"{name}, with {most} values,")
                values = np.full(most, values[0] if filled else np.nan)
            values[filled : filled + added] = np.repeat(numbers, counts)
        filled += added
    return values[:filled], filled


def _runs(deck: Deck, name: str, nan_as: float | None) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of values with their repeat counts. The word NaN is refused, or read as `nan_as`."""
    numbers: list[float] = []
    counts: list[int] = []
    for words in itertools.chain(deck.record(name), [None]):
        if words:
            _add_line(words, name, nan_as, numbers, counts)
        if numbers and (words is None or len(numbers) > _WORDS_AT_ONCE):
            yield np.array(numbers), np.array(counts)
            numbers, counts = [], []


def _add_line(
    words: list[str], name: str, nan_as: float | None, numbers: list[float], counts: list[int]
) -> None:
    with contextlib.suppress(ValueError):
        plain = list(map(float, words))
        if math.isfinite(sum(plain)) and "_" not in "".join(words):
            numbers += plain
            counts += [1] * len(plain)
            return
    for count, word in map(repeat, words):
        counts.append(count)
        if word is None:
            numbers.append(math.nan)
        elif nan_as is not None and word.lower() == "nan":
            numbers.append(nan_as)
        else:
            numbers.append(number(word, name))
