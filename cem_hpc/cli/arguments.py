"""The command line. This module loads no numerical library, so that `--help` is quick."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from ..errors import InputError, suggestion
from ..version import __version__

PICTURES = (
    "overview",
    "medium",
    "solution",
    "flux",
    "error",
    "curves",
    "spectra",
    "basis",
    "correctors",
    "sensitivity",
)

_PETSC_OPTION = re.compile(r"-[A-Za-z]\w*_\w+|-(info|help)")
_NUMBER = re.compile(r"-[\d.].*")
_EPILOG = (
    "PETSc and SLEPc options pass through, under the prefixes eig_, patch_, coarse_, fine_ and "
    "volumes_, as in -coarse_ksp_type cg. Exit status: 0 done, 2 bad input, 1 anything else."
)


class _Parser(argparse.ArgumentParser):
    """Raises instead of printing, so that many ranks give one message."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def parse(words: Sequence[str]) -> tuple[argparse.Namespace, list[str]]:
    """Our arguments, and the words that are PETSc's."""
    ours, petsc = _split(words)
    parser, commands = _parser()
    if ours and not ours[0].startswith("-") and ours[0] not in commands:
        raise InputError(f"unknown command '{ours[0]}'; {suggestion(ours[0], commands)}")
    arguments, extra = parser.parse_known_args(ours or ["--help"])
    if extra:
        flags = re.findall(r"--[\w-]+", commands[arguments.command].format_help())
        hint = (
            suggestion(extra[0], dict.fromkeys(flags)) if extra[0].startswith("-") else "see --help"
        )
        raise InputError(f"unexpected argument '{extra[0]}'; {hint}")
    return arguments, petsc


def _split(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """A PETSc option takes the next word as its value, unless that is a flag, case or basis."""
    ours: list[str] = []
    petsc: list[str] = []
    may_take_value = False
    for word in words:
        is_option = bool(_PETSC_OPTION.fullmatch(word))
        is_value = may_take_value and (not word.startswith("-") or _NUMBER.fullmatch(word))
        is_file = word.lower().endswith((".toml", ".nam", ".h5"))
        (petsc if is_option or (is_value and not is_file) else ours).append(word)
        may_take_value = is_option
    return ours, petsc


def _parser() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    parser = _Parser(
        prog="cem-hpc",
        description="Solve -div(A grad u) = f in high-contrast media with CEM-GMsFEM.",
        epilog=_EPILOG,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"cem-hpc {__version__}")
    group = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, *parts: Any, output: str | None = None) -> Any:
        sub = group.add_parser(name, help=text, description=text, allow_abbrev=False)
        if output:
            sub.add_argument(
                "-o", "--output", type=Path, default=output, help="default: %(default)s"
            )
        for add in parts:
            add(sub)
        return sub

    both = (_case, _checkpoints, _solving, _reporting)
    command("run", "both stages and a picture, into one folder", *both, output="results")
    command("offline", "build a basis", _case, _checkpoints, _reporting, output="basis.h5")
    command(
        "online", "solve loads with a basis", _basis, _solving, _reporting, output="solution.h5"
    )
    sub = command("upscale", "bound the effective conductivity along each axis", _case, _reporting)
    sub.add_argument("--tolerance", type=float, default=1e-4, metavar="T", help="of each solve")
    sub.add_argument(
        "--sides",
        choices=("sealed", "linear"),
        default="sealed",
        help="linear holds u = x, y or z on all sides, and gives the full tensor (default: sealed)",
    )
    sub.add_argument("--axes", metavar="xz", help="compute only these (default: all)")
    sub.add_argument(
        "--bound",
        choices=("lower", "upper", "both"),
        default="both",
        help="lower is by finite volumes, and upper by finite elements (default: both)",
    )
    sub.add_argument("--plot", type=Path, metavar="FILE.png", help="draw the bounds")
    text = "write the conductances and resistances between terminals, into one folder"
    sub = command("conductances", text, _case, _reporting, output="conductances")
    sub.add_argument("--names", nargs="+", metavar="NAME", help="default: all that have a level")
    sub.add_argument("--tolerance", type=float, default=1e-6, metavar="T", help="of each solve")
    text = "find how the probes change with each cell's conductivity"
    sub = command("sensitivities", text, _case, _reporting, output="sensitivities.h5")
    sub.add_argument("--tolerance", type=float, metavar="T", help="of each solve (default: 1e-8)")
    text = "map how the probes respond to a rate in any cell, such as a river's capture"
    sub = command("influence", text, _case, _reporting, output="influence")
    sub.add_argument("--flow", nargs="+", metavar="NAME", help="default: the case's probes")
    sub.add_argument("--times", nargs="+", type=float, metavar="T", help="default: steady")
    sub.add_argument("--tolerance", type=float, metavar="T", help="default: 1e-6, or in time 1e-3")
    sub.add_argument("--slice", metavar="z=0", help="in 3D, the layer of cells to draw")
    sub = command("plan", "predict sizes and memory, without building", _case, _reporting)
    sub.add_argument("-n", "--ranks", type=int, default=1, help="the ranks to plan for")
    sub = command("init", "write a commented case to start from")
    sub.add_argument("path", nargs="?", type=Path, default="case.toml", help="default: case.toml")
    sub.add_argument("--dim", type=int, choices=(2, 3), default=2)
    sub = command("info", "describe a medium, case, basis or solution", _overrides)
    sub.add_argument("file", type=Path)
    command("plot", "draw a case's medium, a basis or a solution", _plotting)
    sub = command("export", "write a solution for ParaView (.vtkhdf), or its readings (.csv)")
    sub.add_argument("file", nargs="?", type=Path, default="solution.h5")
    sub.add_argument("-o", "--output", type=Path, help="default: the same name, with .vtkhdf")
    command("doctor", "show the MPI, PETSc, SLEPc and HDF5 in use, and their faults")
    sub = command("reproduce", "recompute the tables of Ye and Chung's paper", output="paper")
    sub.add_argument("media", type=Path, help="the folder with MediumA.npy and MediumC.npy")
    sub.add_argument("--tables", type=int, nargs="+", choices=range(1, 8), help="default: all")
    return parser, dict(group.choices)


def _case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "case",
        nargs="?",
        type=Path,
        help="a TOML file or an mfsim.nam (default: the built-in example)",
    )
    _overrides(parser)


def _overrides(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a key of the case, as in method.layers=3",
    )


def _basis(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("basis", nargs="?", type=Path, default="basis.h5", help="default: basis.h5")


def _checkpoints(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--checkpoint-interval",
        type=float,
        default=60.0,
        metavar="SECONDS",
        help="time between checkpoints; 0 turns them off (default: 60)",
    )


def _solving(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--loads", type=Path, metavar="LOADS.toml", help="solve these instead of the case's loads")
    add(
        "--tolerance",
        type=float,
        metavar="T",
        help="the relative error to reach; inf takes the basis's own steady answer",
    )
    add(
        "--coarse",
        choices=("auto", "direct", "iterative"),
        default="auto",
        help="how to solve the coarse system",
    )
    add("--reference", action="store_true", help="solve on the fine grid too, for the true errors")
    add("--no-estimate", dest="estimate", action="store_false", help="skip the error estimate")
    add("--flux", action="store_true", help="store the flux per cell in the solution file")
    add("--no-fields", dest="fields", action="store_false", help="give the readings, and no fields")
    add(
        "--csv",
        type=Path,
        metavar="FILE.csv",
        help="write side fluxes and probes per load and time",
    )
    add("--compact", type=Path, metavar="FOLDER", help="save each history's compact model there")


def _reporting(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--report", type=Path, metavar="FILE.json", help="write sizes and times")
    parser.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")


def _plotting(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="?", type=Path, default="solution.h5", help="default: solution.h5")
    add("-o", "--output", type=Path, help="default: the same name, with .png")
    add("--what", choices=PICTURES, default="overview", help="default: overview")
    add("--load", metavar="NAME", help="default: the first")
    add("--probe", type=int, metavar="K", help="of sensitivities, from 0 (default: the first)")
    add("--time", type=float, metavar="T", help="draw the nearest time (default: the last)")
    add("--slice", metavar="z=10", help="in 3D, one layer of cells (default: three middle ones)")
    add(
        "--element",
        type=int,
        nargs="+",
        metavar="I",
        help="of the basis function (default: middle)",
    )
    add("--mode", type=int, default=0, help="of the basis function (default: 0)")
