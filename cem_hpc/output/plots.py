"""Pictures of a case's medium, a basis or a solution. Only the slices drawn are read."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..case.probes import points_among
from ..case.reader import data_files, is_case, read_case
from ..discrete.cells import diagonal_of
from ..discrete.fem import q1
from ..errors import InputError
from ..grid import Box, Grid
from ..storage import files, hdf5, inputs
from ..storage.sensitivity_file import DATASET
from ..storage.stored import StoredFields, load_position
from ..storage.stored_basis import StoredBasis
from .curves import curve_panels
from .panels import MARKERS, Field, Marks, View, panels_of, views
from .regions import RegionMap
from .summary import times_line

_PICTURES = {
    "case": ("medium",),
    "basis": ("medium", "spectra", "basis", "correctors"),
    "solution": ("medium", "solution", "flux", "error", "curves"),
    "sensitivity": ("medium", "sensitivity"),
}
_MOST_HISTORIES = 4  # in one picture of curves
_PANEL_INCHES, _LEGEND_INCHES = (5.0, 4.1), 0.35


@dataclass(frozen=True)
class Request:
    """The options of `cem-hpc plot`."""

    what: str = "overview"
    load: str | None = None
    slice: str | None = None
    element: Sequence[int] | None = None
    mode: int = 0
    probe: int | None = None
    time: float | None = None


def draw(source: Path, target: Path, request: Request | None = None) -> None:
    request = request or Request()
    check_format(target)
    kind = "case" if is_case(source) else hdf5.kind_of(source) or "solution"
    if request.what not in ("overview", *_PICTURES[kind]):
        raise InputError(
            f"{source} is a {kind} file, which can show {', '.join(_PICTURES[kind])}, "
            f"but not {request.what}"
        )
    if request.probe is not None and kind != "sensitivity":
        raise InputError(f"--probe is for a sensitivity file, but {source} is a {kind} file")
    if request.time is not None and kind != "solution":
        raise InputError(f"--time is for a solution with times, but {source} is a {kind} file")
    if kind == "case":
        case = read_case(source)
        files.check_outputs([target], data_files(case))
        problem, grid = case.problem, case.problem.definition.grid
        named = [str(load.name) for load in case.loads]
        wells = case.loads[load_position(named, request.load)].wells if named else ()
        medium, chosen = _medium(problem.definition.read, grid), views(grid.box, request.slice)
        panels = _panels(
            [medium], RegionMap.of_case(problem.definition), chosen, _marks(wells, case.probes)
        )
        figure = _arranged(panels)
    else:
        with hdf5.reading(source, kind) as (file, header):
            inputs.protect(header, source, target)
            makers = {"basis": _basis_panels, "sensitivity": _sensitivity_panels}
            figure = _arranged(makers.get(kind, _solution_panels)(file, header, request))
    save(figure, target)


def draw_curves(facts: Mapping[str, Any], target: Path) -> None:
    """The readings of the first histories in a report."""
    save(_arranged(_curves(facts, facts["loads"])), target)


def _curves(facts: Mapping[str, Any], loads: Sequence[Mapping[str, Any]]) -> list[Panel]:
    rows = (curve_panels(load, facts["times"], facts["probes"]) for load in loads[:_MOST_HISTORIES])
    return [panel for row in rows for panel in row]


def check_format(target: Path) -> None:
    if target.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg"):
        raise InputError(f"cannot draw {target}: its name must end in .png, .pdf, .svg or .jpg")


def save(figure: Figure, target: Path) -> None:
    FigureCanvasAgg(figure)
    with files.replacing(target) as draft:
        figure.savefig(draft, format=target.suffix[1:].lower(), dpi=100)


Panel = Callable[[Any], None]


def _panels(
    fields: Sequence[Field], regions: RegionMap, chosen: Sequence[View], marks: Marks | None = None
) -> list[Panel]:
    drawn = (panels_of(field, regions.grid, chosen, marks or {}, regions) for field in fields)
    return [panel for panels in drawn for panel in panels]


def _marks(wells: Sequence[Mapping[str, Any]], probes: Sequence[Any]) -> Marks:
    return {
        "source": [well["at"] for well in wells if well["rate"] >= 0],
        "sink": [well["at"] for well in wells if well["rate"] < 0],
        "probe": points_among(probes),
    }


def _arranged(panels: Sequence[Panel]) -> Figure:
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=np.multiply(_PANEL_INCHES, (columns, rows)), layout="constrained")
    for position, panel in enumerate(panels, start=1):
        panel(figure.add_subplot(rows, columns, position))
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if set(labels) & set(MARKERS):
        figure.get_layout_engine().set(rect=(0, 0, 1, 1 - _LEGEND_INCHES / figure.get_figheight()))
        figure.legend(handles, labels, loc="upper center", ncol=len(labels), frameon=False)
    return figure


def _medium(read: Callable[[Box], np.ndarray], grid: Grid) -> Field:
    def mean_diagonal(cells: Box) -> np.ndarray:
        values = diagonal_of(read(cells), grid.dim).mean(axis=-1)
        return np.where(values == 0, np.nan, values)

    return Field("medium", mean_diagonal, "log", "cividis")


def _centred(
    read: Callable[[Box], np.ndarray], stored: StoredFields
) -> Callable[[Box], np.ndarray]:
    return read if stored.is_per_cell else lambda cells: q1.at_centres(read(cells))


def _solution_panels(file: Any, header: dict[str, Any], request: Request) -> list[Panel]:
    stored = StoredFields(file, header)
    grid, k = stored.grid, load_position(stored.names, request.load)
    load, step = header["loads"][k], _step(stored.times, request)
    if request.what == "curves":
        return _curves(header, header["loads"] if request.load is None else [load])
    k, when = stored.position(k, step), f" at time {stored.times[step]:.6g}" if stored.times else ""
    medium, u = _medium(stored.medium, grid), partial(stored.at_centres, "u", k)

    def masked(read: Callable[[Box], np.ndarray]) -> Callable[[Box], np.ndarray]:
        """A dead cell may have values at all its corners, as in a thin wall."""
        return lambda cells: np.where(np.isnan(medium.read(cells) + u(cells)), np.nan, read(cells))

    flux = masked(lambda cells: np.linalg.norm(stored.flux(k, cells), axis=-1))
    fields = {
        "medium": medium,
        "solution": Field(
            f"{'' if 'is_influence' in header else 'u of '}{load['name']}{when}", masked(u)
        ),
        "flux": Field("|flux|", flux, "log", "magma"),
    }
    if stored.has_error:
        title = f"error: {load['error_energy']:.1e} in energy"
        read = masked(partial(stored.at_centres, "error", k))
        fields["error"] = Field(title, read, "signed", "RdBu_r")
    elif request.what == "error" and stored.times:
        raise InputError("a history has no error to draw; --csv and the report give its estimates")
    elif request.what == "error":
        raise InputError("this solution has no error to draw: solve it with --reference")
    chosen = [field for name, field in fields.items() if request.what in (name, "overview")]
    marks = _marks(load.get("wells", ()), header.get("probes", ()))
    panels = _panels(chosen, RegionMap.of_file(stored), views(grid.box, request.slice), marks)
    return panels + (_curves(header, [load]) if stored.times and request.what == "overview" else [])


def _step(times: Sequence[float], request: Request) -> int:
    """The position of the stored time that is nearest to the one asked for; by default the last."""
    if not times and (request.time is not None or request.what == "curves"):
        raise InputError("this solution is steady: --time and curves need a case with [time]")
    if request.time is None:
        return -1
    if not times[0] * (1 - 1e-5) <= request.time <= times[-1] * (1 + 1e-5):
        raise InputError(f"--time is {request.time:g}, but this solution has {times_line(times)}")
    return int(np.argmin(np.abs(np.subtract(times, request.time))))


def _sensitivity_panels(file: Any, header: dict[str, Any], request: Request) -> list[Panel]:
    stored, k = StoredFields(file, header), _datum_position(header, request.load, request.probe)
    grid, datum, medium = stored.grid, header["data"][k], _medium(stored.medium, stored.grid)

    def per_volume(cells: Box) -> np.ndarray:
        """Large cells would otherwise stand out."""
        values = stored.nodal(DATASET, k, cells) / grid.volumes(cells)
        return np.where(np.isnan(medium.read(cells)), np.nan, values)

    title = f"sensitivity per volume: {datum['load']}, probe {datum['probe']}"
    fields = {"medium": medium, "sensitivity": Field(title, per_volume, "signed log", "RdBu_r")}
    chosen = [field for name, field in fields.items() if request.what in (name, "overview")]
    load = next(load for load in header["loads"] if load["name"] == datum["load"])
    probe = header["probes"][datum["probe"]]
    marks = _marks(load["wells"], probe if isinstance(probe, list) else ())
    return _panels(chosen, RegionMap.of_file(stored), views(grid.box, request.slice), marks)


def _datum_position(header: Mapping[str, Any], load: str | None, probe: int | None) -> int:
    """The first datum with this load and this probe; None stands for any."""
    load_position([entry["name"] for entry in header["loads"]], load)
    for k, datum in enumerate(header["data"]):
        if load in (None, datum["load"]) and probe in (None, datum["probe"]):
            return k
    wanted = [f"load '{load}'"] * (load is not None) + [f"probe {probe}"] * (probe is not None)
    raise InputError(f"no datum has {' and '.join(wanted)}; cem-hpc info lists the data")


def _basis_panels(file: Any, header: dict[str, Any], request: Request) -> list[Panel]:
    stored, basis = StoredFields(file, header), StoredBasis(file, header)
    grid, coarse, everything = stored.grid, basis.coarse, request.what == "overview"
    whole, regions = views(grid.box, request.slice), RegionMap.of_file(stored)
    panels = []
    if everything or request.what == "medium":
        panels += _panels([_medium(stored.medium, grid)], regions, whole)
    if everything or request.what == "basis":
        element = tuple(request.element or basis.central_element())
        read = _centred(basis.basis_function(element, request.mode), stored)
        field = Field(f"mode {request.mode} of element {element}", read, "signed", "RdBu_r")
        support, own = coarse.around(element, basis.settings.reach), coarse.cells_of(element)
        centre = tuple((a + b) // 2 for a, b in zip(own.lo, own.hi, strict=True))
        panels += _panels([field], regions, views(coarse.cells(support), request.slice, centre))
    if request.what == "correctors" or (everything and _has_corrector(header, request)):
        if not stored.names:
            raise InputError("this basis was built without loads, so it has no correctors")
        k = load_position(stored.names, request.load)
        read = _centred(basis.corrector(k), stored)
        field = Field(f"corrector of {stored.names[k]}", read, "signed", "RdBu_r")
        panels += _panels([field], regions, whole)
    if everything or request.what == "spectra":
        panels.append(partial(_draw_spectra, spectra=basis.eigenvalues()))
    return panels


def _has_corrector(header: dict[str, Any], request: Request) -> bool:
    is_plain = "patches" not in header and "discretization" not in header["summary"]["method"]
    if not (is_plain and header["correctors"]):
        return False
    load = header["loads"][load_position([load["name"] for load in header["loads"]], request.load)]
    return any(part != 0 for parts in load["boundary"].values() for part in parts)


def _draw_spectra(axes: Any, spectra: list[np.ndarray]) -> None:
    """Elements from left to right by their first dropped eigenvalue, which limits the accuracy."""
    spectra = sorted(spectra, key=lambda values: values[-1])
    places = np.repeat(np.arange(len(spectra)), [len(values) - 1 for values in spectra])
    kept = np.concatenate([values[:-1] for values in spectra])
    visible = kept > 1e-13
    axes.semilogy(places[visible], kept[visible], ".", markersize=3, label="kept (zeros not shown)")
    axes.semilogy([values[-1] for values in spectra], ".", markersize=3, label="first dropped")
    axes.set(title="spectra", xlabel="elements, sorted", ylabel="eigenvalue")
    axes.legend(loc="lower right", markerscale=3)
