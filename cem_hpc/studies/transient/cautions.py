"""Controls of a history that hardly do what was meant. Nothing here is collective."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ... import advice
from ...case.boundary import NEUMANN, ROBIN
from ...case.fields import Function
from ...case.loads import Ambient, CheckedLoad, Inflow
from ...case.regions import SOURCE
from ...discrete.findings import Finding
from .compact import scaled_text

_Kinds = Mapping[str, Sequence[str]]


def _is_level(part: Function, kind: str) -> bool:
    return isinstance(part, Ambient) or not (
        isinstance(part, Inflow) or kind in (NEUMANN, ROBIN, SOURCE)
    )


def _given(load: CheckedLoad, kinds: _Kinds, levels: bool) -> list[str]:
    """The names to which `load` gives a level other than zero, or else an inflow."""
    return [
        name
        for name, own in kinds.items()
        if any(
            not part.is_zero and _is_level(part, kind) == levels
            for part, kind in zip(load.boundary[name], own, strict=False)
        )
    ]


def level_beside_inflows(load: CheckedLoad, kinds: _Kinds) -> str | None:
    """The name of a terminal with a level, if the load has a source, an inflow or a rate too."""
    has_source = not (isinstance(load.source, Function) and load.source.is_zero)
    if has_source or load.wells or any(load.rates.values()) or _given(load, kinds, levels=False):
        return next(iter(_given(load, kinds, levels=True)), None)
    return None


def scaled_levels(
    loads: Sequence[CheckedLoad], factors: np.ndarray, kinds: _Kinds, has_state: bool
) -> Iterator[Finding]:
    """For the `loads` of one history, whose `factors` have a row for each phase.

    A load of levels alone is meant to be scaled. But switching it off does not release its
    terminals, and with an initial state the level 0 is seldom the one to return to.
    """
    for load, own in zip(loads, factors.T, strict=True):
        if (own != 1).any() and (name := level_beside_inflows(load, kinds)):
            yield Finding(load.name, 2.0, scaled_text(load.name, name, own))
        elif has_state and not own.all():
            others = [other for other in loads if other is not load]
            names = _given(load, kinds, levels=True)
            if alone := [n for n in names if all(n in other.unnamed for other in others)]:
                yield Finding(
                    load.name,
                    1.0,
                    f"while the schedule of load '{load.name}' has the factor 0, '{alone[0]}' is "
                    "held at the level 0: it is not shut, nor left at the initial state. Give its "
                    "resting level, even if that is 0, in a load without a schedule, schedule only "
                    "the change from it, and set "
                    + advice.either("together = true under [time]", "together=True"),
                )
