"""Find the rough modes of all of a rank's elements, a batch at a time."""

from __future__ import annotations

from ..discrete.operator import FineOperator
from ..multiscale.basis.cycle_modes import PackedElement, PackedElements
from ..multiscale.basis.settings import Settings
from ..multiscale.elements.modes import Modes
from ..parallel.monitor import Monitor
from ..solvers import modes
from .checkpoint import Checkpoints


def rough_elements(
    operator: FineOperator, settings: Settings, monitor: Monitor, checkpoints: Checkpoints
) -> PackedElements:
    """Collective."""
    lattice, team, parts = operator.lattice, operator.team, []
    with team.together(alarm=True), monitor.progress("elements", lattice.elements.size) as step:
        restored = checkpoints.restored_elements(Modes)
        for batch in modes.batches(lattice):
            team.poll()
            part = modes.batch_modes(lattice, batch, settings.selection, restored)
            parts.append(part)
            checkpoints.note_elements(
                (index, PackedElement(part, number, index))
                for number, index in enumerate(batch)
                if index not in restored
            )
            if checkpoints.is_due():
                checkpoints.save()
            step(batch.size)
    checkpoints.note_elements_done()
    return PackedElements(modes.ElementModes.joined(lattice, parts))
