"""Among Debian's builds of the bindings, the right pair is found."""

import importlib.machinery

from cem_hpc.parallel.debian import binding_folders
from support import message_of, script


def install(lib, name, release, kind="real", suffix=importlib.machinery.EXTENSION_SUFFIXES[0]):
    folder = lib / f"{name}dir/{name}{release}/x86_64-linux-gnu-{kind}/lib/python3/dist-packages"
    (folder / f"{name}4py/lib").mkdir(parents=True)
    (folder / f"{name}4py/lib/module{suffix}").touch()
    return folder


def test_the_newest_real_pair_for_this_python_is_taken(tmp_path):
    install(tmp_path, "petsc", "3.23")
    for name in ("petsc", "slepc"):
        install(tmp_path, name, "3.22", kind="complex")
        install(tmp_path, name, "3.21", suffix=".cpython-27.so")
    assert binding_folders(tmp_path) == []
    pairs = [[install(tmp_path, n, release) for n in ("petsc", "slepc")] for release in (3.9, 3.18)]
    assert binding_folders(tmp_path) == pairs[1]


def test_absent_bindings_come_with_a_remedy_that_needs_no_clone():
    text = """
        from cem_hpc.cli.main import main

        sys.modules["petsc4py"] = None
        sys.exit(main(["offline"]))
    """
    message = message_of(script(text, status=1))
    assert "apt-get install python3-slepc4py-real" in message and "scripts/" not in message
