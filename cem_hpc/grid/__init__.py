"""Boxes of indices, and the grid that says where their cells lie. Nothing here needs MPI."""

from .boxes import AXES, Box, Index, Side, ranges, replaced, slabs, split_evenly
from .geometry import Grid, Widths, coordinate_text, point_text, probe_label, probe_text
from .layers import LayeredGrid, grid_of

__all__ = [
    "AXES",
    "Box",
    "Grid",
    "Index",
    "LayeredGrid",
    "Side",
    "Widths",
    "coordinate_text",
    "grid_of",
    "point_text",
    "probe_label",
    "probe_text",
    "ranges",
    "replaced",
    "slabs",
    "split_evenly",
]
