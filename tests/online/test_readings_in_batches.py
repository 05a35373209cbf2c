"""What is read off all the answers of a batch at once belongs to the right one."""

import warnings

import numpy as np
import pytest

import cem_hpc as cem
from cases import WIDE_SPOT
from cem_hpc.online.accuracy_warnings import Doubts

pytestmark = [
    pytest.mark.collective,
    pytest.mark.filterwarnings("ignore::cem_hpc.InputWarning"),
]
DROP = {"xmin": "dirichlet", "xmax": "dirichlet", "default": "neumann"}


@pytest.mark.parametrize("discretization", ["elements", "volumes"])
def test_each_load_has_its_own_level_and_none_in_a_floating_piece(discretization):
    kappa = np.ones((10, 10))
    kappa[3:8, 6] = kappa[3, 6:] = kappa[7, 6:] = 0  # around a piece that touches ymax
    levels, problem = (100, 200), cem.Problem(kappa, boundary=DROP)
    loads = [cem.Load(0.0, {"xmin": level, "xmax": level + 1}) for level in levels]
    with cem.build(problem, basis="spectral", discretization=discretization) as model:
        for x in (0, 1):  # as many probes, but others
            for entry, level in zip(model.readings(loads, [(x, 0.25)]), levels, strict=True):
                assert entry["probes"] == pytest.approx([level + x], abs=1e-6)
                assert entry["extremes"]["ymax"] == pytest.approx([level, level + 1], abs=0.1)


def test_a_rate_is_read_as_it_was_held_where_its_side_meets_another():
    problem = cem.Problem(1.0, cells=(8, 8), boundary=DROP | {"ymin": "dirichlet"})
    with cem.build(problem, basis="spectral") as model:
        flows = model.solve(0.0, {"xmax": {"rate": 3}}, tolerance=1e-9).side_fluxes()
    assert flows["xmax"] == pytest.approx(-3, rel=1e-7)


def test_a_doubt_names_its_load_behind_one_that_was_iterated():
    tight = "where(abs(x - 0.5) < 0.25 and abs(y - 0.5) < 0.25, 1e-6, 1)"
    spot = WIDE_SPOT
    well = cem.Load(0.0, {"xmin": 1}, [{"at": (0.1, 0.1), "rate": 1}], "well")
    with (
        cem.build(cem.Problem(tight, boundary=DROP, cells=(32, 32)), block=8, modes=1) as model,
        pytest.warns(cem.InputWarning, match=r"in load 'spot', u at \(0.5625, 0.5625\)"),
    ):
        model.solve_many([well, cem.Load(spot, {"xmin": 1}, name="spot")])


def test_an_answer_that_is_still_moving_is_not_blamed_for_an_overshoot_too():
    with cem.build(cem.Problem(1.0, boundary=DROP, cells=(8, 8)), block=4) as model:
        answer, found = model.solve(0.0, {"xmin": 1})._answer, []
        answer.field *= 2
        for corrections in ({}, {0: -answer.field.ravel() / 2}):
            doubts = Doubts(model._stage.basis)
            doubts.examine([answer], np.array([[-1.0, 1.0]]), [np.inf], corrections)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                doubts.warn()
            found.append(["maximum principle" in str(w.message) for w in caught])
    assert found == [[True], [False]]
