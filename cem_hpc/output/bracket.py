"""The result of `upscale`, in words and as a picture."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from ..studies.upscaling.bracket import BOTH, Bracket


def bracket_lines(bracket: Bracket, bound: str) -> list[str]:
    """`bound` is what was asked for."""
    axes = bracket.asked_axes()
    lines = [
        f"effective conductivity along {name}: {_bounds(bracket, axis)}{_note(bracket, axis)}"
        for name, axis in axes.items()
    ]
    if bracket.lower is None and bound == BOTH:
        lines.append("there is no lower bound for a medium of full tensors")
    if bracket.tensor is not None:
        some = f" in {' and '.join(axes)}" * (len(axes) < len(bracket.tensor))
        lines.append(f"tensor{some}, from the finite elements with linear sides:")
        rows = bracket.tensor[np.ix_(*[list(axes.values())] * 2)]
        lines += ["".join(f"{value:15.7g}" for value in row) for row in rows]
    lines.append(f"conducting fraction: {bracket.conducting_fraction:.4g}")
    if bracket.porosity is not None:
        lines.append(f"porosity: {bracket.porosity:.4g}")
    for name, spans in (
        ("formation factor", bracket.formation_factor),
        ("tortuosity", bracket.tortuosity),
    ):
        if spans is not None:
            parts = (
                f"{letter} {_span(spans[axis, 0], spans[axis, 1], 4)}"
                for letter, axis in axes.items()
            )
            lines.append(f"{name}: {', '.join(parts)}")
    return lines


def _span(low: float, high: float, digits: int) -> str:
    """An end that is not known is NaN."""
    ends = [f"{x:.{digits}g}".replace("inf", "infinite") for x in (low, high)]
    if math.isnan(low):
        return "at most " * (high > 0) + ends[1] if high < math.inf else "not bounded"
    if math.isnan(high):
        return "at least " * (low < math.inf) + ends[0]
    return " to ".join(dict.fromkeys(ends))


def _bounds(bracket: Bracket, axis: int, digits: int = 7) -> str:
    low, high = (math.nan if x is None else x[axis] for x in (bracket.lower, bracket.upper))
    return _span(low, high, digits)


def _note(bracket: Bracket, axis: int) -> str:
    if bracket.connected[axis]:
        return ""
    if bracket.conducting_fraction == 1:
        return " (pores not connected by faces)"
    is_cut = bracket.upper is not None and not bracket.upper[axis]
    return " (not connected)" if is_cut else " (not connected by faces)"


def draw_bracket(bracket: Bracket, target: Path) -> None:
    """A bar for each axis, from the lower bound to the upper one; or a mark for a bound alone."""
    from matplotlib.figure import Figure

    from .plots import save

    asked = bracket.asked_axes()
    rows, numbers = np.arange(len(asked)), list(asked.values())
    lower, upper = (None if x is None else x[numbers] for x in (bracket.lower, bracket.upper))
    figure = Figure(figsize=(7.5, 1.5 + 0.6 * len(rows)), layout="constrained")
    axes, marks = figure.add_subplot(), {"markersize": 10, "clip_on": False, "zorder": 3}
    if lower is not None and upper is not None:
        axes.hlines(rows, lower, upper, color="0.8", linewidth=8)
    if lower is not None:
        axes.plot(lower, rows, ">", label="lower bound: finite volumes", **marks)
    if upper is not None:
        axes.plot(upper, rows, "<", color="C1", label="upper bound: finite elements", **marks)
    drawn = np.concatenate([x for x in (lower, upper) if x is not None])
    if 0 < 30 * drawn.min() < drawn.max():
        axes.set_xscale("log")
    else:
        axes.set_xlim(0, 1.1 * drawn.max() or 1.0)
    labels = [
        f"{name}: {_bounds(bracket, a, 4)}\n{_note(bracket, a)}".strip()
        for name, a in asked.items()
    ]
    axes.set_yticks(rows, labels)
    axes.set(xlabel=f"effective conductivity, {bracket.sides} sides", ylim=(len(rows) - 0.5, -0.5))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=2, frameon=False)
    save(figure, target)
