"""MODFLOW 6 models: MODFLOW's own heads and budgets, the head file, and all that is refused."""

from pathlib import Path

import numpy as np
import pytest

import cem_hpc as cem
from cem_hpc.media.modflow.heads import write_heads
from cem_hpc.media.modflow.simulation import import_flopy
from cem_hpc.parallel.team import Team
from support import read_json, shows_a_field

pytest.importorskip("flopy")
import modflow_models as models

pytestmark = pytest.mark.filterwarnings("error::cem_hpc.InputWarning")
ON_ANY_RANKS = ("dry cells", "passing cells", "multipliers", "from a start")
HeadFile = import_flopy().utils.HeadFile


def solved(case):
    """The gathered fields and the budgets."""
    with cem.build(case.problem, **case.method) as model:
        found = (
            model.evolve(case.loads, **case.time)[0] if case.time else model.solve_many(case.loads)
        )
        return [own.gather() for own in found], [case.budget(own) for own in found]


def check_budgets(budgets, expected, tolerance):
    for name, flows in expected.items():
        found = [own[name] for own in budgets]
        np.testing.assert_allclose(found, flows, atol=tolerance * np.abs(flows).max(), err_msg=name)


def written(folder, **changes):
    if (team := Team()).rank == 0:
        models.write(folder, **changes)
    return team.share(str(folder / "mfsim.nam"))


@pytest.mark.collective
@pytest.mark.parametrize("name", ["layers", "water_table", "seasons"])
def test_the_valley_agrees_with_modflow(data_dir, name):
    if not (folder := data_dir / "modflow" / name).is_dir():
        pytest.skip("the MODFLOW models are absent")
    heads = folder / "valley.hds"
    case = cem.read_modflow(folder / "mfsim.nam", heads=heads if name == "water_table" else None)
    (fields, budgets), tolerance = solved(case), 3e-3 if case.time else 1e-5
    match = case.match(fields, heads)
    assert [own["period"] for own in match] == case.periods
    assert all(own["largest"] < tolerance * own["range"] and not own["unmatched"] for own in match)
    check_budgets(budgets, read_json(folder / "expected.json")["inflows"], tolerance)


@pytest.mark.parametrize(
    "variant",
    [
        pytest.param(name, marks=[pytest.mark.collective] * (name in ON_ANY_RANKS))
        for name in models.VARIANTS
    ],
)
def test_each_option_agrees_with_modflow(common_path, variant):
    """The numbers are those of MODFLOW 6.6.2. In time it took 3,000 steps in each period."""
    results = read_json(Path(__file__).with_name("modflow_results.json"))[variant]
    expected = np.reshape(results["heads"], (-1, *models.SHAPE))
    path, heads = written(common_path, **models.VARIANTS[variant]), None
    if variant in models.NOT_LINEAR:
        heads, facts = common_path / "m.hds", {"kper": 1, "pertim": 1.0, "totim": 1.0}
        with (team := Team()).together():
            if team.rank == 0:
                with heads.open("wb") as file:
                    write_heads(
                        file, ((facts | {"ilay": k}, x) for k, x in enumerate(expected[0], 1))
                    )
    case = cem.read_modflow(path, heads=heads)
    (fields, budgets), tolerance = solved(case), 3e-4 if case.time else 1e-6
    expected[np.abs(expected) > 1e29] = np.nan
    spread = np.nanmax(expected) - np.nanmin(expected)
    np.testing.assert_allclose(case.to_modflow(fields), expected, atol=tolerance * spread, rtol=0)
    check_budgets(budgets, results["inflows"], tolerance)
    for own in budgets:
        assert abs(sum(own.values())) < 1e-6 * sum(map(abs, own.values()))
    if heads:
        assert case.match(fields)[0]["largest"] < tolerance * spread


def test_commands_take_a_simulation_and_write_its_heads(cli, tmp_path):
    path, out = written(tmp_path, **models.VARIANTS["seasons"]), tmp_path / "out"
    assert "warning" not in cli("run", path, "-o", out, "--set", "output.probes=[[500100, 50, 12]]")
    case = cem.read_case(path)
    with HeadFile(out / "heads.hds") as file:
        assert file.get_times() == [1, 21, 66, 96]
        heads = file.get_alldata()
    expected = case.to_modflow(solved(case)[0])
    np.testing.assert_allclose(heads, np.nan_to_num(expected, nan=1e30), rtol=1e-9)
    np.testing.assert_allclose(heads[:, 0, 3, 0], [25, 25, 25 + 6 / 9, 26])
    assert "region lake" in cli("info", path)
    cli("plot", path, "-o", out / "k.png")
    assert shows_a_field(out / "k.png")
    assert "m.npf" in cli("offline", path, "-o", tmp_path / "m.npf", status=2)
    cli("online", out / "basis.h5", "-o", out / "again.h5", "--report", out / "again.json")
    first, again = (read_json(out / name)["loads"][0] for name in ("report.json", "again.json"))
    np.testing.assert_allclose(again["probes"], first["probes"], rtol=1e-6)


@pytest.mark.collective
@pytest.mark.parametrize("variant", ["confined", "seasons"])
def test_a_river_that_loses_contact_is_named(common_path, variant):
    river = {"river": {"rows": [*models.RIVER[:2], [(0, 2, 3), 29.0, 5.0, 28.5]]}}
    case = cem.read_modflow(written(common_path, **models.VARIANTS[variant] | river))
    with pytest.warns(cem.InputWarning, match="below the floor of 'river' in 1 cell") as seen:
        solved(case)
    assert len(seen) == 1 + bool(case.time)  # the initial state gets its own


CROSSED = models.BOTTOMS.copy()
CROSSED[1, 2, 3] = 40.0
TWO = {"periods": [(1.0, 1, 1.0)] * 2}
SERIES = {"filename": "q.ts", "timeseries": [(0, 1), (9, 2)], "time_series_namerecord": "q"}
REFUSED = {
    "the layers cross.* in layer 2, row 3, column 4": {"dis": {"botm": CROSSED}},
    "conductance of the GHB package 'hills' is negative in layer 3, row 2, column 6": {
        "hills": {"rows": [[(2, 1, 5), 29.0, -1.0]]}
    },
    "water table .* pass its head file as heads=": {"npf": models.TABLE},
    "the DRN package 'ditch', so it is not linear": {"ditch": models.WATER_TABLE["ditch"]},
    "the EVT package 'plants', so it is not linear": {"plants": models.WATER_TABLE["plants"]},
    "ICONVERT": {"sto": {"iconvert": 1}},
    "XT3D": {"npf": {"xt3doptions": True}},
    "ANGLE1": {"npf": {"angle1": 30.0}},
    "MOVER": {"pumps": {"mover": True}},
    "TS6": {"pumps": {"timeseries": SERIES | {"interpolation_methodrecord": "linear"}}},
    r"LAK \(lakes\)": {"lak": {"nlakes": 0}},
    r"SFR \(streams\)": {"sfr": {"nreaches": 0}},
    "conductances that change .* 'hills' do, in stress period 2, in layer 3, row 1": TWO
    | {"hills": {"rows": {k: [[(2, 0, 5), 29.0, 1.0 + k]] for k in (0, 1)}}},
    "cells that change .* 'lake'": TWO | {"lake": {"rows": {0: [[(0, 0, 0), 25.0]], 1: []}}},
    "barriers change in stress period 2": TWO | {"hfb": {"rows": {1: models.WALL}}},
    "period 2 is steady and follows a transient": TWO
    | {"sto": {"transient": {0: True}, "steady_state": {1: True}}},
    "lists an inactive cell in layer 1, row 4, column 6": {"pumps": {"rows": [[(0, 3, 5), 1.0]]}},
    "gives a second head": {"sea": {"kind": "chd", "rows": [[(0, 0, 0), 1.0]]}},
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_expressed_is_refused_by_name(tmp_path, message):
    with pytest.raises(cem.InputError, match=message):
        cem.read_modflow(models.write(tmp_path, **REFUSED[message]))


def test_faulty_files_are_named(tmp_path):
    path = models.write(tmp_path)
    case = cem.read_modflow(tmp_path)
    with pytest.raises(cem.InputError, match="no flow model 'n'"):
        cem.read_modflow(path, model="n")
    with pytest.raises(cem.InputError, match="give 1 field"):
        cem.write_heads(tmp_path / "two.hds", case, np.zeros((2, *case.problem.cells)))
    cem.write_heads(tmp_path / "flat.hds", case, [np.full(case.problem.cells, 26.0)])
    with pytest.warns(cem.InputWarning, match="flow unbalanced"):
        cem.read_modflow(path, heads=tmp_path / "flat.hds")
    data = (tmp_path / "flat.hds").read_bytes()
    (tmp_path / "thin.hds").write_bytes(data[: len(data) // 3])
    with pytest.raises(cem.InputError, match=r"thin\.hds is of another grid: it has \(1, 4, 6\)"):
        cem.read_modflow(path, heads=tmp_path / "thin.hds")
    with pytest.raises(cem.InputError, match=r"cannot read the head file .*m\.npf"):
        cem.read_modflow(path, heads=tmp_path / "m.npf")
    text = (tmp_path / "m.npf").read_text()
    cut, new = text[: len(text) // 2], text.replace("K33OVERK", "K33OVERK\n  NOVELTY")
    for spoilt, message in ((cut, "FloPy cannot read it"), (new, "option NOVELTY in m.npf")):
        (tmp_path / "m.npf").write_text(spoilt)
        with pytest.raises(cem.InputError, match=message):
            cem.read_modflow(path)


def test_other_grids_and_coupled_models_are_refused(tmp_path):
    mf6 = models.mf6
    simulation = mf6.MFSimulation.load(sim_ws=models.write(tmp_path).parent, verbosity_level=0)
    corners, cell = [(0, 0, 0), (1, 0, 1), (2, 1, 0)], [(0, 0.3, 0.3, 3, 0, 1, 2)]
    other = mf6.ModflowGwf(simulation, modelname="other")
    mf6.ModflowGwfdisv(other, nlay=1, ncpl=1, nvert=3, top=1, botm=0, vertices=corners, cell2d=cell)
    simulation.write_simulation(silent=True)
    assert cem.read_modflow(tmp_path, model="M").problem.cells == (6, 4, 3)
    for model, message in ((None, "give one as model: m, other"), ("other", "package DISV")):
        with pytest.raises(cem.InputError, match=message):
            cem.read_modflow(tmp_path, model=model)
    mf6.ModflowGwfgwf(simulation, exgtype="GWF6-GWF6", nexg=0, exgmnamea="m", exgmnameb="other")
    simulation.write_simulation(silent=True)
    with pytest.raises(cem.InputError, match="exchange GWF6-GWF6"):
        cem.read_modflow(tmp_path, model="m")
