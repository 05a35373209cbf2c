"""The basis `Ψ` as a distributed PETSc matrix, which takes a batch of loads in one product."""

from __future__ import annotations

import contextlib
import copy
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from ...parallel.ksp import Shell
from ...parallel.stack import PETSc
from .basis import Basis

#: Fills its second argument from its first. Both have a row for each vector.
Product = Callable[[np.ndarray, np.ndarray], None]


class BasisShell:
    """Its rows are those of `FineNumbering`, and its columns those of the coarse matrix."""

    def __init__(self, basis: Basis, prolong: Product, restrict: Product) -> None:
        self._comm = basis.operator.team.comm
        self._fine = basis.operator.numbering.sizes
        self._coarse = (basis.numbering.local_size, basis.numbering.total)
        self.products = {"AB": prolong, "AtB": restrict}  # by PETSc's names
        # The matrix is listed until exit, and must not keep a forgotten model's arrays alive.
        self._context = _Context(weakref.proxy(self))
        sizes = (self._fine, self._coarse)
        self._matrix = PETSc.Mat().createPython(sizes, self._context, self._comm)
        self._matrix.setUp()
        self._tie = Shell(self._matrix)

    def petsc(self) -> Any:
        """A new reference to the matrix, which works until `destroy`."""
        self._context.owner = self
        return copy.copy(self._matrix)

    def prolong(self, coefficients: np.ndarray) -> np.ndarray:
        """`Ψ c` for each row `c`."""
        return self._multiply(self._matrix.matMult, coefficients, self._coarse, self._fine)

    def restrict(self, loads: np.ndarray) -> np.ndarray:
        """`Ψᵀ b` for each row `b`."""
        return self._multiply(self._matrix.transposeMatMult, loads, self._fine, self._coarse)

    def _multiply(self, product: Any, rows: np.ndarray, *sizes: tuple[int, int]) -> np.ndarray:
        result = np.empty((len(rows), sizes[1][0]))
        with contextlib.ExitStack() as owned:
            pair = []
            for array, size in zip((np.ascontiguousarray(rows), result), sizes, strict=True):
                shape = (size, (PETSc.DECIDE, len(rows)))
                pair.append(PETSc.Mat().createDense(shape, array=array.ravel(), comm=self._comm))
                owned.callback(pair[-1].destroy)
                pair[-1].assemble()
            product(*pair)
        return result

    def destroy(self) -> None:
        self._tie.destroy()
        self._matrix.destroy()


class _Context:
    """What petsc4py calls, under its own names."""

    def __init__(self, owner: BasisShell) -> None:
        self.owner = owner

    def mult(self, matrix: Any, vector: Any, result: Any) -> None:
        self.owner.products["AB"](vector.array_r[None], result.array[None])

    def multTranspose(self, matrix: Any, vector: Any, result: Any) -> None:
        self.owner.products["AtB"](vector.array_r[None], result.array[None])

    def productSetFromOptions(self, matrix: Any, kind: str, left: Any, right: Any, _: Any) -> bool:
        return kind in self.owner.products and left == matrix and "dense" in right.getType()

    def productSymbolic(
        self, matrix: Any, result: Any, kind: str, left: Any, right: Any, _: Any
    ) -> None:
        if result.getType() is None:
            result.setSizes((matrix.getSizes()[kind == "AtB"], right.getSizes()[1]))
            result.setType("dense")
            result.setUp()
            result.assemble()

    def productNumeric(
        self, matrix: Any, result: Any, kind: str, left: Any, right: Any, _: Any
    ) -> None:
        rows = result.getDenseArray().T
        whole = np.ascontiguousarray(rows)  # a copy only of a view into a larger matrix
        self.owner.products[kind](np.ascontiguousarray(right.getDenseArray().T), whole)
        if whole is not rows:
            rows[...] = whole
