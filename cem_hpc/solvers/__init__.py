"""Solvers for the coarse and the fine system, and the iteration with its estimate."""
