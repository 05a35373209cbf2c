"""Factors on the links between volumes: a deck's multipliers, and resistances on contacts."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ..case.contacts import Contact
from ..case.definition import Definition
from ..errors import InputError, warn
from ..grid import Box
from ..parallel.cells import with_ring
from ..parallel.layout import Layout
from .cells import diagonal_of
from .staircases import Staircase, excess_text


def face_factors(problem: Definition, coefficient: np.ndarray, layout: Layout) -> np.ndarray | None:
    """Per cell and axis, the factor on the link to the next cell; None if all are 1. Collective."""
    grid, cells, team = layout.grid, layout.cells, layout.team
    if not problem.contacts and not problem.volume_keywords:
        return None
    factors = np.ones((*cells.shape, grid.dim))
    with team.together():
        for axis in range(grid.dim) if problem.volume_keywords else ():
            factors[..., axis] = problem.medium.face_factors(axis, cells.slices)
    if problem.contacts:
        _add_contacts(factors, problem, diagonal_of(coefficient, grid.dim), layout)
    return factors if team.any((factors != 1).any()) else None


def _add_contacts(
    factors: np.ndarray, problem: Definition, diagonal: np.ndarray, layout: Layout
) -> None:
    """A contact's resistance lies in series with that between the two cells' centres."""
    grid, cells, team = layout.grid, layout.cells, layout.team
    labels = np.zeros(cells.shape)
    with team.together():
        if any(contact.between for contact in problem.contacts):
            labels = problem.labels(cells, "a contact's 'between'")
    labels_near, counts = with_ring(labels, layout), np.zeros(len(problem.contacts), int)
    stairs = {
        k: Staircase(functools.partial(_body, problem, contact.between), contact.smooth, layout)
        for k, contact in enumerate(problem.contacts)
        if contact.between
    }
    for axis in range(grid.dim):
        following = tuple(slice(2, None) if a == axis else slice(1, -1) for a in range(grid.dim))
        areas = np.broadcast_to(grid.face_areas(cells, axis), cells.shape)
        with np.errstate(divide="ignore"):
            half = grid.widths(cells)[axis] / (2 * diagonal[..., axis] * areas)
        # Between layers of unlike thickness, a contact has the mean of the two faces' areas.
        bulk = half + with_ring(half, layout, np.inf)[following]
        bulk *= (areas + with_ring(areas, layout)[following]) / 2
        added = np.zeros(cells.shape)
        with team.together():
            for k, contact in enumerate(problem.contacts if cells.size else ()):
                on = np.isfinite(bulk) & _faces_of(
                    contact, axis, (labels, labels_near[following]), layout
                )
                centres = grid.points(cells, 0.5 + 0.5 * np.eye(grid.dim)[axis])
                if contact.where is not None:
                    on &= contact.where(centres) != 0
                indices = list(np.ix_(*map(np.arange, cells.lo, cells.hi)))
                if contact.between:  # a map is read in the cell that has the first label
                    indices[axis] = indices[axis] + (on & (labels != contact.between[0]))
                values = np.where(on, contact.resistance.raw(centres, indices), 0.0)
                for fault, bad in (("negative", values < 0), ("not a number", np.isnan(values))):
                    if bad.any():
                        cell = tuple((np.argwhere(bad)[0] + cells.lo).tolist())
                        raise InputError(f"{contact.resistance.what} is {fault} beside cell {cell}")
                if k in stairs:  # the area of a seal, or of a perfect joint, does not matter
                    resists = (values > 0) & (values < np.inf)
                    values[resists] /= stairs[k].shares(np.argwhere(resists) + cells.lo, axis)
                added += values
                counts[k] += np.count_nonzero(on)
        own, on = factors[..., axis], (added > 0) & (factors[..., axis] > 0)
        own[on] /= 1 + own[on] * added[on] / bulk[on]
    if not (counts := team.sum(counts)).all():
        k = counts.argmin()
        raise InputError(f"contact {k + 1} lies on no face between two cells that conduct")
    for k, faces in stairs.items():
        if excess := faces.excess():
            warn(excess_text(f"contact {k + 1}", excess))


def _body(problem: Definition, between: tuple[float, float], box: Box) -> np.ndarray:
    """1 for the first label, -1 for the second, and 0 for any other."""
    labels = problem.labels(box, "a contact's 'between'")
    return np.asarray((labels == between[0]).astype(np.int8) - (labels == between[1]))


def _faces_of(
    contact: Contact, axis: int, labels: Sequence[np.ndarray], layout: Layout
) -> np.ndarray:
    """Whether each cell's upper face along `axis` belongs to the contact."""
    if contact.between:
        (a, b), (here, beyond) = contact.between, labels
        return ((here == a) & (beyond == b)) | ((here == b) & (beyond == a))
    if contact.plane is None:
        return np.full(layout.cells.shape, contact.across == axis)
    cells: Box = layout.cells
    on = np.zeros(cells.shape, bool)
    if contact.plane[0] == axis:
        below = cells & cells.along(axis, contact.plane[1] - 1, contact.plane[1])
        on[below.within(cells)] = True
    return on
