"""An answer's norms are those of its own field, wherever their numbers come from."""

import math

import numpy as np
import pytest

import cem_hpc as cem
from cases import MIXED_DATA, WIDE_SPOT, f, medium, mixed_pair, random_widths
from plain import Plain

pytestmark = [pytest.mark.collective, pytest.mark.filterwarnings("ignore::cem_hpc.InputWarning")]
#: The energy comes from the iteration, from the estimate, or from neither.
WAYS = [
    ({"basis": "spectral"}, {"tolerance": 0.3}),
    ({"layers": 0}, {"tolerance": math.inf}),
    ({"layers": 0}, {"tolerance": math.inf, "estimate": False}),
]


def check(solution, plain):
    u = np.nan_to_num(solution.gather())
    assert solution.energy_norm == pytest.approx(plain.energy(u), rel=1e-10)
    assert solution.l2_norm == pytest.approx(plain.l2_norm(u), rel=1e-12)


@pytest.mark.parametrize(("method", "options"), WAYS)
@pytest.mark.parametrize("cells", [(11, 9), (6, 5, 4)])
@pytest.mark.parametrize("level", [None, 40.0])
def test_with_all_kinds_of_boundary_on_unequal_cells(cells, level, method, options):
    """A common `level` in the boundary data is set aside for the solve, yet counts in the norms."""
    size = (1.0,) * len(cells)
    problem, plain = mixed_pair(medium(cells, 1), size, widths=random_widths(cells, size))
    ambient = {"ambient": level}
    raised = {"xmin": level, "ymin": [level, 1], "xmax": ambient, "ymax": ambient}
    with cem.build(problem, block=3, **method) as model:
        check(model.solve(f, raised if level else MIXED_DATA, **options), plain)


@pytest.mark.parametrize(("method", "options"), WAYS)
def test_on_floating_pieces_among_dead_cells(method, options):
    """The solver's springs hold some energy in so rough an answer, and it must not count."""
    kappa = medium((7, 8, 5), contrast=10)
    kappa[:, 5] = kappa[2, 2, 2] = 0
    wells = [{"at": (0.1, 0.1, 0.1), "rate": 1}, {"at": (0.9, 0.5, 0.8), "rate": -1}]
    with cem.build(cem.Problem(kappa, boundary="neumann"), block=3, **method) as model:
        solution = model.solve(wells=wells, **options)
    assert np.isnan(solution.gather()[:, 6:]).all()
    check(solution, Plain(kappa, (1, 1, 1), lambda *_: "neumann", *[lambda *x: 0.0] * 4))


def test_a_point_that_is_off_is_found_in_any_part_of_a_batch():
    """Only the corrections that may get a warning are kept, and they must stay with their loads."""
    tight = "where(abs(x - 0.5) < 0.25 and abs(y - 0.5) < 0.25, 1e-6, 1)"
    problem = cem.Problem(
        tight, boundary={"xmin": "dirichlet", "xmax": "dirichlet"}, cells=(32, 32)
    )
    loads = [cem.Load(0, {"xmin": 1}, [{"at": (0.1, 0.1), "rate": 1}])]
    loads += [cem.Load(0, {"xmin": 1})] * 18
    spot = WIDE_SPOT
    loads.insert(18, cem.Load(spot, {"xmin": 1}, name="spot"))
    with cem.build(problem, block=8, modes=1) as model, pytest.warns(cem.InputWarning) as caught:
        model.solve_many(loads)
    (message,) = (str(warning.message) for warning in caught)
    assert "load 'spot', u at (0.5625, 0.5625) is off" in message and "more load" not in message
