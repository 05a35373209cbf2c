"""Save the offline stage's progress, and resume from it on any number of ranks.

Each rank writes files by itself, without communication. A file holds what the rank did since its
last one: condensed elements, and the sum of some patches' solutions on the elements they cover.
Sums add, so any set of files with distinct patches is a valid state, and a lost file only means
that its work is done again.
"""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import json
import math
import os
import re
import signal
import time
import uuid
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import numpy as np

from ..discrete.digest import subdomain_digest
from ..discrete.operator import FineOperator
from ..errors import CemError, InterruptedBuildError
from ..grid import Index
from ..multiscale.basis.settings import Settings
from ..multiscale.elements.modes import Modes
from ..multiscale.patches.journal import Journal
from ..parallel.monitor import Monitor
from ..storage import files
from ..version import __version__

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1)
_Element = TypeVar("_Element", bound=Modes)


class Checkpoints(Journal):
    """Checkpoints in `folder`, every `interval` seconds. Without a folder it does nothing."""

    def __init__(self, folder: Path | None = None, interval: float = math.inf) -> None:
        self._folder = folder
        self._interval = interval
        self._last = time.monotonic()
        self._signal: int | None = None
        self._has_saved = False
        self._unsaved: dict[Index, Modes] = {}
        self._files: list[Path] = []
        self._patches: set[Index] = set()

    @contextlib.contextmanager
    def catching_signals(self) -> Iterator[None]:
        """In this block a warning signal makes the next checkpoint come now and be the last.

        If all that can be saved is done by then, the stage goes on to its end.
        """

        def note(number: int, _: object) -> None:
            self._signal = number

        previous = {n: signal.signal(n, note) for n in (_SIGNALS if self._folder else ())}
        for number in previous:
            signal.siginterrupt(number, False)  # a write that is under way must not fail
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    def open(
        self, operator: FineOperator, settings: Settings, keys: Sequence[str], monitor: Monitor
    ) -> None:
        """Find the files that belong to exactly this case. Collective."""
        if self._folder is None:
            return
        self._layout, team = operator.layout, operator.team
        self._unsaved, self._files = {}, []
        case = [subdomain_digest(operator.subdomain, team), dataclasses.asdict(settings), keys]
        self._prefix = f"{__version__}_{hashlib.sha256(json.dumps(case).encode()).hexdigest()[:24]}"
        found = self._folder.glob("*.npz") if team.rank == 0 else ()
        every = team.share(sorted(path.name for path in found))
        names = [name for name in every if name.startswith(self._prefix)]
        for whose in sorted(set(map(_origin, set(every) - set(names)))):
            monitor.say(f"ignoring checkpoints of {whose} in {self._folder}; you can delete them")
        paths = [self._folder / name for name in names]
        whole = team.sum(
            [int(k % team.size == team.rank and _is_whole(p)) for k, p in enumerate(paths)]
        )
        done = np.zeros(self._layout.coarse.counts, bool)
        with team.together():
            for path in (path for path, flag in zip(paths, whole, strict=True) if flag):
                with np.load(path) as file:
                    patches = tuple(file["patches"].T)
                if not done[patches].any():  # two runs at once may have done the same work
                    done[patches] = True
                    self._files.append(path)
        self._patches = {index for index in self._layout.elements if done[index]}
        if self._files:
            self._has_saved = True
            if team.rank == 0:  # the run that was stopped may have begun to write the basis
                files.remove_drafts(self._folder.with_suffix(""))
            monitor.say(
                f"resumed from {len(self._files)} checkpoint files, "
                f"with {done.sum()} of {done.size} patches done"
            )

    def restored_elements(self, kind: type[_Element]) -> dict[Index, _Element]:
        return {
            index: kind(self._layout.coarse.shape(index), *arrays)
            for index, arrays in self._restored("elements", kind.ARRAYS)
        }

    def restored_sums(self) -> Iterator[tuple[Index, np.ndarray]]:
        return ((index, arrays[0]) for index, arrays in self._restored("covered", ["sum"]))

    def _restored(
        self, table: str, names: Sequence[str]
    ) -> Iterator[tuple[Index, list[np.ndarray]]]:
        for path in self._files:
            with np.load(path) as file:
                for k, index in enumerate(map(tuple, file[table].tolist())):
                    if index in self._layout.elements:
                        yield index, [file[f"{name}{k}"] for name in names]

    def has_patch(self, index: Index) -> bool:
        return index in self._patches

    def note_elements(self, elements: Iterable[tuple[Index, Any]]) -> None:
        """Each has the `ARRAYS` of a `Modes`."""
        if self._folder is not None:
            self._unsaved.update(elements)

    def note_elements_done(self) -> None:
        """Let go of the unsaved elements, where no patches follow that a checkpoint could add."""
        self._unsaved = {}

    def is_due(self, last: bool = False) -> bool:
        """A run long enough to have saved before also saves its `last` step."""
        overdue = time.monotonic() - self._last >= self._interval
        return overdue or self._signal is not None or (last and self._has_saved)

    def save(
        self, patches: Sequence[Index] = (), sums: Mapping[Index, np.ndarray] | None = None
    ) -> None:
        """Write the elements noted and the `sums` of `patches`; stop if a signal asked for that."""
        if self._unsaved or patches:
            self._write(patches, sums or {})
        self._unsaved = {}
        self._last = time.monotonic()
        if self._signal is not None:
            raise InterruptedBuildError(
                f"interrupted by {signal.Signals(self._signal).name}; the progress is in "
                f"{self._folder}, and the same command resumes from it"
            )

    def _write(self, patches: Sequence[Index], sums: Mapping[Index, np.ndarray]) -> None:
        assert self._folder is not None
        tables = {"patches": patches, "covered": list(sums), "elements": list(self._unsaved)}
        dim = self._layout.grid.dim
        arrays = {name: np.array(rows, int).reshape(-1, dim) for name, rows in tables.items()}
        arrays.update({f"sum{k}": block for k, block in enumerate(sums.values())})
        for k, element in enumerate(self._unsaved.values()):
            arrays.update({f"{name}{k}": getattr(element, name) for name in element.ARRAYS})
        draft = self._folder / f"{self._prefix}-{uuid.uuid4().hex}.partial"
        try:
            self._folder.mkdir(exist_ok=True)
            with draft.open("wb") as file:
                _save_arrays(file, arrays)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(draft.with_suffix(".npz"))
        except OSError as error:
            with contextlib.suppress(OSError):
                draft.unlink()
            cause = files.cause(error)
            raise CemError(f"cannot write a checkpoint in {self._folder}: {cause}") from None
        self._has_saved = True

    def remove(self) -> None:
        """Delete this case's files, once they are of no more use."""
        if self._folder is not None and self._layout.team.rank == 0:
            with contextlib.suppress(OSError):
                for path in self._folder.glob(f"{self._prefix}-*"):
                    path.unlink()
                self._folder.rmdir()


def _origin(name: str) -> str:
    """Of a file that is not this run's. The first releases did not put their number in its name."""
    if name.startswith(f"{__version__}_"):
        return "another case"
    found = re.match(r"(.+)_[0-9a-f]{24}-", name)
    return f"another release of cem_hpc ({found[1] if found else 'an earlier one'})"


def _save_arrays(file: BinaryIO, arrays: Mapping[str, np.ndarray]) -> None:
    """As `np.savez`, which after a failed write leaves its archive to fail again when collected."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)


def _is_whole(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None and "patches.npy" in archive.namelist()
    except (OSError, EOFError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False
