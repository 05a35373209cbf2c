"""An interrupted offline stage resumes, on any number of ranks, to the same basis."""

import os
import re
import signal

import pytest

from cem_hpc import __version__
from support import command, distance, message_of, read_u, script

# The signal comes from within, after a set number of steps, so that no test depends on timing.
INTERRUPTED = """
    import itertools, os
    from cem_hpc.cli.main import main
    from cem_hpc.multiscale.elements.solver import ElementSolver
    from cem_hpc.multiscale.patches.sweep import PatchSweep
    from cem_hpc.solvers import modes

    number, phase, *arguments = sys.argv[1:]
    owner = {"elements": ElementSolver, "rough": modes, "patches": PatchSweep}[phase]
    name, modes.TUNING.batch_points = "batch_modes" if phase == "rough" else "solve", 100
    solve, calls = getattr(owner, name), itertools.count(1)

    def interrupted(*given):
        if next(calls) == 6:
            os.kill(os.getpid(), int(number))
        return solve(*given)

    setattr(owner, name, interrupted)
    sys.exit(main(["offline", "case.toml", *arguments]))
"""


def check_against_a_fresh_basis(cli, *settings):
    cli("offline", "case.toml", "-o", "fresh.h5", *settings)
    cli("online", "fresh.h5", "-o", "expected.h5")
    cli("online")
    assert distance(read_u("solution.h5"), read_u("expected.h5")) < 1e-8


@pytest.mark.parametrize(
    ("number", "phase", "before", "after", "done"),
    [
        (signal.SIGTERM, "elements", 1, 2, [0]),
        (signal.SIGUSR1, "patches", 2, 3, range(6, 13)),
        (signal.SIGKILL, "patches", 1, 2, [5]),
    ],
)
def test_the_same_command_resumes(case, cli, number, phase, before, after, done):
    killed = number == signal.SIGKILL
    interval = ("--checkpoint-interval", 1e-9 if killed else 60)
    script(INTERRUPTED, int(number), phase, *interval, ranks=before, status=-9 if killed else 1)
    assert not os.path.exists("basis.h5")
    printed = command("offline", case, ranks=after).stderr
    assert int(re.search(r"with (\d+) of 24 patches done", printed)[1]) in done
    assert not os.path.exists("basis.h5.checkpoint")
    check_against_a_fresh_basis(cli)


@pytest.mark.parametrize(("own", "other"), [("elements", "volumes"), ("volumes", "elements")])
def test_the_spectral_basis_resumes_too_with_its_own_discretization(case, cli, own, other):
    method = "method={{basis='spectral', block=5, discretization='{}'}}".format
    spectral = ("--set", method(own))
    script(INTERRUPTED, int(signal.SIGTERM), "rough", *spectral, status=1)
    printed = cli("offline", case, "--set", method(other))
    assert "another case" in printed and "resumed" not in printed
    assert "resumed from" in command("offline", case, *spectral, ranks=3).stderr
    check_against_a_fresh_basis(cli, *spectral)


@pytest.mark.parametrize(
    "change",
    ["medium.contrast=2e6", "method.layers=2", "load.0.boundary.xmax=2", "boundary.xmax.b=1"],
)
def test_the_checkpoint_of_another_case_is_not_used(case, cli, change):
    script(INTERRUPTED, int(signal.SIGTERM), "patches", status=1)
    printed = cli("offline", case, "--set", change)
    assert "another case" in printed and "resumed" not in printed
    check_against_a_fresh_basis(cli, "--set", change)


def test_another_releases_checkpoints_are_named_as_such(case, cli):
    script(INTERRUPTED, int(signal.SIGKILL), "patches", "--checkpoint-interval", 1e-9, status=-9)
    for k, path in enumerate(sorted((case.parent / "basis.h5.checkpoint").iterdir())):
        path.rename(path.with_name(path.name.replace(f"{__version__}_", "9.1_" * (k % 2))))
    printed = cli("offline", case)
    assert "another release of cem_hpc (9.1)" in printed and "(an earlier one)" in printed
    assert "another case" not in printed and "resumed" not in printed


FULL_DISK = """
    import pathlib
    from cem_hpc.cli.main import main
    from cem_hpc.parallel import launcher

    opened = pathlib.Path.open

    def full(path, *given, **named):
        fails = path.parent.suffix == ".checkpoint" and launcher.is_first()
        return opened(pathlib.Path("/dev/full") if fails else path, *given, **named)

    pathlib.Path.open = full
    sys.exit(main(["offline", "case.toml", "--checkpoint-interval", "1e-9"]))
"""


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_full_disk_gets_one_message(case, ranks):
    message = message_of(script(FULL_DISK, ranks=ranks, status=1))
    assert "cannot write a checkpoint" in message and "no space left" in message


def test_damaged_checkpoint_files_are_passed_over(case, cli):
    script(INTERRUPTED, int(signal.SIGKILL), "patches", "--checkpoint-interval", 1e-9, status=-9)
    paths = sorted((case.parent / "basis.h5.checkpoint").iterdir(), key=os.path.getmtime)
    for path in paths[::2]:
        os.truncate(path, path.stat().st_size // 2)
    assert f"resumed from {len(paths) // 2} checkpoint" in cli("offline", case)
    check_against_a_fresh_basis(cli)


LATE = """
    import os
    from cem_hpc.cli.main import main
    from cem_hpc.storage import hdf5

    put = hdf5.put
    hdf5.put = lambda *given: (os.kill(os.getpid(), int(sys.argv[1])), put(*given))
    sys.exit(main(["offline", "case.toml", "--checkpoint-interval", "1e-9"]))
"""


def test_a_warning_during_the_write_lets_it_finish(case, cli):
    script(LATE, int(signal.SIGUSR1))
    assert sorted(os.listdir()) == ["basis.h5", "case.toml"]
    check_against_a_fresh_basis(cli)


def test_a_kill_during_the_write_loses_no_patch_and_leaves_no_draft(case, cli):
    script(LATE, int(signal.SIGKILL), status=-9)
    assert len(list(case.parent.glob("*.partial"))) == 1
    (case.parent / "basis.h5.mine.partial").touch()
    assert "24 of 24 patches done" in cli("offline", case)
    assert sorted(os.listdir()) == ["basis.h5", "basis.h5.mine.partial", "case.toml"]
