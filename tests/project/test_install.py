"""Installed copies run the built-in example from outside the checkout."""

import subprocess
import sys

import pytest

from support import ROOT, python, read_json

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_runs_the_built_in_example(tmp_path, route):
    def pip(*arguments):
        subprocess.run(
            [sys.executable, "-m", "pip", "-q", *arguments, "--no-deps"], check=True, timeout=600
        )

    source, site = f"git+{ROOT.as_uri()}", tmp_path / "site"
    if route == "wheel":
        pip("wheel", source, "-w", tmp_path)
        (source,) = tmp_path.glob("*.whl")
    pip("install", source, "--target", site)
    options = {"cwd": tmp_path, "env": {"PYTHONPATH": str(site)}}
    assert str(site) in python("-c", "import cem_hpc; print(cem_hpc.__file__)", **options).stdout
    python(site / "bin" / "cem-hpc", "run", ranks=2, timeout=300, **options)
    assert read_json(tmp_path / "results" / "report.json")["loads"][0]["error_energy"] < 1e-3
