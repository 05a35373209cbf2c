"""Sparse matrices made of dense blocks: the coarse spaces and the coarse matrices."""
