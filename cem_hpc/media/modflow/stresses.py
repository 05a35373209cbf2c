"""The stress packages, each as a conductance, a level and an inflow in some cells."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from .aquifer import Aquifer, need_heads
from .heads import cell_text
from .simulation import Flow, option, periods_of

_SAME = 1e-9  # the share by which a conductance may differ between periods
#: The column that AUXMULTNAME multiplies, where that is not `cond`.
_MULTIPLIED = {"chd": "head", "wel": "q", "rch": "recharge", "evt": "rate"}
_ARRAYS = {"rch": ("recharge",), "evt": ("surface", "rate", "depth")}
_DEFAULTS = {"recharge": 0.0, "surface": 0.0, "rate": 0.0, "depth": 0.0}
Columns = dict[str, np.ndarray]  # with the flat cells under "cell"


class Terms(NamedTuple):
    """Each row gives its cell `conductance (level - head) + inflow`, while `head >= floor`."""

    cells: np.ndarray
    conductance: Any = 0.0
    level: Any = 0.0
    inflow: Any = 0.0
    floor: Any = -np.inf


@dataclass(frozen=True)
class Stress:
    """A package's distinct flat cells. `levels` and `inflows` have a row for each period."""

    kind: str
    cells: np.ndarray
    conductances: np.ndarray
    levels: np.ndarray
    inflows: np.ndarray
    floors: np.ndarray


def read_stresses(flow: Flow, aquifer: Aquifer, periods: range) -> dict[str, Stress]:
    """As in MODFLOW, none acts on a dry cell, nor on one whose head is given."""
    found, is_free = {}, aquifer.live.ravel().copy()
    for name, (kind, package) in sorted(flow.stresses.items(), key=lambda x: x[1][0] != "chd"):
        what, terms = f"the {kind.upper()} package '{name}'", []
        blocks = dict(_blocks(kind, package, aquifer, periods.stop, what))
        known = {k: _terms(kind, package, own, aquifer, what) for k, own in blocks.items()}
        for period in periods:
            last = max((k for k in known if k <= period), default=None)
            terms.append(Terms(np.zeros(0, int)) if last is None else known[last])
        if kind == "chd":
            _check_fixed(terms, aquifer.live.ravel() & ~is_free, aquifer, what)
        found[name] = stress = _summed(kind, terms, is_free, periods, aquifer, what)
        is_free[stress.cells] &= kind != "chd"
    return {name: found[name] for name in flow.stresses}


def _refuse(bad: np.ndarray, cells: np.ndarray, aquifer: Aquifer, fault: str) -> None:
    if bad.any():
        raise InputError(f"{fault} in {cell_text(np.unravel_index(cells[bad][0], aquifer.shape))}")


def _blocks(
    kind: str, package: Any, aquifer: Aquifer, count: int, what: str
) -> Iterator[tuple[int, Columns]]:
    """What holds from each of the package's period blocks on."""
    multiplier, held = option(package, "auxmultname"), dict[str, Any](_DEFAULTS)
    for period in (k for k in periods_of(package) if k < count):
        if option(package, "readasarrays") is not None:
            columns = _of_arrays(kind, package, period, held, aquifer)
        else:
            columns = _of_list(package.stress_period_data.get_data(period), aquifer, what)
        if multiplier is not None and len(columns["cell"]):
            column = _MULTIPLIED.get(kind, "cond")
            columns[column] = columns[column] * columns[multiplier.lower()]
        for key, values in columns.items():
            fault = f"{key.upper()} of {what} is not finite"
            _refuse(~np.isfinite(values), columns["cell"], aquifer, fault)
        yield period, columns


def _of_list(rows: Any, aquifer: Aquifer, what: str) -> Columns:
    if rows is None or not len(rows):
        return {"cell": np.zeros(0, int)}
    indices = np.array(rows["cellid"].tolist())
    if (outside := ((indices < 0) | (indices >= aquifer.shape)).any(axis=1)).any():
        raise InputError(f"{what} lists {cell_text(indices[outside][0])}, outside the grid")
    cells = np.ravel_multi_index(tuple(indices.T), aquifer.shape)
    _refuse(~aquifer.active.flat[cells], cells, aquifer, f"{what} lists an inactive cell")
    names = [name for name in rows.dtype.names if name not in ("cellid", "boundname")]
    return {"cell": cells} | {name.lower(): np.array(rows[name], float) for name in names}


def _of_arrays(
    kind: str, package: Any, period: int, held: dict[str, Any], aquifer: Aquifer
) -> Columns:
    """An array that a block leaves out stays as it is `held`. An inactive cell takes nothing."""
    names, layer = list(_ARRAYS[kind]), f"i{kind}"
    for name in (layer, *names):
        if (values := getattr(package, name).get_data(period)) is not None:
            held[name] = values
    if (multiplier := option(package, "auxmultname")) is not None:
        names.append(multiplier.lower())
        extra = [str(name).lower() for name in option(package, "auxiliary")[0]][1:]
        if (values := package.aux.get_data(period)) is not None:
            held[names[-1]] = np.reshape(values, (-1, *aquifer.areas.shape))[extra.index(names[-1])]
    layers = np.broadcast_to(held.get(layer, 0), aquifer.areas.shape).ravel()
    cells = layers.astype(int) * layers.size + np.arange(layers.size)
    is_active = aquifer.active.flat[cells]
    whole = {name: np.broadcast_to(held.get(name, 0.0), aquifer.areas.shape) for name in names}
    return {"cell": cells[is_active]} | {k: v.ravel()[is_active] for k, v in whole.items()}


def _terms(kind: str, package: Any, own: Columns, aquifer: Aquifer, what: str) -> Terms:
    cells = own["cell"]
    if not len(cells):
        return Terms(cells)
    if kind in _ARRAYS and option(package, "fixed_cell") is None:
        cells = _highest_wet(cells, aquifer)
    if "cond" in own:
        _refuse(own["cond"] < 0, cells, aquifer, f"the conductance of {what} is negative")
    areas = aquifer.areas.flat[cells % aquifer.areas.size]
    heads = None if aquifer.heads is None else aquifer.heads.flat[cells]
    if kind == "chd":
        return Terms(cells, 1.0, own["head"])
    if kind == "ghb":
        return Terms(cells, own["cond"], own["bhead"])
    if kind == "rch":
        return Terms(cells, inflow=own["recharge"] * areas)
    if kind == "wel":
        return Terms(cells, inflow=own["q"] * _reduction(package, own, aquifer))
    if heads is None and kind == "riv":
        return Terms(cells, own["cond"], own["stage"], floor=own["rbot"])
    if heads is None:
        need_heads(f"it has {what}")
    if kind == "riv":
        is_joined, perched = heads > own["rbot"], own["cond"] * (own["stage"] - own["rbot"])
        return Terms(cells, own["cond"] * is_joined, own["stage"], perched * ~is_joined)
    if kind == "drn":
        return Terms(cells, own["cond"] * (heads > own["elev"]), own["elev"])
    return _evaporation(cells, own, own["rate"] * areas, heads)


def _highest_wet(cells: np.ndarray, aquifer: Aquifer) -> np.ndarray:
    """Recharge and evaporation go down through dry cells."""
    cells, step = cells.copy(), aquifer.areas.size
    is_open = ((aquifer.active & ~aquifer.live) | (aquifer.domain < 0)).ravel()
    is_open[-step:] = False
    while (falling := is_open[cells]).any():
        cells[falling] += step
    return cells


def _reduction(package: Any, own: Columns, aquifer: Aquifer) -> np.ndarray | float:
    """AUTO_FLOW_REDUCE throttles a well smoothly, within a share of its cell above the bottom."""
    if (share := option(package, "auto_flow_reduce")) is None or aquifer.heads is None:
        return 1.0
    cells, share = own["cell"], min(share, 1.0) if share > 0 else 0.1
    wet = np.minimum(aquifer.share.flat[cells] / share, 1.0)
    return np.where(aquifer.converts.flat[cells] & (own["q"] < 0), wet**2 * (3 - 2 * wet), 1.0)


def _evaporation(cells: np.ndarray, own: Columns, most: np.ndarray, heads: np.ndarray) -> Terms:
    """It falls from `most` at the surface to nothing at the extinction depth, along segments."""
    inner = [
        [v for k, v in own.items() if re.fullmatch(f"{key}[1-9]?\\d*", k)]
        for key in ("pxdp", "petm")
    ]
    depths = np.array([0 * most, *inner[0], 0 * most + 1]) * own["depth"]
    rates = np.array([0 * most + 1, *inner[1], 0 * most]) * most
    down, rows = own["surface"] - heads, np.arange(len(cells))
    is_between = (down > 0) & (down < own["depth"])
    upper = np.clip((depths < down).sum(axis=0) - 1, 0, len(depths) - 2)
    length = depths[upper + 1, rows] - depths[upper, rows]
    slopes = (
        is_between * (rates[upper, rows] - rates[upper + 1, rows]) / np.where(is_between, length, 1)
    )
    rate = np.where(is_between, rates[upper, rows], most * (down <= 0))
    return Terms(cells, slopes, own["surface"] - depths[upper, rows], -rate)


def _check_fixed(terms: list[Terms], taken: np.ndarray, aquifer: Aquifer, what: str) -> None:
    for own in terms:
        cells, counts = np.unique(own.cells, return_counts=True)
        _refuse((counts > 1) | taken[cells], cells, aquifer, f"{what} gives a second head")


def _summed(
    kind: str, terms: list[Terms], is_free: np.ndarray, periods: range, aquifer: Aquifer, what: str
) -> Stress:
    """Rows in one cell add up, and their level is the mean that gives the same flow."""
    is_listed = np.zeros(len(is_free), bool)
    for own in terms:
        is_listed[own.cells] = True
    cells = np.flatnonzero(is_listed & is_free)
    sums, floors = np.zeros((3, len(terms), len(cells))), np.full(len(cells), -np.inf)
    for period, own in enumerate(terms):
        kept = is_free[own.cells]
        tie, level, inflow, floor = (np.broadcast_to(x, kept.shape)[kept] for x in own[1:])
        places = cells.searchsorted(own.cells[kept])
        sums[:, period] = [np.bincount(places, x, len(cells)) for x in (tie, tie * level, inflow)]
        if np.isfinite(floor).any():
            np.maximum.at(floors, places[tie > 0], floor[tie > 0])
    ties, pulls, inflows = sums
    _refuse(ties[0] < 0, cells, aquifer, f"the conductance of {what} is negative")
    for period, tie in zip(periods, ties, strict=True):
        noun = "cells" if kind == "chd" else "conductances"
        fault = f"{noun} that change cannot be expressed, but those of {what} do, in stress period"
        _refuse(np.abs(tie - ties[0]) > _SAME * tie, cells, aquifer, f"{fault} {period + 1},")
    return Stress(kind, cells, ties[0], pulls / np.where(ties > 0, ties, 1.0), inflows, floors)
