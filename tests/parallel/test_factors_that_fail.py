"""A sparse factor gets more room or another way, and is blamed only in its library's words."""

import re

import numpy as np
import pytest

import cem_hpc as cem
from cases import MIXED_DATA, f, medium, mixed_pair
from cem_hpc.multiscale import galerkin_solver as galerkin
from cem_hpc.parallel import ksp as linear
from cem_hpc.parallel.stack import MPI, PETSc, has_package
from cem_hpc.solvers import factors
from cem_hpc.solvers.tuning import TUNING
from support import command, distance, script

pytestmark = pytest.mark.filterwarnings("ignore::cem_hpc.InputWarning")
METHOD = {"block": 4, "layers": 1, "modes": 2}


@pytest.fixture(scope="module")
def pair():
    """The problem, and the plain solver's multiscale and fine answers."""
    problem, plain = mixed_pair(medium((24, 20)), (1.2, 1.0))
    edges = [range(0, 25, 4), range(0, 21, 4)]
    return problem, plain.multiscale("stabilized", edges, (4, 4), 2, 1), plain.fine()


@pytest.fixture
def starved():
    """With so little workspace MUMPS fails on any number of ranks, as it does on many."""
    if not has_package("mumps"):
        pytest.skip("PETSc has no MUMPS")
    options = PETSc.Options()
    given = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": -95}
    given = {prefix + name: given[name] for prefix in ("coarse_", "fine_") for name in given}
    for name, value in given.items():
        options[name] = value
    yield
    assert options["fine_mat_mumps_icntl_14"] == "-95"
    for name in given:
        del options[name]


def answer(problem, **method):
    with cem.build(problem, **METHOD, **method) as model:
        return model.solve(f, MIXED_DATA).gather(), model.info["coarse_solver"]


@pytest.mark.collective
def test_mumps_gets_more_room(pair, starved):
    problem, multiscale, fine = pair
    assert distance(answer(problem)[0], multiscale) < 1e-8
    with cem.FineModel(problem) as model:
        assert distance(model.solve(f, MIXED_DATA).gather(), fine) < 1e-8


@pytest.mark.collective
@pytest.mark.parametrize("solve", [answer, cem.FineModel])
def test_a_last_failure_names_mumpss_own_cause(pair, starved, monkeypatch, solve):
    monkeypatch.setattr(linear, "_MORE_ROOM", (-94,))
    with pytest.raises(cem.ConvergenceError, match=r"INFOG\(1\)=-[89], as its workspace") as error:
        solve(pair[0])
    assert "contrast" not in str(error.value)


@pytest.mark.collective
def test_the_iteration_takes_over_from_a_factor_that_fails(pair, monkeypatch):
    def fail(*_):
        raise cem.CemError("out of memory")

    monkeypatch.setattr(galerkin, "factored", fail)
    found, how = answer(pair[0])
    assert how.startswith("cg + ") and distance(found, pair[1]) < 1e-8
    with pytest.raises(cem.CemError, match="out of memory"):
        answer(pair[0], coarse="direct")
    monkeypatch.setattr(galerkin, "_MOST_STEPS", 1)
    with pytest.raises(cem.CemError, match="out of memory"):
        answer(pair[0])


@pytest.mark.collective
def test_a_factor_takes_over_from_an_iteration_that_stalls(pair, monkeypatch):
    ways = [galerkin.Way.LEVEL, galerkin.Way.FACTOR]
    monkeypatch.setattr(galerkin.choice, "for_functions", lambda *_: list(ways))
    assert answer(pair[0])[1].startswith("cg + ")
    monkeypatch.setattr(galerkin, "_STEPS_BEFORE_A_FACTOR", 1)
    found, how = answer(pair[0])
    assert how == "preonly + cholesky" and distance(found, pair[1]) < 1e-8


@pytest.mark.collective
@pytest.mark.parametrize("busy", [0.5, 1.5])
def test_a_small_factor_lives_on_the_ranks_that_it_has_work_for(pair, monkeypatch, busy):
    sizes, set_up = [], linear.LinearSolver.set_up
    flops = factors.factor_size((6, 5), 2, 4)[1]
    monkeypatch.setattr(factors, "_FLOPS_PER_RANK", flops / busy)
    monkeypatch.setattr(
        linear.LinearSolver,
        "set_up",
        lambda self, stage: sizes.append(self.ksp.getComm().getSize()) or set_up(self, stage),
    )
    with cem.build(pair[0], **METHOD, coarse="direct") as model:
        loads = [cem.Load(f, MIXED_DATA), cem.Load(1.0)]
        assert distance(model.solve_many(loads)[0].gather(), pair[1]) < 1e-8
    ranks = min(int(np.ceil(busy)), MPI.COMM_WORLD.size)
    assert MPI.COMM_WORLD.allreduce(sizes) == [ranks] * ranks


@pytest.mark.parametrize(("ranks", "keeps_up"), [(2, True), (8, True), (64, False)])
def test_a_factor_that_leaves_most_ranks_idle_is_not_made(ranks, keeps_up):
    assert factors.factor_keeps_up(factors.Couplings((71, 71), 4, 6), ranks) == keeps_up
    assert factors.factor_keeps_up(factors.Couplings((20, 20), 4, 6), ranks)


def test_the_band_is_a_preconditioner_of_the_ksp(pair, monkeypatch):
    monkeypatch.setattr(TUNING, "small_band", 0)
    found, how = answer(pair[0])
    assert how == "cholesky on 60" and distance(found, pair[1]) < 1e-8


@pytest.mark.parametrize(
    ("setting", "coarse"), [("TUNING.small_band = 0", "auto"), ("", "iterative"), ("", "direct")]
)
def test_petscs_log_and_options_see_the_coarse_solve(case, setting, coarse):
    command("offline", case)
    text = f"""
        from cem_hpc.cli.main import main
        from cem_hpc.solvers.tuning import TUNING
        {setting}
        sys.exit(main(["online", "--coarse", "{coarse}", "-log_view", "-coarse_ksp_view"]))
    """
    run = script(text)
    assert re.search(r"^KSPMatSolve +[1-9]", run.stdout, re.MULTILINE), run.stdout
    assert "KSP Object: (coarse_)" in run.stdout and "nothing used" not in run.stderr
    assert ("type: python" in run.stdout) == (coarse != "direct")
