"""A table with a row for each time and a named column for each series, as spreadsheets save it."""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, check_keys, suggestion
from ...textfile import locate
from ..limits import load_text
from ..options import Options
from ..source import blamed_on
from ..spool import stamp
from . import columns
from .numbers import numbered_lines, read_rows

_TIME = re.compile(
    r"t|(start|elapsed)?[ _]?(time|date|day|hour|minute|second|year)s?([ _].*)?|start"
)


def read_series(table: Mapping[str, Any], base: Path) -> tuple[Path, list[list[float]]]:
    """The file, and the pairs of a time and a value in the column that `table` names."""
    check_keys(table, ("file", "name", "decimal"), "a schedule's table")
    if "file" not in table:
        raise InputError("a schedule's table needs a file")
    options = Options(table, None, None)
    path = locate(options["file"], base)
    with blamed_on(path):
        headers, values, numbers = _parsed(path, stamp(path), options.get("decimal"))
        wanted = options.get("name", "").strip().lower()
        names = next((own for own in headers if wanted and wanted in own), headers[0])
        # A data frame numbers its rows in a first column without a name.
        labelled = [k for k, name in enumerate(names) if name not in ("", "#")]
        clock = next((k for k in labelled if _TIME.fullmatch(names[k])), (labelled or [0])[0])
        others = [k for k in (labelled if names else range(values.shape[1])) if k != clock]
        column = _column(options.get("name"), names, others)
        for k, noun in ((clock, "time"), (column, "value")):
            if (bad := ~np.isfinite(values[:, k])).any():
                raise InputError(
                    f"line {numbers[bad.argmax()]} has no number as its {noun}. Give each time as "
                    "a number, and not as a date, and fill in each value, with 0 for a well at rest"
                )
    return path, values[:, [clock, column]].tolist()


def _column(wanted: str | None, names: list[columns.Name], others: list[int]) -> int:
    if wanted is None and len(others) == 1:
        return others[0]
    if not names or not others:
        raise InputError("it needs a line of names above a column of times and columns of values")
    known = [names[k].whole for k in others]
    if wanted is None:
        raise InputError(f"give the name of one of its columns: {', '.join(known[:20])}")
    text = wanted.strip().lower()
    found = [k for k in others if names[k].whole == text] or [k for k in others if names[k] == text]
    if len(found) > 1:
        raise InputError(f"it has {len(found)} columns that are named '{wanted}'")
    if not found:
        raise InputError(f"it has no column '{wanted}'; {suggestion(text, known)}")
    return found[0]


@functools.lru_cache(maxsize=4)
def _parsed(
    path: Path, _stamp: str, decimal: str | None
) -> tuple[list[list[columns.Name]], np.ndarray, list[int]]:
    """Each of many wells asks for the same file. Its lines of names, its values, and their lines.

    The last line above the values comes first. It may hold only units, so the one above follows.
    """
    text = load_text(path)
    if decimal is None and not re.search(r'[;\t"]|\d \d', text):  # the commas must part columns
        decimal = "."
    keys = {"file": path.name, "name": "", "nodata": float("nan")}
    options = Options(keys | ({"decimal": decimal} if decimal else {}), None, None)
    count_named = functools.partial(columns.count_named, options=options)
    rows = read_rows(numbered_lines(text), options, has_titles=True, named_columns=count_named)
    above, values = dataclasses.replace(rows, titles=rows.titles[:-1]), rows.table(options)
    names = [columns.column_names(own) or [] for own in (rows, above)]
    missing = max(*map(len, names), values.shape[1]) - values.shape[1]
    values = np.pad(values, ((0, 0), (0, missing)), constant_values=np.nan)
    return names, values, [number for number, _ in rows.lines]
