"""The user's PETSc options, and those that nothing read, which PETSc passes over in silence."""

from __future__ import annotations

import ctypes
import warnings
from collections.abc import Sequence

from ..errors import InputWarning
from .stack import PETSc, library
from .team import Team

PREFIXES = ("eig_", "patch_", "coarse_", "fine_", "volumes_")
#: PETSc reads these only as it ends, or they are ours.
_READ_ELSEWHERE = (
    *("options_", "log_", "malloc_", "memory_view", "objects_", "mpidump", "citations"),
    *("get_total_flops", "no_signal_handler"),
)


def given_options() -> list[str]:
    """The options that are set, less our own."""
    names = PETSc.Options().getAll()
    return [name for name in names if not name.startswith(_READ_ELSEWHERE)]


def has_options(prefix: str | tuple[str, ...]) -> bool:
    """Whether this rank has any option that starts so."""
    return any(name.startswith(prefix) for name in given_options())


def warn_of_unused(given: Sequence[str], team: Team) -> None:
    """An option counts as used if any rank has read it. Collective."""
    names = team.share(list(given))
    used = team.max([int(_was_read(name)) for name in names])
    unused = [name for name, flag in zip(names, used, strict=True) if not flag]
    if not unused:
        return
    bare = [name for name in unused if not name.startswith(PREFIXES)]
    remedy = "Check the spelling, and that this run has the solver that it is meant for"
    if bare:
        remedy = f"Start it with its solver's prefix, one of {', '.join(PREFIXES)}"
        remedy += f", as in -coarse_{bare[0]}" * bare[0].startswith(("ksp_", "pc_"))
    listed = ", ".join(f"-{name}" for name in unused)
    warnings.warn(f"nothing used the PETSc option {listed}. {remedy}", InputWarning, stacklevel=1)


def _was_read(name: str) -> bool:
    options = PETSc.Options()
    if hasattr(options, "used"):
        return bool(options.used(name))
    flag = ctypes.c_int(0)
    failed = library().PetscOptionsUsed(None, name.encode(), ctypes.byref(flag))
    return bool(failed or flag.value)
