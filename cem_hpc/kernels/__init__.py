"""Compiled kernels that carry a batch of loads in SIMD lanes. Start at `kernels.c`."""

from .calls import call, lapack_address
from .replay import Replayed, do, is_recording
from .signatures import CONSTANTS, WIDTHS
from .vectors import blank, chunks, combine, in_lanes, is_lane_vector, lane_vector, width_for, zeros

GROUP, GUARD, NOWHERE = (CONSTANTS[name] for name in ("GROUP", "GUARD", "NOWHERE"))

__all__ = [
    "GROUP",
    "GUARD",
    "NOWHERE",
    "WIDTHS",
    "Replayed",
    "blank",
    "call",
    "chunks",
    "combine",
    "do",
    "in_lanes",
    "is_lane_vector",
    "is_recording",
    "lane_vector",
    "lapack_address",
    "width_for",
    "zeros",
]
