"""The flux at the centres of cells: along each axis, the mean of the flows through two faces."""

from __future__ import annotations

import numpy as np

from ...grid import Box
from ...parallel.halo import Halo
from ...parallel.layout import Layout
from ..cells import are_in
from ..surfaces import INSIDE
from .boundary import Outlets
from .links import Transmissibilities


def inner_flows(
    values: np.ndarray, links: Transmissibilities, cells: Box, around: Box, axis: int
) -> np.ndarray:
    """The flows up an axis through all faces of `cells`, from `values` on the box `around` them.

    They are zero where that box has no cell beyond a face, and where a value is NaN.
    """
    known = around & links.grid.box & cells.along(axis, cells.lo[axis] - 1, cells.hi[axis] + 1)
    faces = cells.along(axis, cells.lo[axis], cells.hi[axis] + 1)
    flows, inner = np.zeros(faces.shape), known.along(axis, known.lo[axis] + 1, known.hi[axis])
    drops = np.nan_to_num(-np.diff(values[known.within(around)], axis=axis))
    flows[inner.within(faces)] = links.between(known, axis) * drops
    return flows


def centre_flux(flows: list[np.ndarray], links: Transmissibilities, cells: Box) -> np.ndarray:
    """From the flows through the faces across each axis."""
    parts = []
    for axis, own in enumerate(flows):
        line = np.moveaxis(own, axis, 0)
        parts.append(
            np.moveaxis(line[1:] + line[:-1], 0, axis) / (2 * links.grid.face_areas(cells, axis))
        )
    return np.stack(parts, axis=-1)


def flows_from_below(
    fields: np.ndarray, links: Transmissibilities, layout: Layout
) -> tuple[np.ndarray, np.ndarray]:
    """Our cells next to a lower rank, and their inflows as `(cells, d, loads)`. Collective."""
    own, shared = layout.cells, layout.shared_nodes
    border = np.unique(np.concatenate([np.zeros(0, int), *shared.values()]))
    cells = np.transpose(np.unravel_index(border, np.maximum(layout.nodes.shape, 1))) + own.lo
    flows = np.zeros((len(border), layout.grid.dim, len(fields)))
    for axis, step in enumerate(np.eye(layout.grid.dim, dtype=int) if len(border) else ()):
        sent = np.flatnonzero(are_in(cells - step, own) & (cells[:, axis] == own.hi[axis]))
        below = np.ravel_multi_index(tuple((cells[sent] - step - own.lo).T), layout.nodes.shape)
        drops = fields[:, below] - fields[:, border[sent]]
        flows[sent, axis] = (links.at(cells[sent] - step, axis)[0] * drops).T
    Halo(layout.team, {rank: border.searchsorted(nodes) for rank, nodes in shared.items()}).add(
        flows
    )
    ours = are_in(cells, own)
    return cells[ours] - own.lo, flows[ours]


def own_flux(
    field: np.ndarray,
    links: Transmissibilities,
    outlets: Outlets,
    outflows: np.ndarray,
    from_below: tuple[np.ndarray, np.ndarray],
    own: Box,
) -> np.ndarray:
    """On this rank's cells, of shape `cells + (d,)`. `outflows` are those through the `outlets`."""
    if not own.size:
        return np.zeros((*own.shape, len(own.shape)))
    surfaces, values, flows = outlets.surfaces, field.reshape(own.nodes.shape), []
    for axis in range(len(own.shape)):
        flows.append(inner_flows(values, links, own, own.nodes, axis))
        flows[axis][tuple(from_below[0].T)] += from_below[1][:, axis]
    flux = centre_flux(flows, links, own)
    _add_outflows(flux, own, surfaces.cells, surfaces.facing, outflows / outlets.areas)
    return np.multiply(flux, links.grid.directions, out=flux)


def _add_outflows(
    flux: np.ndarray, box: Box, cells: np.ndarray, facing: np.ndarray, per_area: np.ndarray
) -> None:
    """A boundary face counts half in its cell's flux, as an inner one does. A well does not."""
    on = np.flatnonzero(facing != INSIDE)
    axes, upper = np.divmod(facing[on], 2)
    np.add.at(flux, (*(cells[on] - box.lo).T, axes), (upper - 0.5) * per_area[on])


def stored_flux(
    values: np.ndarray,
    links: Transmissibilities,
    cells: Box,
    outlets: np.ndarray,
    outflows: np.ndarray,
) -> np.ndarray:
    """From a stored field on `links.points`, which reach one cell beyond `cells` where they can.

    `outlets` has a row for each of the `outflows`: its facing, and its cell.
    """
    axes = range(len(cells.shape))
    flux = centre_flux(
        [inner_flows(values, links, cells, links.points, a) for a in axes], links, cells
    )
    ours = are_in(outlets[:, 1:], cells)
    facing, places = outlets[ours, 0], outlets[ours, 1:]
    widths = links.grid.widths_at(places)
    areas = widths.prod(axis=1) / widths[np.arange(len(places)), facing // 2]
    _add_outflows(flux, cells, places, facing, outflows[ours] / areas)
    return np.multiply(flux, links.grid.directions, out=flux)
