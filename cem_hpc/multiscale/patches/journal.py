"""What the patch loop asks of whoever keeps its progress."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...grid import Index


class Journal:
    """This one keeps nothing; the offline stage's checkpoints do."""

    def restored_sums(self) -> Iterator[tuple[Index, np.ndarray]]:
        """Per element, the sums of patches that an earlier run solved."""
        return iter(())

    def has_patch(self, index: Index) -> bool:
        return False

    def is_due(self, last: bool = False) -> bool:
        """Whether to `save` after this step."""
        return False

    def save(
        self, patches: Sequence[Index] = (), sums: Mapping[Index, np.ndarray] | None = None
    ) -> None:
        """Keep the `sums` of the `patches` solved since the last call."""
