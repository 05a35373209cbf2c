"""Wells that a load does not name. They are at the level 0, and so are open, not shut."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from .. import advice
from ..case.loads import CheckedLoad
from ..case.regions import WELL
from ..discrete.batch import Batch
from ..discrete.findings import Finding
from ..discrete.terminals import Terminals
from .conductances import inflows
from .system import LinearSystem

_NOTABLE = 0.01  # of all that flows, or of the largest flow of a named well if that is less
_ROUNDING = 1e-9  # of the flow that the offset would drive through a well's ties


def idle_wells(unnamed: Collection[str], terminals: Terminals) -> list[int]:
    """The numbers of the wells among the `unnamed` sides and regions."""
    kinds = enumerate(terminals.kinds.items())
    return [k for k, (name, own) in kinds if own == (WELL,) and name in unnamed]


def steady_findings(
    system: LinearSystem, loads: Sequence[CheckedLoad], batch: Batch
) -> list[Finding]:
    """For the solved `batch` of these `loads`. Collective."""
    terminals = system.terminals
    found: list[Finding] = []
    idle = [idle_wells(load.unnamed, terminals) for load in loads]
    if any(idle):
        flows = inflows(system, batch, np.array([data.inflows() for data in batch.boundary], float))
        flows *= np.abs(flows) > _ROUNDING * np.outer(np.abs(batch.offsets), terminals.ties)
        for load, numbers, own in zip(loads, idle, flows, strict=True):
            found += findings(f"load '{load.name}'", numbers, own[None], terminals)
    return found


def findings(
    subject: str, idle: Sequence[int], flows: np.ndarray, terminals: Terminals
) -> Iterator[Finding]:
    """`flows` are the inflows at all names, with a row for each time."""
    if not idle:
        return
    named = np.setdiff1d(idle_wells(terminals.kinds, terminals), idle).astype(int)
    gross = np.maximum(flows.clip(0).sum(axis=1), (-flows).clip(0).sum(axis=1)).max()
    scale = min(gross, np.abs(flows[:, named]).max(initial=0.0) or gross)
    own = flows[:, idle]
    if not np.abs(own).sum(axis=1).max() > _NOTABLE * scale:
        return
    time, place = np.unravel_index(np.abs(own).argmax(), own.shape)
    name, flow = terminals.names[idle[place]], float(own[time, place])
    others = f", and {len(idle) - 1} more well(s) are not named either" * (len(idle) > 1)
    yield Finding(
        subject,
        abs(flow) / scale,
        f"{subject} does not name the well '{name}', which is therefore open at the level 0 and "
        f"{'injects' if flow > 0 else 'draws'} {'up to ' * (len(flows) > 1)}{abs(flow):.3g}"
        f"{others}. To shut a well, give it {advice.table(rate=0)}. If the level 0 is meant, give "
        "it the value 0",
    )
