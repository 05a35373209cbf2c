"""The result of `upscale`, in words and as a picture."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..grid import AXES
from ..upscaling.bracket import Bracket


def bracket_lines(bracket: Bracket) -> list[str]:
    lines = [
        f"effective conductivity along {AXES[axis]}: {_bounds(bracket, axis)}{_note(bracket, axis)}"
        for axis in range(len(bracket.upper))
    ]
    if bracket.lower is None:
        lines.append("there is no lower bound for a medium of full tensors")
    if bracket.tensor is not None:
        lines.append("tensor, from the finite elements with linear sides:")
        lines += ["".join(f"{value:15.7g}" for value in row) for row in bracket.tensor]
    lines.append(f"conducting fraction: {bracket.conducting_fraction:.4g}")
    if bracket.porosity is not None:
        lines.append(f"porosity: {bracket.porosity:.4g}")
    for name, spans in (
        ("formation factor", bracket.formation_factor),
        ("tortuosity", bracket.tortuosity),
    ):
        if spans is not None:
            parts = (
                f"{AXES[axis]} {_span(low, high, 4)}" for axis, (low, high) in enumerate(spans)
            )
            lines.append(f"{name}: {', '.join(parts)}")
    return lines


def _span(low: float, high: float, digits: int) -> str:
    ends = (f"{x:.{digits}g}".replace("inf", "infinite") for x in (low, high))
    return " to ".join(dict.fromkeys(ends))


def _bounds(bracket: Bracket, axis: int, digits: int = 7) -> str:
    if bracket.lower is None:
        return f"at most {bracket.upper[axis]:.{digits}g}"
    return _span(bracket.lower[axis], bracket.upper[axis], digits)


def _note(bracket: Bracket, axis: int) -> str:
    if bracket.connected[axis]:
        return ""
    if bracket.conducting_fraction == 1:
        return " (pores not connected by faces)"
    return " (not connected by faces)" if bracket.upper[axis] else " (not connected)"


def draw_bracket(bracket: Bracket, target: Path) -> None:
    """A bar for each axis, from the lower bound to the upper one."""
    from matplotlib.figure import Figure

    from .plots import save

    lower, upper, rows = bracket.lower, bracket.upper, np.arange(len(bracket.upper))
    figure = Figure(figsize=(7.5, 1.5 + 0.6 * len(rows)), layout="constrained")
    axes, marks = figure.add_subplot(), {"markersize": 10, "clip_on": False, "zorder": 3}
    if lower is not None:
        axes.hlines(rows, lower, upper, color="0.8", linewidth=8)
        axes.plot(lower, rows, ">", label="lower bound: finite volumes", **marks)
    axes.plot(upper, rows, "<", color="C1", label="upper bound: finite elements", **marks)
    if lower is not None and 0 < 30 * lower.min() < upper.max():
        axes.set_xscale("log")
    else:
        axes.set_xlim(0, 1.1 * upper.max() or 1.0)
    labels = [
        f"{AXES[a]}: {_bounds(bracket, a, 4)}\n{_note(bracket, a)}".strip() for a in rows.tolist()
    ]
    axes.set_yticks(rows, labels)
    axes.set(xlabel=f"effective conductivity, {bracket.sides} sides", ylim=(len(rows) - 0.5, -0.5))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=2, frameon=False)
    save(figure, target)
