"""The entry point: start the stack, run a command, and turn failures into one message."""

from __future__ import annotations

import contextlib
import importlib
import io
import os
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from typing import Any

from .. import advice
from ..errors import CemError, InputError
from ..parallel import abort, launcher, stack, ulimits
from .arguments import parse

_MODULES = {
    "run": "stages",
    "offline": "stages",
    "online": "stages",
    "conductances": "studies",
    "upscale": "studies",
    "sensitivities": "studies",
    "influence": "influence",
    "plan": "studies",
    "reproduce": "studies",
    "init": "tools",
    "info": "tools",
    "plot": "tools",
    "export": "tools",
    "doctor": "doctor",
}
_SOLVING = ("run", "offline", "online", "upscale", "sensitivities", "influence", "reproduce")


@advice.for_commands()
def main(words: Sequence[str] | None = None) -> int:
    launcher.use_one_thread()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # batch jobs often have an ASCII locale
    try:
        status = _run(sys.argv[1:] if words is None else words)
        if sys.stdout:
            sys.stdout.flush()  # a closed pipe must show here, and not as Python ends
        return status
    except BrokenPipeError:
        return _lose_output()
    except CemError as error:
        return _fail(f"cem-hpc: error: {error}", 2 if isinstance(error, InputError) else 1)
    except MemoryError as error:
        return _out_of_memory(error)
    except KeyboardInterrupt:
        return _fail("cem-hpc: interrupted", 1)
    except Exception as error:
        if ulimits.is_cause_of(error):
            return _out_of_memory(error)
        return _fail(traceback.format_exc(), 1)


def _run(words: Sequence[str]) -> int:
    started = time.perf_counter()
    try:
        with contextlib.redirect_stdout(sys.stdout if launcher.is_first() else io.StringIO()):
            arguments, petsc_options = parse(words)
    except SystemExit:  # --help and --version
        return 0
    except InputError:
        if launcher.size() > 1:
            stack.start()  # the ranks must know of each other to give one message
        raise
    arguments.started = started
    ulimits.prepare()  # the command's module loads NumPy
    command = importlib.import_module(f".{_MODULES[arguments.command]}", __package__)
    warnings.showwarning = _show_warning
    # pip's Matplotlib says this beside Debian's. No picture of ours needs that projection.
    warnings.filterwarnings("ignore", "Unable to import Axes3D")
    if arguments.command == "doctor":
        return int(command.doctor(arguments) or 0)
    stack.start(petsc_options)
    from ..parallel import options, team

    # A site's PETSC_OPTIONS are no news to a command that solves nothing.
    given = options.given_options() if petsc_options or arguments.command in _SOLVING else []
    status = int(getattr(command, arguments.command)(arguments) or 0)
    options.warn_of_unused(given, team.Team())
    return status


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    from ..parallel.monitor import print_above_bars  # it loads NumPy, which must come late

    if launcher.is_first():
        print_above_bars(f"cem-hpc: warning: {message}")


def _lose_output() -> int:
    """The reader has left, as `head` does, so end without a word."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes it once more
    abort.fail(lambda: None, 1)
    return 1


def _out_of_memory(error: Exception) -> int:
    advice = ulimits.advice()
    parts = ("cem-hpc: error: out of memory", str(error).strip().rstrip("."), advice)
    return _fail(". ".join(filter(None, parts)), 1)


def _fail(message: str, status: int) -> int:
    abort.fail(lambda: print(message, file=sys.stderr), status)
    return status
