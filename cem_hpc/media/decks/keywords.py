"""Run through the sections of a deck that define its grid, and look over the later ones."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ...errors import InputError
from ...grid import Box
from ..values import matches
from . import geometry
from .edits import EDITS, SIMPLE_EDITS, Edit, parse_edit, region_array
from .harmless_keywords import OF_WELLS, is_harmless
from .multipliers import TRANSMISSIBILITIES, Faults, Transmissibilities
from .properties import (
    ALIASES,
    FACTORS,
    IN_EDIT,
    PERMEABILITIES,
    WIDTHS,
    Properties,
    is_array,
    on_box,
    read_data,
)
from .tokens import Deck, number, whole_number
from .units import GRID_UNITS, SYSTEMS, Units, units_of

_MARKED = " is no-data"  # after a name: the cells in which its data held a mark
#: WELSPECS begins the schedule of a deck that does not name its sections.
_SCHEDULE = ("SCHEDULE", "WELSPECS")
_LATER_SECTIONS = ("PROPS", "REGIONS", "SOLUTION", "SUMMARY", *_SCHEDULE, "END")
#: Lists of records: the most items in one, and which is a factor that is harmless if it is 1.
_FACTOR_LISTS = {"MULTREGT": (6, 2), "EDITNNC": (14, 6)}
_LISTS = ("AQUCON", "NNC", "EDITNNCR")  # harmless if they are empty
_LOCAL_GRIDS = ("CARFIN", "RADFIN", "RADFIN4", "REFINE")
_OTHERS = "DIMENS SPECGRID NUMRES BOX ENDBOX GRID EDIT GRIDOPTS MULTREGP AQUNUM MINPV MINPORV"
_OTHERS += " FAULTS MULTFLT GRIDUNIT PINCH PINCHOUT"
_KNOWN = {*_OTHERS.split(), *_LATER_SECTIONS, *_FACTOR_LISTS, *_LISTS, *_LOCAL_GRIDS, *EDITS}
_KNOWN |= {*SYSTEMS, *geometry.LINES, *TRANSMISSIBILITIES}
_HUGE = 1e300  # stands for the word NaN, since NaN itself stands for a default


def is_known(word: str) -> bool:
    return word in _KNOWN or is_array(word)


def later_keywords(deck: Deck, section: str) -> list[str]:
    """Those that are not harmless, from the first `section` after EDIT on. Nothing is refused."""
    found: dict[str, None] = {}
    deck.is_known = _LATER_SECTIONS.__contains__
    keywords = itertools.chain([section], deck.keywords())
    while section != "END":
        try:
            keyword = next(keywords, "END")
            section = keyword if keyword in _LATER_SECTIONS else section
            if keyword == "WELSPECS":
                deck.pass_list(keyword)
            elif section not in (keyword, "SUMMARY"):
                found |= dict.fromkeys(_set_by(keyword, deck, section in _SCHEDULE))
        except (InputError, OSError, EOFError) as error:
            keywords = itertools.chain(deck.keywords())
            if section != "SUMMARY":
                found[f"{deck.place} ({error})"] = None
    return [f"{name} after the EDIT section" if is_known(name) else name for name in found]


def _set_by(keyword: str, deck: Deck, in_schedule: bool) -> Iterator[str]:
    if keyword in EDITS:
        for items in deck.records(keyword, EDITS[keyword]):
            target = items[keyword in ("COPY", "COPYREG")] or keyword
            if not is_harmless(target):
                yield target
    elif not (in_schedule and OF_WELLS.fullmatch(keyword)):
        yield keyword


class GridSections:
    """What the sections RUNSPEC, GRID and EDIT leave behind."""

    def __init__(self, deck: Deck, shape: tuple[int, ...] | None, nodata: tuple[float, ...]):
        self._deck, self._nodata = deck, nodata
        self._box: Box | None = None
        self._section, self._regions = "", "FLUXNUM"
        self._pore_factors: dict[float, tuple[str, float]] = {}
        self.arrays = Properties(shape)
        self.geometry = geometry.Geometry()
        self.ignored: dict[str, None] = {}
        self.aquifers: list[Box] = []
        self.least_pore_volume = 0.0
        self.faults, self.transmissibilities = Faults(), Transmissibilities()
        self._system = "METRIC"
        self._grid_unit: str | None = None

    @property
    def units(self) -> Units:
        return units_of(self._system, self._grid_unit)

    @property
    def _volume_unit(self) -> float:
        """That of pore volumes, in the grid's lengths cubed."""
        return self.units.volume / self.units.length**3

    def read(self) -> str:
        """Returns the keyword that ends them."""
        for keyword in self._deck.keywords():
            if keyword in _LATER_SECTIONS:
                return keyword
            if is_array(keyword):
                self._fill(keyword)
            elif keyword in EDITS:
                self._edit(keyword)
            elif keyword in geometry.LINES:
                self._add_geometry(keyword)
            elif not self._take(keyword):
                self._pass_over(keyword)
        return "END"

    def _take(self, keyword: str) -> bool:
        deck, arrays = self._deck, self.arrays
        if keyword in ("DIMENS", "SPECGRID"):
            items = deck.items(keyword, 5)
            arrays.set_shape(tuple(map(whole_number, items[:3])))
            if (items[4] or "F").startswith("T"):
                self.ignored["RADIAL"] = None
            self._count_reservoirs(items[3])
        elif keyword == "NUMRES":
            self._count_reservoirs(deck.items(keyword, 1)[0])
        elif keyword in TRANSMISSIBILITIES and self._section == "EDIT":
            box = self._box or arrays.whole
            values = on_box(keyword, box, *read_data(deck, keyword, box.size, None))
            self.transmissibilities.add(keyword, box, "COPY", values)
        elif keyword == "BOX":
            self._box = arrays.limits(deck.items(keyword, 6), self._box or arrays.whole)
        elif keyword in ("ENDBOX", "GRID", "EDIT"):
            self._box = None
            self._section = self._section if keyword == "ENDBOX" else keyword
        elif keyword in SYSTEMS:
            self._system = keyword
        elif keyword == "GRIDUNIT":
            self._grid_unit = next(filter(None, deck.record(keyword)), ["METRES"])[0].upper()
            if self._grid_unit not in GRID_UNITS:
                self.ignored[f"the unit {self._grid_unit[:20]} of GRIDUNIT"] = None
        elif keyword == "FAULTS":
            for name, words in deck.named_records(keyword):
                self.faults.add_face(name, words, deck.place)
        elif keyword == "MULTFLT":
            for name, words in deck.named_records(keyword):
                self.faults.add_factor(name, words, self._section == "EDIT")
        elif keyword == "GRIDOPTS":
            if number(deck.items(keyword, 3)[1] or "0", keyword) > 0:
                self._regions = "MULTNUM"
        elif keyword in ("MINPV", "MINPORV"):
            self.least_pore_volume = number(deck.items(keyword, 1)[0] or "1e-6", keyword)
        elif keyword == "MULTREGP":
            for region, factor, letter in deck.records(keyword, 3):
                entry = (region_array(letter, "MULTNUM"), number(factor or "1", keyword))
                self._pore_factors[number(region or "0", keyword)] = entry
        elif keyword == "AQUNUM":
            for items in deck.records(keyword, 12):
                ends = [item for index in items[1:4] for item in (index or "0",) * 2]
                self.aquifers.append(arrays.limits(list(ends), arrays.whole))
        else:
            return False
        return True

    def _count_reservoirs(self, count: str | None) -> None:
        if number(count or "1", "NUMRES") > 1:
            self.ignored["several reservoirs (NUMRES)"] = None

    def _pass_over(self, keyword: str) -> None:
        deck, matters = self._deck, True
        if keyword in _LOCAL_GRIDS:  # its arrays are its own
            deck.pass_to("ENDFIN")
        elif keyword in TRANSMISSIBILITIES:
            keyword += " outside EDIT"
        elif keyword in _FACTOR_LISTS:
            most, place = _FACTOR_LISTS[keyword]
            factors = [
                number(items[place] or "1", keyword) for items in deck.records(keyword, most)
            ]
            matters = any(factor != 1 for factor in factors)
        elif keyword in _LISTS:
            matters = deck.pass_list(keyword)
        if matters:
            self.ignored[keyword] = None

    def _add_geometry(self, keyword: str) -> None:
        shape = self.arrays.whole.shape
        try:
            data = read_data(self._deck, keyword, geometry.count_of(keyword, shape), None)
        except InputError:  # too large or unusual: the permeabilities do not depend on it
            data = (np.empty(0), 0)
        self.geometry.add(keyword, *data, shape)

    def _key(self, name: str, keyword: str) -> str:
        """The name under which `keyword` finds an array. Pore volumes are made when first named.

        The EDIT section has multipliers of its own. In OPM only their data and the simple edits
        reach those of the faces, while the other edits act on the arrays of the GRID section.
        """
        if name == "PORV" and name not in self.arrays:
            self.arrays.assign(name, self.arrays.whole, self.pore_volumes(self.arrays.whole), None)
        is_factor = name.startswith("MULT") and name != "MULTNUM"
        if name in FACTORS and keyword in EDITS and keyword not in SIMPLE_EDITS:
            return name
        return name + IN_EDIT if is_factor and self._section == "EDIT" else ALIASES.get(name, name)

    def _fill(self, keyword: str) -> None:
        box = self._box or self.arrays.whole
        nan_as = _HUGE if any(map(math.isnan, self._nodata)) else None
        values, count = read_data(self._deck, keyword, box.size, nan_as)
        if keyword == "PORV" and self._section == "GRID":
            self.ignored["PORV outside EDIT"] = None
            return
        if keyword == "NTG" and self._section == "EDIT":
            self.ignored["NTG outside GRID"] = None
            return
        name = self._key(keyword, keyword)
        from_top = name in (*PERMEABILITIES, "PORO") and self._section != "EDIT"
        if name in (*PERMEABILITIES, "PORO") and self._nodata:  # before an edit changes the mark
            marks = tuple(_HUGE if math.isnan(mark) else mark for mark in self._nodata)
            marked = np.where(np.isnan(values), np.nan, matches(values, marks))
            self.arrays.fill(name + _MARKED, box, marked, count, from_top)
        self.arrays.fill(name, box, values, count, from_top)

    def _edit(self, keyword: str) -> None:
        """A record without a box has that of the record before it."""
        box = self._box or self.arrays.whole
        for items in self._deck.records(keyword, EDITS[keyword]):
            edit = parse_edit(keyword, items, box, self.arrays, self._regions)
            box = box if keyword == "COPYBOX" else edit.box
            if is_array(edit.target):
                self._apply(keyword, edit)
            elif is_harmless(edit.target) or (keyword, edit.a) == ("MULTIPLY", 1):
                continue
            elif edit.target not in TRANSMISSIBILITIES:
                self.ignored[edit.target or keyword] = None
            elif self._section != "EDIT":
                self.ignored[f"{edit.target} outside EDIT"] = None
            elif keyword in SIMPLE_EDITS:
                self.transmissibilities.add(edit.target, edit.box, edit.formula, np.array(edit.a))
            else:  # OPM refuses it
                self.ignored[f"{keyword} of {edit.target}"] = None

    def _apply(self, keyword: str, edit: Edit) -> None:
        arrays = self.arrays
        target = self._key(edit.target, keyword)
        source = edit.source and self._key(edit.source, keyword)
        for name in (source, edit.region and edit.region[0]):
            if name is not None and name not in arrays and np.isnan(arrays[name][0, 0, 0]):
                if target in PERMEABILITIES or target.startswith("WORK"):
                    raise InputError(f"{keyword} uses {name}, which is not set, or is not read")
                if name != target:
                    self.ignored[f"{keyword} of {edit.target}"] = None
                return
        edit.apply(arrays, target, source)
        if self._nodata and target in (*PERMEABILITIES, "PORO") and not edit.uses_target:
            marks = Edit(target, source, edit.box, region=edit.region, source_box=edit.source_box)
            marks.apply(arrays, target + _MARKED, source and source + _MARKED)

    def widths(self, box: Box) -> Iterator[np.ndarray]:
        """The widths of the cells in `box` along each axis. They are NaN where none is stated."""
        for axis, name in enumerate(WIDTHS):
            if name in self.arrays:
                yield self.arrays.part(name, box)
            else:
                yield self.geometry.stated_widths(axis, box)

    def pore_volumes(self, box: Box) -> np.ndarray:
        """What the deck leaves unset counts as 1, so that only a stated zero gives zero."""
        arrays = self.arrays
        if "PORV" in arrays:
            return arrays.part("PORV", box)
        volumes = np.full((1, 1, 1), 1 / self._volume_unit)
        if box == arrays.whole:
            arrays.check_room(3)
        with np.errstate(all="ignore"):
            factors = [arrays.part(name, box) for name in ("PORO", "NTG", "MULTPV")]
            for values in (*factors, *self.widths(box)):
                volumes = volumes * np.where(np.isnan(values), 1.0, values)
            for region, (name, factor) in self._pore_factors.items():
                if region > 0:
                    volumes = volumes * np.where(arrays.part(name, box) == region, factor, 1.0)
        return volumes

    def porosities(self, box: Box) -> np.ndarray:
        """Each cell's pore volume over its bulk volume. It is NaN if the deck leaves that open."""
        arrays = self.arrays
        volumes = self.pore_volumes(box) * arrays.part("MULTPV" + IN_EDIT, box) * self._volume_unit
        unknown = np.nan if "PORV" in arrays else 1.0  # else the width cancels out
        with np.errstate(all="ignore"):
            for widths in self.widths(box):
                volumes = volumes / np.where(np.isnan(widths), unknown, widths)
        return np.where(np.isnan(arrays.part("PORO", box)), np.nan, volumes)

    def active(self, box: Box) -> np.ndarray:
        """A mask of `box`, or one value for all of it."""
        arrays = self.arrays
        active = self.pore_volumes(box) != 0
        for name in ("ACTNUM", "MULTPV" + IN_EDIT):
            active = active & (arrays.part(name, box) != 0)
        for name in (*PERMEABILITIES, "PORO"):
            active = active & (arrays.part(name + _MARKED, box) != 1)
        if self.aquifers:  # a numerical aquifer takes the place of the rock
            active = np.array(np.broadcast_to(active, box.shape), order="F")
            for cell in self.aquifers:
                active[(cell & box).within(box)] = False
        return active
