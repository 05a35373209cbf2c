"""The wells that a deck's schedule defines, each as it is when it is first open."""

from __future__ import annotations

import fnmatch
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...grid import AXES, Box, Index
from ..source import Source, in_memory, listed
from .harmless_keywords import CONTROLS, OF_WELLS
from .tokens import Deck, Items, expand, number, whole_number

#: A connection, with the keys that it has in a case. What the deck leaves to its default is absent.
Table = dict[str, Any]

_STEPS = ("TSTEP", "DATES", "TIME")
#: The keywords whose records begin with a well's name, and the most items after it.
_ITEMS = {"WELSPECS": 20, "COMPDAT": 13, "COMPLUMP": 5, "WELOPEN": 6, "WPIMULT": 6}
#: Of a control, only the well's status is read. This is its place after the name.
_STATUS = {"WCONPROD": 0, "WCONHIST": 0, "WCONINJE": 1, "WCONINJH": 1, "WCONINJP": 1}
_KNOWN = {"SCHEDULE", "ACTIONX", "END", *_STEPS, *_ITEMS, *_STATUS}
#: The items of WELSPECS, counted from 1, that are harmless whatever they say: the name, the group,
#: the head, the depth of its pressure, the phase, the drainage radius, what to do when it is
#: uneconomic, crossflow (which is judged later), its fluid's tables and its region.
_ANY_VALUE = (1, 2, 3, 4, 5, 6, 7, 9, 10, 11, 12, 13)
_PLAIN_VALUES = {8: ("STD", "NO"), 16: ("STD",), 17: ("0",)}  # inflow equation, model, polymer


def read_schedule(path: Path, medium: Source) -> Source:
    """Its details have each well's open connections, on the deck's cells and in its units."""
    deck = Deck(path, _KNOWN.__contains__)
    schedule = _Schedule(deck, medium)
    try:
        schedule.read()
    except InputError as error:
        raise InputError(f"{deck.place}: {error}") from None
    return in_memory(
        "wells",
        np.empty(0),
        details={"wells": {name: well.first for name, well in schedule.wells.items()}},
        files=tuple(deck.included),
        notes=tuple(schedule.notes()),
    )


@dataclass
class _Completed:
    """What the schedule has done to one cell of a well."""

    table: Table
    number: int
    is_open: bool
    multiplier: float = 1.0


class _Well:
    def __init__(self) -> None:
        self.head: Items = [None, None]
        self.cells: dict[Index, _Completed] = {}
        self.is_shut = False  # by WELOPEN
        self.is_idle = False  # stopped, or shut by a control, which a load takes the place of
        self.allows_crossflow = True
        self.multiplier = 1.0  # of all connections, at the end of this step
        #: Its open connections at the end of the first step in which it has any, and that step.
        self.first: list[Table] = []
        self.start: int | None = None
        self.doubts: set[str] = set()  # keys of `_DOUBTS`

    def end_step(self, step: int) -> None:
        for cell in self.cells.values():
            cell.multiplier *= self.multiplier
        self.multiplier = 1.0
        tables = [
            cell.table | ({} if cell.multiplier == 1 else {"multiplier": cell.multiplier})
            for cell in self.cells.values()
            if cell.is_open and cell.multiplier and not self.is_shut
        ]
        if self.first and tables != self.first:
            self.doubts.add("changes")
        elif tables and not self.first:
            self.first, self.start = tables, step
            self.doubts |= {"idle"} if self.is_idle else set()
            self.doubts |= set() if self.allows_crossflow or len(tables) < 2 else {"crossflow"}

    def picked(
        self, ranges: list[tuple[str | None, str | None]], keyword: str
    ) -> Iterator[_Completed]:
        """By the first and last I, J, K and number. A limit of 0 or less is none."""
        limits = [[number(item or "0", keyword) for item in ends] for ends in ranges]
        for (i, j, k), cell in self.cells.items():
            values = zip((i + 1, j + 1, k + 1, cell.number), limits, strict=False)
            if all(low <= x and (high <= 0 or x <= high) for x, (low, high) in values):
                yield cell


_DOUBTS = {
    "late": "these wells open later in the schedule, but are taken with the first ones, unless "
    "deck_wells lists the others alone",
    "changes": "these wells are taken as they first open, without their later changes",
    "idle": "the deck stops or shuts these wells, so give them { rate = 0 }, or leave them out of "
    "the list of deck_wells",
    "crossflow": "item 10 of WELSPECS forbids crossflow, but that is not applied. If a well's "
    "layer_rates differ in sign, shut the connections that flow the wrong way. The wells are",
    "auto": "connections that are AUTO are taken as shut in these wells",
    "inactive": "connections to inactive cells are left out of these wells",
}


class _Schedule:
    def __init__(self, deck: Deck, medium: Source) -> None:
        self._deck, self._medium, self._whole = deck, medium, Box.of(medium.shape[:3])
        self._step = 0
        self._ignored: dict[str, None] = {}
        self._touched: set[_Well] = set()  # in this step
        self.wells: dict[str, _Well] = {}

    def read(self) -> None:
        deck, has_begun = self._deck, False
        for keyword in deck.keywords():
            if keyword == "END":
                break
            has_begun |= keyword in ("SCHEDULE", "WELSPECS")
            if keyword in _STEPS:
                self._end_step()
            elif keyword in _ITEMS:
                for name, words in deck.named_records(keyword):
                    self._apply(keyword, name, expand(words, keyword, _ITEMS[keyword]))
            elif has_begun and OF_WELLS.fullmatch(keyword):
                self._ignored[keyword] = None
                if keyword == "ACTIONX":  # its keywords act only if its condition comes true
                    deck.pass_to("ENDACTIO")
                for name, words in deck.named_records(keyword) if keyword in _STATUS else ():
                    self._control(name, expand(words, keyword, 99)[_STATUS[keyword]])
        self._end_step()

    def notes(self) -> list[str]:
        wells = self.wells.items()
        first = min((well.start for _, well in wells if well.start is not None), default=0)
        for _, well in wells:
            well.doubts |= {"late"} if (well.start or 0) > first else set()
        findings = {
            "these may change its wells, but are not applied": [
                name for name in self._ignored if not CONTROLS.fullmatch(name)
            ],
            "the case's loads give the wells' rates and pressures, so these are not applied": [
                name for name in self._ignored if CONTROLS.fullmatch(name)
            ],
            **{
                text: [name for name, well in wells if doubt in well.doubts and well.first]
                for doubt, text in _DOUBTS.items()
            },
        }
        return [f"{what}: {listed(names)}" for what, names in findings.items() if names]

    def _end_step(self) -> None:
        while self._touched:
            self._touched.pop().end_step(self._step)
        self._step += 1

    def _matching(self, pattern: str, keyword: str) -> list[_Well]:
        if pattern.startswith("*") and len(pattern) > 1:
            self._ignored[f"{keyword} for the list {pattern}"] = None
            return []
        if pattern in self.wells:
            return [self.wells[pattern]]
        if not set(pattern) & set("*?"):
            raise InputError(f"{keyword} names the well {pattern}, which no WELSPECS has defined")
        return [well for name, well in self.wells.items() if fnmatch.fnmatchcase(name, pattern)]

    def _control(self, pattern: str, status: str | None) -> None:
        """A control's own faults are the simulator's business."""
        is_known = pattern in self.wells or set(pattern) & set("*?")
        for well in self._matching(pattern, "a control") if is_known else ():
            if well.is_shut and status != "SHUT":
                well.is_shut = False
                self._touched.add(well)
            well.is_idle = status not in (None, "OPEN")

    def _apply(self, keyword: str, name: str, items: Items) -> None:
        if keyword == "WELSPECS" and not set(name) & set("*?"):
            self.wells.setdefault(name, _Well())
        for well in self._matching(name, keyword):
            self._touched.add(well)
            if keyword == "WELSPECS":
                self._define(well, items)
            elif keyword == "COMPDAT":
                self._complete(name, well, items)
            elif keyword == "COMPLUMP":
                i, j, top, bottom, lump = items
                for cell in well.picked([(i, i), (j, j), (top, bottom)], keyword):
                    cell.number = whole_number(lump)
            else:
                value, i, j, k, first, last = items
                cells = well.picked([(i, i), (j, j), (k, k), (first, last)], keyword)
                if keyword == "WELOPEN":
                    _open(name, well, value, cells if any(items[1:]) else None)
                else:
                    is_whole = all(number(item or "-1", keyword) < 0 for item in items[1:])
                    _multiply(name, well, value, None if is_whole else cells)

    def _define(self, well: _Well, items: Items) -> None:
        well.head = [new or old for new, old in zip(items[1:3], well.head, strict=True)]
        well.allows_crossflow = not (items[8] or "Y").startswith("N")
        for place, item in enumerate(items, 2):
            if place not in _ANY_VALUE and item not in (None, *_PLAIN_VALUES.get(place, ())):
                self._ignored[f"item {place} of WELSPECS"] = None

    def _complete(self, name: str, well: _Well, items: Items) -> None:
        """As in OPM, the cells are numbered as they come, and an inactive one gets no number."""
        is_open, completion = _is_open(name, well, items[4]), _completion(name, items)
        if number(items[10] or "0", "COMPDAT"):
            self._ignored["the D factor of COMPDAT"] = None
        for cell in self._cells(name, well, items):
            if np.isnan(self._medium.fetch(Box.at(cell).slices)).any():
                well.doubts |= {"inactive"} if is_open else set()
                continue
            place = well.cells[cell].number if cell in well.cells else len(well.cells) + 1
            well.cells[cell] = _Completed({"cell": cell, **completion}, place, is_open)

    def _cells(self, name: str, well: _Well, items: Items) -> Box:
        """Where I or J is 0 or left out, the connection lies under the well's head."""
        column = [
            head if x in (None, "0") else x for x, head in zip(items, well.head, strict=False)
        ]
        if None in (*column, *items[2:4]):
            raise InputError(f"a connection of {name} lacks I, J, K1 or K2")
        i, j, top, bottom = map(whole_number, (*column, *items[2:4]))
        cells = Box((i - 1, j - 1, top - 1), (i, j, bottom))
        if not cells.size or cells & self._whole != cells:
            raise InputError(
                f"the connection {i} {j} {top} {bottom} of {name} is empty, or outside the grid "
                f"{self._whole.shape}"
            )
        return cells


def _is_open(name: str, well: _Well, state: str | None) -> bool:
    if state not in (None, "OPEN", "SHUT", "STOP", "AUTO"):
        raise InputError(f"the status of {name} is '{state}', not OPEN, SHUT, STOP or AUTO")
    well.doubts |= {"auto"} if state == "AUTO" else set()
    return state in (None, "OPEN")


def _open(name: str, well: _Well, state: str | None, cells: Iterator[_Completed] | None) -> None:
    """Without `cells` it is about the well, whose connections keep their own states."""
    is_open = _is_open(name, well, state)
    if cells is None:
        well.is_shut, well.is_idle = state == "SHUT", not is_open
    for cell in cells or ():
        cell.is_open = is_open


def _multiply(
    name: str, well: _Well, value: str | None, cells: Iterator[_Completed] | None
) -> None:
    """Factors on some `cells` act at once. Of those on the whole well, a step keeps the last."""
    if (factor := number(value or "1", "WPIMULT")) < 0:
        raise InputError(f"WPIMULT gives {name} the negative factor {factor:g}")
    if cells is None:
        well.multiplier = factor
    for cell in cells or ():
        cell.multiplier *= factor


def _completion(name: str, items: Items) -> Table:
    """Where a number must be positive, any other asks for the default."""
    if (axis := (items[11] or "Z").lower()) not in tuple(AXES):
        raise InputError(f"the direction of {name} is '{items[11]}', not X, Y or Z")
    index, diameter, kh, skin, radius = (
        number(items[k] or "0", "COMPDAT") for k in (6, 7, 8, 9, 12)
    )
    stated = {"radius": diameter / 2, "index": index, "kh": kh, "equivalent_radius": radius}
    return {"axis": axis, "skin": skin} | {key: x for key, x in stated.items() if x > 0}
