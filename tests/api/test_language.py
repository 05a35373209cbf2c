"""A remedy is spelt as its caller would type it: in Python, or as a flag or a case's key."""

import ast
import re

import numpy as np
import pytest

import cem_hpc as cem
from support import ROOT

#: These are reached only by the commands or through a case file, or hold no advice.
OWN_LANGUAGE = ("cli/", "paper/", "output/", "media/", "kernels/", "advice.py")
OWN_LANGUAGE += ("case/reader.py", "case/template.py", "case/toml_text.py", "case/time_tables.py")
COMMAND_WORDS = re.compile(
    r"(?<![\w-])--(?!with-|mpi|system-)[a-z]|cem-hpc \w|with floor"
    r"|\[\[?(domain|medium|method|boundary|load|region|contact|output|time|capacity)\]"
    r'|\w = ["\[{]|\{ \w+ = |\b(layers|modes|block|refine|threshold) = '
)


def texts(node):
    """The strings below a node, but for docstrings and what goes through `advice`."""
    is_advice = isinstance(node, ast.Call) and ast.unparse(node.func).startswith("advice.")
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node
    elif not is_advice:
        for child in ast.iter_child_nodes(node):
            if not (isinstance(child, ast.Expr) and isinstance(child.value, ast.Constant)):
                yield from texts(child)


def test_no_shared_code_spells_a_flag_or_key_by_itself():
    paths = {
        path.relative_to(ROOT / "cem_hpc").as_posix(): path for path in ROOT.glob("cem_hpc/**/*.py")
    }
    found = [
        f"{name}:{text.lineno}: {text.value}"
        for name, path in paths.items()
        if not name.startswith(OWN_LANGUAGE)
        for text in texts(ast.parse(path.read_text("utf-8")))
        if COMMAND_WORDS.search(text.value)
    ]
    assert "online/accuracy_warnings.py" in paths and found == []


def test_one_warning_in_both_languages(case, cli):
    poor = "method={basis='paper', block=10, layers=0}"
    cli("offline", case, "--set", poor)
    assert 'Pass --tolerance 1e-3, or rebuild with basis = "stabilized"' in cli("online")
    said = 'Pass tolerance=1e-3, or rebuild with basis="stabilized"'
    with cem.load("basis.h5") as model, pytest.warns(cem.InputWarning, match=said):
        model.solve_many()


def test_a_fault_in_a_case_file_is_told_in_its_terms_also_in_python(case):
    with pytest.raises(cem.InputError, match=re.escape('as in { type = "robin", b = 1.0 }')):
        cem.read_case(case, ["boundary.xmin=robin"])
    with pytest.raises(cem.InputError, match="as in ") as refusal:
        cem.Problem(np.ones((4, 4)), boundary={"xmin": "robin"})
    example = ast.literal_eval(str(refusal.value).partition("as in ")[2])
    cem.Problem(np.ones((4, 4)), boundary={"xmin": example})
