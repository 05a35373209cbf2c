"""Compiled kernels that carry a batch of loads in SIMD lanes. See `kernels.c`.

A *lane vector* has the shape `(rows, lanes)`, with `lanes` one of `WIDTHS`.
"""

from .calls import WIDTHS, call, chunks, in_lanes, lane_vector, width_for

__all__ = ["WIDTHS", "call", "chunks", "in_lanes", "lane_vector", "width_for"]
