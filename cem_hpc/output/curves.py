"""A history's readings against time, as panels of a picture."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..grid import probe_text

_MOST_CURVES = 10  # as many as there are colours
_MOST_MARKED = 100  # times


def is_logarithmic(times: np.ndarray) -> bool:
    """Whether an even axis would crowd a quarter of the times into its first twentieth."""
    later = times[times > 0]
    return len(later) > 2 and bool(np.mean(later <= later[-1] / 20) >= 0.25)


def curve_panels(
    load: Mapping[str, Any], times: Sequence[float], probes: Sequence[Sequence[float]]
) -> list[Callable[[Any], None]]:
    """For one of a report's `loads`: its probes and levels, its flows, and what it stores.

    A logarithmic axis squeezes what follows a late switch, such as a recovery. That is then drawn
    by itself, in place of the stored amount.
    """
    read = np.array(load["probes"], float).reshape(len(times), len(probes))
    values = {probe_text(point): u for point, u in zip(probes, read.T, strict=True)}
    values |= {f"level of {name}": level for name, level in load["levels"].items()}
    flows = {f"through {name}": flow for name, flow in load["side_fluxes"].items() if any(flow)}
    at, title = np.array(times), load["name"]
    last = partial(_draw, at, {"": load["stored"]}, title, "time", "stored amount")
    for switch in load["switches"][-1:]:
        if values and is_logarithmic(at) and (after := at > switch).sum() > 2:
            later = {label: np.array(own)[after] for label, own in values.items()}
            since = f"time since the switch at {switch:.6g}"
            last = partial(_draw, at[after] - switch, later, title, since, "u")
    return [
        partial(_draw, at, values, title, "time", "u"),
        partial(_draw, at, flows, title, "time", "outflow"),
        last,
    ]


def _draw(
    times: np.ndarray, curves: Mapping[str, Any], name: str, clock: str, what: str, axes: Any
) -> None:
    has_log = is_logarithmic(times)
    shown = times > 0 if has_log else slice(None)
    known = {label: np.array(own) for label, own in curves.items() if not np.isnan(own).all()}
    largest = sorted(known, key=lambda label: -float(np.nanmax(abs(known[label]))))[:_MOST_CURVES]
    for label in (label for label in known if label in largest):
        style = ".-" if len(times) <= _MOST_MARKED else "-"
        axes.plot(times[shown], known[label][shown], style, markersize=4, label=_plain(label))
    axes.set(title=_plain(name), xlabel=clock, ylabel=what)
    axes.grid(alpha=0.3)
    if not known:
        text = "no probes or levels" if what == "u" else "nothing crosses the boundary"
        axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
    elif has_log:
        axes.set_xscale("log")
    if any(known):
        title = f"the largest of {len(known)}" if len(known) > len(largest) else None
        axes.legend(fontsize="small", title=title)


def _plain(text: str) -> str:
    """Matplotlib would take what stands between dollar signs for a formula."""
    return text.replace("$", r"\$")
