"""Say why PETSc failed, in the words of the library that did."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from typing import Any

from .. import advice
from ..errors import CemError, ConvergenceError, InputError
from . import ulimits
from .stack import PETSc

_UNKNOWN_TYPE, _OUT_OF_MEMORY, _ZERO_PIVOTS = 86, 55, (71, 81)
# Values of MUMPS's INFOG(1), from "Error diagnostics" in its users' guide.
_SHORT_WORKSPACE, _SINGULAR, _NO_MEMORY = (
    (-8, -9, -11, -14, -17, -20),
    (-10, -40),
    (-5, -7, -13, -19),
)


class WorkspaceError(ConvergenceError):
    """MUMPS needs more room than its analysis foresaw, which is common on many ranks."""


@contextlib.contextmanager
def petsc_errors(stage: str, prefix: str) -> Iterator[None]:
    """Turn PETSc's errors into ours, with the stage and PETSc's last word."""
    try:
        yield
    except PETSc.Error as error:
        lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()[1:]]
        cause = "; ".join(line.strip() for line in lines if "() at " not in line and line.strip())
        if error.ierr == _UNKNOWN_TYPE:
            raise InputError(f"a -{prefix} option is wrong: {cause}") from None
        if found := re.search(r"INFOG\(1\)=(-\d+)", cause):
            raise _of_mumps(int(found[1]), stage, prefix) from None
        if error.ierr == _OUT_OF_MEMORY or re.search(r"CHOLMOD.* status -2\b", cause):
            raise _out_of_memory(stage, cause) from None
        cause += _too_high() * (error.ierr in _ZERO_PIVOTS)
        raise ConvergenceError(f"{stage} failed in PETSc: {cause or error}") from None


def check_converged(ksp: Any, stage: str) -> None:
    """After a solve. A sparse factor that has failed says so only then."""
    reason, reasons = ksp.getConvergedReason(), PETSc.KSP.ConvergedReason
    if reason > 0:
        return
    pc, prefix = ksp.getPC(), ksp.getOptionsPrefix()
    remedy = f"see the -{prefix} options"
    if reason == reasons.DIVERGED_PCSETUP_FAILED:
        if pc.getType() in ("cholesky", "lu") and pc.getFactorSolverType() == "mumps":
            raise _of_mumps(pc.getFactorMatrix().getMumpsInfog(1), stage, prefix)
        remedy = f"-{prefix}ksp_error_if_not_converged shows the library's own message"
        if pc.getType() in ("cholesky", "lu"):  # other solvers raise an error for all else
            remedy = f"the factor has lost a pivot{_too_high()}"
    raise ConvergenceError(
        f"{stage} did not converge: {reason_name(reasons, reason)} after "
        f"{ksp.getIterationNumber()} iterations of {ksp.getType()} + {pc.getType()}; {remedy}"
    )


def reason_name(reasons: Any, code: int) -> str:
    return next((name for name in dir(reasons) if getattr(reasons, name) == code), str(code))


def _of_mumps(code: int, stage: str, prefix: str) -> CemError:
    cause = f"MUMPS gave the error INFOG(1)={code}"
    if code in _NO_MEMORY:
        return _out_of_memory(stage, cause)
    if code in _SHORT_WORKSPACE:
        return WorkspaceError(
            f"{stage} could not be factored: {cause}, as its workspace is too small. Use fewer "
            f"ranks, or iterate with -{prefix}ksp_type cg -{prefix}pc_type bjacobi"
        )
    meaning = f", as the matrix is singular to rounding{_too_high()}" * (code in _SINGULAR)
    return ConvergenceError(f"{stage} could not be factored: {cause}{meaning}")


def _out_of_memory(stage: str, cause: str) -> CemError:
    remedy = ulimits.advice() or "Use more nodes, or fewer cells"
    return CemError(f"{stage} ran out of memory in PETSc: {cause}. {remedy}")


def _too_high() -> str:
    return f". If the contrast is above 1e10, raise the smallest values with {advice.floor()}"
