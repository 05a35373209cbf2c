"""Commands on a case whose regions keep their cells, with all its maps in files."""

import numpy as np

from support import read_json, shows_a_field

CASE = """
[domain]
size = [8, 6]
cells = [8, 6]
[medium]
value = 1
[boundary]
default = "neumann"
[[region]]
name = "lake"
type = "fixed"
where = "x < 1"
[[region]]
name = "river"
type = "leaky"
conductance = { file = "bed.npy" }
[[contact]]
plane = { x = 4 }
resistance = { file = "wall.csv" }
[[load]]
boundary = { lake = 10, river = 0 }
"""


def test_a_case_with_maps_runs_and_is_shown(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.toml").write_text(CASE)
    (tmp_path / "wall.csv").write_text("2\n" * 6)
    np.save("bed.npy", np.outer([1, 0, 0, 0, 0, 0, 0, 1], np.ones(6)))
    cli("run", "case.toml", "-o", "out", "--report", "r.json")
    # Each row leaks in the lake's own cell, and through 7 cells, the wall and the bed in series.
    assert np.isclose(read_json("r.json")["loads"][0]["side_fluxes"]["river"], 6 * (10 + 1))
    for name in ("case.toml", "out/solution.h5"):
        text = cli("info", name)
        assert "fixed, 6 cells" in text and "leaky, 12 cells" in text
    cli("plot", "out/solution.h5", "-o", "u.png")
    assert shows_a_field("u.png")
    assert "wall.csv" in cli("run", "case.toml", "--report", "wall.csv", status=2)
