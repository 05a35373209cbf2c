"""A report in a few lines, for people."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..case.method import VOLUMES
from ..case.regions import is_side
from ..grid import probe_text
from ..multiscale.basis.kinds import KINDS

_LOADS_SHOWN = 12
_PROBES_SHOWN = 8
_NAMES_SHOWN = 12


def times(values: Any) -> str:
    return " x ".join(f"{value:g}" for value in values)


def method_line(facts: Mapping[str, Any]) -> str:
    method, low, high = facts["method"], facts["modes_min"], facts["modes_max"]
    modes = f"{low}" if low == high else f"{low} to {high}"
    line = KINDS[method["basis"]].describe(method["block"], method["layers"], modes)
    return f"{line}, on finite volumes" if method.get("discretization") == VOLUMES else line


def basis_lines(facts: Mapping[str, Any]) -> list[str]:
    return [
        f"offline: {facts['fine_dofs']:,} fine unknowns reduced to {facts['coarse_dofs']:,} "
        f"on {facts['ranks']} rank(s), "
        f"{facts['peak_rss_mb']:.0f} MB on the largest",
        f"  {method_line(facts)}",
    ]


def solution_lines(facts: Mapping[str, Any]) -> list[str]:
    loads = facts["loads"]
    lines = [f"online: {len(loads)} load(s) solved"]
    if at := facts.get("times"):
        lines = [f"online: {len(loads)} history(ies) at {times_line(at)}"]
    for entry in loads[:_LOADS_SHOWN]:
        lines.append(f"  {entry['name']}: {load_line(entry)}")
        load = _at_last_time(entry) if at else entry
        if at:
            lines.append(f"    at time {at[-1]:.6g}, with {entry['stored'][-1]:.6g} stored:")
        lines += _terminal_lines(load)
        for point, u in zip(facts["probes"][:_PROBES_SHOWN], load["probes"], strict=False):
            value = "none: the cell is dead, or cut off" if u is None else f"{u:.6g}"
            lines.append(f"    {probe_text(point)} = {value}")
    hidden = {"load": len(loads) - _LOADS_SHOWN, "probe": len(facts["probes"]) - _PROBES_SHOWN}
    if more := [f"{count} more {name}(s)" for name, count in hidden.items() if count > 0]:
        lines.append(f"  and {' and '.join(more)}; --csv writes them all")
    return lines


def times_line(at: Sequence[float]) -> str:
    return f"{len(at):,} times from {at[0]:.6g} to {at[-1]:.6g}" if at[1:] else f"time {at[0]:.6g}"


def _at_last_time(history: Mapping[str, Any]) -> dict[str, Any]:
    """Its last readings, in the form of a steady load's."""
    named = ("side_fluxes", "levels")
    last = {key: {name: own[-1] for name, own in history[key].items()} for key in named}
    return {**last, "probes": history["probes"][-1]}


def _terminal_lines(load: Mapping[str, Any]) -> list[str]:
    wells = load.get("well_regions", {})

    def listed(values: Mapping[str, float]) -> list[str]:
        return [f"{name} {value + 0:.6g}" for name, value in values.items() if name not in wells]

    def few(texts: list[str]) -> list[str]:
        hidden = len(texts) - _NAMES_SHOWN
        return texts[:_NAMES_SHOWN] + [f"and {hidden} more"] * (hidden > 0)

    lists = {"outflow": listed(load["side_fluxes"]), "level": listed(load.get("levels", {}))}
    lines = [f"{label}: {', '.join(few(texts))}" for label, texts in lists.items() if texts]
    ends = load.get("extremes", {}).items()
    lines += few([f"u on {name}: {a:.6g} to {b:.6g}" for name, (a, b) in ends if not is_side(name)])
    lines += few(
        [
            f"well {n}: pressure {w['pressure']:.6g}, inflow {w['rate']:.6g}"
            for n, w in wells.items()
        ]
    )
    return [f"    {line}" for line in lines]


def time_line(seconds: Mapping[str, float]) -> str:
    """The whole wait, and its `seconds` by stage."""
    total = sum(seconds.values())
    digits = 2 if total < 10 else 1
    stages = ", ".join(f"{stage} {time:.{digits}f}" for stage, time in seconds.items())
    return f"took {total:.{digits}f} s: {stages}"


def load_line(load: Mapping[str, Any]) -> str:
    labels = {
        "energy_norm": "energy norm {:.6g}",
        "iterations": "{} iterations",
        "basis_size": "made of {} fields",
        "estimate": "estimated error {:.2e}",
        "error_energy": "true error {:.2e} in energy",
        "error_l2": "{:.2e} in L2",
    }
    shown = {**load, "iterations": load.get("iterations") or None}
    return ", ".join(
        text.format(shown[k]) for k, text in labels.items() if shown.get(k) is not None
    )
