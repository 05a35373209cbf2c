"""Commands on a case with layers, whose surfaces come from files."""

import h5py
import numpy as np
import pytest

from cem_hpc.case.reader import read_case
from cem_hpc.output.sheets import Sheet
from support import shows_a_field

CASE = """
[domain]
size = [80, 60]
top = { file = "top.asc" }
bottoms = BOTTOMS
[medium]
file = "k.npy"
[boundary]
zmin = "dirichlet"
[[region]]
name = "river"
type = "leaky"
where = "layer == 0 and abs(x - 40) < 10"
conductance = 1
[[load]]
boundary = { zmax = 0.01 }
"""
TOP = 20 + np.add.outer(np.arange(8.0), 0.5 * np.arange(6))
BOTTOMS = np.dstack([TOP - 4, np.minimum(TOP - 4, 20), 0 * TOP])


@pytest.mark.parametrize(
    "bottoms", ['{ file = "b.npy" }', '[{ file = "b0.npy" }, { file = "b1.npy" }, 0]']
)
def test_sections_and_the_export_have_true_elevations(bottoms, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.toml").write_text(CASE.replace("BOTTOMS", bottoms))
    head = "ncols 8\nnrows 6\nxllcorner 0\nyllcorner 0\ncellsize 10"
    np.savetxt("top.asc", TOP.T[::-1], header=head, comments="")
    arrays = {"k": np.ones((8, 6, 3)), "b": BOTTOMS, "b0": BOTTOMS[..., 0], "b1": BOTTOMS[..., 1]}
    for name, values in arrays.items():
        np.save(name, values)
    assert "warning" not in cli("run", "case.toml", "-o", "out")
    assert shows_a_field("out/solution.png") and "z layers" in cli("info", "out/solution.h5")
    assert "top.asc" in cli("run", "case.toml", "--report", "top.asc", status=2)

    grid = read_case("case.toml").problem.definition.grid
    sheet = Sheet.of(grid, grid.box.along(1, 2, 3), (0, 2))
    np.testing.assert_array_equal(sheet.y[::2], np.dstack([TOP, BOTTOMS])[:, 2])
    np.testing.assert_array_equal(sheet.x[:4, 0], [0, 10, 10, 20])

    cli("export", "out/solution.h5", "-o", "u.vtkhdf")
    with h5py.File("u.vtkhdf") as file:
        mesh = file["VTKHDF"]
        corners = mesh["Points"][...][mesh["Connectivity"][...]].reshape(8, 6, 3, 8, 3)
        assert (mesh["CellData/flux"][...].reshape(8, 6, 3, 3)[:, :, 2, 2] < 0).all()
    np.testing.assert_array_equal(corners[..., 0, 2], BOTTOMS)
    np.testing.assert_array_equal(corners[:, :, 0, 6, 2], TOP)
    np.testing.assert_allclose(corners[3, 2, 0, :4, :2], [[30, 20], [40, 20], [40, 30], [30, 30]])
