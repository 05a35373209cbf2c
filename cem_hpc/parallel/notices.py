"""Print each of our warnings once, though all ranks issue it and any of them can catch it."""

from __future__ import annotations

import sys
import warnings
from typing import Any

from ..errors import InputWarning
from . import launcher

_is_speaker = True
#: What this rank has kept quiet about before it knew its team, as when it read a case file.
_held_back: list[str] | None = []


def install() -> None:
    """Under a launcher, let the other ranks print our warnings as empty text."""
    global _is_speaker
    _is_speaker, previous = launcher.is_first(), warnings.formatwarning

    def format_once(message: Any, category: type[Warning], *place: Any, **more: Any) -> str:
        text = previous(message, category, *place, **more)
        if _is_speaker or not issubclass(category, InputWarning):
            return text
        if _held_back is not None:
            _held_back.append(text)
        return ""

    if not _is_speaker:
        warnings.formatwarning = format_once  # type: ignore[assignment]


def speak_if(is_first: bool) -> None:
    """A team's first rank speaks for it. It may have read other files than the launcher's first."""
    global _is_speaker, _held_back
    if is_first and _held_back:
        sys.stderr.writelines(_held_back)
    _is_speaker, _held_back = is_first, None
