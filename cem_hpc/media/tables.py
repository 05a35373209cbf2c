"""Text files: tables with a row for each x, flat lists, and SPE10's `spe_perm.dat`."""

from __future__ import annotations

import csv
import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, InputWarning
from ..textfile import read_text
from .options import Options
from .source import Source, flat_shape, held

_SPE10 = (60, 220, 85)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "|": ";"})
_FORTRAN = str.maketrans("dD_", "ee?")  # Python would accept 1_000
_STARTS_WITH_NUMBER = re.compile(r"""["'\s]*[-+]?([.,]?\d|nan\b|inf\b)""", re.IGNORECASE)
_WITH_DECIMAL_COMMA = re.compile(r"[-+]?\d*,?\d+([eEdD][-+]?\d+)?")
_SPREADSHEET_ERROR = re.compile(r"(?<![^\s,;\"])#(N/A\b|[A-Z/0]+[!?]|#+(?=[,;\t]))")
_MISSING = ("na", "n/a", "null", "none", "missing", "?")
_SPACED_THOUSANDS = re.compile(
    r"(?:^|\t) *([-+]?[1-9]\d{0,2}( \d{3})+([.,]\d+)?) *(?=\t|$)", re.MULTILINE
)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")

Line = tuple[int, str]  # its number in the file, and its text


def read_table(path: Path, options: Options) -> Source:
    options.allow("a text file", "shape", "order", "skip", "decimal")
    content = read_text(path)
    if re.search(r"[;\t]|\d \d", content):  # then a no-break space is not what parts the values
        content = re.sub(r"(?<=\d)[\u00a0\u202f](?=\d{3}(?!\d))", "", content)
    lines = _data_lines(content.translate(_TYPOGRAPHY), options.get("skip"))
    separator = _separator(lines, options)
    rows = [_fields(text, separator) for _, text in lines]
    decimal = options.get("decimal") or _decimal_mark(rows)
    values = np.array(
        [
            x
            for (number, _), row in zip(lines, rows, strict=True)
            for x in _numbers(row, decimal, number)
        ]
    )
    widths = [len(row) for row in rows]
    table = (len(rows), widths[0])
    if values.size == 3 * math.prod(_SPE10) and "shape" not in options and widths[0] <= 6:
        return held("SPE10 model 2", values.reshape((*_SPE10, 3), order="F"), space=3)

    wrapped = options.get("shape", table) != table or "order" in options or options.space == 3
    if wrapped or (1 in table and table != options.shape):
        shape, order = options.shape, options.get("order")
        if shape and values.size == len(shape) * math.prod(shape):
            values = _components(
                values, widths, flat_shape(math.prod(shape), shape, order), order, path
            )
        else:
            shape = flat_shape(values.size, shape, order)
            values = values.reshape(shape, order=order or "F")
        return held("text, a flat list", values, space=len(shape))
    for (number, _), width in zip(lines, widths, strict=True):
        if width != widths[0]:
            raise InputError(
                f"line {number} has {width} values, but line {lines[0][0]} has {widths[0]}; if "
                "this is one long list, give shape and order, or if that is a header, skip"
            )
    values = values.reshape(table)
    if "skip" not in options and min(table) > 1:
        _check_for_counting(values, path)
    return held("text, a table", values, space=2)


def _components(
    values: np.ndarray, widths: list[int], shape: tuple[int, ...], order: Any, path: Path
) -> np.ndarray:
    """A list with kx, ky, ... for each cell, as an array of `shape + (d,)`."""
    dim = len(shape)
    by_line = set(widths) == {dim}
    layout = "a column each" if by_line or order == "C" else "one after another"
    message = f"{path} has {dim} values per cell, which are read as kx, ky, ..., {layout}"
    warnings.warn(message, InputWarning, stacklevel=1)
    columns = values.reshape((-1, dim), order="C" if by_line else order or "F")
    return columns.reshape((*shape, dim), order=order or "F")


def _data_lines(text: str, skip: int | None) -> list[Line]:
    """The lines without blanks, comments and, unless `skip` counts them, titles."""
    numbered = list(enumerate(text.split("\n"), start=1))[skip or 0 :]
    for number, line in numbered:
        if "#" in line and (found := _SPREADSHEET_ERROR.match(line, line.index("#"))):
            raise InputError(f"line {number} holds the spreadsheet error {found[0]}")
    bare = (
        (number, line.partition("#")[0].rstrip(" \t;,").lstrip(" ")) for number, line in numbered
    )
    lines = [
        (n, line) for n, line in bare if line.strip('",;\t ') and not line.startswith(("%", "//"))
    ]
    first = 0
    while skip is None and first < len(lines) and _is_title(*lines[first]):
        first += 1
    if first == len(lines):
        raise InputError("it holds no numbers")
    return lines[first:]


def _is_title(number: int, line: str) -> bool:
    without_units = re.sub(r"[(\[][^()\[\]]*[)\]]|_\w+", " ", line.lower())
    words = [word for word in re.split(r"""[\s,;"']+""", without_units) if word]
    if words[:2] in (["x", "y"], ["i", "j"]):
        raise InputError(
            f"line {number} names coordinates; save the values alone, as a table or list"
        )
    if re.match(r'("")?[,;]"?[^\W\d]', line):
        raise InputError(
            f"line {number} leaves its first column unnamed, as for an index; save the values "
            "alone, or give skip = 1 and crop that column away"
        )
    if words[:1] == ["ncols"]:
        raise InputError(
            'it is an ESRI grid, whose rows run down from the top: give skip, axes = "yx" and '
            'flip = "y", and see that no cell holds its NODATA value'
        )
    if _STARTS_WITH_NUMBER.match(line) or not words or words[0] in _MISSING:
        return False
    # A row of data with a spoilt first entry is no title.
    others = [bool(_STARTS_WITH_NUMBER.match(word)) for word in words[1:]]
    return len(others) < 2 or not all(others)


def _separator(lines: list[Line], options: Options) -> str | None:
    """The character between fields, or None for white space."""
    text = "\n".join(line for _, line in lines)
    if "\t" in text and (found := _SPACED_THOUSANDS.search(text)):
        raise InputError(f"'{found[1]}' may be one number or several: save it without the spaces")
    if ";" in text or "\t" in text:
        return ";" if ";" in text else "\t" if re.search(r"[^\s,]\t", text) else ","
    if '"' in text:
        return "," if re.search(r'",|,\s*"', text) else None
    if "," not in text or options.get("decimal") == ",":
        return None
    words = text.split()
    if "decimal" in options or not all(map(_WITH_DECIMAL_COMMA.fullmatch, words)):
        return ","
    if len(words) > len(lines) or not all("," in word for word in words):
        return None
    # Every line is like 1,5: one number, or two whole ones?
    cells = math.prod(options.shape or [0])
    if cells == len(lines) or options.shape == (len(lines), 2):
        return None if cells == len(lines) else ","
    raise InputError(
        f"line {lines[0][0]}, '{lines[0][1]}', may be one number or two: "
        'give decimal = "," for one, or decimal = "." for two'
    )


def _fields(line: str, separator: str | None) -> list[str]:
    if separator is None or (separator == "\t" and not re.search(r"\t\t|^\t.*[^\s]\t", line)):
        return line.replace('"', " ").split()
    if '"' in line:
        return [
            field.strip()
            for field in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    return [field.strip() for field in line.split(separator)]


def _decimal_mark(rows: list[list[str]]) -> str:
    with_comma = [field for row in rows for field in row if "," in field]
    if not with_comma:
        return "."
    if all(map(_THOUSANDS.fullmatch, with_comma)) or any(
        "." in field for row in rows for field in row
    ):
        raise InputError(
            f"the comma in '{with_comma[0]}' may mark decimals or thousands: "
            'give the decimal mark, as decimal = "," or decimal = "."'
        )
    return ","


def _numbers(row: list[str], decimal: str, line: int) -> list[float]:
    grouping = "." if decimal == "," else ","
    numbers = []
    for field in row:
        text = field
        if grouping in field and re.fullmatch(
            rf"[-+]?\d{{1,3}}([{grouping}]\d{{3}})+([{decimal}]\d*)?", field
        ):
            text = field.replace(grouping, "")
        try:
            numbers.append(
                float(text.replace(grouping, "?").replace(decimal, ".").translate(_FORTRAN))
            )
        except ValueError:
            fault = f"'{field[:40]}' is not a number" if field else "a value is missing"
            raise InputError(f"line {line}: {fault}; skip = N passes over N header lines") from None
    return numbers


def _check_for_counting(values: np.ndarray, path: Path) -> None:
    """Spreadsheets and data frames like to number their columns and rows."""
    for table, what, remedy in ((values, "row", "skip = 1"), (values.T, "column", "crop")):
        counts, next_counts = ((np.diff(line) == 1).all() for line in table[:2])
        long_enough = table.shape[1] > 2 + table[0, 0]
        if table[0, 0] in (0, 1) and long_enough and counts and not next_counts:
            message = f"{path}: the first {what} counts up like an index, but is read as data"
            warnings.warn(f"{message}; {remedy} leaves it out", InputWarning, stacklevel=1)
