"""Memory, scratch files, and what the commands say and protect."""

import contextlib
import gzip
import os
import resource
import tracemalloc

import numpy as np
import pytest
import tifffile

import cem_hpc as cem
from cem_hpc.media import open_cells
from support import script
from writers import mhd, slices

CUBE = (1.0, 1.0, 1.0)
HUGE_DECK = "SPECGRID\n580 580 580 1 F /\nPERMX\n195112000*1 /\n"


def write_case(folder, medium, domain="size = [1, 1, 1]"):
    (folder / "case.toml").write_text(f"[domain]\n{domain}\n[medium]\n{medium}\n")
    return folder / "case.toml"


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    folder = tmp_path / "scratch"
    folder.mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    return folder


@pytest.mark.parametrize("name", ["k.tif", "k.raw.gz"])
def test_a_compressed_scan_is_never_held_whole(tmp_path, monkeypatch, name):
    monkeypatch.setattr("cem_hpc.media.source._PIECE", 2**14)
    pages = np.random.default_rng(0).integers(0, 2, (200, 100, 100), np.uint8)
    tifffile.imwrite(tmp_path / "k.tif", pages[:, ::-1], compression="zlib")
    (tmp_path / "k.raw.gz").write_bytes(gzip.compress(pages.tobytes(), 1))
    keys = {"order": "x-fastest"} if "raw" in name else {}
    tracemalloc.start()
    view = open_cells({"file": name, **keys}, tmp_path, CUBE, (100, 100, 200))
    half = view.read(np.s_[0:50, 0:100, 0:200])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (half == pages.T[:50]).all() and peak < half.nbytes + pages.nbytes / 2


@pytest.mark.parametrize(
    ("medium", "domain"),
    [
        ('file = "k.grdecl"', "size = [1, 1, 1]"),
        ('file = "k.npy"\nrefine = 1000', "size = [1, 1, 1]"),
        ('file = "k.npy"\nrefine = 100000000000000000000', "size = [1, 1, 1]"),
        ("value = 1", "size = [1, 1]\ncells = [100000000000000000000, 2]"),
        ('generator = "channels"', "size = [1, 1]\ncells = [2000000000, 2]"),
    ],
)
def test_what_cannot_fit_is_refused_before_it_is_allocated(tmp_path, monkeypatch, medium, domain):
    monkeypatch.setenv("CEM_HPC_MEMORY_GB", "1")
    (tmp_path / "k.grdecl").write_text(HUGE_DECK)
    np.save(tmp_path / "k.npy", np.ones((4, 4, 4)))
    tracemalloc.start()
    with pytest.raises(cem.InputError, match="memory"):
        problem = cem.read_case(write_case(tmp_path, medium, domain)).problem.definition
        problem.read(problem.grid.box)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24


@contextlib.contextmanager
def files_up_to(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("ranks", ["1", "2"])
def test_a_full_scratch_folder_is_named(tmp_path, scratch, monkeypatch, ranks):
    monkeypatch.setenv("PMI_SIZE", ranks)
    np.savez_compressed(tmp_path / "k.npz", k=np.ones((60, 60, 60)))
    with (
        files_up_to(2**20),
        pytest.raises(cem.CemError, match=f"{scratch} is full.*TMPDIR") as error,
    ):
        open_cells({"file": "k.npz"}, tmp_path, CUBE, None)
    assert not isinstance(error.value, cem.InputError) and not os.listdir(scratch)


def test_a_small_file_needs_no_scratch_room(tmp_path, scratch, monkeypatch):
    monkeypatch.setenv("PMI_SIZE", "2")
    np.savez_compressed(tmp_path / "k.npz", k=np.ones((20, 20, 20)))
    with files_up_to(1000):
        view = open_cells({"file": "k.npz"}, tmp_path, CUBE, None)
    assert view.survey() == (1, 1, 0) and not os.listdir(scratch)


def test_a_command_checks_the_memory_first(tmp_path, cli):
    case = write_case(tmp_path, "value = 1", "size = [1, 1]\ncells = [10000000, 10000000]")
    assert "GiB of memory on each rank" in cli("upscale", case, status=2)


def test_scratch_files_go_with_their_last_reader_or_the_next_run(tmp_path, scratch, monkeypatch):
    monkeypatch.setenv("PMI_SIZE", "2")
    views = []
    for value in (1, 2):
        np.savez(tmp_path / "k.npz", k=np.full((2, 2, 2), value))
        views.append(open_cells({"file": "k.npz"}, tmp_path, CUBE, None))
        if value == 1:
            (used,) = scratch.iterdir()
            orphan = used.with_name(used.name.replace(".scratch", "0.scratch"))
            orphan.touch()
            for path in (used, orphan):
                os.utime(path, (0, 0))
    assert used.exists() and not orphan.exists()
    assert [view.read(np.s_[0:1, 0:1, 0:1]).item() for view in views] == [1, 2]
    views.clear()
    assert not os.listdir(scratch)


COUNTING = """
    import os, tempfile, warnings
    from mpi4py import MPI
    from cem_hpc.media.decks import keywords

    comm, parses, read = MPI.COMM_WORLD, [], keywords.GridSections.read
    keywords.GridSections.read = lambda grid: parses.append(1) or read(grid)
    tempfile.tempdir = os.path.join("scratch", str(comm.rank // 2))  # two ranks to a host
    os.makedirs(tempfile.tempdir, exist_ok=True)
    with warnings.catch_warnings(record=True) as warned:
        medium = cem.read_case("case.toml").problem.definition
        medium.warn_of_volume_keywords()
    assert medium.read(medium.grid.box).ravel("F").tolist() == list(range(1, 9))
    assert "MULTX" in str(warned[0].message) and comm.allreduce(len(parses)) == 2
    assert medium.medium.face_factors(0, medium.grid.box.slices).ravel("F").tolist() == [2, 1] * 4
    assert medium.medium.deck_wells().popitem()[1][0]["cell"] == (1, 0, 1)
    if comm.rank == 1:
        assert cem.read_case("case.toml", ["medium.refine=2"]).problem.cells == (4, 4, 4)
"""


def test_ranks_parse_once_per_host_and_one_may_read_alone(tmp_path):
    grid = "DIMENS\n2 2 2 /\nMULTX\n8*2 /\nPERMX\n1 2 3 4 5 6 7 8 /\n"
    wells = "SCHEDULE\nWELSPECS\nA G 2 1 /\n/\nCOMPDAT\nA 2* 2 2 /\n/"
    (tmp_path / "k.data").write_text(grid + wells)
    write_case(tmp_path, 'file = "k.data"')
    script(COUNTING, ranks=3, cwd=tmp_path)
    assert not list(tmp_path.glob("scratch/*/*"))


def test_commands_say_what_they_read_on_any_number_of_ranks(tmp_path, scratch, cli):
    field = np.ones((130, 130, 130), np.uint8)  # more than one piece
    field[0, 0, :2], field[-1, -1, -1] = (0, 3), 200
    np.savez_compressed(tmp_path / "k.npz", k=field)
    case = write_case(tmp_path, 'file = "k.npz"\nfloor = 0.5\nlayer = { y = 0 }', "size = [2, 2]")
    assert "130 x 130 cells, size 2 x 2, values from 0.5 to 3\n" in cli("plan", case)
    assert "k.npz" not in cli("plan", case, "-q")
    write_case(tmp_path, 'file = "k.npz"')
    text = f"""
        from argparse import Namespace
        from pathlib import Path
        from cem_hpc.cli.common import load_case
        from cem_hpc.parallel.team import Team
        case = load_case(Namespace(case=Path("{case}"), set=[], quiet=False), Team(), [])
        assert not list(Path("{scratch}").glob("*.scratch"))
    """
    printed = script(text, ranks=2, env={"TMPDIR": str(scratch)}).stdout
    assert printed.count("values from 1 to 200, inactive cells: 1 ") == 1


@pytest.mark.parametrize("name", ["perm.inc", "wells.inc", "rates.inc"])
def test_no_output_replaces_an_included_file(tmp_path, cli, name):
    texts = {
        "k.data": "DIMENS\n2 2 2 /\nINCLUDE\nperm.inc /\nSCHEDULE\nINCLUDE\n-- old\n'wells.inc' /",
        "perm.inc": "PERMX\n8*1 /",
        "wells.inc": "INCLUDE 'rates.inc' /",
        "rates.inc": "-- none",
    }
    for file, text in texts.items():
        (tmp_path / file).write_text(text)
    case = write_case(tmp_path, 'file = "k.data"')
    assert "it is also an input" in cli("offline", case, "-o", tmp_path / name, status=2)
    assert (tmp_path / name).read_text() == texts[name]


@pytest.mark.parametrize("writer", [slices("png"), mhd], ids=["slice", "voxels"])
def test_no_output_replaces_a_part_of_a_scan(tmp_path, cli, writer):
    case = write_case(tmp_path, f'file = "{writer(tmp_path, np.ones((2, 2, 2)))["file"]}"')
    part = next(path for path in tmp_path.rglob("*") if path.suffix in (".png", ".raw"))
    assert "it is also an input" in cli("offline", case, "-o", part, status=2)
