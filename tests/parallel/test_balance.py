"""With dead cells the ranks get equal work, and the answers and choices of one rank."""

import json

import numpy as np
import pytest

from support import distance, script

LENS = """
    import json, warnings
    from mpi4py import MPI

    warnings.simplefilter("ignore", cem.InputWarning)
    world, (x, y, z) = MPI.COMM_WORLD, np.indices((48, 60, 10))
    kappa = np.exp(np.sin(x * y + z))[..., None] * [1, 3, 0.1] * (abs(x - y / 4) < 7)[..., None]
    problem = cem.Problem(kappa, (4, 5, 0.2), {"ymin": "dirichlet", "ymax": "dirichlet"})
    found = {}
    with cem.build(problem, discretization="volumes", block=2) as model:
        model.save(sys.argv[1] + ".h5")
        for name, own in (("built", model), ("opened", cem.load(sys.argv[2] + ".h5"))):
            solution = own.solve(1.0, {"ymin": 1.0}, tolerance=1e-9)
            work = np.where(np.isnan(solution.u), 0.12, 1.0).sum()
            found[name] = world.allreduce(work, MPI.MAX) * world.size / world.allreduce(work)
            field = np.nan_to_num(solution.gather())
            if world.rank == 0:
                np.save(f"{sys.argv[1]}-{name}.npy", field)
    found["method"] = cem.build(problem, discretization="volumes").info["method"]
    if world.rank == 0:
        print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    stem = tmp_path_factory.mktemp("lens") / "serial"
    return stem, json.loads(script(LENS, stem, stem).stdout)


@pytest.mark.parametrize("ranks", [2, 7])
def test_a_lens_is_shared_by_its_live_cells(serial, tmp_path, ranks):
    (stem, alone), own = serial, tmp_path / "own"
    found = json.loads(script(LENS, own, stem, ranks=ranks).stdout)
    assert found["method"] == alone["method"]
    for name in ("built", "opened"):
        assert found[name] < 1.15
        assert distance(np.load(f"{own}-{name}.npy"), np.load(f"{stem}-built.npy")) < 1e-7


def test_more_ranks_than_live_elements():
    text = """
        kappa = np.zeros((12, 8))
        kappa[:4, :4] = 1
        model = cem.build(cem.Problem(kappa, (12, 8), {"xmin": "dirichlet"}), block=4)
        assert abs(model.solve(1.0 * kappa, tolerance=1e-9).probe([(4, 2)])[0] - 8) < 1e-7
    """
    script(text, ranks=5)
