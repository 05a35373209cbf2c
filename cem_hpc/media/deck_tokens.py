"""The words and records of an Eclipse deck, with its INCLUDE files spliced in."""

from __future__ import annotations

import re
from collections.abc import Container, Iterator
from pathlib import Path

from ..errors import InputError
from ..textfile import locate, read_text

MAX_INCLUDES = 1000
_WORD = re.compile(r"""'[^']*'|"[^"]*"|--.*|/|(?:[^\s/,'"-]|-(?!-))+""")
_KEYWORD = re.compile(r"[A-Za-z][\w+-]{0,7}")


class Deck:
    def __init__(self, path: Path) -> None:
        self._root = path
        self._open: list[tuple[Path, Iterator[tuple[int, str]]]] = []
        self._includes = 0
        self._rest = ""  # of the keyword's own line
        self.place = str(path)
        self._enter(path)

    def _enter(self, path: Path) -> None:
        self._open.append((path, enumerate(read_text(path).split("\n"), start=1)))

    def line(self) -> str | None:
        """The next line of the current file, or None at its end."""
        if self._rest:
            line, self._rest = self._rest, ""
            return line
        path, lines = self._open[-1]
        for number, line in lines:
            self.place = f"line {number}" + ("" if path == self._root else f" of {path.name}")
            return line
        return None

    def keywords(self, known: Container[str], noted: re.Pattern[str]) -> Iterator[str]:
        """Each keyword. Data that the caller did not take is passed over.

        A word is a keyword if it is alone on its line, or begins one and is `known` or `noted`.
        """
        previous = ""
        while self._open:
            line = self.line()
            if line is None:
                self._open.pop()
            elif words := _words(line):
                word = words[0].upper()
                if (
                    word == "INCLUDE"
                    or word in known
                    or noted.fullmatch(word)
                    or (len(words) == 1 and _KEYWORD.fullmatch(word))
                ):
                    self._rest = line.strip()[len(word) :]
                    if word == "INCLUDE":
                        self._include()
                    else:
                        yield word
                    previous, self._rest = word, ""
                elif previous in known and word != "/" and word[0] in "0123456789.":
                    raise InputError(f"numbers follow the / that ended {previous}")

    def record(self, keyword: str) -> Iterator[str]:
        """The items up to the next `/`. The rest of that line is a comment."""
        while (line := self.line()) is not None:
            for word in _words(line):
                if word == "/":
                    return
                yield word.strip("'\"").strip()
        raise InputError(f"the file ends before the / that closes {keyword}")

    def _include(self) -> None:
        line = ""
        while not _words(line):
            if (found := self.line()) is None:
                raise InputError("INCLUDE names no file")
            line = found
        # A path without quotes may hold slashes too.
        name = (
            _words(line)[0].strip("'\"")
            if line.lstrip()[0] in "'\""
            else line.split()[0].rstrip("/")
        )
        try:
            path = locate(name, self._root.parent)
        except InputError:
            path = locate(name, self._open[-1][0].parent)
        self._includes += 1
        if any(path.samefile(other) for other, _ in self._open):
            raise InputError(f"INCLUDE '{name}' includes itself")
        if self._includes > MAX_INCLUDES:
            raise InputError(f"it has more than the limit of {MAX_INCLUDES} INCLUDEs")
        self._enter(path)


def _words(line: str) -> list[str]:
    return [word for word in _WORD.findall(line) if not word.startswith("--")]
