"""What a case file or a MODFLOW model says, once it is read."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from .loads import Load
from .probes import Place
from .problem import Problem


@dataclass(frozen=True)
class Case:
    problem: Problem
    method: dict[str, Any]  # keyword arguments of `build`
    loads: tuple[Load, ...]
    probes: tuple[Place, ...]
    text: str  # the file and the overrides, for the record
    sensitivities: dict[str, Any] = field(default_factory=dict)  # as for `jacobian`
    #: Keyword arguments of `evolve`. A steady case has none.
    time: dict[str, Any] = field(default_factory=dict, kw_only=True)
