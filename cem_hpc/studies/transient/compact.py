"""A history's probes and flows for any schedule, without the fine grid and without MPI."""

from __future__ import annotations

import dataclasses
import json
import os
import warnings
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import advice
from ...case.probes import as_stored
from ...case.schedules import Schedule, Timeline, check_schedule, check_times, read_schedule
from ...errors import InputError, InputWarning, check_keys, warn
from ...grid import probe_label
from ...storage import files
from .reduced import Course, Reduced, Relaxations

_FORMAT, _VERSION = "cem_hpc compact model", 3
_INSTANT = 1e-6  # of the shortest time: a state space leaves out modes that are quicker
_ARRAYS = ("start", "lifts", "usual", "mass", "noise")
_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Readings:
    """Each array has a row for each of `times`."""

    times: np.ndarray
    probes: np.ndarray  # `(times, probes)`
    side_fluxes: dict[str, np.ndarray]  # outflows, by name
    levels: dict[str, np.ndarray]  # of the terminals with a rate
    stored: np.ndarray  # `∫ c u`
    estimates: np.ndarray


class Outputs(NamedTuple):
    """The readings are `coefficients @ of_vectors + factors @ of_loads`."""

    of_vectors: np.ndarray
    of_loads: np.ndarray


@dataclass(frozen=True, eq=False)
class CompactModel:
    """Made by `History.compact` or `cem_hpc.load_compact`. Nothing here is collective."""

    schedules: dict[str, Schedule]  # of its loads, by name, as it was built
    probes: tuple[Any, ...]
    sides: tuple[str, ...]  # and regions
    rated: tuple[str, ...]
    reach: tuple[float, float]  # the shortest time after a switch, and the last time
    tolerance: float
    reduced: Reduced = dataclasses.field(repr=False)
    outputs: Outputs = dataclasses.field(repr=False)
    #: Of the `rated` at time 0. Without them, as in older files, the first rates stand there.
    first_outflows: tuple[float, ...] = dataclasses.field(default=(), repr=False)
    #: For each load that has both inflows and levels, the name of a terminal with a level.
    mixed: dict[str, str] = dataclasses.field(default_factory=dict, repr=False)

    @property
    def inputs(self) -> list[str]:
        return list(self.schedules)

    @property
    def output_names(self) -> list[str]:
        return [
            *map(probe_label, self.probes),
            *(f"flux_{name}" for name in self.sides),
            *(f"level_{name}" for name in self.rated),
            "stored",
        ]

    def respond(self, times: Sequence[float], schedules: Any = None) -> Readings:
        """`schedules` maps some loads' names to new schedules. A single load needs no name."""
        is_file = isinstance(schedules, Mapping) and isinstance(schedules.get("file"), str)
        if schedules is not None and (is_file or not isinstance(schedules, Mapping)):
            if len(self.schedules) > 1:
                raise InputError(
                    f"give the schedules by their loads' names: {', '.join(self.inputs)}"
                )
            schedules = {self.inputs[0]: schedules}
        check_keys(schedules or {}, self.inputs, "the schedules")
        given = {
            n: read_schedule(s, f"the schedule of '{n}'", []) for n, s in (schedules or {}).items()
        }
        timeline = Timeline(list((self.schedules | given).values()), check_times(times))
        (first, last), (least, most) = timeline.reach, self.reach
        if timeline.lags.any() and (first < least * (1 - _SLACK) or last > most * (1 + _SLACK)):
            raise InputError(
                f"this compact model holds from {least:.6g} after a switch until {most:.6g}, but "
                f"these times run from {first:.6g} after one until {last:.6g}: build it with "
                "times that cover them"
            )
        for name, factors in zip(self.inputs, timeline.factors.T, strict=True):
            if name in given and name in self.mixed and (factors != 1).any():
                warn(scaled_text(name, self.mixed[name], factors))
        course = self.reduced.follow(timeline)
        if course.estimates.max() > self.tolerance:
            warnings.warn(
                f"with these schedules the estimated error is {course.estimates.max():.1e}, above "
                f"the tolerance {self.tolerance:g}: build the model with a smaller one",
                InputWarning,
                stacklevel=2,
            )
        return self.readings(timeline.times, course)

    def readings(self, times: np.ndarray, course: Course) -> Readings:
        values = (
            course.coefficients @ self.outputs.of_vectors + course.factors @ self.outputs.of_loads
        )
        ends = np.cumsum([len(self.probes), len(self.sides), len(self.rated)])
        probes, flows, levels, stored = np.split(values, ends, axis=1)
        by_side = dict(zip(self.sides, flows.T, strict=True))
        for name, flow in zip(self.rated, self.first_outflows, strict=False):
            by_side[name][times == 0] = flow
        by_rate = dict(zip(self.rated, levels.T, strict=True))
        return Readings(times, probes, by_side, by_rate, stored[:, 0], course.estimates)

    def state_space(self) -> Any:
        """A `scipy.signal.StateSpace` from `inputs` to `output_names`. It starts from `u = 0`."""
        from scipy.signal import StateSpace

        modes, read = self.reduced.best, np.nan_to_num(self.outputs.of_vectors).T
        gains, shapes = modes.gains[:, 1:], read @ modes.shapes
        slow = modes.mass > _INSTANT * self.reach[0] * modes.stiffness
        direct = read @ self.reduced.lifts[:, 1:] + self.outputs.of_loads.T
        direct += shapes[:, ~slow] / modes.stiffness[~slow] @ gains[~slow]
        rates = modes.stiffness[slow] / modes.mass[slow]
        # SciPy's exponential loses a mode that only accumulates, if its rate is not quite zero.
        rates[rates * self.reach[1] < _SLACK] = 0.0
        return StateSpace(
            np.diag(-rates), gains[slow] / modes.mass[slow, None], shapes[:, slow], direct
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as a NumPy archive. Under MPI, call this on one rank."""
        keys: tuple[str, ...] = ("schedules", "probes", "sides", "rated", "reach", "tolerance")
        keys += ("first_outflows", "mixed")
        header = {"format": _FORMAT, "version": _VERSION} | {
            key: getattr(self, key) for key in keys
        }
        arrays = {key: getattr(self.reduced, key) for key in _ARRAYS}
        groups: dict[str, Any] = {
            "best": self.reduced.best,
            "second": self.reduced.second,
            "outputs": self.outputs,
        }
        for group, own in groups.items():
            arrays |= {f"{group}_{key}": getattr(own, key) for key in own.__annotations__}
        with files.replacing(Path(path)) as draft, draft.open("wb") as file:
            np.savez(file, header=np.array(json.dumps(header)), **arrays)


def scaled_text(load: str, terminal: str, factors: np.ndarray) -> str:
    factor = factors[np.abs(factors - 1).argmax()]
    return (
        f"the schedule of load '{load}' multiplies all its data, so also the level or ambient "
        f"value of '{terminal}', by {factor:g}. To keep that value, move it to a load without a "
        f"schedule, and set {advice.either('together = true under [time]', 'together=True')}. If "
        "it is meant to change, give that load a schedule too"
    )


def load_compact(path: str | os.PathLike[str]) -> CompactModel:
    """Open what `CompactModel.save` wrote. It starts no MPI."""
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(str(archive["header"]))
            if header["format"] != _FORMAT:
                raise ValueError(f"its format is {header['format']!r}")
            if header["version"] > _VERSION:
                raise InputError(f"{path} is of format {header['version']}: update cem_hpc")

            def group(kind: Any, name: str) -> Any:
                return kind(*(archive[f"{name}_{key}"] for key in kind.__annotations__))

            rest = (archive[key] for key in _ARRAYS)
            return CompactModel(
                {name: check_schedule(s, name) for name, s in header["schedules"].items()},
                as_stored(header["probes"]),
                tuple(header["sides"]),
                tuple(header["rated"]),
                (header["reach"][0], header["reach"][1]),
                header["tolerance"],
                Reduced(group(Relaxations, "best"), group(Relaxations, "second"), *rest),
                group(Outputs, "outputs"),
                tuple(map(float, header.get("first_outflows", ()))),
                dict(header.get("mixed", {})),
            )
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {files.cause(error)}") from None
    except (
        ValueError,
        AttributeError,
        KeyError,
        TypeError,
        EOFError,
        NotImplementedError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"{path} is not a compact model, or is damaged: {error}") from None
