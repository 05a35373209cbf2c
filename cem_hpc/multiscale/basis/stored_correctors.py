"""Correctors as the patches give them and as files hold them: element by element."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...grid import Index


class Part(NamedTuple):
    """The correctors that reach one element, with a row for each.

    A corrector `z` is the function that its trace gives, plus a *bubble* on each element whose
    interior it loads: `A_II⁻¹ f_I`, and the given values of the fixed nodes there.
    """

    ids: np.ndarray  # ascending
    traces: np.ndarray  # the owned ones
    #: On the whole trace: `f(v) - a(z, v)` on this element is their product with the trace of `v`.
    defects: np.ndarray
    bubble_ids: np.ndarray
    bubbles: np.ndarray  # on the interior nodes, in C order


@dataclass(eq=False)
class StoredCorrectors:
    """Those made with a basis. Their ids count the keys, the sources and then the terminals."""

    #: Of the sets of boundary data.
    keys: list[str] = field(default_factory=list)
    #: The fingerprint of each source.
    sources: list[list[float]] = field(default_factory=list)
    #: If the terminals have correctors: the conductances that these give before any coarse solve.
    energies: np.ndarray | None = None
    #: Files of formats 1 to 3 hold only the traces, and their defects have no rows.
    parts: dict[Index, Part] = field(default_factory=dict)
    has_defects: bool = True

    @property
    def first_terminal(self) -> int:
        return len(self.keys) + len(self.sources)

    @property
    def count(self) -> int:
        return self.first_terminal + (0 if self.energies is None else len(self.energies))
