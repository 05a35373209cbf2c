"""Load a flow model with FloPy, and refuse by name all that is not known to be applied or idle."""

from __future__ import annotations

import contextlib
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import CemError, InputError, suggestion

STRESSES = ("chd", "ghb", "riv", "drn", "evt", "wel", "rch")
_READ = ("dis", "npf", "ic", "sto", "hfb", *STRESSES)
_OUTPUT = ("oc", "obs")
_OPTIONS = re.compile(r"^[ \t]*begin +options(.*?)^[ \t]*end\b", re.I | re.M | re.S)
_MEANINGS = {
    "disv": "a grid of vertices",
    "disu": "an unstructured grid",
    "lak": "lakes",
    "sfr": "streams",
    "maw": "wells through several layers",
    "uzf": "the unsaturated zone",
    "mvr": "the water mover",
    "csub": "compaction",
    "buy": "variable density",
    "vsc": "variable viscosity",
    "gnc": "ghost nodes",
    "ts_filerecord": "TS6, a time series",
    "tas_filerecord": "TAS6, a series of arrays",
    "tvk_filerecord": "TVK6, a conductivity that changes",
    "tvs_filerecord": "TVS6, a storage that changes",
    "nc_filerecord": "NETCDF input",
    "xt3doptions": "XT3D",
}
#: Options that are applied, or that change no head.
_KNOWN_OPTIONS = """
    list print_input print_flows save_flows newtonoptions nc_mesh2d_filerecord
    nc_structured_filerecord length_units nogrb grb_filerecord xorigin yorigin angrot crs
    ncf_filerecord export_array_ascii export_array_netcdf alternative_cell_averaging thickstrt
    cvoptions perched rewet_record save_specific_discharge save_saturation k22overk k33overk
    storagecoefficient ss_confined_only auxiliary auxmultname boundnames obs_filerecord
    auto_flow_reduce afrcsv_filerecord fixed_cell readasarrays
"""


@dataclass(frozen=True)
class Flow:
    """One GWF model. The packages are FloPy's."""

    name: str
    model: Any
    #: The kind and the package of each stress, by its name in lower case.
    stresses: dict[str, tuple[str, Any]]
    lengths: np.ndarray  # of the stress periods
    is_steady: np.ndarray
    files: tuple[Path, ...]

    def package(self, kind: str) -> Any:
        return next((p for p in self.model.packagelist if p.package_type == kind), None)

    @property
    def is_newton(self) -> bool:
        return option(self.model.name_file, "newtonoptions") is not None


def import_flopy() -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pandas remarks on the versions of its own extras
            import flopy
    except ImportError:
        raise CemError("MODFLOW models are read by FloPy: pip install 'cem-hpc[modflow]'") from None
    return flopy


@contextlib.contextmanager
def through_flopy(what: str) -> Iterator[None]:
    """FloPy prints, warns, and raises errors of any class, also long after it has loaded."""
    try:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (CemError, MemoryError):
        raise
    except Exception as error:
        text = " ".join(str(error).split())[:600] or type(error).__name__
        raise InputError(f"FloPy cannot read {what}: {text}") from None


def option(package: Any, name: str) -> Any:
    """Its value, or None if it is not set."""
    data = package.blocks["options"].datasets.get(name)
    value = data.get_data() if data is not None and data.has_data() else None
    return None if value is False else value


def periods_of(package: Any) -> list[int]:
    """Those that have a block in its file, from 0."""
    keys = (header.get_transient_key() for header in package.blocks["period"].block_headers)
    return sorted(key for key in keys if key is not None)


def load_flow(path: Path, name: str | None) -> Flow:
    simulation = import_flopy().mf6.MFSimulation.load(
        sim_ws=path.parent, verbosity_level=0, load_only=[*_READ, "rcha", "evta"], lazy_io=True
    )
    name = _chosen(simulation.name_file, name)
    model = simulation.get_model(name)
    stresses, counts = {}, Counter[str]()
    for code, file, given in model.name_file.packages.get_data():
        kind = code.lower().removesuffix("6")
        if kind not in (*_READ, *_OUTPUT):
            meaning = f" ({_MEANINGS[kind]})" if kind in _MEANINGS else ""
            raise InputError(f"its package {kind.upper()}{meaning} cannot be expressed here")
        if kind in STRESSES:
            counts[kind] += 1
            own = [p for p in model.packagelist if p.package_type[:3] == kind]
            label = str(given or f"{kind}-{counts[kind]}").lower()
            if label in stresses or len(own) < counts[kind]:
                raise InputError(f"{file} shares its name or its file with another package")
            stresses[label] = kind, own[counts[kind] - 1]
    packages = [model.name_file, *(p for p in model.packagelist if p.package_type in _READ)]
    for package in {*packages, *(own for _, own in stresses.values())}:
        _check_options(package, path.parent)
    if missing := {"dis", "npf", "ic"} - {p.package_type for p in packages}:
        raise InputError(f"the model '{name}' has no {min(missing).upper()} package")
    lengths = np.array(simulation.tdis.perioddata.get_data()["perlen"], float)
    own = [simulation.tdis, model.name_file, *model.packagelist]
    files = [path.parent / package.filename for package in own]
    files += [path.parent / file for _, file, _ in model.name_file.packages.get_data()]
    files += [path.parent / file for file in simulation.simulation_data.mfpath.existing_file_dict]
    storage = next((p for p in packages if p.package_type == "sto"), None)
    return Flow(name, model, stresses, lengths, _are_steady(storage, len(lengths)), tuple(files))


def _chosen(names: Any, name: str | None) -> str:
    listed = names.models.get_data()
    flows = [str(own).lower() for kind, _, own in listed if kind.lower() == "gwf6"]
    if not flows:
        raise InputError("it has no groundwater flow model, of type GWF6")
    if name is None and len(flows) > 1:
        raise InputError(f"it has several flow models, so give one as model: {', '.join(flows)}")
    if (name := flows[0] if name is None else name.lower()) not in flows:
        raise InputError(f"it has no flow model '{name}'; {suggestion(name, flows)}")
    exchanges = names.exchanges.get_data()
    for kind, _, *ends in () if exchanges is None else exchanges:
        is_one_way = kind.lower() in ("gwf6-gwt6", "gwf6-gwe6", "gwf6-prt6")
        if name in (str(end).lower() for end in ends) and not is_one_way:
            raise InputError(f"its exchange {kind.upper()} with another model cannot be expressed")
    return name


def _check_options(package: Any, folder: Path) -> None:
    """FloPy takes an option that it does not know for a comment, so the file's words count too."""
    block = package.blocks["options"]
    with (folder / package.filename).open(errors="replace") as file:
        found = _OPTIONS.search(file.read(2**16))
    known = {key[0] for key in block.datasets_keyword} | set(block.datasets)
    for word in re.findall(
        r"^[ \t]*([a-z][\w-]*)", found[1].lower() if found else "", re.MULTILINE
    ):
        if word not in known:
            raise InputError(f"the option {word.upper()} in {package.filename} is unknown to FloPy")
    for name in block.datasets:
        if name not in _KNOWN_OPTIONS.split() and option(package, name) is not None:
            raise InputError(
                f"the option {_MEANINGS.get(name, name.upper())} in {package.filename} cannot be "
                "expressed here"
            )


def _are_steady(storage: Any, count: int) -> np.ndarray:
    """With STO, a period is transient until a block says otherwise."""
    steady = np.full(count, storage is None)
    for period in periods_of(storage) if storage is not None else ():
        if storage.steady_state.get_data(period):
            steady[period:] = True
        elif storage.transient.get_data(period):
            steady[period:] = False
    return steady
