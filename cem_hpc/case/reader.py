"""Case files and loads files."""

from __future__ import annotations

import dataclasses
import difflib
import json
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import advice, media
from ..checks import is_list, whole_number
from ..errors import InputError, check_keys
from ..grid import Grid
from ..textfile import locate, read_text
from . import contacts, layers, modflow, regions, survey, time_tables, toml_text
from .case import Case
from .domain import KEYS as DOMAIN_KEYS
from .domain import Domain, check_counts, checked_widths, split_widths
from .loads import CheckedLoad, Load, check_loads, resolve_loads
from .maps import CellFile, FaceMap, with_files
from .method import ELEMENTS, Method
from .probes import MEAN, Mean, Place, check_mean, check_places, is_mean
from .problem import Problem, parse_capacity
from .template import BUILTIN
from .wells import regions_of_deck

_KEYS = {
    "domain": (*DOMAIN_KEYS, *layers.KEYS),
    "medium": ("value", *media.KEYS, "deck_wells"),
    "method": tuple(field.name for field in dataclasses.fields(Method)),
    "boundary": ("default", "xmin", "xmax", "ymin", "ymax", "zmin", "zmax"),
    "region": regions.KEYS,
    "contact": contacts.KEYS,
    "load": ("name", "source", "boundary", "wells", "schedule"),
    "capacity": time_tables.CAPACITY_KEYS,
    "time": time_tables.TIME_KEYS,
    "output": ("probes",),
    "sensitivities": survey.KEYS,
    "modflow": modflow.KEYS,
}
_REPEATED = ("load", "region", "contact")


def is_case(path: Path) -> bool:
    return path.suffix.lower() in (".toml", ".nam")


@advice.for_commands()
def read_case(path: str | os.PathLike[str] | None = None, overrides: Sequence[str] = ()) -> Case:
    """Read a case file, an `mfsim.nam`, or the built-in example. `overrides` are as for `--set`."""
    name = "the built-in example" if path is None else os.fspath(path)
    if path is not None and Path(path).suffix.lower() == ".nam":
        text = f"[modflow]\nfile = {json.dumps(Path(path).name, ensure_ascii=False)}\n"
    else:
        text = BUILTIN if path is None else read_text(Path(path))
    tables = _tables(text, name)
    for assignment in overrides:
        toml_text.override(tables, assignment)
        text = f"{text.rstrip()}\n# --set {assignment}\n"
    try:
        _check_table(tables, None)
        read = _modflow_case if "modflow" in tables else _case
        case = read(tables, Path(path or ".").parent, text)
    except InputError as error:
        raise InputError(f"{name}: {str(error).removeprefix(f'{name}: ')}") from None
    inputs = tuple(Path(file).resolve() for file in (path, *data_files(case)) if file)
    case.problem.definition = dataclasses.replace(case.problem.definition, inputs=inputs)
    return case


def data_files(
    case: Case | None, loads: Sequence[CheckedLoad] = (), time: Mapping[str, Any] | None = None
) -> list[Path]:
    """The files that a case, further loads and their `time` read, which no output may replace."""
    data, functions = [(time or {}).get("initial")], []
    if case is not None:
        problem = case.problem.definition
        loads = [*loads, *resolve_loads(case.loads, problem.grid, problem.part_counts)]
        data += [problem.capacity, case.time.get("initial")]
        data += problem.surfaces
        data += [problem.medium, *(region.mask for region in problem.regions)]
        functions += [part.b for parts in problem.parts.values() for part in parts]
        functions += [f for region in problem.regions for f in (region.b, region.conductance)]
        functions += [contact.resistance for contact in problem.contacts]
    functions += [part for load in loads for parts in load.boundary.values() for part in parts]
    data += [f.definition.data for f in functions if f and isinstance(f.definition, FaceMap)]
    data += [load.source for load in loads]
    probes = [*case.probes, *case.sensitivities.get("probes", ())] if case else []
    data += [probe.cells.mask for probe in probes if isinstance(probe, Mean) and probe.cells]
    found = [path for entry in data if isinstance(entry, media.CellView) for path in entry.files]
    found += [path for load in loads for path in load.files]
    return [*found, *case.translated.files] if isinstance(case, modflow.ModflowCase) else found


def read_loads(
    path: Path,
    grid: Grid,
    part_counts: Mapping[str, int],
    discretization: str = ELEMENTS,
    known: Collection[str] = (),
) -> tuple[list[CheckedLoad], dict[str, Any]]:
    """The loads in a loads file, and its `[time]` as `Case.time`. Either may be empty.

    They are for a basis on `grid` with these boundary parts, whose own loads have `known` names.
    """
    tables = _tables(read_text(path), str(path))
    try:
        if others := set(tables) & set(_KEYS) - {"load", "time"}:
            raise InputError(
                f"a loads file holds only [[load]] tables and [time], not [{min(others)}]"
            )
        check_keys(tables, ["load", "time"], "a loads file")
        if not tables.get("load") and "time" not in tables:
            raise InputError("there is no [[load]] table")
        loads = resolve_loads(_loads(tables, grid, path.parent), grid, part_counts)
        names = [*known, *(load.name for load in loads)]
        return loads, _time(tables, grid, discretization, names, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _tables(text: str, name: str) -> dict[str, Any]:
    tables = toml_text.parse(text, name)
    for key in _REPEATED:
        if isinstance(tables.get(key), dict):  # [load] for [[load]]
            tables[key] = [tables[key]]
    return tables


def _case(tables: dict[str, Any], base: Path, text: str) -> Case:
    domain, medium = (_check_table(tables.get(name, {}), name) for name in ("domain", "medium"))
    wanted = medium.pop("deck_wells", False)
    coefficient, keys = _with_layers(domain, medium, base)
    inner = _regions(tables.get("region", []), base)
    if wanted is not False and isinstance(inner, list):
        if "file" not in medium:
            raise InputError("deck_wells needs an Eclipse deck as the file under [medium]")
        inner += regions_of_deck(coefficient, keys["size"], wanted)
    keys["boundary"] = _values_with_files(tables.get("boundary"), base)
    if isinstance(joints := tables.get("contact", []), list):
        joints = [_values_with_files(table, base) for table in joints]
    problem = Problem(coefficient, regions=inner, contacts=joints, **keys)
    grid = problem.definition.grid
    if "capacity" in tables:  # its file must fit the grid, which is known only now
        table = _check_table(tables["capacity"], "capacity")
        capacity = parse_capacity(time_tables.capacity_of(table, medium, grid, base), grid)
        problem.definition = dataclasses.replace(problem.definition, capacity=capacity)
    elif "time" in tables:
        raise InputError("[time] needs a [capacity] table, as in [capacity] value = 1.0")
    method = _method(tables, problem)
    discretization, _ = problem.definition.discretization(method.get("discretization"))
    loads = check_loads(_loads(tables, grid, base), problem.definition)
    probes, asked = _readings(tables, problem, loads, base)
    if time := _time(tables, grid, discretization, [str(load.name) for load in loads], base):
        method = time_tables.method_in_time(method)
    return Case(problem, method, loads, probes, text, asked, time=time)


def _modflow_case(tables: dict[str, Any], base: Path, text: str) -> Case:
    if others := set(tables) - {"modflow", "method", "output", "sensitivities"}:
        raise InputError(
            f"[{min(others)}] cannot go with [modflow]; other loads and times go in a loads file"
        )
    keys = _check_table(tables["modflow"], "modflow")
    if "file" not in keys or not all(isinstance(value, str) for value in keys.values()):
        raise InputError('[modflow] takes text in quotes, and needs file, as in file = "mfsim.nam"')
    heads = locate(keys["heads"], base) if "heads" in keys else None
    case = modflow.read_modflow(locate(keys["file"], base), model=keys.get("model"), heads=heads)
    method, (probes, asked) = (
        _method(tables, case.problem),
        _readings(tables, case.problem, case.loads, base),
    )
    return dataclasses.replace(case, method=method, probes=probes, text=text, sensitivities=asked)


def _method(tables: dict[str, Any], problem: Problem) -> dict[str, Any]:
    method = _check_table(tables.get("method", {}), "method")
    if isinstance(method.get("discretization"), str):  # in any letter case, as a side's type
        method["discretization"] = method["discretization"].strip().lower()
    method = {key: value for key, value in method.items() if value != "auto"}
    Method(**method).block_per_axis(len(problem.size))
    return method


def _readings(
    tables: dict[str, Any], problem: Problem, loads: Sequence[Load], base: Path
) -> tuple[tuple[Place, ...], dict[str, Any]]:
    """The probes of `[output]`, and what `[sensitivities]` asks for."""
    output = _check_table(tables.get("output", {}), "output")
    grid, names = problem.definition.grid, problem.definition.part_counts

    def with_means(entries: Any) -> Any:
        """Their masks are files, and may be bare names."""
        for k, entry in enumerate(entries if isinstance(entries, list) else ()):
            if is_mean(entry):
                entries[k] = check_mean(
                    entry | {MEAN: _regions([entry[MEAN]], base)[0]}, k, grid, names
                )
        return entries

    probes = check_places(with_means(output.get("probes", [])), grid, names, "output.probes")
    asked = {"probes": probes} | _check_table(tables.get("sensitivities", {}), "sensitivities")
    with_means(asked["probes"])
    if "sensitivities" in tables:
        survey.check_table(asked, problem.definition, [str(load.name) for load in loads])
    return probes, asked


def _time(
    tables: dict[str, Any], grid: Grid, discretization: str, loads: Collection[str], base: Path
) -> dict[str, Any]:
    if "time" not in tables:
        return {}
    table = _check_table(tables["time"], "time")
    return time_tables.time_of(table, grid, discretization, loads, base)


def _with_layers(
    keys: dict[str, Any], medium: dict[str, Any], base: Path
) -> tuple[Any, dict[str, Any]]:
    """With `top` and `bottoms`, the medium is opened as if each layer had the thickness 1."""
    surfaces = {key: with_files(keys.get(key), base) for key in layers.KEYS}
    if not set(keys) & set(surfaces):
        return _medium_and_domain(keys, medium, base)
    others = {key: value for key, value in keys.items() if key not in surfaces}
    coefficient, found = _medium_and_domain(layers.Layers(**surfaces).with_z(others), medium, base)
    plan = {key: found[key][:2] for key in layers.PER_AXIS if found.get(key) is not None}
    return coefficient, plan | surfaces


def _medium_and_domain(
    keys: dict[str, Any], medium: dict[str, Any], base: Path
) -> tuple[Any, dict[str, Any]]:
    """The arguments of a `Problem`, from the `keys` of `[domain]`."""
    if not {"size", "widths"} & set(keys) and "file" not in medium:
        raise InputError("[domain] needs size, the lengths of the box, as in size = [1.0, 1.0]")
    listed = checked_widths(keys["widths"]) if "widths" in keys else None
    if listed:
        keys = {**keys, "widths": split_widths(listed, _refinement(medium, len(listed)))}
    if isinstance(keys.get("origin"), str):
        keys = {**keys, "origin": _origin_word(keys["origin"], medium)}
    domain = Domain.of(**{**keys, "origin": None} if keys.get("origin") == "file" else keys)
    if not {"value", "file", "generator"} & set(medium):
        raise InputError("[medium] needs a file, a value or a generator")
    if "value" in medium:
        # `cells` counts the cells after `refine`, so only `widths` leaves it something to do.
        if others := set(medium) - ({"value", "refine"} if listed else {"value"}):
            raise InputError(f"[medium] has a value, so it cannot have {min(others)}")
        return medium["value"], dict(keys)
    view = _open_medium(medium, base, domain, listed)
    return view, _completed(keys, domain, view)


def _regions(tables: Any, base: Path) -> Any:
    """The `[[region]]` tables, with their files. A mask may be a file's bare name."""
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        return tables
    found = []
    for table in tables:
        files = {key: table[key] for key in ("mask", "b", "conductance") if key in table}
        if isinstance(files.get("mask"), str):
            files["mask"] = {"file": files["mask"]}
        found.append(table | _values_with_files(files, base))
    return found


def _values_with_files(table: Any, base: Path) -> Any:
    """For a table whose own keys name no file, though one may be a region that is called "file"."""
    if not isinstance(table, dict):
        return table
    return {key: with_files(entry, base) for key, entry in table.items()}


def _origin_word(word: str, medium: dict[str, Any]) -> str:
    if word.lower() != "file":
        raise InputError(f'origin must list 2 or 3 coordinates, or be "file", not {word!r}')
    if "file" not in medium:
        raise InputError('origin = "file" needs a file under [medium]')
    return "file"


def _completed(keys: dict[str, Any], domain: Domain, view: media.CellView) -> dict[str, Any]:
    """The keys of `[domain]`, with what the medium's file says where they are silent."""
    size = domain.size or view.size
    assert size is not None
    found = {"size": size, "widths": view.graded_widths(size), "z_is_depth": view.z_is_depth}
    if keys.get("origin", "file" if view.keeps_origin and not domain.size else None) != "file":
        return {**found, **keys}
    if view.origin is not None and view.size is not None:
        origin = np.multiply(view.origin, np.divide(size, view.size))  # in the unit of `size`
        return {**found, **keys, "origin": origin.tolist()}
    if "origin" in keys:
        raise InputError(
            f"no origin is read from {view.path}, for a flat box along x, y and z; "
            "give origin as numbers"
        )
    return {**found, **keys}


def _refinement(medium: dict[str, Any], dim: int) -> tuple[int, ...]:
    """Along each axis, the number of parts into which `refine` splits a cell."""
    refine = medium.get("refine", 1)
    factors = refine if is_list(refine) else [refine] * dim
    if len(factors) != dim:
        raise InputError(f"refine has {len(factors)} entries, but the domain is {dim}D")
    return tuple(whole_number(factor, "refine", 1) for factor in factors)


def _open_medium(
    medium: dict[str, Any], base: Path, domain: Domain, listed: Sequence[np.ndarray] | None
) -> media.CellView:
    """`listed` are the widths as the case gives them, before `refine`."""
    try:
        return media.open_cells(
            medium, base, domain.size, domain.cells, widths=domain.widths, volumes=True
        )
    except InputError as error:
        if listed is None:
            raise
        # If the medium opens without the widths' counts, then these are at fault.
        try:
            counts = media.open_cells(medium, base, domain.size, None).counts
        except InputError:
            raise error from None
        hint = "; widths are those of the cells after crop and before refine"
        check_counts(listed, counts, hint * bool({"crop", "refine"} & set(medium)))
        raise


def _check_table(table: Any, name: str | None) -> dict[str, Any]:
    where = "the case file" if name is None else f"[[{name}]]" if name in _REPEATED else f"[{name}]"
    if not isinstance(table, dict):
        raise InputError(f"{name} must be a table, written as {where}")
    known = _KEYS[name] if name else tuple(_KEYS)
    for key in (key for key in table if key not in known):
        homes = [home for home, keys in _KEYS.items() if key in keys]
        if homes and not difflib.get_close_matches(key, known, cutoff=0.8):
            raise InputError(f"unknown key '{key}' in {where}; it belongs under [{homes[0]}]")
    check_keys(table, known, where)
    return table


def _loads(tables: dict[str, Any], grid: Grid, base: Path) -> list[Load]:
    entries = tables.get("load", [])
    loads = []
    for entry in entries if isinstance(entries, list) else [None]:
        table = _check_table(entry, "load")
        source = table.get("source", 0.0)
        if isinstance(source, dict):
            source = CellFile(source, base).open(grid, range(grid.dim))
        boundary = _values_with_files(table.get("boundary"), base)
        given = {"source": source, "boundary": boundary}
        loads.append(Load(**table | given | {"schedule": with_files(table.get("schedule"), base)}))
    return loads
