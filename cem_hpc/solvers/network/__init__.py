"""What the solver knows of a discretization: points on a lattice, links and ties.

Start at `lattice.py`, which says what a discretization must supply.
"""
