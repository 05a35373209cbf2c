"""The faults that users of MPI and PETSc report."""

import os

import pytest

import cem_hpc as cem
from cases import medium
from support import ENVIRONMENT, all_cores, command, message_of, script

ONE_RANK_RAISES = """
    from mpi4py import MPI

    def source(x, y):
        if MPI.COMM_WORLD.rank == 1 and sys.argv[1] == "callable":
            raise KeyError("only here")
        return x

    with cem.build(cem.Problem(1.0, cells=(20, 20))) as model:
        if MPI.COMM_WORLD.rank == 1 and sys.argv[1] == "script":
            raise KeyError("only here")
        model.solve(source)
"""


@pytest.mark.parametrize("place", ["script", "callable"])
def test_one_rank_raises_in_a_script(place):
    result = script(ONE_RANK_RAISES, place, ranks=3, status=1, timeout=60)
    assert result.stderr.count("Traceback") == 1 and "only here" in result.stderr


@pytest.mark.parametrize("target", ["solver.condense", "basis_functions.owned_part"])
def test_one_rank_raises_in_a_command(case, target):
    text = f"""
        from mpi4py import MPI
        from cem_hpc.cli.main import main
        from cem_hpc.multiscale.elements import solver
        from cem_hpc.multiscale.patches import basis_functions

        def fail(*_):
            raise MemoryError("on one rank")

        if MPI.COMM_WORLD.rank == 2:
            {target} = fail
        sys.exit(main(["offline", "case.toml"]))
    """
    assert "on one rank" in message_of(script(text, ranks=3, status=1, timeout=60))
    assert os.listdir() == ["case.toml"]


def test_a_mismatched_launcher_stops_before_writing(case):
    result = command("offline", case, env={"PMI_SIZE": "4", "PMI_RANK": "0"}, status=1)
    assert "each is rank 0 of 1" in message_of(result) and os.listdir() == ["case.toml"]
    assert "FAULT: the launcher" in command("doctor", env={"PMI_SIZE": "4"}, status=1).stdout


def test_a_petsc_without_mpi_stops_before_writing(case):
    text = """
        from cem_hpc.cli.main import main
        from petsc4py import PETSc

        PETSc.COMM_WORLD = PETSc.COMM_SELF
        sys.exit(main(["offline", "case.toml"]))
    """
    assert "built without MPI" in message_of(script(text, ranks=2, status=1))
    assert os.listdir() == ["case.toml"]


def test_a_serial_run_inside_an_allocation(case):
    command("offline", case, env={"SLURM_NTASKS": "8", "SLURM_NPROCS": "8", "SLURM_PROCID": "0"})
    assert (case.parent / "basis.h5").exists()


def test_doctor_names_the_stack():
    printed = command("doctor", ranks=2).stdout
    assert all(printed.count(f"\n{name} ") == 1 for name in ("MPI", "PETSc", "SLEPc", "HDF5"))


@pytest.mark.skipif(os.cpu_count() < 2, reason="BLAS takes no more threads than there are cores")
@pytest.mark.parametrize(("setting", "threads"), [({}, 1), ({"OMP_NUM_THREADS": "2"}, 2)])
def test_blas_has_one_thread_unless_the_user_says_otherwise(monkeypatch, setting, threads):
    for name in [name for name in ENVIRONMENT if name.endswith("_NUM_THREADS")]:
        monkeypatch.delitem(ENVIRONMENT, name)
    text = """
        from threadpoolctl import threadpool_info

        cem.build(cem.Problem(1.0, cells=(4, 4))).close()
        print({pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"})
    """
    with all_cores():
        assert script(text, env=setting).stdout.strip() == str({threads})


def test_importing_neither_starts_mpi_nor_reads_the_arguments():
    text = """
        problem = cem.Problem(1.0, cells=(4, 4))
        [getattr(cem, name) for name in cem.__all__]
        print([name for name in sys.modules if name.startswith(("mpi4py", "petsc4py", "h5py"))])
        cem.build(problem).solve(1.0)
    """
    assert script(text, "-coarse_pc_type", "nonsense").stdout.strip() == "[]"


def test_200_cycles_stay_flat_while_one_rank_collects_garbage():
    text = """
        import gc, psutil
        from mpi4py import MPI

        gc.disable()
        problem, sizes = cem.Problem("1 + x * y", cells=(12, 8)), []
        for cycle in range(200):
            model = cem.build(problem, block=4, layers=1)
            model.solve(1.0, "x", reference=True)
            if cycle % 2:
                model.close()
            if cycle % 2 == MPI.COMM_WORLD.rank:
                gc.collect()
            sizes.append(psutil.Process().memory_info().rss / 2**20)
        growth = MPI.COMM_WORLD.allreduce(sizes[-1] - sizes[40], MPI.MAX)
        assert growth < 5, growth
    """
    assert script(text, ranks=2, timeout=240).stderr == ""


def test_shells_that_outlive_the_script_do_not_crash_its_exit():
    text = """
        model = cem.build(cem.Problem(1.0, cells=(12, 12)))
        pc, basis = model.petsc.preconditioner(), model.petsc.basis()
        model.petsc.preconditioner()
    """
    assert script(text, ranks=2).stderr == ""


@pytest.mark.long
def test_5000_patches_on_one_rank():
    problem = cem.Problem(medium((150, 150), contrast=10), (1, 1))
    with cem.build(problem, block=2, modes=1, layers=1) as model:
        assert model.info["coarse_dofs"] == 75**2
        assert model.solve(1.0).estimate < 0.1


def test_separate_communicators_solve_separate_problems():
    text = """
        from mpi4py import MPI

        half = MPI.COMM_WORLD.rank % 2
        comm = MPI.COMM_WORLD.Split(half)
        with cem.build(cem.Problem(1.0 + half, cells=(12, 12)), comm=comm) as model:
            value = model.solve(1.0 + half).probe([(0.5, 0.5)])[0]
        assert abs(value - 0.0737) < 1e-3, value
    """
    assert script(text, ranks=3).stderr == ""


@pytest.mark.parametrize(
    ("options", "ranks", "stage"),
    [
        (
            "-eig_eps_max_it 1 -eig_eps_tol 1e-300 -eig_eps_ncv 9",
            2,
            "the eigenproblem of element (",
        ),
        ("-patch_ksp_type cg -patch_pc_type none -patch_ksp_max_it 1", 2, "the patch of element ("),
        ("-coarse_ksp_type cg -coarse_pc_type none -coarse_ksp_max_it 1", 1, "the coarse system"),
        ("-fine_pc_type none -fine_ksp_max_it 1", 2, "the fine system"),
    ],
)
def test_a_solver_that_does_not_converge_is_named(case, options, ranks, stage):
    method = ("--set", "method.block=7", "--set", "method.modes=3")
    result = command("run", case, "--reference", *method, *options.split(), ranks=ranks, status=1)
    assert stage in message_of(result) and "did not converge" in message_of(result)
    assert not (case.parent / "results" / "solution.h5").exists()
