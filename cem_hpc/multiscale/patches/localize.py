"""Grow seeds into functions: solve each element's patch, and sum the results per element."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np

from ...grid import Index
from ...parallel.layout import Layout
from ...parallel.monitor import Monitor
from ..basis.numbering import CoarseNumbering
from ..elements.shapes import owned_rim, shape_of
from .condensations import Condensations
from .journal import Journal
from .seeds import Seeds
from .slabs import as_slice
from .sweep import PatchSweep


def localize(
    layout: Layout,
    condensed: Condensations,
    numbering: CoarseNumbering,
    layers: int,
    seeds: Seeds,
    ids_on: Callable[[Index], np.ndarray],
    monitor: Monitor,
    journal: Journal | None = None,
) -> dict[Index, np.ndarray]:
    """The traces `(u_R, μ)` on our elements, one row for each of `ids_on` it, if it has any."""
    team, journal = layout.team, journal or Journal()
    saved = _Sums(layout, numbering, ids_on)
    recent = _Sums(layout, numbering, ids_on)
    sweep = PatchSweep(layout.coarse, layout.elements, layers, condensed, recent.add)

    with (
        team.together(alarm=True),
        monitor.progress("patches", layout.elements.size) as step,
        contextlib.closing(sweep),
    ):
        for index, block in journal.restored_sums():
            saved.merge(index, block)
        solved = []
        for index in sweep.order:
            team.poll()
            seed = None if journal.has_patch(index) else seeds(index)
            if seed is not None:
                if numbering.modes[index] or seed.natural.any() or seed.rim.any():
                    sweep.solve(index, seed.ids, seed.rim_loads(condensed[index]))
                recent.add(index, seed.ids, np.hstack([seed.rim, seed.targets]))
                solved.append(index)
            sweep.leave(index)
            if journal.is_due(last=index == sweep.order[-1]):
                sweep.flush()
                journal.save(solved, recent.blocks)
                saved.absorb(recent)
                solved = []
            step()
        sweep.flush()
        saved.absorb(recent)

    for index, block in layout.to_owners(saved.take, layers):
        saved.merge(index, block)
    traces = {index: saved.take(index) for index in layout.elements if saved.has(index)}
    for index, trace in traces.items():
        rim, targets = np.split(trace, [trace.shape[1] - numbering.modes[index]], axis=1)
        if targets.size and trace.any():
            targets[...] = condensed[index].misfit(rim, targets)
    return traces


def owned_part(layout: Layout, index: Index, traces: np.ndarray) -> np.ndarray:
    """The columns of `traces` that an element owns: part of its rim, then `μ`."""
    cells = layout.coarse.shape(index)
    misfit = np.arange(len(shape_of(cells).rim), traces.shape[1])
    return traces.take(np.append(owned_rim(cells, layout.coarse.is_last(index)), misfit), axis=1)


class _Sums:
    """Per element, the rim values and the targets added so far, one row for each function."""

    def __init__(
        self, layout: Layout, numbering: CoarseNumbering, ids_on: Callable[[Index], np.ndarray]
    ) -> None:
        self.blocks: dict[Index, np.ndarray] = {}
        self._coarse = layout.coarse
        self._modes = numbering.modes
        self._ids_on = ids_on
        self._ids: dict[Index, np.ndarray] = {}

    def _block(self, index: Index) -> np.ndarray:
        if index not in self.blocks:
            self._ids[index] = self._ids_on(index)
            width = len(shape_of(self._coarse.shape(index)).rim) + self._modes[index]
            self.blocks[index] = np.zeros((len(self._ids[index]), width))
        return self.blocks[index]

    def add(self, index: Index, ids: np.ndarray, values: np.ndarray) -> None:
        block = self._block(index)
        block[as_slice(self._ids[index].searchsorted(ids)), : values.shape[1]] += values

    def merge(self, index: Index, block: np.ndarray) -> None:
        if index in self.blocks:
            self.blocks[index] += block
        else:
            self.blocks[index] = block

    def absorb(self, other: _Sums) -> None:
        while other.blocks:
            self.merge(*other.blocks.popitem())

    def has(self, index: Index) -> bool:
        return bool(len(self.blocks[index] if index in self.blocks else self._ids_on(index)))

    def take(self, index: Index) -> np.ndarray:
        self._block(index)
        return self.blocks.pop(index)
