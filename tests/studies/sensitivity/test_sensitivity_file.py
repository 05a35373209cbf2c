"""The command, and what `info`, `plot` and `export` make of its file."""

import csv

import h5py
import numpy as np
import pytest

import cem_hpc as cem
from support import read_json, shows_a_field

TABLE = """
[sensitivities]
probes = [[0.5, 0.4], [[0.2, 0.2], [0.8, 0.6]], { flow = "xmax" }]
pairs = [["well", 1], ["first", 0], [1, 2]]
"""


def test_the_file_is_written_described_drawn_and_exported(case, cli):
    case.write_text(case.read_text().replace("1e6", "1e2") + TABLE)
    assert "3 data on 30 x 22 cells" in cli("sensitivities", case, "--report", "r.json")
    read = cem.read_case(case)
    with cem.build(read.problem, **read.method) as model:
        jacobian = model.jacobian(read.loads, **read.sensitivities)
    with h5py.File("sensitivities.h5") as file:
        rows = file["sensitivities"][...]
    np.testing.assert_allclose(rows, jacobian.toarray(), atol=1e-9)
    assert [datum["value"] for datum in read_json("r.json")["data"]] == pytest.approx(jacobian.data)
    assert f"flow(xmax) = {jacobian.data[2]:.6g}" in cli("info", "sensitivities.h5")

    cli("plot", "sensitivities.h5", "--what", "sensitivity", "--load", "well", "--probe", 1)
    assert shows_a_field("sensitivities.png")
    assert "no datum has load 'well' and probe 0" in cli(
        "plot", "sensitivities.h5", "--load", "well", "--probe", 0, status=2
    )
    cli("export", "sensitivities.h5")
    with h5py.File("sensitivities.vtkhdf") as file:
        np.testing.assert_array_equal(file["VTKHDF/CellData/sensitivity_first_0"][...].T, rows[1])
    cli("export", "sensitivities.h5", "-o", "data.csv")
    with open("data.csv") as table:
        assert [float(row["value"]) for row in csv.DictReader(table)] == pytest.approx(
            jacobian.data
        )

    with h5py.File("sensitivities.h5", "r+") as file:
        file["sensitivities"][2, 3, 4] += 1e-9
    assert "'well_2' fails its checksum" in cli("info", "sensitivities.h5", status=2)


def test_a_bad_table_is_refused_before_any_work(case, cli):
    bad = ("--set", "sensitivities.pairs=[[0, 2]]")
    assert "[sensitivities]: pair 0 names probe 2" in cli("sensitivities", case, *bad, status=2)
    assert "need a [[load]]" in cli("sensitivities", case, "--set", "output.probes=[]", status=2)
    assert [path.name for path in case.parent.iterdir()] == ["case.toml"]
