"""What has no capacity follows at once: a well's level, and the value on a Dirichlet side."""

import math

import numpy as np
import pytest

import cem_hpc as cem

pytestmark = [pytest.mark.collective, pytest.mark.filterwarnings("error::cem_hpc.InputWarning")]

INDEX = 0.5
WELL = {"name": "w", "type": "well", "connections": [{"cell": (7, 0), "index": INDEX}]}


def bar(**keys):
    """It has the conductance 3 from end to end."""
    ends = {"xmin": "dirichlet", "xmax": "dirichlet"}
    return cem.Problem(3.0, boundary=ends, cells=(10, 1), capacity=2.0, **keys)


def gains(compact):
    """Of its state space, by output: just after a unit step, and when all is steady."""
    space = compact.state_space()
    steady = space.D - space.C @ np.linalg.solve(space.A, space.B)
    return (dict(zip(compact.output_names, g[:, 0], strict=True)) for g in (space.D, steady))


def test_a_state_space_has_the_jump_of_a_well_s_level():
    with cem.build(bar(regions=[WELL])) as model:
        (history,) = model.evolve([cem.Load(0, {"w": {"rate": 4}})], [1e-4, 5], tolerance=1e-6)
    at_once, steady = gains(history.compact())
    assert at_once["level_w"] == pytest.approx(4 / INDEX, rel=1e-5)
    # The well's cell lies at x = 0.75, and drains to both ends.
    assert steady["level_w"] == pytest.approx(4 / INDEX + 4 * 0.75 * 0.25 / 3, rel=1e-5)
    assert [steady[f"flux_{name}"] for name in ("xmin", "xmax", "w")] == pytest.approx([1, 3, -4])


@pytest.mark.parametrize("discretization", ["elements", "volumes"])
def test_a_state_space_has_the_value_on_a_side(discretization):
    probes = [(0, 0.5), (0.02, 0.5)]
    with cem.build(bar(), discretization=discretization, basis="spectral") as model:
        load = cem.Load(0, {"xmin": 5})
        (history,) = model.evolve([load], [1e-3, 5], probes=probes, tolerance=1e-6)
    at_once, steady = gains(history.compact())
    assert at_once["u(0 0.5)"] == pytest.approx(5)
    assert steady["u(0.02 0.5)"] == pytest.approx(4.9, rel=1e-5)
    assert steady["flux_xmin"] == pytest.approx(-15, rel=1e-5)


def test_a_well_with_a_rate_starts_at_the_level_of_its_cell():
    load = cem.Load(0, {"xmin": 100, "xmax": 104, "w": {"rate": -1}})
    with cem.build(bar(regions=[WELL])) as model:
        (history,) = model.evolve([load], [0, 5], initial="100 + 4 * x")
    assert history.readings.levels["w"] == pytest.approx([103, 103 - 1 / INDEX - 1 / 16], rel=1e-5)


def test_a_plate_with_a_rate_starts_at_the_level_around_it():
    """With elements its nodes hold heat, so a wrong start would stay for ever."""
    plate = {"name": "plate", "type": "dirichlet", "where": "x < 0.2"}
    problem = cem.Problem(1.0, boundary="neumann", cells=(10, 2), regions=[plate], capacity=2.0)
    with cem.build(problem, discretization="elements") as model:
        load = cem.Load(0, {"plate": {"rate": math.pi}})
        (history,) = model.evolve([load], [0, 0.1, 1], initial=300)
    assert history.readings.levels["plate"][0] == pytest.approx(300)
    assert history.readings.stored == pytest.approx(300 * 2 * 0.8 + math.pi * history.times)
