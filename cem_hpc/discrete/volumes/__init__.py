"""Two-point finite volumes, for scalar and diagonal media.

Cell `i` has the lattice point `i`, its lowest corner, so that volumes and elements share one
layout. A rank then has its own cells and one layer of those above it, and the lattice's last plane
along each axis is dead.
"""
