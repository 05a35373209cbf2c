"""The kernels load wherever the package is installed."""

import shutil

import pytest

from support import ROOT, script

SOLVE = """
    solution = cem.build(cem.Problem(1.0, cells=(32, 32)), basis="spectral", block=4).solve(1.0)
    assert abs(solution.probe([(0.5, 0.5)])[0] - 0.0737) < 1e-3 and sys.argv[1] in cem.__file__
"""


@pytest.fixture
def site(tmp_path):
    shutil.copytree(ROOT / "cem_hpc", tmp_path / "site" / "cem_hpc")
    return tmp_path / "site"


def run(site, ranks=1, status=0, **variables):
    env = {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1", **variables}
    return script(SOLVE, site, ranks=ranks, cwd=site.parent, env=env, status=status, timeout=900)


@pytest.mark.parametrize("ranks", [2, pytest.param(64, marks=pytest.mark.slow)])
def test_an_installed_copy_needs_no_compiler_and_writes_nothing(site, ranks):
    before = {path: path.stat().st_mtime_ns for path in site.parent.rglob("*")}
    run(site, ranks, CC="/absent", XDG_CACHE_HOME=str(site.parent / "cache"))
    assert {path: path.stat().st_mtime_ns for path in site.parent.rglob("*")} == before


def make_stale(site):
    with (site / "cem_hpc" / "kernels" / "kernels.c").open("a") as file:
        file.write("/* edited */\n")


def test_stale_kernels_are_not_used_and_a_missing_compiler_is_named(site):
    make_stale(site)
    result = run(site, status=1, CC="/absent", XDG_CACHE_HOME=str(site.parent / "cache"))
    assert "could not be compiled with /absent" in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("cache", ["cache", "/proc/unwritable"])
def test_stale_kernels_are_compiled_at_first_use(site, cache):
    make_stale(site)
    run(site, 3 if cache == "cache" else 1, XDG_CACHE_HOME=str(site.parent / cache))
    assert bool(list(site.parent.glob("cache/cem_hpc/*.so"))) == (cache == "cache")
