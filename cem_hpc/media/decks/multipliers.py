"""The factors on the flow through a deck's faces: MULTX, TRANX and their kin, and MULTFLT."""

from __future__ import annotations

import fnmatch
import math
import re
from collections.abc import Callable

import numpy as np

from ...errors import InputError
from ...grid import Box
from .edits import FORMULAS
from .properties import IN_EDIT
from .tokens import expand, number, whole_number

#: The arrays that scale each cell's upper and lower face along x, y and z.
_SIDES = [(f"MULT{axis}", f"MULT{axis}-") for axis in "XYZ"]
TRANSMISSIBILITIES = ("TRANX", "TRANY", "TRANZ")
_NAME = 8  # faults whose names begin with the same characters, this many, are one
_FACE = re.compile(r"([XYZIJK])([-+]?)")


class Faults:
    """The records of FAULTS and MULTFLT. They may come in any order, so they are applied last."""

    def __init__(self) -> None:
        self._records: dict[str, list[tuple[str, list[str]]]] = {}  # each with its place
        self._spellings: dict[str, str] = {}  # the first full name of each
        self._factors: list[tuple[str, float, bool]] = []
        #: For each axis, the factors and the cells on whose upper face they act.
        self.faces: list[list[tuple[float, Box]]] = [[], [], []]

    def add_face(self, name: str, words: list[str], place: str) -> None:
        self._records.setdefault(name[:_NAME], []).append((place, words))
        self._spellings.setdefault(name[:_NAME], name)

    def add_factor(self, pattern: str, words: list[str], in_edit: bool) -> None:
        factor = number(expand(words, "MULTFLT", 2)[0] or "1", "MULTFLT")
        self._factors.append((pattern, factor, in_edit))

    @property
    def has_factors(self) -> bool:
        return any(factor != 1 for _, factor, _ in self._factors)

    def settle(self, whole: Box) -> list[str]:
        """Find `faces`, and give warnings. Finite elements need no faults, so nothing is refused.

        A fault keeps its last factor in each section, and that of EDIT comes on top of GRID's.
        """
        notes: list[str] = []
        last: dict[str, dict[bool, float]] = {}
        for pattern, factor, in_edit in self._factors:
            names = [pattern[:_NAME]] if pattern[:_NAME] in self._records else []
            if "*" in pattern:  # OPM disregards what follows the first asterisk
                stem = pattern[: pattern.index("*") + 1]
                names = [name[:_NAME] for name in fnmatch.filter(self._spellings.values(), stem)]
            if not names and factor != 1:
                notes.append(f"MULTFLT names {pattern}, but FAULTS has no fault spelt that way")
            for name in names:
                last.setdefault(name, {})[in_edit] = factor
        for name, factors in last.items():
            factor = math.prod(factors.values())
            for place, words in self._records[name] if factor != 1 else ():
                try:
                    axis, cells = _upper_faces(words, whole)
                except InputError as error:
                    notes.append(f"{place}: this part of the fault {name} is left out: {error}")
                else:
                    self.faces[axis].append((factor, cells))
        return list(dict.fromkeys(notes))


def _upper_faces(words: list[str], whole: Box) -> tuple[int, Box]:
    """The axis across a fault's record, and the cells that lie just before it."""
    *limits, face = expand(words, "FAULTS", 7)
    ends = list(map(whole_number, limits))
    cells = Box(tuple(n - 1 for n in ends[::2]), tuple(ends[1::2]))
    if not cells.size or cells & whole != cells:
        raise InputError(f"the box {ends} is empty, or outside the grid {whole.shape}")
    if not (found := _FACE.fullmatch(face or "")):
        raise InputError(f"'{(face or '')[:20]}' is no face; give X, Y or Z, perhaps with a minus")
    axis = "XYZIJK".index(found[1]) % 3
    if cells.shape[axis] > 1:
        raise InputError(f"its face is {face}, so its two limits along that axis must be equal")
    first = cells.lo[axis] - (found[2] == "-")
    return axis, cells.along(axis, first, first + 1)


class Transmissibilities:
    """The edits of TRANX, TRANY and TRANZ. They act in their order, after all multipliers."""

    def __init__(self) -> None:
        #: For each axis: the cells, one of the `FORMULAS`, and its number in each cell.
        self.edits: list[list[tuple[Box, str, np.ndarray]]] = [[], [], []]

    def add(self, name: str, box: Box, formula: str, values: np.ndarray) -> None:
        """With the formula COPY, the `values` are the result. NaN leaves a face as it is."""
        edit = (box, formula, np.broadcast_to(values, box.shape))
        self.edits[TRANSMISSIBILITIES.index(name)].append(edit)

    def are_stated(self, axis: int) -> bool:
        """Whether an edit needs more than a factor, and so the cells' geometry."""
        return any(formula != "MULTX" for _, formula, _ in self.edits[axis])

    def edited(self, axis: int, box: Box, values: np.ndarray) -> np.ndarray:
        """`values` are those on the upper faces of `box`, and are changed in place."""
        for cells, formula, numbers in self.edits[axis]:
            if (part := cells & box).size:
                own, given = values[part.within(box)], numbers[part.within(cells)]
                result = given if formula == "COPY" else FORMULAS[formula](own, own, given, 0.0)
                np.copyto(own, result, where=~np.isnan(given))
        return values


def face_factors(
    read: Callable[[str, Box], np.ndarray], faults: Faults, whole: Box, axis: int, box: Box
) -> np.ndarray:
    """For each cell of `box`, the factor on its face with the next cell along `axis`.

    The face has the cell's own MULTX, the next cell's MULTX-, and the factor of each fault's
    record that names it from either side. It is NaN if any of these is negative. `read` gives
    an array of the deck in a box.
    """
    inner = box & whole.along(axis, 0, whole.hi[axis] - 1)
    factors = np.ones(box.shape, order="F")
    if not inner.size:
        return factors
    following = inner.along(axis, inner.lo[axis] + 1, inner.hi[axis] + 1)
    parts = [
        (read(name + end, cells), inner)
        for name, cells in zip(_SIDES[axis], (inner, following), strict=True)
        for end in ("", IN_EDIT)
    ]
    parts += [(np.array(factor), cells & inner) for factor, cells in faults.faces[axis]]
    with np.errstate(all="ignore"):
        for values, cells in parts:
            if cells.size:
                factors[cells.within(box)] *= np.where(values < 0, np.nan, values)
    return factors
