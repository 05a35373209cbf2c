"""The multiscale preconditioner in a KSP of your own."""

import cem_hpc as cem  # first, since it knows where Debian keeps petsc4py

# isort: split
from petsc4py import PETSc

inclusions = "1 + 1e6 * (sin(23 * x) * sin(31 * y) > 0.7)"
problem = cem.Problem(inclusions, size=(1, 1), boundary="dirichlet", cells=(120, 120))

with cem.build(problem, layers=0) as model:
    matrix, rhs = model.petsc.matrix(), model.petsc.rhs(source=1.0)
    ksp = PETSc.KSP().create()
    ksp.setType("cg")
    ksp.setPC(model.petsc.preconditioner())
    ksp.setOperators(matrix)
    ksp.setTolerances(rtol=1e-8)
    u = rhs.duplicate()
    ksp.solve(rhs, u)  # u.array holds this rank's nodes, model.petsc.owned_nodes
    PETSc.Sys.Print(f"{ksp.getIterationNumber()} iterations, largest value {u.max()[1]:.6f}")
