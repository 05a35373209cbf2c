"""A PETSc KSP for a symmetric positive definite matrix and many right-hand sides."""

from __future__ import annotations

import atexit
import contextlib
import copy
import ctypes
import weakref
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from ..errors import CemError, InputError
from .failures import WorkspaceError, check_converged, petsc_errors
from .stack import PETSc, has_package, library

FACTORIZATIONS = ("cholesky", "lu", "redundant")
_INEXACT = ("none", "jacobi", "sor", "icc", "ilu", "bjacobi", "asm", "gamg", "hypre", "python")
_ONE_SWEEP = {
    "relax_type_down": "l1-Gauss-Seidel",
    "relax_type_up": "backward-l1-Gauss-Seidel",
    "no_CF": True,
}
#: By dimension, the fastest options that were found on the benchmark's media.
BOOMERAMG: dict[int, dict[str, Any]] = {
    2: _ONE_SWEEP,
    3: {
        **_ONE_SWEEP,
        "coarsen_type": "HMIS",
        "interp_type": "ext+i",
        "P_max": 4,
        "strong_threshold": 0.7,
    },
}
_DEFAULTS = "cem_hpc_defaults"  # the attribute of a KSP that holds its default options
_EXACT = "cem_hpc_exact"  # the attribute of a PC of ours that solves the system
# MUMPS's spare workspace in per cent: its option, and the values for further attempts.
_ROOM, _MORE_ROOM = "mat_mumps_icntl_14", (200, 800, 3200)
_Result = TypeVar("_Result")


class LinearSolver:
    """`configure(ksp)` sets the defaults; the user's options under `prefix` override them."""

    def __init__(self, matrix: Any, prefix: str, configure: Callable[[Any], None]) -> None:
        self._matrix, self._prefix, self._configure = matrix, prefix, configure
        self._more_room = list(_MORE_ROOM)
        self._forced: dict[str, Any] = {}  # options that override even the user's
        self.most_iterations = 0  # of any solve so far; a direct one has none
        self.ksp = self._new_ksp()

    def _new_ksp(self) -> Any:
        ksp = PETSc.KSP().create(self._matrix.getComm())
        ksp.setOptionsPrefix(self._prefix)
        ksp.setOperators(self._matrix)
        ksp.setTolerances(rtol=1e-12, atol=0.0, max_it=10_000)
        self._configure(ksp)
        return ksp

    def set_up(self, stage: str) -> None:
        """Apply the options and factor. `stage` names the system in an error message."""
        self._with_enough_room(stage, lambda: self._set_up(stage))

    def solve(self, loads: np.ndarray, stage: str) -> np.ndarray:
        """Solve for the rows of `loads`, of shape `(count, local unknowns)`."""
        return self._with_enough_room(stage, lambda: self._solve(loads, stage))

    def _with_enough_room(self, stage: str, action: Callable[[], _Result]) -> _Result:
        is_new = False
        while True:
            try:
                with petsc_errors(stage, self._prefix), self._default_options():
                    if is_new:
                        self.ksp.setFromOptions()
                    return action()
            except WorkspaceError:  # all ranks get it
                if not self._more_room:
                    raise
            self._forced[_ROOM] = self._more_room.pop(0)
            self.ksp.destroy()
            self.ksp, is_new = self._new_ksp(), True

    def _set_up(self, stage: str) -> None:
        self.ksp.setFromOptions()
        self.ksp.setUp()
        # A sparse factorization reports its failure only through a solve with one vector.
        if self.ksp.getPC().getType() in FACTORIZATIONS and "dense" not in self._matrix.getType():
            self._solve(np.zeros((1, self._matrix.getLocalSize()[0])), stage)

    def _solve(self, loads: np.ndarray, stage: str) -> np.ndarray:
        loads, ksp = np.ascontiguousarray(loads), self.ksp
        solutions = np.zeros_like(loads)
        with contextlib.ExitStack() as owned:
            if self.is_direct and len(loads) > 1:
                sizes = (self._matrix.getSizes()[0], (PETSc.DECIDE, len(loads)))
                right, left = (
                    PETSc.Mat().createDense(sizes, array=array.reshape(-1), comm=ksp.getComm())
                    for array in (loads, solutions)
                )
                for matrix in (right, left):
                    owned.callback(matrix.destroy)
                    matrix.assemble()
                _solve_columns(ksp, right, left)
                check_converged(ksp, stage)
                return solutions
            right, left = self._matrix.createVecs()
            owned.callback(right.destroy)
            owned.callback(left.destroy)
            for load, solution in zip(loads, solutions, strict=True):
                right.array[:] = load
                ksp.solve(right, left)
                check_converged(ksp, stage)
                if not self.is_direct:
                    self._check_iterated(stage)
                solution[:] = left.array_r
        return solutions

    @contextlib.contextmanager
    def _default_options(self) -> Iterator[None]:
        """Put our defaults among PETSc's global options for the length of one call.

        Solves need them as the set-up does, since PETSc sets some inner solvers up at first use.
        """
        options, defaults = PETSc.Options(self._prefix), self.ksp.getAttr(_DEFAULTS) or {}
        ours = {name: value for name, value in defaults.items() if not options.hasName(name)}
        users = {name: options[name] for name in self._forced if options.hasName(name)}
        try:
            for name, value in (ours | self._forced).items():
                options[name] = value
            yield
        finally:
            for name in (ours | self._forced).keys() - users.keys():
                del options[name]
            for name, value in users.items():
                options[name] = value
                options.hasName(name)  # which marks it as read again

    @property
    def is_direct(self) -> bool:
        pc = self.ksp.getPC()
        is_exact = pc.getType() in FACTORIZATIONS or (
            pc.getType() == "python" and pc.getAttr(_EXACT)
        )
        return bool(is_exact) and self.ksp.getType() == "preonly"

    def describe(self) -> str:
        return f"{self.ksp.getType()} + {self.ksp.getPC().getType()}"

    def _check_iterated(self, stage: str) -> None:
        self.most_iterations = max(self.most_iterations, self.ksp.getIterationNumber())
        if self.ksp.getType() == "preonly" and self.ksp.getPC().getType() in _INEXACT:
            raise InputError(
                f"{stage} would not be solved by {self.describe()}: add -{self._prefix}ksp_type cg"
            )

    def destroy(self) -> None:
        self.ksp.destroy()


class Shell:
    """A PETSc object that calls back into Python. It is cut loose by `destroy`, or at exit:
    PETSc destroys what is left only after Python has gone, and a call back would then crash.
    """

    def __init__(self, shell: Any) -> None:
        self._shell = copy.copy(shell)  # a reference of our own
        atexit.register(self.destroy)

    def destroy(self) -> None:
        atexit.unregister(self.destroy)
        if self._shell:
            self._shell.setType("shell")  # one without operations, so that any use is an error
            self._shell.destroy()


class OwnPreconditioner:
    """A PC that calls a function of ours, on arrays of shape `(local unknowns, loads)`."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], is_exact: bool) -> None:
        self._function, self._is_exact = function, is_exact
        self._shell: Shell | None = None
        #: What the function last raised. PETSc could not pass it on, so the result is NaN instead.
        self.failure: CemError | None = None

    def configure(self, ksp: Any) -> None:
        """An exact one is applied once, and any other under CG."""
        pc = PETSc.PC().createPython(_Context(weakref.proxy(self)), comm=ksp.getComm())
        self.destroy()
        self._shell = Shell(pc)
        pc.setOptionsPrefix(ksp.getOptionsPrefix())
        pc.setOperators(*ksp.getOperators())
        pc.setAttr(_EXACT, self._is_exact)
        ksp.setPC(pc)
        pc.destroy()
        ksp.setType("preonly" if self._is_exact else "cg")
        if not self._is_exact:
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)

    def fill(self, loads: np.ndarray, results: np.ndarray) -> None:
        try:
            results[...] = self._function(loads)
        except CemError as error:
            self.failure, results[...] = error, np.nan

    def destroy(self) -> None:
        if self._shell:
            self._shell.destroy()


class _Context:
    """What petsc4py calls, under its own names. It must not keep a forgotten model's arrays."""

    def __init__(self, owner: OwnPreconditioner) -> None:
        self._owner = owner

    def apply(self, _: Any, load: Any, result: Any) -> None:
        self._owner.fill(load.array_r[:, None], result.array[:, None])

    def matApply(self, _: Any, loads: Any, results: Any) -> None:
        self._owner.fill(loads.getDenseArray(), results.getDenseArray())


def create_aij(sizes: tuple[int, int], ours: np.ndarray, others: np.ndarray, comm: Any) -> Any:
    """A square matrix with room, per row, for entries in this rank's columns and in the others'."""
    # With empty arrays or a single 0, PETSc's assembly would wait forever for a rank without rows.
    lengths = tuple(n.astype(PETSc.IntType) for n in (ours, others)) if sizes[0] else (0, 0)
    return PETSc.Mat().createAIJ((sizes, sizes), nnz=lengths, comm=comm)


def finish_spd(matrix: Any) -> None:
    """Assemble a symmetric positive definite matrix, and mark it as one."""
    matrix.assemble()
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    matrix.setOption(PETSc.Mat.Option.SPD, True)


def pinned(matrix: Any, row: int, weight: float = 1.0) -> Any:
    """A copy with one diagonal entry raised, which picks one solution of a singular system."""
    copy = matrix.copy()
    if row in range(*copy.getOwnershipRange()):
        copy.setValue(row, row, (1 + weight) * matrix.getValue(row, row) or 1.0)
    finish_spd(copy)
    return copy


def use_cholesky(ksp: Any) -> None:
    """The best sparse Cholesky factorization that this PETSc has for the KSP's ranks."""
    serial = ksp.getComm().getSize() == 1
    ksp.setType("preonly")
    pc = ksp.getPC()
    if not serial and not has_package("mumps"):
        pc.setType("redundant")
        default_options(
            ksp, redundant_pc_type="cholesky", redundant_pc_factor_mat_ordering_type="nd"
        )
        return
    pc.setType("cholesky")
    if serial and has_package("suitesparse"):
        pc.setFactorSolverType("cholmod")
        default_options(ksp, mat_cholmod_print=0)  # its failures reach the user as our errors
    elif has_package("mumps"):
        pc.setFactorSolverType("mumps")
        default_options(ksp, mat_mumps_icntl_14=50)  # spare working memory, in per cent
    else:
        pc.setFactorOrdering("nd")


def use_block_icc(ksp: Any) -> None:
    ksp.setType("cg")
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    ksp.getPC().setType("bjacobi")
    default_options(ksp, sub_pc_type="icc", sub_pc_factor_shift_type="positive_definite")


def use_amg(ksp: Any, dim: int, two_point: bool = False) -> None:
    """CG with BoomerAMG, or with PETSc's own multigrid where hypre is absent.

    A `two_point` matrix has five or seven entries in a row, and wants other settings.
    """
    if two_point and not has_package("hypre"):
        # Chebyshev's estimate of the spectrum can fall short at a high contrast, and break CG.
        default_options(ksp, mg_levels_ksp_type="richardson", mg_levels_pc_type="sor")
    elif two_point and dim == 3:
        default_options(ksp, pc_hypre_boomeramg_strong_threshold=0.25, pc_hypre_boomeramg_agg_nl=1)
    ksp.setType("cg")
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    if not has_package("hypre"):
        ksp.getPC().setType("gamg")
        default_options(ksp, pc_gamg_threshold=0.02)
        return
    ksp.getPC().setType("hypre")
    default_options(ksp, **{f"pc_hypre_boomeramg_{k}": v for k, v in BOOMERAMG[dim].items()})


def has_fast_cholesky(ranks: int) -> bool:
    """Whether `use_cholesky` finds a supernodal solver, which also shares the factor out."""
    return has_package("mumps") or (ranks == 1 and has_package("suitesparse"))


def default_options(ksp: Any, **values: Any) -> None:
    """In the `configure` of a `LinearSolver`, choose options that petsc4py has no method for.

    They hold for that solver alone. The user's options and earlier defaults take precedence.
    """
    ksp.setAttr(_DEFAULTS, values | (ksp.getAttr(_DEFAULTS) or {}))


def _solve_columns(ksp: Any, right: Any, left: Any) -> None:
    if hasattr(ksp, "matSolve"):
        ksp.matSolve(right, left)
    elif code := library().KSPMatSolve(*(ctypes.c_void_p(x.handle) for x in (ksp, right, left))):
        raise PETSc.Error(code)
