"""Ye and Chung's method, CEM-GMsFEM, in the order of its steps.

1. `elements/` solves each coarse element's eigenproblem with SLEPc, which gives its modes.
2. `patches/` grows the modes into basis functions, on oversampled patches.
3. `basis/` holds those functions `Ψ`, and their coarse matrix `ΨᵀAΨ`.
4. `correctors.py` carries a load's boundary data, wells and sources, on the same patches.
5. `galerkin_solver.py` solves the coarse system, and `answer.py` adds up the field.
"""
