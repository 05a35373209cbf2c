"""A report in a few lines, for people."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..basis.kinds import KINDS

_WARN_ABOVE = 0.05
_LOADS_SHOWN = 12


def times(values: Any) -> str:
    return " x ".join(f"{value:g}" for value in values)


def method_line(facts: Mapping[str, Any]) -> str:
    method, low, high = facts["method"], facts["modes_min"], facts["modes_max"]
    modes = f"{low}" if low == high else f"{low} to {high}"
    layers = f"layers {method['layers']}, " * KINDS[method["basis"]].has_patches
    return f"{method['basis']} basis, block {times(method['block'])}, {layers}modes {modes}"


def basis_lines(facts: Mapping[str, Any]) -> list[str]:
    return [
        f"offline: {facts['fine_dofs']:,} fine unknowns reduced to {facts['coarse_dofs']:,} in "
        f"{facts['seconds']['total']:.1f} s on {facts['ranks']} rank(s), "
        f"{facts['peak_rss_mb']:.0f} MB on the largest",
        f"  {method_line(facts)}",
    ]


def solution_lines(facts: Mapping[str, Any]) -> list[str]:
    loads = facts["loads"]
    lines = [f"online: {len(loads)} load(s) solved in {facts['seconds']['solve']:.3g} s"]
    lines += [f"  {load['name']}: {load_line(load)}" for load in loads[:_LOADS_SHOWN]]
    if len(loads) > _LOADS_SHOWN:
        lines.append(f"  and {len(loads) - _LOADS_SHOWN} more")
    elif len(loads) == 1:
        flows = loads[0]["side_fluxes"].items()
        lines.append("  outflow: " + ", ".join(f"{side} {flow:.6g}" for side, flow in flows))
    return lines


def load_line(load: Mapping[str, Any]) -> str:
    labels = {
        "energy_norm": "energy norm {:.6g}",
        "iterations": "{} iterations",
        "estimate": "estimated error {:.2e}",
        "error_energy": "true error {:.2e} in energy",
        "error_l2": "{:.2e} in L2",
    }
    shown = {**load, "iterations": load["iterations"] or None}
    return ", ".join(
        text.format(shown[k]) for k, text in labels.items() if shown.get(k) is not None
    )


def accuracy_warning(facts: Mapping[str, Any], estimated: bool) -> str | None:
    """What to change, if some load's error is large or could not be estimated."""
    if not estimated:
        return None
    loads, method = facts["loads"], facts["method"]
    if failed := [load["name"] for load in loads if load["estimate"] is None]:
        return (
            f"the error of load '{failed[0]}' could not be estimated, so do not trust it: "
            "lower the contrast, or use more modes"
        )
    worst = max(loads, key=lambda load: load["estimate"])
    if worst["estimate"] <= _WARN_ABOVE:
        return None
    if not KINDS[method["basis"]].is_continuous:
        change = 'basis = "stabilized", or more layers'
    elif (facts["lambda_dropped_min"] or 1.0) < 0.1:
        change = "more modes (leave modes out, or raise max_modes)"
    else:
        change = "more layers or modes, or a smaller block (near wells, only --tolerance helps)"
    count = sum(load["estimate"] > _WARN_ABOVE for load in loads)
    others = f" ({count} loads are above {_WARN_ABOVE:.0%})" if count > 1 else ""
    return (
        f"load '{worst['name']}' has an estimated error of {worst['estimate']:.0%}{others}. "
        f"Pass --tolerance 1e-3, or rebuild with {change}"
    )
