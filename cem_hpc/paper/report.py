"""Write the reproduction: the tables, the figure of Neumann correctors, and the error curves."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..errors import CemError
from ..output import plots, report
from ..parallel.monitor import Monitor
from ..parallel.team import Team
from ..storage import files
from .comparison import EXCEPTIONS, MISMATCH, Entry, compare_table
from .experiments import Experiments
from .published import TABLES

_LABELS = {
    "lambda": "Λ′",
    "error_energy": "energy error, m = {}",
    "error_l2": "L² error, m = {}",
    "energy": "‖u‖ in energy",
    "l2": "‖u‖ in L²",
    "corrector_error_energy": "energy error, m = {}",
    "corrector_error_l2": "L² error, m = {}",
    "corrector_energy": "global corrector in energy",
    "corrector_l2": "global corrector in L²",
}
_MARKS = {"ok": "", "rounding": " †", "explained": " ‡", MISMATCH: f" **{MISMATCH}**"}
_LEGEND = """\
Each cell is: published / computed (computed with the stabilized basis).
Unmarked entries agree within 1%. † marks those that agree within 1% plus the authors' rounding,
1e-6 in the absolute error. ‡ marks those explained at the end.
"""
_CONTRAST_TABLES = {3: "model 1", 6: "model 2", 7: "model 3"}


def reproduce_paper(
    media: Path, folder: Path, tables: Iterable[int], team: Team, monitor: Monitor
) -> None:
    """Collective. Raises `CemError` if an entry differs by more than can be explained."""
    experiments = Experiments(media, team)
    entries = []
    for number in sorted(set(tables)):
        entries += compare_table(number, experiments, monitor)
    fields = {}
    if any(entry.table == 5 for entry in entries):
        fields = {c: experiments.neumann_corrector(c) for c in (1.0, 10.0, 100.0, 1000.0)}
    with team.together():
        if team.rank == 0:
            _write(entries, fields, folder)
    if wrong := [entry for entry in entries if entry.verdict == MISMATCH]:
        raise CemError(f"{len(wrong)} entries do not match the paper; see {folder / 'tables.md'}")


def _write(entries: Sequence[Entry], fields: dict[float, np.ndarray], folder: Path) -> None:
    text = markdown(entries)
    print(text, flush=True)
    with files.replacing(folder / "tables.md") as draft:
        draft.write_text(text, encoding="utf-8")
    report.write(folder / "tables.json", {"entries": [dataclasses.asdict(e) for e in entries]})
    if fields:
        plots.save(_corrector_figure(fields), folder / "neumann_correctors.png")
    if any(entry.table in _CONTRAST_TABLES for entry in entries):
        plots.save(_error_figure(entries), folder / "errors.png")


def markdown(entries: Sequence[Entry]) -> str:
    lines = [_LEGEND]
    for number in dict.fromkeys(entry.table for entry in entries):
        rows: dict[str, list[str]] = {}
        for entry in (entry for entry in entries if entry.table == number):
            label = _LABELS[entry.quantity].format(entry.run.layers)
            published = f"{entry.published:.3e}" if entry.published else "<1e-6"
            ours = "" if entry.stabilized is None else f" ({entry.stabilized:.1e})"
            cell = f"{published} / {entry.computed:.3e}{_MARKS[entry.verdict]}{ours}"
            rows.setdefault(label, []).append(cell)
        columns = list(TABLES[number].columns)
        lines += [f"### Table {number}. {TABLES[number].title}", ""]
        body = [["", *columns], ["---"] * (len(columns) + 1), *([k, *v] for k, v in rows.items())]
        lines += [*(f"| {' | '.join(row)} |" for row in body), ""]
    counts = Counter(entry.verdict for entry in entries)
    lines.append(
        f"Of {len(entries)} entries, {counts['ok']} agree within 1%, {counts['rounding']} within "
        f"the authors' rounding, {counts['explained']} are explained, and {counts[MISMATCH]} do "
        "not match.\n"
    )
    reasons = (EXCEPTIONS[e.quantity, e.run][1] for e in entries if e.verdict == "explained")
    lines += [f"‡ {reason}\n" for reason in dict.fromkeys(reasons)]
    return "\n".join(lines)


def _corrector_figure(fields: dict[float, np.ndarray]) -> Figure:
    figure = Figure(figsize=(14, 3.4), layout="constrained")
    limit = max(np.abs(field).max() for field in fields.values())
    for axes, (contrast, field) in zip(figure.subplots(1, 4), fields.items(), strict=True):
        image = axes.imshow(
            field.T, origin="lower", extent=(0, 1, 0, 1), cmap="RdBu_r", vmin=-limit, vmax=limit
        )
        axes.set_title(f"global Neumann corrector, contrast {contrast:g}", fontsize=10)
    figure.colorbar(image, ax=figure.axes)
    return figure


def _error_figure(entries: Sequence[Entry]) -> Figure:
    numbers = [n for n in _CONTRAST_TABLES if any(entry.table == n for entry in entries)]
    figure = Figure(figsize=(4.4 * len(numbers), 4), layout="constrained")
    grid = figure.subplots(1, len(numbers), sharey=True, squeeze=False)[0]
    for axes, number in zip(grid, numbers, strict=True):
        for k, column in enumerate(TABLES[number].columns):
            wanted = (number, column, "error_energy")
            curve = [e for e in entries if (e.table, e.column, e.quantity) == wanted]
            layers, colour = [e.run.layers for e in curve], f"C{k}"
            axes.semilogy(layers, [e.computed for e in curve], color=colour, label=column)
            axes.semilogy(layers, [e.published for e in curve], "o", color=colour, fillstyle="none")
            axes.semilogy(layers, [e.stabilized for e in curve], "--", color=colour)
        axes.set(title=_CONTRAST_TABLES[number], xlabel="layers", xticks=layers)
    grid[0].set_ylabel("relative energy error")
    grid[-1].legend()
    figure.suptitle("circles: published; solid: paper basis; dashed: stabilized basis", fontsize=10)
    return figure
