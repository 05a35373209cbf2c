"""The answer does not depend on the number of ranks, in either stage."""

import functools

import numpy as np
import pytest

from cases import check_field_cases, unequal_pair, write_field_cases
from support import ROOT, command, distance, python, read_json, read_u, script

LOADS = """
[[load]]
name = "new boundary data"
source = { file = "f.npy" }
boundary = { xmin = "sin(4 * y)", ymax = 2 }
"""

ANSWERS = """
    sys.path.insert(0, sys.argv[2])
    from cases import MIXED_DATA, f, medium, MIXED, unequal_pair
    from mpi4py import MPI

    mixed = {"source": f, "boundary": MIXED_DATA}
    runs = {
        "2d": (medium((37, 26), 2, 1e6), MIXED, mixed, {"block": 5}),
        "paper": (medium((37, 26), 0, 1e6), MIXED, mixed, {"block": 5, "basis": "paper"}),
        "3d": (medium((10, 9, 11), 1, 1e6), MIXED, mixed, {"block": 3, "basis": "stabilized"}),
        "split cluster": (np.ones((24, 24)), MIXED, mixed, {"block": 8, "modes": 2, "layers": 1}),
        "two elements": (medium((12, 6), 0, 1e6), MIXED, mixed, {"block": 6}),
        "closed": (medium((20, 20), 0, 1e6), "neumann", {"source": "x - y"}, {}),
        "closed, two elements": (medium((8, 4)), "neumann", {"source": "x - y"}, {"block": 4}),
    }
    for end in (1, -2):  # most ranks know nothing of the element that is pinned
        kappa = np.ones((80, 8))
        kappa[end, 4] = 100
        runs[f"long {end}"] = (kappa, "neumann", {"source": "x - y"}, {"block": 4, "layers": 1})
    found = {}
    for name, (kappa, kinds, load, method) in runs.items():
        problem = cem.Problem(kappa, (1,) * (3 if name == "3d" else 2), kinds)
        with cem.build(problem, **method) as model:
            solution = model.solve(**load, reference=True)
            found[name] = solution.gather()
            found[name + " error"] = 1 + solution.error_energy
            assert 0.7 < solution.estimate / solution.error_energy < 1.5
    problem, _ = unequal_pair()
    for basis in ("paper", "stabilized"):
        with cem.build(problem, basis=basis, block=3, modes=2, layers=1) as model:
            found[f"unequal {basis}"] = model.solve(**mixed).gather()
    with cem.build(problem, basis="spectral", block=3) as model:
        found["unequal spectral"] = model.solve(**mixed, tolerance=1e-10).gather()
    if MPI.COMM_WORLD.rank == 0:
        np.savez(sys.argv[1], **found)
"""


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    @functools.cache
    def on(ranks):
        path = tmp_path_factory.mktemp("answers") / "found.npz"
        script(ANSWERS, path, ROOT / "tests", ranks=ranks)
        with np.load(path) as file:
            return dict(file)

    return on(1), on


@pytest.mark.parametrize("ranks", [2, 3, 7])
def test_scripts_give_the_serial_answer(answers, ranks):
    serial, on = answers
    distances = {name: distance(value, serial[name]) for name, value in on(ranks).items()}
    assert np.max(list(distances.values())) < 1e-8, distances


@pytest.mark.parametrize("ranks", [1, 2, 3, 7])
def test_unequal_cells_give_the_plain_answer(answers, ranks):
    found, (_, plain) = answers[1](ranks), unequal_pair()
    edges = [[0, 3, 6, 9, 12], [0, 3, 6, 9]]
    for basis in ("paper", "stabilized"):
        expected = plain.multiscale(basis, edges, (3, 3), 2, 1)
        assert distance(found[f"unequal {basis}"], expected) < 1e-8
    assert distance(found["unequal spectral"], plain.fine()) < 1e-8


def test_volumes_give_the_uncondensed_answer_on_seven_ranks():
    options = ("-q", "-x", "-p", "no:cacheprovider", "-k", "uncondensed or (exact and fixed)")
    python("-m", "pytest", *options, "tests/multiscale/test_networks.py", ranks=7, cwd=ROOT)


@pytest.mark.parametrize(("offline", "online", "block"), [(3, 2, 5), (1, 7, 5), (7, 7, 15)])
def test_a_basis_serves_any_number_of_ranks(case, cli, offline, online, block):
    (case.parent / "loads.toml").write_text(LOADS)
    np.save("f.npy", np.random.default_rng(0).normal(size=(30, 22)))
    method = ("--set", f"method.block={block}")
    cli("offline", case, *method, "-o", "serial.h5")
    python("-m", "cem_hpc.offline", case, *method, ranks=offline)
    for extra in ((), ("--loads", "loads.toml")):
        cli("online", "serial.h5", "-o", "expected.h5", "--reference", "--report", "1.json", *extra)
        python("-m", "cem_hpc.online", "--reference", "--report", "n.json", *extra, ranks=online)
        assert distance(read_u("solution.h5"), read_u("expected.h5")) < 1e-8
        found, expected = (read_json(name)["loads"][0] for name in ("n.json", "1.json"))
        for key in ("energy_norm", "l2_norm", "error_energy", "side_fluxes", "probes"):
            assert found[key] == pytest.approx(expected[key], rel=1e-6, abs=1e-9), key


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("lacking", ["", "mumps suitesparse hypre"])
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_each_coarse_and_fine_solver_gives_the_same_answer(case, cli, solver, lacking, ranks):
    cli("offline", case)
    cli("online", "-o", "expected.h5", "--reference", "--report", "expected.json")
    text = f"""
        from cem_hpc.cli.main import main
        from cem_hpc.solvers import factors
        from cem_hpc.parallel import ksp as linear

        has = linear.has_package
        linear.has_package = lambda name: name not in {lacking!r} and has(name)
        if {solver == "iterative"}:
            factors._FLOP_LIMITS.update({{True: 0, False: 0}})
        sys.exit(main(["online", "--reference", "--report", "found.json"]))
    """
    script(text, ranks=ranks)
    found, expected = read_json("found.json"), read_json("expected.json")
    assert found["coarse_solver"].startswith("preonly" if solver == "direct" else "cg")
    assert distance(read_u("solution.h5"), read_u("expected.h5")) < 1e-8
    load, error = found["loads"][0], expected["loads"][0]["error_energy"]
    assert load["error_energy"] == pytest.approx(error, rel=1e-5)
    assert 0.7 < load["estimate"] / error < 1.5  # the smoother, and so the estimate, varies by rank


def test_petsc_options_reach_each_solver(case, cli):
    options = ["-patch_ksp_type", "cg", "-patch_pc_type", "jacobi", "-patch_ksp_converged_reason"]
    options += [
        "-eig_eps_converged_reason",
        "-coarse_ksp_type",
        "cg",
        "-coarse_ksp_converged_reason",
    ]
    options += ["-fine_ksp_converged_reason", "--set", "method.block=7"]
    printed = command("run", case, "--reference", *options).stdout
    assert all(f"{prefix}_ " in printed for prefix in ("eig", "patch", "coarse", "fine"))
    cli("run", case, "--set", "method.block=7", "-o", "plain")
    assert distance(read_u("results/solution.h5"), read_u("plain/solution.h5")) < 1e-6


@pytest.mark.slow
def test_the_built_in_example_on_64_ranks(tmp_path):
    python("-m", "cem_hpc.offline", "--report", "off.json", ranks=64, cwd=tmp_path, timeout=900)
    python("-m", "cem_hpc.online", "--reference", "--report", "on.json", ranks=2, cwd=tmp_path)
    assert read_json(tmp_path / "off.json")["ranks"] == 64
    assert read_json(tmp_path / "on.json")["loads"][0]["error_energy"] < 1e-3


@pytest.mark.slow
def test_wells_and_time_on_64_ranks(tmp_path, cli):
    write_field_cases(tmp_path)
    for name in ("field", "history"):
        command("run", f"{name}.toml", "-o", name, ranks=64, cwd=tmp_path, timeout=900)
        (tmp_path / name / "solution.h5").rename(tmp_path / f"{name}.h5")
    check_field_cases(cli, tmp_path)
