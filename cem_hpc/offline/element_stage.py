"""Solve all of a rank's elements: identical ones once, and the rest shared evenly among the ranks.

In a two-phase medium most elements are alike, so the ranks on its features would work longest.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..discrete.operator import FineOperator
from ..grid import Index
from ..multiscale.basis.settings import Settings
from ..multiscale.elements.condensation import Element
from ..multiscale.elements.modes import Modes
from ..multiscale.elements.solver import ElementSolver, Task
from ..multiscale.elements.stiffness_and_weight import ElementMatrices
from ..parallel.monitor import Monitor
from ..parallel.partition import transfers
from .checkpoint import Checkpoints


def solve_elements(
    operator: FineOperator, settings: Settings, monitor: Monitor, checkpoints: Checkpoints
) -> dict[Index, Element]:
    layout, team = operator.layout, operator.team
    solver = ElementSolver(ElementMatrices.of(operator), settings.selection)
    with team.together():
        solved = checkpoints.restored_elements(Element)
        prints = {index: solver.fingerprint(index) for index in layout.elements}
    #: For each kind of element, the one that stands for it.
    models = {prints[index]: index for index in (*reversed(prints), *solved)}
    ours = sorted(index for index in models.values() if index not in solved)

    counts = np.zeros(team.size, int)
    counts[team.rank] = len(ours)
    helpers, helped = transfers(team.sum(counts), team.rank)
    given = {rank: [ours.pop() for _ in range(count)] for rank, count in helpers.items()}
    received = team.exchange(
        {rank: [m for i in some for m in solver.task(i).packed()] for rank, some in given.items()},
        helped,
    )
    taken = {rank: [Task.unpacked(*own) for own in _groups(received[rank], 3)] for rank in helped}

    total = len(ours) + sum(helped.values())
    with team.together(alarm=True), monitor.progress("elements", total) as step:
        for task in itertools.chain(map(solver.task, ours), *taken.values()):
            team.poll()
            solved[task.element] = solver.solve(task)
            checkpoints.note_elements([(task.element, solved[task.element])])
            if checkpoints.is_due():
                checkpoints.save()
            step()

    returned = team.exchange(
        {
            rank: [m for task in some for m in _packed(solved[task.element])]
            for rank, some in taken.items()
        },
        helpers,
    )
    for rank, some in given.items():
        for index, arrays in zip(some, _groups(returned[rank], len(Element.ARRAYS)), strict=True):
            eigenvalues, *others = (array.copy() for array in arrays)
            solved[index] = Element(layout.coarse.shape(index), eigenvalues[0], *others)
    return {index: solved[models[prints[index]]] for index in layout.elements}


def _packed(element: Modes) -> list[np.ndarray]:
    return [np.atleast_2d(getattr(element, name)) for name in element.ARRAYS]


def _groups(arrays: Sequence[np.ndarray], size: int) -> Iterator[Sequence[np.ndarray]]:
    return (arrays[start : start + size] for start in range(0, len(arrays), size))
