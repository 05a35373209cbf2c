"""The words and records of an Eclipse deck, with its INCLUDE files spliced in."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from ...errors import InputError
from ...textfile import locate
from ..limits import load_text
from .harmless_keywords import PLAIN, WORDY, is_harmless

MAX_INCLUDES = 1000
Items = list[str | None]  # None for each item that is left to its default

_OWN = ("INCLUDE", "ENDINC", "PATHS", "TITLE")
_WORD = re.compile(r"""'[^']*'|"[^"]*"|--.*|/|(?:[^\s/,'"-]|-(?!-))+""")
_NOT_PLAIN = re.compile(r"""[/,'"]|--""")
_KEYWORD = re.compile(r"[A-Z][\w+-]{0,7}")
_DATUM = re.compile(r"(\d*\*)?([-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?)?")
_SKIPPING = re.compile(r"\s*(SKIP(?:[13]00)?|ENDSKIP)(?![\w'])", re.IGNORECASE)
_PATH = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|(\S+))""")
_TYPOGRAPHY = str.maketrans("\u2018\u2019\u201c\u201d\u2212", "''\"\"-")


class Deck:
    """`is_known` tells the keywords that the caller acts on."""

    def __init__(self, path: Path, is_known: Callable[[str], bool]) -> None:
        self._root, self.is_known = path, is_known
        self._open: list[tuple[Path, Iterator[tuple[int, str]]]] = []
        self._aliases: dict[str, str] = {}
        self._rest = ""  # of the keyword's own line
        self._is_skipping = False
        self._at = (path, 0)
        self.included: list[Path] = []
        self._enter(path)

    @property
    def place(self) -> str:
        path, number = self._at
        return f"line {number}" + ("" if path == self._root else f" of {path.name}")

    def _enter(self, path: Path) -> None:
        text = load_text(path)
        text = text if text.isascii() else text.translate(_TYPOGRAPHY)
        self._open.append((path, enumerate(text.split("\n"), start=1)))

    def line(self) -> str | None:
        """The next line of the current file that SKIP does not hide, or None at its end."""
        if self._rest:
            line, self._rest = self._rest, ""
            return line
        path, lines = self._open[-1]
        for number, line in lines:
            if found := _SKIPPING.match(line):
                word = found[1].upper()  # SKIP300 is meant for the compositional simulator
                self._is_skipping = word != "ENDSKIP" and (self._is_skipping or word != "SKIP300")
            elif not self._is_skipping:
                self._at = (path, number)
                return line
        return None

    def keywords(self) -> Iterator[str]:
        """Each keyword that is known, or else not harmless. Data that is not taken is passed over.

        A word is a keyword if it is alone on its line. It need only begin the line if it is known,
        or if it is in capitals where no record can begin with a name.
        """
        previous, may_be_name = "", False
        while self._open:
            line = self.line()
            if line is None:
                self._open.pop()
                continue
            first = line.lstrip()[:1]
            may_be_name &= first != "/"
            if not (previous or first.isalpha()) or not (words := _words(line)):
                continue
            word = words[0].upper()[:8]
            is_known = word in _OWN or self.is_known(word) or bool(WORDY.fullmatch(word))
            is_placed = len(words) == 1 or (words[0].isupper() and not may_be_name)
            if is_known or (is_placed and _KEYWORD.fullmatch(word)):
                rest = line[line.index(words[0]) + len(words[0]) :]
                self._rest = rest if self._is_data(word, words[1:]) else ""
                if not self._take(word, rest):
                    yield word
                previous = word if is_known and word != "INCLUDE" else ""
                may_be_name = not (is_known or PLAIN.fullmatch(word))
                self._rest = ""
            elif word[0] in "0123456789." and previous in ("PERMX", "PERMY", "PERMZ", "ACTNUM"):
                raise InputError(f"numbers follow the / that ended {previous}")

    def _take(self, keyword: str, rest: str) -> bool:
        """Deal with a keyword that is nothing to the caller, and say if it was one."""
        if keyword == "INCLUDE":
            self._include(rest)
        elif keyword == "ENDINC":
            self._open.pop()
        elif keyword == "PATHS":
            self._read_aliases()
        elif keyword == "TITLE":
            self.line()
        elif WORDY.fullmatch(keyword):
            self._rest = rest if "/" in _words(rest) else ""
            self.pass_record(keyword)
        else:
            return is_harmless(keyword) and not self.is_known(keyword)
        return True

    def _is_data(self, keyword: str, words: list[str]) -> bool:
        """Text after a keyword is a comment, unless it is plainly the keyword's data."""
        if "/" not in words:
            return all(map(_DATUM.fullmatch, words))
        if words == ["/"] or keyword == "GRIDUNIT":
            return True
        first = words[0].strip("'\"").upper()
        return bool(_DATUM.fullmatch(first)) or self.is_known(first)

    def record(self, keyword: str) -> Iterator[list[str]]:
        """The words of each line up to the next `/`. The rest of that line is a comment."""
        while (line := self.line()) is not None:
            if not _NOT_PLAIN.search(line):
                yield line.split()
                continue
            words = _words(line)
            end = words.index("/") if "/" in words else None
            yield [word.strip("'\"").strip() for word in words[:end]]
            if end is not None:
                return
        raise InputError(f"the file ends before the / that closes {keyword}")

    def items(self, keyword: str, most: int) -> Items:
        """One short record, in capitals."""
        words = (word for line in self.record(keyword) for word in line)
        return expand(words, keyword, most)

    def records(self, keyword: str, most: int) -> Iterator[Items]:
        """Short records, up to an empty one."""
        while any(items := self.items(keyword, most)):
            yield items

    def named_records(self, keyword: str) -> Iterator[tuple[str, list[str]]]:
        """Records that begin with a name, up to an empty one. A name keeps its case and its `*`."""
        while words := [word for line in self.record(keyword) for word in line]:
            yield words[0], words[1:]

    def pass_to(self, keyword: str) -> None:
        """Pass over all lines of this file up to the one that begins with `keyword`."""
        while (line := self.line()) is not None and keyword not in line.upper().split()[:1]:
            pass

    def pass_record(self, keyword: str) -> bool:
        """Pass over a record, and say whether it held anything."""
        return sum(map(len, self.record(keyword))) > 0

    def pass_list(self, keyword: str) -> bool:
        """Pass over records up to an empty one, and say whether any came before it."""
        return sum(iter(lambda: self.pass_record(keyword), False)) > 0

    def _next_text(self, keyword: str) -> str:
        while (line := self.line()) is not None:
            if _words(line):
                return line
        raise InputError(f"the file ends within {keyword}")

    def _read_aliases(self) -> None:
        while not (line := self._next_text("PATHS")).lstrip().startswith("/"):
            names = [_name(found) for found in _PATH.finditer(line)]
            if len(names) < 2:
                raise InputError("each line of PATHS needs an alias and a folder")
            self._aliases[names[0]] = names[1]

    def _include(self, rest: str) -> None:
        self._rest = ""
        try:
            path = self._locate(rest)
        except InputError:
            if rest.lstrip()[:1] in ("'", '"'):
                raise
            path = self._locate(self._next_text("INCLUDE"))
        if any(path.samefile(other) for other, _ in self._open):
            raise InputError(f"INCLUDE '{path.name}' includes itself")
        if len(self.included) >= MAX_INCLUDES:
            raise InputError(f"it has more than the limit of {MAX_INCLUDES} INCLUDEs")
        self.included.append(path)
        self._enter(path)

    def _locate(self, line: str) -> Path:
        if not (found := _PATH.match(line)):
            raise InputError("INCLUDE names no file")
        name = re.sub(r"\$([\w-]+)", lambda m: self._aliases.get(m[1], m[0]), _name(found))
        try:
            return locate(name, self._root.parent)
        except InputError:
            if self._at[0] == self._root:
                raise
            return locate(name, self._at[0].parent)


def _name(found: re.Match[str]) -> str:
    """A path without quotes may hold slashes, and end in the record's."""
    return found[1] or found[2] or (found[3] or "").rstrip("/")


def _words(line: str) -> list[str]:
    return [word for word in _WORD.findall(line) if not word.startswith("--")]


def expand(words: Iterable[str], keyword: str, most: int) -> Items:
    """The `most` items that the words of a record stand for, in capitals."""
    items: Items = []
    for count, value in map(repeat, words):
        if len(items) + count > most:
            raise InputError(f"{keyword} has too many items in a record; is a / missing?")
        items += [value and value.upper()] * count
    return items + [None] * (most - len(items))


def repeat(word: str) -> tuple[int, str | None]:
    """`3*5` is three fives, `3*` three defaults and `*` one."""
    count, star, value = word.partition("*")
    return (1 if word == "*" else whole_number(count), value or None) if star else (1, word)


def whole_number(word: str | None) -> int:
    if word is None or not re.fullmatch(r"\+?0{0,9}[1-9][0-9]{0,8}", word):
        raise InputError(f"'{(word or '')[:20]}' is not a count from 1 to 999999999")
    return int(word)


def number(word: str | None, keyword: str) -> float:
    if word is None:
        raise InputError(f"{keyword} lacks a value")
    try:
        value = float(word.replace("_", "?").lower().replace("d", "e"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        remedy = "is a / missing before it?"
        if word.lower() == "nan":
            remedy = "if it marks inactive cells, give nodata = nan"
        raise InputError(f"'{word[:20]}' in {keyword} is not a number; {remedy}")
    return value
