"""Batches shrink to fit the memory, and the answers stay the same."""

import weakref

import numpy as np
import pytest

import cem_hpc as cem
from cases import medium
from cem_hpc.multiscale.basis.batches import LoadMemory
from cem_hpc.online import steady, system
from cem_hpc.solvers.solver import Solver
from support import command, distance, read_json

LOADS = [cem.Load(f"sin({k} * x)", {"xmin": k}) for k in range(21)]


@pytest.fixture
def sizes(monkeypatch):
    """The loads of each batch that is solved."""
    found, start = [], system.LinearSystem.start

    def noted(own, batch, *others):
        found.append(len(batch))
        start(own, batch, *others)

    monkeypatch.setattr(system.LinearSystem, "start", noted)
    return found


@pytest.mark.parametrize(
    ("loads", "most", "room", "size"),
    [
        (21, 16, 99, 16),
        (5, 16, 99, 5),
        (21, 64, 99, 21),
        (21, 16, 15, 8),
        (7, 16, 7, 4),
        (21, 16, 3, 1),
        (21, 16, 0, 1),
        (99, 64, 40, 48),
    ],
)
def test_a_batch_fills_the_lanes_that_fit(loads, most, room, size):
    """There is `room` for so many loads with a lane each."""
    memory = LoadMemory.of(1000, 1.0)
    assert memory.batch_size(loads, most, memory.beside + room * memory.of_batch(1)) == size


@pytest.mark.collective
@pytest.mark.parametrize("basis", ["spectral", "stabilized"])
def test_smaller_batches_give_the_same_answers(monkeypatch, sizes, basis):
    problem = cem.Problem(medium((24, 20), contrast=10), boundary={"xmin": "dirichlet"})
    with cem.build(problem, basis=basis) as model:
        expected = [solution.gather() for solution in model.solve_many(LOADS)]
        assert sizes == ([16, 5] if basis == "spectral" else [21])
    with cem.build(problem, basis=basis) as model:
        sizes.clear()
        monkeypatch.setenv("CEM_HPC_MEMORY_GB", "0.01")  # less than the process holds already
        found = [solution.gather() for solution in model.solve_many(LOADS)]
    assert sizes == [1] * 21
    assert max(map(distance, found[1:], expected[1:])) < 1e-5


def test_batches_shrink_as_the_answers_fill_the_memory(monkeypatch, sizes):
    with cem.build(cem.Problem(1.0, cells=(9, 9, 9))) as model:
        memory = LoadMemory.of(1000, 1.0)
        one, beside = memory.of_batch(1), memory.beside
        monkeypatch.setattr(
            system, "free_per_rank", lambda _: beside + max(11 - sum(sizes), 0) * one
        )
        model.solve_many(LOADS)
    assert sizes[:2] == [8, 4] and sizes[-1] == 1 and sum(sizes) == 21


def test_the_sides_weights_take_no_wide_batch_after_one_load(monkeypatch):
    widths, solve = [], Solver.solve
    monkeypatch.setattr(Solver, "solve", lambda s, u, *a: widths.append(len(u)) or solve(s, u, *a))
    with cem.build(cem.Problem(1.0, cells=(6, 6, 6))) as model:
        flows = model.solve(6.0).side_fluxes()
    assert widths == [1, 4, 1]
    np.testing.assert_allclose(list(flows.values()), 1, rtol=1e-5)


def test_a_command_lets_go_of_each_batch_before_the_next(case, cli, monkeypatch):
    (case.parent / "l.toml").write_text("[[load]]\nsource = 1\n" * 20)
    cli("offline", case, "--set", "method={basis='spectral'}")
    vectors, assemble = [], steady.assemble_loads

    def checked(some, operator):
        assert all(earlier() is None for earlier in vectors)
        batch = assemble(some, operator)
        vectors.append(weakref.ref(batch.loads))
        return batch

    monkeypatch.setattr(steady, "assemble_loads", checked)
    cli("online", "--loads", "l.toml")
    assert len(vectors) == 2


@pytest.mark.slow
@pytest.mark.parametrize("gigabytes", [0.27, 0.3, 0.33, 0.36, 0.44])
def test_many_loads_stay_within_the_memory(tmp_path, gigabytes):
    loads = "".join(f'[[load]]\nsource = "sin({k} * x)"\n' for k in range(32))
    (tmp_path / "l.toml").write_text(loads)
    command("offline", "--set", "domain={size=[1, 1, 1], cells=[64, 64, 64]}", cwd=tmp_path)
    words = ("online", "--loads", "l.toml", "--report", "r.json")
    command(*words, cwd=tmp_path, env={"CEM_HPC_MEMORY_GB": str(gigabytes)}, timeout=300)
    assert read_json(tmp_path / "r.json")["peak_rss_mb"] < gigabytes * 1024
