"""The wells that a deck's schedule defines with WELSPECS and COMPDAT."""

from __future__ import annotations

import fnmatch
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...grid import AXES, Box, Index
from ..source import Source, in_memory
from .tokens import Deck, Items, expand, number, whole_number

_STEPS = ("TSTEP", "DATES", "TIME")
_CONTROLS = ("WCONPROD", "WCONINJE", "WCONHIST", "WCONINJH", "WCONINJP", "WCONINJ")
#: These change which cells a well is open to, or how well.
_NOT_APPLIED = (
    *("WELOPEN", "WPIMULT", "WELPI", "CSKIN", "WDFAC", "WDFACCOR", "WELSPECL", "COMPDATL"),
    *("COMPDATM", "WELTRAJ", "COMPTRAJ", "WELSEGS", "COMPSEGS", "ACTIONX", "PYACTION"),
)
#: The data of these may begin a line with the name of a keyword.
_TEXTS = ("TITLE", "RPTSCHED", "RPTRST", "RPTGRID")
_KNOWN = {"WELSPECS", "COMPDAT", "END", *_STEPS, *_CONTROLS, *_NOT_APPLIED, *_TEXTS}


#: A connection, with the keys that it has in a case. What the deck leaves to its default is absent.
Table = dict[str, Any]


def read_schedule(path: Path, shape: Index) -> Source:
    """Its details have each well's open connections, on the deck's cells and in its units."""
    deck = Deck(path, _KNOWN.__contains__)
    schedule = _Schedule(deck, Box.of(shape))
    try:
        schedule.read()
    except InputError as error:
        raise InputError(f"{deck.place}: {error}") from None
    wells = {name: list(well.connections.values()) for name, well in schedule.wells.items()}
    return in_memory(
        "wells",
        np.empty(0),
        details={"wells": wells},
        files=tuple(deck.included),
        notes=tuple(schedule.notes()),
    )


def listed(names: list[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


class _Well:
    def __init__(self) -> None:
        self.head: Items = [None, None]
        self.connections: dict[Index, Table] = {}  # the open ones
        self.start: int | None = None  # the step of the schedule in which it first has any
        self.changes_later = False


class _Schedule:
    """Our problems are steady, so each well is kept as it is when it first has open connections."""

    def __init__(self, deck: Deck, whole: Box) -> None:
        self._deck, self._whole = deck, whole
        self._step = 0
        self._ignored: dict[str, None] = {}
        self.wells: dict[str, _Well] = {}

    def read(self) -> None:
        deck = self._deck
        for keyword in deck.keywords():
            if keyword == "END":
                return
            if keyword == "WELSPECS":
                for name, words in deck.named_records(keyword):
                    self._define(name, expand(words, keyword, 20)[1:3])
            elif keyword == "COMPDAT":
                for name, words in deck.named_records(keyword):
                    self._complete(name, expand(words, keyword, 13))
            elif keyword in _STEPS:
                self._step += 1
            elif keyword == "TITLE":
                deck.line()
            elif keyword in _TEXTS:
                deck.pass_record(keyword)
            elif keyword in (*_CONTROLS, *_NOT_APPLIED):
                self._ignored[keyword] = None
                if keyword == "ACTIONX":  # its keywords act only if its condition comes true
                    deck.pass_to("ENDACTIO")

    def notes(self) -> list[str]:
        wells = self.wells.items()
        first = min((well.start for _, well in wells if well.start is not None), default=0)
        findings = {
            "these change its wells, but are not applied": [
                name for name in self._ignored if name not in _CONTROLS
            ],
            "the case's loads give the wells' rates and pressures, so these are not applied": [
                name for name in self._ignored if name in _CONTROLS
            ],
            "these wells open later in the schedule, but are taken with the first ones": [
                name for name, well in wells if (well.start or 0) > first
            ],
            "these wells are taken as they first open, without their later COMPDAT": [
                name for name, well in wells if well.changes_later
            ],
        }
        return [f"{what}: {listed(names)}" for what, names in findings.items() if names]

    def _matching(self, pattern: str, keyword: str) -> list[_Well]:
        if pattern.startswith("*") and len(pattern) > 1:
            self._ignored[f"{keyword} for the list {pattern}"] = None
            return []
        if pattern in self.wells:
            return [self.wells[pattern]]
        if not set(pattern) & set("*?"):
            raise InputError(f"{keyword} names the well {pattern}, which no WELSPECS has defined")
        return [well for name, well in self.wells.items() if fnmatch.fnmatchcase(name, pattern)]

    def _define(self, name: str, head: Items) -> None:
        if not set(name) & set("*?"):
            self.wells.setdefault(name, _Well())
        for well in self._matching(name, "WELSPECS"):
            well.head = [new or old for new, old in zip(head, well.head, strict=True)]

    def _complete(self, pattern: str, items: Items) -> None:
        state = items[4] or "OPEN"
        if state not in ("OPEN", "SHUT", "STOP", "AUTO"):
            raise InputError(f"a connection of {pattern} is '{state}', not OPEN, SHUT or AUTO")
        if number(items[10] or "0", "COMPDAT"):
            self._ignored["the D factor of COMPDAT"] = None
        completion = _completion(pattern, items)
        for well in self._matching(pattern, "COMPDAT"):
            for cell in self._cells(pattern, well, items):
                wanted = {"cell": cell, **completion} if state == "OPEN" else None
                if well.start not in (None, self._step):
                    well.changes_later |= well.connections.get(cell) != wanted
                elif wanted is None:
                    well.connections.pop(cell, None)
                else:
                    well.connections[cell], well.start = wanted, self._step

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


def _completion(name: str, items: Items) -> Table:
    """Where a number must be positive, any other asks for the default."""
    if (axis := (items[11] or "Z").lower()) not in tuple(AXES):
        raise InputError(f"the direction of {name} is '{items[11]}', not X, Y or Z")
    index, diameter, kh, skin, radius = (
        number(items[k] or "0", "COMPDAT") for k in (6, 7, 8, 9, 12)
    )
    stated = {"radius": diameter / 2, "index": index, "kh": kh, "equivalent_radius": radius}
    return {"axis": axis, "skin": skin} | {key: x for key, x in stated.items() if x > 0}
