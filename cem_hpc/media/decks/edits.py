"""The keywords that compute one array from another, in a box or in a region."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, suggestion
from ...grid import Box
from .properties import REGIONS, Properties
from .tokens import Items, number

#: The result from the target `r`, the source `x` and the two parameters, as OPERATE names them.
FORMULAS: dict[str, Callable[[Any, Any, Any, float], Any]] = {
    "MULTA": lambda r, x, a, b: a * x + b,
    "POLY": lambda r, x, a, b: r + a * x**b,
    "SLOG": lambda r, x, a, b: 10 ** (a + b * x),
    "LOG10": lambda r, x, a, b: np.log10(x),
    "LOGE": lambda r, x, a, b: np.log(x),
    "INV": lambda r, x, a, b: 1 / x,
    "MULTX": lambda r, x, a, b: a * x,
    "ADDX": lambda r, x, a, b: a + x,
    "COPY": lambda r, x, a, b: x,
    "MAXLIM": lambda r, x, a, b: np.minimum(x, a),
    "MINLIM": lambda r, x, a, b: np.maximum(x, a),
    "MULTP": lambda r, x, a, b: a * x**b,
    "ABS": lambda r, x, a, b: np.abs(x),
    "MULTIPLY": lambda r, x, a, b: r * x,
}
_SCALAR = {"MULTIPLY": "MULTX", "ADD": "ADDX", "MINVALUE": "MINLIM", "MAXVALUE": "MAXLIM"}
SIMPLE_EDITS = ("EQUALS", *_SCALAR)
_BY_REGION = {"EQUALREG": "EQUALS", "MULTIREG": "MULTIPLY", "ADDREG": "ADD", "COPYREG": "COPY"}
#: The most items in a record of each keyword.
EDITS = {
    **dict.fromkeys(("COPY", *SIMPLE_EDITS), 8),
    **dict.fromkeys(_BY_REGION, 4),
    "OPERATE": 11,
    "OPERATER": 7,
    "COPYBOX": 13,
}


@dataclass(frozen=True)
class Edit:
    """One record. Without a `source`, the target becomes `a`."""

    target: str
    source: str | None
    box: Box
    formula: str = "COPY"
    a: float = 0.0
    b: float = 0.0
    region: tuple[str, float] | None = None  # its array and its number
    source_box: Box | None = None

    @property
    def uses_target(self) -> bool:
        return self.formula in ("POLY", "MULTIPLY")

    def apply(self, arrays: Properties, target: str, source: str | None) -> None:
        """`target` and `source` are the names under which `arrays` keeps them."""
        values = np.full((1, 1, 1), self.a)
        if source is not None:
            given = arrays.part(source, self.source_box or self.box)
            own = arrays.part(target, self.box) if self.uses_target else values
            if self.formula != "COPY" and max(given.size, own.size) > 1:
                arrays.check_room(2 * self.box.size / arrays.whole.size)
            with np.errstate(all="ignore"):
                values = FORMULAS[self.formula](own, given, self.a, self.b)
        if target == "ACTNUM" or target in REGIONS.values():
            values = np.trunc(values)
        where = None
        if self.region is not None:
            where = arrays.part(self.region[0], self.box) == self.region[1]
        arrays.assign(target, self.box, values, where)


def parse_edit(keyword: str, items: Items, box: Box, arrays: Properties, regions: str) -> Edit:
    """`box` is the one to inherit, and `regions` the array of regions to use by default."""
    first, second = items[0] or "", items[1] or ""
    if keyword == "COPYBOX":
        source_box, box = arrays.limits(items[1:7], box), arrays.limits(items[7:], box)
        if source_box.shape != box.shape:
            raise InputError(f"COPYBOX copies {source_box.shape} cells to {box.shape}")
        return Edit(first, first, box, source_box=source_box)
    if keyword in ("OPERATE", "OPERATER"):
        region = None
        if keyword == "OPERATE":
            box, items = arrays.limits(items[1:7], box), items[7:]
        else:
            region = (items[6] or "OPERNUM", number(items[1], keyword))
            box, items = arrays.whole, items[2:6]
        formula = items[0] or ""
        if formula not in FORMULAS:
            raise InputError(f"unknown operation '{formula}'; {suggestion(formula, FORMULAS)}")
        a, b = (number(item or "0", keyword) for item in items[2:])
        return Edit(first, items[1] or "", box, formula, a, b, region)
    if keyword in _BY_REGION:
        region = (region_array(items[3], regions), number(items[2], keyword))
        box, operation = arrays.whole, _BY_REGION[keyword]
    else:
        region, box, operation = None, arrays.limits(items[2:], box), keyword
    if operation == "COPY":
        return Edit(second, first, box, region=region)
    value = number(items[1], keyword)
    if operation == "EQUALS":
        return Edit(first, None, box, a=value, region=region)
    return Edit(first, first, box, _SCALAR[operation], value, region=region)


def region_array(letter: str | None, default: str) -> str:
    if letter is not None and letter[:1] not in REGIONS:
        raise InputError(f"'{letter}' names no regions; give M, F or O")
    return default if letter is None else REGIONS[letter[0]]
