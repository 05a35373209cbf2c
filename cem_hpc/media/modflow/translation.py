"""From a model's packages to the arrays of a linear problem, which are indexed `[x, y, layer]`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import qr, solve_triangular

from ...errors import InputError
from ..source import Source, in_memory
from .aquifer import Aquifer, shape_of
from .heads import cell_text, from_modflow, read_heads
from .simulation import Flow, load_flow, option, through_flopy
from .stresses import Stress, read_stresses

_DEPENDENT = 1e-7  # of the largest change: what is left of a period's data is then only rounding
_IMBALANCE, _AT_ONCE = 0.01, 1e-10
_OFF = 1e-3  # of the range of the heads: the change that would balance one cell


def translate(path: Path, model: str | None, head_file: Path | None) -> Source:
    """All arrays in a row. The `details` say where each lies, and hold the other facts."""
    with through_flopy("it"):
        flow = load_flow(path, model)
        own = _Translation(flow, head_file)
    starts = np.cumsum([0, *(values.size for values in own.arrays.values())]).tolist()
    places = {
        name: [at, a.shape] for (name, a), at in zip(own.arrays.items(), starts, strict=False)
    }
    return in_memory(
        "MODFLOW 6",
        np.concatenate([values.ravel() for values in own.arrays.values()], dtype=float),
        files=(*dict.fromkeys(flow.files), *filter(None, [head_file])),
        notes=tuple(own.notes),
        details=own.facts | {"arrays": places},
    )


class _Translation:
    def __init__(self, flow: Flow, head_file: Path | None) -> None:
        self._flow, self._is_steady = flow, bool(flow.is_steady.all())
        self.notes: list[str] = []
        self.periods, heads = self._periods(), None
        if head_file and (heads := read_heads(head_file, shape_of(flow), self.periods[0])) is None:
            raise InputError(
                f"the head file {head_file} has no heads for stress period {self.periods[0] + 1}"
            )
        self._aquifer = aquifer = Aquifer(flow, heads)
        stresses, dis = read_stresses(flow, aquifer, self.periods), flow.package("dis")
        if option(dis, "angrot"):
            self.notes.append(
                "ANGROT is not applied, which changes no head. Give points along the grid's own "
                "axes, from its corner at XORIGIN and YORIGIN"
            )
        self.facts: dict[str, Any] = {
            "model": flow.name,
            "widths": [aquifer.delr.tolist(), aquifer.delc[::-1].tolist()],
            "origin": [float(option(dis, key) or 0.0) for key in ("xorigin", "yorigin")],
            "packages": {name: own.kind for name, own in stresses.items()},
            "periods": list(self.periods),
            "lengths": flow.lengths.tolist(),
            "steady": flow.is_steady.tolist(),
            "averaging": aquifer.averaging,
        }
        self.arrays: dict[str, np.ndarray] = {}
        self._add_cells(stresses)
        self._add_stresses({name: own for name, own in stresses.items() if len(own.cells)})
        if heads is not None:
            self._judge_heads(heads, stresses)

    def _periods(self) -> range:
        """Those that are solved. In time, only the last steady one before the others counts."""
        steady = self._flow.is_steady
        first = 0 if self._is_steady else int(steady.argmin())
        if not self._is_steady and steady[first:].any():
            raise InputError(
                f"stress period {first + steady[first:].argmax() + 1} is steady and follows a "
                "transient one, which cannot be expressed in one history"
            )
        if first > 1:
            self.notes.append(
                f"the steady stress periods before period {first} are not solved, as they change "
                "nothing after it. For their heads, read a copy of the model without STO"
            )
        return range(max(first - 1, 0), len(steady))

    def _add_cells(self, stresses: dict[str, Stress]) -> None:
        aquifer, arrays = self._aquifer, self.arrays
        arrays["top"] = from_modflow(aquifer.elevations[:1])[..., 0]
        arrays["bottoms"] = from_modflow(aquifer.elevations[1:])
        arrays["medium"] = np.stack([from_modflow(aquifer.coefficient(a)) for a in (2, 1, 0)], -1)
        arrays["live"] = from_modflow(aquifer.live)
        for axis, name in enumerate("zyx"):
            # A value goes to the cell before its face. Our y runs against the rows.
            room = [(axis == a == 1, axis == a != 1) for a in range(3)]
            for key, values, usual in (
                ("factors", aquifer.factors(axis), 1.0),
                ("barriers", aquifer.barriers[axis][0], 0.0),
            ):
                if (values != usual).any():
                    whole = np.pad(values, np.array(room, int), constant_values=usual)
                    arrays[f"{key} {name}"] = from_modflow(whole)
        if not self._is_steady:
            capacity = aquifer.capacity()
            for own in stresses.values():
                capacity.flat[own.cells] *= own.kind != "chd"
            arrays["capacity"] = from_modflow(capacity)
            if not self._flow.is_steady[0]:
                arrays["start"] = from_modflow(np.where(aquifer.live, aquifer.start, 0.0))
                for name, own in stresses.items():
                    if own.kind == "chd" and len(own.cells):
                        cells = np.unravel_index(self._ours(own), arrays["start"].shape)
                        arrays["start"][cells] = stresses[name].levels[0]

    def _ours(self, stress: Stress) -> np.ndarray:
        """The flat numbers of its cells in our order."""
        layers, rows, columns = shape = self._aquifer.shape
        layer, row, column = np.unravel_index(stress.cells, shape)
        return np.ravel_multi_index((column, rows - 1 - row, layer), (columns, rows, layers))

    def _add_stresses(self, stresses: dict[str, Stress]) -> None:
        """A steady model has a load for each period. One in time has the first, and its changes."""
        orders = {name: self._ours(own).argsort() for name, own in stresses.items()}
        loads: list[dict[str, Any]] = []

        def add(name: str, key: str, values: np.ndarray) -> None:
            self.arrays[f"{key} of {name}"] = values[orders[name]]

        def add_load(title: str, data: dict[tuple[str, str], np.ndarray], **more: Any) -> None:
            for (name, key), values in data.items():
                if values.any():
                    add(name, f"{key} {len(loads)}", values)
            loads.append({"name": title, **more})

        for name, own in stresses.items():
            add(name, "cells", self._ours(own))
            add(name, "conductance", own.conductances)
            if (has_floor := np.isfinite(own.floors)).any():
                add(name, "floor", np.where(has_floor, own.floors, 0.0))
        levels = {(name, "level"): own.levels for name, own in stresses.items()}
        inflows = {(name, "inflow"): own.inflows for name, own in stresses.items()}
        for k, period in enumerate(self.periods[: None if self._is_steady else 1]):
            data = {key: values[k] for key, values in (levels | inflows).items()}
            add_load(f"period {period + 1}", data)
        lengths = (self._flow.lengths * ~self._flow.is_steady)[self.periods.start :]
        starts = (lengths.cumsum() - lengths)[~self._flow.is_steady[self.periods.start :]]
        if self._flow.is_steady[0] and not self._is_steady:
            starts[0] = _AT_ONCE * lengths[1]  # so that the flows at time 0 are the steady ones
        for noun, data in () if self._is_steady else (("levels", levels), ("inflows", inflows)):
            for k, factors in _independent_changes(list(data.values())):
                add_load(
                    f"change of the {noun} in period {self.periods[k] + 1}",
                    {key: values[k] - values[0] for key, values in data.items()},
                    schedule=np.column_stack([starts, factors[-len(starts) :]]).tolist(),
                )
        self.facts["loads"] = loads
        self.facts["times"] = [] if self._is_steady else lengths.cumsum().tolist()

    def _judge_heads(self, heads: np.ndarray, stresses: dict[str, Stress]) -> None:
        """Say where the model that was frozen at them will not give them back."""
        aquifer, first = self._aquifer, self.periods[0]
        is_linear = not aquifer.converts.any() and "capacity" not in self.arrays
        if len(self.periods) > 1 or not self._is_steady:
            is_linear &= all(own.kind not in ("riv", "drn", "evt") for own in stresses.values())
            self.notes += [
                f"the water table, drains, rivers and evaporation stay as they are at the end of "
                f"stress period {first + 1}, so heads at other times are approximate. Judge them "
                + "by how well they match the head file, which the case's match and `run` report"
            ] * (not is_linear)
        if self._flow.is_steady[first]:
            self._judge_balance(np.nan_to_num(heads).ravel(), stresses)

    def _judge_balance(self, heads: np.ndarray, stresses: dict[str, Stress]) -> None:
        """In all, and in each cell against its own conductances."""
        aquifer, (net, stiffness), gross = self._aquifer, np.zeros((2, len(heads))), 0.0
        for first, second, links in aquifer.connections():
            for here, there in ((first, second), (second, first)):
                net += np.bincount(here, links * (heads[there] - heads[here]), len(heads))
                stiffness += np.bincount(here, links, len(heads))
        for own in stresses.values():
            flows = own.conductances * (own.levels[0] - heads[own.cells]) + own.inflows[0]
            flows = -net[own.cells] if own.kind == "chd" else flows
            net[own.cells] += flows
            stiffness[own.cells] += own.conductances
            gross += np.abs(flows).sum()
        is_off = np.abs(net) > _OFF * np.ptp(heads[aquifer.live.ravel()]) * stiffness
        if (missing := np.abs(net).sum()) > _IMBALANCE * gross > 0:
            self.notes.append(
                f"the heads of the head file leave {missing / gross:.1%} of this model's flow "
                "unbalanced. They may be those of another model, or of a run that had not "
                "converged: run MODFLOW again, with tighter limits in IMS"
            )
        elif is_off.any() and np.ptp(heads[aquifer.live.ravel()]):
            cell = cell_text(np.unravel_index(is_off.argmax(), aquifer.shape))
            self.notes.append(
                f"the heads of the head file do not balance the flows of {is_off.sum():,} cell(s), "
                f"from {cell} on, so other heads will be found there. Under NEWTON these are cells "
                "that are nearly dry and carry hardly any flow. Otherwise, tighten IMS's limits"
            )


def _independent_changes(parts: list[np.ndarray]) -> list[tuple[int, np.ndarray]]:
    """Some periods whose changes from the first give those of all, with their factors in each.

    Each of the `parts` has a row for each period. Seasons that scale one pattern need only one.
    """
    changes = [own - own[0] for own in parts if np.ptp(own, axis=0).any()]
    if not changes:
        return []
    columns = np.hstack([own / np.linalg.norm(own) for own in changes]).T
    upper, order = qr(columns, mode="r", pivoting=True, overwrite_a=True, check_finite=False)
    rank = np.count_nonzero(np.abs(upper.diagonal()) > _DEPENDENT * abs(upper[0, 0]))
    factors = solve_triangular(upper[:rank, :rank], upper[:rank])[:, order.argsort()].round(14)
    return sorted(zip(order[:rank].tolist(), factors, strict=True), key=lambda pair: pair[0])
