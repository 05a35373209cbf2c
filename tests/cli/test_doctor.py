"""What `cem-hpc doctor` says of the kernels."""

import pytest

from cem_hpc.errors import CemError
from cem_hpc.kernels import compiler, library


@pytest.mark.parametrize("installed", [True, False])
def test_it_tells_whether_the_kernels_came_with_the_package(cli, tmp_path, monkeypatch, installed):
    variant = library.variant()
    library.load(variant)
    name = compiler.library_name(variant)
    monkeypatch.setattr(compiler, "FOLDER", tmp_path)
    if installed:
        (tmp_path / name).touch()
    printed = cli("doctor")
    assert (f"kernels  {variant}, installed" in printed) == installed
    assert ("install the package again" in printed) != installed


def test_kernels_that_cannot_be_compiled_are_a_fault(cli, monkeypatch):
    def fail(_):
        raise CemError("no compiler")

    monkeypatch.setattr(library, "load", fail)
    assert "FAULT: no compiler" in cli("doctor", status=1)
