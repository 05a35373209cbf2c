"""MPI and PETSc: starting them, sharing out the grid, exchanging data and solving."""
