"""Where two loads nearly cancel, each one's small error is a large one of their sum."""

import numpy as np
import pytest

import cem_hpc as cem

pytestmark = [pytest.mark.collective, pytest.mark.filterwarnings("error::cem_hpc.InputWarning")]

N, TOLERANCE, TIMES = 60, 0.01, np.geomspace(1e-3, 1, 9)
CENTRES, ORDERS = (np.arange(N) + 0.5) / N, np.arange(1, N + 1)
#: The modes of a bar of two-point volumes between two Dirichlet ends, and how fast they decay.
MODES = np.sin(np.pi * np.outer(CENTRES, ORDERS))
MODES /= np.linalg.norm(MODES, axis=0)
DECAYS = (2 * N * np.sin(np.pi * ORDERS / (2 * N))) ** 2
#: The first mode needs one vector, and hides a spike that needs many.
SMOOTH, SPIKE = MODES[:, :1], 1e-3 * np.eye(N)[:, 2:3]
EXACT = -np.expm1(-np.outer(TIMES, DECAYS)) / DECAYS * (SPIKE.T @ MODES) @ MODES.T


def history_of(sign):
    ends = {"xmin": "dirichlet", "xmax": "dirichlet"}
    bar = cem.Problem(1.0, boundary=ends, cells=(N, 1), capacity=1.0)
    loads = [cem.Load(SMOOTH + SPIKE, name="both"), cem.Load(sign * SMOOTH, name="smooth")]
    probes = [(x, 0.5) for x in CENTRES]
    with cem.build(bar, discretization="volumes") as model:
        return model.evolve(loads, TIMES, probes=probes, tolerance=TOLERANCE, together=True)[0]


def error_of(readings):
    return (np.linalg.norm(readings.probes - EXACT, axis=1) / np.linalg.norm(EXACT, axis=1)).max()


def test_a_history_is_built_again_until_the_sum_is_within_the_tolerance():
    history = history_of(-1)
    assert error_of(history.readings) < history.estimate <= TOLERANCE


def test_a_compact_model_tells_when_new_schedules_make_its_loads_cancel():
    compact = history_of(1).compact()
    with pytest.warns(cem.InputWarning, match="estimated error is .* above the tolerance"):
        readings = compact.respond(TIMES, {"smooth": [[0, -1]]})
    assert error_of(readings) < readings.estimates.max() < 30 * error_of(readings)
