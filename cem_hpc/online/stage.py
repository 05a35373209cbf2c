"""What a model keeps between calls, whether it has a basis or not."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, TypeVar

from ..case.loads import CheckedLoad, Load
from ..case.reader import data_files
from ..discrete.answer import Answer
from ..errors import CemError, InputError
from .readings import Outflows
from .system import LinearSystem

_Part = TypeVar("_Part")


class Stage:
    """It takes over `system`. All methods are collective.

    `weights` are the tolerance for the weights of `Outflows`, and the error that is enough.
    """

    def __init__(self, system: LinearSystem, weights: tuple[float, float]) -> None:
        self.system, self.operator, self._weights = system, system.operator, weights
        #: The files that the problem and the loads so far came from.
        self.inputs = set(self.operator.subdomain.inputs)
        #: What a solution file records about the solver.
        self.provenance: dict[str, Any] = {"case": "", "summary": None, "probes": []}
        self.provenance["inputs"] = self.inputs
        self._parts: list[Any] = []

    def own(self, part: _Part) -> _Part:
        """Have `close` destroy `part`, before the parts that were owned earlier."""
        self.check_open()
        self._parts.append(part)
        return part

    def close(self) -> None:
        self.system.close()
        while self._parts:
            self._parts.pop().destroy()

    def __enter__(self: _Part) -> _Part:
        return self

    def __exit__(self, kind: Any, error: Any, trace: Any) -> None:
        # Any other exception may be this rank's alone, and freeing would wait for the rest.
        if error is None or isinstance(error, CemError):
            self.close()

    def check_open(self) -> None:
        self.system.check_open()

    def resolve(self, loads: Iterable[Load]) -> list[CheckedLoad]:
        return self.operator.terminals.resolve(loads)

    def system_for(self, loads: Sequence[CheckedLoad]) -> LinearSystem:
        """The system, once the files of these loads are among the `inputs`."""
        self.check_open()
        if not loads:
            raise InputError("there is no load to solve")
        self.inputs.update(path.resolve() for path in data_files(None, loads))
        return self.system

    def side_fluxes(self, answers: Sequence[Answer]) -> list[dict[str, float]]:
        """A history knows its own."""
        known = [dict(answer.outflows) for answer in answers if answer.outflows is not None]
        return known or self._outflows.of(answers)

    @cached_property
    def _outflows(self) -> Outflows:
        return Outflows(self.system, *self._weights)
