"""Wells of a deck and wells along a path, against OPM Flow and exact solutions.

The numbers called FLOW are those of OPM Flow 2022.10 for the text that `deck()` returns. The rate
is WWPR at the last step of `flow K.DATA` with `--tolerance-mb=1e-12 --tolerance-cnv=1e-9
--tolerance-wells=1e-10`, in single precision. Flow has gravity, but for one stiff fluid that drops
out if both wells' pressures refer to the same depth.
"""

import math

import numpy as np
import pytest

import cem_hpc as cem
from cem_hpc.parallel.stack import MPI

pytestmark = [
    pytest.mark.collective,
    pytest.mark.filterwarnings("error::cem_hpc.InputWarning"),
    pytest.mark.filterwarnings("ignore:.*WCONINJE, WCONPROD"),
]

DARCY = 0.008527017312  # m³ cP / (day bar mD m)
FLOW_RATE = {"stated": 61.692944, "plain": 54.257423}  # m³ a day
I, J, K = np.indices((9, 7, 4))  # noqa: E741
PERM = np.round(10 ** (1.5 + 1.4 * np.sin(1.7 * I + 2.3 * J * J + 0.9 * K * I)), 2)
NTG = np.round(0.65 + 0.3 * np.cos(I + 2 * J + 3 * K), 2)
COMPLETIONS = {
    # A skin, a factor, a Kh and an equivalent radius, and connections along all three axes.
    "stated": """'I' 2 2 1 2 OPEN 2* 0.2 1* 1.5 /
'I' 2 2 3 3 OPEN 1* 4.5 0.2 /
'I' 2 2 4 4 OPEN 2* 0.3 700 /
'P' 8 6 1 1 OPEN 2* 0.15 1* -1 /
'P' 7 6 2 2 OPEN 2* 0.15 3* X /
'P' 7 5 2 2 OPEN 2* 0.25 3* Y /
'P' 7 4 2 2 OPEN 2* 0.25 3* Y 6 /
""",
    # A vertical well through all layers, and a horizontal one through three cells.
    "plain": "'I' 2 2 1 4 OPEN 2* 0.2 /\n"
    + "".join(f"'P' {i} 6 3 3 OPEN 2* 0.2 3* X /\n" for i in (6, 7, 8)),
}


def deck(completions="stated"):
    perm, ntg = ("\n".join(map(str, values.ravel("F"))) for values in (PERM, NTG))
    return f"""RUNSPEC\nDIMENS\n9 7 4 /\nMETRIC\nWATER\nTABDIMS\n/\nWELLDIMS\n2 9 1 2 /
FAULTDIM\n1 /\nGRID\nDXV\n3*40 3*25 3*60 /\nDYV\n4*30 3*50 /\nDZV\n3 8 5 4 /\nTOPS\n63*1000 /
PORO\n252*0.2 /\nPERMX\n{perm} /\nNTG\n{ntg} /\nCOPY\nPERMX PERMY /\nPERMX PERMZ /\n/
MULTIPLY\nPERMY 0.5 /\nPERMZ 0.1 /\n/\nMULTZ\n63*1 63*0.3 126*1 /
FAULTS\n'F' 4 4 1 5 1 4 X /\n/\nMULTFLT\n'F' 0.05 /\n/
PROPS\nPVTW\n200 1 1e-10 1 0 /\nROCK\n200 1e-10 /\nDENSITY\n800 1000 1 /
SOLUTION\nPRESSURE\n252*200 /\nSUMMARY\nWWPR\n/
SCHEDULE\nWELSPECS\n'I' G 2 2 1000 WATER /\n'P' G 8 6 1000 WATER /\n/
COMPDAT\n{COMPLETIONS[completions]}/
WCONINJE\n'I' WATER OPEN BHP 2* 250 /\n/\nWCONPROD\n'P' OPEN BHP 5* 150 /\n/\nTSTEP\n1 10 /\nEND
"""


@pytest.fixture
def case(tmp_path):
    def read(*overrides, completions="stated"):
        (tmp_path / "K.DATA").write_text(deck(completions))
        (tmp_path / "case.toml").write_text(
            f'medium = {{ file = "K.DATA", scale = {DARCY}, deck_wells = true }}\n'
            'boundary.default = "neumann"\n'
        )
        return cem.read_case(tmp_path / "case.toml", overrides)

    return read


def rate(problem):
    with cem.build(problem, block=3) as model:
        return model.solve(0, {"I": 250, "P": 150}, tolerance=1e-9).side_fluxes()["P"]


@pytest.mark.parametrize(
    "overrides", [[], ["medium.axes=zxy", "medium.flip=xz"], ['medium.deck_wells=["P", "I"]']]
)
def test_two_wells_on_pressure_control_agree_with_opm_flow(case, overrides):
    assert rate(case(*overrides).problem) == pytest.approx(FLOW_RATE["stated"], rel=1e-5)


def test_a_vertical_and_a_horizontal_path_agree_with_opm_flow(case):
    wells = (
        'region=[{name = "I", type = "well", radius = 0.1, path = [[60, 45, 0], [60, 45, 20]]}, '
        '{name = "P", type = "well", radius = 0.1, path = [[170, 195, 13], [315, 195, 13]]}]'
    )
    problem = case("medium.deck_wells=false", wells).problem
    assert rate(problem) == pytest.approx(FLOW_RATE["plain"], rel=1e-5)


def test_the_python_twin_gives_the_wells_of_the_case(case, tmp_path):
    expected = case("medium.flip=y").problem
    wells = cem.deck_wells(tmp_path / "K.DATA", scale=DARCY, flip="y")
    found = cem.Problem(PERM, widths=expected.widths, regions=wells)
    assert [r.well for r in found.definition.regions] == [
        r.well for r in expected.definition.regions
    ]
    third = {"cell": (1, 5, 2), "axis": "z", "radius": 0.1, "skin": 0, "index": pytest.approx(4.5)}
    assert (wells[0]["name"], wells[0]["connections"][2]) == ("I", third)


def test_a_map_and_a_rate_share_a_stored_load(case, tmp_path):
    path, rain = MPI.COMM_WORLD.bcast(tmp_path) / "basis.h5", np.full((9, 7), 1e-3)
    load = cem.Load(0, {"zmin": rain, "I": {"rate": 40}, "P": 150})
    with cem.build(case().problem, block=3, loads=[load]) as model:
        model.save(path)
    with cem.load(path) as model:
        assert model.solve_many()[0].side_fluxes()["P"] == pytest.approx(40 + 0.375 * 270)


def test_one_layer_in_2d_gives_the_rate_per_thickness(case):
    with pytest.warns(cem.InputWarning, match="cuts connections off"):
        flat, slab = (case(f"medium.{key}").problem for key in ("layer.z=0", "crop.z=[0, 1]"))
    assert 3 * rate(flat) == pytest.approx(rate(slab), rel=1e-7)


@pytest.mark.parametrize(
    ("slope", "bound"), [((0, 0), 0.002), ((0.5, 0.3), 0.004), ((1, 1), 0.006)]
)
def test_a_slanted_well_draws_what_a_line_sink_does(slope, bound):
    """Around an endless line, `u = ln(r / radius)` draws `2 π` per length."""
    (a, b), radius, sides = slope, 0.02, ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")
    path = [(-12 * a, -12 * b, -12), (12 * a, 12 * b, 12)]
    well = {"name": "w", "type": "well", "path": path, "radius": radius}
    problem = cem.Problem(
        1, (25, 25, 24), cells=(25, 25, 24), origin=(-12.5, -12.5, -12), regions=[well]
    )
    square = f"x^2 + y^2 + z^2 - ({a} * x + {b} * y + z)^2 / {1 + a * a + b * b}"
    # Where the well leaves the box, a face gets the value at Peaceman's radius.
    head = f"log(sqrt(max({square}, 0.198^2)) / {radius})"
    with cem.build(problem) as model:
        found = model.solve(0, dict.fromkeys(sides, head) | {"w": 0}).side_fluxes()["w"]
    assert found == pytest.approx(2 * math.pi * math.dist(*path), rel=bound)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ('medium.deck_wells=["Q"]', "deck_wells names 'Q', which is no open well of the deck"),
        ("medium.deck_wells=1", "deck_wells must be true, false or a list of names"),
        ("method.discretization=elements", "the well 'I' needs finite volumes"),
        (
            'region=[{name = "P", type = "dirichlet", where = "x < 40"}]',
            "two regions are named 'P'",
        ),
    ],
)
def test_a_faulty_request_is_refused(case, override, message):
    with pytest.raises(cem.InputError, match=message):
        case(override)


@pytest.mark.parametrize(
    ("connections", "message"),
    [
        ([], "connections of well 'w' must be a list of tables"),
        (
            [{"cell": (4, 0), "index": 1}],
            r"connection 1 of well 'w' lies in cell \(4, 0\), outside",
        ),
        ([{"cell": (1, 1)}], "needs a radius or an index"),
        ([{"cell": (1, 1), "index": -1}], "the index of connection 1 of well 'w' must be positive"),
        ([{"cell": (1, 1), "index": 1, "multiplier": 0}], "the multiplier of .* must be positive"),
        ([{"cell": (1, 1), "index": 1}] * 2, "well 'w' has two connections in cell"),
        ([{"cell": (1, 1), "radius": 0.01, "axis": "x"}], "runs within a 2D domain"),
        ([{"cell": (1, 1), "radius": 0.01, "axis": 2}], "the axis of connection 1"),
    ],
)
def test_a_faulty_connection_is_named(connections, message):
    with pytest.raises(cem.InputError, match=message):
        cem.Problem(
            1, cells=(4, 4), regions=[{"name": "w", "type": "well", "connections": connections}]
        )
