"""A model's operators as PETSc objects, for use in other solvers."""

from __future__ import annotations

import itertools
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..case.loads import Load
from ..discrete.loads import assemble_loads
from ..errors import InputError
from ..multiscale.answer import Multiscale
from ..multiscale.basis.basis import Basis
from ..multiscale.basis.cycle_modes import packed
from ..multiscale.basis.shell import BasisShell, Product
from ..online.pipeline import OnlineStage
from ..parallel.ksp import Shell
from ..parallel.stack import PETSc
from ..solvers.continuous import continuous_modes, galerkin_matrix
from .threads import exclusive


class PetscView:
    """Each call is collective and returns an object that the caller destroys.

    Fine vectors hold the nodes `owned_nodes` of each rank, in C order, one rank after another.
    With finite volumes they hold cells in place of nodes.
    """

    def __init__(self, stage: OnlineStage) -> None:
        self._stage, self._system = stage, stage.system
        self._operator = stage.operator
        self._numbering = stage.operator.numbering
        self._comm = stage.operator.team.comm

    @property
    def owned_nodes(self) -> tuple[slice, ...]:
        return self._numbering.box.slices

    @exclusive
    def matrix(self) -> Any:
        """The fine matrix, as AIJ. A Dirichlet node keeps only its diagonal entry."""
        return self._numbering.matrix(self._operator.network)

    @exclusive
    def rhs(self, source: Any = 0.0, boundary: Any = None, *, wells: Any = ()) -> Any:
        """The vector `b` for which `matrix() u = b` gives this load's nodal values."""
        operator = self._operator
        loads = self._stage.resolve([Load(source, boundary, wells)])
        if loads[0].rates:
            raise InputError(
                "a rate has no right-hand side until its level is known: solve the load, and pass "
                "its levels() in place of the rates"
            )
        batch = assemble_loads(loads, operator)
        lift, offset = np.zeros(operator.layout.nodes.size), batch.offsets[0]
        lift[operator.fixed] = batch.given[0]
        # The loads are those of `u - offset`, which is `-offset` where the unknowns `u` are zero.
        residual = operator.residual(batch.loads, (lift - offset * operator.free)[None])
        fixed = self._diagonal() * (lift + offset) * operator.fixed
        values = self._numbering.to_rows(residual)[0] + fixed[self._numbering.owned]
        vector = PETSc.Vec().createMPI(self._numbering.sizes, comm=self._comm)
        vector.array[:] = values
        return vector

    @exclusive
    def preconditioner(self) -> Any:
        """A symmetric positive definite `PC` for `matrix()`, to pass to `KSP.setPC`."""
        stage, numbering = self._stage, self._numbering
        solver = self._system.cycle()
        on_fixed = (~self._operator.free / self._diagonal())[numbering.owned]

        class Context:
            @exclusive
            def apply(self, pc: Any, residual: Any, result: Any) -> None:
                stage.check_open()  # another thread may have closed it while this one waited
                rows = residual.array_r
                smoothed = solver.precondition(numbering.scattered(rows[None])[0])
                result.array[:] = smoothed[numbering.owned] + on_fixed * rows

            applyTranspose = apply

        stage.own(Shell(pc := PETSc.PC().createPython(Context(), comm=self._comm)))
        return pc

    @exclusive
    def coarse_matrix(self) -> Any:
        """`Ψᵀ A Ψ`, as AIJ."""
        return self._space.coarse_matrix()

    @exclusive
    def basis(self, *, assembled: bool = False) -> Any:
        """`Ψ`, with a column for each basis function: AIJ, or a shell over the model's products.

        The shell multiplies vectors and dense matrices, transposed or not.
        """
        if not assembled:
            shell = BasisShell(self._stage.basis, self._product("AB"), self._product("AtB"))
            return self._stage.own(shell).petsc()
        numbering, rows = self._stage.basis.numbering, self._basis_rows()
        sizes = (self._numbering.sizes, (numbering.local_size, numbering.total))
        csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=self._comm)

    @cached_property
    def _space(self) -> Multiscale | _SpectralFunctions:
        """The basis functions and their Galerkin matrix."""
        return self._system.multiscale or self._stage.own(_SpectralFunctions(self._stage.basis))

    def _product(self, kind: str) -> Product:
        """One of the model's own products with `Ψ`, made safe for a call from any thread."""

        @exclusive
        def product(vectors: np.ndarray, results: np.ndarray) -> None:
            self._stage.check_open()
            self._space.functions.products[kind](vectors, results)

        return product

    def _basis_rows(self) -> sp.csr_matrix:
        """Functions a whole window apart do not overlap, so one product reveals many columns."""
        basis, layout = self._stage.basis, self._operator.layout
        numbering, reach = basis.numbering, basis.settings.reach
        period, counts = 2 * reach + 1, layout.coarse.counts
        first_rows = numbering.first_rows
        own_first = first_rows.on(layout.elements)
        # The element of each owned node, per axis.
        homes = [
            np.minimum(np.searchsorted(edges, np.arange(part.start, part.stop), "right"), n) - 1
            for edges, part, n in zip(layout.coarse.edges, self.owned_nodes, counts, strict=True)
        ]
        entries = []
        for colour in itertools.product(*(range(min(period, n)) for n in counts)):
            nearest = (
                home + (c - home + reach) % period - reach
                for home, c in zip(homes, colour, strict=True)
            )
            places = zip(nearest, first_rows.box.lo, first_rows.box.hi, strict=True)
            columns = first_rows.values[np.ix_(*(np.clip(i, a, b - 1) - a for i, a, b in places))]
            ours = tuple(
                slice((c - lo) % period, None, period)
                for c, lo in zip(colour, layout.elements.lo, strict=True)
            )
            for mode in range(numbering.most):
                chosen = own_first[ours][numbering.modes.on(layout.elements)[ours] > mode]
                coefficients = np.zeros(numbering.local_size)
                coefficients[chosen + mode - own_first.min(initial=numbering.total)] = 1.0
                values = self._space.functions.prolong(coefficients[None])[0]
                rows = np.flatnonzero(values)
                entries.append((values[rows], rows, columns.ravel()[rows] + mode))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sp.csr_matrix((values, (rows, columns)), (self._numbering.sizes[0], numbering.total))

    def _diagonal(self) -> np.ndarray:
        return self._operator.layout.sum_nodes(self._numbering.diagonal(self._operator.network))


class _SpectralFunctions:
    """The functions `χ` of a spectral basis, as `Multiscale` has its own. The cycle has a copy."""

    def __init__(self, basis: Basis) -> None:
        self._operator = operator = basis.operator
        self._blocks = continuous_modes(packed(operator, basis.elements), operator.network)
        self._matrix = self._blocks.csr()[operator.network.stencil.row_of.ravel()]  # additive
        self.functions = BasisShell(basis, self._prolong, self._restrict)

    def _prolong(self, coefficients: np.ndarray, rows: np.ndarray) -> None:
        layout = self._operator.layout
        rows[...] = layout.sum_nodes((self._matrix @ coefficients.T).T)[
            :, self._operator.numbering.owned
        ]

    def _restrict(self, rows: np.ndarray, coefficients: np.ndarray) -> None:
        coefficients[...] = (self._matrix.T @ self._operator.numbering.to_fields(rows).T).T

    def coarse_matrix(self) -> Any:
        return galerkin_matrix(self._blocks, self._operator.network).petsc()

    def destroy(self) -> None:
        self.functions.destroy()
