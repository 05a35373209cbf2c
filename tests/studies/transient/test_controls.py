"""What a terminal does when a load leaves it out, or a schedule scales it."""

import numpy as np
import pytest
from scipy.special import exp1

import cem_hpc as cem
from cem_hpc.parallel.stack import MPI

pytestmark = [pytest.mark.collective, pytest.mark.filterwarnings("error::cem_hpc.InputWarning")]

T, S, Q = 450.0, 2e-4, -800.0
NATURAL = cem.Load(0, {"xmin": 102, "xmax": 100}, name="natural")
PUMPING = cem.Load(0, {"a": {"rate": Q}, "b": {"rate": 0}}, name="pumping")


def theis(r, t):
    return Q / (4 * np.pi * T) * exp1(r**2 * S / (4 * T * np.asarray(t)))


def aquifer(**keys):
    """It is 2 × 4005 m wide, with the wells `a` at the origin and `b` 100 m away."""
    padding = {"cells": 20, "length": 3850, "growth": 1.25}
    axis = [padding | {"reverse": True}, {"cells": 31, "width": 10}, padding]
    wells = [
        {"name": name, "type": "well", "path": [x, 0], "radius": 0.1}
        for name, x in (("a", 0), ("b", 100))
    ]
    sides = {"xmin": "dirichlet", "xmax": "dirichlet"}
    problem = cem.Problem(
        T, boundary=sides, widths=[axis, axis], origin=[-4005] * 2, regions=wells, capacity=S
    )
    return cem.build(problem, **keys)


@pytest.fixture(scope="module")
def model():
    with aquifer() as built:
        yield built


@pytest.mark.parametrize("initial", [NATURAL, {"load": "natural"}])
def test_a_pump_is_shut_in_the_natural_flow_from_which_it_starts(model, initial):
    times = [0, 0.003, 0.03]
    (history,) = model.evolve(
        [NATURAL, PUMPING], times, initial=initial, together=True, probes=[(50, 0)]
    )
    found = history.readings
    expected = 101 - 50 / 4005 + np.append(0, theis(50, times[1:]))
    assert found.probes[:, 0] == pytest.approx(expected, abs=3e-3)
    assert found.side_fluxes["a"] == pytest.approx([0, -Q, -Q])
    assert found.levels["a"][0] == pytest.approx(101)


def test_each_history_starts_under_its_own_controls(model):
    natural = cem.Load(0, {"xmin": 102, "xmax": 100, "b": 90})
    held = cem.Load(0, {"a": 95, "b": 90})
    with pytest.warns(cem.InputWarning, match="'load0' does not name the well 'a'"):
        shut, drained = model.evolve([PUMPING, held], [0, 1], initial=natural, probes=[(0, 0)])
    steady = model.solve(0, natural.boundary | {"a": {"rate": 0}})
    assert shut.readings.probes[0] == pytest.approx(steady.probe([(0, 0)]))
    assert drained.readings.probes[0, 0] < 50
    # A level that is stated holds, and the history starts with its flow.
    assert shut.readings.levels["b"][0] == pytest.approx(90)
    assert shut.readings.side_fluxes["b"] == pytest.approx([steady.side_fluxes()["b"], 0], 1e-4)


def test_a_side_that_is_the_only_outlet_keeps_its_level_until_it_is_closed():
    problem = cem.Problem(1.0, cells=(40, 2), boundary={"xmin": "dirichlet"}, capacity=1.0)
    with cem.build(problem, discretization="volumes") as bar:
        (history,) = bar.evolve([cem.Load(0, {"xmin": {"rate": 0}})], [0, 9], initial=cem.Load(3))
    assert history.readings.levels["xmin"] == pytest.approx([0, 1], abs=1e-3)
    assert history.readings.side_fluxes["xmin"] == pytest.approx([3, 0], abs=1e-4)


def test_a_recovery_starts_from_the_level_and_the_flow_of_steady_pumping(model, tmp_path):
    steady = model.solve(0, PUMPING.boundary)
    rest = cem.Load(0, {"a": {"rate": 0}, "b": {"rate": 0}})
    for initial in (PUMPING, steady):
        (history,) = model.evolve([rest], [0, 0.03], initial=initial)
        recovered = steady.levels()["a"] - np.array([0, theis(0.1, 0.03)])
        assert history.readings.levels["a"] == pytest.approx(recovered, abs=3e-3)
        well = history[0].wells()["a"]
        assert [well["rate"], *well["layer_rates"]] == pytest.approx([Q, Q], 1e-4)
    history.compact().save(tmp_path / "model.npz")
    again = cem.load_compact(tmp_path / "model.npz").respond([0, 0.03])
    assert again.side_fluxes["a"] == pytest.approx([-Q, 0])


def test_a_well_that_is_left_out_is_named(model):
    load, named = cem.Load(0, {"a": {"rate": Q}}), r"the well 'b', .* injects .*\{\"rate\": 0\}"
    for call in (
        lambda: model.solve_many([load]),
        lambda: model.evolve([load], [0.05]),
        lambda: model.sensitivities([load], [(50, 0)]),
        lambda: model.sensitivities([cem.Load(wells=[{"at": (90, 0), "rate": Q}])], [(90, 0)]),
    ):
        with pytest.warns(cem.InputWarning, match=named):
            call()
    (history,) = model.evolve([PUMPING], [0.05], probes=[(50, 0)])
    assert history.readings.probes[0, 0] == pytest.approx(theis(50, 0.05), abs=3e-3)
    assert model.solve(0, {"a": {"rate": Q}, "b": 0}).side_fluxes()["b"] < -200
    model.evolve([load], [1e-4])  # the drawdown has not reached it yet


def test_a_basis_file_knows_which_wells_are_named(tmp_path):
    path = MPI.COMM_WORLD.bcast(tmp_path) / "basis.h5"
    loads = [cem.Load(0, {"a": -1, "b": 0}), cem.Load(0, {"a": -1}, name="careless")]
    with aquifer(loads=loads) as built:
        built.save(path)
    with cem.load(path) as stored, pytest.warns(cem.InputWarning, match="^load 'careless'.* 0$"):
        stored.solve_many()


def test_times_may_be_repeated(model):
    stopped = cem.Load(0, PUMPING.boundary, schedule=[[0, 1], [0.02, 1], [0.02, 0]])
    (history,) = model.evolve([stopped], [0.01, 0.01, 0.03, 0.03], probes=[(50, 0)])
    expected = np.repeat([theis(50, 0.01), theis(50, 0.03) - theis(50, 0.01)], 2)
    assert history.readings.probes[:, 0] == pytest.approx(expected, abs=3e-3)


@pytest.fixture(scope="module")
def plate():
    sides = {"xmax": {"type": "robin", "b": 4}}
    problem = cem.Problem(2.0, cells=(8, 2), boundary=sides, capacity=1.0)
    with cem.build(problem, discretization="volumes") as built:
        yield built


def test_a_schedule_that_scales_the_air_with_the_power_is_named(plate):
    power, air, halved = {"xmin": 80}, {"xmax": {"ambient": 300}}, [[0, 1], [10, 0.5]]
    named = "ambient value of 'xmax', by 0.5"
    with pytest.warns(cem.InputWarning, match=named):
        plate.evolve([cem.Load(0, power | air, schedule=halved)], [20], initial=300)
    (constant,) = plate.evolve([cem.Load(0, power | air)], [10, 20], initial=300)
    with pytest.warns(cem.InputWarning, match=named):
        constant.compact().respond([20], halved)
    loads = [cem.Load(0, air), cem.Load(0, power, schedule=halved)]
    (history,) = plate.evolve(loads, [20], initial=300, together=True, probes=[(0, 0.5)])
    assert history.readings.probes[0, 0] == pytest.approx(300 + 40 * (1 / 2 + 1 / 4), abs=0.05)
    plate.evolve([cem.Load(0, air, schedule=halved)], [20], initial=300)


def test_a_level_that_is_switched_off_is_named(plate):
    def air(ambient, schedule=None):
        return cem.Load(0, {"xmax": {"ambient": ambient}}, schedule=schedule)

    pulse = [[0, 1], [10, 0]]
    with pytest.warns(cem.InputWarning, match="'xmax' is held at the level 0"):
        plate.evolve([air(100, pulse)], [20], initial=20)
    (history,) = plate.evolve([air(20), air(80, pulse)], [10, 20], initial=20, together=True)
    assert history.readings.stored == pytest.approx([100, 20], abs=0.1)
    plate.evolve([air(80, pulse)], [20])
