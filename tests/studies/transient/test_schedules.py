"""A schedule for each terminal, schedules from tables, and wells with storage."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import exp1, j0, j1, y0, y1

import cem_hpc as cem
from cem_hpc.case.schedules import read_schedule
from support import read_json

pytestmark = pytest.mark.filterwarnings("error::cem_hpc.InputWarning")
PADDING = {"cells": 24, "length": 4000, "growth": 1.25}
LINE = [PADDING | {"reverse": True}, {"cells": 25, "width": 10}, PADDING]


def well(name, at, **keys):
    return {"name": name, "type": "well", "path": list(at), "radius": 0.1, **keys}


@pytest.mark.collective
def test_nine_wells_with_their_own_schedules_add_up_as_theis_has_it(common_path):
    places = [(x, y) for x in (-80, 0, 90) for y in (-70, 0, 80)]
    wells = [well(f"P{k}", at) for k, at in enumerate(places)]
    problem = cem.Problem(300, widths=[LINE] * 2, origin=[-4125] * 2, regions=wells, capacity=1e-2)
    schedules = [[[0.1 * k, 1 + k], [1 + 0.2 * k, 0.5]] for k in range(9)]
    boundary = {f"P{k}": {"rate": -20, "schedule": own} for k, own in enumerate(schedules)}
    times, probe = np.array([0.55, 1.5, 4.0]), (40, 40)
    with cem.build(problem, loads=[cem.Load(boundary=boundary, name="field")]) as model:
        model.save(common_path / "basis.h5")
    with cem.load(common_path / "basis.h5") as model:
        (history,) = model.evolve(None, times, probes=[probe])
    expected = np.zeros(3)
    for at, ((start, first), (later, second)) in zip(places, schedules, strict=True):
        for switch, change in ((start, first), (later, second - first)):
            lags = np.maximum(times - switch, 1e-12)
            far = np.sum(np.subtract(at, probe) ** 2) * 1e-2 / (4 * 300 * lags)
            expected -= 20 * change / (4 * np.pi * 300) * exp1(far)
    assert history.name == "field"
    np.testing.assert_allclose(history.readings.probes[:, 0], expected, rtol=0.01)
    np.testing.assert_allclose(history.readings.side_fluxes["P7"], [0, 160, 10])
    assert history.compact().respond([4.0], {"field: P7": [[0, 2]]}).side_fluxes["P7"] == 40


@pytest.mark.collective
@pytest.mark.parametrize("discretization", ["elements", "volumes"])
def test_a_terminal_s_schedule_leaves_the_rest_of_its_load_alone(discretization):
    """With a state, and more schedules than one basis takes. The truth is a sum of histories."""
    sides = {"xmin": "dirichlet", "xmax": {"type": "robin", "b": 3}, "ymin": "dirichlet"}
    problem = cem.Problem("1 + x", cells=(10, 8), boundary=sides, capacity=2)
    given = {
        "xmin": ("level", "y"),
        "xmax": ("level", 5),
        "ymax": ("value", 2),
        "ymin": ("rate", 1),
    }
    plain = {"xmin": "y", "xmax": {"ambient": 5}, "ymax": 2, "ymin": {"rate": 1}}
    schedules = {name: [[0, 1], [0.05 * k, 0.5 + k]] for k, name in enumerate(given, 1)}
    boundary = {name: {key: x, "schedule": schedules[name]} for name, (key, x) in given.items()}
    shut, times = {"ymin": {"rate": 0}}, [0.08, 0.3]
    parts = [cem.Load(boundary=shut | {n: plain[n]}, schedule=schedules[n]) for n in given]
    with cem.build(problem, basis="spectral", discretization=discretization) as model:
        (whole,) = model.evolve([cem.Load(3.0, boundary)], times, initial="x", tolerance=1e-5)
        histories = model.evolve([cem.Load(3.0, shut)], times, initial="x", tolerance=1e-6)
        histories += model.evolve(parts, times, tolerance=1e-6)
        for k in range(2):
            expected = sum(own[k].gather() for own in histories)
            np.testing.assert_allclose(whole[k].gather(), expected, atol=1e-4 * expected.max())
        with pytest.warns(cem.InputWarning, match="schedule of load 'load0' is not applied"):
            model.solve(boundary=boundary)
        with pytest.raises(cem.InputError, match="'xmax' has a schedule of its own"):
            model.evolve(parts, times, initial=cem.Load(boundary=boundary))
        with pytest.raises(cem.InputError, match="the type 'neumann' takes an inflow"):
            model.solve(boundary={"ymax": {"level": 1}})


def cooper(alpha, beta):
    """Cooper, Bredehoeft and Papadopulos, Water Resources Research 3 (1967): `H / H₀`."""

    def integrand(log):
        u = np.exp(log)
        delta = (u * j0(u) - 2 * alpha * j1(u)) ** 2 + (u * y0(u) - 2 * alpha * y1(u)) ** 2
        return np.exp(-beta * u**2 / alpha) / delta

    return 8 * alpha / np.pi**2 * quad(integrand, -15, 3, limit=200)[0]


@pytest.mark.collective
def test_a_slug_test_recovers_as_cooper_bredehoeft_and_papadopulos_found():
    padding = {"cells": 26, "length": 600, "growth": 1.22}
    line, storage = [padding | {"reverse": True}, {"cells": 7, "width": 0.6}, padding], np.pi * 0.01
    keys = {"widths": [line] * 2, "origin": [-602.1] * 2, "capacity": 1e-4}
    problem = cem.Problem(5.0, regions=[well("w", (0, 0), storage=storage)], **keys)
    betas, shut = np.array([0, 0.1, 0.5, 2, 5, 20]), [cem.Load(boundary={"w": {"rate": 0}})]
    with cem.build(problem) as model:
        (history,) = model.evolve(shut, betas * 0.01 / 5, initial={"levels": {"w": 0.5}})
        with pytest.raises(
            cem.InputError, match="only if it is a well with storage, and has a rate"
        ):
            model.evolve([cem.Load(boundary={"w": 1})], [1], initial={"levels": {"w": 0.5}})
    expected = [1.0, *(cooper(1e-4, beta) for beta in betas[1:])]
    np.testing.assert_allclose(history.readings.levels["w"] / 0.5, expected, atol=3e-3)
    np.testing.assert_allclose(history.readings.stored[:4], 0.5 * storage, rtol=1e-6)


TABLES = [
    "time,P1,P2\n0,1.5,7\n30,0,8\n",
    "\ufeffPumping 2024;;\r\nTime (d);p1 (m³/d);Remark\r\n0;1,5;on\r\n30;0;\r\n;;\r\n",
    "time,P2,P1\nd,m3/d,m3/d\n0,7,1.5\n30,8,0\n",
    ",P2,P1,day\n0,7,1.5,0\n1,8,0,30\n",
    "date\tP2\tP1\n0\t\t1.5\n30\t8\t0\n",
]


@pytest.mark.parametrize("text", TABLES)
def test_tables_as_people_save_them(tmp_path, text):
    (tmp_path / "q.csv").write_bytes(text.encode())
    table = {"file": str(tmp_path / "q.csv"), "name": "P1"}
    assert read_schedule(table, "it", []) == ((0, 1.5), (30, 0))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,P1,P2\n0,1,2\n5,,3\n", "line 3 has no number as its value"),
        ("date,P1\n2024-01-01,1\n2024-02-01,2\n", "line 2 .* not as a date"),
        ("time,P11,P2\n0,1,2\n", "no column 'P1'; did you mean 'p11'"),
        ("time,P1,p1\n0,1,2\n", "2 columns that are named 'P1'"),
        ("time,P1\n5,1\n3,2\n", r"q\.csv, must increase"),
        ("0 1 2\n3 2 2\n", "needs a line of names"),
    ],
)
def test_faulty_tables_are_refused(tmp_path, text, message):
    (tmp_path / "q.csv").write_text(text)
    with pytest.raises(cem.InputError, match=message):
        read_schedule({"file": str(tmp_path / "q.csv"), "name": "P1"}, "it", [])


CASE = """
domain = { size = [8, 8], cells = [8, 8] }
medium.value = 1
capacity.value = 1
boundary.default = "neumann"
region = [{ name = "P1", type = "well", path = [4.5, 4.5], radius = 0.01, storage = 2 }]
time = { at = [10, 40], initial = { levels = { P1 = 3 } } }
[[load]]
boundary = { P1 = { rate = -2, schedule = { file = "q.csv", name = "P1" } } }
"""


def test_a_case_reads_its_table_from_its_own_folder_and_protects_it(cli, tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    (tmp_path / "q.csv").write_text(TABLES[0])
    cli("offline", tmp_path / "case.toml", "-o", tmp_path / "b.h5")
    online = ("online", tmp_path / "b.h5", "--no-fields")
    cli(*online, "--report", tmp_path / "r.json")
    assert read_json(tmp_path / "r.json")["loads"][0]["stored"] == pytest.approx([-24, -84])
    assert "q.csv" in cli(*online, "--csv", tmp_path / "q.csv", status=2)
