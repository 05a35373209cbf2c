"""Imports point one way, no module uses another's private names, and the page on it is true."""

import ast
import graphlib
import itertools
import re

import pytest

from support import ROOT

#: From the top down. A package may import those in later rows, and not those beside it.
FLOORS = [
    "__main__ __init__",
    "cli",
    "paper",
    "output",
    "api",
    "studies studies.upscaling studies.transient studies.sensitivity",
    "offline online",
    "storage",
    "multiscale",
    "multiscale.patches",
    "multiscale.basis",
    "multiscale.elements",
    "discrete.discretizations",
    "discrete.fem discrete.volumes",
    "discrete",
    "case",
    "media solvers.from_scipy",
    "solvers",
    "solvers.blocks",
    "solvers.network",
    "parallel",
    "kernels",
    "grid checks textfile",
    "advice errors version",
]
FLOOR_OF = {name: floor for floor, names in enumerate(FLOORS) for name in names.split()}
PACKAGE = ROOT / "cem_hpc"
PAGE = (ROOT / "docs" / "architecture.md").read_text("utf-8")
TREES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """The dotted paths of all that a module imports from the package, at any depth of nesting."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert "cem_hpc" not in ast.unparse(node), "imports within the package are relative"
        if isinstance(node, ast.ImportFrom) and node.level:
            base = module[: -node.level] + tuple(filter(None, (node.module or "").split(".")))
            yield from ((*base, alias.name) for alias in node.names)


def package_of(path):
    """The innermost one that has a floor."""
    return ".".join(path[:2]) if ".".join(path[:2]) in FLOOR_OF else path[0]


def test_the_imports_are_found():
    """Without them, the tests below could not fail."""
    assert ("errors", "CemError") in set(imports(("parallel", "stack")))


def test_packages_import_only_those_below():
    upward = {
        (".".join(module), ".".join(target))
        for module in TREES
        for target in imports(module)
        if package_of(target) != package_of(module)
        and FLOOR_OF[package_of(target)] <= FLOOR_OF[package_of(module)]
    }
    assert upward == set()


def test_the_solver_knows_only_networks():
    used = {t[0] for module in TREES if package_of(module) == "solvers" for t in imports(module)}
    basics = {"parallel", "kernels", "grid", "errors", "advice"}
    assert used == {"solvers", *basics}


def test_the_method_knows_no_discretization():
    used = {t[1] for m in TREES if m[0] == "multiscale" for t in imports(m) if t[0] == "discrete"}
    assert "operator" in used and not used & {"fem", "volumes", "discretizations"}


def test_the_studies_know_no_stage():
    used = {t[1] for m in TREES if m[0] == "studies" for t in imports(m) if t[0] == "online"}
    assert "system" in used and "pipeline" not in used


def test_the_page_names_each_package_and_only_files_that_exist():
    paths = set(re.findall(r"`([\w/]+(?:/|\.py))`", PAGE))
    places = (PACKAGE, PACKAGE / "solvers", ROOT)
    assert [p for p in paths if not any((place / p).exists() for place in places)] == []
    packages = {name.replace(".", "/") + "/" for name in FLOOR_OF}
    assert {name for name in packages if (PACKAGE / name).is_dir()} - paths == set()


def test_the_diagram_points_down():
    lines = [line.split("-->") for line in PAGE.splitlines() if "-->" in line]
    arrows = [pair for line in lines for pair in itertools.pairwise(line)]
    assert len(arrows) > 10
    for above, below in arrows:
        for a, b in itertools.product(above.split("&"), below.split("&")):
            assert FLOOR_OF[a.strip()] < FLOOR_OF[b.strip()]


def test_no_modules_form_a_circle():
    graph = {
        module: {t if t in TREES else t[:-1] for t in imports(module)} & set(TREES)
        for module in TREES
    }
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        pytest.fail(str(error))


def test_private_names_stay_private():
    def is_private(name):
        return name.startswith("_") and not name.endswith("__") and name != "_replace"

    reaches = [
        (".".join(module), ast.unparse(node))
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and is_private(node.attr)
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]
    reaches += [target for module in TREES for target in imports(module) if is_private(target[-1])]
    assert reaches == []
