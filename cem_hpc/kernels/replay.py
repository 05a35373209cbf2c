"""Record the kernels and messages of one pass, and run them again without the Python between them.

On many ranks a kernel takes some microseconds, which is less than Python needs to check its
arguments or to post a message. A cycle makes the same calls on the same arrays in every step. So
the first step notes them down, and the later ones only go through that list.

Code that is replayed may change an array only through `call`, `do` or a `Team`. It may allocate
arrays, which the recording then keeps, and may not branch on their values.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, Generic, TypeVar

_Result = TypeVar("_Result")
#: An action, its arguments, and whatever owns the memory that they point to.
_Step = tuple[Callable[..., object], tuple[Any, ...], object]
_recording: list[_Step] | None = None


def is_recording() -> bool:
    return _recording is not None


def do(action: Callable[..., object], *arguments: Any, owners: object = None) -> None:
    """Call `action` now, and again in each replay. It may do anything, as one step."""
    global _recording
    steps, _recording = _recording, None
    try:
        action(*arguments)
    finally:
        _recording = steps
    if steps is not None:
        steps.append((action, arguments, owners))


class Replayed(Generic[_Result]):
    """A `function` of some arrays. It is recorded anew whenever it gets other arrays than before.

    A replay returns the arrays of the recorded call, with new values in them.
    """

    def __init__(self, function: Callable[..., _Result]) -> None:
        self._function = function
        self._last: tuple[tuple[Any, ...], list[_Step], _Result] | None = None

    def __call__(self, *arrays: Any) -> _Result:
        global _recording
        if _recording is not None:  # it becomes a part of that recording
            return self._function(*arrays)
        if self._last is not None and all(map(operator.is_, arrays, self._last[0])):
            for action, arguments, _ in self._last[1]:
                action(*arguments)
            return self._last[2]
        self._last, _recording = None, (steps := list[_Step]())
        try:
            self._last = arrays, steps, self._function(*arrays)
        finally:
            _recording = None
        return self._last[2]
